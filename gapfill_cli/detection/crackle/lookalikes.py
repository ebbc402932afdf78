"""Sounds that a model cannot predict and that are no ticks: pulses of a voice or of brass, and attacks."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gapfill_cli.detection.crackle.pulses import by_grain, in_a_train
from gapfill_cli.detection.crackle.search import Candidates
from gapfill_cli.detection.strip import quantile
from gapfill_cli.dsp.fourier import fast_length

_FRAME_S = 0.08
_LEAST_VOICING = 0.3
_POSSIBLY_REGULAR = 0.25
_PLAINLY_REGULAR = 0.45
_LIKE_ITS_NEIGHBOUR = 2.0  # a tick must be this much higher than the pulses beside it
_PERIODS_S = (0.001, 0.026)
_JITTER = 0.04
_CELL_S = 0.0015
_SIDE_CELLS = 11


class _Attack(NamedTuple):
    """A rise is the power after a candidate over that before: of the slope, or of the sound itself if low.

    What *follows* is the slope after it over its own. The greater the rise, the less need follow.
    """

    rise: float
    follows_by_rise: float
    low_rise: float


_POSSIBLE_ATTACK = _Attack(2.5, 0.05, 5.0)
_PLAIN_ATTACK = _Attack(4.0, 0.7, 25.0)
_FOLLOWS_A_DRUM = 0.025  # less follows a pop with a thump
_RINGS_LIKE_A_NOTE = 0.15  # the level after it, over its own height


class Likeness(NamedTuple):
    """Which candidates may be the music's own, and which are so even among crackle."""

    possible: np.ndarray
    plain: np.ndarray


def likeness_to_music(found: Candidates, x: np.ndarray, rate_hz: int) -> Likeness:
    pulses, attacks = _pulses(found, rate_hz), _attacks(found, x, rate_hz)
    trains = in_a_train(found, x, rate_hz)
    return Likeness(trains | pulses.possible | attacks.possible, trains | pulses.plain | attacks.plain)


