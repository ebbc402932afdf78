"""Restore clipped peaks. The damage is single samples by the million, and the result may not fit the format.

Where the user asks, and where it clipped, into stretches   stretches
The curves of smooth saturation, section by section         saturation
One stretch, unwrapped and restored                         peaks
Floats, a gain, or a refusal that names the gain            headroom
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gapfill_cli.audio.source import Patch
from gapfill_cli.damage.gap import Gap
from gapfill_cli.detection.clipping.scan import find_clipping
from gapfill_cli.dsp.source import Source
from gapfill_cli.engines import DECLIP
from gapfill_cli.engines.evidence import findings_of
from gapfill_cli.errors import GapfillError
from gapfill_cli.masks.request import Request
from gapfill_cli.masks.times import format_time
from gapfill_cli.repair.configs import GapConfigs
from gapfill_cli.repair.stages.contract import Assessment, Assignment, Stage, TaskResult
from gapfill_cli.repair.stages.declip.peaks import (
    LoadedStretch,
    RestoredStretch,
    clipping_in,
    load_stretch,
    restore_stretch,
)
from gapfill_cli.repair.stages.declip.saturation import Saturation, find_saturation
from gapfill_cli.repair.stages.declip.stretches import Overloads, near, scopes_of, stretches_in

_CONTEXT_SEARCHED_S = 1.5


class _Search(NamedTuple):
    threshold: float | None
    desaturate: bool


class _Stretch(NamedTuple):
    start: int
    stop: int
    gap: Gap
    number: int


class Declip(Stage[_Stretch, LoadedStretch, RestoredStretch]):
    """Finds its own damage: `gaps` are the clipped stretches and the kept spans, for a plan to `assign`."""

    run = staticmethod(restore_stretch)

    def __init__(
        self,
        source: Source,
        request: Request,
        configs: GapConfigs,
        jobs: int,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self.source, self._configs = source, configs
        self.gain_db: float | None = configs.usual.settings[DECLIP].gain
        self._stretches: list[_Stretch] = []
        scopes, keeps, self.warnings = scopes_of(request, source)
        scopes = [configs.adopt(scope) for scope in scopes]

        self._found: dict[_Search, Overloads] = {}
        for search in dict.fromkeys(map(self._search, scopes)):
            alike = [scope for scope in scopes if self._search(scope) == search]
            wanted = near(alike, round(_CONTEXT_SEARCHED_S * source.rate_hz))
            clipping = find_clipping(source, search.threshold, wanted=wanted, jobs=jobs, progress=progress)
            saturation = Saturation([[]] * source.channels)
            if search.desaturate and not search.threshold:
                saturation = find_saturation(source, clipping, wanted, jobs)
            self._found[search] = Overloads(clipping, saturation)
        clipped = [
            gap for scope in scopes for gap in stretches_in(scope, source, self._found[self._search(scope)])
        ]
        self.gaps = clipped + keeps
        if not clipped:
            where = "" if request.gaps is None and request.mask is None else " in the gaps"
            self.warnings.append(
                f"No clipping was found{where}. If you hear some, give its level with --threshold."
            )
        if self.gain_db:
            kept = ", kept spans included" if keeps else ""
            self.warnings.append(
                f"The whole recording is lowered by {-self.gain_db:g} dB{kept}, as --gain asks."
            )

    def assign(self, gaps: Sequence[Assignment]) -> "Declip":
        self._stretches = [_Stretch(gap.start, gap.stop, gap, n) for gap, _, n in gaps if n is not None]
        return self

    def plan(self) -> list[_Stretch]:
        return self._stretches

    def load(self, task: _Stretch, workers: int) -> LoadedStretch:
        gap = task.gap
        return load_stretch(gap, self.source, self._found[self._search(gap)], self._configs.of(gap.use))

    def collect(self, task: _Stretch, computed: RestoredStretch) -> TaskResult:
        patches = [
            Patch(task.start, (channel,), samples[:, None], changed)
            for channel, samples, changed in zip(task.gap.channels, computed.samples.T, computed.changed.T)
        ]
        findings = findings_of(computed.evidence)
        return TaskResult(
            patches, [Assessment(task.number, task.gap, DECLIP, None, findings, computed.notices)]
        )

    def findings(self, number: int) -> dict[str, object]:
        """Return what a dry run reports of a stretch."""
        return findings_of([clipping_in(self.load(self._stretches[number], 1))])

    def _search(self, gap: Gap) -> _Search:
        """Return what to look for in a gap. Refuse a `use` that cannot hold for one gap alone."""
        config = self._configs.of(gap.use)
        if config.engine != DECLIP:
            trouble = f"names {config.engine}, but declip runs alone. Repair that gap afterwards"
        elif config.settings[DECLIP].gain not in (None, self.gain_db):
            trouble = "sets a gain, which is for the whole recording. Give it with --gain"
        else:
            return _Search(config.settings[DECLIP].threshold, config.settings[DECLIP].desaturate)
        raise GapfillError(
            f"the 'use' of the gap at {format_time(gap.start, self.source.rate_hz)} {trouble}."
        )
