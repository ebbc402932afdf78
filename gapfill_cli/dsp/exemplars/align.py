"""Align an exemplar with the query to a fraction of a sample, by normalised cross-correlation."""

from dataclasses import dataclass

import numpy as np

from gapfill_cli.dsp.excerpt import Donor
from gapfill_cli.dsp.exemplars.period import parabolic_peak
from gapfill_cli.dsp.exemplars.query import Query
from gapfill_cli.dsp.exemplars.search import Match
from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.spectral.reliable import declicked
from gapfill_cli.dsp.spectral.spectrogram import intact_slices
from gapfill_cli.dsp.spectral.stft import Stft

CORRELATION_S = 0.3  # compared on each side of each edge
MAX_LAG_S = 0.015
MAX_DRIFT = 0.01  # of the gap's length
PRE_EMPHASIS_HZ = 300.0  # without pre-emphasis the bass alone would decide the lag
DRIFT_ERROR_RATIO = 0.7  # a lag for each edge must reduce the error to this fraction of one lag's
MIN_CORRELATION = 0.5
ERROR_FLOOR = 1e-4
MIN_ENERGY_RATIO = 1e-16  # a reference this far below the query is silent, and is not amplified


@dataclass(frozen=True)
class Exemplar:
    """A stretch of a donor, aligned with the query."""

    donor: Donor
    first: int  # the donor's frame at audio[0]
    audio: np.ndarray
    mix: np.ndarray  # (query channels, donor channels), including the gain to the query's scale
    positions: np.ndarray  # the fractional frame of `audio` for each of the query's slices
    intact: np.ndarray  # by slice
    correlation: float = 0.0  # of the waveforms around the gap

    def spectra(self, stft: Stft, slices: np.ndarray) -> np.ndarray:
        """Return (query channels, slices, bins) spectra. A phase ramp applies the fractional delay."""
        whole = np.rint(self.positions[slices])
        spectra = stft.at(self.audio, whole.astype(int), np.float32)
        if (fractions := (self.positions[slices] - whole).astype(np.float32)).any():
            radians = np.outer(fractions, (2 * np.pi * stft.frequencies_hz(1)).astype(np.float32))
            spectra *= np.cos(radians) + 1j * np.sin(radians)
        parts = self.mix.astype(np.float32) @ spectra.view(np.float32).reshape(len(spectra), -1)
        return parts.view(np.complex64).reshape(-1, *spectra.shape[1:])

    def gap_start(self, query: Query) -> float:
        """Return the donor's frame that corresponds to the gap's first."""
        lag = np.interp(query.near.start, query.centres, self.positions - query.centres)
        return self.first + query.near.start + lag


class EdgeCorrelator:
    """Cross-correlates the pre-emphasised waveform around one edge of the gap with donors."""

    def __init__(self, query: Query, observed: np.ndarray, first: int, stop: int, max_lag: int) -> None:
        self.first, self.max_lag = max(first, 0), max_lag
        self.coefficient = np.float32(np.exp(-2 * np.pi * PRE_EMPHASIS_HZ / query.near.rate_hz))
        frames = slice(self.first, stop)
        observed = observed[frames] & np.roll(observed, 1)[frames]
        self.wave = self._pre_emphasised(query.mono, self.first, len(observed)) * observed
        self.size = fast_length(max(1, len(observed)) + 2 * max_lag)  # at an end of the file, it is empty
        self.patterns = np.fft.rfft(np.array([self.wave, observed], np.float64), self.size).conj()
        # Under drift, the lag that is found applies at the centroid of the energy.
        energy = self.wave @ self.wave + 1e-300
        self.centroid = self.first + np.arange(len(observed)) @ self.wave**2 / energy

    def correlate(self, donor: Donor, frame: int) -> np.ndarray:
        """Return (3, lags): the cross-correlation, the donor's energy and the query's energy."""
        count = len(self.wave) + 2 * self.max_lag
        first = frame + self.first - self.max_lag
        usable = ~_padded_slice(donor.damaged, first, count, True)
        theirs = self._pre_emphasised(donor.mono, first, count) * usable
        spectra = np.fft.rfft([theirs, theirs**2], self.size)
        sums = np.fft.irfft(spectra * self.patterns, self.size)[:, : 2 * self.max_lag + 1]
        ours = self.wave**2 @ usable[self.max_lag : count - self.max_lag]
        return np.vstack([sums, np.full(sums.shape[1], ours)])

    def _pre_emphasised(self, mono: np.ndarray, first: int, count: int) -> np.ndarray:
        wave = _padded_slice(mono, first - 1, count + 1).astype(np.float64)
        return wave[1:] - self.coefficient * wave[:-1]


