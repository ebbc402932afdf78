"""Synthetic audio and measures shared by the tests."""

import numpy as np

from gapfill_cli.engines import load_engine
from gapfill_cli.engines.contract import Excerpt


def harmonic_tone(
    rate_hz=48_000, seconds=3.0, pitch_hz=220.0, harmonics=5, noise_db=-60.0, vibrato=0.0, seed=0
):
    """Return a (frames, 1) tone; `vibrato` is the depth of a 5.5 Hz swing as a share of the pitch."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    cycles = pitch_hz * (time_s + vibrato * np.sin(2 * np.pi * 5.5 * time_s) / (2 * np.pi * 5.5))
    tone = sum(0.3 / n * np.sin(2 * np.pi * n * cycles + n) for n in range(1, harmonics + 1))
    noise = 10 ** (noise_db / 20) * np.random.default_rng(seed).standard_normal(len(time_s))
    return (tone + noise)[:, None]


def excerpt_of(clean, rate_hz, start, stop, others=()):
    """Return the excerpt an engine gets for [start, stop), with `others` as further gaps nearby."""
    damaged = np.zeros(len(clean), bool)
    for first, last in [(start, stop), *others]:
        damaged[first:last] = True
    return Excerpt(np.where(damaged[:, None], 0.0, clean), damaged, start, stop, rate_hz)


def sdr_db(clean, repaired):
    return 10 * np.log10(np.sum(clean**2) / (np.sum((clean - repaired) ** 2) + 1e-30))


def level_db(audio):
    return 10 * np.log10(np.mean(audio**2) + 1e-30)


def filled(engine, excerpt, **settings):
    """Return an engine's fill of an excerpt."""
    engine = load_engine(engine)
    chosen = engine.settings(**settings)
    return engine.fill(
        excerpt.narrowed(engine.context_s(excerpt.gap_s, chosen)), chosen, np.random.default_rng(0)
    )


def band_level_db(audio, rate_hz, low_hz, high_hz):
    spectrum = np.fft.rfft(audio * np.hanning(len(audio))[:, None], axis=0) / np.sqrt(len(audio))
    hz = np.fft.rfftfreq(len(audio), 1 / rate_hz)
    return level_db(np.abs(spectrum[(hz >= low_hz) & (hz < high_hz)]))
