"""Drafts: the fills that the blend weighs, each with its rehearsals on intact audio beside the gap."""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.exemplars.ensemble import Ensemble
from gapfill_cli.dsp.exemplars.mosaic import Mosaic, assemble_mosaic
from gapfill_cli.dsp.exemplars.regression import regress
from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.lpc.scales import QUICK_SCALES, Scale
from gapfill_cli.dsp.lpc.subband_extrapolation import extrapolate_bands
from gapfill_cli.dsp.lpc.subband_fill import SubbandOptions, fill_subbands
from gapfill_cli.dsp.sinusoidal.model import SinusoidalContext, context_s
from gapfill_cli.dsp.spans import channel_groups, intact_sides
from gapfill_cli.engines.contract import CannotFill, Excerpt
from gapfill_cli.engines.hybrid.forecast import Forecast, forecast
from gapfill_cli.engines.hybrid.settings import Settings

BORROWED = ("mosaic", "expected", "regression")
NAMES = ("ar", "ar_mean", "sines", "sines_mean", "forward", "backward", *BORROWED)
MIN_BORROWED_GAP_S = 0.04  # a shorter gap is better predicted, whatever it holds
MARGIN_S = 0.12  # a draft reaches this far past each edge of the gap
_LONG_GAP_S = 0.18  # in a longer gap, the partials and the borrowed audio make up for fewer AR scales
_LONG_GAP_SCALES = (*QUICK_SCALES, Scale(0.7, 32, 0.27, 0.04))
_MIN_EXTRAPOLATED_GAP_S = 0.03
_MIN_PREDICTED_FRACTION = 0.6  # of the AR interpolation's power
_MIN_SIDE_S = 0.09  # to extrapolate from
_REHEARSAL_RATE_HZ = 5000  # lower rates are quicker, and the waveform is seldom predictable above half of it
_MAX_REHEARSAL_S = 0.3


class Drafts(NamedTuple):
    """Drafts by name, as (frames, channels) from `MARGIN_S` before the gap to as far after it.

    In its margins, a draft that does not use that side holds its own guess, which makes them a rehearsal.
    AR interpolation uses both sides, so it is rehearsed apart: `rehearsals` holds, for each side where
    there is room, the (2, frames) true and interpolated samples at a reduced rate.
    """

    audio: dict[str, np.ndarray]
    context: np.ndarray  # the recording over the same frames
    intact: np.ndarray  # (frames,)
    rate_hz: int
    rehearsals: dict[str, np.ndarray]
    pitch_error_cents: float | None  # of the contour that the sinusoidal forecast follows

    @property
    def span(self) -> slice:
        margin = round(MARGIN_S * self.rate_hz)
        return slice(margin, len(self.context) - margin)


def with_margins(audio: np.ndarray, span: slice, rate_hz: int) -> np.ndarray:
    """Return a copy of the span and its margins, with zeros where the audio has ended."""
    margin = round(MARGIN_S * rate_hz)
    part = audio[max(0, span.start - margin) : span.stop + margin]
    padding = max(0, margin - span.start), max(0, span.stop + margin - len(audio))
    return np.pad(part, (padding, *[(0, 0)] * (audio.ndim - 1)))


