"""Estimate the rumble of a plosive: the puff of air that a "p" or "b" blows at a microphone."""

import numpy as np

from gapfill_cli.dsp.dialogue.band_mask import Spectra, separate

MASK_BINS = slice(0, 46)  # to about 1 kHz
SEARCH_BINS = slice(0, 18)  # to about 370 Hz
_FADE_S = 0.012


def plosive_log_odds(spectra: Spectra) -> np.ndarray:
    """Return the log odds of a plosive in each slice, from a network a sixth as costly as the mask's."""
    return separate("plosive_search", spectra, slice(0, len(spectra.values)), SEARCH_BINS).log_odds


def estimate_plosive(x: np.ndarray, span: slice, rate_hz: int) -> np.ndarray:
    """Return the rumble in the frames `span` of one channel."""
    spectra = Spectra(x, rate_hz)
    slices, mask = spectra.slices_over(span), np.zeros(spectra.values.shape, np.float32)
    mask[slices, MASK_BINS] = separate("plosives", spectra, slices, MASK_BINS).mask
    return spectra.masked(mask, span, round(_FADE_S * rate_hz))
