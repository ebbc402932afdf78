"""Runs of zeros or of a held value, told from silence, clipping and coarse quantisation."""

import numpy as np

from gapfill_cli.detection.edges import Approach, approach
from gapfill_cli.detection.strip import LONGEST_DAMAGE_S, Finding, Span, Strip, quantile, rms

# Shorter runs are common by chance; where they are damage, they show as clicks or as scattered zeros.
_SHORTEST_FRAMES = 6
_BAD_EDGE_MS = 2.0
_SHORTEST_PAUSE_MS = 30.0
_SHORTEST_GATED_MS = 100.0
_NEIGHBOURS = np.arange(12)


def find_dropouts(strip: Strip) -> list[tuple[Finding, Finding]]:
    """Return each dropout twice: the bare run, and the run with the bad samples at its edges."""
    runs: list[Span] = []
    for start, stop in _abrupt_runs(strip):
        # A player may hold a value for a while and then mute.
        runs.append((runs.pop()[0] if runs and runs[-1][1] == start else start, stop))
    # Claimed first, so that no run spoils the model of its neighbour. Silence stays claimed too: its
    # edges are no clicks.
    for start, stop in runs:
        strip.claimed[start:stop] = True
    doubted = strip.frames(_BAD_EDGE_MS, at_least=48)
    found = []
    for start, stop in runs:
        before, after = approach(strip, start, doubted), approach(strip, stop, doubted, backwards=True)
        if _is_dropout(strip, start, stop, before, after):
            label = "zeros" if strip.is_silence(strip.samples[start]) else "held value"
            early, late = (side.bad_frames() if side else 0 for side in (before, after))
            run = Finding(
                start, stop, label, _certainty(strip, start, stop, one_sided=not (before and after))
            )
            found.append((run, strip.claim(start - early, stop + late, label, run.certainty)))
    return found


