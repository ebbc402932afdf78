"""Find sudden changes of level, and pair them into spans."""

import numpy as np

from gapfill_cli.detection.features.stats import moving_mean


def level_changes(levels_db: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of the `count` levels from each cell on, less that of those before, for each row."""
    padded = np.hstack([levels_db[:, [0] * count], levels_db, levels_db[:, [-1] * (count - 1)]])
    means = np.array([moving_mean(row, count) for row in padded])
    return means[:, count:] - means[:, :-count]


def peaks_above(values: np.ndarray, threshold: float) -> np.ndarray:
    """Return the indices of the values above a threshold that are the highest within two cells."""
    high = np.flatnonzero(values > threshold)
    near = values.take(high + np.arange(-2, 3)[:, None], mode="clip")
    return high[near.argmax(axis=0) == 2]


def paired(starts: np.ndarray, stops: np.ndarray, count: int, shortest: float, longest: float) -> np.ndarray:
    """Return the spans from each start to each of the next `count` stops, longest first."""
    following = (np.searchsorted(stops, starts + shortest)[:, None] + np.arange(count)).ravel()
    exists = following < len(stops)
    spans = np.column_stack([np.repeat(starts, count)[exists], stops[following[exists]]])
    spans = spans[spans[:, 1] - spans[:, 0] <= longest]
    return spans[np.argsort(spans[:, 0] - spans[:, 1], kind="stable")]
