"""Audio mosaicing: fill a gap with pieces of exemplars, joined at onsets, by concatenative synthesis."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.exemplars.concatenation import (
    COMPRESSION,
    FLOOR,
    MAX_GAIN,
    coarse_bands,
    coarse_levels,
    envelope_gains,
    level_gains,
    select_units,
    slow_ratio,
)
from gapfill_cli.dsp.exemplars.ensemble import Ensemble, compressed_magnitudes
from gapfill_cli.dsp.exemplars.expectation import Expectation, expect
from gapfill_cli.dsp.filters import exponential_smoothing, running_mean
from gapfill_cli.dsp.lpc.initial import initial_estimate
from gapfill_cli.dsp.spectral.spectrogram import Bands

SHAPING_S = (0.05, 0.15)  # the range of the envelope's time constant: longer gaps are shaped more slowly
SHAPING_GAP_FRACTION = 0.18
EDGE_S = 0.04
ONSET_BARRIER = 0.5  # gains are hardly smoothed across an onset, where a new note begins
ONSET_FLUX_RANGE = (0.04, 0.16)  # the relative spectral flux at onset strengths 0 and 1
ONSET_LAG_S = 0.023
SLOW_ERROR_DISCOUNT = 0.3  # envelope matching removes slow errors, so they cost less
CONTEXT_EXPONENT = 0.08
ONSET_JUMP_FACTOR = 0.3
CROSSOVERS_HZ = (500.0, 2500.0)  # the zones between these may come from different exemplars
ZONE_COUPLING = 0.5
DISTANCE_DECAY_S = 0.07


class Mosaic(NamedTuple):
    """A fill made of exemplars. Both signals are aligned with the ensemble's `near.audio`."""

    audio: np.ndarray
    expected: np.ndarray  # the same phases at the expected magnitudes: nearer on average, but smeared
    distance: float  # the relative squared error of the spectrogram beside the gap, 0 for an exact repeat
    sources_s: list[float]  # the time in the recording that each exemplar puts at the gap's start, by use


def assemble_mosaic(ensemble: Ensemble) -> Mosaic:
    initial = initial_estimate(ensemble.near.audio, ensemble.near.damaged, ensemble.near.rate_hz)
    stft, bands, centres = ensemble.stft, ensemble.bands, ensemble.centres
    blocks = stft.blocks(len(centres), initial.shape[1])
    scaled = (initial * ensemble.gain).astype(np.float32)
    ours = np.concatenate([compressed_magnitudes(stft.at(scaled, centres[block]), bands) for block in blocks])
    expected = expect(ensemble, ours)
    onsets = _onset_strength(ensemble.magnitudes, bands, ensemble.hop_s) * ensemble.intact
    choice = _select_units(ensemble, expected, onsets)
    chosen = np.take_along_axis(ensemble.magnitudes, choice[None], axis=0)[0]
    gains = _envelope_gains(ensemble, expected, chosen, np.take_along_axis(onsets.T, choice, axis=1))

    # Clear of the gap, the expectation is left as it was before it saw the recording, as a rehearsal.
    near = ensemble.near
    is_clear = np.maximum(near.start - centres, centres - near.stop) >= stft.window_samples // 2
    wanted = np.where(is_clear[:, None], expected.mean, expected.magnitudes)
    smoothing_gains = (wanted / (chosen + FLOOR)).clip(max=MAX_GAIN**COMPRESSION) ** (1 / COMPRESSION)

    def spectra(block: slice) -> np.ndarray:
        """Return the channels of the mosaic, followed by those of the expectation."""
        slices = np.arange(len(centres))[block]
        pieces = (
            ensemble.spectra(exemplar, slices) * bands.spread(choice[block] == exemplar)
            for exemplar in np.unique(choice[block])
        )
        joined = reduce(np.add, pieces)
        return np.vstack([joined * bands.spread(each[block]) for each in (gains, smoothing_gains)])

    both = stft.assemble(map(spectra, blocks), len(initial)) / np.float32(ensemble.gain)
    audio, smoothed = np.hsplit(both, 2)
    distance = _context_distance(ensemble, expected, ours, chosen)
    typical = float(np.average(distance, weights=bands.emphasis * ours.mean(axis=0) + FLOOR))
    return Mosaic(audio, smoothed, typical, _sources(ensemble, choice))


def _onset_strength(magnitudes: np.ndarray, bands: Bands, hop_s: float) -> np.ndarray:
    """Return each slice's onset strength, 0 to 1, by the spectral flux of (..., slices, bands) magnitudes."""
    lag, emphasis = max(1, round(ONSET_LAG_S / hop_s)), bands.emphasis
    earlier = magnitudes[..., (np.arange(magnitudes.shape[-2]) - lag).clip(0), :]
    flux = running_mean(magnitudes - earlier, 5, -1).clip(0) @ emphasis / (magnitudes @ emphasis + FLOOR)
    return ((flux - ONSET_FLUX_RANGE[0]) / (ONSET_FLUX_RANGE[1] - ONSET_FLUX_RANGE[0])).clip(0, 1)


