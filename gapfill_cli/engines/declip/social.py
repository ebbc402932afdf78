"""Social shrinkage: a coefficient survives by the energy around it, in its own channel and in the other."""

import numpy as np

from gapfill_cli.dsp.spectral.shrinkage import surviving_share

_TIME_WEIGHT, _FREQUENCY_WEIGHT = 0.5, 0.3
_TOTAL_WEIGHT = (1 + 2 * _TIME_WEIGHT) * (1 + 2 * _FREQUENCY_WEIGHT)


def shrink_socially(spectra: np.ndarray, threshold_energy: np.ndarray) -> None:
    """Shrink the (channels, slices, bins) spectra of one channel or two, in place, by a threshold a slice."""
    threshold = (_TOTAL_WEIGHT * threshold_energy).astype(np.float32)[:, None]
    energy = np.abs(spectra)
    energy = _neighbourhood(np.square(energy, out=energy))
    if len(spectra) == 1:
        spectra *= surviving_share(energy, threshold)
        return
    # Each neighbourhood's covariance has a strong and a weak direction in the stereo image. They are
    # shrunk apart, so that what one channel kept of a partial says what the other lost.
    left, right = spectra
    cross = _neighbourhood(left * right.conj())
    mean, tilt = (energy[0] + energy[1]) / 2, (energy[0] - energy[1]) / 2
    spread = np.sqrt(np.square(tilt) + np.square(np.abs(cross)))
    strong, weak = surviving_share(mean + spread, threshold), surviving_share(mean - spread, threshold)
    common, contrast = (strong + weak) / 2, (strong - weak) / (2 * spread + 1e-6 * threshold)
    tilt *= contrast
    cross *= contrast
    to_right = cross.conj() * left
    left *= common + tilt
    left += cross * right
    right *= common - tilt
    right += to_right


def _neighbourhood(values: np.ndarray) -> np.ndarray:
    """Add to each value, in place, a share of those in the next slices and the next bins."""
    share = _TIME_WEIGHT * values
    values[..., 1:, :] += share[..., :-1, :]
    values[..., :-1, :] += share[..., 1:, :]
    np.multiply(values, _FREQUENCY_WEIGHT, out=share)
    values[..., 1:] += share[..., :-1]
    values[..., :-1] += share[..., 1:]
    return values
