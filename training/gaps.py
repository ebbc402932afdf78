"""Draw clean mono passages of every kind, and gaps in them, for the models that weigh and judge fills."""

import numpy as np
from scipy.ndimage import map_coordinates

from gapfill_cli.dsp.excerpt import Excerpt
from training.excerpts import coloured, draw

# The share of passages of each kind. A sum is a mixture: drums that repeat under a tune that does not.
KINDS = {
    "music": 0.33,
    "solo": 0.15,
    "vibrato": 0.13,
    "drums": 0.07,
    "strokes": 0.05,
    "drums+solo": 0.03,
    "music+vibrato": 0.03,
    "music+speech": 0.02,
    "loop": 0.01,
    "loop+speech": 0.01,
    "loop+vibrato": 0.02,
    "speech": 0.06,
    "ambience": 0.02,
    "synthetic": 0.07,
}
# A fill's cost follows the rate, and what is above 11 kHz behaves like what is just below.
_RATES_HZ = {8000: 0.05, 16_000: 0.15, 22_050: 0.58, 44_100: 0.2, 48_000: 0.02}
_LENGTH_QUANTILES_S = {0.0: 0.008, 0.2: 0.04, 0.5: 0.12, 0.89: 0.42, 1.0: 1.3}


def passage(rng: np.random.Generator, held_out: bool) -> tuple[str, np.ndarray, int]:
    """Return a passage's kind, its (frames, 1) audio at a peak of 1, and its rate."""
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    rate_hz = int(rng.choice(list(_RATES_HZ), p=list(_RATES_HZ.values())))
    is_long = kind.startswith("music") and rng.random() < 0.7
    seconds = rng.uniform(14, 36) if is_long else rng.uniform(3, 13)
    parts = [_part(name, seconds, rate_hz, rng, held_out) for name in kind.split("+")]
    frames = min(map(len, parts))
    audio = sum(part[:frames] / part.std() * 10 ** rng.uniform(-0.5, 0) for part in parts)
    return kind, audio / np.abs(audio).max(), rate_hz


def _part(name: str, seconds: float, rate_hz: int, rng: np.random.Generator, held_out: bool) -> np.ndarray:
    frames = round(seconds * rate_hz)
    if name == "synthetic":
        return synthetic(min(frames, 6 * rate_hz), rate_hz, rng, held_out)
    if name == "strokes":
        return _with_noise(_strokes(frames, rate_hz, rng, held_out), rate_hz, rng)
    if name == "loop":
        bar = draw(rng.choice(["music", "drums"]), rng.uniform(0.4, 2.5), rate_hz, rng, held_out)[:, :1]
        return _with_noise(np.resize(bar, (frames, 1)), rate_hz, rng)
    audio = draw(name, seconds, rate_hz, rng, held_out)[:, :1]
    # A sampler repeats a note exactly, and a player never does.
    chance, depth = (0.6, 0.02) if name == "drums" else (0.25, 0.002)
    return _with_wow(audio, rate_hz, depth, rng) if rng.random() < chance else audio


def _with_wow(audio: np.ndarray, rate_hz: int, depth: float, rng: np.random.Generator) -> np.ndarray:
    knots = rng.normal(0, depth, 2 + round(1.5 * len(audio) / rate_hz))
    speed = 1 + np.interp(np.arange(len(audio)), np.linspace(0, len(audio), len(knots)), knots)
    positions = np.cumsum(speed)
    return map_coordinates(audio[:, 0], [positions[positions < len(audio) - 1]], order=5)[:, None]


