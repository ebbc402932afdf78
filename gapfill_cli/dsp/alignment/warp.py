"""A time warp: the position in a reference of each frame of a recording."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.alignment.resampling import read_at
from gapfill_cli.dsp.source import Source

ENDLESS = 2**60  # a bound beyond any recording


class Segment(NamedTuple):
    """Frames [start, stop) of the recording, over which the reference does not skip.

    Frame t lies at `speed * t + offset` of the reference. The offset is interpolated between `knots`.
    """

    start: int
    stop: int
    speed: float
    knots: np.ndarray
    offsets: np.ndarray

    @classmethod
    def straight(cls, start: int, stop: int, speed: float, offset: float) -> "Segment":
        return cls(start, stop, speed, np.zeros(1), np.array([float(offset)]))

    def at(self, frames: np.ndarray | float) -> np.ndarray:
        return self.speed * frames + np.interp(frames, self.knots, self.offsets)


class ChannelMap(NamedTuple):
    """For each channel that was aligned, the channel of a digital copy that holds it, and its gain."""

    channels: tuple[int, ...]
    gains: tuple[float, ...]

    @property
    def is_exact(self) -> bool:
        """A copy at another level differs by its rounding."""
        return all(abs(gain) == 1 for gain in self.gains)


@dataclass(frozen=True)
class Warp:
    """`segments` are in order, and the reference lacks what lies between them. A digital copy has `copy`."""

    segments: tuple[Segment, ...]
    copy: ChannelMap | None = None

    def within(self, start: int, stop: int) -> list[Segment]:
        return [segment for segment in self.segments if segment.start < stop and segment.stop > start]

    def position(self, frame: int) -> float:
        """Return where a frame lies in the reference, or would lie if that had not skipped it."""
        segment = next((each for each in self.segments if frame < each.stop), self.segments[-1])
        return float(segment.at(frame))

    def read(self, reference: Source, start: int, stop: int) -> np.ndarray:
        """Return the reference at the recording's frames [start, stop), with NaN where it has none.

        A digital copy comes with the recording's channels and level, and any other with its own.
        """
        audio = np.full((stop - start, reference.channels), np.nan)
        for segment in self.within(start, stop):
            first, last = max(start, segment.start), min(stop, segment.stop)
            if first < last:
                audio[first - start : last - start] = read_at(reference, segment.at(np.arange(first, last)))
        return audio[:, self.copy.channels] * self.copy.gains if self.copy else audio


def skipped_frames(before: Segment, after: Segment, frame: float) -> int:
    """Return how many frames of the recording the reference lacks, if it skips at `frame`."""
    return max(0, round(float(before.at(frame) - after.at(frame)) / before.speed))
