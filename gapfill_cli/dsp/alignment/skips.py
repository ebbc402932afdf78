"""Follow a digital copy through a whole recording, and place each of its skips to the sample."""

from itertools import pairwise

import numpy as np

from gapfill_cli.dsp.alignment.copies import PROBE_FRAMES, CopyLag, agrees, find_copy, has_detail
from gapfill_cli.dsp.alignment.reading import read_padded
from gapfill_cli.dsp.alignment.warp import ENDLESS, Segment, Warp
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import runs

_PROBE_EVERY_S = 0.5
_FIRST_PROBES = 12  # where the coarse warp is known; if none is a copy, the reference is not one
_MAX_EXCURSION_PROBES = 3  # a lag that returns so soon was a repeated block, which is damage and no skip
_MIN_RUN_FRAMES = 32
_LONGEST_SEARCH_S = 10.0


def follow_copy(recording: Source, reference: Source, coarse: Warp) -> Warp | None:
    """Return the warp of all channels over the whole recording, or None if the reference is no copy."""
    channels, last = list(range(recording.channels)), max(0, recording.frames - PROBE_FRAMES)
    knots = np.concatenate([segment.knots for segment in coarse.segments])
    trials = np.append(np.quantile(knots, np.linspace(0, 1, _FIRST_PROBES)), np.linspace(0, last, 5))
    first = find_copy(recording, reference, coarse, channels, trials.clip(0, last).astype(int).tolist())
    if first is None:
        return None

    groups: list[tuple[int, list[int]]] = []  # a lag, and the probes that have it
    for start in (*range(0, last, max(PROBE_FRAMES, round(_PROBE_EVERY_S * recording.rate_hz))), last):
        lag = groups[-1][0] if groups else first.lag
        probe = read_padded(recording, start, start + PROBE_FRAMES)
        if not has_detail(probe):
            continue
        if not agrees(probe, first._replace(lag=lag).warp.read(reference, start, start + PROBE_FRAMES)):
            if not (found := find_copy(recording, reference, coarse, channels, [start])):
                continue
            lag = found.lag
        for back in range(1, min(len(groups), _MAX_EXCURSION_PROBES + 1) + 1):
            strayed = groups[len(groups) - back + 1 :]
            if groups[-back][0] == lag and sum(len(probes) for _, probes in strayed) <= _MAX_EXCURSION_PROBES:
                del groups[len(groups) - back + 1 :]
                groups[-1][1].append(start)
                break
        else:
            groups.append((lag, [start]))

    lags, starts, stops = [lag for lag, _ in groups] or [first.lag], [-ENDLESS], []
    longest = round(_LONGEST_SEARCH_S * recording.rate_hz)
    for (before, earlier), (after, later) in pairwise(groups):
        low, high = earlier[-1], later[0] + PROBE_FRAMES
        ending = _equal_runs(recording, reference, first._replace(lag=before), low, min(high, low + longest))
        beginning = _equal_runs(
            recording, reference, first._replace(lag=after), max(low, high - longest), high
        )
        stops.append(max(starts[-1], int(ending[-1, 1]) if len(ending) else low))
        starts.append(max(stops[-1], int(beginning[0, 0]) if len(beginning) else high))
    segments = map(Segment.straight, starts, [*stops, ENDLESS], [1.0] * len(lags), lags)
    return Warp(tuple(segments), first.channels)


def unequal(recording: np.ndarray, copy: np.ndarray, is_exact: bool) -> np.ndarray:
    """Return which samples differ from those of a copy, by more than rounding if that has another level."""
    differences = np.abs(recording - copy)
    allowed = 0.0
    if not is_exact:
        rounded = differences[::7][differences[::7] > 0]
        # Both may be rounded to 16 bits and dithered. The cap serves where most of the audio is damaged.
        allowed = min(10 * float(np.median(rounded)), 2.0**-9) if len(rounded) else 2.0**-14
    return (differences > allowed) | (np.isnan(recording) & ~np.isnan(copy))


def _equal_runs(recording: Source, reference: Source, found: CopyLag, start: int, stop: int) -> np.ndarray:
    own, other = read_padded(recording, start, stop), found.warp.read(reference, start, stop)
    spans = runs(~(unequal(own, other, found.channels.is_exact) | np.isnan(other)).any(axis=1))
    return start + spans[spans[:, 1] - spans[:, 0] >= _MIN_RUN_FRAMES]
