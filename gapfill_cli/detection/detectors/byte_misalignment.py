"""Misaligned bytes: a low byte is read as the top one, so the signal is huge and wraps around full scale.

Its spectrum depends on the level, from white noise to a slow sawtooth, so only the wraps identify it.
"""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import LONGEST_DAMAGE_S, ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.edges import fit_edge
from gapfill_cli.detection.features.stats import moving_mean, quantile, true_spans
from gapfill_cli.dsp.spans import covered_by

_MIN_WRAP_STEP = 1.2  # more than half the scale
_MIN_WRAPS = 6
_BRIDGED_MS = 25.0
_SMOOTHING_CELLS = 9


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    damaged, cells = damage_mask[block.channel], block.energy
    if cells.diff_power.max(initial=0) < _MIN_WRAP_STEP**2 / cells.size or len(cells.power) < 100:
        return
    wraps = np.flatnonzero(np.abs(block.diff[: len(cells.power) * cells.size]) > _MIN_WRAP_STEP)
    wrapping = np.bincount(wraps // cells.size, minlength=len(cells.power)) > 0
    # Between its wraps, the damage is still far louder than the sound.
    too_loud = max(10 * quantile(np.append(cells.power[~wrapping], 1), 0.5), 1e-3)
    smoothed = moving_mean(np.pad(cells.power, _SMOOTHING_CELLS // 2, "edge"), _SMOOTHING_CELLS)
    bridged = np.column_stack(true_spans(wrapping, block.frames(_BRIDGED_MS) // cells.size))
    loud = covered_by(bridged, len(wrapping)) | (np.minimum(smoothed, cells.power) > too_loud)
    spans = np.column_stack(true_spans(loud, 2 * _SMOOTHING_CELLS)) * cells.size
    counts = np.diff(np.searchsorted(wraps, spans))[:, 0]
    spans = spans[(counts >= _MIN_WRAPS) & (np.diff(spans)[:, 0] <= LONGEST_DAMAGE_S * block.rate_hz)]
    # Its loudest parts are white, and may have been masked as bursts already.
    for start, stop, features in scoring.screened("byte_misalignment", block, np.zeros_like(damaged), spans):
        if np.count_nonzero(~damaged[start:stop]) < _SMOOTHING_CELLS * cells.size:
            continue
        x, spacing = np.abs(block.samples[start:stop]), np.diff(wraps[(wraps >= start) & (wraps < stop)])
        histogram = np.bincount(np.searchsorted([0.33, 0.66, 0.97, 1], x), minlength=5) / len(x)
        features |= dict(zip(("low", "middle", "high", "at_full_scale", "beyond"), histogram))
        features["regular_fraction"] = np.mean(np.abs(np.diff(spacing)) <= 1) * (spacing.mean() > 4)
        features["log2_wrap_spacing"] = np.log2(spacing.mean())
        reach = _SMOOTHING_CELLS * cells.size
        before = fit_edge(block, damaged, start + cells.size, reach)
        after = fit_edge(block, damaged, stop - cells.size, reach, backwards=True)
        early, late = (
            max(side.damaged_frames() - cells.size, 0) if side else reach for side in (before, after)
        )
        yield Candidate(start - early, stop + late, Kind.BURST, features)
