"""Pauses that a noise gate or an editor made. Dropouts strike at any level; a gate shuts on the faintest."""

from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np

from gapfill_cli.detection.cells import decibels
from gapfill_cli.detection.strip import Finding, Strip

_SHORTEST_PAUSE_MS = 25.0
_POOLED_CELLS = 43  # 15 ms
_FLOOR_DB, _LEVELS = -160, 200
_FAINT_SHARE = 1 / 3
_MOST_PAUSES_WEIGHED = 200


class Pauses(NamedTuple):
    """One channel's pauses, as rows of start, stop and the level just before, in dB above `_FLOOR_DB`.

    `histogram` counts the levels of all that sounds.
    """

    rows: np.ndarray
    histogram: np.ndarray


def pauses_in(strip: Strip, findings: Sequence[Finding], first: int, own: slice) -> Pauses:
    """Return the silences, whether or not they were taken for damage. The strip begins at frame `first`."""
    shortest, cells = strip.frames(_SHORTEST_PAUSE_MS), strip.pooled_cells(_POOLED_CELLS)
    starts, stops = strip.runs
    long = stops - starts >= shortest
    holes = [
        (each.start, each.stop)
        for each in findings
        if each.label == "hole" and each.stop - each.start >= shortest
    ]
    exact = zip(starts[long].tolist(), stops[long].tolist())
    spans = holes + [(start, stop) for start, stop in exact if not any(a <= start < b for a, b in holes)]
    sounding = np.zeros(len(cells.power), bool)
    sounding[own.start // cells.size : own.stop // cells.size] = True
    rows = []
    for start, stop in spans:
        sounding[start // cells.size : stop // cells.size + 1] = False
        if max(own.start, cells.size) <= start < own.stop:
            rows.append(
                (first + start, first + stop, int(_level(strip.samples[start - cells.size : start].var())))
            )
    histogram = np.bincount(_level(cells.variance[sounding]), minlength=_LEVELS)
    return Pauses(np.array(rows, int).reshape(-1, 3), histogram)


def _level(power: np.ndarray | float) -> np.ndarray:
    return np.clip(decibels(power) - _FLOOR_DB, 0, _LEVELS - 1).astype(int)


def gated_spans(blocks: Sequence[Pauses]) -> np.ndarray:
    """Return the starts and stops of a channel's faintly begun pauses, if there are too many for chance."""
    rows, histogram = np.concatenate([each.rows for each in blocks]), sum(each.histogram for each in blocks)
    ranks = (np.cumsum(histogram) - histogram / 2) / max(1, np.sum(histogram))
    # In a steady sound, the faintest third is as loud as the rest.
    loud = np.searchsorted(ranks, 0.8)
    faint = (ranks[rows[:, 2]] < _FAINT_SHARE) & (rows[:, 2] < loud - 8)
    count = min(len(rows), _MOST_PAUSES_WEIGHED)
    least = round(count * faint.mean()) if count else 0
    by_chance = sum(
        comb(count, k) * _FAINT_SHARE**k * (1 - _FAINT_SHARE) ** (count - k) for k in range(least, count + 1)
    )
    return rows[faint & (by_chance < 0.04) & (2 * least > count), :2]
