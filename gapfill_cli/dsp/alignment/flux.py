"""Spectral flux in bands: what recordings of one sound share, whatever their colour, rate and polarity."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from gapfill_cli.dsp.alignment.reading import read_padded
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.spectrogram import power_of
from gapfill_cli.dsp.spectral.stft import Stft

HOP_S = 0.02
_WINDOW_S = 0.045
_BAND_EDGES_HZ = np.geomspace(200, 4000, 25) - 120  # within the band of a telephone's sample rate
_LOWEST_RATE_HZ = 14_000  # summing neighbouring frames down to this rate aliases little into those bands
_BLOCK_SAMPLES = 2**17
_MAX_LOST_FRACTION = 0.25  # of a slice; lighter damage, such as clicks, is only zeroed
_RANGE = 1e-8  # the weakest band that counts, as a fraction of its slice's power
_SCALE_SLICES = 3000  # a sample of so many gives a band's usual change


def band_flux(audio: Source, progress: Callable[[int], None] = lambda frames: None) -> np.ndarray:
    """Return the (slices, bands) change of level, compressed to within -1 and 1. It is 0 where unknown.

    Slice k is centred on k * HOP_S. `progress` gets the frames read so far.
    """
    step, hop = max(1, audio.rate_hz // _LOWEST_RATE_HZ), HOP_S * audio.rate_hz
    stft = Stft.lasting(max(_WINDOW_S, 16 / audio.rate_hz), audio.rate_hz / step)
    bands = np.searchsorted(_BAND_EDGES_HZ, stft.frequencies_hz(audio.rate_hz / step)) - 1
    members = (bands[bands < len(_BAND_EDGES_HZ) - 1, None] == np.arange(len(_BAND_EDGES_HZ) - 1)).astype(
        "f4"
    )
    flux = np.zeros((int(audio.frames / hop) + 1, members.shape[1]), np.float32)
    count = max(8, int(_BLOCK_SAMPLES / audio.channels / max(hop, stft.hop_samples)))
    for first in range(0, len(flux), count):
        last = min(first + count, len(flux))
        centres = np.rint(hop * np.arange(first - 1, last + 1)).astype(int)
        levels = _log_levels(audio, step, stft, centres, members)
        flux[first:last] = np.nan_to_num(levels[2:] - levels[:-2])
        progress(min(int(centres[-1]), audio.frames))
    for band in flux.T:
        changes = np.abs(band[band != 0])
        if len(changes):
            band /= 3 * np.median(changes[:: 1 + len(changes) // _SCALE_SLICES])
    return np.tanh(flux, out=flux)


def _log_levels(audio: Source, step: int, stft: Stft, centres: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the (slices, bands) log power of all channels together, or NaN in a lost or silent slice."""
    half = stft.window_samples // 2
    centres = centres // step
    frames = read_padded(audio, step * (centres[0] - half), step * (centres[-1] + half)).T.astype(
        np.float32, order="C"
    )
    samples = reduce(np.add, (frames[:, first::step] for first in range(step))).T
    centres, unknown = centres - centres[0] + half, np.zeros(len(centres), bool)
    if (lost := np.isnan(samples)).any():
        samples[lost] = 0
        counts = np.concatenate([[0], np.cumsum(lost.all(axis=1))])
        unknown = counts[centres + half] - counts[centres - half] > _MAX_LOST_FRACTION * 2 * half
    samples /= max(samples.max(), -samples.min(), 1e-30)  # or the power might overflow
    power = power_of(stft.at(samples, centres)[:, :, : len(members)]) @ members
    total = power.sum(axis=1, keepdims=True)
    levels = np.log(power + _RANGE * total + 1e-36)
    levels[unknown | (total[:, 0] == 0)] = np.nan
    levels[:, ~members.any(axis=0)] = np.nan
    return levels
