"""The sound of a talker's pauses. No fill recovers lost words, and a pause intrudes less than a drone."""

import numpy as np

from gapfill_cli.dsp.spans import clear_of, fade_out, runs
from gapfill_cli.dsp.spectral.stft import Stft

_WINDOW_S = 0.046
_LEAST_HEARD_S = 1.0
_LOUD_DB = -10.0
_PAUSE_DB = -18.0
_LEAST_PAUSES_PER_S = 1.0
_LEAST_LOUD_SHARE = 0.38
_QUIET_SHARE = 0.05
_FADE_S = 0.08


def room_tone_of_talk(
    audio: np.ndarray, lost: np.ndarray, count: int, rate_hz: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Return `count` frames like the quietest moments, if the audio comes and goes as speech does."""
    stft = Stft.lasting(_WINDOW_S, rate_hz)
    spectra = stft.forward(audio)[:, clear_of(lost, stft.centres(len(audio)), stft.window_samples // 2)]
    heard_s = spectra.shape[1] * stft.hop_samples / rate_hz
    if heard_s < _LEAST_HEARD_S:
        return None
    power = np.sum(np.abs(spectra[:, :, 2:]) ** 2, axis=(0, 2))
    level_db = 10 * np.log10(power + 1e-300)
    level_db -= np.percentile(level_db, 90)
    loud, paused = level_db > _LOUD_DB, level_db < _PAUSE_DB
    pauses = len(runs(paused[loud | paused]))
    # Struck notes fall silent as often as speech does, but are loud for less of the time.
    if pauses < max(3, _LEAST_PAUSES_PER_S * heard_s) or loud.mean() < _LEAST_LOUD_SHARE:
        return None

    quietest = spectra[:, np.argsort(power)[: round(_QUIET_SHARE * len(power))]]
    # Each cell comes from some quiet moment, turned alike in all channels, which keeps the image.
    shape = len(stft.centres(count)), spectra.shape[2]
    drawn = quietest[:, rng.integers(quietest.shape[1], size=shape), np.arange(shape[1])]
    redundancy = stft.window_samples / stft.hop_samples  # unrelated phases cancel by this much in power
    return stft.inverse(drawn * np.exp(2j * np.pi * rng.random(shape)), count) * np.sqrt(redundancy)


def fade_through(fill: np.ndarray, room_tone: np.ndarray, rate_hz: int) -> np.ndarray:
    """Keep only the two ends of a fill, dying away into the room tone."""
    fade, weight = fade_out(round(_FADE_S * rate_hz)), np.zeros((len(fill), 1))
    weight[: len(fade), 0], weight[-len(fade) :, 0] = fade, fade[::-1]
    return room_tone + weight * (fill - room_tone)
