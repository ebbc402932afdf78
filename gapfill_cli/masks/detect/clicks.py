"""Short spans that the sound on both sides contradicts: clicks, and single bad samples.

A quick model marks suspects. Each is then tried under a better model fitted around it. A click is gone
once a few samples are interpolated; a drum hit or a pulse of the voice rings on, or has fellows nearby.
"""

import numpy as np

from gapfill_cli.dsp.whitening import (
    RUNNING_ORDER,
    clear_windows,
    fit_around,
    interpolation_gains,
    running_errors,
)
from gapfill_cli.masks.detect.track import Finding, Track, rms, true_spans

_ORDER = 24
_CELL_FRAMES = 8
_LONGEST_MS = 5.0
_CONTEXT_MS = 20.0
# In units of the usual squared error: what one more sample must explain to be counted in.
_COST_PER_FRAME = 9.0


def find_clicks(track: Track) -> list[Finding]:
    if len(track) < 8 * _ORDER:
        return []
    suspects, doubtful = _suspects(track)
    found = []
    for start, stop in suspects:
        if span := _try_suspect(track, start, stop, doubtful):
            found.append(track.claim(*span, "click"))
    return found


def _suspects(track: Track) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Return the spans worth a trial, and a map of the samples that models should not learn from."""
    errors = running_errors(track.samples)
    errors[:RUNNING_ORDER] = 0
    if track.claimed.any():
        for start, stop in zip(*true_spans(track.claimed, RUNNING_ORDER)):
            errors[start : stop + RUNNING_ORDER] = 0
    group = track.frames(6, at_least=128) // _CELL_FRAMES
    cells = np.pad(errors, (0, -len(errors) % (group * _CELL_FRAMES)), "reflect").reshape(-1, _CELL_FRAMES)
    power = np.einsum("ij,ij->i", cells, cells).reshape(-1, group)
    ranked = np.sort(power, axis=1)
    medians, tops = np.pad(ranked[:, group // 2], 2, "reflect"), np.pad(ranked[:, -1], 4)
    # The louder side sets the background, so that the start of a new sound does not stand out.
    usual = np.maximum(np.minimum(medians[:-4], medians[1:-3]), np.minimum(medians[3:-1], medians[4:]))
    usual = np.maximum(usual, _CELL_FRAMES * (0.4 * track.finest_step) ** 2)
    rivals = np.max([tops[shift : shift + len(usual)] for shift in (0, 1, 2, 6, 7, 8)], axis=0)
    needed = track.strictness**2 * np.clip(2.5 * rivals, 10 * usual, 50 * usual)
    standing_out = (power > needed[:, None]).reshape(-1)
    raised = (power > np.minimum(5 * usual, needed)[:, None]).reshape(-1)
    starts, stops = true_spans(raised, bridge=3)
    marked = np.flatnonzero(standing_out)
    chosen = np.searchsorted(marked, stops) > np.searchsorted(marked, starts)
    chosen &= (stops - starts) * _CELL_FRAMES <= track.frames(_LONGEST_MS, at_least=64) + 2 * _ORDER
    spans = [
        (start * _CELL_FRAMES, min(stop * _CELL_FRAMES, len(track)))
        for start, stop in zip(starts[chosen].tolist(), stops[chosen].tolist())
        if start * _CELL_FRAMES < len(track)
    ]
    doubtful = np.zeros(len(track), bool)
    for start, stop in spans:
        doubtful[max(0, start - _CELL_FRAMES) : stop] = True
    return spans, doubtful


def _try_suspect(track: Track, start: int, stop: int, doubtful: np.ndarray) -> tuple[int, int] | None:
    """Return the exact span of the click in or just around [start, stop), if there is one."""
    reach = track.frames(_CONTEXT_MS, at_least=320)
    first, last = max(0, start - reach), min(len(track), stop + reach)
    x, claimed = track.samples[first:last], track.claimed[first:last]
    usable = ~(claimed | doubtful[first:last])
    error_filter = fit_around(x, usable, _ORDER)
    if error_filter is None:
        return None
    # errors[i] belongs to the window of samples that starts at i.
    errors = np.convolve(x, error_filter, "valid")
    errors *= clear_windows(~claimed, _ORDER + 1)
    clear = clear_windows(usable, _ORDER + 1)
    step = float(track.step_at(np.abs(x[usable]).max()))
    low, high = max(0, start - first - 16), min(len(x), stop - first + 8)
    sides = errors[:low][clear[:low]], errors[high:][clear[high:]]
    spread = max(rms(sides[0]), rms(sides[1]), 0.3 * step, 1e-5 * rms(x))
    pull = np.convolve(errors, error_filter[::-1])
    gains = interpolation_gains(pull[low:high], error_filter, high - low) / spread**2
    offset, extra = np.unravel_index(np.argmax(gains - _COST_PER_FRAME * np.arange(high - low)), gains.shape)
    begin, end = low + int(offset), low + int(offset) + int(extra) + 1
    gain = gains[offset, extra]
    touched = errors[max(0, begin - _ORDER) : end] / spread
    left = (touched @ touched - gain) / _ORDER
    peak = np.abs(touched).max()
    worst = np.abs(errors[clear]).max() / spread
    back = np.correlate(x, error_filter, "valid")
    tail = rms(back[end : end + 48]) / spread
    if peak < track.strictness * max(12, 3 * worst) or left > 4 or tail > 2.5:
        return None
    return first + begin, first + end
