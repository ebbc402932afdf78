"""Decide what is repaired and what is kept, and give each gap to the stage for its kind."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from gapfill_cli.audio.timemap import TimeMap
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.merging import merge
from gapfill_cli.dsp.source import Source
from gapfill_cli.repair.configs import GapConfigs
from gapfill_cli.repair.kept_spans import KeptSpans
from gapfill_cli.repair.result import GapResult
from gapfill_cli.repair.stages.contract import Assignment, Stage
from gapfill_cli.repair.stages.inpaint import Inpaint
from gapfill_cli.repair.timeline import Timeline, splices_of, without_splices


class Plan:
    """The work that a recording's gaps ask for. Raises GapfillError if it cannot be done.

    `gaps` are repaired, and reported in this order. `skipped` gaps lie wholly in a `kept` span. They still
    count as damage, and their inserts and cuts are still made on the timeline that fills read. So rejecting
    one repair never changes another.

    `stages` are in running order, each with the map from its own frames to the output's. `declip` makes the
    stage for clipped gaps, which needs the limits that detection found.

    `references` reads the reference files on the timeline, for any stage that can use them.
    """

    def __init__(
        self,
        source: Source,
        gaps: list[Gap],
        configs: GapConfigs,
        declip: Callable[[list[Assignment]], Stage[Any, Any, Any]] | None = None,
    ) -> None:
        self.configs = configs
        self.kept = _in_order([gap for gap in gaps if gap.action == "keep"])
        left, skipped = KeptSpans(self.kept).divide(_merged(gaps), source.frames)
        self.gaps, self.skipped = _in_order(left), _in_order(skipped)
        self.splices = splices_of(self.gaps, source)
        self.output = Timeline(source, self.splices)
        self.kept_in_output = KeptSpans([self.output.place(keep) for keep in self.kept])

        by_stage: dict[str | None, list[tuple[int | None, Gap]]] = defaultdict(list)
        for number, gap in (*enumerate(self.gaps), *((None, gap) for gap in skipped)):
            by_stage[gap.kind.stage].append((number, gap))

        def assigned(stage: str, place: Callable[[Gap], Gap] = lambda gap: gap) -> list[Assignment]:
            return [Assignment(gap, place(gap), number) for number, gap in by_stage[stage]]

        original = source
        # Each stage reads the view of the one before. Stages load late, since most repairs need only one.
        self.stages: list[tuple[Stage[Any, Any, Any], TimeMap]] = []
        if declip:
            self.stages.append((declip(assigned("declip")), self.output.times))
        if by_stage["decrackle"]:
            from gapfill_cli.repair.stages.decrackle import Decrackle

            decrackle = Decrackle(source, assigned("decrackle"), [g for g in gaps if g.action == "fill"])
            self.stages.append((decrackle, self.output.times))
            source = decrackle.view()
        all_splices = splices_of(_in_order(self.gaps + skipped), source)
        timeline, unrepaired = Timeline(source, all_splices), Timeline(original, all_splices)
        to_output = without_splices(skipped, timeline)
        self.inpaint = Inpaint(timeline, assigned("inpaint", timeline.place), configs, to_output, unrepaired)
        self.references = self.inpaint.references
        if by_stage["cancel"]:
            from gapfill_cli.repair.stages.cancel import Cancel

            cancel = Cancel(timeline, assigned("cancel", timeline.place), self.inpaint.damage)
            self.stages.append((cancel, to_output))
            self.inpaint.source = cancel.view()
        if by_stage["level"]:
            from gapfill_cli.repair.stages.level import Level

            level = Level(self.inpaint.source, assigned("level", timeline.place), self.inpaint.damage)
            self.stages.append((level, to_output))
            self.inpaint.source = level.view()
        if by_stage["attenuate"]:
            from gapfill_cli.repair.stages.attenuate import Attenuate

            spans = assigned("attenuate", timeline.place)
            attenuate = Attenuate(
                self.inpaint.source, spans, self.inpaint.damage, self.references, configs.attenuation
            )
            self.stages.append((attenuate, to_output))
            self.inpaint.source = attenuate.view()
        self.stages.append((self.inpaint, to_output))

    def blank_result(self, gap: Gap, repaired: bool = False) -> GapResult:
        return GapResult(gap, self.output.position(gap.start), None, repaired)


def _merged(gaps: Sequence[Gap]) -> list[Gap]:
    """Return the gaps as they are reported: those of one action that touch are one."""
    separate, mergeable = [], defaultdict(list)
    for gap in gaps:
        if gap.action == "keep":
            continue
        if gap.regions or gap.action == "insert" or gap.kind.stage in ("decrackle", "cancel", "declip"):
            separate.append(gap)
        else:
            mergeable[gap.action].append(gap)
    merged = (
        gap for action in ("fill", "restore", "attenuate", "cut") for gap, _ in merge(mergeable[action])
    )
    return _in_order([*separate, *merged])


def _in_order(gaps: list[Gap]) -> list[Gap]:
    return sorted(gaps, key=lambda gap: (gap.start, gap.kind.stage == "decrackle"))
