"""Fit the network that gives each cell its mask."""

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from gapfill_cli.dsp.attenuation.masking import MODEL
from training.attenuation.scenes import MIXTURES_A_SCENE, examples_of_a_scene
from training.cache import Example, cached_example
from training.fitting import fit, seed_torch
from training.networks import SpectrogramNetwork

_SCENES = 2000
_STEPS, _BATCH = 7000, 4
_WIDTH = 16
_DILATIONS = [(1, 1), (2, 2), (1, 4), (4, 1), (2, 12), (9, 2), (2, 5), (1, 1)]
_COMPRESSION = 0.3
# Errors are ratios to the clean sound. Below these floors they no longer count.
_SPECTRAL_FLOOR, _WAVEFORM_FLOOR = 10 ** (-27 / 10), 10 ** (-27 / 10)
_WAVEFORM_WEIGHT, _PRESENCE_WEIGHT = 0.3, 1.0


def scene_examples(seed: int) -> Example:
    return cached_example(MODEL, seed, examples_of_a_scene)


def fit_mask() -> None:
    seed_torch()
    sample = [scene_examples(seed)["features"][0, ::4, ::5] for seed in range(100)]
    rows = np.concatenate([each.reshape(-1, each.shape[-1]) for each in sample])
    network = SpectrogramNetwork(rows, _WIDTH, _DILATIONS, outputs=2)
    network.output.bias.data = torch.tensor([1.0, 1.0])  # begin by keeping most of the mixture

    def loss_of_batch(rng: np.random.Generator) -> torch.Tensor:
        drawn = zip(rng.integers(_SCENES, size=_BATCH), rng.integers(MIXTURES_A_SCENE, size=_BATCH))
        errors = torch.stack([_errors(network, scene_examples(seed), index) for seed, index in drawn])
        return errors.mean(0) @ torch.tensor([1, _WAVEFORM_WEIGHT, _PRESENCE_WEIGHT])

    fit(MODEL, network, loss_of_batch, _STEPS, learning_rate=5e-3)
    network.export(MODEL, scene_examples(0)["features"][0])


def _errors(network: SpectrogramNetwork, scene: Example, index: int) -> torch.Tensor:
    """Return the errors of the compressed magnitudes and of the waveform in dB, and of the presence."""
    inside = scene["inside"]
    outputs = network(torch.from_numpy(scene["features"][index].astype(np.float32))[None])[0, inside]
    xx, ss, xs = torch.from_numpy(scene["products"][index][:, inside])
    mask = outputs[..., 0].sigmoid()
    power = mask**2 * xx
    error_power = (power - 2 * mask * xs + ss).clamp(min=0)
    widths, weights = torch.from_numpy(scene["band_widths"]), torch.from_numpy(scene["band_weights"])
    ours, true = ((each + 1e-7) ** (_COMPRESSION / 2) for each in (power, ss))
    # A span in a pause is also measured against the background, whose magnitudes are about 1.
    spectral = (weights * (ours - true) ** 2).mean() / (weights * (true**2 + 0.02)).mean()
    waveform = (widths * error_power).mean() / ((widths * ss).mean() + 0.01)
    presence = binary_cross_entropy_with_logits(
        outputs[..., 1].mean(), torch.tensor(float(scene["has_unwanted"][index]))
    )
    return torch.stack(
        [10 * (spectral + _SPECTRAL_FLOOR).log10(), 10 * (waveform + _WAVEFORM_FLOOR).log10(), presence]
    )
