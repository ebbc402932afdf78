"""Walk a source block by block, run every detector, and gather the findings into gaps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gapfill_cli.audio.source import Source
from gapfill_cli.detection.bursts import FULL_SCALE_RMS, find_bursts
from gapfill_cli.detection.clicks import find_clicks
from gapfill_cli.detection.dropouts import find_dropouts
from gapfill_cli.detection.gather import gather
from gapfill_cli.detection.invalid import take_invalid
from gapfill_cli.detection.repeats import find_repeats
from gapfill_cli.detection.scattered import find_scattered_zeros
from gapfill_cli.detection.stalls import as_stall
from gapfill_cli.detection.strip import LONGEST_DAMAGE_S, Strip
from gapfill_cli.errors import UsageError
from gapfill_cli.masks.gap import Gap

BLOCK_FRAMES = 2**19
_BLOCK_SAMPLES = 2**22
_MARGIN_S = 0.5
_MARGIN_AT_LOW_RATES_FRAMES = 2**13


def detect_gaps(
    source: Source, *, sensitivity: float = 0.5, progress: Callable[[int, int], None] | None = None
) -> list[Gap]:
    """Return the damage in a source, sorted by start. Each gap's label is its kind.

    Stalls and stutters have the action "cut". A higher `sensitivity`, from 0 to 1, finds fainter damage
    and raises more false alarms. `progress` is called with the frames done and the frames in all.
    """
    if not 0 <= sensitivity <= 1:
        raise UsageError(f"The sensitivity must be from 0 to 1, not {sensitivity}.")
    strictness = 2.0 ** (1 - 2 * sensitivity)
    margin = max(round(_MARGIN_S * source.rate_hz), _MARGIN_AT_LOW_RATES_FRAMES)
    size = max(min(BLOCK_FRAMES, _BLOCK_SAMPLES // source.channels), 2 * margin)
    gaps = []
    for start in range(0, source.frames, size):
        stop = min(start + size, source.frames)
        first = max(0, start - margin)
        audio = _read_block(source, first, stop, margin)
        ends = first == 0, first + len(audio) == source.frames
        strips = [Strip(np.ascontiguousarray(x), source.rate_hz, strictness, *ends) for x in audio.T]
        # Damage on a border is seen from both blocks, and merged later.
        gaps += [
            replace(gap, start=first + gap.start, stop=first + gap.stop)
            for gap in _scan_block(strips)
            if first + gap.start < stop and first + gap.stop > start
        ]
        if progress:
            progress(stop, source.frames)
    return gather(gaps)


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
