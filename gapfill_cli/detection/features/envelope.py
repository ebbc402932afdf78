"""Describe spans by the levels before, in and after them. Every screen sees these features."""

import numpy as np

from gapfill_cli.detection.block import CELLS_PER_SLICE, ChannelBlock
from gapfill_cli.detection.features.stats import decibels, ratio_db

_OUTSIDE_MS = np.array([0, 0.7, 2, 5, 12, 30, 80, 250])  # the borders of the windows on each side
_INSIDE_MS = np.array([0, 1, 4])
_REFERENCE_WINDOWS = [3, 4, 10, 11]  # from 5 to 30 ms on each side
_BAND_WINDOWS = [3, 4, 5, 10, 11, 12, 18, 19, 20, 21]


def _window_means(
    sums: np.ndarray, hop: int, rate_hz: int, spans: np.ndarray, windows: list[int] | slice = np.s_[:]
) -> np.ndarray:
    """Return (spans, windows, columns) means, given the cumulative `sums` of rows `hop` frames apart.

    The windows are seven before the span, seven after it, two inside each edge, its quarters and its whole.
    """
    starts, stops = spans[:, :1], spans[:, 1:]
    outside, inside = (np.ceil(ms * rate_hz / 1000 / hop).astype(int) for ms in (_OUTSIDE_MS, _INSIDE_MS))
    # A row's differences reach two frames past its end.
    before, after = (starts - 2) // hop, -(-stops // hop)
    first, last = -(-starts // hop), (stops - 2) // hop
    first, last = np.where(last > first, first, before), np.where(last > first, last, after)
    borders = [
        before - outside,
        after + outside,
        np.minimum(first + inside, last),
        np.maximum(last - inside, first),
        first + (last - first) * np.arange(5) // 4,
        np.hstack([first, last]),
    ]
    one, other = np.hstack([each[:, :-1] for each in borders]), np.hstack([each[:, 1:] for each in borders])
    lows = np.minimum(one, other)[:, windows].clip(0, len(sums) - 2)
    highs = np.maximum(one, other)[:, windows].clip(lows + 1, len(sums) - 1)
    return (sums.take(highs, axis=0) - sums.take(lows, axis=0)) / (highs - lows)[..., None]


def envelope_features(block: ChannelBlock, spans: np.ndarray) -> np.ndarray:
    """Return a row for each of the (count, 2) spans. Levels are in dB, relative to the sound beside it."""
    means = _window_means(block.energy_sums, block.energy.size, block.rate_hz, spans)
    offset, power, diff_power, diff2_power, mean_diff2_db = np.moveaxis(means, 2, 0)
    powers = np.maximum([power - offset**2, diff_power, diff2_power], 0) + block.noise_floor
    levels_db = decibels(powers.astype(np.float32))
    reference_db = levels_db[:, :, _REFERENCE_WINDOWS].mean(axis=2)
    reference_offset = offset[:, _REFERENCE_WINDOWS].mean(axis=1)
    starts, stops = spans.T
    extents_ms = np.array([stops - starts, starts, len(block) - stops]).clip(0) * 1000 / block.rate_hz
    return np.column_stack(
        [
            *(levels_db - reference_db[..., None]).clip(-60, 60),
            (levels_db[2] - mean_diff2_db).clip(0, 30),  # high where the treble comes in pulses
            *np.diff(reference_db, axis=0),
            (reference_db[0] - decibels(block.peak**2)).clip(-70, 0),
            (reference_db[0] - decibels(block.noise_floor)).clip(0, 70),
            ratio_db((offset[:, -1] - reference_offset) ** 2, 10 ** (reference_db[0] / 10), 30),
            *np.log2(0.05 + np.minimum(extents_ms, [[500], [100], [100]])),
            # A drum or a rest has its like elsewhere, and a gate shuts only on the quietest sound.
            *rank_log_odds(block.sorted_levels_db, levels_db[:, :, -1]),
            *rank_log_odds(block.sorted_levels_db, levels_db[:, :, 1]),
            np.full(len(spans), np.log2(block.rate_hz).clip(13, 17.5)),
        ]
    )


def levels_around(block: ChannelBlock, spans: np.ndarray) -> np.ndarray:
    """Return (spans, 10, bands) levels in dB: in three windows before, three after, and the four quarters."""
    hop = CELLS_PER_SLICE * block.energy.size
    return _window_means(block.band_level_sums, hop, block.rate_hz, spans, _BAND_WINDOWS)


def rank_log_odds(sorted_rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the rank of each of `values` in the sorted row of the same number, as log-odds."""
    below = np.array([np.searchsorted(*pair) for pair in zip(sorted_rows, values)])
    return np.log((below + 0.5) / (sorted_rows.shape[1] - below + 0.5)).clip(-5, 5)
