"""One job, from its context on disk to the samples that replace its span."""

import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from gapfill_cli.audio.source import Source
from gapfill_cli.dsp.ar.draft import CLICK_S, draft
from gapfill_cli.dsp.ar.join import meet_islands
from gapfill_cli.dsp.spans import runs, widen
from gapfill_cli.dsp.spectral.crosstalk import predict_from_others
from gapfill_cli.dsp.spectral.regions import Band, Region
from gapfill_cli.engines.contract import CannotFill, Excerpt, Fill, Holes
from gapfill_cli.errors import GapfillError
from gapfill_cli.repair.damage import DamageMap, has_stray_zeros
from gapfill_cli.repair.jobs import Job
from gapfill_cli.repair.recipe import AUTO, FALLBACK, Recipe
from gapfill_cli.repair.references import load_references
from gapfill_cli.repair.trust import assess

_CONTEXT_BUDGET_SAMPLES = 7_000_000  # over all channels; it shortens only the searches of repet and plca
_ALWAYS_ALLOWED_CONTEXT_S = 2.0
_LEAST_CONTEXT_S = 0.3  # for learning how the channels relate
_STRAY_ZEROS = "zeros lie just outside the gap, so the dropout may be longer: try --pad 1ms, or add --detect"
TOO_SHORT = f"gaps of {CLICK_S * 1000:g} ms or less are shorter than its analysis frames"

# One thread gives the same bytes whatever --jobs is, and workers do not fight over cores.
_BLAS = ThreadpoolController()


@dataclass(frozen=True)
class Task:
    """All that a worker needs. `others` are the channels that are intact during the span.

    `islands` are the span's scraps of intact audio, which the engine is told are damaged too.
    """

    excerpt: Excerpt
    others: np.ndarray
    others_damaged: np.ndarray
    islands: np.ndarray
    island_audio: np.ndarray
    recipe: Recipe
    seed: tuple[int, ...]
    warnings: tuple[str, ...]


def prepare(job: Job, source: Source, damage: DamageMap, recipe: Recipe, seed: int) -> Task:
    """Read a job's context."""
    rate_hz, warnings = source.rate_hz, []
    if job.clicks and recipe.engine not in (FALLBACK, AUTO):
        warnings.append(_fell_back(recipe.engine, TOO_SHORT))
        recipe = recipe.using(FALLBACK)
    gap_s = CLICK_S if job.clicks else (job.stop - job.start) / rate_hz
    wanted_s = max(each.context_s(gap_s, job.spectral) for each in (recipe, recipe.using(FALLBACK)))
    if len(job.channels) < source.channels:
        wanted_s = max(wanted_s, _LEAST_CONTEXT_S)
    spare_frames = _CONTEXT_BUDGET_SAMPLES / source.channels - (job.stop - job.start)
    allowed_s = max(_ALWAYS_ALLOWED_CONTEXT_S, spare_frames / (2 * rate_hz))
    context = round(min(wanted_s, allowed_s) * rate_hz)
    first, last = max(0, job.start - context), min(source.frames, job.stop + context)
    audio, lost, holed = damage.read(source, first, last)
    span = slice(job.start - first, job.stop - first)

    spoilt = lost | holed
    own = list(job.channels)
    damaged = spoilt[:, own].any(axis=1)
    others = [] if job.spectral else np.flatnonzero(~spoilt[span][damaged[span]].any(axis=0)).tolist()
    other_audio, audio = audio[:, others], np.ascontiguousarray(audio[:, own])
    holes = None
    if job.spectral:
        holes = Holes(
            audio.copy(), _regions(job, damage, np.asarray(lost[:, own].any(axis=1)), first, source.frames)
        )
    islands = ~damaged[span] & (not job.clicks)
    island_audio = audio[span][islands]
    damaged[span] |= islands
    audio[damaged] = 0
    for outward in (slice(span.start - 1, None, -1) if span.start else slice(0), slice(span.stop, None)):
        if not damaged[outward][:1].any() and has_stray_zeros(audio[outward], rate_hz):
            warnings.append(_STRAY_ZEROS)
    if not job.clicks:
        loaded = {
            name: load_references(each, rate_hz, job.start, job.stop)
            for name, each in recipe.settings.items()
        }
        recipe = replace(recipe, references={name: audio for name, audio in loaded.items() if audio})
    excerpt = Excerpt(audio, damaged, span.start, span.stop, rate_hz, first, holes)
    seeds = (seed, job.start, own[0])
    return Task(
        excerpt, other_audio, spoilt[:, others], islands, island_audio, recipe, seeds, tuple(warnings)
    )


def _regions(job: Job, damage: DamageMap, lost: np.ndarray, first: int, frames: int) -> tuple[Region, ...]:
    """Return all damage in a job's context, in the context's frames."""
    regions: list[Region] = [Band(int(start), int(stop)) for start, stop in runs(lost)]
    for gap in damage.within(first, first + len(lost)):
        if set(gap.channels) & set(job.channels):
            for region in gap.regions:
                if isinstance(region, Band):  # a hole does not end where the file does
                    start = region.start if region.start else -frames
                    region = replace(
                        region, start=start, stop=region.stop if region.stop < frames else 2 * frames
                    )
                if not region.is_full_band:
                    regions.append(region.shifted(-first))
    return tuple(regions)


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
            raise GapfillError(f"{recipe.engine} cannot fill the gap at {at_s:.3f} s: {refusal}") from None
        fill = replace(fill, engine=FALLBACK, warnings=(_fell_back(recipe.engine, refusal), *fill.warnings))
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


def _fell_back(engine: str, reason: object) -> str:
    return f"{FALLBACK} was used instead of {engine}: {reason}"
