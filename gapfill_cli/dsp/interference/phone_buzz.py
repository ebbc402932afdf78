"""The buzz of a GSM phone: one waveform for each burst that it transmits, at the rate of a crystal clock.

The waveform is a Fourier series, fitted where the sound is softest. Each period is then switched on or off,
since a phone leaves out every 26th burst, and most of them while its user is silent.
"""

import numpy as np

from gapfill_cli.dsp.filters import running_maximum, running_mean, running_median
from gapfill_cli.dsp.fourier import fast_length

PULSE_HZ = 26 / 0.120
RATE_TOLERANCE = 0.006
_HIGHEST_HZ = 24_000.0
_ROUNDS = 4
_TABLE_FRAMES = 2**15
_MIN_PULSES = 4
_MIN_CONCENTRATION = 0.82  # of the treble in a quarter of the period. Harmonics of random phase give 0.72
_CAUTION = 2.0
_MIN_EXPLAINED = 0.3  # of the treble's energy, in the clearest periods


def without_buzz(samples: np.ndarray, span: slice, rate_hz: int) -> np.ndarray | None:
    """Return the span less the buzz, which is fitted to all of `samples`. None if there is no buzz."""
    count = int(min(_HIGHEST_HZ, rate_hz / 2) / PULSE_HZ)
    if count < 4 or len(samples) < 2 * _MIN_PULSES * rate_hz / PULSE_HZ:
        return None
    treble, times = np.diff(samples, 2, prepend=samples[[0, 0]]), np.arange(len(samples)) - len(samples) / 2
    cycles = _pulse_rate(treble, rate_hz, count) * times
    # A period begins just before its pulse, where the tail of the last one is lowest.
    profile = np.bincount((cycles % 1 * 32).astype(int), np.abs(treble), 32)
    cycles -= (np.argmax(sum(np.roll(profile, -shift) for shift in range(8))) - 2) / 32
    periods = np.floor(cycles).astype(int) - int(np.floor(cycles[0]))

    def per_period(values: np.ndarray) -> np.ndarray:
        return np.bincount(periods, values) + 1e-30

    # The treble is clearest of the voice, so it shows which pulses are there, and their exact rate.
    gains = weights = np.ones(periods[-1] + 1)
    for _ in range(_ROUNDS):
        harmonics = _harmonics(treble, cycles, count, weights[periods], gains[periods])
        pulses, slopes = (
            _synthesised(harmonics * each, cycles) for each in (1, 2j * np.pi * np.arange(count + 1))
        )
        fitted = per_period(treble * pulses) / per_period(pulses**2)
        explained = np.abs(fitted) * per_period(treble * pulses) / per_period(treble**2)
        is_on = fitted > 0.45 * np.median(fitted[np.argsort(explained)[-_MIN_PULSES:]])
        if np.count_nonzero(is_on) < _MIN_PULSES:
            return None
        gains = np.zeros(len(gains))
        gains[is_on] = running_mean(running_median(fitted[is_on], 15), 15)
        rest = treble - pulses * gains[periods]
        weights = _weights(per_period(rest**2))
        # One Gauss-Newton step on the rate.
        from_middle = times - np.average(times, weights=(weights * gains)[periods])
        weighted = (drift := slopes * gains[periods] * from_middle) * weights[periods]
        cycles = cycles + from_middle * (weighted @ rest) / (weighted @ drift + 1e-30)
    powers = np.sort(pulses**2)
    is_pulsed = powers[3 * len(powers) // 4 :].sum() > _MIN_CONCENTRATION * powers.sum()
    if np.sort(explained)[-_MIN_PULSES] < _MIN_EXPLAINED or not is_pulsed:
        return None

    # Each harmonic is estimated from the treble and from the whole signal, which are soft at different times.
    turns = 2j * np.pi * (cycles[1] - cycles[0]) * np.arange(count + 1)
    response = np.append(1e-9, (1 - np.exp(-turns[1:])) ** 2)
    high, high_variance = _estimate(treble, cycles, count, periods, gains)
    low, low_variance = _estimate(samples - samples.mean(), cycles, count, periods, gains)
    high, high_variance = high / response, high_variance / np.abs(response) ** 2
    harmonics = np.where(high_variance < low_variance, high, low)
    # A Wiener gain leaves out the harmonics that the voice hides.
    harmonics *= np.maximum(
        0, 1 - _CAUTION * np.minimum(high_variance, low_variance) / (np.abs(harmonics) ** 2 + 1e-30)
    )
    waveform = _synthesised(harmonics, cycles)
    # It is made zero where periods meet, so that switching it makes no step.
    waveform -= np.median(waveform[np.flatnonzero(np.diff(periods))])
    return (samples - gains[periods] * waveform)[span]


def _pulse_rate(treble: np.ndarray, rate_hz: int, count: int) -> float:
    """Return the rate, in cycles a frame, whose harmonics have the largest sum of magnitudes."""
    size = fast_length(4 * len(treble))
    magnitudes = np.abs(np.fft.rfft(treble, size))
    nominal = PULSE_HZ / rate_hz
    rates = np.arange(nominal * (1 - RATE_TOLERANCE), nominal * (1 + RATE_TOLERANCE), 0.5 / (size * count))
    bins = np.rint(rates[:, None] * size * np.arange(1, count + 1)).astype(int)
    return float(rates[magnitudes.take(bins, mode="clip").sum(axis=1).argmax()])


def _weights(energies: np.ndarray) -> np.ndarray:
    """Return a smooth weight for each period, which is low where other sound is loud."""
    energies = running_mean(running_maximum(energies, 3), 5)
    return energies.min() / (energies + 0.01 * np.median(energies))


def _estimate(
    signal: np.ndarray, cycles: np.ndarray, count: int, periods: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the buzz's harmonics in a signal, and their variances from what is left near each."""
    rest, own = signal, gains[periods]
    for _ in range(3):
        weights = _weights(np.bincount(periods, rest**2) + 1e-30)[periods]
        harmonics = _harmonics(signal, cycles, count, weights, own)
        rest = signal - own * _synthesised(harmonics, cycles)
    size = fast_length(len(signal))
    power = np.abs(np.fft.rfft(rest * weights * own, size) / (weights @ own**2)) ** 2
    near = np.arange(count + 1)[:, None] + np.linspace(-0.25, 0.25, 33)
    bins = np.rint(np.abs(near) * (cycles[1] - cycles[0]) * size).astype(int)
    return harmonics, power.take(bins, mode="clip").mean(axis=1)


def _harmonics(
    signal: np.ndarray, cycles: np.ndarray, count: int, weights: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """Return weighted Fourier coefficients from 0 Hz up, by one FFT of the signal folded into a period."""
    folded = np.bincount(_table_places(cycles), signal * weights * gains, _TABLE_FRAMES)
    return np.fft.rfft(folded)[: count + 1] / (weights @ gains**2)


def _synthesised(harmonics: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    return _TABLE_FRAMES * np.fft.irfft(harmonics, _TABLE_FRAMES)[_table_places(cycles)]


def _table_places(cycles: np.ndarray) -> np.ndarray:
    return np.rint(cycles * _TABLE_FRAMES).astype(int) % _TABLE_FRAMES
