"""Runs that were pushed into the audio, so that cutting them out loses nothing."""

from collections.abc import Sequence

import numpy as np

from gapfill_cli.detection.seams import SMOOTH, Seam
from gapfill_cli.detection.strip import Finding, Strip

_SHORTEST_FRAMES = 48
# The first or last samples of a run may be the sound's own.
_SPARE_FRAMES = 3
_DECOY_SKIPS = 16 + 7 * np.arange(48)
# A steady tone that loses whole periods looks exactly like one that stalled. A fill mends both, so it is
# the answer up to this length; past it, whole periods are too unlikely a coincidence.
_LONGEST_AMBIGUOUS_MS = 250.0
_POOLED_MS = (0.1, 0.35)
_POOLED_REACH = 400
_ROUGH_IN_THE_BASS = 4.0  # a join may fall on the start of a note
_CERTAINTY = 0.95


def as_stall(strips: Sequence[Strip], run: Finding) -> Finding | None:
    """Return the span to cut, if every channel rests during the run and then carries on."""
    if run.label != "zeros":
        return None
    start, stop = run.start, run.stop
    middle = (start + stop) // 2
    for strip in strips:
        moving = start + np.flatnonzero(strip.samples[start:stop] != strip.samples[middle])
        start = int(moving[moving < middle].max(initial=start - 1)) + 1
        stop = int(moving[moving > middle].min(initial=stop))
    if stop - start < max(_SHORTEST_FRAMES, run.stop - run.start - 4 * _SPARE_FRAMES):
        return None
    seams = [Seam(strip, start, stop) for strip in strips if strip.slope.any()]

    def roughness(ends: np.ndarray | int, resumes: np.ndarray | int) -> np.ndarray:
        return np.max([seam.roughness(ends, resumes) for seam in seams], axis=0)

    joins = roughness(start + np.arange(_SPARE_FRAMES + 1), stop)
    if not joins.min() < SMOOTH:
        return None
    kept = int(np.argmin(joins + 0.1 * (np.arange(len(joins)) > 0)))
    # In noise any join is smooth, and so proves nothing.
    decoys = roughness(start, stop + _DECOY_SKIPS)
    if np.mean(decoys > 2 * max(joins[kept], 1)) < 0.9:
        return None
    length = stop - start - kept
    if length < strips[0].frames(_LONGEST_AMBIGUOUS_MS):
        if np.sort(joins)[1] < 1.3:
            return None
        shifts = 64 + 37 * np.arange(8)
        ends = np.concatenate([start - length - shifts, stop + shifts])
        if np.count_nonzero(roughness(ends, ends + length) < max(SMOOTH, 2.5 * joins[kept])) >= 3:
            return None
    # The treble forgets a join within a millisecond. The low notes remember what came before it.
    if not all(_low_notes_carry_on(strip, start + kept, stop) for strip in strips if strip.slope.any()):
        return None
    return Finding(start + kept, stop, "stall", min(run.certainty, _CERTAINTY))


def _low_notes_carry_on(strip: Strip, start: int, stop: int) -> bool:
    """Try the join again at lower rates, where a model remembers for longer."""
    for pool in (strip.frames(ms) for ms in _POOLED_MS):
        before, after = min(start // pool, _POOLED_REACH), min((len(strip) - stop) // pool, _POOLED_REACH)
        frames = np.concatenate(
            [np.arange(start - before * pool, start), np.arange(stop, stop + after * pool)]
        )
        pooled = strip.samples[frames].reshape(-1, pool).mean(axis=1)
        low = Strip(pooled, strip.rate_hz // pool, strip.strictness, False, False)
        low.claimed[:] = strip.claimed[frames].reshape(-1, pool).any(axis=1)
        if (
            min(before, after) > _POOLED_REACH // 4
            and Seam(low, before, before).roughness(before, before)[0] > _ROUGH_IN_THE_BASS
        ):
            return False
    return True
