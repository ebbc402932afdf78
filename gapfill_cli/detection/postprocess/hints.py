"""Hints about damage that this run does not list: crackle, a cracked disc, clipping, hum and long silence."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.source import ArraySource
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.detection.block import LONGEST_DAMAGE_S, ChannelBlock
from gapfill_cli.detection.candidate import Span
from gapfill_cli.detection.features.residual import HOP_FRAMES
from gapfill_cli.detection.features.stats import decibels, moving_mean, true_spans
from gapfill_cli.detection.settings import DetectSettings
from gapfill_cli.dsp.source import Source
from gapfill_cli.limits import MAX_GAP_S
from gapfill_cli.masks.times import format_length, format_time

_MIN_TICK_RATIO = 20.0
_TICK_BIN_MS = 250.0
_MIN_CRACKLING_FRACTION = 0.7
_MIN_TICKS, _MIN_TICKS_PER_S = 20, 7.5
_REVOLUTION_S = (0.7, 1.85)  # from 85 to 33 rpm
_WRAP_STEP = 1.7
_EXCERPT_MS = 300.0
_SILENCES_NAMED = 3
_MAINS_HZ, _HUM_HARMONICS = (50, 60), (1, 2, 3)
_DECIMATION_FILTER = np.sinc(np.arange(-24, 25) / 4) * np.hamming(49)
_MIN_HUM_PROMINENCE_DB = 12.0
_HUM_LEVELS_DB = (-55.0, -6.0)  # relative to the peak. A louder line is a test tone


class BlockStatistics(NamedTuple):
    """What one channel of a block shows, in the file's frames. `ticks` has a count every 250 ms."""

    ticks: np.ndarray
    knocks_at: int | None
    clipped_at: int | None
    silences: list[Span]
    hum: tuple[int, float] | None


def block_statistics(block: ChannelBlock, damaged: np.ndarray, first: int, own: slice) -> BlockStatistics:
    """Measure the frames `own` of a block that begins at frame `first` of the file."""
    starts, stops = np.clip(block.runs, own.start, own.stop)
    # A piece at a border may be part of a longer silence.
    kept = (stops - starts > block.rate_hz) | (
        (stops > starts) & ((starts == own.start) | (stops == own.stop))
    )
    silences = list(zip((first + starts[kept]).tolist(), (first + stops[kept]).tolist()))
    clipped_at = _clipped_at(block, damaged, own)
    ticks = _tick_counts(block, own)
    if clipped_at is not None:
        ticks[:] = 0  # the corners of clipped peaks tick too
    knocks_at, clipped_at = (
        None if at is None else first + at for at in (_knocks_at(block, damaged), clipped_at)
    )
    return BlockStatistics(ticks, knocks_at, clipped_at, silences, _hum(block))


def _knocks_at(block: ChannelBlock, damaged: np.ndarray) -> int | None:
    """Return the frame of the first pop that is too long for a click and recurs with each disc revolution."""
    cells = block.pooled_energy(8)
    if len(cells.power) < 100:
        return None
    power = np.where(damaged[:: cells.size][: len(cells.power)], 0, cells.diff2_power)
    sides = moving_mean(power, 6)
    # Compare two cells of the pop with 16 ms on each side, beyond the 14 ms that it may last.
    beside = np.maximum(sides[:-11], sides[11:])
    inside = np.minimum(power[8:], power[7:-1])[: len(beside)]
    places = (true_spans(inside > 8 * beside + block.lsb**2, bridge=8)[0] + 7) * cells.size
    intervals = np.diff(places)
    for index, place in enumerate(places[:-3]):
        steady = np.ptp(intervals[index : index + 3]) < block.frames(8)
        if steady and _REVOLUTION_S[0] < intervals[index] / block.rate_hz < _REVOLUTION_S[1]:
            return int(place)
    return None


