"""Peaks that overflowed an integer and came back on the other side."""

import numpy as np

LONGEST_WRAP_S = 0.05
_ORDER = 8
_MOST_SURPRISE = 10  # the prediction error at an unwrapped jump, in RMS errors of its surroundings
_MOST_ERROR = 0.25  # that RMS, as a share of the limit: in wilder audio a wrap cannot be told
_STEEPEST = 0.7  # of the limit, in one sample: a jump that stays steeper than this is a click
_PATIENCE = 50  # unexplained jumps
_SURROUNDINGS = 32
_LEAST_EXPLAINED_SHARE = 0.7


def turns(samples: np.ndarray, rate_hz: int, limit: float = 1.0) -> np.ndarray | None:
    """Return how many times `2 * limit` must be added to each sample, or None if nothing wrapped."""
    slopes = np.diff(samples, prepend=samples[:1]) / limit
    if len(samples) < 4 * _ORDER or np.abs(slopes).max() <= 1 or np.abs(samples).max() > 1.001 * limit:
        return None
    jumps, errors = _jumps(slopes)
    places = np.flatnonzero(jumps)
    if not len(places) or np.median(np.abs(slopes[places] + 2 * jumps[places])) > _STEEPEST:
        return None
    longest = round(LONGEST_WRAP_S * rate_hz)
    # The audio may begin inside a wrap. Over time a waveform's mean is near zero, which tells.
    opening = samples[: 2 * longest] / (2 * limit) + np.cumsum(jumps[: 2 * longest])
    height, began = -round(float(opening.mean())), 0
    result = np.zeros(len(samples), np.int8)
    index = explained = 0
    while index < len(places) and index - explained < explained + _PATIENCE:
        first, heights = index, [height]
        began = began if height else places[index]
        while index < len(places) and places[index] - began <= longest:
            heights.append(heights[-1] + jumps[places[index]])
            index += 1
            if not heights[-1]:
                break
        edges = places[first:index]
        unfinished = index == len(places) and len(samples) - began <= longest
        if (unfinished or not heights[-1]) and len(edges) and _is_wrap(edges, slopes, errors):
            for start, stop, turn in zip([began, *edges], [*edges, len(samples)], heights):
                if turn:
                    result[start:stop] = np.clip(turn, -127, 127)
            explained += len(edges)
        elif not height:
            index = first + 1
        height = 0
    if explained < max(2, _LEAST_EXPLAINED_SHARE * len(places)):
        return None
    # Error codes and square waves sit at full scale itself; a wrapped peak goes on beyond it.
    return result if np.median(np.abs(samples[result != 0])) < 0.9999 * limit else None


def _jumps(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the change of turns at each sample, and the prediction error that is left.

    The smallest slope is right except in bright sound, where a predictor corrects it.
    """
    jumps = -np.rint(slopes / 2).astype(int)
    smooth = slopes + 2 * jumps
    lags = np.array([smooth[lag:] @ smooth[: len(smooth) - lag] for lag in range(_ORDER + 1)])
    lags[0] = 1.001 * lags[0] + 1e-12
    taps = np.arange(_ORDER)
    a = np.append(1, -np.linalg.solve(lags[np.abs(taps[:, None] - taps)], lags[1:]))
    errors = np.convolve(smooth, a)
    suspects = np.flatnonzero(np.abs(errors[: len(slopes)]) > 1)
    done = 0
    for suspect in suspects.tolist() if len(suspects) < len(slopes) / 50 else ():
        at, stop = max(suspect, done), suspect + 1
        while at < min(stop, len(slopes), suspect + _SURROUNDINGS):
            if change := -round(errors[at] / 2):
                jumps[at] += change
                errors[at : at + _ORDER + 1] += 2 * change * a
                stop = at + _ORDER + 1
            at += 1
        done = at
    return jumps, errors


def _is_wrap(edges: np.ndarray, slopes: np.ndarray, errors: np.ndarray) -> bool:
    """Tell whether the waveform runs on through each edge as it does nearby, and is no square wave."""
    around = np.abs(edges[:, None] + np.arange(-_SURROUNDINGS, _SURROUNDINGS + 1)).clip(max=len(slopes) - 1)
    calm = ~np.isin(around, edges)
    if 2 * np.count_nonzero(slopes[around][calm]) <= np.count_nonzero(calm):
        return False
    usual = np.median(np.abs(errors[around])) / 0.6745
    foreseen = edges[0] <= _ORDER or np.abs(errors[edges]).min() < _MOST_SURPRISE * usual + 0.01
    return bool(usual < _MOST_ERROR and foreseen)
