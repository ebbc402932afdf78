"""Other ways to fill the gaps of a finished repair, each with the `use` that would give it again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.formats.pcm import Encoding
from gapfill_cli.audio.source import Patch
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.damage.merging import merge
from gapfill_cli.damage.use import GapOverride
from gapfill_cli.dsp.lpc.initial import CLICK_S
from gapfill_cli.dsp.source import Source
from gapfill_cli.errors import GapfillError
from gapfill_cli.limits import MAX_GAP_S
from gapfill_cli.repair.configs import GapConfigs
from gapfill_cli.repair.plan import Plan
from gapfill_cli.repair.result import GapResult, Repair, was_not_needed
from gapfill_cli.repair.runner import Runner

MAX_ALTERNATIVES = 3

# Engines in the order worth trying, as in the manual's advice on choosing one.
_LONG_S = 0.18
_FOR_SHORT_GAPS = ("temporal-ar", "hybrid", "lp-sinusoidal", "repet", "plca")
_FOR_LONG_GAPS = ("hybrid", "repet", "plca", "lp-sinusoidal", "temporal-ar")
_FOR_HOLES = ("plca", "repet", "hybrid", "lp-sinusoidal", "temporal-ar")
_PRESETS_FOR_CLICKS = ("faithful", "clicks", "speech", "fast")  # only one engine fills clicks
_SEEDS_TRIED = 3
_SHORTEST_ATTENUATED_S = 0.05
_MAX_SILENT_FRACTION = 0.1
_MIN_DIFFERENCE = 2.0**-15  # one step of the page's clips


class Alternative(NamedTuple):
    """`samples` are the gap's own frames and channels, as the output would hold them.

    The gap of `result` has the action to ask for, since a fill and an attenuation stand in for each other.
    """

    use: GapOverride | None
    result: GapResult
    samples: np.ndarray


class Alternatives:
    """Fills gaps again as a run with the repair's own mask would, and writes nothing."""

    def __init__(
        self,
        repair: Repair,
        before: Source,
        after: Source,
        encoding: Encoding,
        configs: GapConfigs,
        jobs: int,
    ) -> None:
        self._before, self._mask = before, [r.gap for r in (*repair.gaps, *repair.spared, *repair.kept)]
        self._after, self._encoding, self._configs, self._jobs = after, encoding, configs, jobs

    @cached_property
    def _plan(self) -> Plan:
        return Plan(self._before, self._mask, self._configs)

    def candidates(
        self, results: Sequence[GapResult], progress: Callable[[int, int], None]
    ) -> list[list[Alternative]]:
        """Return up to three repairs for each result that differ from it and from each other."""
        fills = self._other_fills(results, progress)
        return [
            [*self._other_action(result), *found][:MAX_ALTERNATIVES] for result, found in zip(results, fills)
        ]

    def _other_action(self, result: GapResult) -> list[Alternative]:
        """Return a fill for an attenuated span, or an attenuation for a marked gap that is not silent."""
        gap, rate_hz = result.gap, self._after.rate_hz
        if gap.action == "attenuate":
            other = replace(gap, action="fill", kind=Kind.DROPOUT)
        elif gap.action == "fill" and gap.certainty is None and result.engine in _FOR_SHORT_GAPS:
            other = replace(gap, action="attenuate", kind=Kind.UNWANTED_SOUND, use=None)
        else:
            return []
        if not _SHORTEST_ATTENUATED_S * rate_hz <= gap.stop - gap.start <= MAX_GAP_S * rate_hz:
            return []
        original = self._before.read(gap.start, gap.stop)
        if gap.action == "fill" and np.mean(original[:, gap.channels] == 0) > _MAX_SILENT_FRACTION:
            return []
        patches: list[Patch] = []
        try:
            plan = Plan(self._before, [other if each is gap else each for each in self._mask], self._configs)
            span = result.output_start, result.output_start + len(original)
            outcomes = Runner(plan, patches.append, 1).repair_within(*span).values()
        except GapfillError:  # this span cannot be treated that way
            return []
        found: list[Alternative] = []
        for outcome in (each for each in outcomes if each.gap == other and not was_not_needed(each)):
            self._add_if_distinct(other.use, outcome, patches, result, found, original)
        return found

    def _other_fills(
        self, results: Sequence[GapResult], progress: Callable[[int, int], None]
    ) -> list[list[Alternative]]:
        if not any(has_alternatives(result, self._after.rate_hz) for result in results):
            return [[] for _ in results]
        places = {gap: index for index, gap in enumerate(self._plan.gaps)}
        grouped = merge_groups(self._plan.gaps, self._after.rate_hz)
        wanted = {
            index: result
            for result in results
            if (index := places.get(result.gap)) is not None
            and index not in grouped
            and has_alternatives(result, self._after.rate_hz)
        }
        found: dict[int, list[Alternative]] = {index: [] for index in wanted}
        untried = {index: self._overrides_to_try(result, found[index]) for index, result in wanted.items()}
        # One override for every gap at a time, so that the workers have something to share.
        while True:
            settled = MAX_ALTERNATIVES * (len(wanted) - len(untried))
            progress(settled + sum(len(found[index]) for index in untried), MAX_ALTERNATIVES * len(wanted))
            uses = {index: use for index, each in untried.items() if (use := next(each, None))}
            if not uses:
                return [found.get(places.get(result.gap, -1), []) for result in results]
            for index, result, patches in self._refilled(uses):
                self._add_if_distinct(uses[index], result, patches, wanted[index], found[index])
            untried = {index: untried[index] for index in uses if len(found[index]) < MAX_ALTERNATIVES}

    def _overrides_to_try(self, result: GapResult, found: list[Alternative]) -> Iterator[GapOverride]:
        """Yield two other engines, then another seed, then whatever is left. `found` grows meanwhile."""
        gap, own = result.gap, result.gap.use or GapOverride()
        gap_s = (gap.stop - gap.start) / self._after.rate_hz
        if gap_s <= CLICK_S and not gap.regions:
            others = [GapOverride(result.engine, preset) for preset in _PRESETS_FOR_CLICKS]
        else:
            engines = _FOR_HOLES if gap.regions else _FOR_LONG_GAPS if gap_s >= _LONG_S else _FOR_SHORT_GAPS
            others = [GapOverride(engine) for engine in engines if engine != result.engine]
        if not result.repaired:  # first, the fill that was held back
            others.insert(0, GapOverride(result.engine))
        while others and len(found) < MAX_ALTERNATIVES - 1:
            yield others.pop(0)
        for _, seed in zip(range(_SEEDS_TRIED), count(self._configs.seed_of(own) + 1)):
            known = len(found)
            yield replace(own, seed=seed)
            is_deterministic = len(found) == known
            while others:
                yield others.pop(0)
            if is_deterministic:
                return

    def _refilled(self, uses: dict[int, GapOverride]) -> Iterator[tuple[int, GapResult, list[Patch]]]:
        patches: list[Patch] = []
        try:
            results = Runner(self._plan, patches.append, self._jobs).refill(uses)
        except GapfillError:  # one gap cannot be filled that way
            for index, use in uses.items() if len(uses) > 1 else ():
                yield from self._refilled({index: use})
        else:
            yield from ((index, results[index], patches) for index in uses if index in results)

    def _add_if_distinct(
        self,
        use: GapOverride | None,
        result: GapResult,
        patches: list[Patch],
        made: GapResult,
        found: list[Alternative],
        unpatched: np.ndarray | None = None,
    ) -> None:
        fell_back = use is not None and use.engine not in (None, "auto", result.engine)
        if fell_back or not result.repaired:
            return
        gap, start = made.gap, made.output_start
        stop = start + gap.stop - gap.start
        present = self._after.read(start, stop)
        samples = (present if unpatched is None else unpatched).copy()
        for patch in patches:
            frames = patch.start + np.flatnonzero(patch.where)
            inside = (frames >= start) & (frames < stop)
            samples[np.ix_(frames[inside] - start, np.array(patch.channels))] = patch.samples[patch.where][
                inside
            ]
        samples = samples[:, gap.channels]
        samples = self._encoding.decode(self._encoding.encode(samples)[0].tobytes()).reshape(samples.shape)
        heard = [present[:, gap.channels], *(candidate.samples for candidate in found)]
        if not any(np.allclose(samples, other, rtol=0, atol=_MIN_DIFFERENCE) for other in heard):
            found.append(Alternative(use, result, samples))


def has_alternatives(result: GapResult, rate_hz: int) -> bool:
    gap = result.gap
    return (
        gap.action in ("fill", "insert")
        and result.engine in _FOR_SHORT_GAPS
        and gap.stop - gap.start <= MAX_GAP_S * rate_hz
    )


def merge_groups(gaps: Sequence[Gap], rate_hz: int) -> dict[int, int]:
    """Return a group's number for each gap that is filled as one with another, as a click in a hole is."""
    if not any(gap.regions or gap.action != "fill" for gap in gaps):
        return {}  # plain dropouts that touch have been merged
    # A record's noise is taken off beforehand, whatever else is repaired.
    filled = [(index, gap) for index, gap in enumerate(gaps) if gap.kind.stage != "decrackle"]
    spans = [
        Gap(gap.start, gap.start if gap.action == "insert" else gap.stop, gap.channels) for _, gap in filled
    ]
    return {filled[n][0]: members[0] for _, members in merge(spans) if len(members) > 1 for n in members}
