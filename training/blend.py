"""Fit the network that weighs `hybrid`'s drafts, and then a copy of it for each `--material`.

python -m training.blend
"""

from collections.abc import Callable, Collection
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from benchmarks.measures import listener_score
from gapfill_cli.engines.hybrid.blend import ERROR, GAIN, GATE, MAX_RESTORATION, RESTORATION, edge_fade
from gapfill_cli.engines.hybrid.drafts import BORROWED, NAMES, Drafts, is_mostly_noise
from gapfill_cli.engines.hybrid.features import Grid, cell_features
from gapfill_cli.engines.hybrid.forecast import MAX_ERROR_CENTS
from training import drafts, losses
from training.fitting import fit, seed_torch
from training.networks import SpectrogramNetwork

_EXAMPLES = 1260
_WIDTH, _DILATIONS = 32, [(1, 1), (2, 2), (4, 1), (1, 4)]
_EXAMPLES_A_STEP = 2
# What a user's options, or a short recording, may take away, and how often training does.
_DROPPED = {
    BORROWED: 0.06,
    ("forward", "backward"): 0.06,
    ("rehearsal",): 0.04,
    ("regression",): 0.02,
}
_FORECAST = ("sines", "sines_mean")
_WITHOUT_AR, _WITHOUT_AR_CHANCE = ("ar", "ar_mean", "forward", "backward"), 0.02


class Recipe(NamedTuple):
    """The kinds of sound to fit (none means all), and what a decibel of each measure is worth in mos."""

    kinds: tuple[str, ...]
    steps: int
    learning_rate: float
    sdr: float
    roughness: float
    level: float


_SHORT_GAP_SDR = 0.15  # added to a recipe's `sdr` under about 100 ms, where the waveform can be recovered
MATERIALS = {
    "general": Recipe((), 12_000, 4e-3, sdr=0.02, roughness=0.10, level=0.035),
    "percussive": Recipe(("drums", "strokes", "drums+solo", "solo"), 1500, 1.5e-3, 0.002, 0.10, 0.025),
    "vibrato": Recipe(("vibrato", "music+vibrato", "solo", "synthetic"), 1500, 1.5e-3, 0.002, 0.08, 0.025),
}


class Batch(NamedTuple):
    """An example's gaps, ready for PyTorch."""

    kind: str
    rate_hz: int
    span: slice
    grid: Grid
    feature_names: list[str]
    features: torch.Tensor  # (gaps, slices, bands, features)
    present: torch.Tensor  # (gaps, NAMES)
    skips_forecast: torch.Tensor  # (gaps,)
    spectra: torch.Tensor  # (real and imaginary, gaps, NAMES, slices, bins)
    magnitudes: torch.Tensor  # (gaps, slices, bands, NAMES)
    joined: dict[str, torch.Tensor]  # (gaps, frames of the gap)
    true: torch.Tensor  # (gaps, frames)
    true_spectra: torch.Tensor


def _skips_forecast(gap: Drafts) -> bool:
    """Tell whether `hybrid` would make no forecast here, unless the material is vibrato."""
    has_contour = gap.pitch_error_cents is not None and gap.pitch_error_cents < MAX_ERROR_CENTS
    is_noisy = is_mostly_noise(*(gap.audio[name][gap.span] for name in ("ar", "ar_mean")))
    return "mosaic" in gap.audio and is_noisy and not has_contour


def prepared(seed: int) -> Batch:
    kind, gaps, true = drafts.example(seed)
    span, rate_hz = gaps[0].span, gaps[0].rate_hz
    grid = Grid.over(span, rate_hz)
    crosses = [grid.cross_powers(each) for each in gaps]
    features = [cell_features(each, grid, cross) for each, cross in zip(gaps, crosses)]
    spectra = np.array([grid.spectra(each, grid.centres)[:, 0] for each in gaps])
    return Batch(
        kind,
        rate_hz,
        span,
        grid,
        list(features[0]),
        torch.tensor(
            np.array([np.stack(list(each.values()), axis=-1) for each in features]), dtype=torch.half
        ),
        torch.tensor([[name in each.audio for name in NAMES] for each in gaps]),
        torch.tensor([*map(_skips_forecast, gaps)]),
        _planes(spectra),
        torch.tensor(np.sqrt(np.einsum("gsbnn->gsbn", np.array(crosses)))),
        {
            name: torch.tensor(np.array([each.audio[name][span, 0] for each in gaps]))
            for name in ("ar", "sines")
        },
        torch.tensor(true),
        _planes(grid.stft.at(true.T, grid.centres)),
    )


