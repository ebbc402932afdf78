"""Read audio for alignment. Throughout it, NaN stands for a sample that is lost or missing."""

import numpy as np

from gapfill_cli.dsp.source import Source
from gapfill_cli.limits import MAX_SAMPLE


def read_padded(audio: Source, start: int, stop: int) -> np.ndarray:
    """Return frames [start, stop), with NaN beyond the ends and in place of corrupt values."""
    first, last = max(start, 0), min(stop, audio.frames)
    if first >= last:
        return np.full((stop - start, audio.channels), np.nan)
    samples = audio.read(first, last)
    if not -MAX_SAMPLE < samples.min() <= samples.max() < MAX_SAMPLE:
        samples[~(np.abs(samples) < MAX_SAMPLE)] = np.nan
    if (first, last) == (start, stop):
        return samples
    return np.pad(samples, ((first - start, stop - last), (0, 0)), constant_values=np.nan)


def zeroed(samples: np.ndarray) -> np.ndarray:
    """Return the samples with zero in place of NaN."""
    return np.where(np.isnan(samples), 0, samples)
