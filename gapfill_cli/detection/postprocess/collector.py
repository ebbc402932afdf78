"""Collect the results of all blocks, revise each detection's certainty, and decide what to list."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.opening import AudioFile
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.crackle.listing import NO_NOISE, RecordNoise, record_noise_gaps
from gapfill_cli.detection.postprocess import context
from gapfill_cli.detection.postprocess.hints import BlockStatistics, block_statistics, write_hints
from gapfill_cli.detection.postprocess.loops import Fingerprint, LoopFinder, fingerprints_of
from gapfill_cli.detection.postprocess.merge import merge_detections
from gapfill_cli.detection.postprocess.missing import with_missing_audio
from gapfill_cli.detection.result import DetectionResult, Hint
from gapfill_cli.detection.scoring import MIN_LISTED, MIN_REPAIRED
from gapfill_cli.detection.settings import DetectSettings
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.regions import Band

_MAX_CERTAINTY_IF_EXPLAINED = 0.3


class BlockResult(NamedTuple):
    """What post-processing needs from one channel of a block, in the file's frames."""

    gaps: list[Gap]
    statistics: BlockStatistics
    record_noise: RecordNoise
    fingerprints: list[Fingerprint]


def summarise(block: ChannelBlock, damaged: np.ndarray, first: int, own: slice) -> BlockResult:
    """Summarise a block that begins at frame `first` of the file. Outside `own` it is only margin."""
    noise, found, gaps = NO_NOISE, [], []
    for each in block.detections:
        if each.candidate.record_noise is not None:
            noise = each.candidate.record_noise
        elif each.start < own.stop and each.stop > own.start:  # on a border, both blocks report it
            kind = each.kind
            channels = tuple(range(len(block.channels))) if kind.action == "cut" else (block.channel,)
            span = first + each.start, first + each.stop
            regions = (Band(*span, *band_hz),) if (band_hz := each.candidate.band_hz) else ()
            gaps.append(Gap(*span, channels, regions, kind.action, kind.label, each.certainty, kind=kind))
            found.append(each)
    statistics = block_statistics(block, damaged, first, own)
    return BlockResult(gaps, statistics, noise.owned(own, first), fingerprints_of(block, found, gaps))


class Collector:
    """Takes the results of a source's blocks in order of time."""

    def __init__(self, source: Source, settings: DetectSettings) -> None:
        self._source, self._settings = source, settings
        self._gaps: list[Gap] = []
        self._loops = LoopFinder()
        self._by_channel: dict[int, list[BlockResult]] = {}

    def add(self, results: Sequence[BlockResult]) -> None:
        for channel, result in enumerate(results):
            self._gaps += result.gaps
            self._loops.add(result.fingerprints)
            # Fingerprints are large, and the loop finder keeps those that it needs.
            self._by_channel.setdefault(channel, []).append(result._replace(fingerprints=[]))

    def finish(self) -> DetectionResult:
        rate_hz, found, by_channel = self._source.rate_hz, self._gaps, self._by_channel.items()
        explained = self._loops.recurring | context.tremolo_dips(found, rate_hz)
        others = [gap for gap in found if gap not in explained]
        others = context.with_temporal_prior(others, rate_hz, self._source.frames)
        is_decoded = isinstance(self._source, AudioFile) and self._source.lossy
        revised = context.without_chance_stalls(others, is_decoded) + [
            replace(gap, certainty=min(gap.certainty or 0, _MAX_CERTAINTY_IF_EXPLAINED))
            for gap in found
            if gap in explained
        ]
        merged = merge_detections([gap for gap in revised if (gap.certainty or 0) >= MIN_LISTED], rate_hz)
        # Noise from end to end is the recording itself.
        gaps = _protect_doubtful(
            [gap for gap in merged if gap.stop - gap.start < self._source.frames or not _is_noise(gap)]
        )
        gaps += record_noise_gaps(
            {channel: [block.record_noise for block in blocks] for channel, blocks in by_channel}, rate_hz
        )
        gaps = with_missing_audio(gaps, self._source)
        statistics = {channel: [block.statistics for block in blocks] for channel, blocks in by_channel}
        hints = write_hints(statistics, self._source, self._settings)
        return DetectionResult(sorted(gaps, key=lambda gap: gap.start), [*map(Hint, hints)])


def _is_noise(gap: Gap) -> bool:
    return gap.kind in (Kind.BURST, Kind.STATIC) and gap.certainty != 1


def _protect_doubtful(gaps: list[Gap]) -> list[Gap]:
    """Turn doubtful gaps into "keep" spans with the same label. Drop those that would block a repair."""
    sure = [gap for gap in gaps if (gap.certainty or 0) >= MIN_REPAIRED]
    repaired = SpanSet.of(sure)
    doubtful = [
        replace(gap, regions=(), kind=Kind.PROTECTED, action=Kind.PROTECTED.action)
        for gap in gaps
        if (gap.certainty or 0) < MIN_REPAIRED and not repaired.overlaps(gap.start, gap.stop)
    ]
    return sorted(sure + doubtful, key=lambda gap: (gap.start, gap.stop, gap.channels))
