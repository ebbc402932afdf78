"""An array as a source of audio, and the two kinds of edit to one: `Splice` and `Patch`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Splice(NamedTuple):
    """A change of length: at input frame `start`, cut `removed` frames and insert `inserted` silent ones."""

    start: int
    removed: int
    inserted: int


class Patch(NamedTuple):
    """New samples for some channels (from 0), at frame `start` of the output.

    `samples` is (frames, len(channels)). Only the frames where `where` is true are written.
    """

    start: int
    channels: tuple[int, ...]
    samples: np.ndarray
    where: np.ndarray


@dataclass(frozen=True)
class ArraySource:
    """A (frames, channels) array as a source."""

    audio: np.ndarray
    rate_hz: int

    @property
    def frames(self) -> int:
        return self.audio.shape[0]

    @property
    def channels(self) -> int:
        return self.audio.shape[1]

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.audio[start:stop].astype(np.float64)
