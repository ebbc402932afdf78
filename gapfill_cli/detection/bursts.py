"""Blocks of white noise that stand in place of the sound, told from noise that was added to it."""

import numpy as np

from gapfill_cli.detection.cells import TINY_POWER, Cells
from gapfill_cli.detection.certainty import DOUBTFUL, certainty_of
from gapfill_cli.detection.edges import approach
from gapfill_cli.detection.strip import LONGEST_DAMAGE_S, Finding, Span, Strip, rms, true_spans

_CELL_FRAMES = 32
_JUMP_IN_POWER = 4.0
# Random bytes give 0.58 in linear PCM and 0.31 in A-law or mu-law. No recording is this loud and white.
FULL_SCALE_RMS = 0.28
_SURELY_CORRUPT_MS = 30.0
_CLICK_MS = 5.0


def find_bursts(strip: Strip) -> list[Finding]:
    spans = [span for span in _plateaus(strip) if _is_white_noise(strip, *span)]
    if not spans:
        return []
    # All are set aside while each in turn is measured, so that none spoils the model of its neighbour.
    claimed_before = strip.claimed.copy()
    zones = [slice(max(0, start - 2 * _CELL_FRAMES), stop + 2 * _CELL_FRAMES) for start, stop in spans]
    for zone in zones:
        strip.claimed[zone] = True
    exact = []
    for span, zone in zip(spans, zones):
        strip.claimed[zone] = claimed_before[zone]
        exact.append(_exact_span(strip, *span))
        strip.claimed[zone] = True
    strip.claimed[:] = claimed_before
    found = [
        Finding(*span, "burst", _certainty(strip, *span))
        for span in exact
        if _replaces_the_sound(strip, *span)
    ]
    # A doubtful one is left open to the detectors that follow.
    return [strip.claim(*burst) if burst.certainty >= DOUBTFUL else burst for burst in found]


def _certainty(strip: Strip, start: int, stop: int) -> float:
    """A consonant or a rattle may be white too, but it stands less far above the treble beside it."""
    if rms(strip.samples[start:stop]) > FULL_SCALE_RMS:
        return 0.99
    x, size = strip.samples, strip.frames(_CLICK_MS)
    beside = max(rms(np.diff(side, 2)) for side in (x[max(0, start - size) : start], x[stop : stop + size]))
    return certainty_of(rms(np.diff(x[start:stop], 2)) / (beside + TINY_POWER), even=4, sure=7)


def _exact_span(strip: Strip, start: int, stop: int) -> Span:
    def overhang(inside: int, backwards: bool) -> int:
        side = approach(strip, inside, 4 * _CELL_FRAMES, backwards=backwards)
        bad_frames = side.bad_frames() if side else 0
        # Where the model sees no clear edge, err on the wide side.
        return bad_frames - _CELL_FRAMES if bad_frames > _CELL_FRAMES // 2 else 2 * _CELL_FRAMES

    if start > 0:
        start -= overhang(start + _CELL_FRAMES, backwards=False)
    if stop < len(strip):
        stop += overhang(stop - _CELL_FRAMES, backwards=True)
    start = max(start, 0)
    free = start + np.flatnonzero(~strip.claimed[start:stop])
    return (int(free[0]), int(free[-1]) + 1) if len(free) else (start, min(stop, len(strip)))


def _plateaus(strip: Strip) -> list[Span]:
    """Return, to the nearest cell, the spans over which the treble jumps up, stays level and drops."""
    count, spare = divmod(_CELL_FRAMES, strip.cells.size)
    cells = Cells.of(strip.samples, strip.slope, _CELL_FRAMES) if spare else strip.pooled_cells(count)
    power = cells.bend_power
    if len(power) < 8:
        return []
    # Beyond the file's ends is silence; beyond the block's, the same again.
    padded = np.concatenate(
        [[power[0] * (not strip.opens_file)] * 3, power, [power[-1] * (not strip.closes_file)] * 3]
    )
    louder, softer = np.maximum(padded[:-1], padded[1:]), np.minimum(padded[:-1], padded[1:])
    # Border i lies before cell i. The cell outside it is skipped, since the edge may fall within it.
    rises = true_spans(softer[3:-1] > _JUMP_IN_POWER * louder[:-4])[1] - 1
    falls = true_spans(softer[1:-3] > _JUMP_IN_POWER * louder[4:])[0]
    if not len(rises) or not len(falls):
        return []
    # Each rise is paired with the next few falls.
    following = np.searchsorted(falls, rises + 4)[:, None] + np.arange(3)
    rises, falls = np.repeat(rises, 3), falls.take(following.ravel(), mode="clip")
    counts = falls - rises - 2
    sums = np.cumsum(np.pad([power, np.sqrt(power)], ((0, 0), (1, 1))), axis=1)
    mean, mean_root = (sums[:, np.maximum(falls - 1, 0)] - sums[:, rises + 1]) / np.maximum(counts, 1)
    level = mean_root**2 > 0.9 * mean
    high = mean > 1.5 * _JUMP_IN_POWER * np.maximum(softer[rises], softer.take(falls + 4, mode="clip"))
    chosen = level & high & (counts >= 2) & (counts * _CELL_FRAMES <= LONGEST_DAMAGE_S * strip.rate_hz)
    return [
        (rise * _CELL_FRAMES if rise > 1 else 0, fall * _CELL_FRAMES if fall < len(power) - 1 else len(strip))
        for rise, fall, typical in zip(rises[chosen].tolist(), falls[chosen].tolist(), mean[chosen])
        if power[rise + 1 : fall - 1].min() > typical / 16
    ]


def _is_white_noise(strip: Strip, start: int, stop: int) -> bool:
    x = strip.samples[start + _CELL_FRAMES : stop - _CELL_FRAMES]
    if strip.claimed[start:stop].mean() > 0.5 or rms(x) < 4 * strip.finest_step:
        return False
    energy = x @ x
    likeness = max(abs(x[lag:] @ x[:-lag]) for lag in (1, 2, 3, 4))
    return bool(likeness < (0.05 + 3.5 / np.sqrt(len(x))) * energy)


def _replaces_the_sound(strip: Strip, start: int, stop: int) -> bool:
    """Look inside the noise for the partials that sound on both sides of it."""
    x = strip.samples
    burst = x[start:stop]
    if len(burst) <= strip.frames(_CLICK_MS):
        return True
    size = min(len(burst), strip.frames(50))
    sides = [side for side in (x[max(0, start - size) : start], x[stop : stop + size]) if len(side) == size]
    if not sides:
        return False
    window = np.hanning(size)
    lasting = np.min(np.abs(np.fft.rfft(np.array(sides) * window)) ** 2, axis=0)
    pieces = burst[: len(burst) // size * size].reshape(-1, size)
    inside = np.mean(np.abs(np.fft.rfft(pieces * window)) ** 2, axis=0)
    noise = inside.mean()
    # The share of the lasting sound that is still there, by least squares, and its standard error.
    weight = lasting @ lasting + 1e-60
    share = lasting @ (inside - noise) / weight
    doubt = 1.5 * noise / np.sqrt(weight * len(pieces))
    if share > max(0.4, 4 * doubt):
        return False
    if rms(burst) > FULL_SCALE_RMS and np.abs(burst).max() > 0.7:
        return True
    if len(sides) < 2:
        return False
    treble_beside = max(rms(np.diff(side, 2)) for side in sides)
    stark = 0 < treble_beside < rms(np.diff(burst, 2)) / 8
    return bool(doubt < 0.15 or (stark and len(burst) <= strip.frames(_SURELY_CORRUPT_MS)))
