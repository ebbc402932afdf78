"""Find where a reference disagrees with a recording: in any sample if it is a copy, else by its residual."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gapfill_cli.dsp.alignment.fine import refine
from gapfill_cli.dsp.alignment.reading import read_padded, zeroed
from gapfill_cli.dsp.alignment.skips import follow_copy, unequal
from gapfill_cli.dsp.alignment.warp import Segment, Warp
from gapfill_cli.dsp.filters import running_maximum, running_mean
from gapfill_cli.dsp.matching.prediction import predict_briefly
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import runs, widen

CELL_S = 0.002  # the resolution for a reference that is no copy, and the distance that parts two findings
_BLOCK_S, _MARGIN_S = 8.0, 1.0
_MAX_BLOCK_SAMPLES = 2**22
_MAX_CHANNELS = 4  # of a reference that is no copy
_TRIAL_BLOCKS = 3
_MAX_RESIDUAL = 0.05  # of the power; a distant microphone or a telephone's codec differs everywhere
# The residual over the usual: what makes a finding at once, what does if it lasts, and how far it reaches.
_SURE_RATIO, _SUSTAINED_RATIO, _EDGE_RATIO = 40.0, 10.0, 5.0
_MIN_ERROR = 0.4  # of the power: at an attack or in a consonant, a codec can err by nearly as much
_LEVEL_CELLS = 15
_UNSURE_S = 0.15


@dataclass
class Differences:
    """What one reference shows. `spans` has the (count, 2) disagreements of each channel of the recording.

    `covered` are the spans that could be compared.
    """

    name: str
    file: Source
    warp: Warp
    spans: list[list[tuple[int, int]]]
    covered: list[tuple[int, int]] = field(default_factory=list)

    def add(self, start: int, differing: np.ndarray, covered: np.ndarray, rate_hz: int) -> None:
        """Record a block's (frames, channels) and (frames,) flags."""
        _extend(self.covered, start + runs(covered), 0)
        for spans, flags in zip(self.spans, differing.T):
            _extend(spans, start + runs(flags), round(CELL_S * rate_hz))


