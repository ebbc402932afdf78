"""Locate the edge of damage from the LPC residual of the audio that leads up to it."""

from dataclasses import dataclass

import numpy as np

from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.features.stats import rms
from gapfill_cli.dsp.lpc.whitening import clear_windows, covariance_fit

ORDER = 16
_CONTEXT_MS = 25.0
_FRAMES_BEYOND = 8
_LONGEST_FAINT_EDGE = 32  # frames


@dataclass(frozen=True)
class EdgeModel:
    """The audio on one side of an edge, ordered towards the edge, and its prediction errors.

    `errors_beyond` are those of the first samples past the edge. The model is fitted to all but the last
    `suspect_frames`; `sigma` and `max_error` are the RMS and the largest error of that part.
    """

    samples: np.ndarray
    errors: np.ndarray
    errors_beyond: np.ndarray
    sigma: float
    max_error: float
    suspect_frames: int

    def damaged_frames(self) -> int:
        """Count the frames before the edge that already belong to the damage.

        Damage begins with an error far above all before it. Errors that grow gradually are a sound's onset.
        """
        sizes = np.abs(self.errors[len(self.errors) - self.suspect_frames :]) / self.sigma
        earlier = np.maximum.accumulate(np.append([self.max_error / self.sigma] * 3, sizes))[:-3]
        outliers = np.flatnonzero(sizes > np.maximum(8, 2.5 * earlier))
        count = len(sizes) - int(outliers[0]) if len(outliers) else 0
        # A cumulative sum shows whether the few errors before that are raised above those before them.
        sizes = np.abs(self.errors[::-1][: count + 4 * _LONGEST_FAINT_EDGE]) / self.sigma
        near, further = np.split(sizes[count:], [_LONGEST_FAINT_EDGE])
        cusum = np.cumsum(np.minimum(near / max(1, rms(further)), 6) ** 2 - 5)
        if cusum.max(initial=0) > (4 if count else 100):
            count += int(cusum.argmax()) + 1
        return count + guard_frames(rms(sizes[:count])) if count else 0


def guard_frames(height: float) -> int:
    """Return how far to widen damage whose errors are `height` sigmas: a faint edge may pass for signal."""
    return 0 if height > 300 else 1 if height > 30 else 2 if height > 12 else 3


def fit_edge(
    block: ChannelBlock, damaged: np.ndarray, edge: int, suspect_frames: int, *, backwards: bool = False
) -> EdgeModel | None:
    """Fit an AR model before `edge`, or after it if `backwards`. None if too little audio is intact."""
    x = block.samples
    if backwards:
        x, damaged, edge = x[::-1], damaged[::-1], len(x) - edge
    first = max(0, edge - suspect_frames - block.frames(_CONTEXT_MS, at_least=400))
    suspect_frames = min(suspect_frames, (edge - first) // 2)
    samples = x[first : edge + _FRAMES_BEYOND].copy()
    count = edge - first
    trusted = ~damaged[first : edge - suspect_frames]
    error_filter = covariance_fit(samples[: count - suspect_frames], trusted, ORDER)
    if error_filter is None:
        return None
    errors = np.convolve(samples, error_filter)[: len(samples)]
    errors[:ORDER] = 0
    clear = clear_windows(~damaged[first:edge], ORDER + 1)
    errors[ORDER:count] *= clear
    trusted_errors = errors[ORDER : count - suspect_frames][clear[: count - suspect_frames - ORDER]]
    sigma = max(rms(trusted_errors), 0.3 * float(block.lsb_at(samples[count - 1])), 1e-5 * rms(samples))
    max_error = max(sigma, float(np.abs(trusted_errors).max()))
    return EdgeModel(samples[:count], errors[:count], errors[count:], sigma, max_error, suspect_frames)
