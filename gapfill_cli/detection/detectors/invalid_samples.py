"""Samples of a float file that are not audio: NaN, infinity and absurdly large values."""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.stats import true_spans

_MAX_SAMPLE = 1e10  # above float files that were scaled like 32-bit integers
_MAX_CREST = 1e3
# Over a third of random bytes read as floats are absurd, so within a burst they come closer than this.
_BURST_SPACING_FRAMES = 32


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    x = block.samples
    if x.min() >= -_MAX_CREST and x.max() <= _MAX_CREST:
        return
    finite = np.isfinite(x)
    # No sound consists of a few samples that dwarf all the others.
    ninth_largest = np.sort(np.abs(x[finite]))[-9:][:1].max(initial=1)
    limit = min(_MAX_SAMPLE, _MAX_CREST * min(ninth_largest, _MAX_SAMPLE))
    for start, stop in zip(*true_spans(finite & (np.abs(x) > limit), _BURST_SPACING_FRAMES)):
        reach = _BURST_SPACING_FRAMES if stop - start > 1 else 0
        yield Candidate(start - reach, stop + reach, Kind.BURST, {}, stand_in=0.0)
    for start, stop in zip(*true_spans(~finite & ~damage_mask[block.channel])):
        yield Candidate(start, stop, Kind.NOT_FINITE, {}, stand_in=0.0)
