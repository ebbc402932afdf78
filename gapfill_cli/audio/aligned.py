"""A repaired recording laid back on its input's timeline, so that the two can be compared frame by frame."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from gapfill_cli.audio.source import Source, Splice
from gapfill_cli.audio.timemap import TimeMap


class Aligned:
    """The output in the input's frames: silent where audio was cut, and without what was inserted."""

    def __init__(self, output: Source, splices: Sequence[Splice], input_frames: int) -> None:
        self._output = output
        self.rate_hz, self.channels, self.frames = output.rate_hz, output.channels, input_frames
        self.spans = shared_spans(splices, input_frames)
        self._stops = [stop for _, stop, _ in self.spans]

    def read(self, start: int, stop: int) -> np.ndarray:
        audio = np.zeros((stop - start, self.channels))
        for index in range(bisect_right(self._stops, start), len(self.spans)):
            first, last, shift = self.spans[index]
            if first >= stop:
                break
            first, last = max(first, start), min(last, stop)
            audio[first - start : last - start] = self._output.read(first + shift, last + shift)
        return audio


class Difference:
    """The input minus the aligned output. A sample that is no number counts as silence."""

    def __init__(self, input: Source, output: Source, splices: Sequence[Splice]) -> None:
        self._sides = input, Aligned(output, splices, input.frames)
        self.rate_hz, self.channels, self.frames = input.rate_hz, input.channels, input.frames

    def read(self, start: int, stop: int) -> np.ndarray:
        before, after = (np.nan_to_num(side.read(start, stop), posinf=0, neginf=0) for side in self._sides)
        with np.errstate(over="ignore"):
            return before - after


def shared_spans(splices: Sequence[Splice], input_frames: int) -> list[tuple[int, int, int]]:
    """Return the start and stop of each span of input that the output has too, and how far it has moved."""
    spans, written = [], 0
    for start, stop, inserted in TimeMap(splices, input_frames).kept_spans():
        if start < stop:
            spans.append((start, stop, written - start))
        written += stop - start + inserted
    return spans