def _shaping_s(ensemble: Ensemble) -> float:
    return float(np.clip(SHAPING_GAP_FRACTION * ensemble.near.gap_s, *SHAPING_S))


def _select_units(ensemble: Ensemble, expected: Expectation, onsets: np.ndarray) -> np.ndarray:
    """Return an exemplar's index for each (slices, bands) cell, by a Viterbi search in each zone."""
    inside, hop_s = expected.inside, ensemble.hop_s
    zone = np.searchsorted(CROSSOVERS_HZ, ensemble.bands_hz)
    pooling = (zone[:, None] == np.arange(zone.max() + 1)) * ensemble.bands.emphasis[:, None]
    difference = ((ensemble.magnitudes - expected.magnitudes) * ensemble.intact[:, :, None]).swapaxes(0, 1)
    slow = exponential_smoothing(difference, np.full(len(difference), hop_s / _shaping_s(ensemble)))
    distance = (np.square(difference - SLOW_ERROR_DISCOUNT * slow)[inside] @ pooling).transpose(2, 0, 1)
    context_weight = (ensemble.weights[:, inside] @ pooling / pooling.sum(axis=0)).transpose(2, 1, 0)
    distance /= context_weight.clip(1e-9) ** CONTEXT_EXPONENT
    distance += ZONE_COUPLING * distance.mean(axis=0)
    usable = ensemble.intact[:, inside].T
    typical = np.where(usable, distance, distance.max()).mean(axis=1).min(axis=1) + 1e-30
    typical = np.minimum(typical, distance.mean(axis=(1, 2), where=usable) + 1e-30)
    costs = np.where(usable, distance / typical[:, None, None], 1e4)
    # A jump is cheaper just before an onset of the new exemplar, which masks it.
    next_onsets = onsets[:, np.arange(inside.start + 1, inside.stop + 1).clip(max=onsets.shape[1] - 1)].T
    jumps = 1 - (1 - ONSET_JUMP_FACTOR) * next_onsets
    paths = np.array([select_units(cost, np.arange(len(onsets)), hop_s, jumps) for cost in costs])
    return np.pad(paths, ((0, 0), (inside.start, len(difference) - inside.stop)), "edge").T[:, zone]


def _envelope_gains(
    ensemble: Ensemble, expected: Expectation, chosen: np.ndarray, onsets: np.ndarray
) -> np.ndarray:
    """Return slowly changing gains that bring the chosen cells to the expected spectrum and level."""
    barriers = ONSET_BARRIER * ensemble.hop_s / ONSET_LAG_S * onsets.mean(axis=1)
    steps = ensemble.hop_s / _shaping_s(ensemble) + barriers
    coarse = coarse_bands(ensemble.bands)
    # The mean of the exemplars' levels is above that of their mean, where their partials differ.
    levels = (ensemble.weights[:, :, coarse.edges[:-1]] * coarse_levels(ensemble.magnitudes, coarse)).sum(
        axis=0
    )
    updated = coarse_levels(expected.magnitudes, coarse)
    levels *= slow_ratio(updated, coarse_levels(expected.mean, coarse), steps)
    levels[expected.known] = updated[expected.known]
    gains = envelope_gains(chosen, expected.magnitudes, steps)
    gains *= level_gains(chosen * gains, levels, coarse, steps)
    return (gains * _edge_gains(expected, chosen * gains, ensemble.hop_s)) ** (1 / COMPRESSION)


def _edge_gains(expected: Expectation, shaped: np.ndarray, hop_s: float) -> np.ndarray:
    """Return gains that match the intact envelope at each edge and decay to 1, to avoid a step."""
    log_gains, slices = np.zeros_like(shaped), np.arange(len(shaped))
    for edge in (expected.inside.start, expected.inside.stop - 1):
        if expected.known[edge]:
            ours, theirs = (running_mean(each[edge], 9) + FLOOR for each in (expected.magnitudes, shaped))
            log_gains += np.outer(np.exp(-np.abs(slices - edge) * hop_s / EDGE_S), np.log(ours / theirs))
    return np.exp(log_gains.clip(max=0.5))


def _context_distance(
    ensemble: Ensemble, expected: Expectation, ours: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Return each band's relative squared error between the chosen exemplars and the gap's context."""
    near, centres = ensemble.near, ensemble.centres
    distance_s = np.maximum(near.start - centres, centres - near.stop) / near.rate_hz
    weight = expected.known * np.exp(-distance_s.clip(0) / DISTANCE_DECAY_S)
    error, size = (running_mean(weight @ np.square(each), 21) for each in (ours - chosen, ours))
    return (error + FLOOR**2) / (size + FLOOR**2)


def _sources(ensemble: Ensemble, choice: np.ndarray) -> list[float]:
    near, centres = ensemble.near, ensemble.centres
    in_gap = choice[(centres >= near.start - ensemble.stft.hop_samples) & (centres < near.stop)]
    uses = np.bincount(in_gap.ravel(), np.broadcast_to(ensemble.bands.emphasis, in_gap.shape).ravel())
    by_use = np.argsort(-uses, kind="stable")
    return [ensemble.source_s(ensemble.exemplars[index]) for index in by_use if uses[index]]
