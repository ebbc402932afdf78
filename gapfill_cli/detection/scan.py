"""Walk a source block by block, run every detector, and gather the findings into gaps."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.source import Source
from gapfill_cli.detection.bursts import FULL_SCALE_RMS, find_bursts
from gapfill_cli.detection.clicks import find_clicks
from gapfill_cli.detection.dropouts import find_dropouts
from gapfill_cli.detection.gather import gather
from gapfill_cli.detection.invalid import take_invalid
from gapfill_cli.detection.repeats import find_repeats
from gapfill_cli.detection.scattered import find_scattered_zeros
from gapfill_cli.detection.settings import PLAIN, DetectSettings
from gapfill_cli.detection.stalls import as_stall
from gapfill_cli.detection.strip import LONGEST_DAMAGE_S, Strip
from gapfill_cli.dsp.threads import one_blas_thread
from gapfill_cli.masks.gap import Gap
from gapfill_cli.workers import map_in_order

BLOCK_FRAMES = 2**19
_BLOCK_SAMPLES = 2**22
_MARGIN_S = 0.5
_MARGIN_AT_LOW_RATES_FRAMES = 2**13
_LEAST_BLOCKS_A_WORKER = 2  # with fewer, starting the workers takes longer than the scan


class _Block(NamedTuple):
    """Frames [start, stop) of a source with their margins. `audio[0]` is frame `first`."""

    audio: np.ndarray
    first: int
    start: int
    stop: int
    closes_file: bool
    rate_hz: int
    settings: DetectSettings


def detect_gaps(
    source: Source,
    settings: DetectSettings = PLAIN,
    *,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> list[Gap]:
    """Return the damage in a source, sorted by start. Each gap's label is its kind.

    Stalls and stutters have the action "cut". Blocks are scanned apart, so `jobs` cannot change the
    result. `progress` is called with the frames done and the frames in all.
    """
    margin = max(round(_MARGIN_S * source.rate_hz), _MARGIN_AT_LOW_RATES_FRAMES)
    size = max(min(BLOCK_FRAMES, _BLOCK_SAMPLES // source.channels), 2 * margin)
    starts = range(0, source.frames, size)

    def block_at(start: int) -> _Block:
        first, stop = max(0, start - margin), min(start + size, source.frames)
        audio = _read_block(source, first, stop, margin)
        return _Block(
            audio, first, start, stop, first + len(audio) == source.frames, source.rate_hz, settings
        )

    gaps = []
    workers = min(jobs, len(starts) // _LEAST_BLOCKS_A_WORKER)
    with closing(map_in_order(_gaps_of, map(block_at, starts), workers)) as outcomes:
        for found, start in zip(outcomes, starts):
            gaps += found
            if progress:
                progress(min(start + size, source.frames), source.frames)
    return gather(gaps)


def _gaps_of(block: _Block) -> list[Gap]:
    first, ends = block.first, (block.first == 0, block.closes_file)
    strips = [
        Strip(np.ascontiguousarray(x), block.rate_hz, block.settings.strictness, *ends) for x in block.audio.T
    ]
    with one_blas_thread():
        found = _scan_block(strips)
    # Damage on a border is seen from both blocks, and merged later.
    return [
        replace(gap, start=first + gap.start, stop=first + gap.stop)
        for gap in found
        if first + gap.start < block.stop and first + gap.stop > block.start
    ]


def _read_block(source: Source, first: int, stop: int, margin: int) -> np.ndarray:
    """Read to a margin past `stop`, and on to the end of any long run or burst that is under way there."""
    audio = source.read(first, min(stop + margin, source.frames))
    if first + len(audio) == source.frames:
        return audio
    border = np.nan_to_num(audio[stop - first :][: margin // 4]).clip(-2, 2)
    resting = (border == border[0]).all(axis=0)
    if resting.any():
        resting &= (audio[: stop - first] != border[0]).any(axis=0)
    roaring = np.mean(np.diff(border, axis=0) ** 2, axis=0) > FULL_SCALE_RMS**2 / 4
    if not (resting | roaring).any():
        return audio
    last = min(stop + margin + round(LONGEST_DAMAGE_S * source.rate_hz), source.frames)
    return np.concatenate([audio, source.read(first + len(audio), last)])


def _scan_block(strips: list[Strip]) -> list[Gap]:
    """Run the detectors from the surest to the least sure, since each keeps clear of earlier claims."""
    fills = [take_invalid(strip) for strip in strips]
    sounding = [(strip, found) for strip, found in zip(strips, fills) if strip.slope.any()]
    cuts = []
    dropouts = []
    for strip, found in sounding:
        found += find_scattered_zeros(strip)
        dropouts += [(found, *pair) for pair in find_dropouts(strip)]
        found += find_bursts(strip)
    stalls = {run: as_stall(strips, run) for run in dict.fromkeys(run for _, run, _ in dropouts)}
    for found, run, whole in dropouts:
        if stall := stalls[run]:
            cuts.append(stall)
        else:
            found.append(whole)
    for strip, found in sounding:
        for repeat in find_repeats(strip, strips):
            (cuts if repeat.label == "stutter" else found).append(repeat)
        found += find_clicks(strip)
    gaps = [
        Gap(start, stop, tuple(range(len(strips))), action="cut", label=kind) for start, stop, kind in cuts
    ]
    for channel, found in enumerate(fills):
        gaps += [Gap(start, stop, (channel,), label=kind) for start, stop, kind in found]
    return gaps
