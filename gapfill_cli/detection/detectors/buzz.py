"""Buzz: a periodic impulse train, as from a video head's switching, the mains or a buffer boundary.

The period locates even the faint ticks. Pitch pulses are periodic too, but the whole waveform repeats with
them, whereas the signal under a buzz is independent of it.
"""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.local_fit import fit_locally
from gapfill_cli.detection.features.periodicity import pulse_recurrence_db, tone_around
from gapfill_cli.detection.features.residual import HOP_FRAMES
from gapfill_cli.detection.features.stats import TINY_POWER, moving_mean, ratio_db, rms, true_spans
from gapfill_cli.dsp.filters import running_median
from gapfill_cli.dsp.spans import covered_by

_WINDOW_MS = 1500.0
_SHORTEST_PERIOD_MS, _LONGEST_PERIOD_MS = 2.5, 110.0
_SHORTEST_TRAIN_MS = 300.0
_MIN_TICKS = 10
_TICK_RATIOS = (6.0, 30.0)
_MIN_PERIODIC_FRACTION = 0.12
_LONGEST_TICK_MS = 1.5
_MAX_PHASES = 3
_MIN_HEIGHT_IN_STEPS = 0.7  # of the waveform, from sample to sample. Lower ticks are its own corners
_SINE_LOG_ODDS = 5.0  # a sine has no pulses of its own


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    damaged, ratio = damage_mask[block.channel], block.residual_ratio
    assert ratio is not None
    # Tall ticks stand out from a voice's own pulses. Faint ones show only in a smoother signal.
    for threshold in _TICK_RATIOS:
        yield from _trains_above(block, damaged, ratio, threshold)


