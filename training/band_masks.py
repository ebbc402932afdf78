"""Train the masks that separate plosives and beeps from speech.

python -m training.band_masks plosives
python -m training.band_masks plosive_search
python -m training.band_masks beeps
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from gapfill_cli.dsp.dialogue import beeps, plosives
from gapfill_cli.dsp.dialogue.band_mask import TILE_SLICES, Spectra, cell_features
from training import talk
from training.cache import Example, cached_example
from training.fitting import fit, seed_torch
from training.lookalikes import Generator, add_at, log_uniform
from training.networks import SpectrogramNetwork

_HELD_OUT_EXAMPLES = 60
_BATCH = 5
_DILATIONS = ((1, 1), (2, 2), (4, 4), (8, 1), (1, 7), (2, 1))
_COMPRESSION = 0.3  # the loss is on magnitudes to this power, roughly as loudness grows


def plosive_tiles(bins: slice, rng: Generator, held_out: bool) -> Example:
    """Return a clean tile and, if it holds speech, two tiles with plosives."""
    rate_hz = int(rng.choice([11_025, 12_000, 16_000]))  # only the bass matters, and low rates are quick
    clean, has_speech = talk.talk(2.3, rate_hz, rng, held_out)
    step, tiles = rate_hz // 50, []
    levels = np.log(np.square(clean[: len(clean) // step * step]).reshape(-1, step).mean(axis=1) + 1e-3)
    onset_odds = np.maximum(levels[2:] - levels[:-2], 0.1) ** 2
    for count in (0, rng.integers(1, 3), rng.integers(2, 5))[: 3 if has_speech else 1]:
        noise, present = np.zeros((2, len(clean)))
        for place in rng.choice(len(onset_odds), count, p=onset_odds / onset_odds.sum()):
            puff, start = talk.plosive(rate_hz, rng), round((place + rng.uniform(-1.5, 2)) * step)
            add_at(noise, start, puff * log_uniform(rng, 0.2, 3))
            add_at(present, start, np.ones(np.flatnonzero(np.abs(puff) > 0.03)[-1]))
        spectra, of_noise = (Spectra(each, rate_hz) for each in (clean + noise, noise))
        is_present = present.take(np.arange(len(spectra.values)) * spectra.hop, mode="clip") > 0
        first = rng.integers(len(is_present) - TILE_SLICES)
        tiles.append(_tile(spectra, of_noise, is_present, first, bins))
    return _stacked(tiles)


def beep_tiles(rng: Generator, held_out: bool) -> Example:
    """Return tiles around partials of two tracks of beeps, and one around a frequency that may have none."""
    rate_hz, tiles = talk.any_rate_hz(rng), []
    clean, _ = talk.talk(2.2, rate_hz, rng, held_out)
    for _ in range(2):
        noise, partials_hz = talk.beeps(len(clean), rate_hz, rng)
        noise *= log_uniform(rng, 0.015, 1.5)
        spectra, of_noise = (Spectra(each, rate_hz) for each in (clean + noise, noise))
        for hz in (partials_hz[0], rng.choice([*partials_hz[1:], log_uniform(rng, 350, 3_500)])):
            centre = round(hz / spectra.bin_hz + rng.normal(0, 0.3))
            mixed, alone = (each.values[:, centre - 1 : centre + 2] for each in (spectra, of_noise))
            noise_peak, rest_peak = np.abs(alone).max(axis=1), np.abs(mixed - alone).max(axis=1)
            is_present = noise_peak > np.maximum(0.5 * rest_peak, 1e-3 * noise_peak.max())
            first = rng.integers(len(is_present) - TILE_SLICES)
            tiles.append(_tile(spectra, of_noise, is_present, first, beeps.bins_around(centre, spectra)))
    return _stacked(tiles)


def _tile(spectra: Spectra, of_noise: Spectra, is_present: np.ndarray, first: int, bins: slice) -> Example:
    slices = slice(first, first + TILE_SLICES)
    mixed = spectra.values[slices, bins]
    clean = mixed - of_noise.values[slices, bins]
    # A tile of room tone must not weigh as much as one of speech, whose peak is about 1.
    scale = np.sqrt(np.mean(np.abs(clean) ** 2)) + 1e-3 * spectra.stft.window_samples
    in_phase = (clean * mixed.conj()).real / (np.abs(mixed) + 1e-20)
    magnitudes = np.stack([np.abs(mixed), np.abs(clean), in_phase.clip(0)]) / scale
    features = cell_features(spectra, slices, bins).astype(np.float16)
    return {"features": features, "magnitudes": magnitudes, "present": is_present[slices]}


def _stacked(tiles: list[Example]) -> Example:
    return {key: np.stack([tile[key] for tile in tiles]) for key in tiles[0]}


class _Recipe(NamedTuple):
    make_tiles: Callable[..., Example]
    examples: int
    width: int = 16
    steps: int = 2200


_RECIPES = {
    "plosives": _Recipe(partial(plosive_tiles, plosives.MASK_BINS), 1200),
    "plosive_search": _Recipe(partial(plosive_tiles, plosives.SEARCH_BINS), 2000, width=8, steps=6000),
    "beeps": _Recipe(beep_tiles, 700),
}


def _tiles(name: str, count: int, held_out: bool) -> Example:
    make = partial(_RECIPES[name].make_tiles, held_out=held_out)
    examples = [cached_example(name + "-held-out" * held_out, seed, make) for seed in range(count)]
    return {key: np.concatenate([each[key] for each in examples]) for key in examples[0]}


def _losses(outputs: torch.Tensor, tiles: Example, rows: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the error of the speech that the mask leaves, and the cross-entropy of the noise's presence."""
    mixed, clean, in_phase = torch.tensor(tiles["magnitudes"][rows], dtype=torch.float32).unbind(1)
    # Masking to the clean magnitude keeps the noise's phase. The phase-sensitive target removes more of it.
    target = 0.75 * clean + 0.25 * in_phase
    left, wanted = ((each + 1e-4) ** _COMPRESSION for each in (mixed * (-outputs[..., 0]).sigmoid(), target))
    present = torch.tensor(tiles["present"][rows], dtype=torch.float32)
    return (left - wanted).square().mean(), binary_cross_entropy_with_logits(outputs[..., 1].mean(2), present)


