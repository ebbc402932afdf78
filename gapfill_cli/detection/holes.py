"""Holes that are no longer exact zeros: a codec, a resampler or a noise floor has been over them since.

What is left is a collapse of the level. A real sound rings out, and where it rests between its own pulses
it does so in every period. So a hole is far quieter than the quietest moment on either side of it, and the
sound keeps its strength right up to the edge.
"""

from itertools import pairwise

import numpy as np

from gapfill_cli.detection.cells import TINY_POWER, Cells, decibels, moving_mean
from gapfill_cli.detection.certainty import DOUBTFUL, WORTH_LISTING, WORTH_WEIGHING, certainty_of
from gapfill_cli.detection.strip import (
    LONGEST_DAMAGE_S,
    LOWEST_RATE_HZ,
    Finding,
    Span,
    Strip,
    quantile,
    rms,
    true_spans,
)

_SIDE_MS = 20.0  # holds a whole period of the lowest voice
_SHORTEST_SIDE_MS = 6.0
_PROBES_MS = (3.0, 8.0)
_SHORTEST_MS = 0.6
_RINGING_MS = 0.15
# Of the level beside a hole. A codec leaves about this much just inside the edges.
_SMEAR = 1 / 300
_CELLS_BEFORE = 8
_EVEN_DB, _SURE_DB = 18.0, 26.0
# A resampler rings for a moment on both sides of an edge, and a codec spreads its error further.
_MARGIN_MS, _MARGIN_IF_SMEARED_MS = 0.4, 1.0
# From this length on, a rest in the sound is common, and a hole has more to prove.
_PAUSE_MS = 50.0


