"""Find the whole number of frames by which a digital copy lags, and the channels that it holds."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.alignment.reading import read_padded, zeroed
from gapfill_cli.dsp.alignment.warp import ENDLESS, ChannelMap, Segment, Warp
from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.source import Source

PROBE_FRAMES = 2048
_MIN_CHANGES = 48
_SEARCH_S = 0.08  # around the coarse lag
_NEARBY_SKIP_S = 3.0  # the coarse warp may misplace a skip by so much, so the lag beyond it is tried too
_MIN_EQUAL_FRACTION = 0.9
_MAX_ERROR = 1e-6  # of the power, for a copy at another level: what rounding leaves of loud audio


class CopyLag(NamedTuple):
    """Frame t of the recording is frame t + `lag` of the copy."""

    lag: int
    channels: ChannelMap

    @property
    def warp(self) -> Warp:
        return Warp((Segment.straight(-ENDLESS, ENDLESS, 1.0, self.lag),), self.channels)


def find_copy(
    recording: Source,
    reference: Source,
    coarse: Warp,
    channels: Sequence[int],
    starts: Iterable[int],
) -> CopyLag | None:
    """Return the lag at the first of the probes at `starts` that the reference holds sample for sample."""
    reach, nearby = round(_SEARCH_S * recording.rate_hz), round(_NEARBY_SKIP_S * recording.rate_hz)
    for start in starts if recording.rate_hz == reference.rate_hz else ():
        probe = read_padded(recording, start, start + PROBE_FRAMES)[:, channels]
        if not has_detail(probe):
            continue
        for segment in coarse.within(start - nearby, start + nearby):
            first = round(float(segment.at(start))) - reach
            searched = read_padded(reference, first, first + PROBE_FRAMES + 2 * reach)
            shift = _best_shift(probe[:, _changes(probe).argmax()], searched)
            if found := map_channels(probe, searched[shift : shift + PROBE_FRAMES]):
                return CopyLag(first + shift - start, found)
    return None


def has_detail(probe: np.ndarray) -> bool:
    """Tell whether (frames, channels) audio changes so often that nothing but a copy could repeat it."""
    return bool(_changes(probe).max() >= _MIN_CHANGES)


def _changes(probe: np.ndarray) -> np.ndarray:
    return np.count_nonzero(zeroed(np.diff(probe, axis=0)), axis=0)


def map_channels(probe: np.ndarray, other: np.ndarray) -> ChannelMap | None:
    """Return the channel of `other` that repeats each channel of `probe`, or None if any has none."""
    found = []
    for own, samples in enumerate(probe.T):
        fits = [
            (*_fit(samples, candidate), channel != own, channel) for channel, candidate in enumerate(other.T)
        ]
        error, gain, _, channel = min(fits, key=lambda fit: (fit[0], fit[2]))
        if error > _MAX_ERROR:
            return None
        found.append((channel, gain))
    return ChannelMap(*zip(*found))


def agrees(recording: np.ndarray, copy: np.ndarray) -> bool:
    """Tell whether a copy that was read through its channel map has the recording's intact samples."""
    known = ~np.isnan(recording)
    error = np.sum((recording[known] - zeroed(copy[known])) ** 2)
    return bool(recording[known].any() and error <= _MAX_ERROR * np.sum(recording[known] ** 2))


def _fit(samples: np.ndarray, candidate: np.ndarray) -> tuple[float, float]:
    """Return the fraction of the samples' power that the candidate does not explain, and the gain on it."""
    known = ~np.isnan(samples + candidate)
    if known.sum() < _MIN_CHANGES:
        return 1.0, 1.0
    samples, candidate = samples[known], candidate[known]
    sounding = (samples != 0) | (candidate != 0)
    for sign in (1.0, -1.0):  # a few unequal samples are damage in one of the copies
        if (unequal := np.count_nonzero(samples != sign * candidate)) <= (
            1 - _MIN_EQUAL_FRACTION
        ) * sounding.sum():
            return 0.1 * _MAX_ERROR * unequal / len(samples), sign
    gain = float(samples @ candidate / max(candidate @ candidate, 1e-300))
    if not samples.any():
        return 1.0, 1.0
    return float(np.sum((samples - gain * candidate) ** 2) / (samples @ samples)), gain


def _best_shift(probe: np.ndarray, searched: np.ndarray) -> int:
    """Return the shift with the highest normalised cross-correlation of first differences, in any channel."""
    probe, rows = np.diff(probe), zeroed(np.diff(searched.T))
    size, shifts = fast_length(rows.shape[1]), rows.shape[1] - len(probe) + 1

    def correlate(signals: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        return np.fft.irfft(np.fft.rfft(signals, size) * np.fft.rfft(kernel, size).conj(), size)[:, :shifts]

    energies = correlate(rows**2, 1.0 * ~np.isnan(probe))
    floor = 1e-12 * energies.max(axis=1, keepdims=True) + 1e-300
    scores = (correlate(rows, zeroed(probe)) ** 2 / np.maximum(energies, floor)).max(axis=0)
    # A generated tone matches at every period: prefer the coarse lag.
    tied = np.flatnonzero(scores >= (1 - 1e-9) * scores.max())
    return int(tied[np.abs(tied - shifts // 2).argmin()])
