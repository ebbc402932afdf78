"""Least-squares interpolation under a linear-prediction model (Janssen, Veldhuis and Vries)."""

import numpy as np
from scipy.linalg import solve_toeplitz, solveh_banded

from gapfill_cli.dsp.ar.prediction import NOISE_FLOORS, burg_pooled, extrapolate, is_calm
from gapfill_cli.dsp.fourier import convolve

_RIDGE = 1e-13


def fit_and_interpolate(
    audio: np.ndarray, missing: np.ndarray, order: int, pieces: list[np.ndarray] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Do one round of Janssen's method, with no burst. Return the audio and the model.

    The model is fitted to `pieces`, or else to the audio as it stands.
    """
    for noise_floor in NOISE_FLOORS:
        a = burg_pooled(pieces or [audio], order, noise_floor)
        filled = interpolate(audio, missing, a)
        if is_calm(filled[missing], audio[~missing]):
            break
    return filled, a


def interpolate(audio: np.ndarray, missing: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Return (frames, channels) `audio` with the `missing` frames chosen for the least prediction error.

    All are solved together: one run is a Toeplitz system, several are a banded one. Where the model
    reaches past an end, the audio is extended by prediction from the values it holds now.
    """
    unknown = np.flatnonzero(missing)
    if not len(unknown):
        return audio
    order = len(a) - 1
    first, last = unknown[0] - order, unknown[-1] + order + 1
    known = np.concatenate(
        [
            extrapolate(audio[::-1], a, max(0, -first))[::-1],
            audio[max(0, first) : last],
            extrapolate(audio, a, max(0, last - len(audio))),
        ]
    )
    known[unknown - first] = 0
    weights = convolve(a, a[::-1])
    pull = -convolve(known, weights)[unknown - first + order]
    coupling = np.append(weights[order:], 0.0)
    coupling[0] *= 1 + _RIDGE * order

    filled = audio.copy()
    if unknown[-1] - unknown[0] < len(unknown):
        column = coupling[np.minimum(np.arange(len(unknown)), order + 1)]
        filled[unknown] = solve_toeplitz(column, pull, check_finite=False).reshape(pull.shape)
    else:
        filled[unknown] = solveh_banded(_bands(unknown, coupling), pull, lower=True, check_finite=False)
    return filled


def _bands(unknown: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """Return the diagonals of the normal equations, in LAPACK's lower form."""
    reach = len(coupling) - 1
    width = max(3, np.max(np.searchsorted(unknown, unknown + reach) - np.arange(len(unknown))))
    padded = np.append(unknown, np.full(width - 1, unknown[-1] + reach))
    later = np.lib.stride_tricks.sliding_window_view(padded, width)
    return coupling[np.minimum(later - unknown[:, None], reach)].T
