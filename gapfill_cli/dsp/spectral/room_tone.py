"""The sound of a recording's pauses."""

import numpy as np

from gapfill_cli.dsp.spans import clear_of
from gapfill_cli.dsp.spectral.stft import Stft

_WINDOW_S = 0.046
_QUIET_SHARE = 0.05


def room_tone(
    audio: np.ndarray, lost: np.ndarray, count: int, rate_hz: int, rng: np.random.Generator
) -> np.ndarray:
    """Return `count` frames like the quietest moments, or silence if too little is intact."""
    stft = Stft.lasting(_WINDOW_S, rate_hz)
    spectra = stft.forward(audio)[:, clear_of(lost, stft.centres(len(audio)), stft.window_samples // 2)]
    power = np.sum(np.abs(spectra[:, :, 2:]) ** 2, axis=(0, 2))
    if _QUIET_SHARE * len(power) < 1:
        return np.zeros((count, audio.shape[1]))
    quietest = spectra[:, np.argsort(power)[: round(_QUIET_SHARE * len(power))]]
    # Each cell comes from some quiet moment, turned alike in all channels, which keeps the image.
    shape = len(stft.centres(count)), spectra.shape[2]
    drawn = quietest[:, rng.integers(quietest.shape[1], size=shape), np.arange(shape[1])]
    redundancy = stft.window_samples / stft.hop_samples  # unrelated phases cancel by this much in power
    return stft.inverse(drawn * np.exp(2j * np.pi * rng.random(shape)), count) * np.sqrt(redundancy)
