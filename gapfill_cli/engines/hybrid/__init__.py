"""Inpainting with a sines, transients and noise model (Sun and Depalle, 2024), blended with other fills.

Section of the paper                         Code
2.3, 2.4 Sparse decomposition into layers    layers.decompose
2.5.1-2.5.3 Partial tracking, prediction     dsp.sinusoidal
2.5.4, 2.5.5 Matching, extrapolation         partials.interpolate_partials
2.6 Noise                                    noise.rebuild_noise
2.7 Boundary matching                        forecast.forecast; dsp.lpc.boundaries
Added: AR interpolation and extrapolation    drafts.predicted_drafts; dsp.lpc
Added: audio from similar passages           drafts.borrowed_drafts; dsp.exemplars
Added: fitted weights over all of these      features.cell_features, blend.blend
"""

from dataclasses import replace

import numpy as np

from gapfill_cli.dsp.exemplars.ensemble import Ensemble
from gapfill_cli.dsp.exemplars.exact import exact_repeat
from gapfill_cli.dsp.sinusoidal.model import context_s
from gapfill_cli.dsp.spectral.spectrogram import unit_gain
from gapfill_cli.engines.contract import Engine, Excerpt, Fill
from gapfill_cli.engines.evidence import Borrowed, Evidence, Partials, Predictor
from gapfill_cli.engines.hybrid.blend import blend
from gapfill_cli.engines.hybrid.drafts import (
    MIN_BORROWED_GAP_S,
    ar_options,
    borrowed_drafts,
    predicted_drafts,
)
from gapfill_cli.engines.hybrid.settings import Settings


def _borrows(gap_s: float, settings: Settings) -> bool:
    return bool(settings.borrow and settings.texture) and gap_s >= MIN_BORROWED_GAP_S


def _predicted_from_s(gap_s: float, settings: Settings) -> float:
    return settings.context_s or max(context_s(gap_s), ar_options(gap_s).context_s(gap_s))


def wanted_context_s(gap_s: float, settings: Settings) -> float:
    return max(_predicted_from_s(gap_s, settings), settings.search_s if _borrows(gap_s, settings) else 0)


def fill(excerpt: Excerpt, settings: Settings, rng: np.random.Generator) -> Fill:
    """Draft the gap in several ways, and blend the drafts. An exact repeat is only copied."""
    ensemble = None
    if _borrows(excerpt.gap_s, settings):
        ensemble = Ensemble.gather(excerpt.narrowed(settings.search_s), settings.borrow_window_s)
        if ensemble and (repeat := exact_repeat(ensemble)):
            return Fill(repeat.samples, (Predictor(uncertainty=0.0), Borrowed(1.0, [repeat.source_s], 0.0)))
    local = excerpt.narrowed(_predicted_from_s(excerpt.gap_s, settings))
    gain = unit_gain(local.audio)  # drafts are in single precision
    drafting = settings
    if settings.carry or ensemble:  # the network expects drafts with all their noise; the blend removes it
        drafting = replace(settings, texture=1.0, onsets=settings.onsets and settings.texture > 0)
    may_skip_forecast = bool(ensemble) and settings.material != "vibrato"
    drafts, sines = predicted_drafts(
        replace(local, audio=gain * local.audio), drafting, rng, may_skip_forecast
    )
    evidence: tuple[Evidence, ...] = ()
    if sines:
        counts, swing_cents = sines.counts, sines.pitch.swing_cents if sines.pitch else None
        evidence += (Partials(counts["matched"], counts["dying"], counts["born"], swing_cents),)
        if not (settings.carry or ensemble):
            return Fill(sines.samples / gain, evidence)
    if ensemble:
        borrowed, mosaic = borrowed_drafts(ensemble)
        drafts.audio.update({name: gain * audio for name, audio in borrowed.items()})
    blended = blend(drafts, settings)
    evidence += (Predictor(uncertainty=round(blended.uncertainty, 4)),)
    if ensemble:
        evidence += (Borrowed(round(blended.borrowed_share, 3), mosaic.sources_s, round(mosaic.distance, 4)),)
    return Fill(blended.samples / np.float64(gain), evidence)


ENGINE = Engine(Settings, wanted_context_s, fill)
