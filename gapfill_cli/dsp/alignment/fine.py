"""Refine a coarse warp over some seconds, to a fraction of a sample, from the two waveforms.

First the delay is tracked through the generalised cross-correlation of short blocks (GCC-PHAT). Then each
slice's cross-spectrum is compared with their mean, which holds the room and the colour of both microphones.
The slope of the phase that remains is that slice's error of delay.
"""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.alignment.clock import Delays, fit_drift, fit_wow
from gapfill_cli.dsp.alignment.flux_search import peak_offset
from gapfill_cli.dsp.alignment.reading import read_padded, zeroed
from gapfill_cli.dsp.alignment.resampling import Oversampled
from gapfill_cli.dsp.alignment.tracking import BLOCK, DelayTrack, faded_pair, track_delay
from gapfill_cli.dsp.alignment.warp import ENDLESS, Segment, Warp
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.stft import Stft

_ANALYSIS_HZ = 8000
_SLICES = Stft(512, 256)
_MAX_CHANNELS = 4  # of each file, the loudest, among which the best pair is looked for
_MARGIN_S = 0.25  # of the reference, beyond where the coarse warp puts a span
_COARSE_FIT_S = 10.0  # the coarse knots within this distance give the first guess
_SKIP_S, _SPEED_WANDER = 0.002, 0.001  # a delay that jumps by more than these allow has skipped
_SKIP_SAMPLES = 160  # of the analysis: coarse guesses that differ by more have a skip between them
_WOW_REACH_S = 3.0  # into a gap
_ROUNDS, _WOW_ROUNDS = 2, 4
_WOW_ADVANTAGE = 1.08  # wow always fits a little better, since it has more freedom
_MAX_COHERENCE = 1.05  # above 1, so that no single bin decides
_TOP_RADIANS = 0.8 * np.pi  # above this, a converter's low-pass filter may add a delay of its own
_PEAK_SEARCH_SAMPLES, _PEAK_STEPS = 8, 32
_NEGLIGIBLE_FRAMES = 0.02


class _Piece(NamedTuple):
    """A span with one coarse lag: the recording's `frames` at the analysis rate, and the reference nearby."""

    frames: np.ndarray
    recording: np.ndarray
    reference: Oversampled
    origin: int
    guess: Segment

    def warped(self, positions: np.ndarray) -> np.ndarray:
        return self.reference.at(positions - self.origin)


def refine(
    recording: Source,
    reference: Source,
    coarse: Warp,
    channels: Sequence[int],
    spans: Sequence[tuple[int, int]],
) -> Warp | None:
    """Return the warp over and between `spans` of the recording, or None if the waveforms are unrelated.

    Where the reference skips, it leaves out all frames among which the skip may lie.
    """
    step = max(1, round(recording.rate_hz / _ANALYSIS_HZ))
    pieces = [
        _load(recording, reference, channels, max(start, each.start), min(stop, each.stop), each, step)
        for start, stop in spans
        for each in coarse.within(start, stop)
        if min(stop, each.stop) - max(start, each.start) > step * BLOCK.hop_samples
    ]
    if not pieces:
        return None
    pieces, track = _best_pair(pieces, step)
    if not track.is_found.any():
        return None
    fitter = _Fitter(pieces, track, recording.rate_hz, step)
    steady, steady_merit = fitter.fit(with_wow=False)
    wobbling, wobbling_merit = fitter.fit(with_wow=True)
    segments = wobbling if wobbling_merit > _WOW_ADVANTAGE * steady_merit else steady
    return Warp(tuple(_snapped(each, spans[0][0], spans[-1][1]) for each in segments))


def _load(
    recording: Source,
    reference: Source,
    channels: Sequence[int],
    start: int,
    stop: int,
    coarse: Segment,
    step: int,
) -> _Piece:
    reach = _COARSE_FIT_S * recording.rate_hz
    offset = float(
        np.median(np.interp(np.linspace(start - reach, stop + reach, 15), coarse.knots, coarse.offsets))
    )
    guess = Segment.straight(start, stop, coarse.speed, offset)
    margin = round(_MARGIN_S * reference.rate_hz)
    first, last = int(guess.at(start)) - margin, int(guess.at(stop)) + margin
    own = Oversampled.of(_scaled(read_padded(recording, start, stop)[:, channels]), step, np.float32)
    other = Oversampled.of(_scaled(read_padded(reference, first, last)), step * coarse.speed, np.float32)
    frames = np.arange(start, stop, step)
    return _Piece(frames, own.at(frames - start), other, first, guess)


