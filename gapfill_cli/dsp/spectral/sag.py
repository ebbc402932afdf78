"""How far each band of a channel has sunk during a dip, moment by moment.

A loss is measured against two expectations: the channel's own level on both sides, and another channel's
level at the same moment. Each counts by how well it holds outside the dip. The loss is then fitted as one
depth a band times one shape in time, since whatever does not fit that form is mostly the music's own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.spans import clear_of
from gapfill_cli.dsp.spectral.stft import Stft

CONTEXT_S = 0.5
MOST_LOSS_DB = 36.0
_WINDOW_S = 0.012
_BAND_EDGES_HZ = (0, 250, 500, 1000, 1600, 2500, 4000, 6300, 10_000, 15_000)
_NEAR_SLICES = 50
_FEWEST_SLICES = 6
_LEAST_SPREAD_DB = 0.7


class _Clue(NamedTuple):
    """(slices, bands) of apparent loss, and each band's spread where nothing is lost."""

    loss_db: np.ndarray
    spread_db: np.ndarray


@dataclass(frozen=True)
class Sag:
    """`loss_db` is (slices, bands) for the slices of `stft`; the other arrays have a value a band.

    `knots` are the frames at which the fall begins and ends, and the rise begins and ends. `depth_db` is the
    loss between the middle two, and `own_depth_db` what the channel alone shows of it. `spread_db` is how
    much the measure wavers outside the dip, and `misfit_db` how far it strays from the fit inside.
    """

    stft: Stft
    centres_hz: np.ndarray
    loss_db: np.ndarray
    knots: tuple[int, ...]
    depth_db: np.ndarray
    own_depth_db: np.ndarray
    spread_db: np.ndarray
    misfit_db: float
    audible: np.ndarray
    partnered: bool