def _strokes(frames: int, rate_hz: int, rng: np.random.Generator, held_out: bool) -> np.ndarray:
    """Return a loose rhythm of a few recorded knocks and hits, each time at another pitch and level."""
    sounds = [draw("events", 0.8, rate_hz, rng, held_out)[:, 0] for _ in range(rng.integers(1, 4))]
    audio, step_s, density = np.zeros(frames), rng.uniform(0.1, 0.3), rng.uniform(0.35, 0.9)
    decay_s = 0.04 * 8 ** rng.random()
    for time_s in np.arange(0.05, frames / rate_hz - 0.1, step_s):
        sound = sounds[rng.integers(len(sounds))]
        sound = sound[max(0, np.argmax(np.abs(sound)) - rate_hz // 500) :] / (np.abs(sound).max() + 1e-9)
        start = round((time_s + rng.normal(0, 0.008)) * rate_hz)
        positions = np.arange(0, len(sound) - 1, rng.normal(1, 0.015))[: frames - start]
        stroke = np.interp(positions, np.arange(len(sound)), sound) * np.exp(-positions / (decay_s * rate_hz))
        audio[start : start + len(stroke)] += stroke * rng.uniform(0.3, 1) * (rng.random() < density)
    return audio[:, None]


def gap_frames(rate_hz: int, rng: np.random.Generator) -> int:
    shares, lengths_s = zip(*_LENGTH_QUANTILES_S.items())
    return round(rate_hz * np.exp(np.interp(rng.random(), shares, np.log(lengths_s))))


def damage(audio: np.ndarray, frames: int, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """Return (spans, 2) frames: a gap in audible sound, sometimes at an end, then any other gaps nearby."""
    starts = rng.integers(rate_hz // 4, len(audio) - frames - rate_hz // 4, 8)
    start = next((at for at in starts if audio[at : at + frames].std() > 0.1 * audio.std()), starts[0])
    if rng.random() < 0.025:
        start = rng.choice([0, len(audio) - frames])
    spans = [(start, start + frames)]
    for side in (-1, 1):
        if rng.random() < 0.12:
            first = start + side * (frames + round(rate_hz * 0.02 * 50 ** rng.random()))
            spans.append((first, first + frames))
    return np.clip(spans, 0, len(audio))


def excerpt_of(audio: np.ndarray, spans: np.ndarray, rate_hz: int) -> Excerpt:
    damaged = np.zeros(len(audio), bool)
    for start, stop in spans:
        damaged[start:stop] = True
    return Excerpt(
        np.where(damaged[:, None], 0.0, audio.astype(float)), damaged, *map(int, spans[0]), rate_hz
    )


def synthetic(frames: int, rate_hz: int, rng: np.random.Generator, held_out: bool) -> np.ndarray:
    """Return a tone with any of vibrato, tremolo, a glide, a decay, a change of note, and drums under it."""
    times_s = np.arange(frames)[:, None] / rate_hz

    def sometimes(chance: float, most: float) -> float:
        return rng.uniform(-most, most) * (rng.random() < chance)

    def wave() -> np.ndarray:
        return np.sin(2 * np.pi * (rng.uniform(4, 8) * times_s + rng.random()))

    bend = sometimes(0.55, 0.04) * wave() + sometimes(0.25, 0.12) * (times_s - times_s.mean())
    bend += sometimes(0.2, 0.3) * np.sign(np.sin(rng.uniform(2, 7) * times_s))
    pitch_hz = 90 * 9 ** rng.random() * np.exp(bend)
    cycles, slope = np.cumsum(pitch_hz, axis=0) / rate_hz, rng.uniform(0.5, 2)
    count = int(np.clip(25 ** rng.random(), 1, max(1, 0.45 * rate_hz / pitch_hz.max())))
    audio = sum(np.sin(2 * np.pi * (n * cycles + rng.random())) / n**slope for n in range(1, count + 1))
    audio *= (1 + sometimes(0.3, 0.6) * wave()) * np.exp(-abs(sometimes(0.25, 1.2)) * times_s)
    if rng.random() < 0.2:
        drums = np.resize(draw("drums", frames / rate_hz, rate_hz, rng, held_out)[:, :1], audio.shape)
        audio += drums * audio.std() / drums.std() * 10 ** rng.uniform(-1.3, -0.3)
    return _with_noise(audio, rate_hz, rng)


def _with_noise(audio: np.ndarray, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    noise = coloured(rng.standard_normal(audio.shape), rate_hz, rng, rng.uniform(-3, 0))
    return audio + noise * (audio.std() + 1e-6) / noise.std() * 10 ** (rng.uniform(-75, -20) / 20)
