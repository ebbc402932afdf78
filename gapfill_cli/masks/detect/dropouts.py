"""Runs of zeros or of a held value, told from silence, clipping and coarse quantisation."""

import numpy as np

from gapfill_cli.masks.detect.edges import Approach, approach
from gapfill_cli.masks.detect.track import LONGEST_DAMAGE_S, Finding, Track, rms

# Shorter runs are common by chance; where they are damage, they show as clicks or as scattered zeros.
_SHORTEST_FRAMES = 6
_BAD_EDGE_MS = 2.0
_SHORTEST_PAUSE_MS = 30.0
_LONGEST_AT_FILE_END_MS = 100.0
_NEIGHBOURS = np.arange(12)


def find_dropouts(track: Track) -> list[tuple[Finding, Finding]]:
    """Return each dropout twice: the bare run, and the run with the bad samples at its edges."""
    runs = [run for run in _abrupt_runs(track) if not _is_part_of_the_waveform(track, *run)]
    # Claimed first, so that no run spoils the model of its neighbour. Silence stays claimed too: its
    # edges are no clicks.
    for start, stop in runs:
        track.claimed[start:stop] = True
    doubted = track.frames(_BAD_EDGE_MS, at_least=48)
    found = []
    for start, stop in runs:
        before, after = approach(track, start, doubted), approach(track, stop, doubted, backwards=True)
        if _is_dropout(track, start, stop, before, after):
            label = "zeros" if track.is_silence(track.samples[start]) else "held value"
            early, late = (side.bad_frames() if side else 0 for side in (before, after))
            found.append((Finding(start, stop, label), track.claim(start - early, stop + late, label)))
    return found


def _abrupt_runs(track: Track) -> list[tuple[int, int]]:
    """Return the runs beside which the signal moves by more than quantisation explains."""
    starts, stops = track.runs
    long = (stops - starts >= _SHORTEST_FRAMES) & ~(track.claimed[starts] & track.claimed[stops - 1])
    starts, stops = starts[long], stops[long]
    values = track.samples[starts]
    beside = np.concatenate([starts[:, None] - 1 - _NEIGHBOURS, stops[:, None] + _NEIGHBOURS], axis=1)
    reach = np.abs(track.samples.take(beside, mode="clip") - values[:, None]).max(axis=1)
    abrupt = reach > 3.5 * track.step_at(values)
    return list(zip(starts[abrupt].tolist(), stops[abrupt].tolist()))


def _is_part_of_the_waveform(track: Track, start: int, stop: int) -> bool:
    """Tell a clipped peak, or one stair of a square or otherwise stepped wave."""
    x, value = track.samples, track.samples[start]
    reach = max(track.frames(25), min(3 * (stop - start), track.frames(200)))
    sides = [side for side in (x[max(0, start - reach) : start], x[stop : stop + reach]) if len(side)]
    around = np.concatenate(sides)
    slopes = np.abs(np.concatenate([np.diff(side) for side in sides]))
    jump = max(abs(x[max(start - 1, 0)] - value), abs(x[min(stop, len(x) - 1)] - value))
    silent = track.is_silence(value)
    if not silent and (value >= around.max() or value <= around.min()):
        others_clip = np.count_nonzero(around == value) >= (stop - start) / 4
        return bool(jump <= 1.5 * slopes.max(initial=0) and (others_clip or stop - start < track.frames(12)))
    starts, stops = track.runs
    near = slice(*np.searchsorted(starts, [start - reach, stop + reach]))
    lengths = stops[near] - starts[near]
    alike = (lengths > (stop - start) / 4) & ~track.is_silence(x[starts[near]]) & (starts[near] != start)
    if silent:
        return bool(lengths[alike].sum() > 0.1 * len(around) and np.mean(around == value) > 0.05)
    return bool(lengths[alike].sum() > 0.4 * len(around))


def _is_dropout(track: Track, start: int, stop: int, before: Approach | None, after: Approach | None) -> bool:
    length = stop - start
    sides = [side for side in (before, after) if side]
    if not sides or length > LONGEST_DAMAGE_S * track.rate_hz:
        return False
    if (start == 0 and not track.opens_file) or (stop == len(track) and not track.closes_file):
        return False
    value = track.samples[start]
    step = float(track.step_at(value))
    if not any(_breaks_off(side, length, step, track.strictness) for side in sides):
        return False
    alive = [_is_alive(track, side, value, step) for side in sides]
    levels = [rms(side.samples[-track.frames(10) :] - value) for side in sides]
    if len(sides) == 1:
        # Files often begin and end with padding, and a sound may well start at full strength.
        farther = rms(sides[0].samples[: track.frames(10)] - value)
        steady = 0.03 * track.peak < levels[0] < 1.4 * farther
        return alive[0] and steady and length <= track.frames(_LONGEST_AT_FILE_END_MS)
    if length < track.frames(_SHORTEST_PAUSE_MS):
        return alive[0] and (alive[1] or length < track.frames(5))
    # A sound that has died away, a pause, then a new attack is how edited and sequenced audio looks.
    died_away = levels[0] < 0.02 * track.strictness * levels[1]
    faint = max(levels) < 0.003 * track.strictness * track.peak
    return all(alive) and not died_away and not faint


def _breaks_off(side: Approach, length: int, step: float, strictness: float) -> bool:
    """Tell whether the sound could not have come to rest like this by itself."""
    if np.abs(side.beyond).max() > 2 * strictness * max(side.worst, 3 * side.spread) or side.bad_frames():
        return True
    # Noise gives no sharp edge, but it cannot stay within one step for long.
    unrest = float(np.median(np.abs(side.errors[-64:]))) / step
    return bool(unrest > 0.7 and (length - 1) * np.log(3 * unrest) > 25 * strictness)


def _is_alive(track: Track, side: Approach, value: float, step: float) -> bool:
    """Tell whether the sound keeps its strength right up to the edge, as it does not in a fade."""
    samples = np.abs(side.samples - value)
    if samples[-track.frames(5) :].max() < 3.5 * step:
        return False
    last, recent = track.frames(0.5, at_least=6), track.frames(10)
    keeps_level = rms(samples[-last:]) > 0.3 * rms(samples[-recent:])
    keeps_noise = rms(side.errors[-last:]) > max(0.3 * rms(side.errors[-recent:]), 0.6 * step)
    jumps = samples[-1] > 3 * np.abs(np.diff(side.samples[-last:])).max()
    return bool(keeps_level or keeps_noise or jumps)
