"""Hard clipping as it was recorded: one value that is reached often and not passed."""

import numpy as np

from gapfill_cli.detection.clipping.limit import Limit, is_square
from gapfill_cli.dsp.spans import runs

_TILE_S = 0.02
_LEAST_REIGN_S = 0.1  # a level that is passed sooner is a shoulder of the waveform
_LEAST_STEPS = 24  # a peak that is fewer steps high is flat by rounding
_CORNER_STEPS = 24  # a rounded peak with a flat top falls by under 10 steps in two samples
_PILE = 3  # samples at the top, for each in the next three steps; a sine has at most 1
_LEAST_PILED = 8
_LEAST_FLAT_SHARE = 0.15
_MOST_HELD_SHARE = 0.3
FULL_SCALE = 0.999


def flat_limits(side: np.ndarray, rate_hz: int, step: float) -> list[Limit]:
    """Return the upper limits of one channel, whose values lie `step` apart."""
    tile = max(8, round(_TILE_S * rate_hz))
    tiles = np.pad(side, (0, -len(side) % tile)).reshape(-1, tile)
    tops = tiles.max(axis=1)
    counts = np.count_nonzero(tiles == tops[:, None], axis=1)
    limits = []
    for level in np.unique(tops[(counts > 1) & (tops > _LEAST_STEPS * step)]):
        for first, last in runs(tops <= level):
            if counts[first:last][tops[first:last] == level].sum() < 3:
                continue
            start, stop = _reign(side, level, first * tile, last * tile, tile)
            long_enough = stop - start >= min(len(side), _LEAST_REIGN_S * rate_hz)
            if long_enough and _is_limit(side[start:stop], level, step):
                limits.append(Limit.steady(start, stop, level))
    return limits


def _reign(side: np.ndarray, level: float, start: int, stop: int, tile: int) -> tuple[int, int]:
    """Widen a span up to the samples that pass `level`, which the tiles on both sides hold."""
    if start:
        start -= int(np.argmax(side[start - tile : start][::-1] > level))
    if stop < len(side):
        stop += int(np.argmax(side[stop : stop + tile] > level))
    return start, min(stop, len(side))


def _is_limit(side: np.ndarray, level: float, step: float) -> bool:
    on_top = side == level
    starts, stops = runs(on_top).T
    lengths = stops - starts
    before, after = side[np.maximum(starts - 2, 0)], side[np.minimum(stops + 1, len(side) - 1)]
    cornered = np.maximum(before, after) < level - _CORNER_STEPS * step
    # Three equal samples happen by chance, but hardly twice, or at full scale.
    has_corners = (lengths[cornered] - 2).clip(0).sum() >= (1 if level >= FULL_SCALE else 2)
    beneath = np.count_nonzero(side > level - 3.5 * step) - lengths.sum()
    # A digital tone or loop comes back to its peak too, but always by the same way.
    is_piled = lengths.sum() >= max(_LEAST_PILED, _PILE * (beneath + 1)) and (
        len(np.unique(before)) >= _LEAST_PILED
    )
    # A limiter brings peak after peak to its ceiling, but they only touch it.
    is_piled = is_piled and np.mean(lengths > 1) >= _LEAST_FLAT_SHARE
    if not (is_piled or has_corners):
        return False
    # Bit-crushed and stepped waves are flat at every height.
    flanks = np.flatnonzero(~on_top[1:] & (side[1:] > 0.1 * level))
    held = np.count_nonzero(side[flanks] == side[flanks + 1])
    coarse = step > level / 256
    return (held < _MOST_HELD_SHARE * len(flanks) or (is_piled and coarse)) and not is_square(side, on_top)
