"""Clicks, bad samples, steps in the offset and phase skips, found as peaks of the LPC residual.

Each peak is tested with an AR model fitted around it. Interpolating a few samples removes a click, whereas a
drum hit or a glottal pulse rings on or recurs nearby.
"""

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import CELLS_PER_SLICE, ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.edges import guard_frames
from gapfill_cli.detection.features.local_fit import ORDER, BestSpan, LocalFit, fit_locally
from gapfill_cli.detection.features.periodicity import pulse_recurrence_db, tone_around
from gapfill_cli.detection.features.residual import HOP_FRAMES, LONGEST_CLICK_MS, length_penalty
from gapfill_cli.detection.features.stats import ratio_db, rms, true_spans
from gapfill_cli.dsp.interference.offset_step import step_heights
from gapfill_cli.dsp.spans import covered_by

# At low rates a short model predicts less.
_MIN_PEAK_SCORE, _MIN_PEAK_SCORE_AT_LOW_RATES = 12.0, 7.0
_MIN_EXCLUDED_SCORE = 15.0
_MIN_HEIGHT_IN_TONE = 0.004  # relative to its RMS
_SKIP_SPREAD_MS, _STEP_SPREAD_MS = 15.0, 50.0  # on each side
_UNNATURAL_LOG_ODDS = 2.5  # such clicks are too rare in training to be weighed there
_OFFSET_SLICES = 24  # about 130 ms


def find(block: ChannelBlock, damage_mask: np.ndarray) -> list[Candidate]:
    if len(block) < 8 * ORDER:
        return []
    damaged, (spans, scores, measures) = damage_mask[block.channel], _residual_peaks(block)
    shifts = _offset_shifts(block, spans[:, 0])
    shift_db = ratio_db(shifts[:, 1] ** 2, shifts[:, 0] ** 2 + shifts[:, 2] ** 2 + block.noise_floor, 30)
    passed = list(scoring.screened("clicks", block, damaged, spans, measures, shift_db))
    if not passed:
        return []
    excluded, found = covered_by(spans[scores > _MIN_EXCLUDED_SCORE] - [HOP_FRAMES, 0], len(block)), []
    for start, stop, features in passed:
        index = np.searchsorted(spans[:, 0], start)
        if fit := fit_locally(block, damaged, start, stop, excluded):
            # A dropout nearby moves the signal's mean too.
            near = slice(max(0, start - block.frames(_STEP_SPREAD_MS)), stop + block.frames(_STEP_SPREAD_MS))
            shift = shifts[index, 1] * (damaged[near].mean() < 0.05)
            found.append(_measured(block, fit, shift, features | {"shift_db": shift_db[index]}))
    return [each for each in found if each]


