"""Lower the unwanted sound in a span, and keep the sound beneath it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gapfill_cli.audio.source import Patch
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.merging import merge
from gapfill_cli.dsp.attenuation.pieces import NoisySpan, Removal, find_unwanted
from gapfill_cli.dsp.lpc.initial import initial_estimate_by_channel, long_damage
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.spectrogram import power_of, unit_gain
from gapfill_cli.dsp.spectral.stft import Stft
from gapfill_cli.engines.evidence import Attenuated, findings_of
from gapfill_cli.engines.notices import Notice, Warn
from gapfill_cli.errors import GapfillError
from gapfill_cli.limits import MAX_GAP_S
from gapfill_cli.masks.wording import NOT_FOR_STEADY_NOISE
from gapfill_cli.repair.alignment import AlignedReferences
from gapfill_cli.repair.damage_map import DamageMap
from gapfill_cli.repair.stages.contract import Assessment, Assignment, Stage, TaskResult
from gapfill_cli.settings.config import AttenuateSettings

_CONTEXT_S = 12.0  # both sides together
_MAX_CONTEXT_SAMPLES = 2**22  # over all channels
_BLOCK_SAMPLES = 2**19
_LOWEST_RATE_HZ = 4_000
_OTHER_CHANNELS_USED = 2
_MAX_LOST_S = 0.02  # in another microphone; more would look like a pause in the wanted sound
_MIN_OVERLAP = 0.7
_SPECTRUM_WINDOW_S = 0.1


class _Target(NamedTuple):
    """Spans that meet are treated as one."""

    start: int
    stop: int
    span: Gap
    numbers: list[int]


class Attenuate(Stage[_Target, NoisySpan, Removal | None]):
    """`damage` holds the gaps that are filled afterwards."""

    min_tasks_per_worker = 3
    run = staticmethod(find_unwanted)

    def __init__(
        self,
        timeline: Source,
        spans: Sequence[Assignment],
        damage: DamageMap,
        references: AlignedReferences,
        settings: AttenuateSettings,
    ) -> None:
        self.source, self._damage, self._depth = timeline, damage, 1 - 10 ** (-settings.max_attenuation / 20)
        self._references = references
        spans = [each for each in spans if each.span.stop > each.span.start]
        self._targets = [
            _Target(
                span.start,
                span.stop,
                span,
                [n for index in members if (n := spans[index].number) is not None],
            )
            for span, members in merge([each.span for each in spans])
        ]
        self._spans = DamageMap([target.span for target in self._targets])
        rate_hz = timeline.rate_hz
        if rate_hz < _LOWEST_RATE_HZ:
            raise GapfillError(
                f"attenuate needs a sample rate of {_LOWEST_RATE_HZ} Hz or more, not {rate_hz}."
            )
        for start, stop, *_ in self._targets:
            if stop - start > MAX_GAP_S * rate_hz:
                raise GapfillError(
                    f"the span at {start / rate_hz:.3f} s lasts {(stop - start) / rate_hz:.1f} s, "
                    f"over the limit of {MAX_GAP_S:g} s: {NOT_FOR_STEADY_NOISE}."
                )

    def plan(self) -> list[_Target]:
        return self._targets

    def load(self, task: _Target, workers: int) -> NoisySpan:
        source, own = self.source, list(task.span.channels)
        others = sorted(set(range(source.channels)) - set(own), key=lambda each: abs(each - own[0]))
        used = own + others[:_OTHER_CHANNELS_USED]
        context = min(round(_CONTEXT_S * source.rate_hz), _MAX_CONTEXT_SAMPLES // len(used))
        # What one side lacks, at an end of the recording, is taken from the other.
        before = min(task.start, max(context // 2, context - (source.frames - task.stop)))
        first, last = task.start - before, min(source.frames, task.stop + context - before)
        audio = np.empty((last - first, len(used)), np.float32)
        damaged, others_lost = np.zeros(len(audio), bool), 0
        for start, stop in self._blocks(first, last):
            block, lost, holed = (each[:, used] for each in self._damage.read(source, start, stop))
            # Clicks are interpolated, or a dense run of them would leave nothing to learn from.
            audio[start - first : stop - first] = initial_estimate_by_channel(block, lost, source.rate_hz)
            unusable = long_damage(np.max((lost | holed)[:, : len(own)], axis=1), source.rate_hz)
            damaged[start - first : stop - first] = unusable
            others_lost += int(lost[:, len(own) :].sum())
        for span in self._spans.within(first, last):
            if not set(own).isdisjoint(span.channels):
                damaged[max(0, span.start - first) : span.stop - first] = True
        reference = self._reference(task, first, last)
        if reference is None and others and others_lost < _MAX_LOST_S * source.rate_hz:
            reference = audio[:, len(own) :]
        regions = [region.shifted(-task.start) for region in task.span.regions]
        inside = slice(before, task.stop - first)
        return NoisySpan(audio[:, : len(own)], damaged, inside, source.rate_hz, reference, regions)

    def _reference(self, task: _Target, first: int, last: int) -> np.ndarray | None:
        """Return frames [first, last) of the first reference that holds the span and most of its context."""
        context = max(task.start - first, last - task.stop)
        origin, span = task.start - context, (task.start, task.stop)
        for _, audio, valid, _ in self._references.read(span, context, task.span.channels, task.span.use):
            lost = ~audio[context : task.stop - origin].any(axis=1)
            seen = slice(first - origin, last - origin)
            if lost.sum() < _MAX_LOST_S * self.source.rate_hz and valid[seen].mean() > _MIN_OVERLAP:
                return audio[seen, :_OTHER_CHANNELS_USED].astype(np.float32)
        return None

    def collect(self, task: _Target, computed: Removal | None) -> TaskResult:
        def assessed(confidence: float, findings: dict[str, Any], *notices: Notice) -> list[Assessment]:
            failed = computed is None
            return [
                Assessment(n, task.span, None, confidence, findings, notices, failed) for n in task.numbers
            ]

        if computed is None:
            return TaskResult([], assessed(0.0, {}, Warn.NO_BACKGROUND(NOT_FOR_STEADY_NOISE)))
        confidence, unwanted = round(computed.confidence, 3), computed.unwanted
        unwanted *= self._depth
        if not unwanted.any():
            return TaskResult([], assessed(confidence, {}, Warn.NOTHING_FOREIGN(NOT_FOR_STEADY_NOISE)))
        evidence = self._measured(task, unwanted)._replace(
            used_other_microphone=computed.used_reference or None
        )
        return TaskResult(self._patches(task, unwanted), assessed(confidence, findings_of([evidence])))

    def _patches(self, task: _Target, unwanted: np.ndarray) -> Iterator[Patch]:
        """Yield a patch for each block and channel. Lost samples are left to their own fill."""
        for start, stop in self._blocks(task.start, task.stop):
            audio, lost, _ = self._damage.read(self.source, start, stop)
            for removed, channel in zip(
                unwanted[start - task.start : stop - task.start].T, task.span.channels
            ):
                samples = (audio[:, channel] - removed)[:, None]
                yield Patch(start, (channel,), samples, ~lost[:, channel] & (removed != 0))

    def _measured(self, task: _Target, unwanted: np.ndarray) -> Attenuated:
        """Return how far the span's level fell, and the frequencies of what was removed."""
        stft, gain = Stft.lasting(_SPECTRUM_WINDOW_S, self.source.rate_hz, overlap=2), unit_gain(unwanted)
        spectrum, before, after = np.zeros(stft.window_samples // 2 + 1), 1e-30, 1e-30
        for start, stop in self._blocks(task.start, task.stop):
            audio = self._damage.read(self.source, start, stop)[0][:, task.span.channels] * gain
            removed = unwanted[start - task.start : stop - task.start] * np.float32(gain)
            spectrum += power_of(stft.forward(removed)).sum(axis=0)
            before, after = before + np.square(audio).sum(), after + np.square(audio - removed).sum()
        bins = [*np.searchsorted(np.cumsum(spectrum) / spectrum.sum(), [0.05, 0.95]), spectrum.argmax()]
        low_hz, high_hz, peak_hz = stft.frequencies_hz(self.source.rate_hz)[bins].round(-1).tolist()
        return Attenuated(round(float(10 * np.log10(before / after)), 1), low_hz, high_hz, peak_hz)

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        size = _BLOCK_SAMPLES // self.source.channels
        return ((first, min(first + size, stop)) for first in range(start, stop, size))