def _certainty(strip: Strip, start: int, stop: int, *, one_sided: bool) -> float:
    x, value, size = strip.samples, strip.samples[start], strip.frames(10)
    before, after = x[max(0, start - 30 * size) : start][::-1] - value, x[stop : stop + 30 * size] - value
    if one_sided and min(start, len(x) - stop) == 0:
        # Samples and loops are often padded. Only a steady sound, such as a tone, is surely cut short.
        side = max(before, after, key=len)
        pieces = side[: len(side) // (3 * size) * 3 * size].reshape(-1, 3 * size)
        levels = np.array([pieces.std(axis=1), np.diff(pieces).std(axis=1)])
        return 0.7 if len(pieces) and (levels.max(axis=1) < 1.2 * levels.min(axis=1)).all() else 0.4
    jump = max(np.abs(side[:1]).max(initial=0) for side in (before, after))
    if not strip.is_silence(value) and stop - start < strip.frames(5):
        # A crest that a limiter flattened, or a slow wave that all but rests by itself.
        flattened = abs(value) > 0.8 and jump < 0.15 * abs(value)
        if flattened or jump < 0.003 * strip.peak:
            return 0.3
    if stop - start >= strip.frames(_SHORTEST_PAUSE_MS):
        last = rms(before[: size // 2])
        if last < 0.25 * rms(before[: 10 * size]) and last < 0.5 * rms(after[:size]):
            return 0.4  # the sound was on its way out, and a new one begins
        return 0.95
    return 0.99


def _abrupt_runs(strip: Strip) -> list[Span]:
    """Return the runs that neither quantisation nor the shape of the wave explains."""
    x = strip.samples
    starts, stops = strip.runs
    long = stops - starts >= _SHORTEST_FRAMES - 2
    starts, stops = starts[long], stops[long]
    lengths, values = stops - starts, x[starts]
    steps = strip.step_at(values)
    gentle = np.abs(x.take([starts - 1, stops], mode="clip") - values) < 2.1 * steps
    # Where steps are coarse, a slow wave rests on each for a while. The rests nearby show how long.
    places = starts // strip.frames(15) + 2
    longest = np.zeros(len(x) // strip.frames(15) + 5, int)
    resting = gentle.all(axis=0) & (lengths < strip.frames(_SHORTEST_PAUSE_MS))
    np.maximum.at(longest, places[resting], lengths[resting])
    usual = np.max([longest[places + shift] for shift in (-2, -1, 1, 2)], axis=0)
    odd = ~gentle.any(axis=0) | (lengths > np.where(resting, 2.5, 1.5) * usual + 2)
    odd &= (lengths >= _SHORTEST_FRAMES) & ~(strip.claimed[starts] & strip.claimed[stops - 1])
    starts, stops, values, steps = starts[odd], stops[odd], values[odd], steps[odd]

    beside = np.concatenate([starts[:, None] - 1 - _NEIGHBOURS, stops[:, None] + _NEIGHBOURS], axis=1)
    reach = np.abs(x.take(beside, mode="clip") - values[:, None]).max(axis=1)
    abrupt = reach > np.maximum(3.5 * steps, 2e-4 * strip.strictness * strip.peak)
    starts, stops = starts[abrupt], stops[abrupt]
    single = ~_are_flat_tops(strip, starts, stops)
    runs = zip(starts[single].tolist(), stops[single].tolist())
    return [run for run in runs if not _is_part_of_the_waveform(strip, *run)]


def _are_flat_tops(strip: Strip, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Tell the runs at the strip's very top or bottom that have their like close by on both sides.

    A square wave or heavily clipped audio has thousands a second, too many to look at one by one.
    """
    flat = np.zeros(len(starts), bool)
    for extreme in (strip.samples.min(), strip.samples.max()) if len(starts) > 8 else ():
        tops = np.flatnonzero(strip.samples[starts] == extreme)
        lengths, spacing = (stops - starts)[tops], np.diff(starts[tops])
        alike = lengths[1:-1] <= 2 * np.maximum(lengths[:-2], lengths[2:])
        flat[tops[1:-1]] = alike & (np.maximum(spacing[:-1], spacing[1:]) < strip.frames(10))
    return flat


def _is_part_of_the_waveform(strip: Strip, start: int, stop: int) -> bool:
    """Tell a clipped peak, or one stair of a square or otherwise stepped wave."""
    x, value = strip.samples, strip.samples[start]
    reach = max(strip.frames(55), min(3 * (stop - start), strip.frames(200)))
    sides = x[max(0, start - reach) : start], x[stop : stop + reach]
    around = np.concatenate(sides)
    slopes = np.abs(np.concatenate([np.diff(side) for side in sides]))
    jump = max(abs(x[max(start - 1, 0)] - value), abs(x[min(stop, len(x) - 1)] - value))
    silent = strip.is_silence(value)
    if value >= around.max() or value <= around.min():
        others_clip = np.count_nonzero(around == value) >= (stop - start) / 4
        brief = stop - start < strip.frames(12) and not silent
        if around.max() > around.min():
            return bool(jump <= 1.5 * slopes.max(initial=0) and (others_clip or brief))
    starts, stops = strip.runs
    near = slice(*np.searchsorted(starts, [start - reach, stop + reach]))
    lengths = stops[near] - starts[near]
    alike = (lengths > (stop - start) / 4) & ~strip.is_silence(x[starts[near]]) & (starts[near] != start)
    if silent:
        return bool(lengths[alike].sum() > 0.1 * len(around) and np.mean(around == value) > 0.05)
    return bool(lengths[alike].sum() > 0.4 * len(around))


def _is_dropout(strip: Strip, start: int, stop: int, before: Approach | None, after: Approach | None) -> bool:
    length = stop - start
    sides = [side for side in (before, after) if side]
    if not sides or length > LONGEST_DAMAGE_S * strip.rate_hz:
        return False
    if (start == 0 and not strip.opens_file) or (stop == len(strip) and not strip.closes_file):
        return False
    values = [strip.samples[edge] for edge, side in ((start, before), (stop - 1, after)) if side]
    step = float(strip.step_at(values[0]))
    if not any(_breaks_off(side, length, step, strip.strictness) for side in sides):
        return False
    alive = [_is_alive(strip, side, value, step) for side, value in zip(sides, values)]
    levels = [rms(side.samples[-strip.frames(10) :] - value) for side, value in zip(sides, values)]
    if len(sides) == 1:
        # Files often begin and end with padding, and a sound may well start at full strength.
        farther = rms(sides[0].samples[: strip.frames(10)] - values[0])
        steady = 0.03 * strip.peak < levels[0] < 1.4 * farther
        return alive[0] and steady and length < strip.frames(_SHORTEST_PAUSE_MS)
    if length < strip.frames(_SHORTEST_PAUSE_MS):
        return alive[0] and (alive[1] or (length < strip.frames(5) and levels[1] > 0.05 * levels[0]))
    # A sound that has died away, a pause, then a new attack is how edited and sequenced audio looks.
    died_away = levels[0] < max(0.02 * strip.strictness * levels[1], 2.5 * step)
    if length >= strip.frames(_SHORTEST_GATED_MS) and levels[0] < 0.15 * levels[1]:
        earlier = strip.samples[max(0, start - strip.frames(100)) : start]
        died_away |= levels[0] < 0.6 * rms(earlier)
    # A noise gate shuts and opens where the sound is faint.
    faintest = (0.01 if length >= strip.frames(_SHORTEST_GATED_MS) else 0.002) * strip.strictness * strip.peak
    gated = (
        levels[0] < faintest
        and rms(sides[1].samples[-strip.frames(0.25, at_least=4) :] - values[1]) < faintest
    )
    return all(alive) and not died_away and not gated


def _breaks_off(side: Approach, length: int, step: float, strictness: float) -> bool:
    """Tell whether the sound could not have come to rest like this by itself."""
    if length < 16:
        strictness *= 2
    if np.abs(side.beyond).max() > strictness * max(2 * side.worst, 6 * side.spread, 4 * step):
        return True
    if length >= 16 and side.bad_frames():
        return True
    # Noise gives no sharp edge, but it cannot stay within one step for long.
    unrest = quantile(np.abs(side.errors[-64:]), 0.5) / step
    return bool(unrest > 0.7 and (length - 1) * np.log(3 * unrest) > 25 * strictness)


def _is_alive(strip: Strip, side: Approach, value: float, step: float) -> bool:
    """Tell whether the sound keeps its strength right up to the edge, as it does not in a fade."""
    centre = side.samples.mean()
    # A fade ends at the centre line, which may be off zero. A value held elsewhere is no fade.
    if abs(value - centre) > max(0.5 * side.samples.std(), 3.5 * step):
        return bool(np.ptp(side.samples) > 3.5 * step)
    samples = np.abs(side.samples - value)
    if samples[-strip.frames(5) :].max() < 3.5 * step:
        return False
    last, recent = strip.frames(0.5, at_least=6), strip.frames(10)
    keeps_level = rms(samples[-last:]) > 0.3 * rms(samples[-recent:])
    keeps_noise = rms(side.errors[-last:]) > max(0.3 * rms(side.errors[-recent:]), 0.6 * step)
    jumps = samples[-1] > 3 * np.abs(np.diff(side.samples[-last:])).max()
    return bool(keeps_level or keeps_noise or jumps)
