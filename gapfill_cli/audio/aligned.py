"""Map a repaired file back to its input's timeline, so the two can be compared frame by frame."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from gapfill_cli.audio.source import Splice
from gapfill_cli.audio.timemap import shared_spans
from gapfill_cli.dsp.source import Source


class Aligned:
    """A `Source` for the output on the input's timeline: cuts read as silence, inserts are skipped."""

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
    """A `Source` for the input minus the aligned output. NaN and infinite samples count as zero."""

    def __init__(self, input: Source, output: Source, splices: Sequence[Splice]) -> None:
        self._sides = input, Aligned(output, splices, input.frames)
        self.rate_hz, self.channels, self.frames = input.rate_hz, input.channels, input.frames

    def read(self, start: int, stop: int) -> np.ndarray:
        before, after = (np.nan_to_num(side.read(start, stop), posinf=0, neginf=0) for side in self._sides)
        with np.errstate(over="ignore"):
            return before - after
