"""Join a fill to the audio on both sides, changing only the inside of the gap."""

import numpy as np

from gapfill_cli.dsp.draft import draft
from gapfill_cli.dsp.interpolation import interpolate
from gapfill_cli.dsp.prediction import burg, extrapolate
from gapfill_cli.dsp.spans import fade_out, runs, widen

_EDGE_MEMORY_S = 0.005
_ISLAND_REACH_S = 0.002


def join(
    audio: np.ndarray,
    damaged: np.ndarray,
    start: int,
    stop: int,
    model: np.ndarray,
    rate_hz: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return `model` in [start, stop), plus its difference from `audio` carried in from both edges."""
    return (model + draft(audio - model, damaged, rate_hz))[start:stop]


def carry_edges(
    audio: np.ndarray, model: np.ndarray, start: int, stop: int, reach: int, rate_hz: int
) -> np.ndarray:
    """Return `model` in [start, stop), for a model that parts from `audio` only just outside the gap.

    So short a difference cannot be modelled by itself: it rings on for `reach` frames as the audio would.
    """
    samples = model[start:stop].copy()
    memory = max(16, round(_EDGE_MEMORY_S * rate_hz))
    for inward, side, modelled in (
        (samples, audio[:start], model[:start]),
        (samples[::-1], audio[stop:][::-1], model[stop:][::-1]),
    ):
        if len(side):
            a = burg(side[-6 * memory :], min(memory, (len(side) + 1) // 2))
            inward[:reach] += fade_out(reach)[:, None] * extrapolate(
                side[-memory:] - modelled[-memory:], a, reach
            )
    return samples


def meet_islands(fill: np.ndarray, islands: np.ndarray, island_audio: np.ndarray, rate_hz: int) -> np.ndarray:
    """Bend a fill so that it passes smoothly through the intact frames within it."""
    reach = max(8, round(_ISLAND_REACH_S * rate_hz))
    difference, a = np.zeros_like(fill), burg(fill, reach // 2, noise_floor=1e-7)
    difference[islands] = island_audio - fill[islands]
    shores = widen(islands, reach)
    shores[[0, -1]] = False
    for start, stop in runs(shores):
        near = slice(max(0, start - reach), stop + reach)
        difference[near] = interpolate(difference[near], (shores & ~islands)[near], a)
    return fill + difference
