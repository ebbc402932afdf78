"""Restore dips: measure the attenuation of each band over time, and apply the inverse gain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.source import Patch
from gapfill_cli.dsp.lpc.initial import initial_estimate_by_channel, long_damage
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import fade_out
from gapfill_cli.dsp.spectral.dip_model import CONTEXT_S, DipModel, fit_dip_model
from gapfill_cli.engines.contract import Fill
from gapfill_cli.engines.evidence import Restored, findings_of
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

_JOIN_S = 0.001
_TREBLE_HZ = 3000.0
_MIN_LOSS_DB = 1.0
_MAX_USEFUL_GAIN_DB = 30.0
_HALF_CONFIDENCE_SPREAD_DB = 6.0
_OTHER_CHANNELS_USED = 3


class _Context(NamedTuple):
    """Audio around a dip. The first column is the dip's channel, and the others are evidence."""

    audio: np.ndarray
    lost: np.ndarray
    unusable: np.ndarray
    span: slice
    rate_hz: int


class Level(Stage[ChannelTask, _Context, Fill | None]):
    """`damage` holds the gaps that are filled afterwards. A dip that cannot be measured gives no fill."""

    min_tasks_per_worker = 8

    def __init__(self, timeline: Source, dips: Sequence[Assignment], damage: DamageMap) -> None:
        self.source, self._damage = timeline, damage
        self._assigned = [each for each in dips if each.span.stop > each.span.start]
        self._dips = DamageMap([each.span for each in self._assigned])

    def plan(self) -> list[ChannelTask]:
        return channel_tasks(self._assigned)

    def load(self, task: ChannelTask, workers: int) -> _Context:
        start, stop, channel, _ = task
        context = round(CONTEXT_S * self.source.rate_hz)
        first, last = max(0, start - context), min(self.source.frames, stop + context)
        audio, lost, holed = self._damage.read(self.source, first, last)
        unusable = lost | holed
        for dip in self._dips.within(first, last):
            others = [each for each in dip.channels if (dip.start, each) != (start, channel)]
            unusable[max(0, dip.start - first) : dip.stop - first, others] = True
        # The other half of a stereo pair is the best evidence, then the nearest channels.
        order = sorted(
            range(self.source.channels),
            key=lambda each: (each != channel, each != channel ^ 1, abs(each - channel)),
        )[: 1 + _OTHER_CHANNELS_USED]
        span = slice(start - first, stop - first)
        return _Context(audio[:, order], lost[:, order], unusable[:, order], span, self.source.rate_hz)

    @staticmethod
    def run(loaded: _Context) -> Fill | None:
        audio, lost, unusable, span, rate_hz = loaded
        # Clicks are interpolated and measured too, or a dense run of them would leave nothing to measure.
        audio = initial_estimate_by_channel(audio, lost, rate_hz)
        unusable = np.column_stack([long_damage(channel, rate_hz) for channel in unusable.T])
        model = fit_dip_model(audio, unusable, span, rate_hz)
        return None if model is None else _described(model, _lifted(audio[:, 0], model, span, rate_hz))

    def collect(self, task: ChannelTask, computed: Fill | None) -> TaskResult:
        fill = computed or Fill(np.zeros((0, 1)), notices=(Warn.NO_LEVEL(),), confidence=0.0)
        patches = []
        if computed and Warn.NO_DIP() not in fill.notices:
            lost = self._damage.read(self.source, task.start, task.stop)[1][:, task.channel]
            patches.append(Patch(task.start, (task.channel,), fill.samples, ~lost))
        _, span, number = task.assignment
        if number is None:
            return TaskResult(patches, [])
        findings = findings_of(fill.evidence)
        return TaskResult(
            patches, [Assessment(number, span, None, fill.confidence, findings, fill.notices, not computed)]
        )


def _lifted(samples: np.ndarray, model: DipModel, span: slice, rate_hz: int) -> np.ndarray:
    """Return the span, (frames, 1), with the inverse gain applied and faded in at both ends."""
    stft, centres = model.stft, model.stft.centres(len(samples))
    bin_scale, band_scale = (np.log(hz + 100) for hz in (stft.frequencies_hz(rate_hz), model.centres_hz))
    bands_to_bins = np.array([np.interp(bin_scale, band_scale, band) for band in np.eye(len(band_scale))])
    additions = (
        stft.at(samples[:, None], centres[block]) * (10 ** (model.loss_db[block] @ bands_to_bins / 20) - 1)
        for block in stft.blocks(len(centres), 1)
    )
    added = stft.assemble(additions, len(samples))[span]
    fade = fade_out(min(round(_JOIN_S * rate_hz), len(added) // 2))[:, None]
    added[: len(fade)] *= fade[::-1]
    added[len(added) - len(fade) :] *= fade
    return samples[span, None] + added


def _described(model: DipModel, samples: np.ndarray) -> Fill:
    treble = model.audible & (model.centres_hz > _TREBLE_HZ)
    low = model.audible & ~treble
    level_db, treble_db = (
        round(float(model.depth_db[bands].mean()), 1) if bands.any() else None for bands in (low, treble)
    )
    notices = []
    confidence = 1 / (
        1 + (float(np.median(model.spread_db[model.audible])) / _HALF_CONFIDENCE_SPREAD_DB) ** 2
    )
    if model.depth_db[model.audible].max() < _MIN_LOSS_DB:
        notices.append(Warn.NO_DIP())
    elif np.median(model.depth_db[model.audible]) > _MAX_USEFUL_GAIN_DB:
        notices.append(Warn.TOO_DEEP(_MAX_USEFUL_GAIN_DB))
        confidence /= 4
    return Fill(
        samples,
        (Restored(level_db, treble_db, model.cross_channel),),
        tuple(notices),
        None,
        round(confidence, 3),
    )
