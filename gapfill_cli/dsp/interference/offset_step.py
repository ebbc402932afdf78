"""A step in the DC offset, as at a join between two takes. It is heard as a click."""

import numpy as np

from gapfill_cli.dsp.lpc.whitening import covariance_fit
from gapfill_cli.dsp.spans import fade_out

_ORDER = 32
_RINGING_FRAMES = 8  # on each side, if the step has been resampled
_LOCAL_FRAMES = 256
_MIN_GAIN = 50.0  # in units of the residual's local power


def step_heights(errors: np.ndarray, error_filter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares height of a step at each prediction error, and the energy that it explains."""
    response = np.cumsum(error_filter)
    matched = np.correlate(np.pad(errors, (0, len(response) - 1)), response)
    return matched / (response @ response), matched**2 / (response @ response)


def without_step(samples: np.ndarray, span: slice, rate_hz: int) -> np.ndarray | None:
    """Return the span with its clearest step spread over its whole length. None if it holds no step."""
    # The first fit is biased by the step. The second leaves it out.
    usable, reach = np.ones(len(samples), bool), _RINGING_FRAMES
    low, high = max(span.start, _ORDER + reach), min(span.stop, len(samples) - 4 * _ORDER)
    for _ in range(2):
        fitted = covariance_fit(np.diff(samples, prepend=samples[0]), usable, _ORDER - 1)
        if fitted is None or high <= low or len(samples) < _LOCAL_FRAMES:
            return None
        # With a zero at 0 Hz, the filter ignores the offset on each side.
        error_filter = np.convolve(fitted, [1, -1])
        errors = np.pad(np.convolve(samples, error_filter, "valid"), (_ORDER, 0))
        gains = step_heights(errors, error_filter)[1]
        local = np.convolve(np.abs(errors), np.full(_LOCAL_FRAMES, 1 / _LOCAL_FRAMES), "same") ** 2
        clarity = gains / (local + 1e-30)
        at = low + int(np.argmax(clarity[low:high]))
        usable[:] = True
        usable[at - reach : at + reach] = False
    if clarity[at] < _MIN_GAIN:
        return None
    # Fit the step, and the few samples around it, to the prediction errors.
    first, count = at - reach, 2 * reach + 3 * _ORDER
    shapes = np.vstack([np.arange(count) >= reach, np.eye(2 * reach, count)])
    responses = np.array([np.convolve(shape, error_filter)[:count] for shape in shapes])
    ridge = np.diag([0.0] + [0.01] * 2 * reach)  # prefer the step alone
    height, *ringing = np.linalg.solve(
        responses @ responses.T + ridge, responses @ errors[first : first + count]
    )
    cleaned = samples - height * (np.arange(len(samples)) >= at)
    cleaned[first : at + reach] -= ringing
    return cleaned[span] + height * fade_out(span.stop - span.start)[::-1]