def find_holes(strip: Strip) -> list[Finding]:
    if strip.rate_hz < LOWEST_RATE_HZ:
        return []
    spans = sorted(span for span in _collapses(strip) if _is_soft(strip, *span))
    side, found = strip.frames(_SIDE_MS), []
    # Where packets are lost in quick succession, the next hole is no rest of the sound's own.
    starts, stops = (
        np.array([span for span in _crowded(spans, side) if _is_stark(strip, *span)], int).reshape(-1, 2).T
    )
    for start, stop in spans:
        first = int(stops[stops <= start].max(initial=max(0, start - side)))
        last = int(starts[starts >= stop].min(initial=min(len(strip), stop + side)))
        certainty = _certainty(strip, first, start, stop, last)
        if certainty < DOUBTFUL and np.count_nonzero(strip.slope[start:stop]) < 0.3 * (stop - start):
            continue  # digital silence behind a quick fade
        if certainty >= WORTH_WEIGHING and not strip.claimed[(start + stop) // 2]:
            margin = _margin(strip, start, stop)
            found.append(Finding(max(0, start - margin), min(len(strip), stop + margin), "hole", certainty))
    return [strip.claim(*hole) if hole.certainty >= WORTH_LISTING else hole for hole in found]


def _crowded(spans: list[Span], reach: int) -> list[Span]:
    close = [False, *(later[0] - earlier[1] < reach for earlier, later in pairwise(spans)), False]
    return [span for index, span in enumerate(spans) if close[index] or close[index + 1]]


def _is_soft(strip: Strip, start: int, stop: int) -> bool:
    """An exact run of one value that reaches an edge is judged as a dropout."""
    if stop - start < strip.frames(_SHORTEST_MS, at_least=8):
        return False
    starts, stops = strip.runs
    near = slice(np.searchsorted(stops, start), np.searchsorted(starts, stop))
    rims = np.minimum(starts[near] - start, stop - stops[near])
    long = stops[near] - starts[near] >= (stop - start) / 2
    shortest_rim = strip.frames(_RINGING_MS, at_least=3)
    x = strip.samples
    loud = 0.15 * x[stop : stop + strip.frames(_SIDE_MS) + 1].std()
    for first, last, rim in zip(starts[near][long], stops[near][long], rims[long]):
        beside = [x[start:first] - x[first], x[last:stop] - x[first]]
        # Ringing is faint, unlike a dropout's bad edges, and swings both ways, unlike a slope to silence.
        if rim < shortest_rim or max(map(np.std, beside)) > loud:
            return False
        if not any(each.min() < 0 < each.max() for each in beside):
            return False
    return True


def _is_stark(strip: Strip, start: int, stop: int) -> bool:
    side = strip.frames(_SHORTEST_SIDE_MS)
    if stop - start < side // 2:
        return False
    return _certainty(strip, max(0, start - side), start, stop, min(len(strip), stop + side)) > 0.95


def _certainty(strip: Strip, first: int, start: int, stop: int, last: int) -> float:
    """Judge the hole [start, stop) by the sound in [first, last) around it."""
    x, length = strip.samples, stop - start
    if min(start - first, last - stop) < strip.frames(_SHORTEST_SIDE_MS):
        return 0.0
    # Between two blasts of noise it is the sound itself that seems to be missing.
    if (
        strip.claimed[max(first, start - length) : start].mean() > 0.5
        or strip.claimed[stop : min(last, stop + length)].mean() > 0.5
    ):
        return 0.0
    glance = min(length * 3 // 4, strip.frames(_PROBES_MS[0]))
    inside = x[start + length // 8 :][:glance].var()
    stark = min(x[start - glance : start].var(), x[stop : stop + glance].var()) / (inside + TINY_POWER)
    # Where a deep bass passes a kink in its wave, there is no hole unless the treble has gone too.
    treble = rms(strip.slope[start + length // 4 : stop - length // 4])
    beside = min(rms(strip.slope[first:start]), rms(strip.slope[stop:last]))
    kink = length < strip.frames(_SIDE_MS) and treble > 0.7 * beside
    if stark < (200 if kink else 12):
        return 0.0
    contrast_db = _contrast_db(strip, x[first:stop], length)
    if contrast_db < _EVEN_DB - 9:
        return 0.0
    contrast_db = min(contrast_db, _contrast_db(strip, x[start:last][::-1], length) + 2)
    contrast_db -= 3 * np.log2(strip.strictness) + 4 * min(1, length / strip.frames(_PAUSE_MS))
    certainty = certainty_of(contrast_db, even=_EVEN_DB, sure=_SURE_DB)
    # A hole is far below the recording's usual sound, and not only below two loud neighbours.
    usual = quantile(strip.pooled_cells(16).power, 0.7) + TINY_POWER
    depth_db = -float(decibels(x[start + length // 4 : stop - length // 4].var() / usual))
    long = length > strip.frames(_PAUSE_MS)
    certainty *= certainty_of(depth_db, even=20 if long else 8, sure=26 if long else 13)
    if long:
        level_db = float(decibels(x[first:start].var() / (strip.peak**2 + TINY_POWER)))
        certainty *= certainty_of(level_db, even=-33, sure=-25)
    if kink:
        certainty *= certainty_of(contrast_db, even=_SURE_DB, sure=_SURE_DB + 6)
    return certainty


def _contrast_db(strip: Strip, inward: np.ndarray, length: int) -> float:
    """Return the calmest moment of one side over the hole. `inward` is that side and then the hole."""
    ringing = min(strip.frames(_RINGING_MS), length // 5)
    hole = inward[-length + ringing : -ringing or None]
    side = inward[:-length] - hole.mean()
    sums = np.cumsum([side, side**2, np.diff(side, prepend=side[0]) ** 2], axis=1)
    contrast = 0.0
    for size in {min(len(hole), strip.frames(ms), len(side) // 2) for ms in _PROBES_MS}:
        means = (sums[:2, size:] - sums[:2, :-size]) / size
        calmest = np.min(means[1] - means[0] ** 2)
        contrast = max(contrast, calmest / (hole[:size].var() + strip.finest_step**2 / 12))
    # The last millisecond against a quiet one before it, in the level and in the slope.
    size = strip.frames(1)
    levels = sums[1:, size:] - sums[1:, :-size]
    strength = max(each[-1] / (quantile(each[: -3 * size], 0.25) + TINY_POWER) for each in levels)
    strength_db = float(decibels(strength))
    # A stopped consonant sinks as deep as a hole, but takes a few milliseconds over it.
    step = levels[0, -1] / size / (hole[: 2 * size].var() + strip.finest_step**2 / 12)
    contrast = min(contrast, step)
    return -np.inf if strength_db < -6 else float(decibels(contrast)) + min(strength_db, 2.0)


def _margin(strip: Strip, start: int, stop: int) -> int:
    x, ringing = strip.samples, strip.frames(_MARGIN_MS)
    rim = x[start + ringing : stop - ringing][: strip.frames(1)]
    smeared = (
        len(rim) > ringing and rim.var() > 4 * x[(3 * start + stop) // 4 : (start + 3 * stop) // 4].var()
    )
    return strip.frames(_MARGIN_IF_SMEARED_MS if smeared else _MARGIN_MS, at_least=4)


def _collapses(strip: Strip) -> list[Span]:
    """Return the spans in which the level falls steeply, until it comes back."""
    spans: list[Span] = []
    # The longer cells show shallower holes; the shorter show those that the longer do not fit into.
    for cells, least_fall in ((strip.pooled_cells(4), 25), (strip.cells, 200)):
        unrest = np.maximum(moving_mean(cells.power, 2) - moving_mean(cells.mean, 2) ** 2, 0)
        unrest += strip.finest_step**2 / 12
        known = np.zeros(len(unrest) + 1, bool)
        for start, stop in spans:
            known[start // cells.size : stop // cells.size] = True
        longest = round(LONGEST_DAMAGE_S * strip.rate_hz / cells.size)
        for first, before in _falls(strip, cells, unrest, least_fall):
            if known[first + 1]:
                continue
            ceiling = max(np.sqrt(unrest[first] * before), 3 * _SMEAR * before)
            last = _first_above(unrest, first, ceiling, longest)
            # The sound comes back at once, too.
            if (
                last is not None
                and unrest[last : last + _CELLS_BEFORE].mean() > 16 * unrest[first:last].min()
            ):
                start, stop = _exact_span(strip, first * cells.size, (last + 1) * cells.size)
                known[first : stop // cells.size] = True
                spans.append((start, stop))
    return spans


def _falls(strip: Strip, cells: Cells, unrest: np.ndarray, least_fall: float) -> list[tuple[int, float]]:
    """Return each pair of cells that is far calmer than all just before it, and the level there."""
    lead = _CELLS_BEFORE + 2
    if len(unrest) < 3 * lead:
        return []
    before = moving_mean(unrest, _CELLS_BEFORE)[: len(unrest) - lead]
    starts, _ = true_spans(unrest[lead:] * (least_fall / strip.strictness) < before)
    firsts = starts + lead
    firsts += unrest.take(firsts + 1, mode="clip") < unrest[firsts] / 2
    firsts = np.minimum(firsts, len(unrest) - 2)
    earlier = firsts[:, None] - 3 - np.arange(max(2, strip.frames(_SHORTEST_SIDE_MS) // cells.size - 1))
    chosen = unrest.take(earlier, mode="clip").min(axis=1) > 16 / strip.strictness * unrest[firsts]
    # The crest of a slow wave is calm too, but far from the centre line.
    chosen &= cells.mean[firsts + 1] ** 2 < 0.25 * cells.power.take(earlier, mode="clip").mean(axis=1)
    return list(zip(firsts[chosen].tolist(), before[starts[chosen]].tolist()))


def _first_above(values: np.ndarray, start: int, ceiling: float, limit: int) -> int | None:
    for size in (64, 1024, limit):
        above = values[start + 1 : start + min(size, limit)] > ceiling
        if above.any():
            return start + 1 + int(above.argmax())
    return None


def _exact_span(strip: Strip, start: int, stop: int) -> Span:
    x, outside = strip.samples, strip.frames(8)
    inside = min(strip.frames(4), (stop - start) * 3 // 4)
    before, after = x[max(0, start - outside) : start + inside], x[stop - inside : stop + outside]
    return start + inside - _quiet_frames(before[::-1], inside), stop - inside + _quiet_frames(after, inside)


def _quiet_frames(outward: np.ndarray, inside: int) -> int:
    """Return the likeliest place at which a quiet stretch, about `inside` long, turns into a loud one."""
    power = (outward - outward[: max(1, inside // 2)].mean()) ** 2
    floor = _SMEAR * power[inside // 2 :].mean() + TINY_POWER
    sums, counts = np.cumsum(power), np.arange(1, len(power))
    quiet, loud = sums[:-1] / counts, (sums[-1] - sums[:-1]) / counts[::-1]
    return int(np.argmin(counts * np.log(quiet + floor) + counts[::-1] * np.log(loud + floor))) + 1
