"""Run a task: the engine, its fallback, and all that is the same for every engine."""

import time
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from gapfill_cli.dsp.ar.draft import draft
from gapfill_cli.dsp.ar.join import meet_islands
from gapfill_cli.dsp.spans import widen
from gapfill_cli.dsp.spectral.crosstalk import predict_from_others
from gapfill_cli.engines.contract import CannotFill, Excerpt, Fill, Holes
from gapfill_cli.errors import GapfillError
from gapfill_cli.repair.recipe import AUTO, FALLBACK
from gapfill_cli.repair.task import Task, fell_back
from gapfill_cli.repair.trust import assess

# One thread gives the same bytes whatever --jobs is, and workers do not fight over cores.
_BLAS = ThreadpoolController()


def perform(task: Task) -> tuple[Fill, float]:
    """Return the span's final samples, with the engine that made them, and the seconds it took."""
    began = time.perf_counter()
    excerpt = task.excerpt
    with _BLAS.limit(limits=1):
        lent = None
        if task.others.size and not task.recipe.references:
            lent = predict_from_others(
                excerpt.audio,
                excerpt.damaged,
                excerpt.span,
                task.others,
                task.others_damaged,
                excerpt.rate_hz,
            )
        if lent is None:
            fill = _fill_distinct_channels(excerpt, task)
        else:
            rest = np.where(excerpt.damaged[:, None], 0.0, excerpt.audio - lent)
            fill = _fill_distinct_channels(replace(excerpt, audio=rest), task)
            findings = {**fill.findings, "used_other_channels": True}
            fill = replace(fill, samples=fill.samples + lent[excerpt.span], findings=findings)
        if task.islands.any():
            fill = replace(
                fill, samples=meet_islands(fill.samples, task.islands, task.island_audio, excerpt.rate_hz)
            )
    return replace(fill, warnings=task.warnings + fill.warnings), time.perf_counter() - began


def _fill_distinct_channels(excerpt: Excerpt, task: Task) -> Fill:
    """Fill each distinct channel once, so that identical channels stay identical to the bit."""
    known = (excerpt.holes or excerpt).audio
    distinct: list[int] = []
    twins = []
    for channel in range(known.shape[1]):
        twin = next(
            (n for n, c in enumerate(distinct) if np.array_equal(known[:, c], known[:, channel])), None
        )
        twins.append(len(distinct) if twin is None else twin)
        if twin is None:
            distinct.append(channel)
    if len(distinct) < len(twins) and not task.recipe.references:
        holes = excerpt.holes and replace(excerpt.holes, audio=known[:, distinct])
        fill = _fill(replace(excerpt, audio=excerpt.audio[:, distinct], holes=holes), task)
        return replace(fill, samples=fill.samples[:, twins])
    fill = _fill(excerpt, task)
    return replace(fill, samples=fill.samples[:, distinct][:, twins])


def _fill(excerpt: Excerpt, task: Task) -> Fill:
    recipe, rng = task.recipe, np.random.default_rng(task.seed)
    try:
        fill = recipe.fill(excerpt, rng)
    except CannotFill as refusal:
        try:
            fill = recipe.using(FALLBACK).fill(excerpt, rng)
        except CannotFill:
            at_s = (excerpt.origin + excerpt.start) / excerpt.rate_hz
            advice = " Try plca with --train FILE." if excerpt.holes and recipe.engine != "plca" else ""
            raise GapfillError(
                f"{recipe.engine} cannot fill the gap at {at_s:.3f} s: {refusal}.{advice}"
            ) from None
        fill = replace(fill, engine=FALLBACK, warnings=(fell_back(recipe.engine, refusal), *fill.warnings))
    samples = _keep_outside_holes(fill.samples, excerpt, excerpt.holes) if excerpt.holes else fill.samples
    confidence, warnings = assess(excerpt, fill)
    # The confidence model is fitted to the choices that auto makes, so only there is it reported.
    reported = confidence if recipe.engine == AUTO else None
    return Fill(samples, fill.findings, fill.warnings + warnings, fill.engine or recipe.engine, reported)


def _keep_outside_holes(filled: np.ndarray, excerpt: Excerpt, holes: Holes) -> np.ndarray:
    from gapfill_cli.dsp.spectral.holes import outside_holes

    regions = [region.shifted(-excerpt.start) for region in holes.regions]
    regions = [region for region in regions if region.stop > 0 and region.start < len(filled)]
    kept = outside_holes(holes.audio[excerpt.span] - filled, regions, excerpt.rate_hz)
    # A dropout within the hole took the other bands too: carry them across it.
    lost = np.zeros(len(filled), bool)
    for region in regions:
        if region.is_full_band:
            lost[max(0, region.start) : region.stop] = True
    if lost.any():
        kept = draft(kept, widen(lost, excerpt.rate_hz // 2000), excerpt.rate_hz)
    return filled + kept