def _planes(spectra: np.ndarray) -> torch.Tensor:
    """Split off the imaginary part: PyTorch is much slower on complex numbers."""
    return torch.tensor(np.array([spectra.real, spectra.imag]))


def blended(
    network: SpectrogramNetwork, batch: Batch, dropped: Collection[str] = (), may_skip_forecast: bool = True
) -> tuple[torch.Tensor, torch.Tensor]:
    """Blend as `hybrid` does. Return the (gaps, frames) audio, and the loss of the predicted error."""
    skips = batch.skips_forecast & (may_skip_forecast and {"ar", "mosaic"}.isdisjoint(dropped))
    absent = [{*dropped, *(_FORECAST if each else ())} for each in skips]
    kept = [[names.isdisjoint(name.split()) for name in batch.feature_names] for names in absent]
    outputs = network(batch.features.float() * torch.tensor(kept)[:, None, None])
    present = batch.present & torch.tensor([[name not in names for name in NAMES] for names in absent])
    logits = outputs[..., : len(NAMES)] - 1e4 * ~present[:, None, None]
    weights = logits.softmax(-1)

    widths, stft = torch.tensor(np.diff(batch.grid.bands.edges)), batch.grid.stft
    spread = torch.repeat_interleave(torch.eye(len(widths)), widths, 1)  # (bands, bins)

    def power(spectra: torch.Tensor) -> torch.Tensor:
        return (spectra * spectra).sum(0) @ spread.T / widths

    by_bin = weights.permute(0, 3, 1, 2).contiguous() @ spread
    mixed = torch.stack([(by_bin * part).sum(1) for part in batch.spectra])
    lost = ((weights * batch.magnitudes).sum(-1).square() + 1e-12) / (power(mixed) + 1e-12)
    gain = lost.clamp(1, MAX_RESTORATION) ** (outputs[..., RESTORATION].sigmoid() / 2)
    gain = gain * (2 * outputs[..., GAIN].sigmoid() + 1e-6) ** outputs[..., GATE].sigmoid()
    mixed = mixed * (gain @ spread)
    with torch.no_grad():
        error = power(mixed - batch.true_spectra) / (power(mixed) + power(batch.true_spectra) + 1e-12)
    error_loss = functional.binary_cross_entropy_with_logits(outputs[..., ERROR], error.clamp(max=1))

    window, hop = torch.tensor(stft.window, dtype=torch.float32), stft.hop_samples
    parts = (torch.fft.irfft(torch.complex(*mixed), len(window)) * window).unflatten(2, (3, hop))
    added = parts[:, 2:, 0] + parts[:, 1:-1, 1] + parts[:, :-2, 2]  # it starts half a hop before the gap
    frames = batch.span.stop - batch.span.start
    samples = functional.pad((added / window.square().view(3, hop).sum(0)).flatten(1), (0, hop))
    samples = samples[:, len(window) // 2 - hop :][:, :frames]
    joined = batch.joined["sines" if "ar" in dropped else "ar"]
    samples = joined + torch.tensor(edge_fade(frames, batch.rate_hz)) * (samples - joined)
    return _spliced(batch, samples), error_loss


def _spliced(batch: Batch, samples: torch.Tensor) -> torch.Tensor:
    return torch.cat([batch.true[:, : batch.span.start], samples, batch.true[:, batch.span.stop :]], 1)


def _loss(
    network: SpectrogramNetwork, batches: list[Batch], recipe: Recipe, rng: np.random.Generator
) -> torch.Tensor:
    total = torch.zeros(())
    # A long gap costs more and teaches more, so it is drawn less often.
    odds = np.array([batch.spectra.numel() for batch in batches]) ** -0.3
    for index in rng.choice(len(batches), _EXAMPLES_A_STEP, p=odds / odds.sum()):
        batch = batches[index]
        dropped = [name for names, chance in _DROPPED.items() if rng.random() < chance for name in names]
        if rng.random() < _WITHOUT_AR_CHANCE:
            dropped = list(_WITHOUT_AR)
        fill, error_loss = blended(
            network, batch, dropped, "vibrato" not in recipe.kinds and rng.random() < 0.9
        )
        pair, gap_s = (batch.true, fill, batch.span), (batch.span.stop - batch.span.start) / batch.rate_hz
        # Scores differ less in a short gap, but its repair matters as much.
        loss = losses.mos_shortfall(*pair, batch.rate_hz) * (0.35 / (gap_s + 0.05)) ** 0.7
        loss = loss - (recipe.sdr + _SHORT_GAP_SDR / (1 + (gap_s / 0.08) ** 2)) * losses.sdr_db(*pair)
        loss = loss + recipe.level * losses.level_error_db(*pair)
        if gap_s >= 0.04:
            loss = loss + recipe.roughness * losses.roughness_error_db(*pair, batch.rate_hz)
        total = total + loss.mean() + 0.2 * error_loss
    return total / _EXAMPLES_A_STEP


def _new_network(batches: list[Batch]) -> SpectrogramNetwork:
    seed_torch()
    torch.set_flush_denormal(True)
    sample = np.concatenate(
        [batch.features[0, :: 1 + len(batch.grid.centres) // 4].flatten(0, 1) for batch in batches]
    )
    network = SpectrogramNetwork(sample, _WIDTH, _DILATIONS, ERROR + 1)
    network.deviation.clamp_(min=0.3)  # a feature that is constant here is 0 once its draft is dropped
    with torch.no_grad():  # start with no gain, and lean to the interpolation
        network.output.weight *= 0.1
        network.output.bias.zero_()
        network.output.bias[NAMES.index("ar")] = 1
    return network


def _figures(batch: Batch, fill: torch.Tensor) -> list[float]:
    pair, span = (batch.true, fill, batch.span), batch.span
    heard = [[each.double().numpy()[:, None] for each in both] for both in zip(batch.true, fill)]
    return [
        float(losses.sdr_db(*pair).mean()),
        np.mean([listener_score(*both, batch.rate_hz, span.start, span.stop) for both in heard]),
        float(losses.roughness_error_db(*pair, batch.rate_hz).mean()),
        float(losses.level_error_db(*pair).mean()),
    ]


@torch.no_grad()
def _validate(title: str, batches: list[Batch], fill: Callable[[Batch], torch.Tensor]) -> None:
    """Print the mean figures for gaps from 40 ms. Their mos is low, as it hears only the margins."""
    batches = [each for each in batches if each.span.stop - each.span.start >= 0.04 * each.rate_hz]
    means = np.mean([_figures(batch, fill(batch)) for batch in batches], axis=0)
    print(
        f"| {title} | {sum(len(each.true) for each in batches)} |", *(f"{x:.2f} |" for x in means), flush=True
    )


def _of_kinds(batches: list[Batch], recipe: Recipe) -> list[Batch]:
    return [batch for batch in batches if batch.kind in recipe.kinds or not recipe.kinds]


def main() -> None:
    batches = [prepared(seed) for seed in range(_EXAMPLES) if not drafts.is_held_out(seed)]
    networks = {"general": _new_network(batches)}
    for material, recipe in MATERIALS.items():
        network = networks[material] = deepcopy(networks["general"])
        loss = partial(_loss, network, _of_kinds(batches, recipe), recipe)
        fit(f"blend-{material}", network, loss, recipe.steps, recipe.learning_rate, weight_decay=0.03)
        network.export(f"blend-{material}", batches[0].features[0].float().numpy())

    def by(material: str, dropped: Collection[str] = ()) -> Callable[[Batch], torch.Tensor]:
        return lambda batch: blended(networks[material], batch, dropped, material != "vibrato")[0]

    batches = [prepared(seed) for seed in range(_EXAMPLES) if drafts.is_held_out(seed)]
    print("| Held out | Gaps | sdr | mos | roughness | level |\n|---|---|---|---|---|---|")
    for name in ("ar", "sines"):
        _validate(f"`{name}` alone", batches, lambda batch, name=name: _spliced(batch, batch.joined[name]))
    _validate("The blend", batches, by("general"))
    for dropped in _DROPPED:
        _validate(f"Without {', '.join(dropped)}", batches, by("general", dropped))
    for material, recipe in list(MATERIALS.items())[1:]:
        for used in ("general", material):
            _validate(f"{material} sound, {used} weights", _of_kinds(batches, recipe), by(used))


if __name__ == "__main__":
    main()
