"""Synthetic music and spectral damage for the tests of holes, repet and plca."""

import numpy as np


def noise(frames, channels=1, seed=0):
    return np.random.default_rng(seed).standard_normal((frames, channels))


def sine(hz, rate_hz, frames):
    return np.sin(2 * np.pi * hz * np.arange(frames) / rate_hz + 1)[:, None]


def band_of(audio, rate_hz, low_hz, high_hz):
    spectrum = np.fft.rfft(audio, axis=0)
    hz = np.fft.rfftfreq(len(audio), 1 / rate_hz)
    spectrum[(hz < low_hz) | (hz > high_hz)] = 0
    return np.fft.irfft(spectrum, len(audio), axis=0)
