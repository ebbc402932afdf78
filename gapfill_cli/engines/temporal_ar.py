"""Autoregression on the waveform."""

from dataclasses import dataclass

import numpy as np

from gapfill_cli.dsp.draft import draft
from gapfill_cli.engines.contract import Engine, Excerpt, Fill
from gapfill_cli.engines.settings import setting


@dataclass(frozen=True)
class Settings:
    context_s: float | None = setting(None, "time", "Audio used on each side.", low=0.001, high=10)


def fill(excerpt: Excerpt, settings: Settings, rng: np.random.Generator) -> Fill:
    return Fill(draft(excerpt.audio, excerpt.damaged, excerpt.rate_hz)[excerpt.span])


ENGINE = Engine(Settings, lambda gap_s, settings: settings.context_s or 0.1, fill)
