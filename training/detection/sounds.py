"""Clean sound to train on. Much of it looks like damage: gates, clipping, loops and digital waves."""

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from training.excerpts import coloured, draw

Rng = np.random.Generator
_TEST_PITCHES_HZ = (100, 440, 997, 1000)


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def noise(frames: int, rate_hz: int, rng: Rng, white_chance: float = 0.4) -> np.ndarray:
    """Return noise of power 1: white, sloping, or in a band."""
    if rng.random() < white_chance:
        kinds = rng.standard_normal(frames), rng.uniform(-1, 1, frames), rng.choice([-1.0, 1.0], frames)
        x = kinds[rng.choice(3, p=[0.35, 0.55, 0.1])]
    elif rng.random() < 0.3:
        x = coloured(rng.standard_normal((frames + 99, 1)), rate_hz, rng, rng.uniform(-4, 1))[99:, 0]
    else:
        low_hz = log_uniform(rng, 40, min(3000, rate_hz / 8))
        band_hz = low_hz, min(0.48 * rate_hz, low_hz + log_uniform(rng, 2000, 12_000))
        sections = butter(rng.integers(1, 5), band_hz, "bandpass", fs=rate_hz, output="sos")
        x = sosfilt(sections, rng.standard_normal(frames + 999))[999:]
    return x / (np.sqrt(np.mean(x**2)) + 1e-12)


def recorded(group: str, seconds: float, rate_hz: int, rng: Rng, held_out: bool) -> np.ndarray:
    """Return (frames, channels) from the corpus. Events follow one another, in silence or over noise."""
    if group != "events":
        return draw(group, seconds, rate_hz, rng, held_out)
    audio, start = np.zeros((round(seconds * rate_hz), 1)), 0
    if rng.random() < 0.6:
        audio += log_uniform(rng, 1e-4, 1e-2) * noise(len(audio), rate_hz, rng, 0.1)[:, None]
    while start < len(audio):
        event = draw("events", 2.5, rate_hz, rng, held_out)[: len(audio) - start, :1]
        fade = np.minimum(1, np.arange(len(event))[::-1] / (0.03 * rate_hz))
        audio[start : start + len(event)] += event * fade[:, None]
        start += len(event) + round(rng.uniform(0, 0.5) * rate_hz)
    return audio