def main(name: str) -> None:
    recipe = _RECIPES[name]
    tiles, held_out = _tiles(name, recipe.examples, False), _tiles(name, _HELD_OUT_EXAMPLES, True)
    seed_torch()
    network = SpectrogramNetwork(tiles["features"][:100], recipe.width, _DILATIONS, 2)

    def outputs(of: Example, rows: np.ndarray) -> torch.Tensor:
        return network(torch.tensor(of["features"][rows], dtype=torch.float32))

    def loss(rng: Generator) -> torch.Tensor:
        rows = rng.integers(len(tiles["present"]), size=_BATCH)
        error, cross_entropy = _losses(outputs(tiles, rows), tiles, rows)
        return 30 * error + cross_entropy

    fit(name, network, loss, recipe.steps, learning_rate=6e-3)
    network.export(name, tiles["features"][1].astype(np.float32))
    with torch.no_grad():
        result = outputs(held_out, rows := np.arange(len(held_out["present"])))
        (after, _), (before, _) = (_losses(each, held_out, rows) for each in (result, 0 * result - 30))
    found, present = result[..., 1].mean(2).numpy() > 0, held_out["present"]
    print(
        f"{name}, held out: the error falls by {10 * np.log10(float(before / after)):.1f} dB. Of slices, "
        f"recall is {found[present].mean():.2f} and precision {present[found].mean():.2f}."
    )


if __name__ == "__main__":
    main(sys.argv[1])
