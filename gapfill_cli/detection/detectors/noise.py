"""Noise that abruptly replaces the sound: a burst if it is white, and static if it is coloured.

Breath, sibilants and drums are noise too, but they swell or decay, and the sound goes on beneath them.
"""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import LONGEST_DAMAGE_S, ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.changes import level_changes, paired, peaks_above
from gapfill_cli.detection.features.edges import ORDER, fit_edge, guard_frames
from gapfill_cli.detection.features.stats import TINY_POWER, decibels, moving_mean, quantile, ratio_db, rms
from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.lpc.whitening import covariance_fit

_CELLS_POOLED = 4
_MIN_CHANGE_DB, _MIN_CONTRAST_DB = 4.5, 4.5
_EDGES_PAIRED = 4
_SIDE_CELLS = np.arange(5)
_MAX_FLUCTUATION_DB = 3.5
_EDGE_TOLERANCE_MS = 4.0
_RINGING_MS, _COLOURED_MARGIN_MS = 0.4, 1.0  # coloured noise changes slowly, so its edges are less sure


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    damaged = damage_mask[block.channel]
    for start, stop, features in scoring.screened("noise", block, damaged, *_plateaus(block)):
        trim = min(block.frames(3), (stop - start) // 4)
        noise = block.samples[start + trim : stop - trim][: block.frames(200)]
        order = min(ORDER, len(noise) // 8)
        error_filter = covariance_fit(noise, np.ones(len(noise), bool), order) if order else None
        if error_filter is None or damaged[start:stop].mean() > 0.2:
            continue
        errors = np.convolve(noise, error_filter, "valid")
        model = error_filter, rms(errors) + block.lsb / 4, rms(noise) + block.lsb
        inside = min(block.frames(_EDGE_TOLERANCE_MS), (stop - start) // 2)
        early, before = _edge(block, damaged, start + inside, inside, *model, backwards=False)
        late, after = _edge(block, damaged, stop - inside, inside, *model, backwards=True)
        is_white = noise.var() < (1.1 + 3 * order / len(noise)) * errors.var()
        margin = 0 if is_white else block.frames(_COLOURED_MARGIN_MS)
        start = start and max(0, start + inside - early - margin)
        stop = stop if stop == len(block) else min(len(block), stop - inside + late + margin)
        if stop - start < 2 * ORDER:
            continue
        features |= before | after | _surviving_sound(block, start, stop)
        features |= {
            "level_dbfs": ratio_db(noise.var(), 1, 30),  # no recording is as loud and white as random bytes
            "over_typical_db": ratio_db(noise.var(), quantile(block.pooled_energy(16).variance, 0.5), 20),
            "prediction_gain_db": ratio_db(noise.var(), errors.var(), 40),
            "crest_db": ratio_db(np.max(errors**2), errors.var(), 30),
            "pitch_peak": _autocorrelation_peak(block, np.diff(noise)),
            "residual_pitch_peak": _autocorrelation_peak(block, errors),
        }
        yield Candidate(start, stop, Kind.BURST if is_white else Kind.STATIC, features)


def _plateaus(block: ChannelBlock) -> tuple[np.ndarray, np.ndarray]:
    """Return the spans of steady level between two sudden spectral changes, and how much they fluctuate."""
    cells = block.pooled_energy(_CELLS_POOLED)
    if len(cells.power) < 40:
        return np.zeros((0, 2), int), np.zeros(0)
    powers = np.array([cells.power, cells.diff_power, cells.diff2_power], np.float32)
    levels_db = decibels(powers + block.noise_floor)
    # The level of the lowest band varies most by chance. The last row is the spectral tilt.
    tracks_db = np.array([0.6 * levels_db[0], *levels_db[1:], 1.3 * (levels_db[2] - levels_db[1])])
    sudden, lasting = (np.abs(level_changes(tracks_db, count)).max(axis=0) for count in (3, 8))
    change_db = np.sqrt(sudden * lasting)
    edges = peaks_above(change_db, _MIN_CHANGE_DB * block.threshold_scale**0.5)
    edges = np.concatenate([[0] * block.opens_file, edges, [len(change_db)] * block.closes_file]).astype(int)
    spans = paired(edges, edges, _EDGES_PAIRED, 3, LONGEST_DAMAGE_S * block.rate_hz / cells.size)

    sums = np.cumsum(np.pad([levels_db[1:], levels_db[1:] ** 2], ((0, 0), (0, 0), (1, 0))), 2, float)
    firsts, lasts = spans[:, 0] + 1, spans[:, 1] - 1
    mean_db, square = (sums[..., lasts] - sums[..., firsts]) / (lasts - firsts)
    fluctuation_db = np.sqrt(np.maximum(square - mean_db**2, 0))
    steady = fluctuation_db.min(axis=0) < _MAX_FLUCTUATION_DB
    # A pitch pulse or a beat changes the level as suddenly, but the span is then like one of its sides.
    outside = np.stack([spans[:, :1] - 2 - _SIDE_CELLS, spans[:, 1:] + 1 + _SIDE_CELLS])
    sides_db = levels_db[1:].take(outside, axis=1, mode="clip").mean(axis=3)
    contrast_db = np.abs([*(rise := mean_db[:, None] - sides_db), 1.3 * (rise[1] - rise[0])]).max(axis=0)
    at_end = (spans == [0, len(change_db)]).T
    steady &= ((contrast_db > _MIN_CONTRAST_DB + fluctuation_db.min(axis=0) / 2) | at_end).all(axis=0)
    measures = np.column_stack([*fluctuation_db, change_db.take(spans, mode="clip")])[steady]
    frames = np.where(spans == len(change_db), len(block), spans * cells.size)
    return frames[steady], measures.clip(0, 30)


def _edge(
    block: ChannelBlock,
    damaged: np.ndarray,
    frame: int,
    inside: int,
    error_filter: np.ndarray,
    noise_sigma: float,
    noise_rms: float,
    *,
    backwards: bool,
) -> tuple[int, dict[str, float]]:
    """Return how far the noise reaches outwards from `frame`, and measures of how sharply it ends.

    The edge is the maximum-likelihood change point between AR models of the sound and of the noise.
    """
    names = [
        f"{name}_{'after' if backwards else 'before'}" for name in ("jump", "sound", "noise", "strength")
    ]
    reach = inside + block.frames(_EDGE_TOLERANCE_MS)
    has_room = (len(block) - frame if backwards else frame) > 2 * reach
    side = fit_edge(block, damaged, frame, reach, backwards=backwards) if has_room else None
    if side is None or side.suspect_frames < 2 * ORDER:  # an end of the file, or other damage
        return inside, dict.fromkeys(names, 0.0)
    count, size = side.suspect_frames, block.frames(1.5, at_least=ORDER)
    sound_errors, noise_errors = (
        side.errors[-count:],
        np.convolve(side.samples, error_filter, "valid")[-count:],
    )
    as_sound, as_noise = _cost(sound_errors, side.sigma), _cost(noise_errors, noise_sigma)
    # Just after a splice, neither model predicts anything.
    as_splice = np.minimum(as_noise, _cost(noise_errors, noise_rms))
    saving = len(error_filter) * moving_mean(np.pad(as_noise - as_splice, (0, ORDER)), len(error_filter))
    evidence = as_sound - as_noise
    edge = int(np.argmin(np.cumsum(evidence) - evidence - saving[:count]))
    height = rms(sound_errors[edge:][: 2 * ORDER]) / side.sigma
    values = [
        ratio_db(np.max(sound_errors[edge:][:ORDER] ** 2), side.max_error**2, 40),
        np.arcsinh(-evidence[max(0, edge - size) : edge].sum() / size),
        np.arcsinh((as_sound - as_splice)[edge:][:size].mean()),
        ratio_db(rms(noise_errors[min(edge + ORDER, count - 8) :][:size]) ** 2, noise_sigma**2, 20),
    ]
    margin = guard_frames(height) if height > 12 else block.frames(_RINGING_MS, at_least=4)
    return count - edge + margin, dict(zip(names, values))


def _cost(errors: np.ndarray, sigma: float) -> np.ndarray:
    """Return each error's negative log-likelihood under Student's t, whose heavy tails tolerate outliers."""
    return np.log(sigma) + 4 * np.log1p((errors / sigma) ** 2 / 7)


def _autocorrelation_peak(block: ChannelBlock, x: np.ndarray) -> float:
    size = fast_length(2 * len(x))
    lags = np.fft.irfft(np.abs(np.fft.rfft(x - x.mean(), size)) ** 2, size)[: len(x)]
    return float(lags[block.frames(1.5) : block.frames(25)].max(initial=0) / (lags[0] + TINY_POWER))


def _surviving_sound(block: ChannelBlock, start: int, stop: int) -> dict[str, float]:
    """Measure how much of the partials on both sides still sounds inside the noise, with a standard error."""
    x, size = block.samples, min(stop - start, block.frames(50))
    sides = [side for side in (x[max(0, start - size) : start], x[stop : stop + size]) if len(side) == size]
    window, pieces = np.hanning(size), x[start:stop][: (stop - start) // size * size].reshape(-1, size)
    lasting = np.min(np.abs(np.fft.rfft(np.array(sides or [0 * window]) * window)) ** 2, axis=0)
    inside = np.mean(np.abs(np.fft.rfft(pieces * window)) ** 2, axis=0)
    # The noise under a partial is what lies between the partials.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(inside, 15, "reflect"), 31)
    noise = np.sort(around, axis=1)[:, 15] * (1 + 0.44 / len(pieces)) + TINY_POWER
    regressor = lasting / (noise + 0.1 * lasting)
    weight = regressor @ regressor + 1e-3
    fraction = regressor @ ((inside - noise) / (noise + 0.1 * lasting)) / weight
    return {
        "surviving_fraction": np.clip(fraction, -0.5, 2),
        "log2_its_error": -np.log2(weight * len(pieces)) / 2,
    }
