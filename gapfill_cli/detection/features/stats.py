"""Small statistics of arrays."""

from typing import Any

import numpy as np

from gapfill_cli.dsp.spans import runs

TINY_POWER = 1e-30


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


def quantile(x: np.ndarray, fraction: float) -> float:
    """Return the nearest-rank quantile, in a tenth of np.quantile's time."""
    rank = int(fraction * len(x))
    return float(np.partition(x, rank)[rank])


def rms(x: np.ndarray) -> float:
    return float(np.sqrt(x @ x / max(len(x), 1)))


def moving_mean(values: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of every `count` successive values, by the index of the first."""
    return (
        np.correlate(values, np.full(count, 1 / count, values.dtype)) if len(values) >= count else values[:0]
    )


def decibels(power: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(power + TINY_POWER)


def ratio_db(power: np.ndarray | float, reference: np.ndarray | float, limit_db: float = 60.0) -> Any:
    """Return a power ratio in dB, limited so that a model never sees a value unlike any it was fitted to."""
    return np.minimum(limit_db, np.maximum(-limit_db, decibels(power) - decibels(reference)))


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
