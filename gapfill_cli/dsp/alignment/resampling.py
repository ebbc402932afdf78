"""Read audio at any positions: oversampling by the FFT, then cubic Lagrange interpolation."""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.alignment.reading import read_padded, zeroed
from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.source import Source

_OVERSAMPLING = 4  # the error is then -40 dB at the highest frequency, and -90 dB at a quarter of that
_ROLL_OFF = 0.06  # the top fraction of the band, faded out so that the low-pass filter rings only briefly
_MARGIN_SAMPLES = 128  # at the lower rate: longer than that ringing
_BLOCK_SAMPLES = 2**15 - 4 * _MARGIN_SAMPLES


class Oversampled(NamedTuple):
    """Low-passed (channels, samples) audio, at `density` samples a frame. `lost` is (channels, frames)."""

    samples: np.ndarray
    density: float
    lost: np.ndarray

    @classmethod
    def of(cls, audio: np.ndarray, step: float, dtype: type = np.float64) -> "Oversampled":
        """Prepare (frames, channels) audio to be read every `step` frames without aliasing."""
        size, band = fast_length(len(audio) + 16), min(1.0, 1 / step)
        bins = max(2, int(band * size / 2))
        spectra = np.fft.rfft(zeroed(audio.T).astype(dtype), size, norm="forward")[:, :bins]
        spectra *= np.sin(np.pi / 2 * np.minimum(1, np.arange(bins, 0, -1) / (_ROLL_OFF * bins))) ** 2
        dense = fast_length(2 * _OVERSAMPLING * bins)
        return cls(np.fft.irfft(spectra, dense, norm="forward"), dense / size, np.isnan(audio.T))

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Return (positions, channels) audio, with NaN where the nearest frame is lost or outside."""
        index, x = np.divmod(positions * self.density, 1)
        index, x = index.astype(np.intp), x.astype(self.samples.dtype)
        inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
        weights = (-inner * (x - 2), outer * (x - 1), -outer * x, inner * (x + 1))
        audio = np.zeros((len(self.samples), len(positions)), self.samples.dtype)
        for tap, weight in enumerate(weights, -1):
            audio += weight * self.samples.take(index + tap, axis=1, mode="clip")
        nearest = np.rint(positions).astype(np.intp)
        audio[self.lost.take(nearest, axis=1, mode="clip")] = np.nan
        audio[:, (nearest < 0) | (nearest >= self.lost.shape[1])] = np.nan
        return audio.T


def read_at(audio: Source, positions: np.ndarray) -> np.ndarray:
    """Return (positions, channels) audio at rising positions. Consecutive whole frames are read exactly."""
    count, origin = len(positions), round(positions[0])
    if np.abs(positions - np.arange(origin, origin + count)).max() < 1e-4:
        return read_padded(audio, origin, origin + count)
    step = (positions[-1] - positions[0]) / (count - 1) if count > 1 else 1.0
    margin = round(_MARGIN_SAMPLES * max(1.0, step))
    blocks = []
    for done in range(0, count, _BLOCK_SAMPLES):
        part = positions[done : done + _BLOCK_SAMPLES]
        first = int(part.min()) - margin
        block = read_padded(audio, first, int(part.max()) + margin)
        blocks.append(Oversampled.of(block, step).at(part - first))
    return np.concatenate(blocks)
