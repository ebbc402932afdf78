"""Carry a signal across a gap by autoregression in sub-bands, at several lengths of memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.draft import draft, long_damage
from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.join import carry_edges
from gapfill_cli.dsp.stft import Stft
from gapfill_cli.dsp.subband_ar import Estimate, interpolate_bands
from gapfill_cli.dsp.texture import SIDE_SLICES, restore_texture


class Scale(NamedTuple):
    """One length of memory. It runs on the loudest `band_share` of the bands."""

    context_s: float
    least_slices: int
    order_share: float  # of the context
    band_share: float


# Speech is best served by 25 ms a side and held notes by most of a second.
SCALES = (
    Scale(0.025, 4, 0.4, 1.0),
    Scale(0.08, 8, 0.4, 1.0),
    Scale(0.25, 16, 0.3, 0.3),
    Scale(0.7, 32, 0.27, 0.15),
)
QUICK_SCALES = (Scale(0.05, 6, 0.4, 1.0), Scale(0.25, 16, 0.25, 0.1))
FINE_SCALES = (
    *SCALES,
    Scale(0.045, 6, 0.4, 0.3),
    Scale(0.15, 12, 0.35, 0.3),
    Scale(0.4, 24, 0.35, 0.2),
    Scale(0.7, 32, 0.12, 0.15),
    Scale(1.2, 48, 0.27, 0.15),
)

_SLICES_PER_GAP = 10  # fixed, so that the cost follows the gap's length and not its square
_OVERLAP = 3
_MOST_ORDER = 64
_MOST_SLICES = 320
_LONGEST_GAP_S = 2.0
_AUDIBLE_HZ = 22_050
_LEAST_CONTEXT_SAMPLES = 64


@dataclass(frozen=True)
class Method:
    """`texture` is the share of the unpredictable energy that is put back."""

    texture: float = 1.0
    rounds: int = 3
    scales: tuple[Scale, ...] = SCALES

    def context_s(self, gap_s: float) -> float:
        slice_s = min(gap_s, _LONGEST_GAP_S) / _SLICES_PER_GAP
        longest = max(self.scales)
        slices = np.clip(longest.context_s / slice_s, longest.least_slices, _MOST_SLICES)
        return max(0.05, float(slices + 2 * _OVERLAP) * slice_s)


class Bridge(NamedTuple):
    """`uncertainty` is the share of the gap's energy that could not be predicted, from 0 to 1."""

    samples: np.ndarray
    uncertainty: float
    context_s: float  # the memory that counted most


