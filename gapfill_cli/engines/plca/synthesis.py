"""Synthesise audio from imputed magnitudes, in phase with the intact bins.

The model's magnitudes are expected values, and so too smooth. Concatenative synthesis supplies the fine
structure: long runs of similar examples, with their slow envelope matched to the model's. Their phases are
rotated so that partials stay continuous, and then refined by Griffin-Lim.
"""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.dsp.exemplars.concatenation import (
    COMPRESSION,
    coarse_bands,
    coarse_levels,
    envelope_gains,
    level_gains,
    select_units,
)
from gapfill_cli.dsp.spectral.spectrogram import TINY, power_of, recover_phase
from gapfill_cli.engines.plca.spectrograms import Examples, Target

SHAPING_S = (0.03, 0.06)  # envelope time constants: for partly observed slices, and for fully masked ones
ONSET_RATIO = 3.0


def synthesise(target: Target, examples: Examples, magnitudes: np.ndarray, iterations: int) -> np.ndarray:
    """Return the target's audio with its missing cells at the (slices, bands) `magnitudes`."""
    stft, bands = target.stft, target.bands
    distances = _shape_distances(target, examples, magnitudes)
    predecessors = np.where(examples.follows, np.arange(len(examples.follows)) - 1, -1)
    path = select_units(distances / (np.median(distances.min(axis=1)) + TINY), predecessors, target.hop_s)
    magnitudes = _envelope_matched(target, magnitudes, examples.magnitudes[path])
    known = (target.reliable.audio * target.gain).astype(np.float32)

    def constrain(spectra: np.ndarray, block: slice) -> np.ndarray:
        spectra *= bands.spread(magnitudes[block] / (np.sqrt(bands.mean(power_of(spectra))) + TINY))
        np.copyto(spectra, stft.at(known, target.centres[block]), where=target.observed_bins[block])
        return spectra

    audio = stft.assemble(_initial_spectra(target, examples, magnitudes, path, known), len(known))
    audio = recover_phase(stft, audio, constrain, iterations)
    return audio / np.float64(target.gain)


def _shape_distances(target: Target, examples: Examples, magnitudes: np.ndarray) -> np.ndarray:
    """Return the (slices, examples) squared error in the missing bands, after the best gain."""
    band_weights = np.sqrt(target.bands.emphasis)[target.missing_bands]
    ours, theirs = (
        each[:, target.missing_bands] ** COMPRESSION * band_weights
        for each in (magnitudes, examples.magnitudes)
    )
    theirs /= np.linalg.norm(theirs, axis=1, keepdims=True) + TINY
    return (np.square(ours).sum(axis=1, keepdims=True) - np.square(ours @ theirs.T)).clip(0)


def _envelope_matched(target: Target, expected: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """Return the `examples`' magnitudes, slice by slice, with the slow envelope of the `expected` ones."""
    partly_observed = target.observed.any(axis=1)  # there the model's own timing is reliable
    steps = target.hop_s / np.where(partly_observed, *SHAPING_S)
    units, wanted = (examples + TINY) ** COMPRESSION, expected**COMPRESSION
    units *= envelope_gains(units, wanted, steps)
    coarse, level_steps = coarse_bands(target.bands), np.where(partly_observed, 3.0, steps)
    units *= level_gains(units, coarse_levels(wanted, coarse), coarse, level_steps)
    return np.where(target.observed, expected, units ** (1 / COMPRESSION))


def _initial_spectra(
    target: Target, examples: Examples, magnitudes: np.ndarray, path: np.ndarray, known: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield blocks of spectra: the known cells, and the path's examples scaled to `magnitudes`."""
    stft, bands = target.stft, target.bands
    jumps = (np.diff(path, prepend=-2) != 1) | ~examples.follows[path]
    rotation = np.ones(target.observed_bins.shape[1], np.complex64)
    previous = example = np.zeros((known.shape[1], len(rotation)), np.complex64)
    for block in stft.blocks(len(path), known.shape[1]):
        spectra = stft.at(known, target.centres[block])
        for index, spectrum in enumerate(spectra.swapaxes(0, 1), block.start):
            before = examples.spectrum(stft, path[index], -1) if jumps[index] else example
            example = examples.spectrum(stft, path[index])
            anchored = jumps[index] | target.observed_bins[index - 1]
            if anchored.any():
                cross_spectrum = (
                    np.convolve((previous * before.conj()).sum(axis=0), np.ones(3), "same") + 1e-30
                )
                np.copyto(rotation, cross_spectrum / np.abs(cross_spectrum), where=anchored)
            power = power_of(example[:, None])[0]
            rotation[power > ONSET_RATIO**2 * power_of(before[:, None])[0]] = 1  # keep the phases of an onset
            gains = bands.spread(magnitudes[index] / (np.sqrt(bands.mean(power)) + TINY))
            np.copyto(spectrum, example * (rotation * gains), where=~target.observed_bins[index])
            previous = spectrum
        yield spectra
