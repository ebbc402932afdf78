"""A jump in the phase of a pure tone, where samples were dropped.

An interpolation of the waveform would sink where the two sides cancel. Here the phase glides at a constant
level instead.
"""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.spans import fade_out

_SIDES_S = (0.1, 0.02)  # the short one is tried if the long one holds other damage
_MAX_PARTIALS = 3
_MAX_IMPURITY, _FAINTEST_PARTIAL = 1e-3, 1e-6  # fractions of the power
_MIN_PERIODS = 4  # fewer could be one ramp of a sawtooth
_PADDING = 4
_PURE_BINS = _MAX_PARTIALS * 6 * _PADDING  # the main lobes of a Blackman window
_MAX_LEVEL_CHANGE = 0.07


class _Tone(NamedTuple):
    """Steady partials: frequencies in radians a frame, and complex amplitudes at the middle of the span."""

    frequencies: np.ndarray
    amplitudes: np.ndarray
    offset: float


class ToneSides(NamedTuple):
    """The same partials before and after a span."""

    before: _Tone
    after: _Tone

    @property
    def jump(self) -> float:
        """The largest difference in amplitude between a partial's two sides, at the middle of the span."""
        return float(np.abs(self.after.amplitudes - self.before.amplitudes).max())


def fit_sides(samples: np.ndarray, start: int, stop: int, rate_hz: int) -> ToneSides | None:
    """Return the tone on each side of [start, stop), if both hold the same few steady partials alone."""
    for side_s in _SIDES_S:
        size = min(round(side_s * rate_hz), start, len(samples) - stop)
        if size < max(32, _SIDES_S[-1] * rate_hz / 2):
            return None
        times = np.arange(size) + (stop - start + 1) / 2
        before = _fit_tone(samples[start - size : start], -times[::-1])
        if before is None or (after := _fit_tone(samples[stop : stop + size], times)) is None:
            continue
        nearest = np.abs(before.frequencies[:, None] - after.frequencies).argmin(axis=1)
        matched = np.abs(after.frequencies[nearest] - before.frequencies) < np.pi / size
        frequencies, amplitudes = after.frequencies[nearest], after.amplitudes[nearest]
        levels = np.abs([before.amplitudes, amplitudes * matched])
        if np.abs(levels[1] - levels[0]).max() < _MAX_LEVEL_CHANGE * levels.max():
            return ToneSides(
                _Tone(before.frequencies[matched], before.amplitudes[matched], before.offset),
                _Tone(frequencies[matched], amplitudes[matched], after.offset),
            )
    return None


def _fit_tone(samples: np.ndarray, times: np.ndarray) -> _Tone | None:
    """Take the strongest partials out one by one. None if much is left, as it is of anything but a tone."""
    window, size = np.blackman(len(samples)), fast_length(_PADDING * len(samples))
    offset = float(samples @ window / window.sum())
    frequencies: list[float] = []
    rest, amplitudes = samples - offset, []
    total = rest**2 @ window
    while len(frequencies) < _MAX_PARTIALS and rest**2 @ window > _FAINTEST_PARTIAL * total:
        power = np.abs(np.fft.rfft(rest * window, size)) ** 2
        if not frequencies and np.sort(power)[:-_PURE_BINS].sum() > 2 * _MAX_IMPURITY * power.sum():
            return None
        peak = 1 + int(power[1:-1].argmax())
        if peak * len(samples) < _MIN_PERIODS * size or power[peak] < 0.02 * power.sum():
            break
        low, top, high = np.log(power[peak - 1 : peak + 2] + 1e-300)
        frequencies.append(2 * np.pi * (peak + (low - high) / (2 * (low - 2 * top + high) - 1e-12)) / size)
        carrier = np.exp(1j * frequencies[-1] * times)
        amplitudes.append(2 * np.vdot(carrier, rest * window) / window.sum())
        rest = rest - (amplitudes[-1] * carrier).real
    is_pure = frequencies and rest**2 @ window < _MAX_IMPURITY * total
    return _Tone(np.array(frequencies), np.array(amplitudes), offset) if is_pure else None


def without_skip(samples: np.ndarray, span: slice, rate_hz: int) -> np.ndarray | None:
    """Return the span as a glide from the tone before it to the tone after. None if there is no pure tone."""
    if (sides := fit_sides(samples, span.start, span.stop, rate_hz)) is None:
        return None
    (before, after), length = sides, span.stop - span.start
    times, progress = np.arange(length)[:, None] - (length - 1) / 2, fade_out(length)[::-1, None]
    turn = np.angle(after.amplitudes / before.amplitudes) + (after.frequencies - before.frequencies) * times
    phases = np.angle(before.amplitudes) + before.frequencies * times + progress * turn
    levels = (1 - progress) * np.abs(before.amplitudes) + progress * np.abs(after.amplitudes)
    glide = (
        np.sum(levels * np.cos(phases), axis=1)
        + before.offset
        + progress[:, 0] * (after.offset - before.offset)
    )
    # Fading from the samples at each end hides what the partials do not model.
    kept, fade = np.zeros(length), fade_out(length // 8)
    kept[: len(fade)], kept[length - len(fade) :] = fade, fade[::-1]
    return glide + kept * (samples[span] - glide)