def bridge(
    audio: np.ndarray,
    damaged: np.ndarray,
    span: slice,
    rate_hz: int,
    method: Method,
    rng: np.random.Generator,
    noise: np.ndarray | None = None,
) -> Bridge:
    """Return the samples of the gap at `span` in (frames, channels) `audio`, joined to both sides.

    `noise`, in the audio's shape, is the first source of the energy that cannot be predicted.
    """
    filled = draft(audio, damaged, rate_hz)
    lost = long_damage(damaged, rate_hz)
    lost[span] = True
    near = slice(span.start - _usable(lost[: span.start][::-1]), span.stop + _usable(lost[span.stop :]))
    filled, lost, noise = filled[near], lost[near], None if noise is None else noise[near]
    start, stop, frames = span.start - near.start, span.stop - near.start, len(filled)
    span = slice(start, stop)
    if max(start, frames - stop) < _LEAST_CONTEXT_SAMPLES or stop - start < 2 * _SLICES_PER_GAP:
        return Bridge(filled[span], 1.0, 0.0)

    def fill(first: int, last: int, seen: slice) -> Bridge:
        context = round(method.context_s((last - first) / rate_hz) * rate_hz)
        seen = slice(max(seen.start, first - context), min(seen.stop, last + context))
        part = _bridge(
            filled[seen],
            lost[seen],
            first - seen.start,
            last - seen.start,
            rate_hz,
            method,
            rng,
            None if noise is None else noise[seen],
        )
        filled[first:last], lost[first:last] = part.samples, False
        return part

    # A gap that is very long, or long beside its context, is first narrowed from both ends.
    longest = round(_LONGEST_GAP_S * rate_hz)
    while stop - start > min(longest, 2 * max(start, frames - stop)):
        most = min(longest // 2, (stop - start) // 3)
        if start >= _LEAST_CONTEXT_SAMPLES:
            fill(start, border := start + min(most, start), slice(0, border))
            start = border
        if frames - stop >= _LEAST_CONTEXT_SAMPLES:
            fill(border := stop - min(most, frames - stop), stop, slice(border, frames))
            stop = border
    return fill(start, stop, slice(0, frames))._replace(samples=filled[span])


def _usable(lost_outward: np.ndarray) -> int:
    """Return how far from the gap the audio is mostly intact. Past that there are only drafts to learn."""
    mostly = 2 * np.cumsum(lost_outward) < np.arange(1, len(lost_outward) + 1)
    return int(np.flatnonzero(mostly & ~lost_outward).max(initial=-1)) + 1


def _bridge(
    drafted: np.ndarray,
    lost: np.ndarray,
    start: int,
    stop: int,
    rate_hz: int,
    method: Method,
    rng: np.random.Generator,
    noise: np.ndarray | None,
) -> Bridge:
    hop = fast_length(max(2, int(0.9 * (stop - start) / _SLICES_PER_GAP)))
    stft = Stft(_OVERLAP * hop, hop)
    # What lies past the ends is unknown, not silent.
    pad = _OVERLAP * hop
    padded = np.pad(drafted, ((pad, pad), (0, 0)))
    spectra = stft.forward(padded).transpose(2, 0, 1)
    centres = stft.centres(len(padded)) - pad
    lost_share = _window_share(stft, np.pad(lost, pad))
    outside = _window_share(stft, np.pad(np.zeros_like(lost), pad, constant_values=True)) > 1e-3

    # The draft is good for a few milliseconds, so short windows may lean on it.
    tolerance = 0.4 if hop < 0.012 * rate_hz else 0.05
    own = (centres > start - pad / 2) & (centres < stop + pad / 2)
    nearby = (centres > start - pad * 4) & (centres < stop + pad * 4)
    unknown = np.flatnonzero(
        (nearby & ~outside & (lost_share > tolerance)) | (own & (lost_share > tolerance)) | (own & outside)
    )
    usable = np.flatnonzero(own | ~outside)
    usable_span = slice(usable[0], usable[-1] + 1)
    trust = 1.05 - lost_share
    trust[unknown] = 1.0
    known = ~outside
    known[unknown] = False
    if known.sum() < 3:
        return Bridge(drafted[start:stop], 1.0, 0.0)

    around = np.argsort(np.where(known, np.abs(centres - (start + stop) / 2), np.inf), kind="stable")
    around = around[: min(known.sum(), 4 * SIDE_SLICES)]
    level = np.sqrt(np.mean(np.abs(spectra[:, :, around]) ** 2, axis=2, keepdims=True))
    level = np.maximum(level, 1e-3 * np.abs(spectra).max(axis=2, keepdims=True)) + 1e-30
    signals = spectra / level
    estimate, contexts_s = _blend_scales(
        signals[:, :, usable_span],
        unknown - usable[0],
        trust[usable_span],
        level,
        hop / rate_hz,
        rate_hz,
        method,
    )
    ceiling = 2 * np.abs(signals[:, :, around]).max(axis=(1, 2), keepdims=True) + 1e-30
    mean = estimate.mean / np.maximum(1, np.abs(estimate.mean).max(axis=1, keepdims=True) / ceiling)

    inner = own[unknown]
    slices = unknown[inner]
    estimate = Estimate(mean[:, :, inner], estimate.covariance[:, inner][:, :, inner])
    sides = [
        np.flatnonzero(known[: slices[0]])[-SIDE_SLICES:],
        slices[-1] + np.flatnonzero(known[slices[-1] :])[:SIDE_SLICES],
    ]
    if noise is not None:
        noise = stft.forward(np.pad(noise, ((pad, pad), (0, 0)))).transpose(2, 0, 1)[:, :, slices]
    along = np.clip((centres[slices] - start - hop / 2) / (stop - start - hop), 0, 1)
    textured, uncertainty = restore_texture(
        estimate, level, [spectra[:, :, side] for side in sides], along, stft, method.texture, rng, noise
    )
    spectra[:, :, unknown] = mean * level
    spectra[:, :, slices] = textured
    model = stft.inverse(spectra.transpose(1, 2, 0), len(padded))[pad:-pad]
    samples = carry_edges(drafted, model, start, stop, min(pad, stop - start), rate_hz)
    loudness = np.sum(level**2, axis=(1, 2))
    return Bridge(samples, uncertainty, float(np.exp(np.average(np.log(contexts_s), weights=loudness))))


def _window_share(stft: Stft, flags: np.ndarray) -> np.ndarray:
    """Return how much of each slice's window lies on flagged frames."""
    return stft.forward(flags[:, None].astype(float))[0, :, 0].real / stft.window.sum()


def _blend_scales(
    signals: np.ndarray,
    unknown: np.ndarray,
    trust: np.ndarray,
    level: np.ndarray,
    slice_s: float,
    rate_hz: int,
    method: Method,
) -> tuple[Estimate, np.ndarray]:
    """Weigh the scales, band by band, by the error each expects. Also return each band's context."""
    bands, channels, slices = signals.shape
    count = len(unknown)
    by_loudness = np.argsort(-np.sum(level**2, axis=(1, 2)), kind="stable")
    distance = np.maximum(0, np.abs(np.arange(slices) - unknown.mean()) - count / 2)
    means = np.zeros((len(method.scales), bands, channels, count), complex)
    variances = np.zeros((len(method.scales), bands, count))
    weights = np.zeros((len(method.scales), bands))
    covariance = np.zeros((bands, count, count), complex)
    for index, scale in enumerate(method.scales):
        context = int(np.clip(scale.context_s / slice_s, scale.least_slices, _MOST_SLICES))
        seen = slice(max(0, unknown[0] - context), min(slices, unknown[-1] + 1 + context))
        known = seen.stop - seen.start - count
        order = max(1, min(_MOST_ORDER, round(context * scale.order_share), known // 3))
        chosen = by_loudness
        if scale.band_share < 1:
            chosen = chosen[: max(4, round(scale.band_share * bands * min(4, 2 * _AUDIBLE_HZ / rate_hz)))]
        nearness = 1 / np.hypot(1, distance[seen] / (0.3 * context + order))
        estimate = interpolate_bands(
            signals[chosen, :, seen], unknown - seen.start, trust[seen] * nearness, order, method.rounds
        )
        # A model is judged on the values it was fitted to, its own among them, so it is too sure.
        optimism = (1 + count / max(1, known)) ** 2.5 * np.sqrt((known + order) / max(1, known - order))
        means[index, chosen], variances[index, chosen] = estimate.mean, optimism * estimate.variance
        weights[index, chosen] = (variances[index, chosen].sum(axis=1) + 1e-30) ** -2.0
        if scale.band_share == 1:
            covariance[chosen] = estimate.covariance
    weights /= weights.sum(axis=0)
    mean = np.einsum("sb,sbcu->bcu", weights, means)
    variance = np.einsum("sb,sbu->bu", weights, variances + np.mean(np.abs(means - mean) ** 2, axis=2))
    spread = np.sqrt(variance / (np.einsum("bii->bi", covariance).real + 1e-300))
    contexts_s = np.exp(np.log([scale.context_s for scale in method.scales]) @ weights)
    return Estimate(mean, covariance * spread[:, :, None] * spread[:, None, :]), contexts_s
