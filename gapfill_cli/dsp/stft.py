"""The short-time Fourier transform, on numpy's FFT because importing scipy.signal takes a second."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gapfill_cli.dsp.fourier import fast_length


@dataclass(frozen=True)
class Stft:
    """A periodic Hann window and a hop, for both directions.

    Slice k is centred on frame k * hop, from the first frame until the last is passed; audio outside
    counts as zero. Phases refer to the start of each window. Single precision stays single.
    """

    window_samples: int
    hop_samples: int

    def __post_init__(self) -> None:
        if not 1 <= self.hop_samples <= self.window_samples // 2:
            raise ValueError(f"a hop of {self.hop_samples} is not within half of {self.window_samples}")

    @classmethod
    def lasting(cls, window_s: float, rate_hz: float, overlap: int = 4) -> "Stft":
        """Return a transform with a quick FFT, a window near `window_s` and `overlap` hops to a window."""
        hop = fast_length(max(1, round(0.9 * window_s * rate_hz / overlap)))  # it rounds up by 10% or so
        return cls(overlap * hop, hop)

    @property
    def window(self) -> np.ndarray:
        return np.hanning(self.window_samples + 1)[:-1]

    def centres(self, frames: int) -> np.ndarray:
        """Return the frame at the middle of each slice of audio that is `frames` long."""
        return np.arange(0, max(frames, 1) + self.hop_samples - 1, self.hop_samples)

    def frequencies_hz(self, rate_hz: float) -> np.ndarray:
        return np.fft.rfftfreq(self.window_samples, 1 / rate_hz)

    def forward(self, audio: np.ndarray) -> np.ndarray:
        """Return the (channels, slices, bins) spectra of (frames, channels) audio."""
        frames, channels = audio.shape
        dtype = np.float32 if audio.dtype == np.float32 else np.float64
        lead = self.window_samples // 2
        padded = np.zeros((channels, self.centres(frames)[-1] + self.window_samples), dtype)
        padded[:, lead : lead + frames] = audio.T
        slices = sliding_window_view(padded, self.window_samples, axis=1)[:, :: self.hop_samples]
        # Unless it has to scale, numpy transforms float32 in double precision, at thrice the cost.
        return np.fft.rfft(slices * (self.window * self.window_samples).astype(dtype), norm="forward")

    def inverse(self, spectra: np.ndarray, frames: int) -> np.ndarray:
        """Return the (frames, channels) audio whose spectra are nearest to these in squared error."""
        slices = np.fft.irfft(spectra, self.window_samples)
        window = self.window.astype(slices.dtype)
        slices *= window
        weight = self._overlap_add(np.broadcast_to(window**2, (1, *slices.shape[1:])))
        kept = slice(self.window_samples // 2, self.window_samples // 2 + frames)
        return (self._overlap_add(slices)[:, kept] / weight[:, kept]).T

    def _overlap_add(self, slices: np.ndarray) -> np.ndarray:
        channels, count, _ = slices.shape
        hop = self.hop_samples
        parts = -(-self.window_samples // hop)
        total = np.zeros((channels, count + parts - 1, hop), slices.dtype)
        for index in range(parts):
            part = slices[:, :, index * hop : (index + 1) * hop]
            total[:, index : index + count, : part.shape[2]] += part
        return total.reshape(channels, -1)
