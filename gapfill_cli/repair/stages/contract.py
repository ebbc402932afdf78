"""What a stage of a repair must do, and what it hands to the runner."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from gapfill_cli.audio.source import Patch
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.spanset import HasSpan, SpanSet
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.threads import one_blas_thread
from gapfill_cli.engines.notices import Notice

Task = TypeVar("Task", bound=HasSpan)
Loaded = TypeVar("Loaded")
Computed = TypeVar("Computed")

_TASKS_CACHED = 64


class Assignment(NamedTuple):
    """A gap that a stage is given: `gap` in the input's frames, and `span` in the stage's own.

    `number` is its place among the plan's gaps. A gap inside a kept span has none and gets no result.
    """

    gap: Gap
    span: Gap
    number: int | None


class ChannelTask(NamedTuple):
    """One channel of a gap."""

    start: int
    stop: int
    channel: int
    assignment: Assignment


def channel_tasks(assignments: Sequence[Assignment]) -> list[ChannelTask]:
    """Return a task for each channel of each gap that no cut has emptied."""
    return [
        ChannelTask(each.span.start, each.span.stop, channel, each)
        for each in assignments
        for channel in each.span.channels
        if each.span.stop > each.span.start
    ]


class Assessment(NamedTuple):
    """What a stage reports of the plan's gap with this `number`.

    `span` is what the patches change for it. Gaps that were filled as one have the same span.
    """

    number: int
    span: Gap
    engine: str | None
    confidence: float | None
    findings: dict[str, Any]
    notices: tuple[Notice, ...] = ()
    failed: bool = False


class TaskResult(NamedTuple):
    """What one task gives, in the stage's own frames."""

    patches: Iterable[Patch]
    assessments: list[Assessment]


class Stage(ABC, Generic[Task, Loaded, Computed]):
    """One kind of repair of `source`. Only `run` happens in a worker process.

    A task reads the source and never another task's result, so the number of workers changes no sample.
    """

    source: Source
    min_tasks_per_worker = 1  # with fewer, starting a worker takes longer than its work

    @abstractmethod
    def plan(self) -> Sequence[Task]:
        """Divide the stage's gaps into tasks of bounded size."""

    @abstractmethod
    def load(self, task: Task, workers: int) -> Loaded:
        """Read all the audio that a task needs, so that a worker opens no file."""

    @staticmethod
    @abstractmethod
    def run(loaded: Loaded, /) -> Computed:
        """Do a task's signal processing."""

    @abstractmethod
    def collect(self, task: Task, computed: Computed) -> TaskResult:
        """Turn what `run` returned into patches and assessments. The runner calls it in the tasks' order."""

    def view(self) -> Source:
        """Return the audio as it is after this stage, for later stages to read."""
        return _PatchedSource(self)


class _PatchedSource:
    """A stage's source with its patches applied. Tasks are run when a read first needs them.

    Kept spans and the confidence gate do not apply here, so that no decision changes another gap's repair.
    """

    def __init__(self, stage: Stage[Any, Any, Any]) -> None:
        self._stage, self._tasks = stage, stage.plan()
        self._index = SpanSet.of(self._tasks)
        self._changes = lru_cache(_TASKS_CACHED)(lambda number: list(self._run(self._tasks[number])))
        source = stage.source
        self.rate_hz, self.frames, self.channels = source.rate_hz, source.frames, source.channels

    def read(self, start: int, stop: int) -> np.ndarray:
        audio = self._stage.source.read(start, stop)
        for number in self._index.overlapping(start, stop):
            for frames, channels, samples in self._changes(number):
                inside = slice(*np.searchsorted(frames, [start, stop]))
                audio[np.ix_(frames[inside] - start, channels)] = samples[inside]
        return audio

    def _run(self, task: HasSpan) -> Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield only the changed frames of each patch, which take little memory."""
        with one_blas_thread():
            computed = self._stage.run(self._stage.load(task, 1))
        for patch in self._stage.collect(task, computed).patches:
            yield (
                patch.start + np.flatnonzero(patch.where),
                np.array(patch.channels),
                patch.samples[patch.where],
            )
