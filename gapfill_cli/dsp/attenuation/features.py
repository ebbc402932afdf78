"""Gather each cell's evidence of whether it belongs. All of it is in ratios and hertz, whatever the level."""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.attenuation import estimates
from gapfill_cli.dsp.attenuation.background import FLOOR, Background, band_covariance
from gapfill_cli.dsp.filters import running_mean
from gapfill_cli.dsp.spectral.spectrogram import band_magnitudes, power_of
from gapfill_cli.dsp.spectral.stft import Stft

_MARGIN_SLICES = 4  # the network also sees this much on each side of the span
_MAX_LOG_RATIO = 7.0
_MIN_NULL_FRACTION = 1e-3
_HIGHEST_HZ = 20_000.0  # ultrasound is treated as the top of the audible range is


class Mixture(NamedTuple):
    """A span's (channels, slices, bins) spectra, and the network's input."""

    spectra: np.ndarray
    features: np.ndarray


def slice_centres(background: Background, offset: int = 0) -> np.ndarray:
    """Return the frames at which a span's slices are centred: on the background's grid, plus `offset`."""
    hop, span = background.stft.hop_samples, background.span
    first = max(0, span.start // hop - _MARGIN_SLICES)
    stop = min(len(background.intact), span.stop // hop + 2 + _MARGIN_SLICES)
    return np.arange(first, stop) * hop + offset


def analyse(
    audio: np.ndarray, background: Background, centres: np.ndarray, reference: np.ndarray | None = None
) -> Mixture:
    """Analyse float32 `audio` at `centres`. `reference` is another recording of it, aligned."""
    stft, span = background.stft, background.span
    spectra = stft.at(audio, centres)
    mixture = background.magnitudes_of(spectra)
    wanted, unwanted = estimates.semi_supervised_nmf(mixture, background)
    unwanted_fraction = unwanted / (wanted + unwanted)
    robust = estimates.robust_nmf(mixture, background)
    cleaned = np.minimum(mixture, np.sqrt(wanted * robust) * 1.5)
    distances = estimates.distances_to_background(cleaned, background)
    neighbours = estimates.nearest_slices(distances, background)
    firsts = estimates.best_repeats(distances, background)
    lags = [first * stft.hop_samples - int(centres[0]) for first in firsts]
    seen = slice(centres[0], centres[-1])
    repeat = stft.at(
        background.audio, centres + estimates.aligned_lag(audio[seen], seen.start, lags, background)
    )
    repeated = background.magnitudes_of(repeat)
    compared = [
        np.float32(1),
        *background.percentiles,
        *background.edges,
        wanted,
        robust,
        neighbours.mean(axis=0),
        neighbours.max(axis=0),
        repeated,
        np.mean([background.magnitudes[first : first + len(centres)] for first in firsts], axis=0),
        *_other_resolutions(audio, background, centres),
        _from_other_directions(spectra, unwanted_fraction, background, mixture),
        mixture if reference is None else _from_reference(reference, background, centres),
    ]
    inward_s = np.minimum(centres - span.start, span.stop - centres)[:, None] / background.rate_hz
    planes = [
        *(
            np.log(mixture / np.maximum(each, FLOOR)).clip(-_MAX_LOG_RATIO, _MAX_LOG_RATIO)
            for each in compared
        ),
        unwanted_fraction,
        _coherence(spectra, repeat, background),
        _steadiness(spectra, background),
        np.log(_null_fraction(background.covariance, _main_direction(background.covariance))),
        np.log(np.minimum(background.centres_hz, _HIGHEST_HZ) + 100),
        inward_s > 0,
        np.tanh(inward_s / 0.25),
        reference is not None,
    ]
    features = np.empty((*mixture.shape, len(planes)), np.float32)
    for index, plane in enumerate(planes):
        features[..., index] = plane
    return Mixture(spectra, features)


def _other_resolutions(audio: np.ndarray, background: Background, centres: np.ndarray) -> list[np.ndarray]:
    """Return the magnitudes in short windows before and after each centre, and a long window's peaks.

    The short ones show an attack within a slice, and the long one a held partial under noise.
    """
    size, bands = background.stft.window_samples, background.bands
    short, long = Stft(size // 4, size // 8), Stft(4 * size, size)
    nearest_bin = np.minimum((bands.edges[:-1] + bands.edges[1:]) // 8, short.window_samples // 2)
    planes = [
        2 * np.sqrt(power_of(short.at(audio, centres + step)))[:, nearest_bin]
        for step in (-size // 8, size // 8)
    ]
    power = power_of(long.at(audio, centres[::2]))
    peaks = np.maximum.reduceat(power, np.maximum(4 * bands.edges[:-1] - 2, 0), axis=1)
    planes.append(np.repeat(np.sqrt(peaks) / 2, 2, axis=0)[: len(centres)])
    return [plane / np.float32(background.level) for plane in planes]


def _steadiness(spectra: np.ndarray, background: Background) -> np.ndarray:
    """Return the cosine of the phase's second difference in time, which is 1 for a steady sinusoid."""
    padded = np.pad(spectra, ((0, 0), (1, 1), (0, 0)))
    product = (padded[:, :-2] * padded[:, 2:]) * np.square(spectra.conj())
    bands = background.bands
    return bands.mean(product.real.sum(axis=0)) / (bands.mean(np.abs(product).sum(axis=0)) + 1e-30)


def _coherence(spectra: np.ndarray, repeat: np.ndarray, background: Background) -> np.ndarray:
    """Return how far the repeat is in phase with the mixture, from -1 to 1, smoothed over time."""
    product, bands = (spectra * repeat.conj()).sum(axis=0), background.bands
    return running_mean(bands.mean(product.real) / (bands.mean(np.abs(product)) + 1e-30), 5)


def _from_other_directions(
    spectra: np.ndarray, unwanted_fraction: np.ndarray, background: Background, mixture: np.ndarray
) -> np.ndarray:
    """Estimate the wanted sound from what is left when a null is steered at the unwanted one."""
    if len(spectra) == 1:
        return mixture
    bands = background.bands
    direction = _main_direction(band_covariance(spectra * bands.spread(unwanted_fraction**2), bands))
    nulled = spectra - direction[:, None, None] * np.tensordot(direction, spectra, 1)
    left = np.square(background.magnitudes_of(nulled)) + _MIN_NULL_FRACTION * np.square(mixture)
    return np.sqrt(left / _null_fraction(background.covariance, direction))


def _main_direction(covariance: np.ndarray) -> np.ndarray:
    power = np.trace(covariance, axis1=1, axis2=2)[:, None, None]
    return np.linalg.eigh((covariance / np.sqrt(power + 1e-30)).sum(axis=0))[1][:, -1]


def _null_fraction(covariance: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return the fraction of each band's power that does not come from `direction`."""
    power = np.trace(covariance, axis1=1, axis2=2)
    return (power - covariance @ direction @ direction).clip(0) / (power + 1e-30) + _MIN_NULL_FRACTION


def _from_reference(reference: np.ndarray, background: Background, centres: np.ndarray) -> np.ndarray:
    """Return the reference's magnitudes, equalised to the recording where both are intact."""
    stft, bands = background.stft, background.bands
    intact = np.flatnonzero(background.intact)[::2]
    theirs = band_magnitudes(stft, bands, reference, intact * stft.hop_samples)
    gain = background.magnitudes[intact].mean(axis=0) / (theirs.mean(axis=0) + 1e-20)
    return band_magnitudes(stft, bands, reference, centres) * gain
