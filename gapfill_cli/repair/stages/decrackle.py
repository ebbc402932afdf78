"""Subtract added noise before any gap is filled: a record's ticks, pops and thumps, and those of dialogue.

Tasks are blocks on a fixed grid, so neither `--jobs` nor the packing of ticks changes a sample.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.source import Patch
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.damage.ticks import spans_of
from gapfill_cli.dsp.dialogue import band_mask
from gapfill_cli.dsp.dialogue.beeps import estimate_beep
from gapfill_cli.dsp.dialogue.mouth_clicks import estimate_mouth_click
from gapfill_cli.dsp.dialogue.plosives import estimate_plosive
from gapfill_cli.dsp.lpc import thump
from gapfill_cli.dsp.lpc.initial import initial_estimate
from gapfill_cli.dsp.lpc.subtraction import hop_frames, subtract_thump, subtract_ticks
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import covered_by
from gapfill_cli.engines.notices import Warn
from gapfill_cli.repair.damage_map import DamageMap
from gapfill_cli.repair.result import TICKS_REMOVED
from gapfill_cli.repair.stages.contract import Assessment, Assignment, Stage, TaskResult
from gapfill_cli.workers import float32_if_lossless

_BLOCK_HOPS = 96
_BLOCK_SAMPLES = 2**21
_CONTEXT_HOPS = 3
_ESTIMATORS = {
    Kind.MOUTH_CLICK: estimate_mouth_click,
    Kind.PLOSIVE: estimate_plosive,
    Kind.BEEP: estimate_beep,
}
# These kinds are estimated whole, with the same context in each block that they touch. The rest are ticks.
_CONTEXT_S = {Kind.THUMP: thump.CONTEXT_S, **dict.fromkeys(_ESTIMATORS, band_mask.CONTEXT_S)}


class _Block(NamedTuple):
    start: int
    stop: int


class _Track(NamedTuple):
    """One channel of a block with its context. `samples[0]` is frame `origin`; spans count from there."""

    channel: int
    samples: np.ndarray
    origin: int
    rate_hz: int
    block: slice
    unusable: np.ndarray
    ticks: np.ndarray
    whole_noises: list[tuple[Kind, int, int]]


class _Change(NamedTuple):
    """New samples at scattered frames. They pass between processes faster than a whole block would.

    `absent` has the spans that were said to hold a beep, and hold none.
    """

    channel: int
    frames: np.ndarray
    samples: np.ndarray
    absent: list[tuple[int, int]]


class Decrackle(Stage[_Block, list[_Track], list[_Change]]):
    """The samples of `gaps_to_fill` are neither read nor changed here."""

    min_tasks_per_worker = 2

    def __init__(self, source: Source, noise: Sequence[Assignment], gaps_to_fill: Sequence[Gap]) -> None:
        self.source, self._noise, self._damage = source, noise, DamageMap(gaps_to_fill)
        self._index = SpanSet.of(each.span for each in noise)
        self._hop = hop_frames(source.rate_hz)

    def plan(self) -> list[_Block]:
        size = self._hop * max(8, min(_BLOCK_HOPS, _BLOCK_SAMPLES // (self._hop * self.source.channels)))
        blocks = (_Block(at, min(at + size, self.source.frames)) for at in range(0, self.source.frames, size))
        return [block for block in blocks if self._index.overlaps(*block)]

    def load(self, task: _Block, workers: int) -> list[_Track]:
        rate_hz = self.source.rate_hz
        first, last = task.start - _CONTEXT_HOPS * self._hop, task.stop + _CONTEXT_HOPS * self._hop
        whole = [gap for gap, _, _ in self._within(first, last) if gap.kind in _CONTEXT_S]
        reach = round(max((_CONTEXT_S[gap.kind] for gap in whole), default=0) * rate_hz)
        first = max(0, min([first, *(gap.start - reach for gap in whole)]) // self._hop * self._hop)
        last = min(self.source.frames, max([last, *(gap.stop + reach for gap in whole)]))
        audio, lost, holed = self._damage.read(self.source, first, last)
        ticks = [gap for gap, _, _ in self._within(first, last) if gap.kind not in _CONTEXT_S]
        block, tracks = slice(task.start - first, task.stop - first), []
        for channel in sorted({channel for gap, _, _ in self._within(*task) for channel in gap.channels}):
            spans = [np.zeros((0, 2), np.int64), *(spans_of(gap) for gap in ticks if channel in gap.channels)]
            own_whole = [
                (gap.kind, gap.start - first, gap.stop - first) for gap in whole if channel in gap.channels
            ]
            samples, unusable = (
                float32_if_lossless(audio[:, channel], workers),
                lost[:, channel] | holed[:, channel],
            )
            own_ticks = np.concatenate(spans) - first
            tracks.append(_Track(channel, samples, first, rate_hz, block, unusable, own_ticks, own_whole))
        return tracks

    @staticmethod
    def run(loaded: list[_Track]) -> list[_Change]:
        return list(map(_subtracted, loaded))

    def collect(self, task: _Block, computed: list[_Change]) -> TaskResult:
        assessments = []
        for gap, _, number in self._within(*task):
            count = {TICKS_REMOVED: len(gap.ticks) if gap.ticks else 1} if gap.kind is Kind.CRACKLE else {}
            is_absent = gap.kind is Kind.BEEP and all(
                (gap.start, gap.stop) in change.absent
                for change in computed
                if change.channel in gap.channels
            )
            notices = (Warn.NO_BEEP(),) if is_absent else ()
            assessments += [] if number is None else [Assessment(number, gap, None, None, count, notices)]
        return TaskResult([_patch(change) for change in computed if len(change.frames)], assessments)

    def _within(self, start: int, stop: int) -> list[Assignment]:
        return [self._noise[index] for index in self._index.overlapping(start, stop)]


def _subtracted(track: _Track) -> _Change:
    samples, unusable, rate_hz = np.ascontiguousarray(track.samples, float), track.unusable, track.rate_hz
    in_tick = covered_by(track.ticks, len(samples)) & ~unusable
    if unusable.any():
        samples = initial_estimate(samples[:, None], unusable, rate_hz)[:, 0]
    samples, absent = _without_dialogue_noises(samples, track)
    for kind, start, stop in track.whole_noises:
        if kind is Kind.THUMP:
            samples[start:stop] = subtract_thump(samples, in_tick, start, stop, rate_hz)
    samples = subtract_ticks(samples, in_tick, rate_hz)
    whole_spans = np.array([each[1:] for each in track.whole_noises], int).reshape(-1, 2)
    changed = (in_tick | covered_by(whole_spans, len(samples))) & ~unusable
    places = track.block.start + np.flatnonzero(changed[track.block])
    return _Change(track.channel, track.origin + places, samples[places], absent)


def _without_dialogue_noises(samples: np.ndarray, track: _Track) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """Return the samples without the noises of dialogue, and the file's spans that held none.

    Each is estimated from the input alone, so every block gets the same estimate.
    """
    reach, absent = round(band_mask.CONTEXT_S * track.rate_hz), []
    noises: dict[Kind, np.ndarray] = defaultdict(lambda: np.zeros(len(samples)))
    for kind, start, stop in track.whole_noises:
        if kind in _ESTIMATORS:
            first = max(0, start - reach)
            span = slice(start - first, stop - first)
            estimate = _ESTIMATORS[kind](samples[first : stop + reach], span, track.rate_hz)
            # Where two spans of a kind overlap, they hold one noise.
            known = noises[kind][start:stop]
            np.copyto(known, estimate, where=np.abs(estimate) > np.abs(known))
            absent += [] if estimate.any() else [(track.origin + start, track.origin + stop)]
    for kind in _ESTIMATORS:
        samples = samples - noises[kind] if kind in noises else samples
    return samples, absent


def _patch(change: _Change) -> Patch:
    places = change.frames - change.frames[0]
    samples, where = np.zeros((places[-1] + 1, 1)), np.zeros(places[-1] + 1, bool)
    samples[places, 0], where[places] = change.samples, True
    return Patch(int(change.frames[0]), (change.channel,), samples, where)
