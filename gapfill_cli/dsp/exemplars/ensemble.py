"""The exemplars that best match a gap's context, as weighted spectrograms on a common grid."""

from dataclasses import dataclass, replace

import numpy as np

from gapfill_cli.dsp.excerpt import Donor, Excerpt
from gapfill_cli.dsp.exemplars.align import Exemplar, aligned, edge_correlators
from gapfill_cli.dsp.exemplars.concatenation import COMPRESSION
from gapfill_cli.dsp.exemplars.query import Analysis, Query
from gapfill_cli.dsp.exemplars.search import Match, best_matches, distance_curve
from gapfill_cli.dsp.exemplars.weights import weigh
from gapfill_cli.dsp.spectral.spectrogram import Bands, intact_slices, power_of
from gapfill_cli.dsp.spectral.stft import Stft

WINDOW_S = 0.046
RELATIVE_BANDWIDTH = 0.012  # narrow enough to resolve partials, wide enough to keep high rates cheap
CONTEXT_S = 0.3
PROXIMITY_RANGE_S = (0.15, 0.35)  # longer gaps are matched on a longer context
ONE_SIDED_PROXIMITY_S = 0.15
MAX_EXEMPLARS, ONE_SIDED_EXEMPLARS = 14, 3
EXEMPLAR_BUDGET_S = 40.0  # a very long gap gets fewer exemplars
SEPARATION_S = 0.03
MAX_KEPT_CELLS = 6_000_000  # 48 MB
WEIGHT_EXPONENT = 0.4  # flattens the weights, since a mean gains from more exemplars than a median


@dataclass(frozen=True)
class Ensemble:
    """Exemplars for a gap and its context, on the slices of `near` and at the scale of its audio * `gain`."""

    near: Excerpt
    gain: float
    stft: Stft
    bands: Bands
    exemplars: list[Exemplar]
    magnitudes: np.ndarray  # (exemplars, slices, bands), compressed
    intact: np.ndarray  # (exemplars, slices)
    weights: np.ndarray  # shaped as `magnitudes`; they sum to 1 over the exemplars
    kept_spectra: np.ndarray | None  # (exemplars, channels, slices, bins), if they fit in memory

    @classmethod
    def gather(cls, excerpt: Excerpt, window_s: float = WINDOW_S) -> "Ensemble | None":
        """Search the excerpt for exemplars. Return None if they cannot cover the whole gap."""
        analysis = Analysis.of(WINDOW_S, excerpt.rate_hz)
        query = Query.of(excerpt, analysis, float(np.clip(0.8 * excerpt.gap_s, *PROXIMITY_RANGE_S)))
        if not query.observed.any():
            return None
        correlators = edge_correlators(query)
        found = [aligned(query, correlators, match) for match in _matches(query, excerpt.as_donor())]
        if not found:
            return None
        weighting = weigh(query, found)

        near, stft = query.near.narrowed(CONTEXT_S), Stft.lasting(window_s, excerpt.rate_hz)
        centres = stft.centres(len(near.audio)) + near.origin - query.near.origin
        exemplars = [
            _regridded(each, gain, query, stft, centres) for each, gain in zip(found, weighting.gains)
        ]
        intact = np.array([exemplar.intact for exemplar in exemplars])
        own = stft.centres(len(near.audio))
        if not intact[:, (own >= near.start) & (own < near.stop)].any(axis=0).all():
            return None
        bands = Bands.widening(stft.window_samples // 2 + 1, RELATIVE_BANDWIDTH)
        slices = np.rint(centres / analysis.stft.hop_samples).astype(int).clip(0, len(query.centres) - 1)
        query_bins = bands.edges[:-1] * analysis.stft.window_samples / stft.window_samples
        query_bands = np.searchsorted(analysis.bands.edges[:-1], query_bins, "right") - 1
        weights = (weighting.weights[:, slices] + 1e-12) ** WEIGHT_EXPONENT * intact[:, :, None] + 1e-12
        weights = (weights / weights.sum(axis=0)).astype(np.float32)[:, :, query_bands]
        magnitudes = np.empty_like(weights)
        shape = len(exemplars), near.audio.shape[1], len(centres), bands.edges[-1]
        kept = np.empty(shape, np.complex64) if np.prod(shape) <= MAX_KEPT_CELLS else None
        for index, exemplar in enumerate(exemplars):
            for block in stft.blocks(len(centres), near.audio.shape[1]):
                spectra = exemplar.spectra(stft, np.arange(len(centres))[block])
                magnitudes[index, block] = compressed_magnitudes(spectra, bands)
                if kept is not None:
                    kept[index, :, block] = spectra
        return cls(near, query.gain, stft, bands, exemplars, magnitudes, intact, weights, kept)

    def spectra(self, exemplar: int, slices: np.ndarray, bins: int | None = None) -> np.ndarray:
        """Return an exemplar's (channels, slices, bins) spectra."""
        if self.kept_spectra is None:
            return self.exemplars[exemplar].spectra(self.stft, slices)[..., :bins]
        return self.kept_spectra[exemplar][:, slices, :bins]

    def source_s(self, exemplar: Exemplar) -> float:
        """Return the time in the recording that an exemplar puts at the gap's start."""
        position = float(np.interp(self.near.start, self.centres, exemplar.positions))
        return round(max(0.0, (exemplar.donor.origin + exemplar.first + position) / self.near.rate_hz), 4)

    @property
    def centres(self) -> np.ndarray:
        return self.stft.centres(len(self.near.audio))

    @property
    def bands_hz(self) -> np.ndarray:
        return self.stft.frequencies_hz(self.near.rate_hz)[self.bands.edges[:-1]]

    @property
    def hop_s(self) -> float:
        return self.stft.hop_samples / self.near.rate_hz


def compressed_magnitudes(spectra: np.ndarray, bands: Bands) -> np.ndarray:
    return bands.mean(power_of(spectra)) ** (COMPRESSION / 2)


def _matches(query: Query, donor: Donor) -> list[Match]:
    """Return matches to both sides of the gap, and a few to one side: a short clip has no full match."""
    near, features = query.near, query.analysis.features(query.mono)
    searched = query.analysis.of_donor(donor)
    count = int(np.clip(EXEMPLAR_BUDGET_S / near.gap_s, 3, MAX_EXEMPLARS))
    matches = best_matches(distance_curve(query, features, searched), query, count)
    for distance in (near.start - query.centres, query.centres - near.stop):
        proximity = (distance > 0) * np.exp(-np.abs(distance) / (ONE_SIDED_PROXIMITY_S * near.rate_hz))
        side = replace(query, proximity=proximity.astype(np.float32))
        new = [
            match
            for match in best_matches(distance_curve(side, features, searched), query, count)
            if all(abs(match.frame - other.frame) > SEPARATION_S * near.rate_hz for other in matches)
        ]
        matches += new[:ONE_SIDED_EXEMPLARS]
    return matches


def _regridded(exemplar: Exemplar, gain: float, query: Query, stft: Stft, centres: np.ndarray) -> Exemplar:
    """Return the exemplar scaled by `gain`, for slices centred on other frames of the query."""
    positions = centres + np.interp(centres, query.centres, exemplar.positions - query.centres)
    lost = exemplar.donor.lost[exemplar.first : exemplar.first + len(exemplar.audio)]
    return replace(
        exemplar, mix=exemplar.mix * gain, positions=positions, intact=intact_slices(stft, lost, positions)
    )
