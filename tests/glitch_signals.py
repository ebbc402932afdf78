"""Sounds and damage shared by the tests of glitches, patterns and dips."""

import numpy as np
from scipy.signal import butter, lfilter, resample_poly, sosfilt
from scipy.signal.windows import tukey
from signals import harmonic_tone


def gaussian(frames, seed=0):
    return np.random.default_rng(seed).standard_normal((frames, 1))


def chord(rate_hz=48_000, seconds=1.5, seed=0):
    """Three wavering voices over a little air: no period, and sound in every band."""
    voices = [(196, 0.004), (293.3, 0.007), (493.1, 0.01)]
    sound = sum(
        harmonic_tone(rate_hz, seconds, pitch_hz, min(12, int(rate_hz / 1200)), -66, vibrato, seed + n)
        for n, (pitch_hz, vibrato) in enumerate(voices)
    )
    return 0.3 * sound + 0.002 * lfilter([1], [1, -0.8], gaussian(len(sound), seed + 9), axis=0)


def coloured(frames, rate_hz, band_hz, seed=0):
    """Return noise of power 1 in a band."""
    noise = sosfilt(
        butter(3, band_hz, "bandpass", fs=rate_hz, output="sos"), gaussian(frames + 999, seed), axis=0
    )
    return noise[999:] / noise.std()


def dipped(audio, rate_hz, start, stop, depth_db=15, channel=0):
    """Return a copy in which one channel sinks, and loses its treble, as when tape lifts off the head."""
    audio, shape = audio.copy(), tukey(stop - start, 0.4)
    dull = lfilter(*butter(1, 2500, fs=rate_hz), audio[:, channel])[start:stop]
    span = audio[start:stop, channel]
    span += shape * (dull - span)
    span *= 10 ** (-depth_db * shape / 20)
    return audio


def strokes(rate_hz=48_000, seconds=2.0):
    """Return a stereo chord whose level leaps and sinks, alike in both channels."""
    sound = chord(rate_hz, seconds)
    time_s = np.arange(len(sound))[:, None] / rate_hz
    other = 0.8 * sound + 0.15 * chord(rate_hz, seconds, seed=20)[::-1]
    return np.hstack([sound, other]) * (
        0.35 + np.exp(-(time_s % 0.23) / 0.08) - np.exp(-(time_s % 0.23) / 0.005) - time_s % 0.23 / 4
    )


def covered(gaps, frames, action="fill"):
    flags = np.zeros(frames, bool)
    for gap in gaps:
        flags[gap.start : gap.stop] |= gap.action == action
    return flags


def acted_on(gaps):
    return [gap for gap in gaps if gap.action != "keep"]


def talk(rate_hz=48_000, seconds=2.0):
    """Return syllables of a voice whose pitch keeps moving, over room tone."""
    time_s = np.arange(round(seconds * rate_hz))[:, None] / rate_hz
    cycles = 140 * time_s + 4 * np.sin(2 * np.pi * 1.3 * time_s)
    voice = sum(np.sin(2 * np.pi * n * cycles + n**2) / n**1.3 for n in range(1, 20))
    syllables = 0.05 + np.sin(2 * np.pi * 1.7 * time_s) ** 2
    return 0.15 * syllables * voice + 5e-4 * gaussian(len(time_s), 7)


def with_phone_buzz(audio, rate_hz, start_s, stop_s):
    """Add a GSM phone's pulses, of which every 26th is missing, as a coupling capacitor passes them."""
    time_s = np.arange(8 * len(audio)) / (8 * rate_hz)
    cycles = (time_s - start_s) * 26 / 0.12
    is_on = (cycles % 1 < 1 / 8) & (cycles // 1 % 26 != 25) & (time_s >= start_s) & (time_s < stop_s)
    pulses = lfilter(*butter(1, 200, "highpass", fs=rate_hz), resample_poly(1.0 * is_on, 1, 8))
    return audio + 0.1 * pulses[:, None]


def without_top(audio, rate_hz, cutoff_hz):
    is_kept = np.fft.rfftfreq(len(audio), 1 / rate_hz)[:, None] < cutoff_hz
    return np.fft.irfft(np.fft.rfft(audio, axis=0) * is_kept, len(audio), axis=0)
