"""Where each frame of the input ends up after splices."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

from gapfill_cli.audio.source import Splice


class TimeMap:
    def __init__(self, splices: Sequence[Splice], input_frames: int) -> None:
        self.splices = sorted(splice for splice in splices if splice.removed or splice.inserted)
        self.input_frames = input_frames
        self._starts = [splice.start for splice in self.splices]
        self._shifts = list(accumulate(splice.inserted - splice.removed for splice in self.splices))
        self.output_frames = input_frames + (self._shifts[-1] if self.splices else 0)
        if any(start > stop for start, stop, _ in self.kept_spans()):
            raise ValueError("splices overlap or lie outside the audio")

    def kept_spans(self) -> Iterator[tuple[int, int, int]]:
        """Yield the start and stop of each span of input that stays, and the silent frames after it."""
        start = 0
        for splice in self.splices:
            yield start, splice.start, splice.inserted
            start = splice.start + splice.removed
        yield start, self.input_frames, 0

    def move(self, frame: int) -> int:
        """Follow a position that belongs to the audio after it. One that was cut out lands on the join."""
        return self._after(bisect_right(self._starts, frame), frame)

    def move_stop(self, frame: int) -> int:
        """Follow the end of a span, which belongs to the audio before it."""
        return self._after(bisect_left(self._starts, frame), frame)

    def _after(self, splice_count: int, frame: int) -> int:
        if not splice_count:
            return frame
        last = self.splices[splice_count - 1]
        return max(frame, last.start + last.removed) + self._shifts[splice_count - 1]
