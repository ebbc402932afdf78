"""Take out damage that has a simple model: a step in the offset, a phone's buzz, or a phase skip."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.source import Patch
from gapfill_cli.damage.kind import Kind
from gapfill_cli.dsp.interference.offset_step import without_step
from gapfill_cli.dsp.interference.phase_skip import without_skip
from gapfill_cli.dsp.interference.phone_buzz import without_buzz
from gapfill_cli.dsp.lpc.initial import initial_estimate
from gapfill_cli.dsp.source import Source
from gapfill_cli.engines.notices import Warn
from gapfill_cli.repair.damage_map import DamageMap
from gapfill_cli.repair.stages.contract import (
    Assessment,
    Assignment,
    ChannelTask,
    Stage,
    TaskResult,
    channel_tasks,
)

# Each kind's method, the context that it needs in seconds, and what it looks for.
_METHODS = {
    Kind.OFFSET_STEP: (without_step, 0.02, "step in the offset"),
    Kind.PHASE_SKIP: (without_skip, 0.1, "pure tone"),
    Kind.PHONE_BUZZ: (without_buzz, 0.25, "buzz at 217 Hz"),
}
_BUZZ_PIECE_S = 1.5  # the waveform changes as the phone moves
_CONFIDENCE = 0.9


class _Context(NamedTuple):
    samples: np.ndarray
    lost: np.ndarray
    span: slice
    kind: Kind
    rate_hz: int


class Cancel(Stage[ChannelTask, _Context, np.ndarray]):
    """`damage` holds the gaps that are filled afterwards. A task returns what to add to its span."""

    min_tasks_per_worker = 8

    def __init__(self, timeline: Source, gaps: Sequence[Assignment], damage: DamageMap) -> None:
        self.source, self._damage = timeline, damage
        self._assigned = gaps

    def plan(self) -> list[ChannelTask]:
        return channel_tasks(self._assigned)

    def load(self, task: ChannelTask, workers: int) -> _Context:
        kind, rate_hz = task.assignment.gap.kind, self.source.rate_hz
        context = round(_METHODS[kind][1] * rate_hz)
        first, last = max(0, task.start - context), min(self.source.frames, task.stop + context)
        audio, lost, _ = self._damage.read(self.source, first, last)
        span = slice(task.start - first, task.stop - first)
        return _Context(audio[:, task.channel], lost[:, task.channel], span, kind, rate_hz)

    @staticmethod
    def run(loaded: _Context) -> np.ndarray:
        samples, lost, span, kind, rate_hz = loaded
        if lost.any():
            samples = initial_estimate(samples[:, None], lost, rate_hz)[:, 0]
        method, context_s, _ = _METHODS[kind]
        count = (
            -(-(span.stop - span.start) // round(_BUZZ_PIECE_S * rate_hz)) if kind is Kind.PHONE_BUZZ else 1
        )
        borders, correction = (
            np.linspace(span.start, span.stop, count + 1).astype(int),
            np.zeros(len(samples)),
        )
        for start, stop in zip(borders[:-1].tolist(), borders[1:].tolist()):
            first, last = max(0, start - round(context_s * rate_hz)), stop + round(context_s * rate_hz)
            cleaned = method(samples[first:last], slice(start - first, stop - first), rate_hz)
            if cleaned is not None:
                correction[start:stop] = cleaned - samples[start:stop]
        return np.where(lost, 0, correction)[span]

    def collect(self, task: ChannelTask, computed: np.ndarray) -> TaskResult:
        gap, span, number = task.assignment
        if not computed.any():
            notice = Warn.NOT_FOUND(_METHODS[gap.kind][2])
            return TaskResult(
                [], [] if number is None else [Assessment(number, span, None, 0, {}, (notice,), True)]
            )
        samples = self.source.read(task.start, task.stop)[:, [task.channel]] + computed[:, None]
        patch = Patch(task.start, (task.channel,), samples, computed != 0)
        return TaskResult(
            [patch], [] if number is None else [Assessment(number, span, None, _CONFIDENCE, {})]
        )
