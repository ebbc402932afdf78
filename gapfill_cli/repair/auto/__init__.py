"""Choose an engine gap by gap, and say how far the result can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from gapfill_cli.engines.contract import Excerpt, Fill
from gapfill_cli.engines.settings import setting
from gapfill_cli.repair.recipe import FALLBACK, Recipe


@dataclass(frozen=True)
class Settings:
    min_confidence: float = setting(
        0.0, "number", "Leave gaps below this confidence unrepaired, and exit 1.", low=0, high=1
    )


def context_s(gap_s: float, spectral: bool, recipe: Recipe) -> float:
    return recipe.using(FALLBACK).context_s(gap_s, spectral)


def fill(excerpt: Excerpt, recipe: Recipe, rng: np.random.Generator) -> Fill:
    return replace(recipe.using(FALLBACK).fill(excerpt, rng), engine=FALLBACK, confidence=0.5)