def _residual_peaks(block: ChannelBlock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the span, the score and a row of measures of each peak in the residual."""
    ratio = block.residual_ratio
    assert ratio is not None
    starts, stops = true_spans(ratio[:-1] > 5, bridge=2)
    lengths = (stops - starts) * HOP_FRAMES
    inside = np.add.reduceat(ratio, np.column_stack([starts, stops]).ravel())[::2]
    scores = np.sqrt(HOP_FRAMES * inside) / length_penalty(np.maximum(lengths - 2 * HOP_FRAMES, 1))
    threshold = _MIN_PEAK_SCORE if block.rate_hz >= 32_000 else _MIN_PEAK_SCORE_AT_LOW_RATES
    chosen = scores > block.threshold_scale * threshold
    chosen &= lengths <= np.clip(block.frames(LONGEST_CLICK_MS), 176, 400)
    starts, stops, lengths, scores = (each[chosen] for each in (starts, stops, lengths, scores))
    beside = ratio.take([starts[:, None] - 2 - np.arange(8), stops[:, None] + np.arange(8)], mode="clip")
    # Pitch pulses and the corners of a waveform have peaks like them on each side, evenly spaced.
    others = np.arange(len(starts)) + np.array([[-2], [-1], [1], [2]])
    exists = (others >= 0) & (others < len(starts))
    distances_ms = np.abs(starts.take(others, mode="clip") - starts) * HOP_FRAMES * 1000 / block.rate_hz
    distances_ms = np.where(exists, distances_ms, 200).clip(0, 200)
    measures = [
        *np.log2([scores.clip(0, 2000), lengths, *(0.1 + beside.mean(axis=2)).clip(0, 100), *distances_ms]),
        *np.log2(scores.take(others, mode="clip") / scores).clip(-4, 4) * (distances_ms < 200),
        np.log2(0.01 + np.abs(np.log2(distances_ms[1] / distances_ms[2]))),
    ]
    spans = np.minimum(np.column_stack([starts, stops]) * HOP_FRAMES, len(block))
    return spans, scores, np.column_stack(measures)


def _offset_shifts(block: ChannelBlock, frames: np.ndarray) -> np.ndarray:
    """Return how the signal's mean changes a little before each frame, at it, and a little after it."""
    cells, window = block.pooled_energy(CELLS_PER_SLICE), np.hanning(_OFFSET_SLICES)
    if len(cells.mean) < _OFFSET_SLICES:
        return np.zeros((len(frames), 3))
    shifts = np.correlate(np.pad(cells.mean, _OFFSET_SLICES, "symmetric"), np.append(-window, window))
    places = frames[:, None] // cells.size + _OFFSET_SLICES * np.arange(-1, 2)
    return shifts.take(places, mode="clip") / window.sum()


def _measured(
    block: ChannelBlock, fit: LocalFit, shift: float, features: dict[str, float]
) -> Candidate | None:
    """Return the damage that best explains a peak, unless it is too faint to hear."""
    best, signal = fit.best_span(), fit.samples[fit.usable]
    start, stop, click = fit.first + best.start, fit.first + best.stop, best.click
    worst = int(np.argmax(np.abs(click)))
    height, value = fit.sigma * abs(click[worst]), block.samples[start + worst]
    steps, step_gains = step_heights(fit.errors[max(0, fit.low - ORDER) : fit.high + ORDER], fit.error_filter)
    step = fit.sigma * steps[step_gains.argmax()]
    is_step = abs(shift - step) < 0.4 * abs(step) and features["shift_db"] > 6
    spread = block.frames(_SKIP_SPREAD_MS)
    tone = tone_around(block, start - spread, stop + spread)
    # Where a band is empty, as above a codec's cut-off, a flaw far too small to hear stands out.
    masking = _MIN_HEIGHT_IN_TONE * rms(signal) if tone else min(1.25 * rms(signal), 4 * rms(np.diff(signal)))
    salience = height * (1 if tone else max(1, best.score / 60))
    if salience < block.threshold_scale * masking and not is_step:
        return None
    if click[worst] * value < 0 and _is_flat_top(fit, best, value):
        return None  # a clipped peak is for `declip`
    third = -(-len(click) // 3)
    features |= {
        "log2_score": np.log2(np.clip(best.score, 1, 2000)),
        "log2_frames": np.log2(len(click)),
        "log2_unexplained": np.log2(np.clip(best.unexplained, 0.25, 1000)),
        "log2_background": np.log2(1 + np.abs(fit.errors[fit.clear]).max()),
        "salience_db": ratio_db(salience**2, masking**2, 30),
        "height_db": ratio_db(height**2, block.peak**2),
        "decay_db": ratio_db(rms(click[-third:]) ** 2, rms(click[:third]) ** 2, 20),
        "recurrence_db": pulse_recurrence_db(block, start, stop),
        "step_fraction": min(2, step_gains.max() / (1 + np.sum(fit.errors[~fit.clear] ** 2))),
        "is_step": is_step,
        "is_in_tone": tone is not None,
        # Clipping cuts a peak short, and leaves it at the extreme of the wave.
        "is_cut_short": click[worst] * value < 0,
        "extremeness": min(2, abs(value) / (np.abs(signal).max() + block.lsb)),
        "looped_fraction": _looped_fraction(block, start, stop),
    }
    features["prior_shift"] += _UNNATURAL_LOG_ODDS * _is_unnatural(fit, best, features["recurrence_db"])
    if is_step:
        spread = block.frames(_STEP_SPREAD_MS)
        return Candidate(start - spread, stop + spread, Kind.OFFSET_STEP, features)
    if tone and tone.jump > max(0.25 * height, masking):  # interpolating a phase skip would leave a thump
        return Candidate(start - spread, stop + spread, Kind.PHASE_SKIP, features)
    guard = guard_frames(rms(click)) if len(click) > 1 and not tone else 0
    return Candidate(start - guard, stop + guard, Kind.CLICK, features)


def _is_flat_top(fit: LocalFit, best: BestSpan, value: float) -> bool:
    sizes, peak = np.abs(fit.samples[best.start : best.stop]), np.abs(fit.samples).max()
    return bool(np.count_nonzero(sizes == peak) > 3 and abs(value) > 0.9 * peak)


def _is_unnatural(fit: LocalFit, best: BestSpan, recurrence_db: float) -> bool:
    """Tell whether a click is exact zeros where zeros are rare, or a lone spike above all near it."""
    own, others = fit.samples[best.start : best.stop], np.delete(fit.samples, np.s_[best.start : best.stop])
    has_zeros = np.count_nonzero(own == 0) >= 2 and np.mean(fit.samples[fit.usable] == 0) < 0.005
    is_spike = len(own) <= 2 and np.abs(own).max() > np.abs(others).max() and recurrence_db < -6
    return bool(has_zeros or is_spike)


def _looped_fraction(block: ChannelBlock, start: int, stop: int) -> float:
    """Return how often the samples before a click, where they recur exactly within 1 s, lead to it again."""
    first = max(0, start - block.rate_hz)
    x, start, stop = block.samples[first : stop + block.rate_hz], start - first, stop - first
    offsets = np.append(np.arange(-ORDER, -ORDER + 8), np.linspace(0, stop - start, 8).astype(int))
    places = np.flatnonzero(x == x[max(0, start - ORDER)])[:500] + ORDER
    same = x.take(places[places != start, None] + offsets, mode="clip") == x.take(
        start + offsets, mode="clip"
    )
    return float(same.all(axis=1).sum() / max(1, same[:, :8].all(axis=1).sum()))
