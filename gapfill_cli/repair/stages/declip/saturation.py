"""Scan a recording in sections for smooth saturation, and undo it."""

from collections.abc import Callable
from contextlib import closing
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.detection.clipping.limit import quantisation_step
from gapfill_cli.detection.clipping.scan import Clipping
from gapfill_cli.dsp.saturation.curve import InverseCurve
from gapfill_cli.dsp.saturation.decision import saturated_spans, saturation_curve
from gapfill_cli.dsp.source import Source, read_numbers
from gapfill_cli.workers import map_in_order

_SECTION_S = 8.0
_SECTION_SAMPLES = 2**22  # over all channels
_MARGIN_S = 0.05  # in which to find a zero crossing
_COARSE_STEP = 5e-4  # of the range: about half the least distance between knots
_OUTER_CODES = 2
_MIN_CHANGE = 1e-4  # of the curve's range: a sample that would move less is left as it is


class SaturatedSpan(NamedTuple):
    start: int
    stop: int
    curve: InverseCurve


class Saturation:
    """Each channel's saturated spans."""

    def __init__(self, spans: list[list[SaturatedSpan]]) -> None:
        self._spans, self._indexes = spans, [SpanSet.of(each) for each in spans]

    def within(self, channel: int, start: int, stop: int) -> list[SaturatedSpan]:
        return [self._spans[channel][number] for number in self._indexes[channel].overlapping(start, stop)]

    def undo(
        self, channel: int, samples: np.ndarray, limits: np.ndarray, origin: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return samples and signed clipping levels as they were before the curve. Both begin at `origin`.

        A sample beyond the curve's ceiling counts as clipped there.
        """
        samples, limits = samples.copy(), limits.copy()
        for start, stop, curve in self.within(channel, origin, origin + len(samples)):
            part, bounds = (each[max(0, start - origin) : stop - origin] for each in (samples, limits))
            held = part.clip(*curve.ceilings)
            np.copyto(bounds, held, where=(np.abs(held) < np.abs(part)) & (bounds == 0))
            bounds[bounds != 0] = curve(bounds[bounds != 0])
            restored = curve(np.nan_to_num(part))
            np.copyto(part, restored, where=np.abs(restored - part) > _MIN_CHANGE * np.ptp(curve.knots))
        return samples, limits


class _Section(NamedTuple):
    """Frames [start, stop) of one channel. The arrays run on for a margin."""

    start: int
    stop: int
    samples: np.ndarray
    clipped: np.ndarray
    rate_hz: int


def find_saturation(
    source: Source, clipping: Clipping, wanted: Callable[[int, int], bool], jobs: int
) -> Saturation:
    """Search the `wanted` parts of a recording. Its clipped samples say nothing of the curve."""
    length = min(_SECTION_S * source.rate_hz, _SECTION_SAMPLES / source.channels)
    count = max(1, round(source.frames / length))
    spans = list(pairwise(source.frames * index // count for index in range(count + 1)))

    def section(index: int, channel: int) -> _Section:
        start, stop = spans[index]
        end = min(source.frames, stop + round(_MARGIN_S * source.rate_hz))
        samples = np.ascontiguousarray(read_numbers(source, start, end)[:, channel])
        clipped = clipping.mark(channel, samples, start)[0] != 0
        return _Section(start, stop, *_dequantised(samples, clipped), source.rate_hz)

    places = [
        (index, channel)
        for index, channel in product(range(count), range(source.channels))
        if wanted(*spans[index])
        and not any(len(block.wrapped) for block in clipping.within(channel, *spans[index]))
    ]
    sections = (section(*place) for place in places)
    with closing(map_in_order(_search, sections, min(jobs, count))) as outcomes:
        own = {place: found for place, found in zip(places, outcomes) if found}

    # A section that is softer, or partly from another take, may prove no curve and still fit one nearby.
    by_channel: list[list[SaturatedSpan]] = [[] for _ in range(source.channels)]
    for index, channel in places:
        found = own.get((index, channel), [])
        for nearby in ((index - 1, channel), (index + 1, channel), (index, channel ^ 1)):
            if not found and nearby in own:
                found = _spans(section(index, channel), own[nearby][0].curve)
        by_channel[channel] += found
    return Saturation(by_channel)


def _dequantised(samples: np.ndarray, clipped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread coarse samples over their steps, or a curve would gain by being steep only at the codes.

    The outermost codes count as clipped, since each may hold a wide range of original values.
    """
    step = quantisation_step(samples)
    if not step or step < _COARSE_STEP * np.ptp(samples):
        return samples, clipped
    codes, which = np.unique(samples, return_inverse=True)
    steps = np.minimum(np.gradient(codes), step)  # A-law's and mu-law's narrow towards zero
    outermost = (which < _OUTER_CODES) | (which >= len(codes) - _OUTER_CODES)
    spread = steps[which] * np.random.default_rng(0).uniform(-0.5, 0.5, len(samples))
    return samples + spread, clipped | outermost


def _search(section: _Section) -> list[SaturatedSpan]:
    curve = saturation_curve(section.samples, section.clipped, section.rate_hz)
    return _spans(section, curve) if curve else []


def _spans(section: _Section, curve: InverseCurve) -> list[SaturatedSpan]:
    """Return the spans that the curve fits. They meet at zero crossings, where all curves agree."""
    start, stop, samples, clipped, rate_hz = section

    def crossing(frame: int) -> int:
        signs = np.signbit(samples[frame : frame + round(_MARGIN_S * rate_hz)])
        return start + frame + (int(np.argmax(signs != signs[0])) if len(signs) and start + frame else 0)

    found = saturated_spans(samples[: stop - start], clipped[: stop - start], rate_hz, curve)
    return [SaturatedSpan(crossing(first), crossing(last), curve) for first, last in found.tolist()]
