"""Short median, maximum and mean filters. Importing scipy.ndimage would take longer than they do."""

from functools import reduce

import numpy as np

_CACHED_VALUES = 2**14


def running_median(values: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    """Return the median of each value's `size` neighbours, an odd number, with the ends mirrored."""
    widths = [(size // 2 * (each == axis),) * 2 for each in range(values.ndim)]
    padded = np.ascontiguousarray(np.pad(values, widths, "reflect"))
    # Flat, neighbours lie a fixed step apart, and numpy's loops run without a break.
    flat, step = padded.ravel(), int(np.prod(padded.shape[axis + 1 :]))
    medians, reach = np.empty_like(flat), (size - 1) * step
    for first in range(0, len(flat) - reach, chunk := max(_CACHED_VALUES, 4 * reach)):
        part = _medians(flat[first : first + chunk + reach], size // 2, step)
        medians[first : first + len(part)] = part
    return medians.reshape(padded.shape)[tuple(map(slice, values.shape))]


def _medians(flat: np.ndarray, half: int, step: int) -> np.ndarray:
    """Return the median of every 2 * half + 1 values that lie `step` apart.

    Each window is a sorted run of half + 1 and one of `half`, and its neighbours use the same runs.
    """
    shorter: list[np.ndarray] = []
    longer = [flat]
    for length in range(1, half + 1):
        shorter, longer, carried = longer, [], flat[length * step :]
        for rank in shorter:
            longer.append(np.minimum(rank[:-step], carried))
            carried = np.maximum(rank[:-step], carried)
        longer.append(carried)
    count = len(flat) - 2 * half * step
    pairs = (np.maximum(low[:count], high[-count:]) for low, high in zip(longer, shorter[::-1]))
    return reduce(np.minimum, pairs, longer[-1][:count])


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
