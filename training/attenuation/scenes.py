"""Mix unwanted sounds into clean excerpts, and turn the mixtures into examples for the network."""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.attenuation.background import Background
from gapfill_cli.dsp.attenuation.features import analyse, slice_centres
from training.attenuation.intrusions import unwanted_sound
from training.cache import Example
from training.excerpts import coloured, draw, in_room
from training.sources import Group

MIXTURES_A_SCENE = 3  # they share the costly analysis of the background
_GROUPS: dict[Group, float] = {
    "music": 0.46,
    "speech": 0.25,
    "solo": 0.14,
    "vibrato": 0.07,
    "drums": 0.05,
    "ambience": 0.03,
}
_RATES_HZ = {44_100: 0.45, 48_000: 0.15, 32_000: 0.1, 22_050: 0.1, 16_000: 0.15, 8_000: 0.05}
_CLEAN_CHANCE, _REFERENCE_CHANCE, _INNER_PIECE_CHANCE = 0.14, 0.12, 0.1


class Scene(NamedTuple):
    """Clean float32 audio and a span in it. An inner piece of a long span does not adjoin its context."""

    clean: np.ndarray
    span: slice
    rate_hz: int
    is_inner_piece: bool
    held_out: bool

    @property
    def damaged(self) -> np.ndarray:
        damaged = np.zeros(len(self.clean), bool)
        damaged[self.span] = True
        return damaged


def random_scene(rng: np.random.Generator, held_out: bool) -> Scene:
    rate_hz = int(rng.choice(list(_RATES_HZ), p=list(_RATES_HZ.values())))
    group = list(_GROUPS)[rng.choice(len(_GROUPS), p=list(_GROUPS.values()))]
    span_s = rng.uniform(0.3, 1.9) if rng.random() < 0.9 else rng.uniform(0.05, 0.3)
    clean = draw(group, span_s + np.clip(rng.uniform(0, 17), 1.5, 14), rate_hz, rng, held_out)
    if rng.random() < 0.35:
        clean = clean[:, :1]
    frames = round(span_s * rate_hz)
    start = round((len(clean) - frames) * rng.beta(2.5, 2.5))
    span = slice(start, start + frames)
    if is_inner_piece := rng.random() < _INNER_PIECE_CHANCE and len(clean) > 8 * rate_hz:
        first, stop = max(0, start - rate_hz), span.stop + rate_hz
        clean = np.concatenate([clean[:first], clean[span], clean[stop:]])
        span = slice(first, first + frames)
    return Scene(clean.astype(np.float32), span, rate_hz, is_inner_piece, held_out)


def random_mixture(scene: Scene, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the scene with an unwanted sound, or with none; and sometimes a second microphone."""
    clean, span, rate_hz = scene.clean, scene.span, scene.rate_hz
    unwanted, frames = np.zeros_like(clean), span.stop - span.start
    if rng.random() > _CLEAN_CHANCE:
        # Users mark loosely, and a piece of a long span may begin in the middle of the sound.
        lead, tail = (rng.uniform(0, 0.2, 2) * min(frames, 1.3 * rate_hz)).astype(int)
        cut = round(rng.uniform(0, 0.3) * frames) if scene.is_inner_piece else 0
        inside = span if cut else slice(span.start + lead, span.stop - tail)
        sound = unwanted_sound(inside.stop - inside.start + cut, clean.shape[1], rate_hz, rng, scene.held_out)
        level = np.sqrt(0.8 * clean[span].var() + 0.2 * clean.var())
        unwanted[inside] = sound[cut:] * (level * 10 ** (rng.normal(-0.5, 6) / 20) / (sound.std() + 1e-12))
    reference = None
    if rng.random() < _REFERENCE_CHANCE:
        spill = 10 ** (rng.uniform(-30, 5) / 20) * (rng.random() < 0.75)
        reference = (clean + spill * unwanted).mean(axis=1, keepdims=True)
        if rng.random() < 0.7:
            hiss = rng.standard_normal(reference.shape) * reference.std() * 10 ** (rng.uniform(-50, -20) / 20)
            reference = coloured(in_room(reference, rate_hz, rng) + hiss, rate_hz, rng)
        reference = reference.astype(np.float32)
    return clean + unwanted, reference


def examples_of_a_scene(rng: np.random.Generator) -> Example:
    """Return the features of a scene's mixtures, and the inner products that the loss needs, a cell.

    With X the mixture and S the clean sound, the products are XX, SS and XS.
    """
    background = None
    while background is None:
        scene = random_scene(rng, held_out=False)
        background = Background.of(scene.clean, scene.damaged, scene.span, scene.rate_hz)
    centres = slice_centres(background)
    clean = background.stft.at(scene.clean, centres)
    features, products, has_unwanted = [], [], []
    for _ in range(MIXTURES_A_SCENE):
        audio, reference = random_mixture(scene, rng)
        mixed, evidence = analyse(audio, background, centres, reference)
        pairs = (mixed, mixed), (clean, clean), (mixed, clean)
        products.append([background.bands.mean((a * b.conj()).real.mean(axis=0)) for a, b in pairs])
        features.append(evidence)
        has_unwanted.append(not np.array_equal(audio[scene.span], scene.clean[scene.span]))
    reach = background.stft.hop_samples // 2
    return {
        "features": np.array(features, np.float16),
        "products": np.array(products) / np.float32(background.level**2),
        "has_unwanted": np.array(has_unwanted),
        "inside": (centres > scene.span.start - reach) & (centres < scene.span.stop + reach),
        "band_widths": np.diff(background.bands.edges),
        "band_weights": background.bands.emphasis * (background.centres_hz < 17_000),
    }
