"""Dropouts that are no longer exact zeros, after a codec, resampling or added noise. Their label is "hole".

What remains is a collapse in level. Natural sound decays, and any trough between its pulses recurs in every
period. A dropout is far quieter than the quietest moment on either side, and has no decay before it.
"""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import LONGEST_DAMAGE_S, ChannelBlock
from gapfill_cli.detection.candidate import Candidate, Span
from gapfill_cli.detection.features.energy import ShortTimeEnergy
from gapfill_cli.detection.features.stats import TINY_POWER, moving_mean, quantile, ratio_db, true_spans

_SIDE_MS = 20.0  # holds a whole period of the lowest voice
_NEAR_MS = 6.0
_RINGING_MS = 0.15
# The fraction of the neighbouring power that a codec leaves just inside the edges.
_CODEC_LEAKAGE = 1 / 300
_CELLS_BEFORE = 8
_MIN_STEP_DB = 9.0  # at each edge. A gentler one is a fade
# A resampler rings for a moment on both sides of an edge, and a codec spreads its error further.
_MARGIN_MS, _MARGIN_IF_SMEARED_MS = 0.4, 1.0


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    x, damaged, side = block.samples, damage_mask[block.channel], block.frames(_SIDE_MS)
    # Long cells show shallow dropouts, and short cells show brief ones.
    spans = np.array(_collapses(block, block.pooled_energy(4), 16) + _collapses(block, block.energy, 150))
    for *rough, features in scoring.screened("soft_dropouts", block, damaged, spans):
        start, stop = _exact_span(block, *rough)
        length, room = stop - start, min(start, len(x) - stop)
        if length < block.frames(0.6, at_least=8) or room < side / 2 or _is_exact(block, start, stop):
            continue
        first, middle = max(0, start - side), slice(start + length // 4, stop - length // 4)
        features |= _side_features(block, x[first:stop], length, "before")
        features |= _side_features(block, x[start : stop + side][::-1], length, "after")
        if min(features["step_db_before"], features["step_db_after"]) < _MIN_STEP_DB * block.threshold_scale:
            continue
        features |= {
            "depth_db": ratio_db(x[middle].var(), block.peak**2, 80),
            "constant_fraction": np.mean(block.diff[middle] == 0),
            # Between two noise bursts, the sound itself looks like a dropout.
            "masked_fraction": max(damaged[first:start].mean(), damaged[stop : stop + side].mean()),
        }
        margin = block.frames(_MARGIN_MS, at_least=4)
        border = x[start + margin : stop - margin][: block.frames(1)]
        if len(border) > margin and border.var() > 4 * x[middle].var():
            margin = block.frames(_MARGIN_IF_SMEARED_MS, at_least=4)
        yield Candidate(start - margin, stop + margin, Kind.SOFT_DROPOUT, features)


def _is_exact(block: ChannelBlock, start: int, stop: int) -> bool:
    """Tell whether a span holds a constant run with a sharp edge, which `dropouts` handles."""
    near = slice(np.searchsorted(block.runs[1], start), np.searchsorted(block.runs[0], stop))
    starts, stops = (each[near] for each in block.runs)
    jumps = np.abs(block.diff.take([starts - 1, stops - 1], mode="clip")).max(axis=0)
    at_edge = np.minimum(starts - start, stop - stops) < block.frames(_RINGING_MS, at_least=3)
    shortest = np.where(jumps > 20 * block.lsb, 1 / 8, np.where(at_edge, 1 / 2, np.inf)) * (stop - start)
    return bool(np.any(stops - starts >= np.maximum(6, shortest)))


def _side_features(block: ChannelBlock, inward: np.ndarray, length: int, name: str) -> dict[str, float]:
    """Compare one side's short-time variance with the dropout's. `inward` is the side, then the dropout."""
    ringing, ms = min(block.frames(_RINGING_MS), length // 5), block.frames(1)
    dropout = inward[-length + ringing : -ringing]
    side, size = inward[:-length] - dropout.mean(), min(len(dropout), 3 * ms)
    sums = np.cumsum([side, side**2, np.diff(side, prepend=side[0]) ** 2], axis=1)
    means, powers = (sums[:2, size:] - sums[:2, :-size]) / size, (sums[1:, ms:] - sums[1:, :-ms]) / ms
    variances = np.maximum(means[1] - means[0] ** 2, 0)
    pairs = {
        "contrast_db": (variances.min(), dropout[:size].var()),
        "near_contrast_db": (variances[size - block.frames(_NEAR_MS) :].min(), dropout[:size].var()),
        # A stop consonant falls as far as a dropout, but takes a few milliseconds to do so.
        "step_db": (powers[0, -1], dropout[: 2 * ms].var()),
        "treble_step_db": (powers[1, -1], np.diff(dropout[: 2 * ms]).var()),
        "last_level_db": (powers[0, -1], quantile(powers[0, : -3 * ms], 0.25)),
        "last_treble_db": (powers[1, -1], quantile(powers[1, : -3 * ms], 0.25)),
    }
    outside, inside = np.array([*pairs.values()]).clip(0).T + block.noise_floor
    ratios_db = ratio_db(outside, inside, 45)
    return {f"{key}_{name}": each for key, each in zip(pairs, ratios_db)}


def _collapses(block: ChannelBlock, cells: ShortTimeEnergy, min_fall: float) -> list[Span]:
    """Return the spans from where the variance falls by `min_fall` or more, until it comes back."""
    variance = (
        np.maximum(moving_mean(cells.power, 2) - moving_mean(cells.mean, 2) ** 2, 0) + block.noise_floor
    )
    lead = _CELLS_BEFORE + 2
    if len(variance) < 3 * lead:
        return []
    before = moving_mean(variance, _CELLS_BEFORE)[: len(variance) - lead]
    falls, _ = true_spans(variance[lead:] * (min_fall / block.threshold_scale) < before)
    firsts = falls + lead
    firsts += variance.take(firsts + 1, mode="clip") < variance[firsts] / 2
    firsts = np.minimum(firsts, len(variance) - 2)
    earlier = firsts[:, None] - 3 - np.arange(max(2, block.frames(_NEAR_MS) // cells.size - 1))
    chosen = variance.take(earlier, mode="clip").min(axis=1) > 8 * variance[firsts]
    # The crest of a slow wave has little variance too, but lies far from zero.
    chosen &= cells.mean[firsts + 1] ** 2 < 0.25 * cells.power.take(earlier, mode="clip").mean(axis=1)
    ceilings = np.maximum(np.sqrt(variance[firsts] * before[falls]), 3 * _CODEC_LEAKAGE * before[falls])
    spans = []
    for first, ceiling in zip(firsts[chosen].tolist(), ceilings[chosen]):
        for reach in (64, 1024, round(LONGEST_DAMAGE_S * block.rate_hz / cells.size)):
            if (above := variance[first + 1 : first + reach] > ceiling).any():
                spans.append((first * cells.size, (first + 2 + int(above.argmax())) * cells.size))
                break
    return spans


def _exact_span(block: ChannelBlock, start: int, stop: int) -> Span:
    x, outside = block.samples, block.frames(8)
    inside = min(block.frames(4), (stop - start) * 3 // 4)
    before, after = x[max(0, start - outside) : start + inside], x[stop - inside : stop + outside]
    return start + inside - _quiet_frames(before[::-1], inside), stop - inside + _quiet_frames(after, inside)


def _quiet_frames(outward: np.ndarray, inside: int) -> int:
    """Return the maximum-likelihood change point from a quiet stretch, about `inside` long, to a loud one."""
    power = (outward - outward[: max(1, inside // 2)].mean()) ** 2
    floor = _CODEC_LEAKAGE * power[inside // 2 :].mean() + TINY_POWER
    sums, counts = np.cumsum(power), np.arange(1, len(power))
    quiet, loud = sums[:-1] / counts, (sums[-1] - sums[:-1]) / counts[::-1]
    return int(np.argmin(counts * np.log(quiet + floor) + counts[::-1] * np.log(loud + floor))) + 1
