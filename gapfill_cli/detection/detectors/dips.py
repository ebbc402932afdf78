"""Tape dips: the signal goes on, but loses level and treble for a moment, in every band at once.

In stereo the other channel is the reference. In mono a dip must be told from a rest between notes: the same
partials sound before, during and after it, and it rises as fast as it fell.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import CELLS_PER_SLICE, ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.envelope import levels_around
from gapfill_cli.detection.features.stats import TINY_POWER, decibels, moving_mean, true_spans
from gapfill_cli.dsp.lpc.initial import long_damage
from gapfill_cli.dsp.spectral.dip_model import fit_dip_model

_SMOOTHING_SLICES = 4  # about 22 ms
_SHORTEST_MS, _LONGEST_MS = 25.0, 1000.0
_TYPICAL_MS = 2000.0
_CONTEXT_MS = 200.0
_MIN_FALL_DB = 6.0
_HISS_HZ = 3500.0


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    level_db = _level_db(block)
    if len(level_db) < 8 * _SMOOTHING_SLICES:
        return
    # Channels are paired as in stereo: 0 with 1, 2 with 3.
    pair = [each for each in block.channels if each.channel == block.channel ^ 1 and each.has_signal]
    tracks_db = [*(level_db - _level_db(each) for each in pair), level_db]
    if not len(spans := np.concatenate([_troughs(block, track_db) for track_db in tracks_db])):
        return
    own_db = levels_around(block, spans)
    relative_db = own_db - levels_around(pair[0], spans) if pair else 0 * own_db
    measures = _depths(own_db), _depths(relative_db), np.full(len(spans), len(pair))
    for start, stop, features in scoring.screened(
        "dips", block, damage_mask[block.channel], spans, *measures
    ):
        if dip := _measured([block, *pair], damage_mask, start, stop, features):
            yield dip


def _depths(levels_db: np.ndarray) -> np.ndarray:
    """Return how far the bands lie below their sides, and how steady those are, from `levels_around`."""
    sides_db, inside_db = levels_db[:, :6, :4], levels_db[:, 7:9, :4].mean(axis=1)
    before, after = sides_db[:, :3].mean(axis=1), sides_db[:, 3:].mean(axis=1)
    depths_db = np.minimum(before, after) - inside_db
    columns = [depths_db.min(axis=1), depths_db.mean(axis=1), depths_db[:, 0], depths_db[:, -1]]
    return np.column_stack([*columns, np.abs(before - after).mean(axis=1), sides_db.std(axis=1).mean(axis=1)])


def _level_db(block: ChannelBlock) -> np.ndarray:
    """Return the short-time level, with some weight on the treble."""
    cells = block.pooled_energy(CELLS_PER_SLICE)
    powers = [moving_mean(band, _SMOOTHING_SLICES) for band in (cells.power, cells.diff_power)]
    return np.array([0.65, 0.35]) @ decibels(np.array(powers) + block.lsb**2)


def _troughs(block: ChannelBlock, track_db: np.ndarray) -> np.ndarray:
    """Return the spans, with their slopes, that lie well below the 60th percentile of the track around."""
    hop = CELLS_PER_SLICE * block.energy.size
    piece = max(1, min(len(track_db), block.frames(_TYPICAL_MS) // hop))
    firsts = np.minimum(np.arange(0, len(track_db), piece // 4 + 1), len(track_db) - piece)
    typical_db = np.sort(track_db[firsts[:, None] + np.arange(piece)], axis=1)[:, piece * 6 // 10]
    fall_db = np.interp(np.arange(len(track_db)), firsts + piece / 2, typical_db) - track_db
    starts, stops = true_spans(fall_db > _MIN_FALL_DB * block.threshold_scale**0.5, bridge=_SMOOTHING_SLICES)
    lengths_ms = (stops - starts + _SMOOTHING_SLICES / 2) * hop * 1000 / block.rate_hz
    slopes = _SMOOTHING_SLICES + (stops - starts) // 5
    spans = hop * (np.column_stack([starts - slopes, stops + slopes]) + _SMOOTHING_SLICES // 2)
    has_sides = np.minimum(spans[:, 0], len(block) - spans[:, 1]) > block.frames(_CONTEXT_MS / 3)
    return spans[has_sides & (lengths_ms >= _SHORTEST_MS) & (lengths_ms <= _LONGEST_MS)]


def _measured(
    channels: Sequence[ChannelBlock],
    damage_mask: np.ndarray,
    start: int,
    stop: int,
    features: dict[str, float],
) -> Candidate | None:
    block = channels[0]
    first = max(0, start - block.frames(_CONTEXT_MS))
    near = slice(first, stop + block.frames(_CONTEXT_MS))
    audio = np.column_stack([each.samples[near] for each in channels])
    damaged = np.column_stack(
        [long_damage(damage_mask[each.channel, near], block.rate_hz) for each in channels]
    )
    model = fit_dip_model(audio, damaged, slice(start - first, stop - first), block.rate_hz)
    if model is None:
        return None
    knots, low = [first + knot for knot in model.knots], model.audible & (model.centres_hz < _HISS_HZ)
    if knots[3] - knots[0] < block.frames(_SHORTEST_MS) or np.count_nonzero(low) < 2:
        return None
    depths_db, (fall, bottom, rise) = model.depth_db[low], np.diff(knots) + block.frames(5)
    *at_ends, between_sides = _fine_structure_correlations(block, *knots)
    features |= {
        "has_reference_channel": model.cross_channel,
        "median_depth_db": np.median(depths_db),
        "lower_quartile_depth_db": np.sort(depths_db)[len(depths_db) // 4],
        "own_depth_db": np.median(model.own_depth_db[low]),  # if it is small, the reference has risen
        "depth_z_score": np.median(depths_db / np.maximum(1.5, model.spread_db[low])),
        "level_sigma_db": float(np.median(model.spread_db[model.audible])),
        "correlation_at_ends": min(at_ends),
        "correlation_between_sides": between_sides,
        "log2_fall_over_rise": np.log2(fall / rise),
        "bottom_fraction": bottom / (fall + bottom + rise),
        "fit_error_db": min(model.residual_db, 10),
    }
    # The fit misses the gentlest part of each slope.
    early, late = (block.frames(3) + slope // 4 for slope in np.diff(knots)[::2].tolist())
    return Candidate(knots[0] - early, knots[3] + late, Kind.DIP, features)


def _fine_structure_correlations(
    block: ChannelBlock, a: int, b: int, c: int, d: int
) -> tuple[float, float, float]:
    """Correlate the spectral fine structure of each end of the dip with its side, and of the two sides."""
    x = block.samples
    size = int(np.clip(c - b, block.frames(25), block.frames(60)))
    early = (b + c - size) // 2
    firsts = np.clip([a - size, min(b, early), max(c - size, early), d], 0, len(x) - size)
    spectra = np.abs(np.fft.rfft(x[firsts[:, None] + np.arange(size)] * np.hanning(size))) ** 2
    spectra = decibels(spectra[:, 1 : 4000 * size // block.rate_hz])
    fine = spectra[:, 7:-7] - np.array([moving_mean(each, 15) for each in spectra])
    fine = np.maximum(fine, 0)
    fine -= fine.mean(axis=1, keepdims=True)
    fine /= np.linalg.norm(fine, axis=1, keepdims=True) + TINY_POWER
    return float(fine[0] @ fine[1]), float(fine[2] @ fine[3]), float(fine[0] @ fine[3])