def voices(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """One to three harmonic tones, steady or with vibrato, over a faint noise."""
    x = np.zeros(len(times_s))
    for _ in range(rng.choice([1, 1, 3])):
        pitch_hz = log_uniform(rng, 40, 700) if rng.random() < 0.8 else rng.choice([100, 200, 220, 250])
        depth, vibrato_hz = rng.choice([0, rng.uniform(0, 0.03)]), rng.uniform(4, 7)
        cycles = pitch_hz * (
            times_s + depth * np.sin(2 * np.pi * vibrato_hz * times_s) / (2 * np.pi * vibrato_hz)
        )
        phases = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
        for harmonic in range(1, min(rng.integers(3, 14), int(0.45 * rate_hz / pitch_hz)) + 1):
            x += np.sin(harmonic * phases + rng.uniform(0, 6.3)) / harmonic
    floor = lfilter([1], [1, -rng.choice([0, 0, 0.8])], rng.standard_normal(len(x)))
    return x + floor * x.std() * rng.choice([0, log_uniform(rng, 2e-4, 3e-2)], p=[0.1, 0.9])


def note_at_a_phones_pitch(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    depth, slope = rng.choice([0, rng.uniform(0, 0.02)]), rng.uniform(0.7, 2)
    cycles = rng.uniform(214, 221) * (times_s + depth / 35 * np.sin(35 * times_s))
    harmonics = np.arange(1, min(rng.choice([5, 12, 40]), int(rate_hz / 480)) + 1)
    phases = harmonics * rng.uniform(0, 2) + rng.choice([0, 0.3, 3]) * rng.standard_normal(len(harmonics))
    period = np.sin(np.linspace(0, 2 * np.pi, 2**14 + 1)[:, None] * harmonics + phases) @ harmonics**-slope
    x = np.interp(cycles % 1 * 2**14, np.arange(len(period)), period)
    return x + log_uniform(rng, 1e-4, 1e-2) * rng.standard_normal(len(x))


def pure_tone(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    pitch_hz = rng.choice(
        [log_uniform(rng, 60, min(5000, rate_hz / 4)), 100, 440, 1000], p=[0.7, 0.1, 0.1, 0.1]
    )
    floor = rng.choice([0, log_uniform(rng, 1e-5, 5e-3)]) * rng.standard_normal(len(times_s))
    return np.sin(2 * np.pi * pitch_hz * times_s + rng.uniform(0, 6.3)) + floor


def test_tone(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """A pure tone, most often at a frequency that engineers line up with."""
    pitch_hz = rng.choice([*_TEST_PITCHES_HZ, *(log_uniform(rng, 60, rate_hz / 4) for _ in range(4))])
    floor = rng.choice([0, log_uniform(rng, 1e-5, 1e-2)]) * rng.standard_normal(len(times_s))
    return np.sin(2 * np.pi * pitch_hz * times_s + rng.uniform(0, 6.3)) + floor


def test_wave(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    return _shaped(rng.choice(_TEST_PITCHES_HZ) * times_s, rng)


def digital_wave(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """A waveform with jumps or corners, made without a band limit."""
    pitch_hz = log_uniform(rng, 15, 1500) if rng.random() < 0.6 else rng.choice([20, 25, 50, 100, 400, 1000])
    return _shaped(pitch_hz * times_s, rng)


def _shaped(cycles: np.ndarray, rng: Rng) -> np.ndarray:
    sine, phase = np.sin(2 * np.pi * cycles), cycles % 1
    shapes = [
        np.sign(sine),
        1 - 2.0 * (phase < 0.5),
        1.0 * (phase < log_uniform(rng, 0.05, 0.4)),
        2 * phase - 1,
    ]
    return [*shapes, 4 * np.abs(phase - 0.5) - 1, np.maximum(0, sine)][rng.integers(6)]


def pulses(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """A low note with a click, a burst of noise or a ring in each period."""
    pitch_hz = log_uniform(rng, 28, 260) if rng.random() < 0.8 else rng.uniform(210, 224)
    cycles = pitch_hz * times_s * (1 + rng.choice([0, rng.uniform(-0.05, 0.05)]) * times_s)
    since_s, decay_s = cycles % 1 / pitch_hz, log_uniform(rng, 3e-5, 2e-3)
    ring = np.cos(2 * np.pi * log_uniform(rng, 300, 3000) * since_s + rng.choice([0, np.pi / 2]))
    envelope = np.exp(-since_s / decay_s) if rng.random() < 0.6 else since_s < min(decay_s, 1e-3)
    is_noise = rng.random() < 0.3
    body = sum(np.sin(2 * np.pi * n * cycles + rng.uniform(0, 6.3)) / n for n in (1, 2, 3))
    x = envelope * (rng.standard_normal(len(cycles)) if is_noise else ring)
    x = x + body * (log_uniform(rng, 0.3, 4) if is_noise or decay_s < 3e-4 else rng.choice([0, 1]))
    return x + log_uniform(rng, 1e-4, 1e-2) * rng.standard_normal(len(x))


def drum_hits(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    x, start = np.zeros(len(times_s)), rng.choice([0, rng.integers(1, 60), rate_hz // 10])
    while start < len(x):
        since_s, decay_s = times_s[: round(rng.uniform(0.1, 0.4) * rate_hz)], log_uniform(rng, 0.002, 0.05)
        body = np.sin(2 * np.pi * log_uniform(rng, 50, 400) * since_s) * np.exp(
            -since_s / decay_s / log_uniform(rng, 1, 20)
        )
        hit = rng.uniform(0.3, 2) * body * np.minimum(1, since_s[::-1] / 0.02)
        hit += noise(len(since_s), rate_hz, rng, 0.7) * np.exp(-since_s / decay_s)
        x[start : start + len(hit)] = hit[: len(x) - start]
        start += len(hit) + rng.choice([0, rng.integers(rate_hz // 5)])
    return (
        x
        + rng.choice([0, 1e-3]) * rng.standard_normal(len(x))
        + rng.choice([0, 0.3]) * voices(times_s, rate_hz, rng)
    )


def calls(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """The short sweeps of a bird or a bat."""
    since_s, length_s = times_s % rng.uniform(0.05, 0.2), log_uniform(rng, 0.003, 0.04)
    progress = np.minimum(1, since_s / length_s)
    cycles = rng.uniform(0.05, 0.25) * rate_hz * length_s * (progress - rng.uniform(-0.2, 0.3) * progress**2)
    x = np.sin(2 * np.pi * cycles) * np.sin(np.pi * progress) ** 2
    return x + log_uniform(rng, 1e-3, 3e-2) * rng.standard_normal(len(x))


def steady_noise(times_s: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    return noise(len(times_s), rate_hz, rng)


def _places(x: np.ndarray, rate_hz: int, rng: Rng, shortest_s: float, longest_s: float) -> list[slice]:
    places, start = [], round(rng.uniform(0.1, 0.4) * rate_hz)
    while (stop := start + round(log_uniform(rng, shortest_s, longest_s) * rate_hz)) < len(x):
        places.append(slice(start, stop))
        start = stop + round(rng.uniform(0.15, 0.6) * rate_hz)
    return places


def _ramps(frames: int, ramp: float) -> np.ndarray:
    """Return a window that rises and falls linearly over `ramp` frames."""
    return np.minimum(1, np.minimum(np.arange(frames), np.arange(frames)[::-1]) / ramp)


def gated(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """A noise gate, which shuts on the quietest parts, at once or with a fade."""
    size = round(log_uniform(rng, 0.005, 0.03) * rate_hz)
    levels = x[: len(x) // size * size].reshape(-1, size).std(axis=1)
    is_open = levels > min(
        np.quantile(levels, rng.uniform(0.15, 0.5)), levels.max() * log_uniform(rng, 0.01, 0.1)
    )
    is_open = np.convolve(is_open, np.ones(rng.integers(1, 6)))[: len(levels)] > 0
    gain = np.pad(np.repeat(is_open, size), (0, len(x) % size), "edge")
    fade = rng.choice([1, round(log_uniform(rng, 0.001, 0.03) * rate_hz)])
    sums = np.cumsum(np.pad(gain, (fade, 0), "edge"))
    return x * (sums[fade:] - sums[:-fade]) / fade


def with_pauses(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """Notes that fade into rests, of digital silence or of faint noise."""
    gain = np.zeros(len(x))
    for note in _places(x, rate_hz, rng, 0.01, 0.5):
        ramp = round(log_uniform(rng, 0.004, 0.06) * rate_hz)
        rest = slice(max(0, note.start - ramp), min(len(x), note.stop + ramp))
        gain[rest] = _ramps(rest.stop - rest.start, ramp)
    return x * (1 - gain) + rng.choice([0, log_uniform(rng, 1e-4, 1e-2)]) * x.std() * rng.standard_normal(
        len(x)
    )


def with_played_noise(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """Noise that is added to the sound, swells in its place like a sibilant, or has a pitch."""
    x, level = x.copy(), x.std()
    for span in _places(x, rate_hz, rng, 0.015, 0.2):
        frames, manner = span.stop - span.start, rng.random()
        burst = noise(frames, rate_hz, rng, 0.6) * level
        if manner < 0.6:
            x[span] += burst * log_uniform(rng, 0.03, 1.7)
        elif manner < 0.9:
            x[span] += (burst * log_uniform(rng, 0.2, 2) - x[span]) * _ramps(
                frames, rng.uniform(0.1, 0.4) * frames
            )
        else:
            x[span] = (
                np.resize(burst[: min(frames // 5, round(rate_hz / rng.uniform(90, 400)))], frames)
                + 0.05 * burst
            )
    return x


def with_calls(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """The sweeps of a bird, or beeps, which may be far louder than the sound."""
    x, level, ramp = x.copy(), x.std() * log_uniform(rng, 0.3, 60), rng.choice([0.02, 0.2, 0.5])
    for span in _places(x, rate_hz, rng, 0.01, 0.09):
        frames = np.arange(span.stop - span.start)
        cycles = log_uniform(rng, 0.01, 0.2) * (
            frames + rng.uniform(-0.3, 0.3) * (ramp > 0.1) * frames**2 / len(frames)
        )
        x[span] += (
            level
            * np.sin(2 * np.pi * cycles)
            * np.sin(np.pi / 2 * _ramps(len(frames), ramp * len(frames))) ** 2
        )
    return x / max(1, np.abs(x).max())


def with_mouth_clicks(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    x, level = x.copy(), x.std()
    for span in _places(x, rate_hz, rng, 0.001, 0.005):
        frames = np.arange(span.stop - span.start)
        ring = np.sin(2 * np.pi * min(0.4, rng.uniform(1500, 7000) / rate_hz) * frames)
        x[span] += level * log_uniform(rng, 0.02, 0.4) * ring * np.exp(-4 * frames / len(frames))
    return x


def clipped(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    swell = np.hanning(len(x)) if rng.random() < 0.6 else 1
    return np.clip(x * swell * log_uniform(rng, 1.1, rng.choice([4, 150])) / np.abs(x).max(), -1, 1)


def looped(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    return np.resize(x[: round(log_uniform(rng, 0.02, 0.7) * rate_hz)], len(x))


def with_loud_wave(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """Notes of a synthesiser, at up to full scale, in place of a soft sound."""
    wave, x = digital_wave(np.arange(len(x)) / rate_hz, rate_hz, rng), x * log_uniform(rng, 0.03, 1)
    for span in _places(x, rate_hz, rng, 0.1, 0.6):
        x[span] = wave[span] * rng.choice([1, 1, 0.5])
    return x


def stepped(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """Raise the sample rate by repeating samples."""
    factor = rng.integers(2, 14)
    return np.repeat(x[::factor], factor)[: len(x)]


def dying_away(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    return x * np.exp(-log_uniform(rng, 2, 30) * (np.arange(len(x)) / rate_hz % rng.uniform(0.5, 3)))


def with_blasts(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """Loud beeps, between which the sound itself looks like a dropout."""
    x, step = x * log_uniform(rng, 0.02, 0.2), 2 * np.pi * log_uniform(rng, 400, 3000) / rate_hz
    length = round(log_uniform(rng, 0.03, 0.15) * rate_hz)
    for start in np.cumsum(length + rng.uniform(0.02, 0.4, 3) * rate_hz).astype(int):
        x[start : start + length] = (
            rng.uniform(0.5, 0.95) * np.sin(step * np.arange(length))[: len(x[start:])]
        )
    return x


def padded_loop(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """A sound with a beat, whose file ends in a few zeros."""
    beat = 1.1 + rng.uniform(0.6, 1) * np.sin(rng.uniform(10, 50) * np.arange(len(x)) / rate_hz)
    frames = round(rng.uniform(0.3, 1) * len(x)), round(log_uniform(rng, 0.001, 0.05) * rate_hz)
    return np.pad((x * beat / 2)[: frames[0]], (0, frames[1]))


def padded(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    early, late = (round(log_uniform(rng, 0.035, 0.6) * rate_hz) for _ in range(2))
    return np.pad(x, (early, late))
