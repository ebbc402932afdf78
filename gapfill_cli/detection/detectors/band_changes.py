"""Damage in some bands only: treble that a starved encoder left out, and the chirp of a corrupt MP3 frame."""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import CELLS_PER_SLICE, ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.changes import level_changes, paired, peaks_above
from gapfill_cli.detection.features.envelope import levels_around, rank_log_odds
from gapfill_cli.detection.features.stats import decibels
from gapfill_cli.dsp.filters import running_mean
from gapfill_cli.dsp.fourier import fast_length

_MIN_CHANGE_DB = 11.0
_FIRST_TREBLE_BAND = 4
_LONGEST_HOLE_MS, _LONGEST_CHIRP_MS = 2000.0, 80.0
_HIGHEST_MP3_RATE_HZ = 48_000
_WINDOW_MS = 10.0
_MIN_DIFFERENCE_DB = 8.0


def find_treble_holes(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    return _find(block, damage_mask[block.channel], "treble_holes", Kind.TREBLE_HOLE)


def find_bad_frames(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    if block.rate_hz <= _HIGHEST_MP3_RATE_HZ:
        yield from _find(block, damage_mask[block.channel], "bad_frames", Kind.BAD_FRAME)


def _find(block: ChannelBlock, damaged: np.ndarray, model: str, kind: Kind) -> Iterator[Candidate]:
    is_hole, hop = kind is Kind.TREBLE_HOLE, CELLS_PER_SLICE * block.energy.size
    if len(block) < 16 * hop:
        return
    sign, first_band = (-1, _FIRST_TREBLE_BAND) if is_hole else (1, 0)
    changes_db = sign * level_changes(block.band_levels_db.T[first_band:], 3)
    threshold_db = _MIN_CHANGE_DB * block.threshold_scale**0.5
    starts, stops = (peaks_above(each.max(axis=0), threshold_db) for each in (changes_db, -changes_db))
    longest = block.frames(_LONGEST_HOLE_MS if is_hole else _LONGEST_CHIRP_MS) / hop
    spans = hop * paired(starts, stops, 2, 4 if is_hole else 2, longest)
    spans = spans[(spans[:, 0] >= 5 * hop) & (spans[:, 1] <= len(block) - 5 * hop)]
    if not len(spans):
        return
    levels_db = levels_around(block, spans)
    inside_db = levels_db[:, 6:].mean(axis=1, keepdims=True)
    references_db = inside_db.max(axis=2, keepdims=True), decibels(block.noise_floor)
    rows = np.hstack([levels_db - inside_db, *(inside_db - each for each in references_db)]).clip(-60, 60)
    # Cymbals and rests recur. A chirp is louder in its band than anything else, and a hole is softer.
    sorted_db = np.sort(block.band_levels_db.T)
    ranks = [rank_log_odds(sorted_db, inside_db[:, 0].T - sign * margin_db).T for margin_db in (0, 8)]
    for start, stop, features in scoring.screened(
        model, block, damaged, spans, rows.reshape(len(spans), -1), *ranks
    ):
        (low_hz, high_hz), measures = _changed_band(block, start, stop, sign)
        band_hz = (low_hz, np.inf if is_hole else high_hz)
        yield Candidate(start - hop, stop + hop, kind, features | measures, band_hz=band_hz)


def _changed_band(
    block: ChannelBlock, start: int, stop: int, sign: int
) -> tuple[tuple[float, float], dict[str, float]]:
    """Return the band that is louder (`sign` 1) or softer (-1) in a span than beside it, and its measures."""
    size = fast_length(block.frames(_WINDOW_MS))
    steps, spare = size * np.array([0.75, 1.25, 1.75, 2.25]), min(size, (stop - start) // 3)
    centres = np.array([start - steps, np.linspace(start + spare, stop - spare, 4), stop + steps], int)
    pieces = block.samples.take(centres[..., None] + np.arange(size) - size // 2, mode="clip")
    window = np.blackman(size) / np.linalg.norm(np.blackman(size))
    power = np.mean(np.abs(np.fft.rfft(pieces * window)) ** 2, axis=1) + block.noise_floor
    before, inside, after = running_mean(decibels(power), 3, 1)
    beside = np.maximum(before, after) if sign > 0 else (before + after) / 2
    differences_db = sign * (inside - beside)
    # The band is the run of bins with the largest sum of differences beyond a threshold.
    sums = np.cumsum(np.append(0, np.minimum(differences_db, 30) - _MIN_DIFFERENCE_DB))
    high = max(1, int(np.argmax(sums - np.minimum.accumulate(sums))))
    low = int(np.argmin(sums[:high]))
    band, below, bin_hz = slice(low, high), slice(max(0, low - 8), max(1, low - 2)), block.rate_hz / size
    measures = {
        "log2_low_hz": np.log2((low + 1) * bin_hz),
        "log2_width_hz": np.log2((high - low) * bin_hz),
        "difference_before_db": np.mean(inside[band] - before[band]),
        "difference_after_db": np.mean(inside[band] - after[band]),
        "difference_below_db": np.mean(differences_db[: low + 1]),
        "cliff_db": np.mean(inside[below])
        - np.mean(inside[low + 2 : low + 8] if high > low + 2 else inside[band]),
        "peakiness_db": decibels(np.mean(power[1, band])) - np.mean(inside[band]),  # a call is a narrow line
        "top_level_db": np.mean(beside[-max(1, size // 40) :]) - np.median(beside),  # a codec leaves it empty
        "prominence_db": np.max(np.maximum(inside, beside)[band]) - np.max(beside),
    }
    band_hz = max(0, low - 3) * bin_hz, (high + 2) * bin_hz
    return band_hz, {name: float(np.clip(value, -60, 60)) for name, value in measures.items()}