def edge_correlators(query: Query) -> tuple[EdgeCorrelator, EdgeCorrelator]:
    near = query.near
    reach = round(CORRELATION_S * near.rate_hz)
    inward = min(reach, (near.stop - near.start) // 2) if near.holes else 0
    max_lag = round((MAX_LAG_S + MAX_DRIFT * min(near.gap_s, 5) / 2) * near.rate_hz)
    observed = query.reliable.observed_frames()
    return (
        EdgeCorrelator(query, observed, near.start - reach, near.start + inward, max_lag),
        EdgeCorrelator(query, observed, near.stop - inward, near.stop + reach, max_lag),
    )


def aligned(query: Query, correlators: tuple[EdgeCorrelator, EdgeCorrelator], match: Match) -> Exemplar:
    """Return the exemplar at a match. It is stretched if the two edges clearly have different lags."""
    donor, frame, max_lag = match.donor, round(match.frame), correlators[0].max_lag
    left, right = (correlator.correlate(donor, frame) for correlator in correlators)
    # A reference may have inverted polarity.
    curves = [_normalised(sums) for sums in (left + right, left, right)]
    inverted = donor.name is not None and -curves[0].min() > max(curves[0].max(), MIN_CORRELATION)
    (lag, joint_peak), (left_lag, left_peak), (right_lag, right_peak) = (
        _best_lag(-curve if inverted else curve) for curve in curves
    )
    separate_error = 1 - (left_peak + right_peak) / 2 + ERROR_FLOOR
    drifts = separate_error < DRIFT_ERROR_RATIO * (1 - joint_peak)
    lags = (left_lag, right_lag) if drifts and min(left_peak, right_peak) > MIN_CORRELATION else (lag, lag)

    margin = 2 * max_lag + query.analysis.stft.window_samples
    first = max(0, frame - margin)
    frames = slice(first, max(0, frame + len(query.mono) + margin))
    audio = declicked(donor.audio[frames], donor.damaged[frames] & ~donor.lost[frames], query.near.rate_hz)
    slope = (lags[1] - lags[0]) / max(correlators[1].centroid - correlators[0].centroid, 1)
    drift = slope * (query.centres - correlators[0].centroid)
    positions = query.centres + frame - max_lag - first + lags[0] + drift
    mix = np.eye(audio.shape[1]) if donor.name is None else _channel_mix(query, audio, positions, inverted)
    intact = intact_slices(query.analysis.stft, donor.lost[frames], positions)
    return Exemplar(donor, first, audio, mix * query.gain, positions, intact, joint_peak)


def periodic_exemplar(query: Query, donor: Donor, period_samples: float) -> Exemplar:
    """Return an exemplar that takes each slice from the nearest period in which it is intact.

    This is Manilow and Pardo's M(t mod p). It fills a gap that is longer than any intact stretch.
    """
    stft, own_positions = query.analysis.stft, query.centres + query.offset
    reach = int(len(donor.audio) / period_samples) + 1
    positions, intact = own_positions.astype(float), np.zeros(len(own_positions), bool)
    usable = intact_slices(stft, donor.lost, stft.centres(len(donor.lost)))
    for multiple in sorted(range(-reach, reach + 1), key=abs)[1:]:
        tried = own_positions + multiple * period_samples
        slices = (tried // stft.hop_samples).astype(int).clip(0, len(usable) - 2)
        found = ~intact & usable[slices] & usable[slices + 1]
        positions[found], intact[found] = tried[found], True
    audio = declicked(donor.audio, donor.damaged & ~donor.lost, query.near.rate_hz)
    return Exemplar(donor, 0, audio, np.eye(audio.shape[1]) * query.gain, positions, intact)


def _padded_slice(series: np.ndarray, first: int, count: int, outside: float = 0) -> np.ndarray:
    """Return `count` frames from `first` on, with `outside` where the series has none."""
    part = series[max(first, 0) : max(first + count, 0)]
    padded = np.full((count, *series.shape[1:]), outside, series.dtype)
    padded[max(-first, 0) : max(-first, 0) + len(part)] = part
    return padded


def _normalised(sums: np.ndarray) -> np.ndarray:
    product, theirs, ours = sums
    energies = theirs * ours
    return product / np.sqrt(np.maximum(energies, 1e-6 * energies.max() + 1e-300))


def _best_lag(correlation: np.ndarray) -> tuple[float, float]:
    """Return the fractional lag of the highest correlation, and its value. A copy keeps a whole lag."""
    if correlation.max() <= 0:
        return len(correlation) // 2, 0.0
    index = int(correlation.argmax())
    peak = float(correlation[index])
    lag = parabolic_peak(correlation, index)
    return (lag if peak > MIN_CORRELATION and abs(lag - index) > 0.02 else index), peak


def _channel_mix(query: Query, audio: np.ndarray, slice_positions: np.ndarray, inverted: bool) -> np.ndarray:
    """Return the matrix that maps a reference's channels to the query's.

    A copy of the same waveform is fitted by least squares; another performance only has its levels matched.
    """
    damaged = query.near.damaged
    frames = np.flatnonzero(query.reliable.observed_frames() if damaged.all() else ~damaged)
    frames = frames[:: 1 + len(frames) // 20_000]
    positions = np.rint(np.interp(frames, query.centres, slice_positions)).astype(int)
    inside = (positions >= 0) & (positions < len(audio))
    ours, theirs = query.reliable.audio[frames[inside]], audio[positions[inside]].astype(np.float64)
    mix = np.linalg.lstsq(theirs, ours, rcond=1e-2)[0].T
    mix *= np.abs(mix) < MIN_ENERGY_RATIO**-0.5
    if np.sum((theirs @ mix.T) ** 2) < MIN_CORRELATION * np.sum(ours**2):
        mix = np.eye(len(mix)) if mix.shape[0] == mix.shape[1] else np.ones_like(mix)
        mix *= -1 if inverted else 1
    energies = np.sum((theirs @ mix.T) ** 2, axis=0)
    wanted = np.sum(ours**2, axis=0)
    audible = energies > MIN_ENERGY_RATIO * wanted
    return mix * np.sqrt(np.divide(wanted, energies, out=np.zeros_like(wanted), where=audible))[:, None]
