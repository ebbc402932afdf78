"""Tests for local periodicity: repetition of the waveform, pitch pulses and pure tones."""

import numpy as np

from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.features.stats import TINY_POWER, distinct, moving_mean, ratio_db, rms
from gapfill_cli.dsp.interference.phase_skip import ToneSides, fit_sides

_SIDE_MS = 5.0
_SHORTEST_PERIOD_MS, _LONGEST_PERIOD_MS = 1.5, 35.0
_DECIMATED_STEP_MS = 0.1
_MIN_CORRELATION = 0.75
_PERIODS_TRIED = 6


def repetition_lags(block: ChannelBlock, start: int, stop: int) -> list[int]:
    """Return the lags at which the audio around a span recurs, best normalised correlation first."""
    x, decimation = block.samples, block.frames(_DECIMATED_STEP_MS)
    side = block.frames(_SIDE_MS) // decimation
    length = -(-(stop - start) // decimation)
    reach = block.frames(_LONGEST_PERIOD_MS) // decimation + side + length
    before = min(reach, start // decimation)
    after = min(reach + length, (len(x) - start) // decimation)
    if before < side or after < side + length:
        return []
    near = x[start - before * decimation : start + after * decimation].reshape(-1, decimation) @ np.ones(
        decimation
    )
    near -= near.mean()
    weights = np.ones(2 * side + length)
    weights[side : side + length] = 0
    template = near[before - side : before + length + side] * weights
    correlation = np.correlate(near, template) / np.sqrt(
        np.correlate(near**2, weights) * (template @ template) + TINY_POWER
    )
    lags = np.arange(len(correlation)) - (before - side)
    peaks = 1 + np.flatnonzero(
        (correlation[1:-1] >= correlation[:-2]) & (correlation[1:-1] > correlation[2:])
    )
    peaks = peaks[np.abs(lags[peaks]) > max(length, block.frames(_SHORTEST_PERIOD_MS) // decimation)]
    peaks = peaks[correlation[peaks] > max(_MIN_CORRELATION, correlation[peaks].max(initial=0) - 0.04)]
    return (
        decimation * lags[peaks[np.argsort(-correlation[peaks], kind="stable")][:_PERIODS_TRIED]]
    ).tolist()


def pulse_recurrence_db(block: ChannelBlock, start: int, stop: int) -> float:
    """Return how strongly a click recurs wherever the waveform around it does: 0 dB for a pitch pulse."""
    length, tolerance = stop - start + 2, block.frames(0.4)

    def peak_power(lag: int) -> float:
        diff2 = np.diff(block.diff[max(0, start + lag - 2 - tolerance) : stop + lag + tolerance + 1])
        return float(moving_mean(diff2**2, length).max(initial=0))

    lags = repetition_lags(block, start, stop)
    powers = [*map(peak_power, lags)] or [0.0]
    # A low note has one period in reach on each side, and its first and last pulses recur on one side only.
    is_low = (
        len(lags) == 2
        and lags[0] * lags[1] < 0
        and min(map(abs, lags)) > block.frames(_LONGEST_PERIOD_MS / 2)
    )
    weakest = max(powers) if is_low else min(powers)
    return float(ratio_db(weakest, peak_power(0), 30))


def tone_around(block: ChannelBlock, start: int, stop: int) -> ToneSides | None:
    """Return the pure tone on both sides of a span, if there is one."""
    # A cheap test first: in most signals the treble changes.
    before, after = block.diff[max(0, start - block.frames(20)) : max(0, start)], block.diff[stop:]
    levels = rms(before), rms(after[: len(before)])
    # A square wave's edges fall on whole samples, so its phase seems to skip.
    if max(levels) >= 1.25 * min(levels) or len(distinct(np.abs(before))) <= 3:
        return None
    return fit_sides(block.samples, start, stop, block.rate_hz)
