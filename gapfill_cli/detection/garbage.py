"""Bytes out of step: a low byte is read as the top one, so the sound is huge and wraps around full scale.

Its colour follows the music's level, from white to a slow sawtooth, so it is told by the wraps alone.
"""

import numpy as np

from gapfill_cli.detection.cells import moving_mean
from gapfill_cli.detection.edges import approach
from gapfill_cli.detection.strip import LONGEST_DAMAGE_S, Finding, Span, Strip, quantile, rms, true_spans

_WRAP = 1.2  # a step of more than half the scale
_FEWEST_WRAPS = 6
_POOLED_CELLS = 4
_LONGEST_LULL_MS = 25.0
_SIDE_MS = 50.0


def find_garbage(strip: Strip) -> list[Finding]:
    if not len(strip.cells.power) or strip.cells.slope_power.max() < _WRAP**2 / strip.cells.size:
        return []
    wraps = np.flatnonzero(np.abs(strip.slope) > _WRAP)
    if len(wraps) < _FEWEST_WRAPS:
        return []
    cells = strip.pooled_cells(_POOLED_CELLS)
    wrapping = np.zeros(len(cells.power) + 2, bool)
    wrapping[wraps // cells.size] = True
    lull = strip.frames(_LONGEST_LULL_MS) // cells.size
    starts, stops = true_spans(wrapping[: len(cells.power)], bridge=lull)
    calm = cells.power[~wrapping[: len(cells.power)]]
    # Samples spread evenly over the scale have a power of a third.
    too_loud = float(np.clip(4 * quantile(calm, 0.75) if len(calm) else 1, 0.02, 0.25))
    spans: list[Span] = []
    for start, stop in zip(starts.tolist(), stops.tolist()):
        own = wraps[slice(*np.searchsorted(wraps, [start * cells.size, stop * cells.size]))]
        if len(own) >= _FEWEST_WRAPS and _fills_the_scale(strip, own):
            spans.append(_with_lulls(strip, int(own[0]), int(own[-1]) + 2, too_loud))
    found = []
    for start, stop in _joined(strip, spans):
        if np.count_nonzero(~strip.claimed[start:stop]) > 2 * cells.size and _stands_out(strip, start, stop):
            found.append(strip.claim(*_exact_span(strip, start, stop), "burst", 0.99))
    return found


def _fills_the_scale(strip: Strip, wraps: np.ndarray) -> bool:
    """A square wave or an overflow keeps to the ends of the scale, and a sawtooth wraps in time."""
    x = strip.samples[wraps[0] : wraps[-1] + 2]
    shares = np.bincount(np.minimum(3 * np.abs(x), 3).astype(int), minlength=4) / len(x)
    spacing = np.diff(wraps)
    regular = np.mean(np.abs(np.diff(spacing)) <= 1) > 0.9 and spacing.mean() > 4
    beyond = np.abs(x).max() > 1 or np.mean(np.abs(x) > 0.97) > 0.1 or shares[2] > 0.5
    return bool(shares[:3].min() > 0.12 and not (regular or beyond) and min(-x.min(), x.max()) > 0.85)


def _with_lulls(strip: Strip, start: int, stop: int, too_loud: float) -> Span:
    """Take in what is still far too loud beside the outermost wraps."""
    cells = strip.cells
    count, reach = max(1, strip.frames(3) // cells.size), strip.frames(1000) // cells.size

    def further(outward: np.ndarray) -> int:
        calm = np.flatnonzero(moving_mean(outward[:reach], count) < too_loud)
        if not len(calm):
            return len(outward) if len(outward) < 2 * count else 0
        loud = np.flatnonzero(outward[: calm[0] + count] > max(too_loud, 4 * outward[calm[0] + count - 1]))
        return int(loud.max(initial=-1)) + 1

    first, last = start // cells.size, min(stop // cells.size + 1, len(cells.power))
    early, late = further(cells.power[:first][::-1]), further(cells.power[last:])
    return (
        (first - early) * cells.size if early else start,
        len(strip) if last + late == len(cells.power) else (last + late) * cells.size if late else stop,
    )


def _joined(strip: Strip, spans: list[Span]) -> list[Span]:
    """Bridge the lulls in which the sound was too soft to wrap, but is still far louder than before."""
    joined: list[Span] = []
    for start, stop in spans:
        first, last = joined[-1] if joined else (0, -len(strip) - strip.rate_hz)
        if start - last <= strip.frames(_LONGEST_LULL_MS) or (
            start - last < strip.rate_hz / 2
            and rms(strip.samples[last:start])
            > 5 * rms(strip.samples[max(0, first - strip.frames(_SIDE_MS)) : max(0, first - 64)])
            > 0
        ):
            earlier = joined.pop()
            start, stop = min(start, earlier[0]), max(stop, earlier[1])
        joined.append((start, stop))
    return joined


def _stands_out(strip: Strip, start: int, stop: int) -> bool:
    if stop - start > LONGEST_DAMAGE_S * strip.rate_hz:
        return False
    if (start < 64 and not strip.opens_file) or (stop > len(strip) - 64 and not strip.closes_file):
        return False
    side, step = strip.frames(_SIDE_MS), strip.slope
    sides = [
        each
        for each in (step[max(0, start - side) : max(0, start - 64)], step[stop + 64 : stop + side])
        if len(each)
    ]
    sides += [each[:size] for each in sides[-1:] for size in [strip.frames(3)]]
    inside = np.mean(step[start:stop] ** 2)
    return bool(sides) and all(np.mean(each**2) < inside / 6 for each in sides)


def _exact_span(strip: Strip, start: int, stop: int) -> Span:
    doubted = 4 * strip.cells.size
    before, after = approach(strip, start, doubted), approach(strip, stop, doubted, backwards=True)
    return start - (before.bad_frames() if before else doubted), stop + (
        after.bad_frames() if after else doubted
    )
