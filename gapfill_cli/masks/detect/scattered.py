"""Swarms of very short zero runs, too dense to be judged one by one."""

import numpy as np

from gapfill_cli.masks.detect.track import Finding, Track

_LONGEST_FRAMES = 15
_FEWEST_IN_SWARM = 6
_SPACING_MS = 10.0


def find_scattered_zeros(track: Track) -> list[Finding]:
    """Find stretches in which exact silence is far more common than the values just beside it."""
    x = track.samples
    starts, stops = track.runs
    zero = track.is_silence(x[starts]) & (stops - starts <= _LONGEST_FRAMES) & ~track.claimed[starts]
    starts, stops = starts[zero], stops[zero]
    beside = np.abs([x.take(starts - 1, mode="clip"), x.take(stops, mode="clip")])
    stark = beside.min(axis=0) > 2.5 * track.finest_step
    spacing = track.frames(_SPACING_MS)
    stark_starts = starts[stark]
    found = []
    for swarm in np.split(stark_starts, np.flatnonzero(np.diff(stark_starts) > spacing) + 1):
        if len(swarm) < _FEWEST_IN_SWARM:
            continue
        # The swarm may begin or end at a zero crossing, where its members do not stand out.
        first, last = np.searchsorted(starts, [swarm[0], swarm[-1]])
        usual_spacing = 2 * np.median(np.diff(swarm))
        while first > 0 and starts[first] - starts[first - 1] <= usual_spacing:
            first -= 1
        while last + 1 < len(starts) and starts[last + 1] - starts[last] <= usual_spacing:
            last += 1
        stretch = x[swarm[0] : swarm[-1] + 2]
        small = np.abs(stretch) < 3.6 * track.finest_step
        small &= ~track.is_silence(stretch)
        # Six values lie that close to zero, so chance makes 36 pairs of them for each pair of zeros.
        by_chance = np.count_nonzero(small[1:] & small[:-1]) / 36
        if len(swarm) > 10 * track.strictness * by_chance and len(np.unique(stretch)) > 8:
            members = zip(starts[first : last + 1], stops[first : last + 1])
            found += [track.claim(start, stop, "zeros") for start, stop in members]
    return found
