"""Whether a click is one pulse of a pitch: the wave around it comes again, and the click comes with it."""

import numpy as np

from gapfill_cli.detection.cells import TINY_POWER, moving_mean
from gapfill_cli.detection.strip import Finding, Strip

PULSE_CERTAINTY = 0.25
_SIDE_MS = 5.0
_SHORTEST_PERIOD_MS, _LONGEST_PERIOD_MS = 1.5, 35.0
_POOLED_MS = 0.1
_LEAST_LIKENESS = 0.75
_PERIODS_TRIED = 6


def recurrences(strip: Strip, finding: Finding) -> list[int]:
    """Return the nearby lags at which the sound on both sides of a finding comes again, best first."""
    x, pool = strip.samples, strip.frames(_POOLED_MS)
    side = strip.frames(_SIDE_MS) // pool
    length = -(-(finding.stop - finding.start) // pool)
    reach = strip.frames(_LONGEST_PERIOD_MS) // pool + side + length
    before = min(reach, finding.start // pool)
    after = min(reach + length, (len(x) - finding.start) // pool)
    if before < side or after < side + length:
        return []
    near = x[finding.start - before * pool : finding.start + after * pool].reshape(-1, pool) @ np.ones(pool)
    near -= near.mean()
    weights = np.ones(2 * side + length)
    weights[side : side + length] = 0
    own = near[before - side : before + length + side] * weights
    likeness = np.correlate(near, own) / np.sqrt(np.correlate(near**2, weights) * (own @ own) + TINY_POWER)
    lags = np.arange(len(likeness)) - (before - side)
    peaks = 1 + np.flatnonzero((likeness[1:-1] >= likeness[:-2]) & (likeness[1:-1] > likeness[2:]))
    peaks = peaks[np.abs(lags[peaks]) > max(length, strip.frames(_SHORTEST_PERIOD_MS) // pool)]
    peaks = peaks[likeness[peaks] > max(_LEAST_LIKENESS, likeness[peaks].max(initial=0) - 0.04)]
    return (pool * lags[peaks[np.argsort(-likeness[peaks], kind="stable")][:_PERIODS_TRIED]]).tolist()


def is_a_pulse(strip: Strip, click: Finding) -> bool:
    length, slack = click.stop - click.start + 2, strip.frames(0.4)

    def sharpest(lag: int) -> float:
        bends = np.diff(strip.slope[max(0, click.start + lag - 2 - slack) : click.stop + lag + slack + 1])
        return float(moving_mean(bends**2, length).max(initial=0))

    lags = recurrences(strip, click)
    return bool(lags) and min(map(sharpest, lags)) > 0.15 * sharpest(0)
