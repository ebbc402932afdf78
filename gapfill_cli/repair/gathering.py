"""Gather a repair's gaps: those that the user marked, and those that detection adds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from gapfill_cli import limits
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Action, Kind
from gapfill_cli.damage.merging import clashing_uses
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.detection.settings import DEFAULT_DETECTION, DetectSettings
from gapfill_cli.dsp.source import Source
from gapfill_cli.errors import GapfillError
from gapfill_cli.masks.placing import Placer
from gapfill_cli.masks.request import Request, marked_gaps, placer_for
from gapfill_cli.masks.times import format_length, format_time
from gapfill_cli.repair.alignment import WholeFileAligner
from gapfill_cli.repair.references import ReferenceFiles

if TYPE_CHECKING:
    from gapfill_cli.detection.result import DetectionResult

Progress = Callable[[int, int], None]
StageProgress = Callable[[str, int, int], None]


def detect_damage(
    source: Source,
    settings: DetectSettings,
    jobs: int,
    progress: StageProgress | None,
    references: ReferenceFiles | None,
) -> "DetectionResult":
    """Return what detection finds in the recording by itself, and by comparing it with the references."""
    from gapfill_cli.detection.result import DetectionResult
    from gapfill_cli.detection.scan import survey
    from gapfill_cli.repair.dialogue_hint import dialogue_hints

    def progress_of(stage: str) -> Progress | None:
        return progress and partial(progress, stage)

    gaps, hints = survey(source, settings, jobs=jobs, progress=progress_of("detecting"))
    found = DetectionResult(gaps, [*hints, *dialogue_hints(source, settings, gaps)])
    if not (references and references.paths):
        return found
    from gapfill_cli.detection.comparison import compare

    aligner = WholeFileAligner(source, references)
    warnings = aligner.warnings(progress_of("aligning"))
    aligned = [
        (str(path), references.open(path), warp) for path in references.paths if (warp := aligner.warp(path))
    ]
    found = compare(source, aligned, found, progress_of("comparing"))
    return found._replace(hints=warnings + found.hints)


def gather_gaps(
    request: Request,
    source: Source,
    progress: StageProgress | None = None,
    detection: DetectSettings = DEFAULT_DETECTION,
    jobs: int = 1,
    references: ReferenceFiles | None = None,
) -> tuple[list[Gap], list[str]]:
    """Return the requested gaps, each inside the source, and warnings. `progress` follows detection."""
    placer = replace(placer_for(request, source), has_references=bool(references and references.paths))
    gaps, warnings = marked_gaps(request, placer)
    if request.detect:
        from gapfill_cli.detection.result import describe_doubtful

        found, left = detect_damage(source, detection, jobs, progress, references)
        found = _to_repair(found, replace(placer, band=None), gaps, warnings)
        gaps += found
        warnings += [*describe_doubtful(found, source.rate_hz), *left]
    if len(gaps) > limits.MAX_GAPS:
        raise GapfillError(f"{len(gaps):,} gaps are over the limit of {limits.MAX_GAPS:,}.")
    warnings += (
        f"The gap at {format_time(gap.start, source.rate_hz)} touches an earlier one, and is filled with "
        "that one's 'use' instead of its own."
        for gap in clashing_uses(gaps)
    )
    return gaps, warnings


def _to_repair(detected: list[Gap], placer: Placer, marked: list[Gap], warnings: list[str]) -> list[Gap]:
    """Return the detected damage to repair, and the doubtful findings to keep.

    A cut would change the length, so it is only reported.
    """
    rate_hz = placer.source.rate_hz
    in_cut = SpanSet.of(gap for gap in marked if gap.action == "cut").overlaps
    in_fill = SpanSet.of(gap for gap in marked if gap.action == "fill" and not gap.regions).overlaps
    in_keep = SpanSet.of(gap for gap in marked if gap.action == "keep").overlaps
    in_marked = SpanSet.of(marked).overlaps
    gaps = []
    unchanged = not (placer.channels or placer.pad or any(gap.action == "cut" for gap in marked))
    for found in detected:
        if unchanged and found.kind.stage == "decrackle":  # a short cut, since there are thousands
            gaps.append(found)
            continue
        channels = tuple(
            channel for channel in found.channels if channel in (placer.channels or found.channels)
        )
        span = found.start, found.stop
        first, last = (found.start, found.start + 1), (found.stop - 1, found.stop)
        cut_already = in_cut(*span) if found.action == "cut" else in_cut(*first) and in_cut(*last)
        if cut_already or not channels or (found.action == "cut" and in_keep(*span)):
            continue
        if found.action == "keep":
            # A doubt must not stand in the way of what the user asked for.
            gaps += [] if in_marked(*span) else [replace(found, channels=channels)]
            continue
        action: Action = "restore" if found.action == "restore" else "fill"
        place = f"{format_time(found.start, rate_hz)} ({format_length(found.stop - found.start, rate_hz)})"
        is_too_long = found.stop - found.start + 2 * placer.pad > limits.MAX_GAP_S * rate_hz
        # Where the user has marked a gap, their word that audio was lost outweighs the detector's.
        if found.action == "cut" and not in_fill(*span):
            warnings.append(
                f"The {found.label} at {place} was left in, because --detect never changes the length. "
                f"To remove it: --cut {found.start}smp:{found.stop}smp"
            )
        elif is_too_long and found.kind not in (Kind.DISAGREEMENT, Kind.INTERPOLATED):  # a copy covers those
            warnings.append(f"The {found.label} at {place} is too long to fill and was left as it is.")
        elif gap := placer.place(replace(found, channels=channels, action=action)):
            gaps.append(gap)
    return gaps
