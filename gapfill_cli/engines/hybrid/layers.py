"""Structured sparse decomposition into tonal, transient and noise layers: Sun and Depalle, 2.3 and 2.4."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.ranks import running_median
from gapfill_cli.dsp.spectral.stft import Stft

_TONAL_WINDOW_S = 1024 / 44_100
_TRANSIENT_WINDOW_S = 64 / 44_100
_FLATNESS_WINDOW_S = 128 / 44_100
_GAMMA = 0.15
_TIME_NEIGHBOURS = 7
_FREQUENCY_NEIGHBOURS = 11
_SIGMA, _TAU = 2 / 3, 1.5
_ROUNDS = 4

# The authors' fits of log(threshold) to log(flatness * RMS) depend on level and on their STFT's scale.
# They are used at one RMS, and scaled so that white noise stays out of both layers.
_REFERENCE_RMS = 0.1
_TONAL_FIT = (1.73999, 0.22588, 6.0)
_TRANSIENT_FIT = (1.20976, 0.54744, 1.2)


class Layers(NamedTuple):
    tonal: np.ndarray
    transient: np.ndarray
    noise: np.ndarray


def decompose(samples: np.ndarray, lost: np.ndarray, rate_hz: int) -> Layers:
    """Split one signal into layers that add up to it. `lost` samples only give the search its start."""
    tonal = _sparse_layer(
        samples,
        lost,
        Stft.lasting(_TONAL_WINDOW_S, rate_hz),
        _threshold(samples[~lost], rate_hz, _TONAL_FIT, axes=(0, 1), percentile=50),
        lambda z: (
            running_median(z, _TIME_NEIGHBOURS, 0) - _GAMMA * running_median(z, _FREQUENCY_NEIGHBOURS, 1)
        ),  # (6)
    )
    rest = samples - tonal
    transient = _sparse_layer(
        rest,
        lost,
        Stft.lasting(max(_TRANSIENT_WINDOW_S, 32 / rate_hz), rate_hz, overlap=2),
        _threshold(rest[~lost], rate_hz, _TRANSIENT_FIT, axes=(1,), percentile=90),
        lambda z: running_median(z, _FREQUENCY_NEIGHBOURS, 1),
    )
    return Layers(tonal, transient, rest - transient)


def shrink(coefficients: np.ndarray, neighbourhood: np.ndarray, threshold: float) -> np.ndarray:
    """Persistent empirical Wiener shrinkage (5): strong neighbours keep a coefficient alive."""
    return coefficients * (1 - (threshold / np.maximum(neighbourhood, threshold)) ** 2)


def _sparse_layer(
    samples: np.ndarray,
    lost: np.ndarray,
    stft: Stft,
    threshold: float,
    neighbourhood: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Solve (4) by Loris-Verhoeven. `threshold` is the RMS of a noise that just fails to count."""
    if not threshold:
        return np.zeros_like(samples)
    wanted = (samples / threshold).astype(np.float32)[:, None]
    reliable = ~lost[:, None]
    least = float(np.linalg.norm(stft.window)) / _SIGMA
    layer, pull = wanted, np.zeros_like(wanted)
    dual = np.zeros((1, 1), np.complex64)
    for _ in range(_ROUNDS):
        gradient = reliable * (layer - wanted)
        trial = dual / _SIGMA + stft.forward(layer - _TAU * (gradient + pull))[0]
        dual = _SIGMA * (trial - shrink(trial, neighbourhood(np.abs(trial)), least))
        pull = stft.inverse(dual[None], len(samples))
        previous, layer = layer, layer - _TAU * (gradient + pull)
    # With these step sizes the error halves and changes sign each round; this mean cancels it.
    return threshold * (2 * layer + previous)[:, 0].astype(np.float64) / 3


def _threshold(
    samples: np.ndarray,
    rate_hz: int,
    fit: tuple[float, float, float],
    *,
    axes: tuple[int, ...],
    percentile: float,
) -> float:
    """Return a threshold that rises with the flatness of the spectrogram's gradient, so with noisiness."""
    rms = np.sqrt(np.mean(samples**2)) if len(samples) else 0.0
    if not rms > 1e-30:
        return 0.0
    stft = Stft.lasting(max(_FLATNESS_WINDOW_S, 32 / rate_hz), rate_hz, overlap=2)
    magnitude = np.abs(stft.forward(np.pad(samples / rms, (0, 2)).astype(np.float32)[:, None])[0])
    steepness = np.sqrt(sum(np.gradient(magnitude, axis=axis) ** 2 for axis in axes)) + 1e-9
    flatness = np.exp(np.log(steepness).mean(axis=1)) / steepness.mean(axis=1)
    power, offset, scale = fit
    at_reference = scale * 10**offset * (np.percentile(flatness, percentile) * _REFERENCE_RMS) ** power
    return float(at_reference * rms / _REFERENCE_RMS)
