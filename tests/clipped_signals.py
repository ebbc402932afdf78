"""Sound with peaks of many heights, and the ways it gets clipped."""

import numpy as np

RATE_HZ = 22_050


def notes(seconds=1.0, rate_hz=RATE_HZ, seed=0):
    """Overlapping plucked notes over faint noise, peaking at 0.9."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    sound = 0.002 * rng.standard_normal(len(time_s))
    for onset_s in np.arange(-0.4, seconds, 0.2):
        age_s = time_s - onset_s
        sounding = (age_s > 0) & (age_s < 2)
        age_s, pitch_hz = age_s[sounding], 110 * 2 ** rng.uniform(0, 2)
        partials = sum(
            np.sin(2 * np.pi * n * pitch_hz * age_s + rng.uniform(0, 7)) / n**1.5 for n in range(1, 7)
        )
        sound[sounding] += np.minimum(100 * age_s, 1) * np.exp(-3 * age_s) * partials
    return 0.9 * sound / np.abs(sound).max()


def rounded(samples, bits=16):
    return np.rint(samples * 2 ** (bits - 1)) / 2 ** (bits - 1)


def wrapped(samples):
    return (samples + 1) % 2 - 1


def snr_db(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / max(np.sum((truth - estimate) ** 2), 1e-30))