def _scaled(audio: np.ndarray) -> np.ndarray:
    """Bring very loud or faint audio within the range in which single precision can hold its power."""
    peak = np.abs(zeroed(audio[::16])).max()
    return audio / peak if peak and not 1e-5 < peak < 1e2 else audio


def _best_pair(pieces: list[_Piece], step: int) -> tuple[list[_Piece], DelayTrack]:
    """Return the pieces with only the two channels that match best, and the delay between those."""

    def loudest(signals: list[np.ndarray]) -> list[int]:
        return np.argsort(-np.nansum(np.concatenate(signals) ** 2, axis=0))[:_MAX_CHANNELS].tolist()

    own, other = (
        [piece.recording for piece in pieces],
        [piece.warped(piece.guess.at(piece.frames)) for piece in pieces],
    )
    offsets = np.array([piece.guess.offsets[0] for piece in pieces])
    skips = (
        np.abs(np.diff(offsets, prepend=offsets[0])) > _SKIP_SAMPLES * step * pieces[0].guess.speed
    ).tolist()
    tracks = {
        (a, b): track_delay([(x[:, a], y[:, b]) for x, y in zip(own, other)], skips)
        for a, b in product(loudest(own)[:2], loudest(other))
    }
    a, b = max(tracks, key=lambda pair: tracks[pair].strengths.sum())
    narrowed = [
        piece._replace(
            recording=piece.recording[:, [a]],
            reference=piece.reference._replace(
                samples=piece.reference.samples[[b]], lost=piece.reference.lost[[b]]
            ),
        )
        for piece in pieces
    ]
    return narrowed, tracks[a, b]


