"""Blend the results of several window lengths, favouring at each moment those that suit the sound."""

import numpy as np

from gapfill_cli.engines.declip.frames import ShiftingStft

_FLOOR = 0.1  # in limits: quieter coefficients cost next to nothing
_SHARPNESS = 10
_SMOOTHING_S = 0.4
_STEP_S = 0.01


def window_weights(audio: np.ndarray, level: np.ndarray, hops: list[int], rate_hz: int) -> np.ndarray:
    """Return (windows, frames) weights that sum to 1: most for the window in which `audio` is sparsest."""
    frames = np.arange(audio.shape[1])
    moments = frames[:: max(1, round(_STEP_S * rate_hz))]
    box = np.ones(2 * round(_SMOOTHING_S / _STEP_S / 2) + 1)
    relative = (audio / level).astype(np.float32)
    costs = np.array([np.convolve(_cost(relative, hop, rate_hz, moments), box) for hop in hops]) + 1e-9
    costs = costs[:, len(box) // 2 :][:, : len(moments)]
    weights = (costs.min(axis=0) / costs) ** _SHARPNESS
    return np.array([np.interp(frames, moments, row) for row in weights / weights.sum(axis=0)], np.float32)


def _cost(audio: np.ndarray, hop: int, rate_hz: int, moments: np.ndarray) -> np.ndarray:
    """Return about how many bits a sample it takes to describe the audio in this window's coefficients."""
    stft = ShiftingStft(hop)
    padding = stft.padding(audio.shape[1])
    padded = np.pad(audio, ((0, 0), padding))
    cost = np.zeros(len(moments))
    for shift in (0, hop // 2):
        energy = np.abs(stft.forward(padded, shift)) ** 2 / (_FLOOR**2 * hop * rate_hz / 48_000)
        centres = stft.centres(padded.shape[1], shift) - padding[0]
        cost += np.interp(moments, centres, np.log1p(energy).sum(axis=(0, 2)) / hop)
    return cost
