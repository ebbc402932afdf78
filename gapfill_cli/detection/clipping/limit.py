"""A level that one side of a waveform could not pass, and what all kinds of plateau share."""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.spans import runs

_FINE_STEP = 2.0**-15
_LEAST_VALUES = 5
_LEAST_MOVING_SHARE = 0.15  # of the plateaus' samples
_LEAST_APPROACHES = 0.1  # samples not far beneath the top, for each plateau


class Limit(NamedTuple):
    """A line through `levels` at `frames`, both ends included. Samples within `slack` of it were cut.

    Levels are positive: they apply to the waveform times `sign`, which is -1 for a lower limit.
    """

    frames: np.ndarray
    levels: np.ndarray
    slack: float = 0.0
    sign: int = 1

    @classmethod
    def steady(cls, start: int, stop: int, level: float, slack: float = 0.0, sign: int = 1) -> "Limit":
        return cls(np.array([start, stop - 1]), np.array([level, level]), slack, sign)

    @property
    def start(self) -> int:
        return int(self.frames[0])

    @property
    def stop(self) -> int:
        return int(self.frames[-1]) + 1

    def cut(self, samples: np.ndarray, origin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the clipped samples, and the least magnitude that each one had."""
        first, last = max(0, self.start - origin), max(0, min(len(samples), self.stop - origin))
        side = self.sign * samples[first:last]
        near = np.flatnonzero(side >= self.levels.min() - self.slack)
        levels = np.interp(near + first + origin, self.frames, self.levels)
        hit = side[near] >= levels - self.slack
        # Ripple above a limit is not the signal's. Without ripple, a sample never moves inwards.
        least = np.minimum(side[near], levels) if self.slack else side[near]
        return near[hit] + first, least[hit]


def quantum(samples: np.ndarray) -> float | None:
    """Return the step between the loudest values in use, or None if they are too few to be a waveform."""
    values = np.unique(samples)
    if len(values) < _LEAST_VALUES:
        return None
    steps = np.diff(values)
    outer = steps[np.abs(values[1:] + values[:-1]) > np.percentile(np.abs(values), 95)]
    step = np.percentile(outer, 10, method="lower") if len(outer) > 2 else 0
    # The few values of a digital tone lie far apart too, but on no grid. Mu-law's grid widens to the top.
    if step and np.mean(np.abs(outer / step - np.rint(outer / step)) < 0.05) > 0.9:
        return float(np.median(outer[outer < 2.5 * step]))
    return float(min(steps.min(), _FINE_STEP))


def is_square(side: np.ndarray, on_top: np.ndarray) -> bool:
    """Tell whether plateaus are a square wave's or error codes: reached by jumps, with little in between."""
    level = float(side[on_top].mean())
    starts, stops = runs(on_top).T
    before, after = side[np.maximum(starts - 1, 0)], side[np.minimum(stops, len(side) - 1)]
    lengths = stops - starts
    jumped = (np.maximum(before, after) < 0.1 * level) & (lengths > 2)
    moving = (np.abs(side[1:]) < 0.8 * level) & (np.abs(np.diff(side)) > 0.001 * level)
    approaching = np.count_nonzero(side > 0.7 * level) - lengths.sum()
    return bool(
        2 * lengths[jumped].sum() > lengths.sum()
        or approaching < _LEAST_APPROACHES * len(lengths)
        or np.count_nonzero(moving) < _LEAST_MOVING_SHARE * lengths.sum()
    )
