"""What detection sees and does not list, and what to do about it: crackle, clipping, long silence."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.source import ArraySource, Source
from gapfill_cli.detection.cells import moving_mean
from gapfill_cli.detection.settings import DetectSettings
from gapfill_cli.detection.strip import LONGEST_DAMAGE_S, Span, Strip, true_spans
from gapfill_cli.detection.suspects import EXCESS_FRAMES
from gapfill_cli.limits import MAX_GAP_S
from gapfill_cli.masks.times import format_length, format_time

_TICK_EXCESS = 20.0
_STRETCH_MS = 250.0
_LEAST_CRACKLING_SHARE = 0.7
_FEWEST_TICKS, _FEWEST_TICKS_A_SECOND = 20, 7.5
_TURN_S = (0.7, 1.85)  # of a disc, from 85 to 33 turns a minute
_LEAP = 1.7
_GLANCE_MS = 300.0
_SILENCES_NAMED = 3


class Traces(NamedTuple):
    """What one channel of a block shows. `ticks` are counted in stretches; frames are the file's."""

    ticks: np.ndarray
    knocks_at: int | None
    clipped_at: int | None
    silences: list[Span]


def traces_in(strip: Strip, excess: np.ndarray, first: int, own: slice) -> Traces:
    """`excess` is what the findings leave unexplained. The strip begins at frame `first` of the file."""
    starts, stops = np.clip(strip.runs, own.start, own.stop)
    # A piece at a border may be part of a longer silence.
    kept = (stops - starts > strip.rate_hz) | (
        (stops > starts) & ((starts == own.start) | (stops == own.stop))
    )
    silences = list(zip((first + starts[kept]).tolist(), (first + stops[kept]).tolist()))
    clipped_at = _clipped_at(strip, own)
    ticks = _ticks(strip, excess, own)
    if clipped_at is not None:
        ticks[:] = 0  # the corners of clipped peaks tick too
    knocks_at, clipped_at = (None if at is None else first + at for at in (_knocks_at(strip), clipped_at))
    return Traces(ticks, knocks_at, clipped_at, silences)


def _knocks_at(strip: Strip) -> int | None:
    """Find a bang, too long for a click, that stops dead and comes with each turn of a disc."""
    cells = strip.pooled_cells(8)
    if len(cells.power) < 100:
        return None
    power = np.where(strip.claimed[:: cells.size][: len(cells.power)], 0, cells.bend_power)
    sides = moving_mean(power, 6)
    # Two cells of bang against 16 ms on each side, beyond the 14 ms that it may last.
    beside = np.maximum(sides[:-11], sides[11:])
    inside = np.minimum(power[8:], power[7:-1])[: len(beside)]
    places = (true_spans(inside > 8 * beside + strip.finest_step**2, bridge=8)[0] + 7) * cells.size
    turns = np.diff(places)
    for index, place in enumerate(places[:-3]):
        steady = np.ptp(turns[index : index + 3]) < strip.frames(8)
        if steady and _TURN_S[0] < turns[index] / strip.rate_hz < _TURN_S[1]:
            return int(place)
    return None


def _ticks(strip: Strip, excess: np.ndarray, own: slice) -> np.ndarray:
    """Count in each stretch the brief errors that stand out and unlike pitch pulses keep no time."""
    starts, stops = np.array(true_spans(excess > _TICK_EXCESS, bridge=2)) * EXCESS_FRAMES
    places = starts[stops - starts <= strip.frames(1, at_least=24)]
    spacing = np.diff(places, prepend=-len(strip), append=2 * len(strip))
    pitched = (np.abs(np.diff(spacing)) <= 0.1 * spacing[1:] + EXCESS_FRAMES) & (
        spacing[1:] < strip.frames(25)
    )
    places = places[~(pitched | np.roll(pitched, 1) | np.roll(pitched, -1))]
    # A stroke or a pulse of the voice sets something ringing, and a tick leaves all as it was.
    cells, steps = places[:, None] // strip.cells.size, np.arange(6)
    before, after = (
        strip.cells.slope_power.take(each, mode="clip").sum(axis=1)
        for each in (cells - 2 - steps, cells + 3 + steps)
    )
    places = places[after < 1.6 * before]
    return np.diff(np.searchsorted(places, np.arange(own.start, own.stop + 1, strip.frames(_STRETCH_MS))))


