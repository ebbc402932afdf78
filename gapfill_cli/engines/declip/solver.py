"""Restore with each window length: shrink, meet the bounds, and repeat under a falling threshold."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.spans import widen
from gapfill_cli.engines.declip.frames import ShiftingStft
from gapfill_cli.engines.declip.social import shrink_socially

_THRESHOLDS = (6.0, 0.035)  # first and last, as the RMS of a white noise at 48 kHz, in limits
_LOST_SHARES = (0.005, 0.08)  # of light and of heavy clipping
_LIGHT_DEPTH = 0.15  # light clipping leaves finer detail to go by, so its threshold ends this much lower
_FEEDBACK = (0.3, 0.8)  # first and last share of a round's correction that the next round discounts
_MOMENTUM = 0.8
_COARSE_SHARE = 0.4
_TILE_S = 0.005
_GOLDEN = (math.sqrt(5) - 1) / 2
_TABLE_REACH, _TABLE_STEPS = 16, 64


class Problem(NamedTuple):
    """Bounds on (channels, frames) audio, in single precision. `level` is the limit's size at each frame."""

    lowest: np.ndarray
    highest: np.ndarray
    level: np.ndarray
    rate_hz: int


def restorations(problem: Problem, hops: list[int], rounds: int) -> np.ndarray:
    """Return audio within the bounds for each hop. The first, coarse rounds are made once for all."""
    steps = np.linspace(0, 1, rounds)
    coarse = round(_COARSE_SHARE * rounds) if hops[1:] else 0
    audio = _nearest_to_zero(problem.lowest, problem.highest)
    if coarse:
        audio = _restore(problem, audio, hops[len(hops) // 2], steps[:coarse])
    return np.array([_restore(problem, audio, hop, steps[coarse:]) for hop in hops])


def _nearest_to_zero(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(lowest, 0), highest)


def _restore(problem: Problem, start: np.ndarray, hop: int, steps: np.ndarray) -> np.ndarray:
    """Go on from `start`, through `steps` of a schedule that runs from 0 to 1."""
    # Audio further than a window from every lost sample has no say, so it is left out.
    near = np.flatnonzero(widen(np.asarray((problem.lowest < problem.highest).any(axis=0)), 2 * hop))
    stft = ShiftingStft(hop)
    padding = stft.padding(len(near))
    own = slice(padding[0], -padding[1])
    lowest, highest, audio = (
        np.pad(each.take(near, axis=1), ((0, 0), padding))
        for each in (problem.lowest, problem.highest, start)
    )
    level = np.pad(problem.level[near], padding, "edge")
    known = _Known(lowest, highest, problem.rate_hz)
    lost, correction = known.lost, np.zeros_like(audio)
    previous = audio.take(lost)

    depth = np.interp(np.log(len(lost) / (len(audio) * len(near))), np.log(_LOST_SHARES), (_LIGHT_DEPTH, 1))
    first, last = _THRESHOLDS[0] * np.sqrt(depth), _THRESHOLDS[1] * depth
    for index, step in enumerate(steps):
        # A grid that moves every round does the work of a denser one.
        shift = int(index * _GOLDEN % 1 * hop)
        spectra = stft.forward(audio, shift)
        threshold = first * (last / first) ** step * level[stft.centres(len(level), shift)]
        shrink_socially(spectra, threshold**2 * hop * problem.rate_hz / 48_000)
        sparse = stft.inverse(spectra, shift)

        # As in approximate message passing, the last correction's echo is taken out. What is left
        # predicts each sample from the others, so its error on known samples tells its error on lost ones.
        correction *= float(np.interp(step, (0, 1), _FEEDBACK))
        np.add(known.audio, correction, out=audio)
        np.subtract(audio, sparse, out=correction)
        estimate = sparse.take(lost)
        current = estimate + known.correct(correction)
        audio.ravel()[lost] = current + _MOMENTUM * (current - previous)
        previous = current
    restored = start.copy()
    restored[:, near] = sparse[:, own].clip(lowest[:, own], highest[:, own])
    return restored


class _Known:
    """The intact samples, and the side of its limit on which each lost one lay."""

    def __init__(self, lowest: np.ndarray, highest: np.ndarray, rate_hz: int) -> None:
        self.audio = _nearest_to_zero(lowest, highest)
        self.lost = np.flatnonzero(lowest < highest)
        limits = self.audio.take(self.lost)
        self._signs, self._sizes = np.sign(limits), np.abs(limits) + 1e-9  # no sign: it could be anything
        self._tile = max(16, round(_TILE_S * rate_hz))
        self._tiles = self.lost // self._tile
        self._counts = self._local_sums((lowest == highest).astype(np.float32)) + 0.01 * self._tile

    def correct(self, errors: np.ndarray) -> np.ndarray:
        """Turn each lost sample's error, in place, into the way to its expected value. Return those ways."""
        inside = self._signs * errors.take(self.lost)
        errors.ravel()[self.lost] = 0
        deviation = np.sqrt(self._local_sums(errors) / self._counts + 1e-18).take(self._tiles)
        # Where hardly a sample is known, an unchecked deviation feeds on itself and the peak runs away.
        np.minimum(deviation, self._sizes, out=deviation)
        places = ((_TABLE_REACH - inside / deviation) * _TABLE_STEPS + 0.5).clip(
            0, 2 * _TABLE_REACH * _TABLE_STEPS
        )
        deviation *= _mean_excess().take(places.astype(np.intp))
        ways = self._signs * (np.maximum(inside, 0) + deviation)
        errors.ravel()[self.lost] = ways
        return ways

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
