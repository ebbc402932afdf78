"""A recording as it stands after inserts and cuts."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from gapfill_cli.audio.source import Patch, Splice
from gapfill_cli.audio.timemap import TimeMap
from gapfill_cli.damage.gap import Gap
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.regions import Band, Polygon, Region
from gapfill_cli.errors import GapfillError


class Timeline:
    """A source with splices made. Inserted frames read as silence. `splices` are in order."""

    def __init__(self, source: Source, splices: Sequence[Splice]) -> None:
        self._source, self._splices = source, splices
        self._input_starts = [splice.start for splice in splices]
        self._shifts = list(accumulate((s.inserted - s.removed for s in splices), initial=0))
        self._output_starts = [splice.start + shift for splice, shift in zip(splices, self._shifts)]
        self.rate_hz, self.channels = source.rate_hz, source.channels
        self.times = TimeMap(splices, source.frames)
        self.frames = self.times.output_frames

    def read(self, start: int, stop: int) -> np.ndarray:
        if not self._splices:
            return self._source.read(start, stop)
        audio = np.zeros((stop - start, self.channels))
        starts = self._output_starts
        for passed in range(bisect_right(starts, start), bisect_left(starts, stop) + 1):
            first = max(start, starts[passed - 1] + self._splices[passed - 1].inserted if passed else 0)
            last = min(stop, starts[passed]) if passed < len(starts) else stop
            if first < last:
                shift = self._shifts[passed]
                audio[first - start : last - start] = self._source.read(first - shift, last - shift)
        return audio

    def position(self, frame: int) -> int:
        """Return where an input frame lands: before an insert at that frame, or at the join of its cut."""
        return self.times.move_stop(frame)

    def place(self, gap: Gap) -> Gap:
        """Return a gap of the input as a span to fill on the timeline. A cut's span is empty."""
        if not self._splices:
            return gap
        start = self.position(gap.start)
        if gap.action not in ("insert", "cut"):
            regions = tuple(map(self._place_region, gap.regions))
            return replace(gap, start=start, stop=self.position(gap.stop), regions=regions)
        if gap.action == "cut":
            return Gap(start, start, gap.channels)
        return Gap(
            start, start + self._splices[bisect_left(self._input_starts, gap.start)].inserted, gap.channels
        )

    def _place_region(self, region: Region) -> Region:
        if isinstance(region, Band):
            return replace(region, start=self.position(region.start), stop=self.position(region.stop))
        return Polygon(tuple((self.position(frame), hz) for frame, hz in region.points))


def splices_of(gaps: list[Gap], source: Source) -> list[Splice]:
    """Return the inserts and cuts among gaps that are in order."""
    splices: list[Splice] = []
    for gap in gaps:
        if gap.action not in ("insert", "cut"):
            continue
        where = f"the {gap.action} at {gap.start / source.rate_hz:.3f} s"
        if len(gap.channels) < source.channels or gap.regions:
            raise GapfillError(
                f"{where} must cover all channels and frequencies, since it moves what follows."
            )
        length = gap.stop - gap.start
        removed, inserted = (length, 0) if gap.action == "cut" else (0, length)
        if splices and splices[-1].start == gap.start:
            earlier = splices.pop()
            removed, inserted = removed + earlier.removed, inserted + earlier.inserted
        elif splices and gap.start < splices[-1].start + splices[-1].removed:
            raise GapfillError(f"{where} lies inside a cut. Move it to the cut's start.")
        splices.append(Splice(gap.start, removed, inserted))
    if splices and sum(splice.removed for splice in splices) >= source.frames:
        raise GapfillError("the cuts would remove the whole recording.")
    return splices


def without_splices(skipped: Sequence[Gap], timeline: Timeline) -> TimeMap:
    """Return the map from a timeline to the one that lacks the inserts and cuts among `skipped`."""
    undone: list[Splice] = []
    for gap in skipped:
        at, length = timeline.position(gap.start), gap.stop - gap.start
        if gap.action == "cut":
            undone.append(Splice(at, 0, length))
        elif gap.action == "insert" and undone and undone[-1].start == at and undone[-1].removed:
            undone[-1] = Splice(at, undone[-1].removed + length, 0)
        elif gap.action == "insert":
            undone.append(Splice(at, length, 0))
    return TimeMap(undone, timeline.frames)


def through_splices(patches: Iterable[Patch], times: TimeMap) -> Iterator[Patch]:
    """Yield the parts of the patches that the splices keep, at their new places."""
    for patch in patches:
        for start, stop, _ in times.kept_spans():
            first, last = max(start, patch.start), min(stop, patch.start + len(patch.where))
            if first < last:
                part = slice(first - patch.start, last - patch.start)
                yield Patch(times.move(first), patch.channels, patch.samples[part], patch.where[part])
