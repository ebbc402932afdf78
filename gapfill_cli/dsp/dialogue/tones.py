"""Find steady tones in a spectrogram, and weigh which of them are beeps.

A tone is a run of slices in which a spectral peak keeps its instantaneous frequency. A voice's harmonics
glide and come in combs, music has many tones at once, and a machine's whine never stops.
"""

import math
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.dialogue.band_mask import Spectra, phase_advance
from gapfill_cli.dsp.networks import load_weights, perceptron
from gapfill_cli.dsp.spans import runs

LOWEST_HZ = 330.0
_HIGHEST_HZ = 10_000.0
_MAX_OFFSET_BINS = 0.65  # over a half, so that a tone between two bins stays in one
_MAX_OFFSET_TANGENT = math.tan(_MAX_OFFSET_BINS * math.pi / 2)
_MAX_GLIDE_BINS = 0.15  # from one slice to the next
_MIN_PROMINENCE = 1.0  # in nepers, like every level here
_MIN_SLICES = 3
_FLOOR = 1e-5
_BESIDE_SLICES = np.array([1, 2, 4, 8, 16])
_RELATED = np.array([1 / 3, 1 / 2, 2 / 3, 3 / 4, 4 / 3, 3 / 2, 2, 3])  # where the same source has partials
_NEARBY_SLICES = 60


class Tones(NamedTuple):
    """Each tone lasts for the slices [start, stop). Its frequency is in bins, with their fractions."""

    starts: np.ndarray
    stops: np.ndarray
    bins: np.ndarray
    features: np.ndarray

    def log_odds(self) -> np.ndarray:
        """Return the log odds that each is a partial of a beep."""
        return perceptron(load_weights("beep_tones"), self.features)[:, 0]


def prominence(level: np.ndarray) -> np.ndarray:
    """Return how far each cell's level is above those just outside the main lobe of a tone there."""
    padded = np.pad(level, ((0, 0), (4, 4)), "reflect")
    return level - 0.25 * (padded[:, :-8] + padded[:, 1:-7] + padded[:, 7:-1] + padded[:, 8:])


def find_tones(spectra: Spectra) -> Tones:
    values = spectra.values[:, : round(_HIGHEST_HZ / spectra.bin_hz)]
    magnitude = np.abs(values)
    loud = np.sort(magnitude.max(axis=1))[int(0.9 * len(values))] + np.float32(1e-18)
    level = np.log(magnitude / loud + np.float32(_FLOOR))
    peaks, advance = prominence(level), phase_advance(values * (1 / loud))

    # An arctangent is slow, so these are computed only for the cells that need them.
    def offset(slices: np.ndarray, bins: np.ndarray) -> np.ndarray:
        return np.angle(advance[slices, bins]) * np.float32(2 / np.pi)

    def glide(slices: np.ndarray, bins: np.ndarray) -> np.ndarray:
        return np.abs(offset(np.minimum(slices + 1, len(values) - 1), bins) - offset(slices, bins))

    steady = (peaks > _MIN_PROMINENCE) & (np.abs(advance.imag) < _MAX_OFFSET_TANGENT * advance.real)
    steady[steady] = glide(*np.nonzero(steady)) < _MAX_GLIDE_BINS

    spans = runs(np.pad(steady.T, ((0, 0), (0, 1))).ravel())
    (bins, starts), lengths = np.divmod(spans[:, 0], len(values) + 1), spans[:, 1] - spans[:, 0]
    chosen = (lengths >= _MIN_SLICES) & (bins * spectra.bin_hz >= LOWEST_HZ)
    bins, starts, lengths = bins[chosen, None], starts[chosen, None], lengths[chosen, None]
    within = starts + (lengths * np.linspace(0.05, 0.95, 7)).astype(int)
    beside = np.hstack([starts - _BESIDE_SLICES, starts + lengths + _BESIDE_SLICES]).clip(0, len(values) - 1)
    own_level, own_offset = (
        each.mean(axis=1, keepdims=True) for each in (level[within, bins], offset(within, bins))
    )

    exact_related = (bins + own_offset) * _RELATED
    related = np.rint(exact_related).astype(int).clip(0, values.shape[1] - 1)
    cells = within[:, 1::2, None], related[:, None]
    below = np.cumsum(steady, axis=1, dtype=np.int16)
    at_once = np.log1p(below[:, -1])
    nearby = np.convolve(at_once, np.full(2 * _NEARBY_SLICES + 1, 0.5 / _NEARBY_SLICES))[_NEARBY_SLICES:]
    sparse = slice(None, None, 4)
    features = np.hstack(
        [
            # The tone itself.
            *(np.log(lengths), np.log(bins * spectra.bin_hz), own_level, level[within, bins] - own_level),
            *(peaks[within, bins], np.log(np.sort(glide(within, bins)) + 1e-3)),
            np.log(offset(within, bins).std(axis=1, keepdims=True) + 1e-3),
            # Its bin before and after it.
            *(level[beside, bins] - own_level, peaks[beside, bins]),
            np.log(np.abs(offset(beside, bins) - own_offset) + 1e-2),
            # Other partials, and other tones.
            *(peaks[cells].mean(axis=1), level[cells].mean(axis=1) - own_level),
            np.log(np.abs(offset(*cells) + (related - exact_related)[:, None]).clip(0, 2) + 1e-2).mean(
                axis=1
            ),
            *(np.log1p(below[within[:, 1::2], bins - 2]), at_once[within[:, 3:4]], nearby[within[:, 3:4]]),
            own_level - level.max(axis=1)[within[:, 1::2]],
            # Its bin in the whole excerpt.
            *(peaks[sparse].mean(axis=0)[bins], steady.mean(axis=0)[bins]),
            own_level - np.sort(level[sparse], axis=0)[len(level) // 40][bins],
        ],
        dtype=np.float32,
    )
    return Tones(starts[:, 0], (starts + lengths)[:, 0], (bins + own_offset)[:, 0], features)
