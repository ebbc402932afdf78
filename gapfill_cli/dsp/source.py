"""The interface for reading audio in spans."""

from typing import Protocol

import numpy as np

from gapfill_cli.limits import MAX_SAMPLE


class Source(Protocol):
    @property
    def rate_hz(self) -> int: ...

    @property
    def frames(self) -> int: ...

    @property
    def channels(self) -> int: ...

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return frames [start, stop), all inside the source, as a new float64 (frames, channels) array."""


def read_numbers(source: Source, start: int, stop: int) -> np.ndarray:
    """Read audio, with zeros in place of non-finite and absurdly large samples."""
    audio = source.read(start, stop)
    audio[~(np.abs(audio) < MAX_SAMPLE)] = 0
    return audio
