"""Plant damage in one channel. Each planter changes `x` in place from `start` on, and returns its spans."""

from collections.abc import Callable

import numpy as np
from scipy.signal import butter, lfilter, resample_poly
from scipy.signal.windows import tukey

from training.detection.sounds import Rng, log_uniform, noise

Spans = list[tuple[int, int]]
Planter = Callable[[np.ndarray, int, int, Rng], Spans]


def _frames(rng: Rng, rate_hz: int, shortest_s: float, longest_s: float) -> int:
    return max(1, round(log_uniform(rng, shortest_s, longest_s) * rate_hz))


def _level(x: np.ndarray, start: int, rate_hz: int) -> float:
    """Return the RMS around a place, but no less than 30 dB under that of the second around it."""
    near, far = (x[max(0, start - reach) : start + reach].std() for reach in (rate_hz // 50, rate_hz // 2))
    return max(near, 0.03 * far) or 0.1


def _packet(rate_hz: int, rng: Rng) -> int:
    if rng.random() < 0.6:
        return round(rng.choice([5, 7.5, 10, 20, 30, 40]) * rate_hz / 1000)
    return int(rng.choice([128, 256, 512, 1024, 2048]))


def _lost_spans(start: int, rate_hz: int, rng: Rng, shortest_s: float) -> Spans:
    """Return one loss of any length, or a volley of lost packets."""
    if rng.random() < 0.88:
        return [
            (start, start + _frames(rng, rate_hz, shortest_s, rng.choice([0.05, 0.15, 2], p=[0.6, 0.3, 0.1])))
        ]
    size, spans = rng.choice([_packet(rate_hz, rng) // 2, round(0.0075 * rate_hz)]), []
    for _ in range(rng.integers(3, 14)):
        spans.append((start, start + size * rng.geometric(0.7)))
        start = spans[-1][1] + size * rng.geometric(0.6)
    return spans


def dropout(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    spans, level, manner = (
        _lost_spans(start, rate_hz, rng, 7 / rate_hz),
        _level(x, start, rate_hz),
        rng.random(),
    )
    if spans[-1][1] + 64 > len(x):
        return []
    for first, last in spans:
        x[first:last] = (
            0 if manner < 0.5 else x[first] if manner < 0.95 else rng.choice([-1, 1, rng.uniform(-1, 1)])
        )
    (first, last), count = spans[0], rng.integers(1, 40)
    if len(spans) == 1 and rng.random() < 0.2:  # bad edges
        count = min(count, first)
        for edge in (x[first - count : first], x[last : last + count]):
            edge[:] = [-edge, edge + level, level * log_uniform(rng, 0.3, 5) * rng.uniform(-1, 1, count)][
                int(manner * 99) % 3
            ]
    elif len(spans) == 1 and rng.random() < 0.1:  # held, and then muted
        x[(2 * first + last) // 3 : last] = 0
    return spans


def long_dropout(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    """Zeros that replace or delay the sound, or a value that is held and then muted."""
    stop, manner = min(start + _frames(rng, rate_hz, 0.01, 1), len(x) - rate_hz // 20), rng.random()
    if manner < 0.25:
        x[stop:] = x[start : start + len(x) - stop].copy()
    muted = start + rng.integers(stop - start) * (manner > 0.7)
    x[start:muted], x[muted:stop] = x[start], 0
    return [(start, stop)]


def cut_ends(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    frames = round(log_uniform(rng, 12, 0.025 * rate_hz))
    spans = [(0, frames), (len(x) - frames, len(x))][rng.integers(2) :]
    for first, last in spans:
        x[first:last] = 0
    return spans


def short_static(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    frames = _frames(rng, rate_hz, 0.02, 0.12)
    x[start : start + frames] = min(0.3, x.std() * log_uniform(rng, 0.7, 3)) * noise(
        frames, rate_hz, rng, 0.1
    )
    return [(start, start + frames)]


def loud_sample(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    x *= 0.5
    x[start] += np.abs(x).max() * rng.uniform(1, 3) * -np.sign(x[start])
    return [(start, start + 1)]


def few_zeros(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    stop = start + rng.integers(1, 6)
    x[start:stop] = 0
    return [(start, stop)]


def soft_dropout(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    """Zeros, which `smeared` blurs afterwards."""
    spans = _lost_spans(start, rate_hz, rng, 0.001)
    if spans[-1][1] + 64 > len(x):
        return []
    for first, last in spans:
        x[first:last] = 0
    return spans


def noise_burst(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    frames = _frames(rng, rate_hz, 0.005, rng.choice([0.25, 1.5], p=[0.85, 0.15]))
    if start + frames > len(x):
        return []
    if rng.random() < 0.25 or x[:start].std() < 1e-3:  # softer noise in silence is a sound like any other
        x[start : start + frames] = (
            rng.uniform(-1, 1, frames) if rng.random() < 0.8 else rng.choice([-1, 1], frames)
        )
    else:
        level = max(_level(x, start, rate_hz), 0.3 * x.std() * (rng.random() < 0.5))
        x[start : start + frames] = min(0.3, level * log_uniform(rng, 0.25, 5)) * noise(
            frames, rate_hz, rng, 0.35
        )
    return [(start, start + frames)]


def misaligned_bytes(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    span = x[start : start + _frames(rng, rate_hz, 0.02, 0.5)]
    span[:] = (256 * span + 1) % 2 - 1
    return [(start, start + len(span))]


def click(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    """Bad samples, a burst of noise, or a pulse that rings briefly. Now and then they come in a volley."""
    spans, level, manner = [], _level(x, start, rate_hz), rng.random()
    for _ in range(rng.choice([1, 2, 12], p=[0.85, 0.1, 0.05])):
        height = min(1, level * log_uniform(rng, 0.4, 12)) * rng.choice([-1, 1])
        frames = np.arange(
            1
            if manner < 0.3
            else rng.integers(2, 12)
            if manner < 0.55
            else _frames(rng, rate_hz, 1e-4, 0.005)
        )
        span = x[start : start + len(frames)]
        if len(span) < len(frames):
            break
        if manner < 0.48:
            span += height * np.cos(rng.uniform(0, 2) * frames) * 0.85**frames
        elif manner < 0.55:
            span[:] = 0
        else:
            span[:] = span * (manner < 0.7) + height * 0.6 * noise(len(span), rate_hz, rng, 1)
        spans.append((start, start + len(span)))
        start += len(span) + _frames(rng, rate_hz, 5e-5, 0.02) + 1
    return spans


def crackle(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    """Many clicks of one length and height, at uneven distances."""
    length, spans = round(log_uniform(rng, 1, 60)), []
    spacing, height = length + round(log_uniform(rng, 40, 500)), x.std() * log_uniform(rng, 0.5, 5)
    for place in start + np.cumsum(rng.integers(spacing, 2 * spacing, rng.integers(4, 16))):
        if place + length < len(x):
            x[place : place + length] += min(0.7, height) * noise(length, rate_hz, rng, 1)
            spans.append((place, place + length))
    return spans


def offset_step(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    x[start:] -= np.sign(x[start:].mean() + 1e-9) * min(
        0.1, _level(x, start, rate_hz) * log_uniform(rng, 0.1, 4)
    )
    return [(start, start + 1)]


def tone_glitch(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    """A faint bad sample or a phase skip, for a pure tone."""
    if rng.random() < 0.5:
        x[start] += x.std() * log_uniform(rng, 0.005, 1)
    else:
        x[start:] = np.roll(x[start:], -round(log_uniform(rng, 1, 200)))
    return [(start, start + 1)]


def tick_train(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    period = rate_hz / (
        log_uniform(rng, 12, 300) if rng.random() < 0.5 else rng.choice([25, 50, 59.94, 100, 120, 217])
    )
    stop = min(len(x) - 99, start + max(_frames(rng, rate_hz, 0.5, 2), round(16 * period)))
    places, frames = (
        np.rint(np.arange(start, stop, period)).astype(int),
        np.arange(round(log_uniform(rng, 1, 20))),
    )
    heights = (
        x.std() * log_uniform(rng, 0.1, 4) * (1 + rng.choice([0, 0.3, 3]) * rng.standard_normal(len(places)))
    )
    shapes = (
        np.cos(rng.uniform(0, 2) * frames) * 0.85**frames
        if rng.random() < 0.6
        else rng.uniform(-1, 1, (len(places), len(frames)))
    )
    x[places[:, None] + frames] += heights[:, None].clip(-0.6, 0.6) * shapes
    return [(start - 20, stop + 40)]


def phone_buzz(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    span = x[start : start + _frames(rng, rate_hz, 0.08, 2)]
    cycles = np.arange(4 * len(span)) / (4 * rate_hz) * rng.uniform(216.2, 217.4)
    is_sent = (cycles.astype(int) % 26 != 25) | (rng.random() < 0.4)
    pulses = resample_poly(1.0 * (cycles % 1 < rng.choice([1, 1, 1, 2]) / 8) * is_sent, 1, 4)
    pulses = lfilter(*butter(1, log_uniform(rng, 20, 1500), "highpass", fs=rate_hz), pulses)
    if rng.random() < 0.5:
        pulses = lfilter(*butter(2, min(0.45 * rate_hz, log_uniform(rng, 2500, 15_000)), fs=rate_hz), pulses)
    span += pulses * x.std() * log_uniform(rng, 0.3, 6) * rng.choice([-1, 1])
    return [(start, start + len(span))]


def wrong_copy(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    """A stale buffer, or the last packet again with a gain that falls in steps or smoothly."""
    size, is_stale = _packet(rate_hz, rng), rng.random() < 0.4
    lag, count = (size * rng.choice([2, 3, 4, 8, 16]), 1) if is_stale else (size, rng.integers(1, 5))
    if lag > min(start, rate_hz // 2) or start + count * size > len(x):
        return []
    progress = np.arange(count * size) / size
    gains = rng.uniform(0.5, 0.95) ** (progress if rng.random() < 0.3 else progress // 1 + 1)
    x[start : start + count * size] = np.tile(x[start - lag :][:size], count) * (1 if is_stale else gains)
    return [(start, start + count * size)]


def dip(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    frames = _frames(rng, rate_hz, 0.05, 0.6)
    if start + frames + rate_hz // 10 > len(x):
        return []
    span, depth = x[start : start + frames], tukey(frames, rng.uniform(0.15, 0.7))
    dull = lfilter(*butter(1, min(0.45 * rate_hz, log_uniform(rng, 1500, 12_000)), fs=rate_hz), span)
    span[:] = (span + depth * (dull - span)) * 10 ** (-rng.uniform(9, 24) * depth / 20)
    return [(start, start + frames)]


def treble_hole(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    frames, ramp = _frames(rng, rate_hz, 0.04, 0.7), _frames(rng, rate_hz, 0.001, 0.015)
    if start + frames + rate_hz // 10 > len(x):
        return []
    span, cutoff_hz = (
        x[start - ramp : start + frames + ramp],
        log_uniform(rng, 2000, min(10_000, 0.35 * rate_hz)),
    )
    above = 1 - 1 / (1 + (np.fft.rfftfreq(len(span), 1 / rate_hz) / cutoff_hz) ** log_uniform(rng, 12, 100))
    treble = np.fft.irfft(np.fft.rfft(span) * above, len(span))
    if treble.std() < 1e-3 * span.std() or treble.std() < 3e-5:  # there was none to lose
        return []
    span -= treble * tukey(len(span), 2 * ramp / len(span)) * rng.choice([1, 1, 0.97])
    return [(start, start + frames)]


def chirp(x: np.ndarray, start: int, rate_hz: int, rng: Rng) -> Spans:
    """Wrong coefficients in some band of one to three granules of a transform codec."""
    hop, count = rng.choice([576, 576, 1024]), rng.choice([1, 1, 2, 3])
    span, low_hz = x[start : start + (count + 1) * hop], log_uniform(rng, 400, 12_000)
    hz = np.fft.rfftfreq(len(span), 1 / rate_hz)
    is_wrong = (hz > low_hz) & (hz < low_hz + log_uniform(rng, 300, 12_000))
    error = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(span))) * is_wrong, len(span))
    own = np.fft.irfft(np.fft.rfft(span * np.hanning(len(span))) * is_wrong, len(span))
    level = max(span.std() * log_uniform(rng, 0.2, 5), 8 * own.std())
    span += error / error.std() * level * tukey(len(span), 2 / (count + 1)) ** rng.uniform(0.5, 1)
    return [(start + hop // 4, start + len(span) - hop // 4)]
