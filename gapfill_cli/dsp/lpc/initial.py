"""A quick initial estimate of all damage in an excerpt: the starting point and context for other methods."""

import numpy as np

from gapfill_cli.dsp.lpc.interpolation import fit_and_interpolate
from gapfill_cli.dsp.lpc.prediction import regularised_extrapolation
from gapfill_cli.dsp.spans import covered_by, fade_out, runs

CLICK_S = 0.004  # damage up to this long is a click, and is interpolated on the waveform
_CLICK_ORDER_S = 0.0015
_CLICK_BLOCK_S = 0.1
_GAP_CONTEXT_S = 0.03


def initial_estimate(audio: np.ndarray, damaged: np.ndarray, rate_hz: int) -> np.ndarray:
    """Return (frames, channels) `audio` with every damaged frame filled. What they held is ignored.

    Clicks get least-squares AR interpolation, and longer gaps two cross-faded extrapolations.
    """
    filled = audio.astype(float)
    filled[damaged] = 0
    in_gap = long_damage(damaged, rate_hz)
    for start, stop in runs(~in_gap):
        _fill_clicks(filled[start:stop], damaged[start:stop], rate_hz)

    context = round(_GAP_CONTEXT_S * rate_hz)
    for start, stop in runs(in_gap):
        before = filled[:start][-context:]
        after = filled[stop : stop + context][: np.append(in_gap[stop : stop + context], True).argmax()]
        filled[start:stop] = cross_fade_predictions(before, after, stop - start, context // 4)
    return filled


def long_damage(damaged: np.ndarray, rate_hz: int) -> np.ndarray:
    """Return `damaged` without its clicks."""
    spans = runs(damaged)
    return covered_by(spans[spans[:, 1] - spans[:, 0] > CLICK_S * rate_hz], len(damaged))


def cross_fade_predictions(before: np.ndarray, after: np.ndarray, count: int, order: int) -> np.ndarray:
    """Predict `count` frames from each side by Burg's method and cross-fade. Either side may be empty."""
    forward, backward = (regularised_extrapolation(side, order, count) for side in (before, after[::-1]))
    weight = fade_out(count)[:, None] if len(before) and len(after) else float(len(before) > 0)
    return weight * forward + (1 - weight) * backward[::-1]


def _fill_clicks(audio: np.ndarray, damaged: np.ndarray, rate_hz: int) -> None:
    """Fill clicks in place: by linear interpolation, then by AR interpolation with one model per block."""
    if damaged.all() or not damaged.any():
        return
    missing, borders = np.flatnonzero(damaged), (runs(damaged) - [1, 0]).ravel()
    intact = borders[(borders >= 0) & (borders < len(audio))]
    for channel in audio.T:
        channel[missing] = np.interp(missing, intact, channel[intact])
    order, block = max(16, round(_CLICK_ORDER_S * rate_hz)), round(_CLICK_BLOCK_S * rate_hz)
    margin = 8 * order
    for first in np.flatnonzero(np.bincount(missing // block)) * block:
        inside = missing[slice(*np.searchsorted(missing, [first, first + block]))]
        near = slice(max(0, inside[0] - margin), inside[-1] + margin)
        solved = _solve_clicks(audio[near], damaged[near], order)
        audio[inside] = solved[inside - near.start]


def _solve_clicks(audio: np.ndarray, damaged: np.ndarray, order: int) -> np.ndarray:
    segments = [audio[start:stop] for start, stop in runs(~damaged) if stop - start > 2 * order]
    if sum(map(len, segments)) > 6 * order:
        return fit_and_interpolate(audio, damaged, order, segments)[0]
    # The intact segments are too short to fit. Raise the order gradually, or the model learns the clicks.
    for trial_order in (order // 16, order // 16, order // 8, order // 4, order // 2, order):
        audio = fit_and_interpolate(audio, damaged, min(max(2, trial_order), len(audio) // 3))[0]
    return audio


def initial_estimate_by_channel(audio: np.ndarray, damaged: np.ndarray, rate_hz: int) -> np.ndarray:
    """Like `initial_estimate`, for a `damaged` mask of (frames, channels)."""
    filled = audio.copy()
    for channel in np.flatnonzero(damaged.any(axis=0)):
        filled[:, [channel]] = initial_estimate(audio[:, [channel]], damaged[:, channel], rate_hz)
    return filled
