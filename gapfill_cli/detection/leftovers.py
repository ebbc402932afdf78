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
_FEWEST_TICKS = 20
_GLANCE_MS = 300.0
_SILENCES_NAMED = 3


class Traces(NamedTuple):
    """What one channel of a block shows. `ticks` are counted in stretches; frames are the file's."""

    ticks: np.ndarray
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
    return Traces(_ticks(strip, excess, own), None if clipped_at is None else first + clipped_at, silences)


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
    before, after = (strip.cells.slope_power.take(each, mode="clip").sum(axis=1) for each in (cells - 2 - steps, cells + 3 + steps))
    places = places[after < 1.6 * before]
    return np.diff(np.searchsorted(places, np.arange(own.start, own.stop + 1, strip.frames(_STRETCH_MS))))


def _clipped_at(strip: Strip, own: slice) -> int | None:
    """Look closely only around the highest peaks, and only if they pile up at one height."""
    size = strip.cells.size
    cells = np.arange(own.start // size, min(own.stop // size, len(strip.cells.power)))
    cells = cells[~(strip.claimed[cells * size] | strip.claimed[cells * size + size - 1])]
    if len(cells) < 100:
        return None
    loudest = np.sort(cells[np.argpartition(strip.cells.power[cells], -64)[-64:]])
    samples = strip.samples[loudest[:, None] * size + np.arange(size)]
    piles = [
        np.count_nonzero(side > 0.96 * side.max(), axis=1) for side in (samples, -samples) if side.max() > 0
    ]
    pile = max(piles, key=np.sum, default=np.zeros(1))
    if np.count_nonzero(pile) < 4:
        return None
    from gapfill_cli.detection.clipping.scan import looks_clipped

    places = loudest[pile > 0] * size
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
    crackling = moving_mean((counts > 0).astype(float), window) >= _LEAST_CRACKLING_SHARE
    return (
        float(moving_mean(counts.astype(float), window)[crackling].mean()) * 1000 / _STRETCH_MS
        if crackling.any()
        else 0.0
    )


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