def _clipped_at(strip: Strip, own: slice) -> int | None:
    """Look closely only around the highest peaks, and only if they pile up at one height."""
    size = strip.cells.size
    cells = np.arange(own.start // size, min(own.stop // size, len(strip.cells.power)))
    cells = cells[~(strip.claimed[cells * size] | strip.claimed[cells * size + size - 1])]
    if len(cells) < 100:
        return None
    # A peak that overflowed leaps across the whole scale.
    leaps = cells[strip.cells.slope_power[cells] > _LEAP**2 / size]
    loudest = np.sort(cells[np.argpartition(strip.cells.power[cells], -64)[-64:]])
    samples = strip.samples[loudest[:, None] * size + np.arange(size)]
    piles = [
        np.count_nonzero(side > 0.96 * side.max(), axis=1) for side in (samples, -samples) if side.max() > 0
    ]
    pile = max(piles, key=np.sum, default=np.zeros(len(loudest)))
    places = (leaps if len(leaps) else loudest[pile > 0]) * size
    if not len(leaps) and np.count_nonzero(np.diff(places) > 2 * size) < 3:
        return None
    from gapfill_cli.detection.clipping.scan import looks_clipped

    length = strip.frames(_GLANCE_MS)
    start = int(places[np.argmax(np.searchsorted(places, places + length // 2) - np.arange(len(places)))])
    near = slice(max(0, start - length // 4), start + length * 3 // 4)
    glance = np.where(strip.claimed[near], 0, strip.samples[near])
    return start if looks_clipped(ArraySource(glance[:, None], strip.rate_hz)) else None


def name_leftovers(
    traces: Mapping[int, Sequence[Traces]], source: Source, settings: DetectSettings
) -> list[str]:
    """Return a sentence for each thing left, with the next step. `traces` has each channel's blocks."""
    rate_hz, left = source.rate_hz, []
    rates = [_ticks_a_second(np.concatenate([each.ticks for each in blocks])) for blocks in traces.values()]
    if not settings.crackle and any(rates):
        left.append(
            f"Crackle is left, about {max(rates):.0f} ticks a second. If this is a record, and not fire, "
            "rain or applause, add --preset vinyl (or shellac)."
        )
    knocks = [each.knocks_at for blocks in traces.values() for each in blocks if each.knocks_at is not None]
    if knocks and not settings.crackle:
        left.append(
            f"A steady knock is left, from {format_time(min(knocks), rate_hz)}. If this is a cracked or "
            "scratched record, add --preset vinyl (or shellac)."
        )
    clipped = [
        each.clipped_at for blocks in traces.values() for each in blocks if each.clipped_at is not None
    ]
    if clipped:
        left.append(
            f"Clipping is left, as at {format_time(min(clipped), rate_hz)}. To rebuild the peaks, "
            "run gapfill declip."
        )
    return left + _long_silences(traces, source)


def _ticks_a_second(counts: np.ndarray) -> float:
    """Return the rate in the parts that crackle, or 0. Crackle goes on, while consonants come and go."""
    window = min(len(counts), 40)
    if counts.sum() < _FEWEST_TICKS:
        return 0.0
    rates = moving_mean(counts.astype(float), window) * 1000 / _STRETCH_MS
    crackling = moving_mean((counts > 0).astype(float), window) >= _LEAST_CRACKLING_SHARE
    crackling &= rates >= _FEWEST_TICKS_A_SECOND
    return float(rates[crackling].mean()) if crackling.any() else 0.0


def _long_silences(traces: Mapping[int, Sequence[Traces]], source: Source) -> list[str]:
    rate_hz = source.rate_hz
    channels_of: dict[Span, list[int]] = {}
    for channel, blocks in traces.items():
        joined: list[Span] = []
        for start, stop in (span for block in blocks for span in block.silences):
            joined.append((joined.pop()[0] if joined and joined[-1][1] == start else start, stop))
        for start, stop in joined:
            if stop - start > LONGEST_DAMAGE_S * rate_hz:
                alike = (
                    span for span in channels_of if abs(span[0] - start) + abs(span[1] - stop) < rate_hz // 10
                )
                channels_of.setdefault(next(alike, (start, stop)), []).append(channel)
    # A track that was never used is no loss.
    if len(channels_of.get((0, source.frames), [])) < source.channels:
        channels_of.pop((0, source.frames), None)
    sentences = []
    for (start, stop), channels in sorted(channels_of.items())[:_SILENCES_NAMED]:
        numbers = [str(channel + 1) for channel in channels if len(channels) < source.channels]
        where = f" in channel {', '.join(numbers)}" if numbers else ""
        span, only = f"{start}smp:{stop}smp", "".join(f" --channel {number}" for number in numbers)
        steps = [f"to fill it: --gap {span}{only}"] if stop - start <= MAX_GAP_S * rate_hz else []
        steps += [] if numbers else [f"to remove it: --cut {span}"]
        if stop - start == source.frames or not steps:
            steps = ["nothing is left there to repair it from"]
        sentences.append(
            f"Silence is left{where} at {format_time(start, rate_hz)} "
            f"({format_length(stop - start, rate_hz)}), longer than the {LONGEST_DAMAGE_S:g} s that count as "
            f"a dropout; {'; '.join(steps)}"
        )
    if (more := len(channels_of) - len(sentences)) > 0:
        sentences.append(f"Silence that long is left in {more:,} more places.")
    return sentences
