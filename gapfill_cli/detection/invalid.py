"""Samples of a float file that are not audio at all."""

import numpy as np

from gapfill_cli.detection.strip import Finding, Strip, true_spans

# Above float files that were scaled like 32-bit integers.
_LARGEST_SAMPLE = 1e10
# Of random bytes read as floats, more than a third are absurd, so they come closer than this.
_GARBAGE_SPACING_FRAMES = 32


def take_invalid(strip: Strip) -> list[Finding]:
    """Find NaN, infinity and absurd values, and zero them so that no later sum is spoilt."""
    x = strip.samples
    if x.min() >= -_LARGEST_SAMPLE and x.max() <= _LARGEST_SAMPLE:
        return []
    finite = np.isfinite(x)
    found = []
    for start, stop in zip(*true_spans(finite & (np.abs(x) > _LARGEST_SAMPLE), _GARBAGE_SPACING_FRAMES)):
        reach = _GARBAGE_SPACING_FRAMES if stop - start > 1 else 0
        found.append(strip.claim(max(0, start - reach), min(len(x), stop + reach), "burst"))
    for start, stop in zip(*true_spans(~finite & ~strip.claimed)):
        found.append(strip.claim(start, stop, "not finite"))
    x[strip.claimed] = 0
    return found
