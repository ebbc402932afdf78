"""Low-order prediction errors of audio that may hold damage. Signals here are one channel, (frames,)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PIECE_FRAMES = 256
PIECES_PER_MODEL = 8
# The longest filter that numpy convolves in its unrolled loop, which is several times faster.
RUNNING_ORDER = 10
_TINY = 1e-60


def fit_around(x: np.ndarray, usable: np.ndarray, order: int) -> np.ndarray | None:
    """Return the error filter (first tap 1) that best predicts the usable samples, both ways in time.

    This is the modified covariance method, with every equation that touches an unusable sample left
    out. None means that too few equations remain.
    """
    rows = np.flatnonzero(clear_windows(usable, order + 1))
    if len(rows) < 3 * order:
        return None
    windows = sliding_window_view(x, order + 1)[rows]
    products = windows.T @ windows
    products = products + products[::-1, ::-1]
    ridge = (1e-11 * products[0, 0] + _TINY) * np.eye(order)
    return np.concatenate([[1.0], np.linalg.solve(products[1:, 1:] + ridge, -products[1:, 0])])


def clear_windows(usable: np.ndarray, size: int) -> np.ndarray:
    """Tell for each window of `size` samples, by its first index, whether all of it is usable."""
    unusable_before = np.concatenate([[0], np.cumsum(~usable)])
    return unusable_before[size:] == unusable_before[:-size]


def running_errors(x: np.ndarray) -> np.ndarray:
    """Return the forward prediction errors of a long signal, under a model that follows it.

    Each model pools several short pieces, weighted against their treble, so that a piece with a click
    in it has no more say than a clean one.
    """
    span = PIECE_FRAMES * PIECES_PER_MODEL
    count = -(-len(x) // span)
    padded = np.zeros(RUNNING_ORDER + count * span)
    padded[RUNNING_ORDER : RUNNING_ORDER + len(x)] = x
    # Models are fitted to the slope: a strong bass would leak all over the spectrum of a short piece.
    pieces = (padded[RUNNING_ORDER:] - padded[RUNNING_ORDER - 1 : -1]).reshape(-1, PIECE_FRAMES)
    pieces *= np.hanning(PIECE_FRAMES)
    lags = np.stack(
        [np.vecdot(pieces[:, lag:], pieces[:, : PIECE_FRAMES - lag]) for lag in range(RUNNING_ORDER)], axis=1
    )
    lags /= (lags[:, 0] - lags[:, 1] + _TINY)[:, None]
    lags = lags.reshape(count, PIECES_PER_MODEL, -1).sum(axis=1)
    lags[:, 0] = lags[:, 0] * (1 + 1e-9) + _TINY
    taps = np.arange(RUNNING_ORDER - 1)
    solved = np.linalg.solve(lags[:, abs(taps[:, None] - taps)], -lags[:, 1:, None])[:, :, 0]
    filters = np.zeros((count, RUNNING_ORDER + 1))
    filters[:, 0] = 1
    filters[:, 1:-1] = solved
    filters[:, 1:] -= filters[:, :-1].copy()

    errors = pieces.reshape(count, span)
    for index, error_filter in enumerate(filters[:, ::-1].copy()):
        errors[index] = np.correlate(padded[index * span : (index + 1) * span + RUNNING_ORDER], error_filter)
    return errors.reshape(-1)[: len(x)]


def interpolation_gains(pull: np.ndarray, error_filter: np.ndarray, longest: int) -> np.ndarray:
    """Return, as [start, length - 1], the squared error that interpolating each span would remove.

    `pull` is the signal filtered forwards and then backwards. The normal equations of every span are
    corners of one Toeplitz matrix, so one Cholesky factor serves them all. A span that would pass the end
    gets -inf.
    """
    lags = np.zeros(longest + len(error_filter))
    lags[: len(error_filter)] = np.correlate(error_filter, error_filter, "full")[len(error_filter) - 1 :]
    lags[0] *= 1 + 1e-12
    taps = np.arange(longest)
    whitener = np.linalg.inv(np.linalg.cholesky(lags[abs(taps[:, None] - taps)]))
    ends = np.arange(len(pull))[:, None] + taps
    spans = np.concatenate([pull, np.zeros(longest)])[ends]
    return np.where(ends < len(pull), np.cumsum((spans @ whitener.T) ** 2, axis=1), -np.inf)
