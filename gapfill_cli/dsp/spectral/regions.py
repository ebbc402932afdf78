"""Shapes in the time-frequency plane. Times are frames, frequencies are hertz."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Band:
    """The frequencies from `low_hz` to `high_hz` during [start, stop)."""

    start: int
    stop: int
    low_hz: float = 0.0
    high_hz: float = math.inf

    def is_full_band(self, rate_hz: int) -> bool:
        return self.low_hz <= 0 and self.high_hz >= rate_hz / 2

    def shifted(self, frames: int) -> "Band":
        return replace(self, start=self.start + frames, stop=self.stop + frames)


@dataclass(frozen=True, slots=True)
class Polygon:
    """The inside of a closed outline of (frame, hertz) points."""

    points: tuple[tuple[int, float], ...]

    @property
    def start(self) -> int:
        return min(frame for frame, _ in self.points)

    @property
    def stop(self) -> int:
        return max(frame for frame, _ in self.points)

    def is_full_band(self, rate_hz: int) -> bool:
        return False

    def shifted(self, frames: int) -> "Polygon":
        return Polygon(tuple((frame + frames, hz) for frame, hz in self.points))


Region = Band | Polygon
