"""Forecast a gap from its partials and its noise: the method of Sun and Depalle, from layers to joins."""

from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.lpc.boundaries import match_boundaries
from gapfill_cli.dsp.lpc.scales import QUICK_SCALES
from gapfill_cli.dsp.lpc.subband_fill import SubbandOptions, fill_subbands
from gapfill_cli.dsp.sinusoidal.model import SinusoidalContext
from gapfill_cli.dsp.sinusoidal.pitch import SharedPitch
from gapfill_cli.dsp.spans import channel_groups
from gapfill_cli.engines.hybrid.layers import decompose
from gapfill_cli.engines.hybrid.noise import rebuild_noise
from gapfill_cli.engines.hybrid.partials import interpolate_partials
from gapfill_cli.engines.hybrid.settings import Settings

MAX_ERROR_CENTS = 30.0


class Forecast(NamedTuple):
    """A gap's (frames, channels) samples, with and without their noise."""

    samples: np.ndarray
    mean: np.ndarray
    counts: Counter[str]  # of the matched, dying and born partials
    pitch: SharedPitch | None


def forecast(
    context: SinusoidalContext,
    interpolated: np.ndarray | None,
    settings: Settings,
    rng: np.random.Generator,
    needs_contour: bool = False,
) -> Forecast | None:
    """Return the forecast. Without `interpolated`, the gap's AR interpolation, it is the paper's.

    With it, only the channels' strongest principal component is modelled, and the others are interpolated.
    With `needs_contour`, return None unless the partials share a pitch contour that can be trusted.
    """
    counts: Counter[str] = Counter()
    fills: list[list[np.ndarray]] = []
    pitches = []
    for channels in channel_groups(context.audio.shape[1]):
        group = replace(context, audio=context.audio[:, channels])
        warped = group.at_steady_pitch() if settings.shared_pitch else None
        if needs_contour and not fills and not (warped and warped.pitch.error_cents < MAX_ERROR_CENTS):
            return None
        group = warped.context if warped else group
        audio, lost, span, rate_hz = group.audio, group.lost, group.span, group.rate_hz
        partials, noise = np.zeros((2, *audio.shape))
        projection = np.zeros((audio.shape[1],) * 2)
        for signal, gains in islice(group.principal_components(), None if interpolated is None else 1):
            layers = decompose(signal, lost, rate_hz)
            sides = group.track_partials(layers.tonal, settings.window_s, settings.partials)
            partials += np.outer(sides.grid.render(interpolate_partials(sides, counts), len(signal)), gains)
            noise += np.outer(rebuild_noise(layers.noise, lost, span, rate_hz, rng), gains)
            projection += np.outer(gains, gains)
        if warped and interpolated is not None:
            # At a steady pitch, autoregression also follows the harmonics that are too weak to track.
            options = SubbandOptions(rounds=2, scales=QUICK_SCALES)
            residual = fill_subbands(audio - partials, lost, span, rate_hz, options, rng, noise)
            samples, stochastic = partials[span] + residual.samples, residual.texture
        else:
            noise *= np.sqrt(settings.texture)
            samples = match_boundaries(audio @ projection, lost, span, partials + noise, rate_hz)
            stochastic = noise[span]
            if interpolated is not None:
                samples += interpolated[:, channels] - interpolated[:, channels] @ projection
        fills.append([warped.unwarped(each) if warped else each for each in (samples, samples - stochastic)])
        pitches.append(warped.pitch if warped else None)
    samples, mean = np.concatenate(fills, axis=-1)
    return Forecast(samples, mean, counts, pitches[0])