def _hum(block: ChannelBlock) -> tuple[int, float] | None:
    """Return the mains frequency and the level in dBFS of its strongest line, if one sounds throughout."""
    size = block.rate_hz // (4 * block.energy.size)  # a second, so that padded spectra have bins of 0.5 Hz
    if size < 450 or len(block.energy.mean) < 8 * size:
        return None
    phases = np.pad(_DECIMATION_FILTER / _DECIMATION_FILTER.sum(), (0, 3)).reshape(-1, 4).T
    means = block.energy.mean[: len(block.energy.mean) // 4 * 4].reshape(-1, 4).T.copy()
    bass = np.sum([np.correlate(*pair, "same") for pair in zip(means, phases)], axis=0)
    pieces = np.lib.stride_tricks.sliding_window_view(bass, size)[:: size // 2]
    spectra = np.abs(np.fft.rfft((pieces - pieces.mean()) * np.hanning(size), 2 * size)) * 4 / size
    # A note comes and goes, so it is missing from each bin's lower quartile.
    steady_db, lines = decibels(np.sort(spectra, axis=0)[len(spectra) // 4] ** 2 / 2), []
    for mains_hz, harmonic in product(_MAINS_HZ, _HUM_HARMONICS):
        near_db = steady_db[2 * mains_hz * harmonic - 16 :][:33]
        prominence_db = near_db[16] - max(near_db[:12].max(), near_db[21:].max())
        is_audible = _HUM_LEVELS_DB[0] < near_db[16] - decibels(block.peak**2) < _HUM_LEVELS_DB[1]
        if is_audible and prominence_db > _MIN_HUM_PROMINENCE_DB and near_db[16] > near_db[14:19].max() - 0.5:
            lines.append((mains_hz, float(near_db[16])))
    return max(lines, key=lambda line: line[1], default=None)


def _tick_counts(block: ChannelBlock, own: slice) -> np.ndarray:
    """Count the short, aperiodic peaks of the residual that no detection explains, in each bin."""
    ratio = np.zeros(1) if block.residual_ratio is None else block.residual_ratio
    starts, stops = np.array(true_spans(ratio > _MIN_TICK_RATIO, bridge=2)) * HOP_FRAMES
    places = starts[stops - starts <= block.frames(1, at_least=24)]
    spacing = np.diff(places, prepend=-len(block), append=2 * len(block))
    pitched = (np.abs(np.diff(spacing)) <= 0.1 * spacing[1:] + HOP_FRAMES) & (spacing[1:] < block.frames(25))
    places = places[~(pitched | np.roll(pitched, 1) | np.roll(pitched, -1))]
    # An onset or a glottal pulse raises the treble after it, and a tick does not.
    cells, steps = places[:, None] // block.energy.size, np.arange(6)
    before, after = (
        block.energy.diff_power.take(each, mode="clip").sum(axis=1)
        for each in (cells - 2 - steps, cells + 3 + steps)
    )
    places = places[after < 1.6 * before]
    return np.diff(np.searchsorted(places, np.arange(own.start, own.stop + 1, block.frames(_TICK_BIN_MS))))


def _clipped_at(block: ChannelBlock, damaged: np.ndarray, own: slice) -> int | None:
    """Return a frame with clipping. The full test runs only if peaks cluster at one level, or wrap."""
    size = block.energy.size
    cells = np.arange(own.start // size, min(own.stop // size, len(block.energy.power)))
    cells = cells[~(damaged[cells * size] | damaged[cells * size + size - 1])]
    if len(cells) < 100:
        return None
    # A peak that overflowed jumps across the whole scale.
    wraps = cells[block.energy.diff_power[cells] > _WRAP_STEP**2 / size]
    loudest = np.sort(cells[np.argpartition(block.energy.power[cells], -64)[-64:]])
    samples = block.samples[loudest[:, None] * size + np.arange(size)]
    near_peak_counts = [
        np.count_nonzero(side > 0.96 * side.max(), axis=1) for side in (samples, -samples) if side.max() > 0
    ]
    near_peak = max(near_peak_counts, key=np.sum, default=np.zeros(len(loudest)))
    places = (wraps if len(wraps) else loudest[near_peak > 0]) * size
    if not len(wraps) and np.count_nonzero(np.diff(places) > 2 * size) < 3:
        return None
    from gapfill_cli.detection.clipping.scan import looks_clipped

    length = block.frames(_EXCERPT_MS)
    start = int(places[np.argmax(np.searchsorted(places, places + length // 2) - np.arange(len(places)))])
    near = slice(max(0, start - length // 4), start + length * 3 // 4)
    excerpt = np.where(damaged[near], 0, block.samples[near])
    return start if looks_clipped(ArraySource(excerpt[:, None], block.rate_hz)) else None


def write_hints(
    statistics: Mapping[int, Sequence[BlockStatistics]], source: Source, settings: DetectSettings
) -> list[str]:
    """Return a sentence for each problem, with the next step. `statistics` has each channel's blocks."""
    rate_hz, hints = source.rate_hz, []
    rates = [_ticks_per_s(np.concatenate([each.ticks for each in blocks])) for blocks in statistics.values()]
    if not settings.crackle and any(rates):
        hints.append(
            f"Crackle is left, about {max(rates):.0f} ticks a second. If this is a record, and not fire, "
            "rain or applause, add --preset vinyl (or shellac)."
        )
    knocks = [
        each.knocks_at for blocks in statistics.values() for each in blocks if each.knocks_at is not None
    ]
    if knocks and not settings.crackle:
        hints.append(
            f"A steady knock is left, from {format_time(min(knocks), rate_hz)}. If this is a cracked or "
            "scratched record, add --preset vinyl (or shellac)."
        )
    clipped = [
        each.clipped_at for blocks in statistics.values() for each in blocks if each.clipped_at is not None
    ]
    if clipped:
        hints.append(
            f"Clipping is left, as at {format_time(min(clipped), rate_hz)}. To rebuild the peaks, "
            "run gapfill declip."
        )
    for blocks in statistics.values():
        # Music may rest on that pitch for a while. Hum lasts.
        if 2 * len(hums := [each.hum for each in blocks if each.hum]) >= len(blocks):
            mains_hz, level_db = max(hums, key=lambda hum: hum[1])
            hints.append(
                f"Mains hum is left: {mains_hz} Hz or its harmonics, at {level_db:.0f} dBFS. gapfill "
                "does not remove it; use a notch filter or a hum remover."
            )
            break
    return hints + _long_silences(statistics, source)


def _ticks_per_s(counts: np.ndarray) -> float:
    """Return the rate in the parts that crackle, or 0. Crackle goes on, while consonants come and go."""
    window = min(len(counts), 40)
    if counts.sum() < _MIN_TICKS:
        return 0.0
    rates = moving_mean(counts.astype(float), window) * 1000 / _TICK_BIN_MS
    crackling = moving_mean((counts > 0).astype(float), window) >= _MIN_CRACKLING_FRACTION
    crackling &= rates >= _MIN_TICKS_PER_S
    return float(rates[crackling].mean()) if crackling.any() else 0.0


def _long_silences(statistics: Mapping[int, Sequence[BlockStatistics]], source: Source) -> list[str]:
    rate_hz = source.rate_hz
    channels_of: dict[Span, list[int]] = {}
    for channel, blocks in statistics.items():
        for start, stop in SpanSet([span for block in blocks for span in block.silences]).merged().tolist():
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
