"""Short median, maximum and mean filters. Importing scipy.ndimage would take longer than they do."""

from functools import reduce

import numpy as np


def running_median(values: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    """Return the median of each value's `size` neighbours, an odd number, with the ends mirrored."""
    kept = _shifts(values, size, axis)
    # Each pass bubbles the largest to the end and drops it; the median is the last to go.
    for _ in range(size // 2 + 1):
        largest = kept.pop()
        for index, other in enumerate(kept):
            kept[index], largest = np.minimum(other, largest), np.maximum(other, largest)
    return largest


def running_maximum(values: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    return reduce(np.maximum, _shifts(values, size, axis))


def running_mean(values: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    return reduce(np.add, _shifts(values, size, axis % values.ndim)) / size


def fading_mean(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Average along the first axis, forgetting by 1 / e for each unit of the `steps` between slices."""
    kept = np.exp(-steps).astype(np.float32)
    sums, counts = np.array([values, values[::-1]]), np.ones((2, len(values)), np.float32)
    for total, count, keep in zip(sums, counts, (kept, np.roll(kept[::-1], 1))):
        for index in range(1, len(values)):
            total[index] += keep[index] * total[index - 1]
            count[index] += keep[index] * count[index - 1]
    count = (counts[0] + counts[1, ::-1] - 1).reshape(-1, *[1] * (values.ndim - 1))
    return (sums[0] + sums[1, ::-1] - values) / count


def _shifts(values: np.ndarray, size: int, axis: int) -> list[np.ndarray]:
    widths = [(size // 2 * (each == axis),) * 2 for each in range(values.ndim)]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, widths, "reflect"), size, axis)
    return [windows[..., shift] for shift in range(size)]