def find_differences(
    recording: Source, name: str, file: Source, coarse: Warp, progress: Callable[[int], None]
) -> Differences | None:
    """Return the disagreements, or None if the reference is too unlike the recording to show any."""
    rate_hz, copy = recording.rate_hz, follow_copy(recording, file, coarse)
    size = max(rate_hz // 2, min(round(_BLOCK_S * rate_hz), _MAX_BLOCK_SAMPLES // recording.channels))
    blocks = [(start, min(start + size, recording.frames)) for start in range(0, recording.frames, size)]
    found = Differences(name, file, copy or coarse, [[] for _ in range(recording.channels)])
    if copy and copy.copy:
        for start, stop in blocks:
            own, other = read_padded(recording, start, stop), copy.read(file, start, stop)
            found.add(start, unequal(own, other, copy.copy.is_exact), ~np.isnan(other[:, 0]), rate_hz)
            progress(stop)
        return found

    knots = np.concatenate([segment.knots for segment in coarse.segments])
    trials = np.quantile(knots, (np.arange(_TRIAL_BLOCKS) + 0.5) / _TRIAL_BLOCKS) // size
    tried = {
        n: _compare(recording, file, coarse, *blocks[n])
        for n in set(trials.clip(0, len(blocks) - 1).astype(int))
    }
    if not any(tried.values()):
        return None
    segments: list[Segment] = []
    for number, (start, stop) in enumerate(blocks):
        if (
            compared := tried.pop(number)
            if number in tried
            else _compare(recording, file, coarse, start, stop)
        ):
            warp, differing, covered = compared
            found.add(start, differing, covered, rate_hz)
            segments += (
                s._replace(start=max(s.start, start), stop=min(s.stop, stop))
                for s in warp.within(start, stop)
            )
        progress(stop)
    return replace(found, warp=Warp(tuple(segments)))


def _extend(spans: list[tuple[int, int]], more: np.ndarray, distance: int) -> None:
    """Append spans in order, joining those that lie within `distance` of each other."""
    if not len(more):
        return
    firsts = np.flatnonzero(np.append(True, more[1:, 0] - more[:-1, 1] > distance))
    joined = list(zip(more[firsts, 0].tolist(), np.maximum.reduceat(more[:, 1], firsts).tolist()))
    if spans and joined[0][0] - spans[-1][1] <= distance:
        joined[0] = spans.pop()[0], joined[0][1]
    spans += joined


def _compare(
    recording: Source, file: Source, coarse: Warp, start: int, stop: int
) -> tuple[Warp, np.ndarray, np.ndarray] | None:
    """Return a block's warp, which of its samples disagree, and which of its frames could be compared."""
    rate_hz, margin = recording.rate_hz, round(_MARGIN_S * recording.rate_hz)
    first, last = max(0, start - margin), min(recording.frames, stop + margin)
    warp = refine(recording, file, coarse, list(range(recording.channels)), [(first, last)])
    if warp is None:
        return None
    own, other = zeroed(read_padded(recording, first, last)), warp.read(file, first, last)[:, :_MAX_CHANNELS]
    covered, other = ~np.isnan(other).any(axis=1), zeroed(other)
    if not (own.any() and other.any()):
        return None
    own, other = ((each / np.abs(each).max()).astype(np.float32) for each in (own, other))
    predicted = predict_briefly(own, covered, other, slice(0, len(own)), rate_hz)
    if predicted is None:
        return None
    # The filter reaches a little way into whatever the reference lacks, and each skip is placed only roughly.
    doubtful = ~np.pad(covered, 1)
    doubtful[[each.start - first for each in warp.segments if first < each.start < last]] = True
    covered &= ~widen(doubtful, round(_UNSURE_S * rate_hz))[1:-1]
    cell = max(4, round(CELL_S * rate_hz))
    flags = [_outlying(a, b, covered, cell) for a, b in zip(own.T, predicted.audio.T)]
    if all(each is None for each in flags):
        return None
    differing = np.column_stack([np.zeros(len(own), bool) if each is None else each for each in flags])
    return warp, differing[start - first : stop - first], covered[start - first : stop - first]


def _outlying(own: np.ndarray, predicted: np.ndarray, covered: np.ndarray, cell: int) -> np.ndarray | None:
    """Return where one channel's residual is far over the usual, or None if that is too large to tell."""
    starts = np.arange(0, len(own), cell)
    own_power, other_power, residual = (
        np.add.reduceat(x.astype(float) ** 2, starts) for x in (own, predicted, own - predicted)
    )
    known = np.logical_and.reduceat(covered, starts)
    if known.sum() < 4 * _LEVEL_CELLS:
        return None
    # The quieter of the two is the true level under a burst, and none at all in a mute.
    level = np.minimum(*(running_maximum(running_mean(x, 3), _LEVEL_CELLS) for x in (own_power, other_power)))
    loud = known & (level > np.median(level[known]))
    errors = residual[loud] / running_mean(own_power + 1e-30, _LEVEL_CELLS)[loud]
    if not loud.any() or np.quantile(errors, 0.8) > _MAX_RESIDUAL:
        return None
    floor = 2 * np.quantile(residual[known], 0.2) + 1e-6 * np.median(level[loud])
    excess = known * residual / (floor + np.median(residual[loud] / level[loud]) * level)
    flags = np.zeros(len(starts), bool)
    for first, last in runs(running_maximum(excess, 5) > _EDGE_RATIO):
        gross = excess[first:last] * (residual[first:last] > _MIN_ERROR * level[first:last])
        if gross.max() > _SURE_RATIO or np.count_nonzero(gross > _SUSTAINED_RATIO) >= _LEVEL_CELLS:
            flags[first + 1 : last - 1] = True
    return np.repeat(flags, cell)[: len(own)]
