"""Put back the energy that a least-squares fill loses where the sound is unpredictable.

Raising what was predicted to the expected level costs far less error than adding independent noise,
so noise makes up only what a bounded gain cannot.
"""

import numpy as np

from gapfill_cli.dsp.stft import Stft
from gapfill_cli.dsp.subband_ar import Estimate

SIDE_SLICES = 6
_DOUBT = 1.0
_MOST_GAIN = 3.5


def restore_texture(
    estimate: Estimate,
    level: np.ndarray,
    sides: list[np.ndarray],
    along: np.ndarray,
    stft: Stft,
    strength: float,
    rng: np.random.Generator,
    offered: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Return the gap's (bands, channels, slices) spectra, and the share of their energy that is in doubt.

    `estimate` is in units of `level`. `along` runs from 0 at the gap's start to 1 at its end.
    `sides` are the spectra before and after the gap; one may be
    empty. No more is added than the model admits to not knowing, nor than reaches the sides' level.
    `offered` noise is used first, up to its own level.
    """
    mean = estimate.mean * level
    predicted = _smooth(np.sum(np.abs(mean) ** 2, axis=1)) + 1e-300
    unknown = _DOUBT * _smooth(estimate.variance * np.sum(level**2, axis=1))
    heard = [side for side in sides if side.size]
    before, after = (
        np.sqrt(_smooth(np.sum(np.abs(side) ** 2, axis=1).mean(axis=1, keepdims=True)))
        for side in (heard[0], heard[-1])
    )
    missing = np.clip((before + along * (after - before)) ** 2 - predicted, 0, unknown)
    error = np.minimum(unknown, np.maximum(missing, predicted))
    uncertainty = float(error.sum() / (error.sum() + predicted.sum()))
    if not strength:
        return mean, uncertainty

    wanted = predicted + strength * missing
    taken = np.zeros_like(mean)
    if offered is not None:
        power = _smooth(np.mean(np.sum(np.abs(offered) ** 2, axis=1), axis=1, keepdims=True)) + 1e-300
        used = np.minimum(wanted - predicted, power)
        taken, wanted = offered * np.sqrt(used / power)[:, None], np.maximum(wanted - used, predicted)
    raised = np.minimum(wanted, _MOST_GAIN**2 * predicted)
    noise = _unit_noise(estimate.covariance, np.concatenate(heard, axis=2), stft, rng)
    return taken + mean * np.sqrt(raised / predicted)[:, None] + noise * np.sqrt(wanted - raised)[
        :, None
    ], uncertainty


def _unit_noise(
    covariance: np.ndarray, heard: np.ndarray, stft: Stft, rng: np.random.Generator
) -> np.ndarray:
    """Draw spectra of unit power with the fine structure of the model's error and the image of `heard`."""
    bands, count, _ = covariance.shape
    deviation = np.sqrt(np.einsum("bii->bi", covariance).real) + 1e-150
    correlation = covariance / deviation[:, :, None] / deviation[:, None, :] + 1e-4 * np.eye(count)
    white = rng.standard_normal((bands, count, 2 * heard.shape[1])).view(complex)
    drawn = (np.linalg.cholesky(correlation) @ white).transpose(2, 1, 0)
    # Only part of a drawn spectrogram is one that a signal can have; measure the level after that loss.
    drawn = stft.forward(stft.inverse(drawn, (count - 1) * stft.hop_samples + 1))[:, :count].transpose(
        2, 0, 1
    )
    drawn /= np.sqrt(_smooth(np.mean(np.abs(drawn) ** 2, axis=(1, 2))[:, None]))[:, None]
    powers, axes = np.linalg.eigh(heard @ heard.conj().transpose(0, 2, 1))
    shares = np.maximum(powers, 0) / (powers.sum(axis=1, keepdims=True) + 1e-300)
    return (axes * np.sqrt(shares)[:, None]) @ axes.conj().transpose(0, 2, 1) @ drawn


def _smooth(power: np.ndarray) -> np.ndarray:
    """Average (bands, slices) values with their neighbours."""
    padded = np.pad(power, 1, "edge")
    padded = padded[:-2] + padded[1:-1] + padded[2:]
    return (padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]) / 9