def _pulses(found: Candidates, rate_hz: int) -> Likeness:
    """Tell which candidates have their like a period away, where the sound and its surprises both recur."""
    grain_hz, count = rate_hz / found.grain, len(found.surprise)
    size = round(_FRAME_S * grain_hz)
    shortest, longest = (round(period_s * grain_hz) for period_s in _PERIODS_S)
    pulses = Likeness(*np.zeros((2, len(found.starts)), bool))
    if count < size:
        return pulses
    firsts = np.minimum(found.starts // found.grain, count - 1)
    hop = size // 3
    frames, frame_of = np.unique(np.clip((firsts - hop) // hop * hop, 0, count - size), return_inverse=True)
    sound = by_grain(found.cleaned, found.grain)
    # Roots keep one loud tick from deciding; the running mean goes, or a swell would seem to recur.
    envelope = np.sqrt(found.surprise)
    envelope = np.convolve(envelope, np.hanning(5) / 2, "same") - np.convolve(
        envelope, np.ones(31) / 31, "same"
    )
    voiced = _self_likeness(np.diff(sound, prepend=sound[0]), frames, size, longest + 2)
    regular = _self_likeness(envelope, frames, size, longest + 1)[:, shortest:]
    voiced = np.maximum.reduce([voiced[:, shortest + shift : longest + 1 + shift] for shift in (-1, 0, 1)])
    regular[voiced < _LEAST_VOICING] = 0
    periods = (shortest + regular.argmax(axis=1))[frame_of]
    regularity = regular.max(axis=1)[frame_of]
    suspects = np.flatnonzero(regularity > _POSSIBLY_REGULAR)

    # Each is judged at its highest grain: a span longer than the period would be its own neighbour.
    firsts, periods = firsts[suspects], periods[suspects]
    lasts = np.minimum((found.stops[suspects] - 1) // found.grain + 1, count)
    within = np.minimum(firsts[:, None] + np.arange((lasts - firsts).max(initial=1)), lasts[:, None] - 1)
    firsts = firsts + found.surprise[within].argmax(axis=1)
    slack = 1 + (_JITTER * periods).astype(int)
    earlier, later = (
        _greatest(found.surprise, firsts + shift - slack, firsts + shift + slack + 1)
        > found.surprise[firsts] / _LIKE_ITS_NEIGHBOUR
        for shift in (-periods, periods)
    )
    pulses.possible[suspects] = earlier | later
    pulses.plain[suspects] = earlier & later & (regularity[suspects] > _PLAINLY_REGULAR)
    return pulses


def _attacks(found: Candidates, x: np.ndarray, rate_hz: int) -> Likeness:
    """Tell which candidates lie where a sound starts, and do not dwarf that sound."""
    cell, stride = max(8, round(_CELL_S * rate_hz)), max(1, round(rate_hz / 48_000))
    slope = np.zeros(len(x))
    slope[stride:] = found.cleaned[stride:] - found.cleaned[:-stride]
    treble, low = (
        _power_on_both_sides(slope, found, cell),
        _power_on_both_sides(found.cleaned, found, 2 * cell),
    )
    removed = x - found.cleaned
    steepest = _greatest(np.abs(removed[stride:] - removed[:-stride]), found.starts - stride, found.stops)
    tallest = _greatest(np.abs(removed), found.starts, found.stops)

    def meeting(least: _Attack, after: np.ndarray, low_after: np.ndarray) -> np.ndarray:
        follows, rise = np.sqrt(after) / (steepest + 1e-30), after / treble.before
        in_treble = (rise > least.rise) & (follows * rise > least.follows_by_rise)
        is_drum = (follows > _FOLLOWS_A_DRUM) | (np.sqrt(low_after) > _RINGS_LIKE_A_NOTE * tallest)
        return in_treble | ((low_after > least.low_rise * low.before) & is_drum)

    # Among crackle, a tick falls just before every attack: only a sound that starts at once counts.
    plain = meeting(_PLAIN_ATTACK, treble.soon, low.soon)
    return Likeness(plain | meeting(_POSSIBLE_ATTACK, treble.later, low.later), plain)


class _Sides(NamedTuple):
    """The usual power before each candidate, soon after it, and the greater of that and a while after."""

    before: np.ndarray
    soon: np.ndarray
    later: np.ndarray


def _power_on_both_sides(x: np.ndarray, found: Candidates, cell: int) -> _Sides:
    cells = x[: len(x) // cell * cell].reshape(-1, cell)
    power = np.pad(np.vecdot(cells, cells) / cell + 1e-60, (0, _SIDE_CELLS + 3), "edge")
    # What came before the audio is taken to be quiet, so that an attack at its very start is one too.
    power = np.pad(power, (_SIDE_CELLS + 1, 0), constant_values=quantile(power, 0.1))
    side = np.arange(_SIDE_CELLS)
    before = power[(found.starts // cell)[:, None] + side]
    after = power[(found.stops // cell + _SIDE_CELLS + 2)[:, None] + side]
    soon = np.sort(after[:, :3])[:, 1]
    return _Sides(
        np.sort(before)[:, _SIDE_CELLS // 2], soon, np.maximum(soon, np.sort(after)[:, _SIDE_CELLS // 2])
    )


def _self_likeness(x: np.ndarray, starts: np.ndarray, size: int, lags: int) -> np.ndarray:
    """Return the autocorrelation of the frames at `starts`, as a share of what a steady period would give."""
    length = fast_length(size + lags)
    spectra = np.fft.rfft(sliding_window_view(x.astype(np.float32), size)[starts], length)
    products = np.fft.irfft(spectra.real**2 + spectra.imag**2, length)[:, :lags]
    return products / (products[:, :1] + 1e-30) / (1 - np.arange(lags) / (2 * size))


def _greatest(x: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return the greatest value in each of some short spans, which may overlap or pass the ends."""
    lengths = stops - starts
    offsets = np.cumsum(lengths) - lengths
    places = np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())
    return np.maximum.reduceat(x.take(places, mode="clip"), offsets) if len(starts) else np.zeros(0)
