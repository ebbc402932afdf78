"""Scan a recording in blocks for each channel's clipping levels and wrapped samples."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from gapfill_cli.detection.blockwise import AudioBlock, scan_blocks
from gapfill_cli.detection.clipping.flat import FULL_SCALE, flat_limits
from gapfill_cli.detection.clipping.limit import Limit, clipped_by, quantisation_step
from gapfill_cli.detection.clipping.rippled import MAX_OVERSHOOT, rippled_limits
from gapfill_cli.detection.clipping.sloping import sloping_limits
from gapfill_cli.detection.clipping.wraps import count_wraps
from gapfill_cli.dsp.source import Source, read_numbers
from gapfill_cli.dsp.spans import covered_by, runs

_BLOCK_S = 4.0
_MARGIN_S = 0.25
_BLOCK_SAMPLES = 2**21  # over all channels
_MAX_EXPLAINED = 0.8  # the fraction of a plateau: if more is flat or straight, it is no ripple
_MIN_HOLD_FRAMES, _HOLD_STEPS = 8, 8
_THRESHOLD_TOLERANCE = 2.0**-15  # the highest 16-bit value is one step short of full scale
_SATURATED_SAMPLES = 100
_NOTICEABLE_SAMPLES = 10


@dataclass
class BlockClipping:
    """The clipping in frames [start, stop) of one channel. Rows of `wrapped` are a frame and a wrap count."""

    start: int
    stop: int
    peaks: dict[int, float]
    limits: list[Limit] = field(default_factory=list)
    wrapped: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))


@dataclass(frozen=True)
class Clipping:
    """Each channel's blocks, in order. One wrap shifts a sample by `2 * wrap_level`."""

    blocks: list[list[BlockClipping]]
    wrap_level: float

    def within(self, channel: int, start: int, stop: int) -> list[BlockClipping]:
        blocks = self.blocks[channel]
        first = bisect_right(blocks, start, key=lambda block: block.stop)
        return blocks[first : bisect_left(blocks, stop, key=lambda block: block.start)]

    def mark(self, channel: int, samples: np.ndarray, origin: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each sample's signed clipping level, and the offset that unwraps it; 0 if intact."""
        bounds, offsets = np.zeros((2, len(samples)))
        for block in self.within(channel, origin, origin + len(samples)):
            first = max(0, block.start - origin)
            for limit in block.limits:
                cut, least = limit.clipped(samples[first : block.stop - origin], origin + first)
                bounds[cut + first] = limit.sign * least
            frames, count = (block.wrapped - [origin, 0]).T
            inside = (frames >= 0) & (frames < len(samples))
            offsets[frames[inside]] = 2 * self.wrap_level * count[inside]
        return bounds, offsets


def find_clipping(
    source: Source,
    threshold: float | None = None,
    *,
    wanted: Callable[[int, int], bool] = lambda start, stop: True,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Clipping:
    """Search the `wanted` parts of a recording. A `threshold` stands for the limits on both sides."""
    length = min(_BLOCK_S * source.rate_hz, _BLOCK_SAMPLES / source.channels)
    count = max(1, round(source.frames / length))
    borders = [source.frames * index // count for index in range(count + 1)]
    spans = [(start, stop) for start, stop in pairwise(borders) if stop > start and wanted(start, stop)]
    margin = round(_MARGIN_S * source.rate_hz)

    def read(first: int, stop: int) -> np.ndarray:
        return read_numbers(source, first, min(source.frames, stop + margin))

    search = partial(_search_channels, rate_hz=source.rate_hz, threshold=threshold)
    blocks: list[list[BlockClipping]] = [[] for _ in range(source.channels)]
    with scan_blocks(search, read, spans, margin, min(jobs, len(spans))) as outcomes:
        for done, found in enumerate(outcomes, 1):
            for channel, block in zip(blocks, found):
                channel.append(block)
            if progress:
                progress(done, len(spans))
    for channel in blocks:
        _share_limits(channel)
    return Clipping(blocks, threshold or 1.0)


def looks_clipped(source: Source) -> bool:
    """Tell whether `declip` would find clipped or wrapped samples in a short excerpt."""
    clipping, audio = find_clipping(source), read_numbers(source, 0, source.frames)
    marks = [clipping.mark(channel, samples, 0) for channel, samples in enumerate(audio.T)]
    return int(np.count_nonzero(marks)) >= _NOTICEABLE_SAMPLES


def _search_channels(block: AudioBlock, rate_hz: int, threshold: float | None) -> list[BlockClipping]:
    audio, origin, start, stop = block
    return [_search(samples, origin, start, stop, rate_hz, threshold) for samples in audio.T.copy()]


def _search(
    x: np.ndarray, origin: int, start: int, stop: int, rate_hz: int, threshold: float | None
) -> BlockClipping:
    own = x[start - origin : stop - origin]
    block = BlockClipping(start, stop, {1: float(own.max()), -1: float(-own.min())})
    if threshold:
        level = threshold * (1 - _THRESHOLD_TOLERANCE)
        limits = [Limit.steady(0, len(x), level, 0, sign) for sign in (1, -1) if block.peaks[sign] >= level]
    elif step := quantisation_step(x):
        live = _without_holds(x, step)
        limits = [
            each._replace(sign=sign) for sign in (1, -1) for each in _limits(sign * live, rate_hz, step)
        ]
    else:
        return block
    # A converter that saturates does not wrap, though heavy clipping also jumps from side to side.
    at_full_scale = [each for each in limits if each.levels[0] >= FULL_SCALE and not each.tolerance]
    saturated = not threshold and np.count_nonzero(clipped_by(at_full_scale, x)) > _SATURATED_SAMPLES
    if not saturated and (found := count_wraps(x, rate_hz, threshold or 1.0)) is not None:
        frames = start + np.flatnonzero(found[start - origin : stop - origin])
        block.wrapped = np.column_stack([frames, found[frames - origin]])
    else:
        block.limits = [limit._replace(frames=limit.frames + origin) for limit in limits]
    return block


def _without_holds(x: np.ndarray, step: float) -> np.ndarray:
    """Zero the lost packets that hold the last value. Unlike plateaus, some adjoin a higher sample."""
    spans = runs(x[1:] == x[:-1]) + np.array([0, 1])
    spans = spans[np.diff(spans)[:, 0] >= _MIN_HOLD_FRAMES]
    values, beside = x[spans[:, 0]], x.take(spans - [1, 0], mode="clip")
    exceeded = (np.sign(values)[:, None] * beside).max(axis=1) > np.abs(values) + _HOLD_STEPS * step
    if not exceeded.any():
        return x
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.where(covered_by(spans[counts[which] < 3], len(x)), 0, x)


def _limits(side: np.ndarray, rate_hz: int, step: float) -> list[Limit]:
    """Return the upper clipping levels, each with the simplest model that explains its plateaus."""
    flat = flat_limits(side, rate_hz, step)
    limits = sloping_limits(side, rate_hz, step, clipped_by(flat, side)) + flat
    explained, rippled = clipped_by(limits, side), rippled_limits(side, rate_hz, step)
    return [each for each in rippled if explained[each.clipped(side)[0]].mean() < _MAX_EXPLAINED] + limits


def _share_limits(blocks: list[BlockClipping]) -> None:
    """Give a block with too few clipped samples a level found in other blocks, if its peak matches."""
    for sign in (1, -1):
        known = {
            float(limit.levels[0]): limit.tolerance
            for block in blocks
            for limit in block.limits
            if limit.sign == sign and len(limit.levels) == 2 and limit.levels[0] == limit.levels[1]
        }
        table = np.array(list(known.items()))
        for block in blocks if known else ():
            peak, own = block.peaks[sign], [limit for limit in block.limits if limit.sign == sign]
            level, slack = table[np.argmin(np.abs(peak - table[:, 0]))]
            has_own = any(limit.levels.max() + MAX_OVERSHOOT * limit.tolerance >= peak for limit in own)
            if abs(peak - level) <= MAX_OVERSHOOT * slack and not (has_own or len(block.wrapped)):
                block.limits.append(Limit.steady(block.start, block.stop, level, slack, sign))
