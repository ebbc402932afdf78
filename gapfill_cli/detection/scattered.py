"""Swarms of very short zero runs, too dense to be judged one by one."""

import numpy as np

from gapfill_cli.detection.strip import Finding, Strip, distinct, quantile, rms

_LONGEST_FRAMES = 15
_FEWEST_IN_SWARM = 6
_SPACING_MS = 10.0


def find_scattered_zeros(strip: Strip) -> list[Finding]:
    """Find stretches in which exact silence is far more common than the values just beside it."""
    x = strip.samples
    starts, stops = strip.runs
    zero = strip.is_silence(x[starts]) & (stops - starts <= _LONGEST_FRAMES) & ~strip.claimed[starts]
    starts, stops = starts[zero], stops[zero]
    beside = np.abs([x.take(starts - 1, mode="clip"), x.take(stops, mode="clip")])
    stark = beside.min(axis=0) > 2.5 * strip.finest_step
    spacing = strip.frames(_SPACING_MS)
    stark_starts, stark_sizes = starts[stark], beside.min(axis=0)[stark]
    found = []
    borders = np.flatnonzero(np.diff(stark_starts, prepend=-np.inf, append=np.inf) > spacing)
    for index in np.flatnonzero(np.diff(borders) >= _FEWEST_IN_SWARM):
        swarm = stark_starts[borders[index] : borders[index + 1]]
        if not _is_beyond_chance(strip, swarm, stark_sizes[borders[index] : borders[index + 1]]):
            continue
        # The swarm may begin or end at a zero crossing, where its members do not stand out.
        first, last = np.searchsorted(starts, [swarm[0], swarm[-1]])
        usual_spacing = 2 * quantile(np.diff(swarm), 0.5)
        while first > 0 and starts[first] - starts[first - 1] <= usual_spacing:
            first -= 1
        while last + 1 < len(starts) and starts[last + 1] - starts[last] <= usual_spacing:
            last += 1
        members = zip(starts[first : last + 1].tolist(), stops[first : last + 1].tolist())
        found += [strip.claim(start, stop, "zeros") for start, stop in members]
    return found


def _is_beyond_chance(strip: Strip, swarm: np.ndarray, beside: np.ndarray) -> bool:
    """`beside` is the size of each run's smaller neighbour."""
    stretch = strip.samples[swarm[0] : swarm[-1] + 2]
    if strip.is_silence(np.array([stretch.min(), stretch.max()])).any():
        return False  # a pulse wave, or a rectified one
    sizes = np.where(strip.is_silence(stretch), np.inf, np.abs(stretch))
    # Audio that was amplified after recording has a coarser step than its file.
    step = max(strip.finest_step, min(sizes.min(), np.abs(stretch).max() / 16))
    small = sizes < 3.6 * step
    # Six values lie that close to zero, so chance makes 36 pairs of them for each pair of zeros.
    by_chance = np.count_nonzero(small[1:] & small[:-1]) / 36
    # Some converters linger at zero as the wave crosses it. Damage falls anywhere on the wave.
    crossing = min(0.4 * rms(stretch), 2 * quantile(np.abs(np.diff(stretch)), 0.5))
    anywhere = quantile(beside, 0.5) > crossing or np.isinf(sizes).mean() > 0.2
    needed = max(_FEWEST_IN_SWARM, 10 * strip.strictness * by_chance)
    return bool(anywhere and np.count_nonzero(beside > 3.6 * step) >= needed and len(distinct(stretch)) > 4)
