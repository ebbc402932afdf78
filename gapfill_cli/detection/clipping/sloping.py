"""Plateaus that a fade or a coupling capacitor has tilted: straight, with a corner at each end."""

import numpy as np

from gapfill_cli.detection.clipping.limit import Limit, is_square
from gapfill_cli.dsp.spans import runs

_FINEST_STEP = 2e-5  # of the peak
_BEND_STEPS = 4  # what rounding and dither leave in a straight line's second difference
_CORNER_STEPS = 40
_LEAST_LENGTH = 8
_STEEPEST_PER_S = 60  # of the level: a coupling at 10 Hz
_LEAST_PLATEAUS = 6
_NEARBY_S = 0.01
_FURTHEST_S = 0.25


def sloping_limits(side: np.ndarray, rate_hz: int, step: float, explained: np.ndarray) -> list[Limit]:
    """Return upper limits through the straight plateaus that are not all `explained` already."""
    step = max(step, _FINEST_STEP * side.max())
    firsts, lasts = _plateaus(side, rate_hz, step)
    new = ~(explained[firsts + 3] & explained[lasts - 3])
    if np.count_nonzero(new) < _LEAST_PLATEAUS:
        return []
    frames = np.column_stack([firsts, lasts]).ravel()
    levels, slack = side[frames], _BEND_STEPS * step
    # The line runs on from one plateau to the next, unless the waveform passes it on the way.
    excess = side - np.interp(np.arange(len(side)), frames, levels)
    passed = np.maximum.reduceat(excess, frames)[1:-1:2] > 2 * slack
    breaks = 2 + 2 * np.flatnonzero(passed | (firsts[1:] - lasts[:-1] > _FURTHEST_S * rate_hz))
    limits = [Limit(*line, slack) for line in zip(np.split(frames, breaks), np.split(levels, breaks))]
    on_top = np.zeros(len(side), bool)
    for limit in limits:
        on_top[limit.cut(side)[0]] = True
    span = slice(frames[0], frames[-1] + 1)
    relative = side[span] / (side - excess)[span]
    return [] if is_square(relative, on_top[span]) else limits


def _plateaus(side: np.ndarray, rate_hz: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last frame of each."""
    found = runs(np.abs(np.diff(side, 2)) <= _BEND_STEPS * step)
    firsts, lasts = found[:, 0], found[:, 1] + 1
    kept = (lasts - firsts + 1 >= _LEAST_LENGTH) & (firsts >= 2) & (lasts < len(side) - 2)
    firsts, lasts = firsts[kept], lasts[kept]
    lower, higher = np.sort([side[firsts], side[lasts]], axis=0)
    kept = (
        (higher - lower < _STEEPEST_PER_S * lower * (lasts - firsts) / rate_hz)
        & (side[firsts] - side[firsts - 2] > _CORNER_STEPS * step)
        & (side[lasts] - side[lasts + 2] > _CORNER_STEPS * step)
    )
    firsts, lasts, higher = firsts[kept], lasts[kept], higher[kept]
    reach = round(_NEARBY_S * rate_hz)
    nearby = np.array(
        [side[max(0, first - reach) : last + reach].max() for first, last in zip(firsts, lasts)]
    )
    highest = higher > 0.8 * nearby
    return firsts[highest], lasts[highest]