def rehearsal_rate_hz(rate_hz: int) -> float:
    return rate_hz / max(1, rate_hz // _REHEARSAL_RATE_HZ)


def ar_options(gap_s: float) -> SubbandOptions:
    return (
        SubbandOptions(rounds=2, scales=_LONG_GAP_SCALES)
        if gap_s > _LONG_GAP_S
        else SubbandOptions(two_pass=True)
    )


def predicted_drafts(
    excerpt: Excerpt, settings: Settings, rng: np.random.Generator, may_skip_forecast: bool = False
) -> tuple[Drafts, Forecast | None]:
    """Return the drafts that come from the gap's own edges. The audio should have a peak near 1.

    The forecast is the slowest draft. Beside borrowed audio, it hardly changes the blend of a gap that
    neither autoregression nor a pitch contour predicts. With `may_skip_forecast`, it is left out there.
    """
    near = excerpt.narrowed(settings.context_s or context_s(excerpt.gap_s))
    context = SinusoidalContext.from_damaged(near.audio, near.damaged, near.span, near.rate_hz)
    if not context.can_track:
        raise CannotFill("there is too little intact audio around the gap to follow partials in")
    audio, span, rate_hz = context.audio, context.span, context.rate_hz
    frames, margin = span.stop - span.start, round(MARGIN_S * rate_hz)
    around = with_margins(audio, span, rate_hz).astype(np.float32)

    def spliced(samples: np.ndarray, first: int = margin) -> np.ndarray:
        draft = around.copy()
        draft[first : first + len(samples)] = samples
        return draft

    drafts, rehearsals, interpolated, needs_contour = {}, {}, None, False
    if settings.carry:
        options = ar_options(excerpt.gap_s)
        wide = excerpt.narrowed(settings.context_s or options.context_s(excerpt.gap_s))
        ar = fill_subbands(wide.audio, wide.damaged, wide.span, rate_hz, options, rng)
        drafts = {"ar": spliced(ar.samples), "ar_mean": spliced(ar.samples - ar.texture)}
        rehearsals, interpolated = _rehearse_interpolation(context, rng), ar.samples
        needs_contour = may_skip_forecast and is_mostly_noise(ar.samples, ar.samples - ar.texture)
    if sines := forecast(context, interpolated, settings, rng, needs_contour):
        drafts |= {"sines": spliced(sines.samples), "sines_mean": spliced(sines.mean)}
    if settings.carry and settings.onsets and frames >= _MIN_EXTRAPOLATED_GAP_S * rate_hz:
        before, after = (audio[side] for side in intact_sides(context.lost, span.start, span.stop))
        if len(before) >= _MIN_SIDE_S * rate_hz:
            drafts["forward"] = spliced(_extrapolated(before, frames + margin, rate_hz))
        if len(after) >= _MIN_SIDE_S * rate_hz:
            drafts["backward"] = spliced(_extrapolated(after[::-1], frames + margin, rate_hz)[::-1], 0)
    intact = with_margins(~context.lost, span, rate_hz)
    error_cents = sines.pitch.error_cents if sines and sines.pitch else None
    return Drafts(drafts, around, intact, rate_hz, rehearsals, error_cents), sines


def is_mostly_noise(samples: np.ndarray, mean: np.ndarray) -> bool:
    return bool(np.sum(np.square(mean)) < _MIN_PREDICTED_FRACTION * np.sum(np.square(samples)))


def borrowed_drafts(ensemble: Ensemble) -> tuple[dict[str, np.ndarray], Mosaic]:
    """Return the drafts that come from similar passages."""
    near, mosaic = ensemble.near, assemble_mosaic(ensemble)
    signals = {"mosaic": mosaic.audio, "expected": mosaic.expected, "regression": regress(ensemble)}
    return {name: with_margins(each, near.span, near.rate_hz) for name, each in signals.items()}, mosaic


def _extrapolated(side: np.ndarray, count: int, rate_hz: int) -> np.ndarray:
    return np.hstack([extrapolate_bands(side[:, g], count, rate_hz) for g in channel_groups(side.shape[1])])


def _rehearse_interpolation(context: SinusoidalContext, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Hide an intact stretch like the gap on each side, and interpolate it, in mono and at a reduced rate."""
    rate_hz = rehearsal_rate_hz(context.rate_hz)
    step = round(context.rate_hz / rate_hz)
    mono = next(context.principal_components())[0]
    count = len(mono) // step
    spectrum = np.fft.rfft(mono, step * (size := fast_length(count + 1)))[: size // 2 + 1]
    mono = np.fft.irfft(spectrum, size)[:count, None] / step
    lost = np.logical_or.reduceat(context.lost[: count * step], step * np.arange(count))
    start, stop = context.span.start // step, -(-context.span.stop // step)
    length, rehearsals = min(stop - start, round(_MAX_REHEARSAL_S * rate_hz)), {}
    options = SubbandOptions(texture=0, rounds=1, scales=QUICK_SCALES)
    for side, first in (("before", start - 2 * length), ("after", stop + length)):
        hidden = slice(first, first + length)
        if first >= length // 4 and hidden.stop + length // 4 <= count and not lost[hidden].any():
            damaged = lost.copy()
            damaged[hidden] = True
            fill = fill_subbands(mono, damaged, hidden, round(rate_hz), options, rng)
            rehearsals[side] = np.array([mono[hidden, 0], fill.samples[:, 0]], np.float32)
    return rehearsals
