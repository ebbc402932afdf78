"""Apply the network's mask to a short span. Cells that it lowers are imputed from an exact repeat, if any."""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.attenuation.background import Background
from gapfill_cli.dsp.attenuation.features import analyse, slice_centres
from gapfill_cli.dsp.attenuation.imputation import exact_repeat_lag, imputed
from gapfill_cli.dsp.networks import load_weights, sigmoid, spectrogram_network
from gapfill_cli.dsp.spectral.stft import Stft

MODEL = "attenuation"
_COMPRESSION = 0.3


class UnwantedEstimate(NamedTuple):
    """`unwanted` is the span's (frames, channels) to subtract. `summary` is what confidence is fitted to."""

    unwanted: np.ndarray
    presence: float  # the probability that the span holds an unwanted sound at all
    summary: np.ndarray


def separate(
    audio: np.ndarray, background: Background, reference: np.ndarray | None = None
) -> UnwantedEstimate:
    """Estimate the unwanted sound in the background's span of float32 `audio`.

    Every channel gets the same gains, which keeps the stereo image. The network runs on two interleaved
    grids of slices, since the doubled overlap averages out both its errors and the aliasing of its mask.
    """
    stft, span, bands = background.stft, background.span, background.bands
    grids, logits, summaries = [], [], []
    for offset in (0, stft.hop_samples // 2):
        centres = slice_centres(background, offset)
        spectra, features = analyse(audio, background, centres, reference)
        outputs = spectrogram_network(load_weights(MODEL), features)
        mask, reach = sigmoid(outputs[..., 0]), stft.hop_samples // 2
        inside = (centres > span.start - reach) & (centres < span.stop + reach)
        logits.append(outputs[inside, :, 1].mean())
        summaries.append(_summary(spectra[:, inside], mask[inside], background))
        mask[~inside] = 1  # the margins are intact, and the network is not trained there
        grids.append((spectra, bands.spread(mask)))
    spectra, mask = (_interleaved(*pair) for pair in zip(*grids))
    estimate = spectra * mask
    fine, first = Stft(stft.window_samples, stft.hop_samples // 2), int(slice_centres(background)[0])
    frames = (len(mask) - 1) * fine.hop_samples + 1
    cleaned = fine.inverse(estimate, frames)[: len(audio) - first]
    if (lag := exact_repeat_lag(cleaned, first, background)) is not None:
        centres = first + fine.centres(frames)
        intact = (centres <= span.start - stft.hop_samples) | (centres >= span.stop + stft.hop_samples)
        estimate = imputed(spectra, estimate, mask, fine.at(background.audio, centres + lag), intact)
    unwanted = fine.inverse(spectra - estimate, frames)[span.start - first : span.stop - first]
    logit = np.mean(logits)
    return UnwantedEstimate(unwanted, float(sigmoid(logit)), np.append(np.mean(summaries, axis=0), logit))


def _interleaved(even: np.ndarray, odd: np.ndarray) -> np.ndarray:
    return np.stack([even, odd], axis=-2).reshape(*even.shape[:-2], -1, even.shape[-1])


def _summary(spectra: np.ndarray, mask: np.ndarray, background: Background) -> np.ndarray:
    """Return means over the span, weighted by what is audible, of how deep and how undecided the mask is."""
    loudness = background.magnitudes_of(spectra) ** _COMPRESSION * background.bands.emphasis
    planes = 1 - mask, -np.log(mask + 1e-3), mask * (1 - mask), mask < 0.1
    means = [np.average(plane, weights=loudness) for plane in planes]
    return np.log(np.array([*means, len(mask), loudness.mean(), mask.mean(axis=1).min()]) + 1e-3)