def _trains_above(
    block: ChannelBlock, damaged: np.ndarray, ratio: np.ndarray, threshold: float
) -> Iterator[Candidate]:
    size = min(len(ratio), block.frames(_WINDOW_MS) // HOP_FRAMES)
    ticking = ratio > threshold * block.threshold_scale
    # Only a tick's first cell counts, so that one long burst does not weigh as many ticks.
    onsets = np.flatnonzero(ticking[3:] & ~ticking[2:-1] & ~ticking[1:-2] & ~ticking[:-3]) + 3
    for first in range(0, len(ratio), size):
        first = min(first, len(ratio) - size)
        near = onsets[slice(*np.searchsorted(onsets, [first, first + size]))]
        if len(near) < _MIN_TICKS or not (period := _period(block, near, size)):
            continue
        around = onsets[slice(*np.searchsorted(onsets, [first - size // 2, first + 3 * size // 2]))]
        for phase in _phases(block, near, period):
            if len(places := _tracked(block, around, phase, period)):
                yield from _ticks(block, damaged, places, period * HOP_FRAMES, ratio)


def _jitter(block: ChannelBlock) -> float:
    """Return how many cells a tick may be early or late."""
    return max(1.1, block.frames(0.2) / HOP_FRAMES)


def _period(block: ChannelBlock, onsets: np.ndarray, size: int) -> float | None:
    """Return the period in cells, from the histogram of inter-onset intervals. None if there is none."""
    shortest, longest = (block.frames(ms) // HOP_FRAMES for ms in (_SHORTEST_PERIOD_MS, _LONGEST_PERIOD_MS))
    width = 2 * int(_jitter(block)) + 1
    spacings = np.concatenate([onsets[skip:] - onsets[:-skip] for skip in range(1, min(len(onsets), 13))])
    counts = np.convolve(
        np.bincount(spacings[spacings <= longest], minlength=longest + 1), np.ones(width), "same"
    )
    by_chance = width * len(onsets) ** 2 / size
    period = float(counts.argmax())
    if counts.max() < max(_MIN_TICKS - 3, 2 * by_chance + 5, _MIN_PERIODIC_FRACTION * len(onsets)):
        return None
    for divisor in range(int(period // max(2, shortest // 2)), 1, -1):
        if min(counts[round(period * each / divisor)] for each in (1, 2)) > (counts.max() + by_chance) / 2:
            period /= divisor
            break
    if period < max(shortest, 5):
        return None
    # A voice holds its period briefly, but not to within a cell over many cycles.
    cycles = max(2, round(block.frames(_SHORTEST_TRAIN_MS / 3) / HOP_FRAMES / period))
    apart = (onsets[:, None] - onsets)[:: 1 + len(onsets) // 100]
    apart = apart[np.abs(apart - cycles * period) <= min(cycles * _jitter(block), period / 2) + width]
    matches = np.convolve(np.bincount(apart - apart.min()), np.ones(width)).max() if len(apart) else 0
    if matches * (1 + len(onsets) // 100) < max(5, 0.4 * counts.max()):
        return None
    # Refine by epoch folding: take the period that gives the sharpest histogram of phases.
    periods = period + np.linspace(
        -1, 1, min(801, 1 + 2 * round(2 * size / period / _jitter(block)))
    ) * _jitter(block)
    bins = int(period / _jitter(block))
    folded = ((onsets / periods[:, None]) % 1 * bins).astype(int) + bins * np.arange(len(periods))[:, None]
    histograms = np.bincount(folded.ravel(), minlength=bins * len(periods)).reshape(-1, bins).astype(float)
    return float(periods[np.argmax(np.sum((histograms + np.roll(histograms, 1, axis=1)) ** 2, axis=1))])


def _offsets(onsets: np.ndarray, phase: np.ndarray | float, period: float) -> np.ndarray:
    return (onsets - phase + period / 2) % period - period / 2


def _phases(block: ChannelBlock, onsets: np.ndarray, period: float) -> list[float]:
    """Return the phase of each train of this period. A long pulse makes two: one at each of its ends."""
    phases: list[float] = []
    threshold = max(0.7 * _MIN_TICKS, 9 * _jitter(block) * len(onsets) / period)
    while len(phases) < _MAX_PHASES and len(onsets) >= threshold:
        trials = onsets[:: 1 + len(onsets) // 100]
        matches = np.abs(_offsets(onsets, trials[:, None], period)) <= _jitter(block)
        best = matches[matches.sum(axis=1).argmax()]
        if best.sum() < threshold:
            break
        middle = float(onsets[best][best.sum() // 2])
        phases.append(middle + float(_offsets(onsets[best], middle, period).mean()))
        onsets = onsets[np.abs(_offsets(onsets, phases[-1], period)) > 3 * _jitter(block)]
    return phases


def _tracked(block: ChannelBlock, onsets: np.ndarray, phase: float, period: float) -> np.ndarray:
    """Return the frame of every tick, seen or not, as far as the train goes on both sides of `phase`."""
    offsets = _offsets(onsets, phase, period)
    near = np.abs(offsets) <= min(1.8 * _jitter(block), period / 8 + 0.5)
    cycles, offsets = np.rint((onsets[near] - phase) / period).astype(int), offsets[near]
    seen = np.zeros(cycles[-1] - cycles[0] + 1, bool)
    seen[cycles - cycles[0]] = True
    for start, stop in zip(*true_spans(seen, bridge=6)):
        # A lone onset beyond an end is the sound's own, in step by chance.
        pairs = start + np.flatnonzero(seen[start : stop - 1] & seen[start + 1 : stop])
        if not len(pairs):
            continue
        start, stop = pairs[0], pairs[-1] + 2
        count = np.count_nonzero(seen[start:stop])
        long = (stop - start) * period * HOP_FRAMES >= block.frames(_SHORTEST_TRAIN_MS)
        if start <= -cycles[0] < stop and long and count >= max(_MIN_TICKS, (stop - start) / 3):
            every = np.arange(start, stop) + cycles[0]
            # A tape's speed drifts.
            drift = moving_mean(np.pad(running_median(offsets, 5), 3, "edge"), 7)
            return np.rint((phase + every * period + np.interp(every, cycles, drift)) * HOP_FRAMES).astype(
                int
            )
    return cycles[:0]


def _ticks(
    block: ChannelBlock, damaged: np.ndarray, places: np.ndarray, period: float, ratio: np.ndarray
) -> list[Candidate]:
    reach = round(HOP_FRAMES * _jitter(block))
    places = places[(places > 16 * reach) & (places < len(block) - 16 * reach)]
    fresh = ~damaged[places[:, None] + np.arange(-reach, reach)].any(axis=1)
    if len(places) < _MIN_TICKS or not fresh.any():
        return []
    heights = ratio.take(places[:, None] // HOP_FRAMES + np.arange(-1, 3), mode="clip").max(axis=1)
    places = _aligned(block, places, heights > _TICK_RATIOS[0], reach)
    length = min(block.frames(_LONGEST_TICK_MS, at_least=24), round(period / 3))
    excluded = covered_by(places[:, None] + [-reach, length], len(block))

    def span_at(place: int) -> tuple[int, int, float, float, float]:
        if not (fit := fit_locally(block, damaged, place - reach + 8, place + length, excluded)):
            return 0, 0, 0.0, np.inf, 0.0
        best = fit.best_span()
        start, height = fit.first + best.start - place, fit.sigma * np.abs(best.click).max()
        return start, start + len(best.click), best.score, best.unexplained, height

    # The ticks are alike, so the strongest give the extent of all.
    strongest = places[np.argsort(-heights, kind="stable")[: min(9, len(places) // 2)]].tolist()
    starts, stops, scores, unexplained, sizes = np.array([span_at(place) for place in strongest]).T
    # The sound between two ticks, in several pairs of successive periods.
    between = places[:-2][:: 1 + len(places) // 8, None] + np.arange(
        length, max(length + 2, round(period) - reach)
    )
    one, following = (block.samples.take(between + lag, mode="clip") for lag in (0, round(period)))
    if np.median(sizes) < _MIN_HEIGHT_IN_STEPS * block.threshold_scale * rms(np.diff(one).ravel()):
        return []
    tone = tone_around(block, strongest[0] - reach, strongest[0] + length)
    is_on_a_sine = tone is not None and len(tone.before.frequencies) == 1
    features = {
        "prior_shift": scoring.prior_shift(block) + _SINE_LOG_ODDS * is_on_a_sine,
        "log2_ticks": np.log2(min(len(places), 100)),
        "log2_rate": np.log2(block.rate_hz).clip(13, 17.5),
        "seen_fraction": np.mean(heights > _TICK_RATIOS[0]),
        "log2_period_ms": np.log2(1000 * period / block.rate_hz),
        "log2_score": np.log2(np.clip(np.median(scores), 1, 1000)),
        "log2_unexplained": np.log2(np.clip(np.median(unexplained), 0.25, 100)),
        "relative_length": np.median(stops - starts) / length,
        "recurrence_db": np.median([pulse_recurrence_db(block, at - 2, at + 3) for at in strongest[:5]]),
        "change_in_a_period_db": ratio_db(np.var(following - one), np.var(one), 30),
        "constant_fraction": np.mean(np.diff(one) == 0),
    }
    start, stop = int(np.quantile(starts, 0.15)) - 2, int(np.quantile(stops, 0.85)) + 2
    return [Candidate(place + start, place + stop, Kind.BUZZ, features) for place in places[fresh].tolist()]


def _aligned(block: ChannelBlock, places: np.ndarray, seen: np.ndarray, reach: int) -> np.ndarray:
    """Move each visible tick to its sharpest part, and shift the others as their neighbours were shifted."""
    shifts = np.arange(-reach, reach + HOP_FRAMES + 1)
    diff2_power = np.abs(np.diff(block.diff[places[:, None] + np.arange(shifts[0] - 2, shifts[-1] + 3)])) ** 2
    sharpness = diff2_power[:, :-2] + 2 * diff2_power[:, 1:-1] + diff2_power[:, 2:]
    # The middle of the sharp part is steadier than its peak, which may lie at either end.
    sharpness = sharpness[:, : len(shifts)]
    close = np.abs(np.arange(len(shifts)) - sharpness.argmax(axis=1)[:, None]) <= 5
    moves = np.rint((sharpness * close) @ shifts / (np.sum(sharpness * close, axis=1) + TINY_POWER)).astype(
        int
    )
    seen = seen & (sharpness.max(axis=1) > 8 * np.median(sharpness, axis=1))
    if np.count_nonzero(seen) < 3:
        return places
    interpolated = np.interp(places, places[seen], running_median(moves[seen], 3))
    return places + np.where(seen, moves, np.rint(interpolated).astype(int))
