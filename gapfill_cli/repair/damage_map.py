"""Read audio together with masks of where it is damaged."""

from collections.abc import Sequence

import numpy as np

from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.dsp.source import Source
from gapfill_cli.limits import MAX_SAMPLE


class DamageMap:
    """Gaps, indexed by position."""

    def __init__(self, gaps: Sequence[Gap]) -> None:
        self._gaps, self._index = gaps, SpanSet.of(gaps)

    def within(self, start: int, stop: int) -> list[Gap]:
        return [self._gaps[index] for index in self._index.overlapping(start, stop)]

    def read(self, source: Source, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (frames, channels) audio, a mask of its lost samples, and a mask of those in spectral holes.

        Samples that are not numbers count as lost. Lost samples read as zero.
        """
        audio = source.read(start, stop)
        lost = ~((audio < MAX_SAMPLE) & (audio > -MAX_SAMPLE))
        holed = np.zeros_like(lost)
        for gap in self.within(start, stop):
            channels = slice(None) if len(gap.channels) == source.channels else list(gap.channels)
            (holed if gap.regions else lost)[max(0, gap.start - start) : gap.stop - start, channels] = True
            for region in gap.regions:
                if region.is_full_band(source.rate_hz):
                    lost[max(0, region.start - start) : max(0, region.stop - start), channels] = True
        audio[lost] = 0
        return audio, lost, holed
