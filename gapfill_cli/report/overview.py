"""The page's timeline: the peak envelope of the whole recording, with marks for its repairs."""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.source import Source
from gapfill_cli.repair.result import GapResult, review_order
from gapfill_cli.report.crackle import CrackleRate

WIDTH, HEIGHT = 1000, 100  # SVG units

_MAX_FRAMES_PER_COLUMN = 8192  # a long file is sampled, not read whole
_SLOT_WIDTH = 4


class TimelineMark(NamedTuple):
    """`x` and `width` are in percent of the timeline."""

    x: float
    width: float
    result: GapResult


def waveform_polygon(source: Source) -> str:
    """Return the recording's peak envelope as the points of an SVG polygon."""
    peaks = np.zeros(WIDTH)
    for column in range(WIDTH):
        start, stop = column * source.frames // WIDTH, (column + 1) * source.frames // WIDTH
        stop = min(max(stop, start + 1), start + _MAX_FRAMES_PER_COLUMN, source.frames)
        audio = np.abs(source.read(start, stop))
        peaks[column] = audio[np.isfinite(audio)].max(initial=0)
    heights = np.clip(peaks / max(np.percentile(peaks, 99), 1e-6), 0.01, 1) * 0.45 * HEIGHT
    upper = [f"{x},{HEIGHT / 2 - height:.0f}" for x, height in enumerate(heights)]
    lower = [f"{x},{HEIGHT / 2 + height:.0f}" for x, height in enumerate(heights)]
    return " ".join(upper + lower[::-1])


def crackle_polygon(crackle: CrackleRate, length_s: float) -> str:
    """Return the tick rate over time, scaled to its peak, as the points of an SVG polygon."""
    edges = [*(WIDTH * step * crackle.step_s / length_s for step in range(len(crackle.per_second))), WIDTH]
    heights = HEIGHT * (1 - np.array(crackle.per_second) / (max(crackle.per_second) or 1))
    steps = (f"{left:.1f},{y:.0f} {right:.1f},{y:.0f}" for left, right, y in zip(edges, edges[1:], heights))
    return f"0,{HEIGHT} {' '.join(steps)} {WIDTH},{HEIGHT}"


def marks(results: list[GapResult], frames: int) -> list[TimelineMark]:
    """Return marks, widest first so that none is hidden. Of those that coincide, keep the least confident."""
    scale = WIDTH / max(frames, 1)
    slots: dict[tuple[int, int], GapResult] = {}
    for result in results:
        x, width = int(result.gap.start * scale), int(_input_frames(result) * scale)
        slot = x // _SLOT_WIDTH, width // _SLOT_WIDTH
        slots[slot] = min(slots.get(slot, result), result, key=review_order)
    percent = 100 / max(frames, 1)
    placed = [
        TimelineMark(round(result.gap.start * percent, 3), round(_input_frames(result) * percent, 3), result)
        for result in slots.values()
    ]
    return sorted(placed, key=lambda mark: -mark.width)


def _input_frames(result: GapResult) -> int:
    return 0 if result.gap.action == "insert" else result.gap.stop - result.gap.start
