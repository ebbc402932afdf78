"""Align a reference at one gap: to the very sample if it is a digital copy, and else by its waveform."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gapfill_cli.dsp.alignment.copies import PROBE_FRAMES, agrees, find_copy
from gapfill_cli.dsp.alignment.fine import refine
from gapfill_cli.dsp.alignment.reading import read_padded, zeroed
from gapfill_cli.dsp.alignment.warp import Segment, Warp, skipped_frames
from gapfill_cli.dsp.lpc.prediction import burg, prediction_error
from gapfill_cli.dsp.source import Source

_PROBE_DISTANCES_S = (0, 0.05, 0.2, 0.6, 1.5, 4, 10)  # from a gap's edge, past silence and other damage
_PAST_A_PAUSE_S = 3.0  # the context for a second try
_EDGE_FRAMES = 32
_SPLICE_BLOCK_FRAMES, _SPLICE_ORDER = 2**16, 32
_MIN_SPLICE_RATIO = 25.0  # of the power; noise stays below this
_SPLICE_MARGIN_S = 0.001  # left out on each side of a skip, for an engine to make the join


def align_at(
    recording: Source,
    reference: Source,
    coarse: Warp,
    channels: Sequence[int],
    gap: tuple[int, int],
    context: int,
) -> Warp | None:
    """Return the warp for `channels` in a gap and `context` frames around it, or None if none fits there."""
    start, stop = gap
    warp = _as_copy(recording, reference, coarse, channels, start, stop)
    for reach in sorted({context, max(context, round(_PAST_A_PAUSE_S * recording.rate_hz))}):
        sides = [(max(0, start - reach), start), (stop, min(recording.frames, stop + reach))]
        warp = warp or refine(recording, reference, coarse, channels, sides)
    if warp is None:
        return None
    # Where a skip may lie within the gap, only the reference itself can tell where.
    segments = list(warp.segments)
    for index, (before, after) in enumerate(zip(warp.segments, warp.segments[1:])):
        if before.stop <= stop and after.start >= start:
            missing, margin = (
                skipped_frames(before, after, start),
                round(_SPLICE_MARGIN_S * recording.rate_hz),
            )
            end = _find_splice(reference, before, before.stop, max(before.stop, after.start - missing))
            segments[index] = segments[index]._replace(stop=max(before.stop, end - margin))
            segments[index + 1] = after._replace(start=min(after.start, end + missing + margin))
    return replace(warp, segments=tuple(segments))


def _as_copy(
    recording: Source,
    reference: Source,
    coarse: Warp,
    channels: Sequence[int],
    start: int,
    stop: int,
) -> Warp | None:
    distances = [round(seconds * recording.rate_hz) for seconds in _PROBE_DISTANCES_S]
    before = find_copy(recording, reference, coarse, channels, (start - PROBE_FRAMES - d for d in distances))
    after = find_copy(recording, reference, coarse, channels, (stop + d for d in distances))
    warps = [found.warp for found in (before, after) if found]
    if not (before and after) or before.lag == after.lag:
        return warps[0] if warps else None

    def holds(warp: Warp, first: int) -> bool:
        edge = first, first + _EDGE_FRAMES
        return agrees(read_padded(recording, *edge)[:, channels], warp.read(reference, *edge))

    if holds(warps[0], stop) or holds(warps[1], start - _EDGE_FRAMES):  # the skip is beside the gap
        return warps[0] if holds(warps[0], stop) else warps[1]
    segments = warps[0].segments[0]._replace(stop=start), warps[1].segments[0]._replace(start=stop)
    return Warp(segments, before.channels)


def _find_splice(reference: Source, segment: Segment, start: int, stop: int) -> int:
    """Return the frame in [start, stop] at which the reference's LPC residual is most out of the ordinary.

    If it is nowhere clearly so, the splice is taken to be where it would show least: at the quietest frame.
    """
    first, last = (round(float(segment.at(frame))) for frame in (start, stop))
    best, quietest = (_MIN_SPLICE_RATIO, -1), (np.inf, first)
    for at in range(first, last + 1, _SPLICE_BLOCK_FRAMES):
        count, lead = min(_SPLICE_BLOCK_FRAMES, last + 1 - at), 32 * _SPLICE_ORDER
        audio = zeroed(read_padded(reference, at - lead, at + count + lead))
        power = np.sum(prediction_error(audio, burg(audio, _SPLICE_ORDER)) ** 2, axis=1)
        power = power[len(power) - count - 2 * lead + _SPLICE_ORDER :]
        # Against the power on both sides, since an attack is followed by more and a splice is not.
        sums, index = np.cumsum(power), lead - _SPLICE_ORDER + np.arange(count)
        around = sums[index - 1] - sums[index - 256] + sums[index + 256] - sums[index + _SPLICE_ORDER]
        ratios = 512 * power[index] / (around + 1e-9 * sums[-1] + 1e-300)
        quietest = min(quietest, (float(around.min()), at + int(around.argmin())))
        best = max(best, (float(ratios.max()), at + int(ratios.argmax())))
    return start + round(((best[1] if best[0] > _MIN_SPLICE_RATIO else quietest[1]) - first) / segment.speed)
