"""Turn imputed magnitudes into audio whose phase agrees with the intact bins.

Phase, and the balance between channels, start from the examples that the fill most resembles, turned
so that partials run on unbroken. Griffin-Lim then settles them against what is known.
"""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.dsp.spectral.spectrogram import TINY, power_of, recover_phase
from gapfill_cli.engines.plca.material import Examples, Target

JUMP_COST = 3.0  # in typical mismatches of one slice
ONSET_RATIO = 3.0


def synthesise(target: Target, examples: Examples, magnitudes: np.ndarray, rounds: int) -> np.ndarray:
    """Return the target's audio with its missing cells at the (slices, bands) `magnitudes`."""
    stft, bands = target.stft, target.bands
    known = (target.remains.audio * target.gain).astype(np.float32)

    def constrain(spectra: np.ndarray, block: slice) -> np.ndarray:
        spectra *= bands.spread(magnitudes[block] / (np.sqrt(bands.mean(power_of(spectra))) + TINY))
        np.copyto(spectra, stft.at(known, target.centres[block]), where=target.observed_bins[block])
        return spectra

    path = closest_path(_mismatch(target, examples, magnitudes), examples.follows)
    audio = stft.assemble(_borrowed(target, examples, magnitudes, path, known), len(known))
    audio = recover_phase(stft, audio, constrain, rounds)
    return audio / np.float64(target.gain)


def closest_path(mismatch: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """Return an example for each slice, by Viterbi: close ones, in runs as long as they will go."""
    jump = JUMP_COST * np.median(mismatch.min(axis=1)) + TINY
    cost = mismatch[0].astype(np.float64)
    ran_on = np.zeros(mismatch.shape, bool)
    best_before = np.zeros(len(mismatch), int)
    for index in range(1, len(mismatch)):
        best_before[index] = cost.argmin()
        running, jumping = np.where(follows, np.roll(cost, 1), np.inf), cost.min() + jump
        ran_on[index] = running <= jumping
        cost = np.minimum(running, jumping) + mismatch[index]
    path = np.full(len(mismatch), cost.argmin())
    for index in range(len(path) - 1, 0, -1):
        path[index - 1] = path[index] - 1 if ran_on[index, path[index]] else best_before[index]
    return path


def _mismatch(target: Target, examples: Examples, magnitudes: np.ndarray) -> np.ndarray:
    """Return how far each example is from each slice's shape in the bands that have a hole."""
    ours, theirs = (np.sqrt(each[:, target.holed]) for each in (magnitudes, examples.magnitudes))
    theirs /= np.linalg.norm(theirs, axis=1, keepdims=True) + TINY
    return (np.square(ours).sum(axis=1, keepdims=True) - np.square(ours @ theirs.T)).clip(0)


def _borrowed(
    target: Target, examples: Examples, magnitudes: np.ndarray, path: np.ndarray, known: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield blocks of spectra: the known cells, and the examples on the path brought to `magnitudes`."""
    stft, bands = target.stft, target.bands
    jumps = (np.diff(path, prepend=-2) != 1) | ~examples.follows[path]
    turn = np.ones(target.observed_bins.shape[1], np.complex64)
    previous = example = np.zeros((known.shape[1], len(turn)), np.complex64)
    for block in stft.blocks(len(path), known.shape[1]):
        spectra = stft.at(known, target.centres[block])
        for index, spectrum in enumerate(spectra.swapaxes(0, 1), block.start):
            before = examples.spectrum(stft, path[index], -1) if jumps[index] else example
            example = examples.spectrum(stft, path[index])
            anchored = jumps[index] | target.observed_bins[index - 1]
            if anchored.any():
                agreement = np.convolve((previous * before.conj()).sum(axis=0), np.ones(3), "same") + 1e-30
                np.copyto(turn, agreement / np.abs(agreement), where=anchored)
            power = power_of(example[:, None])[0]
            turn[power > ONSET_RATIO**2 * power_of(before[:, None])[0]] = 1  # an attack keeps its shape
            gains = bands.spread(magnitudes[index] / (np.sqrt(bands.mean(power)) + TINY))
            np.copyto(spectrum, example * (turn * gains), where=~target.observed_bins[index])
            previous = spectrum
        yield spectra
