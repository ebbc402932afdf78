"""Make one recording to train on, with the spans of the damage that was planted in it."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import soundfile

from training.cache import Example, cached_example
from training.detection import damage, processing, sounds
from training.detection.sounds import Rng, log_uniform

# Each model's planters, and its share of the examples.
PLANTERS: dict[str, tuple[list[damage.Planter], int]] = {
    "dropouts": ([damage.dropout], 10),
    "soft_dropouts": ([damage.soft_dropout], 8),
    "noise": ([damage.noise_burst], 10),
    "byte_misalignment": ([damage.misaligned_bytes], 2),
    "clicks": ([damage.click] * 3 + [damage.offset_step], 12),
    "copies": ([damage.wrong_copy], 4),
    "buzz": ([damage.tick_train], 4),
    "phone_buzz": ([damage.phone_buzz], 4),
    "dips": ([damage.dip], 8),
    "treble_holes": ([damage.treble_hole], 7),
    "bad_frames": ([damage.chirp], 3),
}
MODELS = list(PLANTERS)
UNLABELLED = len(MODELS)  # in place of a model's number: damage that may be either left or repaired
_CLEAN_SHARE = 22
_SHORT_SHARES = {None: 50, "clicks": 12, "dropouts": 12, "noise": 8, "soft_dropouts": 5, "dips": 5, "buzz": 3}
_SHORT_SHARES |= {"phone_buzz": 2, "copies": 3, "treble_holes": 3, "bad_frames": 2, "byte_misalignment": 1}
_SINGLE_SHARES = {None: 36, "clicks": 26, "dropouts": 14, "noise": 20, "copies": 5, "buzz": 9}
_SINGLE_PLANTERS = {
    "clicks": {damage.click: 5, damage.few_zeros: 2, damage.offset_step: 2, damage.crackle: 2},
    "dropouts": {damage.long_dropout: 6, damage.dropout: 1, damage.cut_ends: 2},
    "noise": {damage.noise_burst: 1, damage.short_static: 2},
}
_RATES_HZ = {
    8_000: 9,
    16_000: 12,
    22_050: 5,
    32_000: 4,
    44_100: 28,
    48_000: 28,
    96_000: 8,
    192_000: 5,
    384_000: 1,
}
_ENCODINGS = {"PCM_16": 62, "PCM_24": 10, "FLOAT": 12, "PCM_U8": 6, "ALAW": 6, "ULAW": 4}
_GROUPS = {"music": 45, "speech": 28, "events": 10, "ambience": 4, "solo": 5, "vibrato": 3, "drums": 5}
_STEADY = {sounds.voices: 10, sounds.pure_tone: 2, sounds.steady_noise: 1, sounds.calls: 1}
_SYNTHESISED = _STEADY | {sounds.digital_wave: 7, sounds.pulses: 4, sounds.drum_hits: 4}
_EFFECTS = {
    **{sounds.with_pauses: 5, sounds.with_played_noise: 6, sounds.clipped: 5, sounds.looped: 2},
    **{sounds.with_loud_wave: 1, sounds.stepped: 1, sounds.dying_away: 2, sounds.padded: 1},
}
_RECORDED_S, _SYNTHESISED_S, _MAX_FRAMES = 7.0, 2.5, 340_000


def example(split: str, seed: int) -> Example:
    """Return `audio`, `rate_hz`, and `planted`: rows of start, stop and model, all in the first channel.

    With "-held-out" after its name, a split draws on recordings of its own.
    """
    name, _, held_out = split.partition("-")
    make = {"mixed": _mixed, "short": _short, "single": _single, "clean": _clean}[name]
    return cached_example(f"detection-{split}", seed, lambda rng: make(rng, bool(held_out)))


def _pick(shares: Mapping[Any, int], rng: Rng) -> Any:
    return list(shares)[rng.choice(len(shares), p=np.array([*shares.values()]) / sum(shares.values()))]


def _clean(rng: Rng, held_out: bool) -> Example:
    """Return a longer recording with no damage. It takes hours of these to learn what is rare."""
    rate_hz = _pick({16_000: 1, 44_100: 4, 48_000: 4}, rng)
    audio = sounds.recorded(_pick(_GROUPS, rng), 15, rate_hz, rng, held_out)
    return _packed(audio[:, : 2 if held_out or rng.random() < 0.4 else 1], rate_hz, "PCM_16", [])


def _mixed(rng: Rng, held_out: bool) -> Example:
    model = _pick({None: _CLEAN_SHARE} | {name: share for name, (_, share) in PLANTERS.items()}, rng)
    rate_hz = _pick({44_100: 1, 48_000: 1} if model == "bad_frames" else _RATES_HZ, rng)
    synthesised_chance = 0.5 if model is None else 0.05 if model in ("treble_holes", "bad_frames") else 0.3
    if is_synthesised := rng.random() < synthesised_chance:
        source = _pick(_STEADY if model else _SYNTHESISED, rng)
        times_s = np.arange(min(round(_SYNTHESISED_S * rate_hz), _MAX_FRAMES)) / rate_hz
        audio = source(times_s, rate_hz, rng)[:, None]
        audio *= log_uniform(rng, 0.15, 1) / np.abs(audio).max()
    else:
        source, seconds = _pick(_GROUPS, rng), min(_RECORDED_S, _MAX_FRAMES / rate_hz)
        audio = sounds.recorded(source, seconds, rate_hz, rng, held_out)
    if rng.random() < (0.6 if model == "dips" else 0.03) and audio.shape[1] == 1:
        audio = np.hstack([audio, sounds.coloured(audio, rate_hz, rng) + 0.2 * rng.random() * audio[::-1]])
    elif rng.random() > (0.6 if model == "dips" else 0.2 if model is None else 0):
        audio = audio[:, :1]
    if model is None:
        audio, planted = _produced(audio, source, rate_hz, rng), []
    else:
        audio, planted = _damaged(audio.copy(), model, source, rate_hz, rng)
    encoding = _pick(_ENCODINGS, rng) if is_synthesised or rng.random() < 0.6 else "PCM_16"
    return _packed(_fit_for(encoding, audio, model), rate_hz, encoding, planted)


def _short(rng: Rng, held_out: bool) -> Example:
    """Return a brief example, most often synthesised. These are cheap, and so cover many more odd cases."""
    model = _pick(_SHORT_SHARES, rng)
    rate_hz = _pick(
        {44_100: 1, 48_000: 1} if model == "bad_frames" else _RATES_HZ | {8_000: 20, 16_000: 20}, rng
    )
    if rng.random() < (0.4 if model in ("dips", "treble_holes", "bad_frames", "buzz", "phone_buzz") else 0.1):
        source = _pick(_GROUPS | {"events": 0}, rng)
        audio = sounds.recorded(source, min(2.5, _MAX_FRAMES / 2 / rate_hz), rate_hz, rng, held_out)
    else:
        odd = {"clicks": {sounds.pure_tone: 8}, "dropouts": {sounds.digital_wave: 1, sounds.steady_noise: 2}}
        odd |= {"buzz": {sounds.pure_tone: 4}, "soft_dropouts": {sounds.steady_noise: 2}}
        source = _pick(
            _STEADY | odd.get(model, {}) if model else _SYNTHESISED | {sounds.note_at_a_phones_pitch: 2}, rng
        )
        audio = source(np.arange(min(round(1.5 * rate_hz), _MAX_FRAMES // 2)) / rate_hz, rate_hz, rng)[
            :, None
        ]
        audio *= log_uniform(rng, 0.15, 1) / np.abs(audio).max()
    if source is sounds.voices and (model in ("treble_holes", "bad_frames") or rng.random() < 0.15):
        audio += audio.std() * log_uniform(rng, 0.005, 0.2) * sounds.noise(len(audio), rate_hz, rng)[:, None]
    if model == "dips" and audio.shape[1] == 1 and rng.random() < 0.5:
        audio = np.hstack([audio, sounds.coloured(audio, rate_hz, rng) + 0.3 * rng.random() * audio[::-1]])
    audio, planted = audio[:, : 2 if model == "dips" else 1].copy(), []
    if model is None and source in (*_STEADY, *_GROUPS) and rng.random() < 0.25:
        audio = sounds.with_calls(audio[:, 0], rate_hz, rng)[:, None]
    elif model is None:
        audio = _produced(audio, source, rate_hz, rng)
    elif model in ("clicks", "dropouts") and rng.random() < 0.4:
        audio, planted = _crowded(audio[:, 0], model, rate_hz, rng)
    else:
        audio, planted = _damaged(audio, model, source, rate_hz, rng)
    encoding = _pick(_ENCODINGS | {"PCM_16": 35}, rng)
    return _packed(_fit_for(encoding, audio, model), rate_hz, encoding, planted)


def _single(rng: Rng, held_out: bool) -> Example:
    """Return a loud, steady sound with one flaw or one lookalike, which has no others to be judged by."""
    model, rate_hz = _pick(_SINGLE_SHARES, rng), _pick(_RATES_HZ | {8_000: 20, 16_000: 30, 384_000: 0}, rng)
    tones = {sounds.test_tone: {"clicks": 6, "buzz": 12}.get(model, 1), sounds.pure_tone: 0, sounds.calls: 0}
    pulsed = {sounds.test_wave: 14 * (model is None), sounds.pulses: 5 * (model in (None, "clicks"))}
    source = _pick(_STEADY | tones | pulsed, rng)
    x = source(np.arange(min(round(1.6 * rate_hz), _MAX_FRAMES // 2)) / rate_hz, rate_hz, rng)
    x *= log_uniform(rng, 0.3, 0.9) / np.abs(x).max()
    start, planted = round(rng.uniform(0.05, 0.5) * len(x)), []
    if model is None and source not in pulsed:
        effects = sounds.with_blasts, sounds.padded_loop, sounds.with_pauses, sounds.with_played_noise
        x = effects[rng.integers(4)](x, rate_hz, rng)
    elif model:
        planter = _pick(_SINGLE_PLANTERS.get(model) or {PLANTERS[model][0][0]: 1}, rng)
        if model == "clicks" and source in (sounds.test_tone, sounds.pulses):
            planter = damage.tone_glitch if source is sounds.test_tone else damage.loud_sample
        if planter is damage.click and rng.random() < 0.1:
            start = rng.choice([rng.integers(25, 200), len(x) - rng.integers(25, 200)])
        planted = [(*span, MODELS.index(model)) for span in planter(x, start, rate_hz, rng)]
        if planter is damage.tone_glitch:
            x = x[:-200]  # a skip has moved the start of the tone here
    encoding = _pick(_ENCODINGS | ({"ALAW": 30} if source is sounds.test_wave else {}), rng)
    return _packed(x[:, None], rate_hz, encoding, planted)


def _fit_for(encoding: str, audio: np.ndarray, model: str | None) -> np.ndarray:
    """Raise the level for 8-bit PCM, which is of no use at a low one."""
    is_coarse = encoding == "PCM_U8" and model != "byte_misalignment"
    return audio * max(1, 0.4 / (np.abs(audio).max() + 1e-9)) if is_coarse else audio


def _crowded(
    x: np.ndarray, model: str, rate_hz: int, rng: Rng
) -> tuple[np.ndarray, list[tuple[int, int, int]]]:
    """Plant clicks and dropouts close to an end of the file, and to each other."""
    planted, start = [], round(log_uniform(rng, 8, 300))
    while start < len(x) - rate_hz // 10:
        planter = damage.dropout if model == "dropouts" else _pick({damage.click: 4, damage.crackle: 1}, rng)
        planted += [(*span, MODELS.index(model)) for span in planter(x, start, rate_hz, rng)]
        start = max([start, *(each[1] for each in planted[-1:])]) + round(
            log_uniform(rng, 100, 0.4 * rate_hz)
        )
        model = _pick({"clicks": 2, "dropouts": 1}, rng)
    if rng.random() < 0.5:
        x, planted = x[::-1], [(len(x) - stop, len(x) - start, number) for start, stop, number in planted]
    return x[:, None], planted


def _produced(audio: np.ndarray, source: object, rate_hz: int, rng: Rng) -> np.ndarray:
    """Return clean sound as it is, or after an effect."""
    is_playable = source in _STEADY or isinstance(source, str)
    if source == "speech":
        effect = _pick({sounds.gated: 4, sounds.with_mouth_clicks: 2, sounds.clipped: 1, None: 2}, rng)
    elif rng.random() < (0.25 if isinstance(source, str) else 0.85 if is_playable else 0.1):
        effect = _pick(_EFFECTS, rng) if is_playable else sounds.looped
    else:
        effect = None
    if effect and audio.any():
        return effect(audio[:, 0], rate_hz, rng)[:, None]
    return audio


def _damaged(
    audio: np.ndarray, model: str, source: object, rate_hz: int, rng: Rng
) -> tuple[np.ndarray, list[tuple[int, int, int]]]:
    x, number = audio[:, 0], MODELS.index(model)
    if model == "bad_frames" and isinstance(source, str) and rng.random() < 0.6:
        x, loud, every = processing.with_bad_frames(x, rate_hz, rng)
        return x[:, None], [(*span, number) for span in loud] + [(*span, UNLABELLED) for span in every]
    planter = PLANTERS[model][0][rng.integers(len(PLANTERS[model][0]))]
    if model == "clicks" and source is sounds.pure_tone and rng.random() < 0.8:
        planter = damage.tone_glitch
    if model == "byte_misalignment":
        x *= log_uniform(rng, 0.02, 1)
    if model in ("noise", "clicks") and rng.random() < 0.08:
        x *= rng.choice([0, 1e-3])
    spans, start = [], round(rng.uniform(0.1, 0.4) * rate_hz)
    longest_s = log_uniform(rng, 0.3, max(0.6, 0.6 * len(x) / rate_hz))  # between two cases
    while start < len(x) - rate_hz // 10:
        spans += (new := planter(x, start, rate_hz, rng))
        shortest_s = 0.25 if model in ("dips", "phone_buzz") or planter is damage.offset_step else 0.05
        start = max([start, *(stop for _, stop in new)]) + round(rng.uniform(shortest_s, longest_s) * rate_hz)
    if source in _STEADY and model in ("dropouts", "noise") and rng.random() < 0.4:
        # A steady sound is surely cut short at an end.
        frames = round(
            log_uniform(rng, 12, 0.025 * rate_hz)
            if model == "dropouts"
            else rng.uniform(0.02, 0.09) * rate_hz
        )
        x[:frames] = x[-frames:] = 0 if model == "dropouts" else rng.uniform(-1, 1, frames)
        spans += [(0, frames), (len(x) - frames, len(x))]
    if model == "soft_dropouts" or (model in ("noise", "clicks", "treble_holes") and rng.random() < 0.1):
        is_coded = model != "clicks" and rate_hz in (16_000, 44_100, 48_000) and rng.random() < 0.55
        audio[:, 0] = (processing.through_codec if is_coded else processing.smeared)(
            x.clip(-1, 1), rate_hz, rng
        )
    if model == "bad_frames":
        audio[:, 0] = processing.band_limited(x, rate_hz, rng)
    # A skip moves the end of the file.
    ending = [(len(x) - rate_hz // 8, len(x), UNLABELLED)] * (planter is damage.tone_glitch)
    return audio, [(*span, number) for span in spans] + ending


def _packed(audio: np.ndarray, rate_hz: int, encoding: str, planted: list[tuple[int, int, int]]) -> Example:
    file = io.BytesIO()
    soundfile.write(file, audio.clip(-1, 1), rate_hz, encoding, format="WAV")
    file.seek(0)
    samples = soundfile.read(
        file, dtype="float32" if encoding in ("PCM_24", "FLOAT") else "int16", always_2d=True
    )[0]
    return {"audio": samples, "rate_hz": np.array(rate_hz), "planted": np.array(planted, int).reshape(-1, 3)}


def samples_of(made: Example) -> np.ndarray:
    return made["audio"] / (32768 if made["audio"].dtype == np.int16 else np.float64(1))
