"""Open a recording, whatever its name says it is."""

from pathlib import Path
from typing import Self

import numpy as np

from gapfill_cli.audio import wav
from gapfill_cli.audio.bytestore import ByteStore
from gapfill_cli.audio.chunks import read_chunks
from gapfill_cli.errors import GapfillError


class AudioFile:
    def __init__(self, path: Path, store: ByteStore) -> None:
        self.path, self.store = path, store
        if not wav.is_wav(store.peek(0, 12)):
            raise store.fault("not an audio file in a format that can be read.")
        self.chunks = read_chunks(store)
        layout = wav.read_layout(store, self.chunks)
        if layout is None:
            raise store.fault("its samples are compressed.")
        self.layout = layout
        self.rate_hz, self.frames, self.channels = layout.rate_hz, layout.frames, layout.channels
        self.notices = list(self.chunks.notices)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.layout.read(self.store, start, stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.store.handle.close()


def open_audio(path: Path) -> AudioFile:
    try:
        return AudioFile(Path(path), ByteStore(Path(path).open("rb"), str(path)))
    except OSError as error:
        raise GapfillError(f"{path}: cannot read the file: {error.strerror}.") from error
