"""Bad samples so near an end of the file that they have context on one side only."""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.edges import fit_edge
from gapfill_cli.detection.features.stats import rms

_SUSPECT_FRAMES = 24
CERTAINTY = 0.9  # a file has only two ends, so there are too few cases to fit a model to


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    for edge in [0] * block.opens_file + [len(block)] * block.closes_file:
        side = fit_edge(block, damage_mask[block.channel], edge, _SUSPECT_FRAMES, backwards=edge == 0)
        # A spike, not the step from padding into the sound.
        count = side.damaged_frames() if side else 0
        if side and 0 < count <= _SUSPECT_FRAMES + 3 and not block.is_silence(side.samples[-1]):
            steps = np.abs(np.diff(side.samples))
            steepest = max(steps[:-count].max(), block.lsb, 0.02 * block.peak)
            # A resampler rings at the ends of a file, but less than the cut there clicks by itself.
            if steps[-count:].max() > block.threshold_scale * max(3 * steepest, 0.7 * rms(side.samples)):
                yield Candidate(*((edge - count, edge) if edge else (0, count)), Kind.CLICK, {})