class _Fitter:
    """Fits the model of `clock` to a tracked delay, and refines it. Offsets count the reference's frames."""

    def __init__(self, pieces: list[_Piece], track: DelayTrack, rate_hz: int, step: int) -> None:
        self._pieces, self._rate_hz = pieces, rate_hz
        self._speed = pieces[0].guess.speed
        self._unit = step * self._speed  # frames of the reference in one sample of the analysis
        found = track.is_found
        firsts = np.array([piece.frames[0] for piece in pieces])[track.pieces[found]]
        frames = firsts + step * track.centres[found]
        offsets = np.array([piece.guess.offsets[0] for piece in pieces])[track.pieces[found]]
        offsets += self._unit * track.delays[found]
        allowed = self._speed * (_SKIP_S * rate_hz + _SPEED_WANDER * np.diff(frames))
        stretches = np.concatenate([[0], np.cumsum(np.abs(np.diff(offsets)) > allowed)])
        self._origin = int(frames.mean())
        self._tracked = Delays(self._seconds(frames), offsets, track.strengths[found], stretches)
        skips = np.flatnonzero(np.diff(stretches))
        self._borders = [-ENDLESS, *((frames[skips] + frames[skips + 1]) // 2).tolist(), ENDLESS]
        # A block has a delay if half of it does, so each skip lies between two centres, or a little outside.
        slack = step * BLOCK.hop_samples // 2
        self._skips = list(zip((frames[skips] - slack).tolist(), (frames[skips + 1] + slack).tolist()))
        hop, reach = step * _SLICES.hop_samples, round(_WOW_REACH_S * rate_hz)
        spans = [(piece.frames[0] - reach, piece.frames[-1] + reach) for piece in pieces]
        self._knots = hop * np.unique(np.concatenate([np.arange(a // hop, b // hop) for a, b in spans]))

    def fit(self, with_wow: bool) -> tuple[list[Segment], float]:
        """Return the segments, and a merit that rises with the coherence that they give."""
        segments, merit = self._segments(self._tracked, with_wow), 0.0
        for _ in range(_WOW_ROUNDS if with_wow else _ROUNDS):
            measured, merit = self._measure(segments)
            if len(set(measured.stretches)) < len(segments) or len(measured.delays) < 4:
                break
            segments = self._segments(measured, with_wow)
        for index, (ends, resumes) in enumerate(self._skips):
            segments[index] = segments[index]._replace(stop=ends)
            segments[index + 1] = segments[index + 1]._replace(start=resumes)
        return segments, merit

    def _seconds(self, frames: np.ndarray) -> np.ndarray:
        return (frames - self._origin) / self._rate_hz

    def _segments(self, measured: Delays, with_wow: bool) -> list[Segment]:
        base = np.median(measured.delays)  # large offsets would cost precision
        measured = measured._replace(delays=measured.delays - base)
        drift, offsets = fit_drift(measured, len(self._borders) - 1)
        knots, wow = np.zeros(1), np.zeros(1)
        if with_wow and len(measured.delays) >= 8:
            left = measured.delays - drift * measured.times_s - offsets[measured.stretches]
            knots, wow = self._knots, fit_wow(measured._replace(delays=left), self._seconds(self._knots))
        slope = drift / self._rate_hz
        return [
            Segment(start, stop, self._speed + slope, knots, base + offset - slope * self._origin + wow)
            for (start, stop), offset in zip(pairwise(self._borders), offsets)
        ]

    def _measure(self, segments: list[Segment]) -> tuple[Delays, float]:
        """Return the offset at each slice, after one Gauss-Newton step from `segments`, and their merit."""
        crosses, centres = [], []
        for piece in self._pieces:
            pair = faded_pair(piece.recording, piece.warped(self._positions(segments, piece.frames)))
            at = np.arange(0, len(pair), _SLICES.hop_samples)
            own, other = _SLICES.at(pair, at)
            crosses.append(own * other.conj())
            centres.append(piece.frames[at])
        cross, frames = np.concatenate(crosses).astype(complex), np.concatenate(centres)
        sounding = cross.any(axis=1)
        cross, frames = cross[sounding], frames[sounding]
        # Loud cells count alike, and those that are faint for their frequency count less.
        cross /= np.abs(cross) + np.median(np.abs(cross), axis=0) + 1e-6 * np.abs(cross).mean()
        mean = cross.sum(axis=0) / (np.abs(cross).sum(axis=0) + 1e-300)
        coherence = np.clip(np.abs(mean) ** 2 - 3 / len(cross), 0, 1)
        radians = 2 * np.pi * np.fft.rfftfreq(_SLICES.window_samples)
        template = mean / (_MAX_COHERENCE - coherence) * ((coherence > 0) & (radians < _TOP_RADIANS))
        weights = np.abs(cross) @ (np.abs(template * mean) * radians**2)
        errors = (cross @ (template.conj() * radians)).imag / (weights + 1e-300)
        errors += _delay_of(template * radians)
        offsets = self._positions(segments, frames) - self._speed * frames + self._unit * errors
        kept = weights > 1e-3 * weights.max()
        stretches = np.searchsorted(self._borders, frames[kept], "right") - 1
        merit = float(-np.log(1 - coherence / _MAX_COHERENCE).sum())
        return Delays(self._seconds(frames[kept]), offsets[kept], weights[kept], stretches), merit

    def _positions(self, segments: list[Segment], frames: np.ndarray) -> np.ndarray:
        parts = np.split(frames, np.searchsorted(frames, self._borders[1:-1]))
        return np.concatenate([segment.at(part) for segment, part in zip(segments, parts)])


def _delay_of(cross_spectrum: np.ndarray) -> float:
    """Return the samples by which a mean cross-spectrum's second signal is late: the peak of its envelope."""
    envelope = np.abs(np.fft.fft(cross_spectrum, _PEAK_STEPS * _SLICES.window_samples))
    reach = _PEAK_STEPS * _PEAK_SEARCH_SAMPLES
    near = np.roll(envelope, reach)[: 2 * reach + 1]
    peak = int(near.argmax())
    return (peak + peak_offset(near, peak) - reach) / _PEAK_STEPS if near.any() else 0.0


def _snapped(segment: Segment, start: int, stop: int) -> Segment:
    """Return a segment that stays on whole frames as exactly that, so that it needs no resampling."""
    frames = np.linspace(start, stop, 50)
    lags = segment.at(frames) - frames
    whole = round(float(lags.mean()))
    if np.abs(lags - whole).max() < _NEGLIGIBLE_FRAMES:
        return Segment.straight(segment.start, segment.stop, 1.0, whole)
    return segment
