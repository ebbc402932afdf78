"""A strip summed up in short cells, so that a search for levels need not touch every sample again."""

from typing import NamedTuple

import numpy as np

CELL_MS = 0.342  # 16 frames at both 44.1 and 48 kHz
_CACHED_FRAMES = 2**14
TINY_POWER = 1e-30


class Cells(NamedTuple):
    """Means over each `size` frames: of the samples, and of the squares of them and of two differences."""

    size: int
    mean: np.ndarray
    power: np.ndarray
    slope_power: np.ndarray
    bend_power: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray, slope: np.ndarray, size: int) -> "Cells":
        count = max(0, len(slope) - 1) // size
        x, step, next_step = (
            each[: count * size].reshape(count, size) for each in (samples, slope, slope[1:])
        )
        sums, ones, batch = np.empty((4, count)), np.ones(size), _CACHED_FRAMES // size + 1
        for first in range(0, count, batch):
            part = slice(first, first + batch)
            np.matmul(x[part], ones, out=sums[0, part])
            for row, (one, other) in enumerate(((x, x), (step, step), (step, next_step)), 1):
                np.einsum("ij,ij->i", one[part], other[part], out=sums[row, part])
            # The power of the second difference, without forming it.
            sums[3, part] = (
                2 * (sums[2, part] - sums[3, part]) + next_step[part, -1] ** 2 - step[part, 0] ** 2
            )
        sums /= size
        return cls(size, sums[0], sums[1], sums[2], np.maximum(sums[3], 0))

    def pooled(self, count: int) -> "Cells":
        """Return cells that are `count` times as long."""
        weights = np.full(count, 1 / count)
        whole = len(self.mean) // count * count
        means = self.mean, self.power, self.slope_power, self.bend_power
        return Cells(self.size * count, *(each[:whole].reshape(-1, count) @ weights for each in means))

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.power - self.mean**2, 0)


def moving_mean(values: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of every `count` successive values, by the index of the first."""
    return (
        np.correlate(values, np.full(count, 1 / count, values.dtype)) if len(values) >= count else values[:0]
    )


def decibels(power: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(power + TINY_POWER)
