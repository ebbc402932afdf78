"""Recover gaps or fill them with an engine, and smooth the joins of cuts.

Merged gaps into jobs of bounded size         jobs
A job's audio, with all damage marked         loading
The other channels and references at a job    backups
What those give back, ahead of any engine     recovery, matching
The engine's run, and the steps around it     filling
Whether the join of a cut would click         joins
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from gapfill_cli.audio.source import Patch
from gapfill_cli.audio.timemap import TimeMap
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.merging import merge
from gapfill_cli.damage.use import GapOverride
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import fade_out
from gapfill_cli.engines.contract import Fill
from gapfill_cli.engines.evidence import Evidence, Handling, Recovered, findings_of
from gapfill_cli.engines.notices import Warn
from gapfill_cli.errors import GapfillError
from gapfill_cli.limits import MAX_GAP_S
from gapfill_cli.repair.alignment import AlignedReferences, covered_frames
from gapfill_cli.repair.configs import GapConfigs
from gapfill_cli.repair.damage_map import DamageMap
from gapfill_cli.repair.stages.contract import Assessment, Assignment, Stage, TaskResult
from gapfill_cli.repair.stages.inpaint.backups import LONGEST_CONTEXT_S, context_s, has_related_channel
from gapfill_cli.repair.stages.inpaint.jobs import Job, by_override, divide, is_worth_compiling
from gapfill_cli.repair.stages.inpaint.joins import with_clicking_joins
from gapfill_cli.repair.stages.inpaint.loading import LoadedJob, load_job
from gapfill_cli.repair.stages.inpaint.recovery import repair_job


class Inpaint(Stage[Job, LoadedJob, Fill]):
    """Spans that meet on the timeline are filled as one *target*, which repairs all of their gaps."""

    run = staticmethod(repair_job)

    def __init__(
        self,
        timeline: Source,
        gaps: Sequence[Assignment],
        configs: GapConfigs,
        to_output: TimeMap,
        unrepaired: Source,
    ) -> None:
        """`unrepaired` is the timeline before any earlier stage: references are aligned with that."""
        self.source, self.to_output, self._configs = timeline, to_output, configs
        gaps = [each for each in with_clicking_joins(gaps, timeline) if each.span.stop > each.span.start]
        merged = merge([each.span for each in gaps])
        self._targets = [target for target, _ in merged]
        self._members = [[gaps[n] for n in indices if gaps[n].number is not None] for _, indices in merged]
        self._overlap_tail: np.ndarray | None = None
        self._unrecovered_frames = 0.0
        self.references = AlignedReferences(unrepaired, lambda: self.damage, configs)
        for target, members in zip(self._targets, self._members):
            if members and not target.regions:
                self._check_length(target, members[0].gap)

    @cached_property
    def damage(self) -> DamageMap:
        return DamageMap(self._targets)

    @cached_property
    def _jobs(self) -> list[Job]:
        return divide(self._targets, self.source.rate_hz)

    @cached_property
    def _is_compiled(self) -> bool:
        # It follows from the whole plan, so that one gap filled again is rounded as in the full run.
        return is_worth_compiling(self._jobs, self.source.rate_hz)

    def plan(self, only: Mapping[int, GapOverride] | None = None) -> list[Job]:
        """Return the jobs of all gaps, or of `only` the gaps with these numbers, each with that `use`."""
        overrides: dict[int, GapOverride | None] = {}
        for target, members in enumerate(self._members):
            for gap, _, number in members:
                if only is None:
                    overrides[target] = overrides.get(target) or gap.use
                elif number is not None and number in only:
                    overrides[target] = only[number]
        return by_override(self._jobs, overrides)

    def load(self, task: Job, workers: int) -> LoadedJob:
        config, seed = self._configs.of(task.override), self._configs.seed_of(task.override)
        references = self.references.at(
            task.gap, task.channels, context_s(task, self.source.rate_hz), task.override
        )
        return load_job(task, self.source, self.damage, references, config, seed, self._is_compiled)

    def collect(self, task: Job, computed: Fill) -> TaskResult:
        samples = computed.samples
        if task.whole and not task.spectral:
            self._check_recovered(task, computed)
        if (tail := self._overlap_tail) is not None:  # crossfade from the gap's previous piece
            samples[: len(tail)] += fade_out(len(tail))[:, None] * (tail - samples[: len(tail)])
        self._overlap_tail = samples[-task.overlap :] if task.overlap else None
        where = np.zeros(len(samples) - task.overlap, bool)
        for target in (self._targets[index] for index in task.targets):
            where[max(0, target.start - task.start) : target.stop - task.start] = True
        patch = Patch(task.start, task.channels, samples[: len(where)], where)
        return TaskResult([patch], list(self._assessments(task, computed)))

    def _assessments(self, job: Job, fill: Fill) -> Iterator[Assessment]:
        for index in job.targets:
            for gap, span, number in self._members[index]:
                evidence = tuple(self._for_gap(each, job, span) for each in fill.evidence)
                notices = fill.notices
                if gap.action == "cut":
                    join = [self.to_output.move(span.start), self.to_output.move(span.stop)]
                    channels = [channel + 1 for channel in span.channels]
                    evidence = (Handling(smoothed_output_samples=join, smoothed_channels=channels),)
                    notices = tuple(notice for notice in notices if notice.kind != Warn.TOO_SHORT)
                assert number is not None
                yield Assessment(
                    number, self._targets[index], fill.engine, fill.confidence, findings_of(evidence), notices
                )

    def _for_gap(self, evidence: Evidence, job: Job, span: Gap) -> Evidence:
        """Restate a job's sources for one gap, which may be a later click of it, or far longer than it."""
        if not isinstance(evidence, Recovered):
            return evidence
        later_s = (span.start - job.gap[0]) / self.source.rate_hz
        part = (job.stop - job.start) / (job.gap[1] - job.gap[0])
        sources = [
            each | {"start_s": round(each["start_s"] + later_s, 6), "share": round(each["share"] * part, 6)}
            for each in evidence.recovered_from
        ]
        return evidence._replace(recovered_from=sources)

    def _check_length(self, target: Gap, asked: Gap) -> None:
        rate_hz, frames = self.source.rate_hz, target.stop - target.start
        if frames == self.source.frames:
            raise GapfillError(
                "the gap covers the whole recording, so there is no intact audio to fill it from."
            )
        if frames <= MAX_GAP_S * rate_hz:
            return
        is_partial, gap = len(target.channels) < self.source.channels, (target.start, target.stop)
        if is_partial and has_related_channel(self.source, self.damage, target):
            return
        placed = self.references.at(gap, target.channels, LONGEST_CONTEXT_S, asked.use)
        if frames - covered_frames(placed, *gap) > MAX_GAP_S * rate_hz:
            raise self._too_long(asked, frames, is_partial or bool(self._configs.references_of(asked.use)))

    def _check_recovered(self, piece: Job, fill: Fill) -> None:
        """Raise once the pieces of a long gap have left more to the engine than it may fill."""
        recovered = fill.found(Recovered)
        share = sum(source["share"] for source in recovered.recovered_from) if recovered else 0
        earlier = self._unrecovered_frames if piece.start > piece.gap[0] else 0
        self._unrecovered_frames = earlier + max(0, 1 - share) * (piece.stop - piece.overlap - piece.start)
        if self._unrecovered_frames > MAX_GAP_S * self.source.rate_hz:
            raise self._too_long(self._members[piece.targets[0]][0].gap, piece.gap[1] - piece.gap[0], True)

    def _too_long(self, asked: Gap, frames: int, has_sources: bool) -> GapfillError:
        rate_hz = self.source.rate_hz
        advice = (
            "No reference or other channel covers enough of it"
            if has_sources
            else "Check the units of its times"
        )
        return GapfillError(
            f"the gap at {asked.start / rate_hz:.3f} s lasts {frames / rate_hz:.1f} s; "
            f"the limit is {MAX_GAP_S:g} s. {advice}."
        )
