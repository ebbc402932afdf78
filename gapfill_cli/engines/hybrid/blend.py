"""Mix the drafts in the STFT domain, with weights that a fitted network gives each cell.

training/blend.py has the same steps in PyTorch, without the options and the limiter.
"""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.filters import running_mean
from gapfill_cli.dsp.lpc.prediction import burg, prediction_error, regularised_extrapolation
from gapfill_cli.dsp.networks import load_weights, sigmoid, spectrogram_network
from gapfill_cli.dsp.spans import fade_out
from gapfill_cli.engines.hybrid.drafts import BORROWED, NAMES, Drafts
from gapfill_cli.engines.hybrid.features import Grid, cell_features
from gapfill_cli.engines.hybrid.settings import Settings

# The network gives a logit for each of NAMES, and then these.
RESTORATION, GAIN, GATE, ERROR = range(len(NAMES), len(NAMES) + 4)
MAX_RESTORATION = 9.0  # in power
_LIMITED, _HEADROOM_BELS = ("ar", "ar_mean", "sines", "sines_mean"), 0.5
_EDGE_FADE_S, _EDGE_CONTEXT_S = 0.004, 0.02


class Blend(NamedTuple):
    samples: np.ndarray  # (frames, channels)
    borrowed_share: float
    uncertainty: float  # the expected error's power, over that of the fill and the lost audio together


def blend(drafts: Drafts, settings: Settings) -> Blend:
    grid = Grid.over(drafts.span, drafts.rate_hz)
    cross = grid.cross_powers(drafts)
    named = cell_features(drafts, grid, cross)
    features = np.stack(list(named.values()), axis=-1)
    outputs = spectrogram_network(load_weights(f"blend-{settings.material}"), features)
    weights = _weights(outputs, drafts, settings)

    # Drafts that disagree in phase cancel. Restore as much of their mean magnitude as the network asks for.
    magnitudes = np.sqrt(np.einsum("sbnn->sbn", cross))
    mixed_power = np.einsum("sbm,sbmn,sbn->sb", weights, cross, weights, optimize=True).clip(0)
    loss = (np.vecdot(weights, magnitudes) ** 2 + 1e-18) / (mixed_power + 1e-18)
    gain = loss.clip(1, MAX_RESTORATION) ** (sigmoid(outputs[..., RESTORATION]) / 2)
    # The gate lets a partial that is well predicted keep a gain of exactly 1.
    gain *= (2 * sigmoid(outputs[..., GAIN])) ** sigmoid(outputs[..., GATE])
    weights *= np.where(gain > 1, gain**settings.texture, gain)[..., None]
    if "mosaic" not in drafts.audio:  # otherwise the network turns to the borrowed audio
        weights *= _limiting_gains(named, gain)
    for name in ("ar", "sines"):  # less texture is more of the draft without its noise
        moved = (1 - np.sqrt(settings.texture)) * weights[..., NAMES.index(name)]
        weights[..., NAMES.index(name)] -= moved
        weights[..., NAMES.index(f"{name}_mean")] += moved

    def mixed(block: slice) -> np.ndarray:
        by_bin = grid.bands.spread(weights[block].transpose(2, 0, 1))
        return (grid.spectra(drafts, grid.centres[block]) * by_bin[:, None]).sum(axis=0)

    frames, hop = drafts.span.stop - drafts.span.start, grid.stft.hop_samples
    blocks = map(mixed, grid.stft.blocks(len(grid.centres), drafts.context.shape[1]))
    samples = grid.stft.assemble(blocks, frames + 2 * hop)[hop:-hop]
    samples = _joined(samples, drafts)

    power = (np.vecdot(weights, magnitudes) ** 2 * np.diff(grid.bands.edges))[1:-1] + 1e-30
    shares = (weights * magnitudes + 1e-30)[1:-1]
    borrowed = shares[..., np.isin(NAMES, BORROWED)].sum(axis=-1) / shares.sum(axis=-1)
    means = (np.average(each, weights=power) for each in (borrowed, sigmoid(outputs[1:-1, :, ERROR])))
    return Blend(samples, *map(float, means))


def _limiting_gains(features: dict[str, np.ndarray], gain: np.ndarray) -> np.ndarray:
    """Return (slices, bands, NAMES) gains that keep an interpolation under the decay between two edges.

    What swells above it is a nearby transient, smeared into the gap.
    """
    # Interpolating the fourth root of power gives a natural decay.
    before, after = (10 ** (running_mean(features[f"edge {side}"], 5, 1) / 4) for side in ("before", "after"))
    decay = before + features["position"] * (after - before)
    # Where the level rises, a note has begun in the gap, and may have been louder than it is at the edge.
    ceiling = 4 * np.log10(np.maximum(decay, after**2 / before))
    levels = np.dstack([features[f"level {name}"] + 2 * np.log10(gain.clip(1)) for name in NAMES])
    excess = running_mean(levels, 5, 1) - ceiling[..., None] - _HEADROOM_BELS
    # A cell no louder than its own band after the gap is never a swell, whatever its neighbours do.
    excess = np.minimum(excess, levels - features["edge after"][..., None] - _HEADROOM_BELS)
    return 10 ** (-excess.clip(0) * np.isin(NAMES, _LIMITED) / 2)


def _joined(samples: np.ndarray, drafts: Drafts) -> np.ndarray:
    """Fade the mixture in and out from signals that are continuous with the audio outside.

    That is the interpolation, or a plain extrapolation if it is nearer to the mixture: beside a transient,
    the interpolation can be far too loud, and would come through the fade as a click.
    """
    span, rate_hz = drafts.span, drafts.rate_hz
    fade, context = edge_fade(len(samples), rate_hz)[:, None], round(_EDGE_CONTEXT_S * rate_hz)
    ends = drafts.audio["ar" if "ar" in drafts.audio else "sines"][span].astype(float)
    count = int(np.argmax(fade == 1))
    sides = drafts.context[: span.start], drafts.context[span.stop :][::-1]
    for side, end, mixture in zip(sides, (ends, ends[::-1]), (samples, samples[::-1])):
        side = side[-context:].astype(float)
        if count > 1 and side.any():
            plain, a = regularised_extrapolation(side, context // 4, count), burg(side, min(32, count // 2))
            # Whitening shows what the fade would let into the bands that the sound leaves empty.
            leaks = ((each - mixture[:count]) * (1 - fade[:count]) for each in (plain, end[:count]))
            errors = [np.sum(prediction_error(leak, a) ** 2) for leak in leaks]
            if errors[0] < errors[1]:
                end[:count] = plain
    return ends + fade * (samples - ends)


def edge_fade(frames: int, rate_hz: int) -> np.ndarray:
    fade = fade_out(min(round(_EDGE_FADE_S * rate_hz), frames // 5))
    return np.concatenate([fade[::-1], np.ones(frames - 2 * len(fade)), fade]).astype(np.float32)


def _weights(outputs: np.ndarray, drafts: Drafts, settings: Settings) -> np.ndarray:
    """Return (slices, bands, NAMES) weights: a softmax over the drafts that there are."""
    bias = np.isin(NAMES, BORROWED) * np.log(settings.borrow or 1)
    logits = outputs[..., : len(NAMES)] + np.where(np.isin(NAMES, list(drafts.audio)), bias, -np.inf)
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    weights = odds / odds.sum(axis=-1, keepdims=True)
    return weights.astype(np.float32)
