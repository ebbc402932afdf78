"""Janssen's method on the waveform: fit a model and solve for the missing samples, in turn."""

from collections.abc import Sequence

import numpy as np

from gapfill_cli.dsp.ar.draft import draft, long_damage
from gapfill_cli.dsp.ar.interpolation import fit_and_interpolate, interpolate
from gapfill_cli.dsp.ar.prediction import burg, prediction_error, resonate
from gapfill_cli.dsp.spans import runs, widen

_TRIALS = 8
_TRIAL_MARGIN_S = 0.02
_LONG_MEMORY_CREDIT = 0.15


def janssen(
    audio: np.ndarray,
    damaged: np.ndarray,
    rate_hz: int,
    *,
    order: int,
    rounds: int,
    texture: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Return (frames, channels) audio with all damage solved together, and the expected error's share of it.

    `texture` is the share of that error's energy that is put back as noise.
    """
    filled = draft(audio, damaged, rate_hz)
    order = min(order, int(np.sum(~damaged)) // 3)
    if order < 1:
        return filled, 1.0
    for _ in range(rounds):
        filled, a = fit_and_interpolate(filled, damaged, order)

    # Noise that follows the model, less its own interpolation, is a likely error: it vanishes at the edges.
    innovation = prediction_error(filled, a)[~damaged[len(a) - 1 :]]
    if not len(innovation):
        return filled, 1.0
    noise = resonate(innovation[rng.integers(len(innovation), size=len(audio))], a)
    error = noise - interpolate(noise, damaged, a)
    uncertainty = float(np.sum(error**2) / (np.sum(error**2) + np.sum(filled[damaged] ** 2) + 1e-300))
    return filled + np.sqrt(texture) * error, uncertainty


def order_by_trial(audio: np.ndarray, damaged: np.ndarray, rate_hz: int, orders: Sequence[int]) -> int:
    """Return the order that best restores intact samples hidden beside the clicks, or else the last."""
    clicks = runs(damaged & ~long_damage(damaged, rate_hz))
    if not len(clicks):
        return orders[-1]
    length = int(np.median(clicks[:, 1] - clicks[:, 0]))
    margin = round(_TRIAL_MARGIN_S * rate_hz)
    starts = np.linspace(clicks[0, 0] - margin, clicks[-1, 1] + margin, _TRIALS).astype(int)
    free = ~widen(damaged, 3 * length + 8)
    starts = starts[(starts > 0) & (starts < len(audio) - length)]
    trials = starts[free[starts]][:, None] + np.arange(length)
    if len(trials) < _TRIALS // 2:
        return orders[-1]
    hidden = damaged.copy()
    hidden[trials] = True
    drafted = draft(audio, hidden, rate_hz)

    def error(order: int) -> float:
        tried = interpolate(
            drafted, hidden, burg(drafted, min(order if order < orders[-1] else order // 2, len(audio) // 3))
        )
        return float(np.mean(np.log(np.sum((tried - audio)[trials] ** 2, axis=(1, 2)) + 1e-300)))

    # The longest memory is tried at half its cost, and gains most from the rounds that the trial leaves out.
    return min(orders, key=lambda order: error(order) - _LONG_MEMORY_CREDIT * np.log(order))