def measure_sag(audio: np.ndarray, spoilt: np.ndarray, span: slice, rate_hz: int) -> Sag | None:
    """Measure the dip in `span` of the first channel. None if too little around it is sound.

    `spoilt`, in the shape of the (frames, channels) audio, marks all other damage.
    """
    stft = Stft.lasting(_WINDOW_S, rate_hz)
    centres, reach = stft.centres(len(audio)), stft.window_samples // 3
    edges = np.unique(
        np.searchsorted(stft.frequencies_hz(rate_hz), [hz for hz in _BAND_EDGES_HZ if hz < 0.45 * rate_hz])
    )
    levels = [_band_levels(channel, stft, edges) for channel in audio.T]
    clear = [clear_of(channel, centres, reach) for channel in spoilt.T]
    inside = (centres >= span.start) & (centres < span.stop)
    flanks = clear[0] & ((centres < span.start - reach) | (centres >= span.stop + reach))
    if np.count_nonzero(flanks) < _FEWEST_SLICES or not (inside & clear[0]).any():
        return None

    own = _against_the_sides(levels[0], flanks, centres < span.start)
    partners = [
        _against_a_partner(levels[0], level, flanks & usable, usable)
        for level, usable in zip(levels[1:], clear[1:])
        if np.count_nonzero(flanks & usable) >= _FEWEST_SLICES and usable[inside].mean() > 0.5
    ]
    partner = min(partners, key=lambda clue: clue.spread_db.mean(), default=None)
    clue = _combined(own, partner) if partner else own
    partnered = bool(partner and np.median(partner.spread_db / own.spread_db) < 0.9)

    usual_db = np.median(levels[0][flanks], axis=0)
    audible = usual_db > usual_db.max() - 55
    known = np.flatnonzero(inside & clear[0])
    shape, knots, depth_db = _fit(clue, audible, np.flatnonzero(inside), known)
    loss_db = shape[:, None] * depth_db
    rest_db = np.where(clear[0][:, None], clue.loss_db - loss_db, 0)
    weights = audible / clue.spread_db**2
    common_db = rest_db @ weights / weights.sum()
    # Alone, a channel cannot tell a deeper moment of the dip from a softer one of the music.
    trust = (1.0 if partnered else 0.5) * np.minimum(1, 4 * shape)[:, None]
    loss_db += trust * _beyond_chance(_smoothed(common_db[:, None], 3), flanks, known)
    loss_db += trust * _beyond_chance(_smoothed(rest_db - common_db[:, None], 15), flanks, known)
    bottom = known[shape[known] >= 0.9 * shape[known].max()]
    return Sag(
        stft,
        (edges + np.append(edges[1:], stft.window_samples // 2)) / 2 * rate_hz / stft.window_samples,
        np.clip(loss_db, 0, MOST_LOSS_DB),
        tuple(int(knot * stft.hop_samples) for knot in knots),
        depth_db,
        np.median(own.loss_db[bottom], axis=0),
        clue.spread_db,
        float(np.sqrt(np.mean(common_db[known] ** 2))),
        audible,
        partnered,
    )


def _band_levels(samples: np.ndarray, stft: Stft, edges: np.ndarray) -> np.ndarray:
    centres = stft.centres(len(samples))
    single = (samples / (np.abs(samples).max() + 1e-30)).astype(np.float32)[:, None]
    power = np.concatenate(
        [
            np.add.reduceat(np.abs(stft.at(single, centres[block])[0]) ** 2, edges, axis=1)
            for block in stft.blocks(len(centres), 1)
        ]
    )
    return 10 * np.log10(_smoothed(power, 3) + 1e-9 * power.mean() + 1e-30)


def _smoothed(values: np.ndarray, count: int) -> np.ndarray:
    """Return (slices, bands) values under a bell of `count` slices, an odd number."""
    bell = np.hanning(count + 2)[1:-1]
    padded = np.pad(values, ((count // 2, count // 2), (0, 0)), "edge")
    return np.lib.stride_tricks.sliding_window_view(padded, count, axis=0) @ (bell / bell.sum())


def _spread(values_db: np.ndarray) -> np.ndarray:
    return np.maximum(1.25 * np.mean(np.abs(values_db), axis=0), _LEAST_SPREAD_DB)


def _against_the_sides(level_db: np.ndarray, flanks: np.ndarray, earlier: np.ndarray) -> _Clue:
    before, after = np.flatnonzero(flanks & earlier), np.flatnonzero(flanks & ~earlier)
    sides = [side for side in (before[-_NEAR_SLICES:], after[:_NEAR_SLICES]) if len(side)]
    first_db, last_db = (np.median(level_db[side], axis=0) for side in (sides[0], sides[-1]))
    progress = np.interp(
        np.arange(len(level_db)), [sides[0][-1], max(sides[-1][0], sides[0][-1] + 1)], [0, 1]
    )
    loss_db = first_db + progress[:, None] * (last_db - first_db) - level_db
    return _Clue(loss_db, np.hypot(_spread(loss_db[flanks]), (first_db - last_db) / 2))


def _against_a_partner(
    level_db: np.ndarray, other_db: np.ndarray, flanks: np.ndarray, usable: np.ndarray
) -> _Clue:
    lead_db = other_db - level_db
    loss_db = lead_db - np.median(lead_db[flanks], axis=0)
    known = np.flatnonzero(usable)
    bridged = np.column_stack([np.interp(np.arange(len(band)), known, band[known]) for band in loss_db.T])
    return _Clue(bridged, _spread(loss_db[flanks]))


def _combined(first: _Clue, second: _Clue) -> _Clue:
    share = first.spread_db**-4 / (first.spread_db**-4 + second.spread_db**-4)
    return _Clue(
        share * first.loss_db + (1 - share) * second.loss_db, np.minimum(first.spread_db, second.spread_db)
    )


def _fit(
    clue: _Clue, audible: np.ndarray, inside: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the shape in time, from 0 to 1, its knots in slices, and each band's depth."""
    weights = audible / clue.spread_db**2
    trace_db = clue.loss_db[known] @ weights / weights.sum()
    knots = _fit_knots(known, trace_db, inside[0] - 1, inside[-1] + 1)
    shape = _trapezoid(np.arange(len(clue.loss_db)), knots)
    bottom = known[shape[known] >= 0.9 * shape[known].max()]
    depth_db = np.median(clue.loss_db[bottom], axis=0)
    # A band whose own measure is poor leans on its neighbours.
    sureness = np.pad(clue.spread_db**-2, 1)
    kernel = [0.25, 1, 0.25]
    leaning_db = np.convolve(np.pad(depth_db, 1) * sureness, kernel, "valid") / np.convolve(
        sureness, kernel, "valid"
    )
    depth_db += np.minimum(1, clue.spread_db / 4) * (leaning_db - depth_db)
    return shape, knots, np.clip(depth_db, 0, MOST_LOSS_DB)


def _trapezoid(slices: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return 0 outside the four `knots` and 1 between the middle two. Knots may come as rows."""
    a, b, c, d = np.moveaxis(knots, -1, 0)[..., None]
    ramp = np.minimum((slices - a) / np.maximum(b - a, 0.5), (d - slices) / np.maximum(d - c, 0.5))
    return 0.5 - 0.5 * np.cos(np.pi * np.clip(ramp, 0, 1))


def _fit_knots(slices: np.ndarray, trace_db: np.ndarray, first: int, last: int) -> np.ndarray:
    """Find the best trapezoid by moving its knots singly and in pairs, in ever smaller steps."""
    moves = np.concatenate([np.eye(4), [[1, 1, 0, 0], [0, 0, 1, 1], [1, -1, 0, 0], [0, 0, 1, -1]]])
    moves = np.concatenate([np.zeros((1, 4)), moves, -moves])
    knots, step = first + (last - first) * np.array([0, 0.2, 0.8, 1]), (last - first) / 8
    while step > 0.4:
        trials = np.sort(np.clip(knots + step * moves, first, last), axis=1)
        shapes = _trapezoid(slices, trials)
        explained = np.maximum(shapes @ trace_db, 0) ** 2 / (np.sum(shapes**2, axis=1) + 1e-9)
        best = int(np.argmax(explained))
        knots, step = trials[best], step if best else step / 2
    return knots


def _beyond_chance(rest_db: np.ndarray, flanks: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Keep as much of what the fit leaves as exceeds what is left where there is no dip."""
    by_chance, seen = (np.mean(rest_db[where] ** 2, axis=0) for where in (flanks, known))
    return rest_db * np.maximum(0, 1 - by_chance / (seen + 1e-9))
