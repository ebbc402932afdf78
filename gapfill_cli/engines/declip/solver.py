"""Restore with one window length: shrink, meet the bounds, and repeat under a falling threshold."""

import math
from functools import cache

import numpy as np

from gapfill_cli.dsp.spans import widen
from gapfill_cli.engines.declip.frames import ShiftingStft
from gapfill_cli.engines.declip.social import shrink_socially

_THRESHOLDS = (6.0, 0.035)  # first and last, as the RMS of a white noise at 48 kHz, in limits
_LOST_SHARES = (0.005, 0.08)  # of light and of heavy clipping
_LIGHT_DEPTH = 0.15  # light clipping leaves finer detail to go by, so its threshold ends this much lower
_FEEDBACK = (0.3, 0.8)  # first and last share of a round's correction that the next round discounts
_MOMENTUM = 0.8
_TILE_S = 0.005
_GOLDEN = (math.sqrt(5) - 1) / 2
_TABLE_REACH, _TABLE_STEPS = 16, 64


def restore(
    lowest: np.ndarray, highest: np.ndarray, level: np.ndarray, hop: int, rate_hz: int, rounds: int
) -> np.ndarray:
    """Return (channels, frames) audio within the bounds. `level` is the limit's size at each frame."""
    audio = nearest_to_zero(lowest, highest)
    # Audio further than a window from every lost sample has no say, so it is left out.
    near = widen(np.asarray((lowest < highest).any(axis=0)), 2 * hop)
    audio[:, near] = _iterate(lowest[:, near], highest[:, near], level[near], hop, rate_hz, rounds)
    return audio


def nearest_to_zero(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return np.clip(0, lowest, highest).astype(np.float32)


def _iterate(
    lowest: np.ndarray, highest: np.ndarray, level: np.ndarray, hop: int, rate_hz: int, rounds: int
) -> np.ndarray:
    stft = ShiftingStft(hop)
    padding = stft.padding(len(level))
    own = slice(padding[0], -padding[1])
    level = np.pad(level, padding, "edge")
    known = _Known(np.pad(lowest, ((0, 0), padding)), np.pad(highest, ((0, 0), padding)), rate_hz)
    lost = known.lost
    audio, correction = known.audio.copy(), np.zeros_like(known.audio)
    previous = audio.ravel()[lost]
    depth = np.interp(np.log(len(lost) / lowest.size), np.log(_LOST_SHARES), (_LIGHT_DEPTH, 1))
    thresholds = np.geomspace(_THRESHOLDS[0] * np.sqrt(depth), _THRESHOLDS[1] * depth, rounds)
    schedule = zip(thresholds, np.linspace(*_FEEDBACK, rounds).tolist())
    for index, (threshold, feedback) in enumerate(schedule):
        # A grid that moves every round does the work of a denser one.
        shift = int(index * _GOLDEN % 1 * hop)
        spectra = stft.forward(audio, shift)
        limits = level[stft.centres(len(level), shift)]
        shrink_socially(spectra, (threshold * limits) ** 2 * hop * rate_hz / 48_000)
        sparse = stft.inverse(spectra, shift)

        # As in approximate message passing, the last correction's echo is taken out. What is left
        # predicts each sample from the others, so its error on known samples tells its error on lost ones.
        correction *= feedback
        prediction = sparse - correction
        np.add(known.audio, correction, out=audio)
        known.correct(prediction, out=correction)
        current = sparse.ravel()[lost] + correction.ravel()[lost]
        audio.ravel()[lost] = current + _MOMENTUM * (current - previous)
        previous = current
    return sparse[:, own].clip(lowest, highest)


class _Known:
    """The intact samples, and the side of its limit on which each lost one lay."""

    def __init__(self, lowest: np.ndarray, highest: np.ndarray, rate_hz: int) -> None:
        self.audio = np.ascontiguousarray(nearest_to_zero(lowest, highest))
        self.lost = np.flatnonzero(lowest < highest)
        self._lowest, self._highest = lowest.ravel()[self.lost], highest.ravel()[self.lost]
        self._limits = self.audio.ravel()[self.lost]
        self._signs = np.sign(self._limits)
        self._tile = max(16, round(_TILE_S * rate_hz))
        self._tiles = self.lost // self._tile
        self._counts = self._local_sums((lowest == highest).astype(np.float32)) + 0.01 * self._tile

    def correct(self, prediction: np.ndarray, out: np.ndarray) -> None:
        """Write what takes the prediction to the known samples, and to the mean that each bound allows."""
        np.subtract(self.audio, prediction, out=out)
        out.ravel()[self.lost] = 0
        deviation = np.sqrt(self._local_sums(out) / self._counts)[self._tiles]
        # Where hardly a sample is known, an unchecked deviation feeds on itself and the peak runs away.
        deviation = np.minimum(deviation, np.abs(self._limits)) + 1e-9
        guess = prediction.ravel()[self.lost]
        distance = np.clip(self._signs * (guess - self._limits) / deviation, -_TABLE_REACH, _TABLE_REACH)
        beyond = _mean_excess()[((distance + _TABLE_REACH) * _TABLE_STEPS + 0.5).astype(np.intp)]
        expected = guess.clip(self._lowest, self._highest) + self._signs * deviation * beyond
        out.ravel()[self.lost] = expected - guess

    def _local_sums(self, values: np.ndarray) -> np.ndarray:
        """Return the energy around each tile. The few samples left over at the end are padding."""
        tiles = values.ravel()[: values.size // self._tile * self._tile].reshape(-1, self._tile)
        return np.convolve(np.einsum("ij,ij->i", tiles, tiles), np.array([0.25, 0.5, 0.25], np.float32))[1:]


@cache
def _mean_excess() -> np.ndarray:
    """Return how far the mean of a unit Gaussian's positive part lies above its mode, by its centre."""
    centres = np.linspace(-_TABLE_REACH, _TABLE_REACH, 2 * _TABLE_REACH * _TABLE_STEPS + 1)
    tails = np.array([math.erfc(-centre / math.sqrt(2)) / 2 for centre in centres])
    density = np.exp(-(centres**2) / 2) / math.sqrt(2 * math.pi)
    return (density / tails + np.minimum(centres, 0)).astype(np.float32)
