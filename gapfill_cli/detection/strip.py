"""One channel of one block, as every detector sees it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gapfill_cli.detection.cells import CELL_MS, Cells
from gapfill_cli.dsp.spans import runs

LONGEST_DAMAGE_S = 10.0
# Below this, the few milliseconds by which levels and colours are judged hold too few samples.
LOWEST_RATE_HZ = 6_000
_COARSEST_LINEAR_STEP = 2.0**-7
_COARSEST_COMPANDED_STEP = 2.0**-5

Span = tuple[int, int]


class Finding(NamedTuple):
    """Frames [start, stop) of a strip, the kind of damage they hold, and how sure that is, from 0 to 1."""

    start: int
    stop: int
    label: str
    certainty: float = 1.0


def true_spans(flags: np.ndarray, bridge: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and stops of the true stretches, joined across `bridge` false flags or fewer."""
    starts, stops = runs(flags).T
    if bridge and len(starts):
        apart = starts[1:] - stops[:-1] > bridge
        return starts[np.append(True, apart)], stops[np.append(apart, True)]
    return starts, stops


def distinct(x: np.ndarray) -> np.ndarray:
    """Return the sorted values of x. np.unique does too, but its first call imports numpy.ma."""
    ranked = np.sort(x)
    return ranked[np.append(True, ranked[1:] != ranked[:-1])]


def quantile(x: np.ndarray, share: float) -> float:
    """Return the nearest-rank quantile, in a tenth of np.quantile's time."""
    rank = int(share * len(x))
    return float(np.partition(x, rank)[rank])


def rms(x: np.ndarray) -> float:
    return float(np.sqrt(x @ x / max(len(x), 1)))


class Strip:
    """Finite samples, and a map of those already accounted for, which later detectors keep clear of.

    `strictness` multiplies thresholds and is 1 at the default sensitivity. `opens_file` and `closes_file`
    tell the file's own ends from the block's.
    """

    def __init__(
        self, samples: np.ndarray, rate_hz: int, strictness: float, opens_file: bool, closes_file: bool
    ) -> None:
        self.samples = samples
        self.rate_hz = rate_hz
        self.strictness = strictness
        self.opens_file = opens_file
        self.closes_file = closes_file
        self.claimed = np.zeros(len(samples), bool)

    def __len__(self) -> int:
        return len(self.samples)

    def frames(self, ms: float, at_least: int = 1) -> int:
        return max(at_least, round(ms * self.rate_hz / 1000))

    def claim(self, start: int, stop: int, label: str, certainty: float = 1.0) -> Finding:
        start, stop = max(0, start), min(len(self), stop)
        self.claimed[start:stop] = True
        return Finding(int(start), int(stop), label, float(certainty))

    def overwrite(self, where: np.ndarray, values: np.ndarray) -> None:
        """Put tame values in place of wild ones, which would mislead every later measure of the strip."""
        self.samples[where] = values
        for name, member in vars(Strip).items():
            if isinstance(member, cached_property):
                vars(self).pop(name, None)

    @cached_property
    def slope(self) -> np.ndarray:
        """The step from each sample to the next."""
        return np.diff(self.samples)

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.samples, self.slope, 2 * self.frames(CELL_MS / 2, at_least=2))

    def pooled_cells(self, count: int) -> Cells:
        """Return cells that are `count` times as long."""
        if count not in self._pooled:
            finer = self.pooled_cells(count // 2) if count % 8 == 0 else self.cells
            self._pooled[count] = finer.pooled(count * self.cells.size // finer.size)
        return self._pooled[count]

    @cached_property
    def _pooled(self) -> dict[int, Cells]:
        return {1: self.cells}

    @cached_property
    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and stops of all runs of two or more equal samples."""
        starts, stops = true_spans(self.slope == 0)
        return starts, stops + 1

    @cached_property
    def peak(self) -> float:
        """The height of the loud passages; a few wild samples do not count."""
        return quantile(np.abs(self._some_samples), 0.999)

    @cached_property
    def finest_step(self) -> float:
        """The quantisation step, read from the samples: a file's encoding may be finer than its content."""
        steps = np.abs(self.slope[:: 1 + len(self) // 20_000])
        finest = min(steps[steps > 0].min(initial=np.inf), np.diff(self._levels).min(initial=np.inf))
        return float(np.clip(finest, 1e-7 * self.peak + 1e-30, _COARSEST_LINEAR_STEP))

    def step_at(self, values: np.ndarray | float) -> np.ndarray:
        """Return the quantisation step near each value; in A-law and mu-law it grows with the level."""
        if not 2 < len(self._levels) <= 256:
            return np.full(np.shape(values), self.finest_step)
        spacing = np.interp(values, self._levels[1:], np.diff(self._levels))
        widest = np.minimum(np.abs(values) / 14, _COARSEST_COMPANDED_STEP)
        return np.maximum(self.finest_step, np.minimum(spacing, widest))

    def is_silence(self, values: np.ndarray | float) -> np.ndarray:
        """A-law has no zero: its silence lies half a step to either side."""
        return np.abs(values) <= min(0.51 * self.finest_step, 2.0**-12)

    @cached_property
    def _levels(self) -> np.ndarray:
        return distinct(self._some_samples)

    @property
    def _some_samples(self) -> np.ndarray:
        return self.samples[:: 1 + len(self) // 8_000]
