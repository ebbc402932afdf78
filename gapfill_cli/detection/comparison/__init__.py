"""Detect damage by comparing a recording with other copies of it.

Where each reference disagrees           differences
Which of two copies is the wrong one     blame
The vote, and the findings               verdicts
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.detection.comparison.differences import Differences, find_differences
from gapfill_cli.detection.comparison.verdicts import Jury
from gapfill_cli.detection.result import DetectionResult, Hint
from gapfill_cli.dsp.alignment.warp import Warp
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.threads import one_blas_thread
from gapfill_cli.masks.times import format_time
from gapfill_cli.masks.wording import counted

_SKIPS_NAMED = 3
_SPAN_IN_HINT = re.compile(r"(\d+)smp:(\d+)smp")


def compare(
    recording: Source,
    references: Sequence[tuple[str, Source, Warp]],
    surveyed: DetectionResult,
    progress: Callable[[int, int], None] | None = None,
) -> DetectionResult:
    """Add to what `survey` found the places where the recording is wrong by its aligned references."""
    compared = []
    with one_blas_thread():
        for number, (name, file, coarse) in enumerate(references):

            def report(frames: int, before: int = number * recording.frames) -> None:
                if progress:
                    progress(before + frames, len(references) * recording.frames)

            if differences := find_differences(recording, name, file, coarse, report):
                compared.append(differences)
        jury = Jury(recording, compared)
        findings = jury.findings()
    sure = [gap for gap in findings if gap.action == "fill"]
    gaps = _merged(sure, surveyed.gaps, jury.both_damaged)
    # A doubt protects its span, so it must not stand in the way of another finding.
    is_taken = SpanSet.of(gaps).overlaps
    gaps += [gap for gap in findings if gap.action == "keep" and not is_taken(gap.start, gap.stop)]

    def is_settled(hint: str) -> bool:
        span = _SPAN_IN_HINT.search(hint)
        return bool(span and SpanSet.of(sure).overlaps(int(span[1]), int(span[2])))

    hints = [hint for hint in surveyed.hints if not is_settled(hint)]
    hints += (Hint(hint) for each in compared for hint in _skip_hints(each, recording))
    hints += (
        f"{name} is the damaged copy in {counted(count, 'place')} where the two disagree."
        for name, count in jury.at_fault.items()
    )
    return DetectionResult(sorted(gaps, key=lambda gap: gap.start), hints)


def _merged(sure: list[Gap], surveyed: list[Gap], fixed: set[tuple[int, int]]) -> list[Gap]:
    """Return all findings, with each disagreement in place of those of `survey` for the same damage."""
    index, others = SpanSet.of(sure), []
    sure = list(sure)
    for gap in surveyed:
        hits = [
            n for n in index.overlapping(gap.start, gap.stop) if set(sure[n].channels) & set(gap.channels)
        ]
        shared = sum(min(gap.stop, sure[n].stop) - max(gap.start, sure[n].start) for n in hits)
        if not hits or gap.ticks is not None or (gap.action != "keep" and 2 * shared < gap.stop - gap.start):
            others.append(gap)
        elif gap.action == "fill" and not gap.regions:
            # It may reach further, into damage that both copies have. Its label says more, too.
            found = sure[hits[0]]
            is_whole = 2 * shared > found.stop - found.start
            reach = found if (found.start, found.stop) in fixed else gap
            sure[hits[0]] = replace(
                gap if is_whole else found,
                start=min(reach.start, found.start),
                stop=max(reach.stop, found.stop),
                channels=tuple(sorted({*gap.channels, *found.channels})),
                certainty=max(gap.certainty or 0, found.certainty or 0),
            )
    return sure + others


def _skip_hints(differences: Differences, recording: Source) -> list[str]:
    """Return a sentence for each of a digital copy's first skips. Which file is at fault cannot be told."""
    hints = []
    skips = list(pairwise(differences.warp.segments)) if differences.warp.copy else []
    for before, after in skips[:_SKIPS_NAMED]:
        extra, at = round(float(after.at(0) - before.at(0))), before.stop
        hints.append(
            f"At {format_time(at, recording.rate_hz)}, {differences.name} has {abs(extra):,} "
            f"{'more' if extra > 0 else 'fewer'} samples than this recording. If that copy is right: "
            f"{'--insert' if extra > 0 else '--cut'} {at}smp:{at + abs(extra)}smp"
        )
    if len(skips) > _SKIPS_NAMED:
        hints.append(f"The two differ in length at {counted(len(skips) - _SKIPS_NAMED, 'more place')}.")
    return hints
