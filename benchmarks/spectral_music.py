"""Synthetic instruments and a measure, for the experiments on repet and plca."""

import numpy as np


def played(
    events: list[tuple[float, list[int]]],
    seconds: float,
    rate_hz: int,
    decay_per_s: float,
    partials: int = 20,
) -> np.ndarray:
    """Return (frames, 1) struck strings. An event is a time and MIDI notes; tails wrap round, for looping."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    audio = np.zeros(len(time_s))
    for onset_s, chord in events:
        for note in chord:
            for n in range(1, partials + 1):
                hz = 440 * 2 ** ((note - 69) / 12) * n * np.sqrt(1 + 2e-4 * n**2)
                if hz < rate_hz / 2:
                    envelope = np.exp(-decay_per_s * (1 + n / 8) * time_s) * np.minimum(1, time_s / 0.003)
                    wave = 0.08 / n * envelope * np.sin(2 * np.pi * hz * time_s + n * note)
                    audio += np.roll(wave, round(onset_s * rate_hz))
    return audio[:, None]


def drums(seconds: float, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """Return one bar of kick, snare and shaker."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    audio = np.zeros(len(time_s))
    for step in range(16):
        hiss = rng.standard_normal(len(time_s))
        hit = 0.02 * np.diff(hiss, prepend=0) * np.exp(-50 * time_s)
        if step in (0, 6, 8):
            hit += (
                0.4
                * np.sin(2 * np.pi * (50 * time_s + 2 * (1 - np.exp(-40 * time_s))))
                * np.exp(-14 * time_s)
            )
        if step in (4, 12):
            hit += 0.12 * hiss * np.exp(-22 * time_s)
        audio += np.roll(hit, len(time_s) * step // 16)
    return audio[:, None]


def singer(frames: int, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """Return a melody with vibrato that never repeats."""
    time_s = np.arange(frames) / rate_hz
    onsets_s = np.cumsum(rng.uniform(0.25, 0.8, int(4 * time_s[-1]) + 2))
    notes = rng.choice([55, 57, 59, 62, 64, 67], len(onsets_s))[np.searchsorted(onsets_s, time_s)]
    hz = 440 * 2 ** ((notes - 69 + 0.3 * np.sin(2 * np.pi * 5.3 * time_s)) / 12)
    radians = 2 * np.pi * np.cumsum(hz) / rate_hz
    return sum(0.06 / n**1.3 * np.sin(n * radians) for n in range(1, 16))[:, None]


def ratio_db(signal: np.ndarray, other: np.ndarray) -> float:
    """Return the ratio of two energies, held within 60 dB either way."""
    return float(np.clip(10 * np.log10(np.sum(signal**2) / (np.sum(other**2) + 1e-30) + 1e-30), -60, 60))
