"""Fill a gap as the recipe says: by its engine, by `auto`'s choice or by the fallback."""

from dataclasses import replace

import numpy as np

from gapfill_cli.choice.confidence import assess
from gapfill_cli.engines import AUTO
from gapfill_cli.engines.contract import CannotFill, Excerpt, Fill
from gapfill_cli.engines.notices import Warn
from gapfill_cli.errors import GapfillError
from gapfill_cli.settings.recipe import FALLBACK, Recipe


def context_s(gap_s: float, recipe: Recipe) -> float:
    """Return how much audio is wanted on each side of a gap."""
    if recipe.engine != AUTO:
        return max(recipe.context_s(gap_s), recipe.using(FALLBACK).context_s(gap_s))
    from gapfill_cli.choice import auto

    return auto.context_s(gap_s, recipe)


def assessed_fill(excerpt: Excerpt, recipe: Recipe, rng: np.random.Generator) -> Fill:
    """Return the fill, with the engine that made it and the confidence in it."""
    try:
        if recipe.engine == AUTO:
            from gapfill_cli.choice import auto

            fill = auto.fill(excerpt, recipe, rng)
        else:
            fill = replace(recipe.fill(excerpt, rng), engine=recipe.engine)
    except CannotFill as refusal:
        try:
            fill = recipe.using(FALLBACK).fill(excerpt, rng)
        except CannotFill:
            at_s = (excerpt.origin + excerpt.start) / excerpt.rate_hz
            advice = " Try plca with --train FILE." if excerpt.holes and recipe.engine != "plca" else ""
            raise GapfillError(
                f"{recipe.engine} cannot fill the gap at {at_s:.3f} s: {refusal}.{advice}"
            ) from None
        notice = Warn.FELL_BACK(FALLBACK, recipe.engine, str(refusal))
        fill = replace(fill, engine=FALLBACK, notices=(notice, *fill.notices))
    confidence, notices = assess(excerpt, fill)
    return replace(fill, notices=fill.notices + notices, confidence=confidence)
