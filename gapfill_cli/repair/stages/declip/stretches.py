"""Turn the spans that the user names, or the whole recording, into stretches of clipped audio."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.damage.merging import merge
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.detection.clipping.scan import Clipping
from gapfill_cli.dsp.source import Source, read_numbers
from gapfill_cli.errors import GapfillError, UsageError
from gapfill_cli.masks.request import Request, marked_gaps, placer_for
from gapfill_cli.masks.times import format_time
from gapfill_cli.repair.stages.declip.saturation import Saturation

_PAUSE_S = 0.75  # clipping further apart than this shares no context
_LONGEST_S = 6.0
_MOST_SAMPLES = 600_000  # in a stretch, over all channels
_ALWAYS_ALLOWED_S = 1.0
_READ_SAMPLES = 2**20
_KINDS = (Kind.WRAPPED, Kind.CLIPPED, Kind.SATURATED)  # a stretch is named for the last that it holds


class Overloads(NamedTuple):
    """All that was found in a recording."""

    clipping: Clipping
    saturation: Saturation


def scopes_of(request: Request, source: Source) -> tuple[list[Gap], list[Gap], list[str]]:
    """Return the spans to treat, the spans to keep, and warnings."""
    flags = {"--insert": request.inserts, "--cut": request.cuts, "--attenuate": request.attenuations}
    for flag, given in (flags | {"--band": request.band}).items():
        if given:
            raise UsageError(f"{flag} does not apply to declip. Use another engine for it, afterwards.")
    placer = replace(placer_for(request, source), is_length_limited=False)
    gaps: list[Gap] = []
    warnings: list[str] = []
    narrowed = request.gaps is not None or request.mask is not None
    if narrowed or request.labels:
        gaps, warnings = marked_gaps(request, placer)
    for gap in gaps:
        if gap.regions or gap.action not in ("fill", "keep"):
            what = "has a band" if gap.regions else f"asks for '{gap.action}'"
            raise GapfillError(
                f"the gap at {format_time(gap.start, source.rate_hz)} {what}, which declip cannot do. "
                "Use another engine for it, afterwards."
            )
    if request.detect:
        warnings.append("--detect is not used: declip finds clipping by itself, and fills nothing else.")
    scopes = [gap for gap, _ in merge([gap for gap in gaps if gap.action == "fill"])]
    keeps = [gap for gap in gaps if gap.action == "keep"]
    if not narrowed or (keeps and not scopes):
        scopes = [Gap(0, source.frames, placer.channels or placer.all_channels)]
    return scopes, keeps, warnings


def near(scopes: Sequence[Gap], reach: int) -> Callable[[int, int], bool]:
    """Return a test of whether a span comes within `reach` of any scope."""
    return SpanSet([(scope.start - reach, scope.stop + reach) for scope in scopes]).overlaps


def stretches_in(scope: Gap, source: Source, overloads: Overloads) -> Iterator[Gap]:
    """Yield spans of bounded length that begin and end on a clipped sample, with their clipped channels.

    Given as a scope, a stretch yields itself: so a report, read as a mask, repeats its repair.
    """
    rate_hz = source.rate_hz
    longest = round(
        max(_ALWAYS_ALLOWED_S * rate_hz, min(_LONGEST_S * rate_hz, _MOST_SAMPLES / source.channels))
    )
    frames, states = np.zeros(0, int), np.zeros((0, len(scope.channels)), np.int8)
    step = max(1, _READ_SAMPLES // source.channels)
    for start in range(scope.start, scope.stop, step):
        stop = min(start + step, scope.stop)
        found = _states(source, overloads, scope.channels, start, stop)
        damaged = np.flatnonzero(found.any(axis=1))
        frames, states = np.append(frames, start + damaged), np.vstack([states, found[damaged]])
        while len(frames) and (stop == scope.stop or stop - frames[0] > longest):
            count = _first_stretch(frames, longest, _PAUSE_S * rate_hz)
            channels = tuple(
                channel for channel, state in zip(scope.channels, states[:count].T) if state.any()
            )
            kind = _KINDS[states[:count].max() - 1]
            first, last = int(frames[0]), int(frames[count - 1]) + 1
            yield Gap(first, last, channels, label=scope.label or kind.label, use=scope.use, kind=kind)
            frames, states = frames[count:], states[count:]


def _states(
    source: Source, overloads: Overloads, channels: Sequence[int], start: int, stop: int
) -> np.ndarray:
    """Return, for each sample, 0 if it is intact, or else its kind's place in `_KINDS`, from 1."""
    clipping, saturation = overloads
    states = np.zeros((stop - start, len(channels)), np.int8)
    blocks = (block for channel in channels for block in clipping.within(channel, start, stop))
    is_saturated = any(saturation.within(channel, start, stop) for channel in channels)
    if is_saturated or any(block.limits or len(block.wrapped) for block in blocks):
        audio = read_numbers(source, start, stop)
        for column, channel in enumerate(channels):
            limits, unwrap_offsets = clipping.mark(channel, audio[:, channel], start)
            restored, limits = saturation.undo(channel, audio[:, channel], limits, start)
            states[unwrap_offsets != 0, column] = 1
            states[limits != 0, column] = 2
            states[restored != audio[:, channel], column] = 3
    return states


def _first_stretch(frames: np.ndarray, longest: int, pause: float) -> int:
    """Return how many damaged frames go together: up to a pause, or to the widest break near the end."""
    count = int(np.searchsorted(frames, frames[0] + longest))
    breaks = np.diff(frames[: count + 1])
    if (breaks > pause).any():
        return int(np.argmax(breaks > pause)) + 1
    if count == len(frames):
        return count
    late = int(np.searchsorted(frames[:count], frames[count - 1] - longest // 8))
    return count - int(np.argmax(breaks[late:][::-1]))
