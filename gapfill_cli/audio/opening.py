"""Open a recording. Its content tells its format; its name is not consulted."""

import shutil
import stat
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO, Self, cast

import numpy as np

from gapfill_cli.audio.formats import aiff, flac, wav
from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.chunks import ChunkFile, read_chunks
from gapfill_cli.audio.formats.layout import Layout
from gapfill_cli.audio.formats.names import NOT_AUDIO_ADVICE
from gapfill_cli.audio.formats.sample_bytes import Encoding
from gapfill_cli.errors import GapfillError


@dataclass(kw_only=True, eq=False)
class AudioFile:
    """An open recording: a `Source`, and what the writer must know to copy it.

    `layout` is set if the samples lie uncompressed in `store`, and `chunks` for any WAV or AIFF
    file. `encoding` is that of the samples, or the PCM that holds them once decoded.
    """

    path: Path
    rate_hz: int
    frames: int
    channels: int
    notices: list[str]
    container: str
    codec: str
    encoding: Encoding
    store: ByteStore
    read_span: Callable[[int, int], np.ndarray]
    lossy: bool = False
    layout: Layout | None = None
    chunks: ChunkFile | None = None
    tags: list[str] = field(default_factory=list)
    resources: ExitStack = field(default_factory=ExitStack)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return frames [start, stop) as a new float64 (frames, channels) array."""
        if not 0 <= start <= stop <= self.frames:
            raise ValueError(f"frames {start} to {stop} are not within the file's {self.frames}")
        return self.read_span(start, stop)

    def close(self) -> None:
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_audio(path: Path) -> AudioFile:
    """Open a recording for reading, or raise a GapfillError that says why it cannot be."""
    path = Path(path)
    with ExitStack() as resources:
        store = open_store(path, resources)
        if chunked := read_chunked(store):
            file = _open_chunked(path, store, resources, *chunked)
        elif flac.is_flac(store):
            file = _open_flac(path, store, resources)
        else:
            file = _open_decoded(path, store, resources)
        file.resources = resources.pop_all()
    return file


def open_store(path: Path, resources: ExitStack) -> ByteStore:
    """Open a file's bytes. Those of a pipe are first saved, to be read in any order."""
    try:
        mode = path.stat().st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode)):
            raise GapfillError(
                f"{path}: this is a {'folder' if stat.S_ISDIR(mode) else 'device'}, not a file."
            )
        handle: BinaryIO = resources.enter_context(path.open("rb"))
        if stat.S_ISFIFO(mode):
            saved = resources.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(handle, saved)
            handle = cast(BinaryIO, saved)
        store = ByteStore(handle, str(path))
    except FileNotFoundError:
        raise GapfillError(f"{path}: no such file.") from None
    except OSError as error:
        raise GapfillError(f"{path}: cannot read the file: {error.strerror}.") from error
    if not store.size:
        raise store.fault("the file is empty, so it is not audio.")
    return store


def read_chunked(store: ByteStore) -> tuple[str, ChunkFile, Layout | None] | None:
    """Parse a WAV or AIFF file into its container's name, its chunks and, if uncompressed, its layout."""
    head = store.peek(0, 12)
    if wav.is_wav(head):
        chunks = read_chunks(store)
        return "WAV", chunks, wav.read_layout(store, chunks)
    if aiff.is_aiff(head):
        chunks = read_chunks(store)
        layout = aiff.read_layout(store, chunks)
        return "AIFF", aiff.with_frame_count_checked(store, chunks, layout) if layout else chunks, layout
    return None


def _open_chunked(
    path: Path,
    store: ByteStore,
    resources: ExitStack,
    container: str,
    chunks: ChunkFile,
    layout: Layout | None,
) -> AudioFile:
    if layout:
        return AudioFile(
            path=path,
            rate_hz=layout.rate_hz,
            frames=layout.frames,
            channels=layout.channels,
            notices=list(chunks.notices),
            container=container,
            codec=str(layout.encoding),
            encoding=layout.encoding,
            store=store,
            read_span=partial(layout.read, store),
            layout=layout,
            chunks=chunks,
        )
    if chunks.unfinished:
        raise store.fault(
            "the file is unfinished: its header counts less audio than is there, and compressed audio "
            f"cannot be recovered here. {NOT_AUDIO_ADVICE}"
        )
    file = _open_decoded(path, store, resources, fills_file=False)
    file.container, file.chunks = container, chunks
    file.notices[:0] = chunks.notices
    return file


def _open_flac(path: Path, store: ByteStore, resources: ExitStack) -> AudioFile:
    from gapfill_cli.audio.formats.sndfile_read import FlacReader

    header = flac.read_blocks(store)
    if header.bits not in (8, 16, 24):
        raise store.fault(
            f"{header.bits}-bit FLAC cannot be read, only 8, 16 and 24 bits. "
            "Decode it with `flac -d`, and repair that WAV file."
        )
    if flac.has_second_stream(store, header):
        raise store.fault("it is several FLAC files joined end to end. Repair each by itself.")
    reader = FlacReader(store, resources)
    if not (header.frames and reader.ends_as_declared()):
        return _open_decoded(path, store, resources)  # piped or torn: only decoding tells its length
    return AudioFile(
        path=path,
        rate_hz=reader.rate_hz,
        frames=reader.frames,
        channels=reader.channels,
        notices=[],
        container="FLAC",
        codec="FLAC",
        encoding=Encoding("signed", header.bits // 8),
        store=store,
        read_span=reader.read,
    )


def _open_decoded(
    path: Path, store: ByteStore, resources: ExitStack, *, fills_file: bool = True
) -> AudioFile:
    from gapfill_cli.audio.formats.sndfile_read import decode

    decoded = decode(store, resources, fills_file=fills_file)
    return AudioFile(
        path=path,
        rate_hz=decoded.layout.rate_hz,
        frames=decoded.layout.frames,
        channels=decoded.layout.channels,
        notices=decoded.notices,
        container=decoded.container,
        codec=decoded.codec,
        encoding=decoded.encoding,
        store=store,
        read_span=partial(decoded.layout.read, decoded.store),
        lossy=decoded.lossy,
        tags=decoded.tags,
    )
