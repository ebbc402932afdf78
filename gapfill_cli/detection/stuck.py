"""One value that keeps taking the place of samples: a recorder's error code, or a stuck converter.

A clipped peak is one value too, but the wave runs into it. A code is jumped to from wherever the wave is.
"""

from itertools import pairwise

import numpy as np

from gapfill_cli.detection.strip import Finding, Strip, distinct, true_spans

_CELL_FRAMES = 64
_FEWEST_RUNS = 5
_MOST_CODES = 3
_SWARM_SPACING_MS = 20.0
_NEIGHBOURS = 24
_LEAST_JUMP = 3.0  # in usual steps of the wave
_SURE_JUMP = 8.0
_LONGEST_SILENCE_FRAMES = 15  # a longer run of zeros may be a pause


def find_stuck_values(strip: Strip) -> list[Finding]:
    codes = _suspect_values(strip)
    if not codes:
        return []
    # Codes that come together, such as both ends of the scale, would hide each other.
    found = _runs_of(strip, codes) if len(codes) > 1 else []
    return found or [finding for code in codes for finding in _runs_of(strip, [code])]


def _suspect_values(strip: Strip) -> list[float]:
    """Return the values that far more often than any other end the steepest step of a cell."""
    x, slope = strip.samples, strip.slope
    cells = slope[: len(slope) // _CELL_FRAMES * _CELL_FRAMES].reshape(-1, _CELL_FRAMES)
    if len(cells) < 2 * _FEWEST_RUNS:
        return []
    places = cells.argmax(axis=1) + _CELL_FRAMES * np.arange(len(cells))
    places = places[slope[places] > 4 * strip.finest_step]
    # A rise starts at a low code or ends at a high one.
    ends = np.sort(np.concatenate([x[places], x[places + 1]]))
    firsts, lasts = true_spans(ends[1:] == ends[:-1])
    counts = lasts - firsts + 1
    # By chance, a value is about as common as those next to it.
    reach = 8 * strip.step_at(ends[firsts])
    near = np.searchsorted(ends, ends[firsts] + reach, "right") - np.searchsorted(ends, ends[firsts] - reach)
    odd = np.flatnonzero((counts >= _FEWEST_RUNS) & (counts >= 2 + near / 2))
    # A digital tone is made of few values, and all of them are common.
    ranked = odd[np.argsort(-counts[odd], kind="stable")]
    if len(ranked) > _MOST_CODES:
        ranked = ranked[counts[ranked] > 2 * counts[ranked[_MOST_CODES]]]
    return ends[firsts[ranked]].tolist()


def _runs_of(strip: Strip, codes: list[float]) -> list[Finding]:
    x = strip.samples
    coded = np.any([x == code for code in codes], axis=0) & ~strip.claimed
    starts, stops = true_spans(coded)
    brief = (stops - starts <= _LONGEST_SILENCE_FRAMES) | ~strip.is_silence(x[starts])
    rest = x[~coded]
    if len(starts) < _FEWEST_RUNS or len(rest) < 4 * _NEIGHBOURS:
        return []
    # Where each run would stand among the other samples, and their usual step there.
    places = stops - np.cumsum(stops - starts)
    travel = np.concatenate([[0], np.cumsum(np.abs(np.diff(rest)))])
    moves = np.concatenate([[0], np.cumsum(rest[1:] != rest[:-1])])
    low, high = np.maximum(places - _NEIGHBOURS, 0), np.minimum(places + _NEIGHBOURS, len(rest) - 1)
    usual = np.maximum((travel[high] - travel[low]) / (high - low), strip.step_at(x[starts]))
    into = np.abs(rest.take(places - 1, mode="clip") - x[starts])
    out_of = np.abs(rest.take(places, mode="clip") - x[stops - 1])
    # Between the pulses of a square wave nothing moves.
    alive = moves[high] - moves[low] > (high - low) / 8
    stark = brief & alive & (np.minimum(into, out_of) > _LEAST_JUMP * strip.strictness * usual)
    if np.count_nonzero(stark) < _FEWEST_RUNS:
        return []
    leaps = np.median((np.minimum(into, out_of) / usual)[stark]) > _SURE_JUMP
    if not leaps and any(_is_natural(strip, code, rest) for code in codes):
        return []

    chosen = np.zeros(len(starts), bool)
    apart = np.flatnonzero(starts[1:] - stops[:-1] > strip.frames(_SWARM_SPACING_MS)) + 1
    for first, last in pairwise([0, *apart.tolist(), len(starts)]):
        if stark[first:last].mean() > 0.4:
            # The wave may pass through the code's value by itself, just outside the swarm.
            members = first + np.flatnonzero(stark[first:last])
            chosen[members[0] : members[-1] + 1] = True
    chosen &= brief
    if (
        np.count_nonzero(chosen) < _FEWEST_RUNS
        or len(distinct(np.rint(rest[places[chosen] - 1] / strip.finest_step))) < 4
    ):
        return []
    found = [
        strip.claim(start, stop, "zeros" if silent else "error code")
        for start, stop, silent in zip(starts[chosen], stops[chosen], strip.is_silence(x[starts[chosen]]))
    ]
    wild = np.flatnonzero(coded & strip.claimed)
    strip.overwrite(wild, np.interp(wild, np.flatnonzero(~coded), rest))
    return found


def _is_natural(strip: Strip, code: float, rest: np.ndarray) -> bool:
    """Tell a value that is no commoner than those beside it, or that spiky peaks are clipped to."""
    extreme = not rest.min() < code < rest.max()
    reach = max(2.5 * float(strip.step_at(code)), 0.15 * abs(code) * extreme)
    return bool(
        np.count_nonzero(np.abs(rest - code) < reach)
        > np.count_nonzero(strip.samples == code) / (20 if extreme else 1)
    )
