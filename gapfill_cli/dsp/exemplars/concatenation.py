"""Concatenative synthesis: select runs of recorded slices, and match their envelope to an expected one.

An expected spectrogram has the lower error, but sounds smeared. Recorded slices supply the fine structure.
Magnitudes here are (slices, bands), to the power `COMPRESSION`.
"""

import numpy as np

from gapfill_cli.dsp.filters import exponential_smoothing, running_mean
from gapfill_cli.dsp.spectral.spectrogram import Bands
from gapfill_cli.dsp.viterbi import cheapest_path

COMPRESSION = 0.3  # the exponent of magnitudes, roughly that of perceived loudness
MAX_GAIN = 30.0
FLOOR = np.float32(1e-6)
_JUMP_COST_S = 0.4  # a jump costs as much as this long at the typical distance
_SHORT_RUN_S = 0.07
_COARSE_RELATIVE_BANDWIDTH = 0.25
_LEVEL_EXPONENT = 0.9


def select_units(
    distances: np.ndarray, predecessors: np.ndarray, hop_s: float, jump_factors: np.ndarray | float = 1.0
) -> np.ndarray:
    """Return a unit for each slice, given (slices, units) `distances` whose typical value is 1.

    A run goes on from each unit's predecessor. Short runs flutter, so jumps get dearer until they are rare.
    """
    for factor in (1, 4, 16, 64, 256):
        path = cheapest_path(distances, factor * _JUMP_COST_S / hop_s * jump_factors, predecessors)
        runs_s = np.diff(np.flatnonzero(predecessors[path[1:]] != path[:-1])) * hop_s
        if np.count_nonzero(runs_s < _SHORT_RUN_S) <= len(path) * hop_s:  # one a second
            break
    return path


def coarse_bands(bands: Bands) -> Bands:
    return bands.pooled(_COARSE_RELATIVE_BANDWIDTH)


def coarse_levels(magnitudes: np.ndarray, coarse: Bands) -> np.ndarray:
    return coarse.mean(magnitudes ** (2 / COMPRESSION)) ** (_LEVEL_EXPONENT / 2)


def slow_ratio(wanted: np.ndarray, actual: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the ratio of two envelopes. `steps` are the distances between slices, in time constants."""
    return (exponential_smoothing(wanted, steps) + FLOOR) / (exponential_smoothing(actual, steps) + FLOOR)


def envelope_gains(units: np.ndarray, expected: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return slowly changing gains that bring the units to the expected spectrum."""
    return slow_ratio(expected, units, steps).clip(max=MAX_GAIN**COMPRESSION)


def level_gains(
    units: np.ndarray, expected_levels: np.ndarray, coarse: Bands, steps: np.ndarray
) -> np.ndarray:
    """Return gains that bring the units to the expected `coarse_levels`.

    Matching compressed magnitudes loses energy where the partials differ, and these gains restore it.
    """
    shortfall = slow_ratio(expected_levels, coarse_levels(units, coarse), steps) ** (1 / _LEVEL_EXPONENT)
    return running_mean(coarse.spread(shortfall).clip(0.1, 10), 5, 1) ** COMPRESSION
