"""Linear prediction. A model is its error filter `a`, with a[0] == 1; channels share one model."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from gapfill_cli.dsp.fourier import convolve, fast_length

# White noise assumed under every signal, as a share of its power. It keeps the fast recursion
# stable on pure tones and digital silence.
NOISE_FLOOR = 1e-11
# A sharp model turns whatever does not fit it into a burst. Each of these gives a blunter one.
NOISE_FLOORS = (NOISE_FLOOR, 1e-7, 1e-4, 1e-2, 1.0)
_BURST = 1.7
_BLOCK_SAMPLES = 256
_MOST_SUMMED_LAGS = 128  # for more, transforms are quicker than compiled sums
_compiled = ContextVar("compiled", default=False)


@contextmanager
def compiled_loops(wanted: bool = True) -> Iterator[None]:
    """Fit and resonate in compiled code: several times as fast, once numba has been loaded."""
    token = _compiled.set(wanted)
    try:
        yield
    finally:
        _compiled.reset(token)


def burg(audio: np.ndarray, order: int, noise_floor: float = NOISE_FLOOR) -> np.ndarray:
    """Fit a model of at most `order` to (frames,) or (frames, channels) audio by Burg's method."""
    return burg_pooled([audio], order, noise_floor)


def burg_pooled(pieces: Sequence[np.ndarray], order: int, noise_floor: float = NOISE_FLOOR) -> np.ndarray:
    """Fit one model to several stretches of audio, in O(N log N + order**2).

    This is Vos's form of Burg's method: it works on the autocorrelation and corrects for the
    samples at each end. The order is held below the length of the shortest piece.
    """
    series = [row for piece in pieces for row in np.atleast_2d(piece.T)]
    order = max(0, min(order, min(map(len, series)) - 1))
    lags = 2 * np.sum([_lags(np.atleast_2d(piece.T), order + 2) for piece in pieces], axis=0)
    if order == 0 or not lags[0] > 1e-280:
        return np.ones(1)
    ends = np.array([end[: order + 1] for row in series for end in (row, row[::-1])])
    if _compiled.get():
        from gapfill_cli.dsp.ar.recursions import burg_steps

        return burg_steps(lags, ends.astype(float), noise_floor)
    return _burg_steps(lags, ends, noise_floor)


def _lags(rows: np.ndarray, count: int) -> np.ndarray:
    """Return the sum of the rows' autocorrelations."""
    if _compiled.get() and count <= _MOST_SUMMED_LAGS:
        from gapfill_cli.dsp.ar.recursions import summed_lags

        return summed_lags(np.array(rows, float, order="C"), np.ones(rows.shape[1]), count)
    size = fast_length(rows.shape[1] + count)
    spectra = np.fft.rfft(rows, size)
    return np.fft.irfft(np.sum(spectra.real**2 + spectra.imag**2, axis=0), size)[:count]


def _burg_steps(lags: np.ndarray, ends: np.ndarray, noise_floor: float) -> np.ndarray:
    order, ends_reversed = len(lags) - 2, ends[:, ::-1].copy()
    a, g, r = np.zeros((3, order + 2))
    a[0] = 1
    g[:2] = lags[0] * (1 + noise_floor) - ends[:, 0] @ ends[:, 0], lags[1]
    r[order] = lags[1]  # r grows towards the front
    for n in range(1, order + 1):
        a_now, g_now = a[: n + 1], g[: n + 1]
        g_reversed = g_now[::-1].copy()
        energy, overlap = a_now @ g_now, a_now @ g_reversed
        if not abs(overlap) < energy:  # rounding has caught up with a perfect fit
            return a[:n]
        reflection = -overlap / energy
        a_now += reflection * a_now[::-1]
        r[order - n + 1 : order + 1] -= ends[:, n] @ ends[:, :n]
        r[order - n] = lags[n + 1]
        recent = ends_reversed[:, order - n :]
        g_now += reflection * g_reversed - (recent @ a_now) @ recent
        g[n + 1] = r[order - n : order + 1] @ a_now
    return a[:-1]


def prediction_error(audio: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Return the error at every frame that has a whole history, so from frame `order` on."""
    return convolve(audio, a)[len(a) - 1 : len(audio)]


def extrapolate(audio: np.ndarray, a: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` frames that the model predicts after `audio`."""
    return resonate(np.zeros((count, *audio.shape[1:])), a, history=audio)


def predict_calmly(
    audio: np.ndarray, order: int, count: int, history: np.ndarray | None = None
) -> np.ndarray:
    """Fit `audio` and extrapolate it, or another `history`, without ringing far above that history's peak."""
    history = audio if history is None else history
    for noise_floor in NOISE_FLOORS:
        ahead = extrapolate(history, burg(audio, min(order, (len(audio) + 1) // 2), noise_floor), count)
        if is_calm(ahead, history):
            break
    return ahead


def is_calm(fill: np.ndarray, known: np.ndarray) -> bool:
    return bool(np.abs(fill).max(initial=0) <= _BURST * np.abs(known).max(initial=0))


def resonate(excitation: np.ndarray, a: np.ndarray, history: np.ndarray | None = None) -> np.ndarray:
    """Drive the model's all-pole filter with `excitation`, carrying on from `history`.

    It stands in for scipy.signal.lfilter, whose import takes longer than most repairs.
    """
    order, count = len(a) - 1, len(excitation)
    if order == 0 or count == 0:
        return excitation.copy()
    drive = np.atleast_2d(excitation.T)
    out = np.zeros((len(drive), order + count))
    if history is not None and len(history):
        out[:, max(0, order - len(history)) : order] = history[-order:].T
    if _compiled.get():
        from gapfill_cli.dsp.ar.recursions import ring

        ring(np.array(drive, float, order="C"), a[::-1].copy(), out)
    else:
        _ring(drive, a[::-1].copy(), out)
    return out[:, order:].T.reshape(excitation.shape)


def _ring(drive: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Carry each row of `out` on from its first `order` values. `taps` is the error filter backwards."""
    order, count = len(taps) - 1, drive.shape[1]
    block = min(count, _BLOCK_SAMPLES)
    system = toeplitz(np.pad(taps[::-1], (0, block))[:block], np.zeros(block))
    for first in range(0, count, block):
        size = min(block, count - first)
        carried = [np.correlate(row[first : first + order + size], taps) for row in out]
        out[:, order + first : order + first + size] = solve_triangular(
            system[:size, :size], (drive[:, first : first + size] - carried).T, lower=True, check_finite=False
        ).T
