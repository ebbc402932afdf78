"""Detect damage in a recording: run the registered detectors on each block, and collect the results."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gapfill_cli.detection.block import BLOCK_MARGIN_MS, LONGEST_DAMAGE_S, ChannelBlock
from gapfill_cli.detection.blockwise import AudioBlock, scan_blocks
from gapfill_cli.detection.candidate import Detection
from gapfill_cli.detection.features.residual import residual_cells, residual_power_ratio
from gapfill_cli.detection.features.stats import read_only
from gapfill_cli.detection.postprocess.collector import BlockResult, Collector, summarise
from gapfill_cli.detection.registry import PASSES, Detector
from gapfill_cli.detection.result import DetectionResult
from gapfill_cli.detection.settings import DEFAULT_DETECTION, DetectSettings
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.threads import one_blas_thread
from gapfill_cli.workers import float32_if_lossless

BLOCK_FRAMES = 2**19
_MAX_BLOCK_SAMPLES = 2**22  # over all channels
_MIN_MARGIN_FRAMES = 2**13
_LOUD_NOISE_DIFF_POWER = 0.02  # random bytes give ten times as much, even in A-law
_MIN_BLOCKS_PER_WORKER = 2  # with fewer, starting the workers takes longer than the scan


def survey(
    source: Source,
    settings: DetectSettings = DEFAULT_DETECTION,
    *,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> DetectionResult:
    """Return the damage in a source, and hints about what else was seen.

    Blocks are independent, so `jobs` cannot change the result. `progress` gets the frames done and in all.
    """
    margin = max(round(BLOCK_MARGIN_MS / 1000 * source.rate_hz), _MIN_MARGIN_FRAMES)
    size = max(min(BLOCK_FRAMES, _MAX_BLOCK_SAMPLES // source.channels), 2 * margin)
    spans = [(start, min(start + size, source.frames)) for start in range(0, source.frames, size)]
    workers = min(jobs, len(spans) // _MIN_BLOCKS_PER_WORKER)

    def read(first: int, stop: int) -> np.ndarray:
        return float32_if_lossless(_read_block(source, first, stop, margin), workers)

    analyse = partial(_analyse, rate_hz=source.rate_hz, file_frames=source.frames, settings=settings)
    collector = Collector(source, settings)
    with scan_blocks(analyse, read, spans, margin, workers) as results:
        for result, (_, stop) in zip(results, spans):
            collector.add(result)
            if progress:
                progress(stop, source.frames)
    return collector.finish()


def _analyse(
    audio_block: AudioBlock, rate_hz: int, file_frames: int, settings: DetectSettings
) -> list[BlockResult]:
    """Run every detector on one block, and return a result for each channel."""
    audio, first, start, stop = audio_block
    file_ends = first == 0, first + len(audio) == file_frames
    channels: list[ChannelBlock] = []
    for samples in audio.T:
        channels.append(ChannelBlock(samples, rate_hz, settings, *file_ends, channels))
    damage_mask, own = np.zeros(audio.T.shape, bool), slice(start - first, stop - first)
    with one_blas_thread():
        for detectors in PASSES:
            for block in channels:
                for detector in detectors:
                    if detector.applies(block):
                        _run(detector, block, damage_mask)
        results = [summarise(block, damage_mask[block.channel], first, own) for block in channels]
    channels.clear()  # the blocks refer to this list, and the cycle would keep their audio in memory
    return results


def _run(detector: Detector, block: ChannelBlock, damage_mask: np.ndarray) -> None:
    """Score a detector's candidates and record them. Nothing else changes a block or the mask."""
    damaged = damage_mask[block.channel]
    for earlier in detector.reopens(block):
        damaged[earlier.start : earlier.stop] = False
    if detector.uses_residual and block.residual_ratio is None:
        block.residual_ratio = read_only(residual_power_ratio(block, damaged))
    found = []
    for candidate in detector.find(block, read_only(damage_mask)):
        start, stop = int(max(0, candidate.start)), int(min(len(block), candidate.stop))
        certainty = float(detector.score(candidate.features))
        if certainty >= detector.mask_from:
            (damage_mask if candidate.kind.action == "cut" else damaged)[..., start:stop] = True
        if candidate.stand_in is not None:
            block.overwrite(start, stop, candidate.stand_in)
        for earlier in candidate.replaces:
            owner = block.channels[earlier.channel]
            owner.detections = tuple(each for each in owner.detections if each is not earlier)
        if certainty >= detector.keep_from:
            found.append(Detection(start, stop, candidate.kind, certainty, block.channel, candidate))
    block.detections += tuple(found)
    if found and block.residual_ratio is not None and detector.uses_residual:
        unexplained = block.residual_ratio.copy()
        for each in found:
            unexplained[residual_cells(each.start, each.stop)] = 0
        block.residual_ratio = read_only(unexplained)


def _read_block(source: Source, first: int, stop: int, margin: int) -> np.ndarray:
    """Read to a margin past `stop`, and on to the end of any constant run or noise burst under way there."""
    audio = source.read(first, min(stop + margin, source.frames))
    if first + len(audio) == source.frames:
        return audio
    border = np.nan_to_num(audio[stop - first :][: margin // 4]).clip(-2, 2)
    is_constant = (border == border[0]).all(axis=0)
    if is_constant.any():
        is_constant &= (audio[: stop - first] != border[0]).any(axis=0)
    is_loud_noise = np.mean(np.diff(border, axis=0) ** 2, axis=0) > _LOUD_NOISE_DIFF_POWER
    if not (is_constant | is_loud_noise).any():
        return audio
    last = min(stop + margin + round(LONGEST_DAMAGE_S * source.rate_hz), source.frames)
    return np.concatenate([audio, source.read(first + len(audio), last)])
