"""Read all that a job needs, so that a worker opens no file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from gapfill_cli.choice.engine import context_s
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.dsp.excerpt import Holes
from gapfill_cli.dsp.lpc.initial import CLICK_S
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import runs
from gapfill_cli.dsp.spectral.regions import Band, Region
from gapfill_cli.engines import AUTO
from gapfill_cli.engines.contract import Excerpt
from gapfill_cli.engines.notices import Notice, Warn
from gapfill_cli.repair.alignment import PlacedReference
from gapfill_cli.repair.damage_map import DamageMap
from gapfill_cli.repair.references import load_references
from gapfill_cli.repair.stages.inpaint import backups
from gapfill_cli.repair.stages.inpaint.backups import Backup
from gapfill_cli.repair.stages.inpaint.jobs import Job
from gapfill_cli.settings.config import FALLBACK, EngineConfig

_CONTEXT_BUDGET_SAMPLES = 7_000_000  # over all channels; it shortens only the searches of repet and plca
_ALWAYS_ALLOWED_CONTEXT_S = 2.0
_STRAY_ZEROS_S = 0.002
_PIECE_MARGIN_S = 1.5


@dataclass(frozen=True)
class LoadedJob:
    """All that a worker needs. `backups` are the other channels and the references, over the `near` frames
    of the excerpt. A piece of a long gap has the rest of that gap cut out of its excerpt.

    `reliable` marks short runs of intact frames inside the span. The engine is told that they are damaged
    too, and its fill is matched to them afterwards.
    """

    excerpt: Excerpt
    backups: tuple[Backup, ...]
    near: slice
    has_references: bool
    is_piece: bool
    reliable: np.ndarray
    reliable_audio: np.ndarray
    config: EngineConfig
    seed: tuple[int, ...]
    notices: tuple[Notice, ...]
    is_compiled: bool


def load_job(
    job: Job,
    source: Source,
    damage: DamageMap,
    references: Sequence[PlacedReference],
    config: EngineConfig,
    seed: int,
    is_compiled: bool,
) -> LoadedJob:
    """Read a job's span and the context that its engine wants."""
    rate_hz, notices = source.rate_hz, []
    if job.clicks and config.engine not in (FALLBACK, AUTO):
        notices.append(Warn.TOO_SHORT(FALLBACK, config.engine, 1000 * CLICK_S))
        config = config.using(FALLBACK)
    gap_s = CLICK_S if job.clicks else (job.stop - job.start) / rate_hz
    wanted_s = context_s(gap_s, config)
    learning_s = backups.context_s(job, rate_hz) if references or len(job.channels) < source.channels else 0
    is_piece = bool(job.whole) and not job.spectral
    wanted_s = learning_s if is_piece else max(wanted_s, learning_s)
    spare_frames = _CONTEXT_BUDGET_SAMPLES / source.channels - (job.stop - job.start)
    allowed_s = max(_ALWAYS_ALLOWED_CONTEXT_S, spare_frames / (2 * rate_hz))
    context = round(min(wanted_s, allowed_s) * rate_hz)
    parts = _parts(job, context, source, is_piece)
    read = [damage.read(source, *part) for part in parts]
    audio, lost, holed = map(np.concatenate, zip(*read)) if is_piece else read[0]
    audio = np.ascontiguousarray(audio)
    first = job.start - sum(min(stop, job.start) - start for start, stop in parts if start < job.start)
    span = slice(job.start - first, job.stop - first)

    unusable = lost | holed
    own = list(job.channels)
    damaged = reduce(np.logical_or, unusable.T[own])  # `any` is slow along so short an axis
    learning = round(learning_s * rate_hz)
    near = slice(0, len(audio))
    if not is_piece:
        near = slice(max(0, span.start - learning), min(len(audio), span.stop + learning))
        parts = [(first + near.start, first + near.stop)]
    found = backups.of_references(references, parts, job)
    if len(own) < source.channels:
        others = sorted(set(np.flatnonzero(~unusable[span][damaged[span]].all(axis=0)).tolist()) - set(own))
        found += backups.of_channels(audio[near], unusable[near], others, job.gap[0] / rate_hz)
        audio = audio.take(own, axis=1)
    holes = None
    if job.spectral:
        holes = Holes(
            audio.copy(), _regions(job, damage, np.asarray(lost[:, own].any(axis=1)), first, source)
        )
    reliable = ~damaged[span] & (not job.clicks)
    reliable_audio = audio[span][reliable]
    damaged[span] |= reliable
    audio[damaged] = 0
    for outward in (slice(span.start - 1, None, -1) if span.start else slice(0), slice(span.stop, None)):
        if not damaged[outward][:1].any() and _has_stray_zeros(audio[outward], rate_hz):
            notices.append(Warn.STRAY_ZEROS())
    if not job.clicks:
        # What an aligned reference has is recovered from it. Borrowing the rest would bring in its damage.
        aligned = [each.path for each in references if each.warp]
        loaded = {
            name: load_references(each, rate_hz, job.start, job.stop, aligned)
            for name, each in config.settings.items()
        }
        config = replace(config, references={name: audio for name, audio in loaded.items() if audio})
    excerpt = Excerpt(audio, damaged, span.start, span.stop, rate_hz, first, holes)
    seeds = (seed, job.start, own[0])
    return LoadedJob(
        excerpt,
        tuple(found),
        near,
        bool(references),
        is_piece,
        reliable,
        reliable_audio,
        config,
        seeds,
        tuple(notices),
        is_compiled,
    )


def _parts(job: Job, context: int, source: Source, is_piece: bool) -> list[tuple[int, int]]:
    """Return the spans that make up an excerpt. A piece has three: itself, and both edges of its whole gap.

    Each of those has a margin, so that the joins between them lie far from any audio that is used.
    """
    if not is_piece:
        return [(max(0, job.start - context), min(source.frames, job.stop + context))]
    (start, stop), margin = job.gap, round(_PIECE_MARGIN_S * source.rate_hz)
    spans = [
        (start - context, start + margin),
        (job.start - margin, job.stop + margin),
        (stop - margin, stop + context),
    ]
    return [(first, last) for first, last in SpanSet(spans).merged().clip(0, source.frames).tolist()]


def _regions(job: Job, damage: DamageMap, lost: np.ndarray, first: int, source: Source) -> tuple[Region, ...]:
    """Return all damage in a job's context, in the context's frames."""
    regions: list[Region] = [Band(int(start), int(stop)) for start, stop in runs(lost)]
    for gap in damage.within(first, first + len(lost)):
        if set(gap.channels) & set(job.channels):
            for region in gap.regions:
                if isinstance(region, Band):  # a hole does not end where the file does
                    start = region.start if region.start else -source.frames
                    region = replace(
                        region,
                        start=start,
                        stop=region.stop if region.stop < source.frames else 2 * source.frames,
                    )
                if not region.is_full_band(source.rate_hz):
                    regions.append(region.shifted(-first))
    return tuple(regions)


def _has_stray_zeros(outward: np.ndarray, rate_hz: int) -> bool:
    """Tell whether (frames, channels) audio that leads away from a gap begins with the rest of a dropout."""
    limit = max(8, round(_STRAY_ZEROS_S * rate_hz))
    for channel in outward[: 4 * limit].T if len(outward) else ():
        zeros = int(np.argmax(channel != 0))
        sound = channel[zeros:]
        if not 0 < zeros <= limit or len(sound) < limit or np.mean(sound == 0) > 0.02:
            continue
        if zeros > 2 or abs(sound[0]) > 3 * np.percentile(np.abs(np.diff(sound)), 90):
            return True
    return False
