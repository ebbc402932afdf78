"""Plateaus that resampling, dither or a codec has rippled: a pile of samples around one level at the top."""

import numpy as np

from gapfill_cli.detection.clipping.limit import Limit, is_square
from gapfill_cli.dsp.spans import runs

_BINS = 2048
_HALF_WIDTHS = (1, 2, 4, 8, 16, 32, 48)  # in bins: ripple of up to 2.5% of the peak
_LOWEST_SHARE = 0.6  # of the peak, which ringing puts above the limit
_PILE = 4.5  # how much denser than just beneath; a sine's peaks reach 2.7
_CERTAIN_PILE = 11  # beyond a tone whose top is as flat as its third harmonic can make it
_LEAST_PILED_S = 0.002
_LEAST_PLATEAUS = 8
_LEAST_VARIETY = 1.6  # long plateaus over middling ones: a flat-topped tone's are all alike
_BUMP, _BUMP_EVIDENCE, _BUMP_VARIETY = 1.6, 3, 3.0  # a lower pile must be larger and more varied
_MIRROR = 0.015
_SHORTEST_S = 0.5
RINGING = 4  # how far ripple may pass a limit, in slacks


def rippled_limits(side: np.ndarray, rate_hz: int, step: float) -> list[Limit]:
    """Return the upper limits of one channel. Each holds until the waveform clearly passes it."""
    limits: list[Limit] = []
    found = _search(side, rate_hz, step, 0, len(side))
    for limit, end in zip(found, [*(each.start for each in found[1:]), len(side)]):
        level, begin = limit.levels[0], limits[-1].stop if limits else 0
        passed = begin + np.flatnonzero(side[begin:end] > level + RINGING * limit.slack)
        start = passed[passed < limit.start].max(initial=begin)
        limits.append(Limit.steady(start, passed[passed >= limit.stop].min(initial=end), level, limit.slack))
    return limits


def _search(side: np.ndarray, rate_hz: int, step: float, start: int, stop: int) -> list[Limit]:
    """Return the limits that a span proves. Halves are searched too, since a limit may change."""
    if stop - start < min(len(side), _SHORTEST_S * rate_hz):
        return []
    if limit := _limit(side[start:stop], rate_hz, step):
        limit = limit._replace(frames=limit.frames + start)
        before = _search(side, rate_hz, step, start, limit.start)
        return [*before, limit, *_search(side, rate_hz, step, limit.stop, stop)]
    middle = (start + stop + 1) // 2
    if stop - middle < _SHORTEST_S * rate_hz:
        return []
    return _search(side, rate_hz, step, start, middle) + _search(side, rate_hz, step, middle, stop)


def _limit(side: np.ndarray, rate_hz: int, step: float) -> Limit | None:
    least = _LEAST_PILED_S * rate_hz
    pile = _pile(side, step, least, _PILE)
    least_variety = _LEAST_VARIETY
    if pile is None:
        # A coarse codec leaves only a low bump. It counts if the other side has one at the same level.
        pile, least_variety = _pile(side, step, _BUMP_EVIDENCE * least, _BUMP), _BUMP_VARIETY
        mirror = pile and _pile(-side, step, _BUMP_EVIDENCE * least, _BUMP)
        if not (pile and mirror) or abs(pile[0] - mirror[0]) > _MIRROR * pile[0]:
            return None
        # The peaks of tones and sweeps make such bumps too, but there the samples thin out towards zero.
        inner, outer = np.histogram(side, pile[0] * np.array([0.2, 0.5, 0.8]))[0]
        if inner < outer:
            return None
    level, slack = pile
    on_top = side >= level - slack
    plateaus = runs(on_top)
    lengths = np.diff(plateaus)[:, 0]
    if len(lengths) < _LEAST_PLATEAUS:
        return None
    # Weighted by length, or ripple that breaks off single samples would pass for variety.
    short, long = np.percentile(np.repeat(lengths, lengths), (20, 90))
    span = slice(plateaus[0, 0], plateaus[-1, 1])
    is_tone = long < least_variety * short + 1 and not _pile(side, step, least, _CERTAIN_PILE)
    if is_tone or is_square(side[span], on_top[span]):
        return None
    return Limit.steady(span.start, span.stop, level, slack)


def _pile(side: np.ndarray, step: float, least: float, density: float) -> tuple[float, float] | None:
    """Return the level and the reach of a band at the top, `density` times as full as the one beneath."""
    peak = side.max()
    if peak <= 0:
        return None
    bin_width = peak / _BINS
    below = np.cumsum(np.bincount((side[side > peak / 4] / bin_width).astype(int), minlength=2 * _BINS))
    centres = np.arange(int(_LOWEST_SHARE * _BINS), _BINS + 1)
    best = None
    for half in _HALF_WIDTHS:
        piles = below[centres + half] - below[centres - half]
        centre, pile = centres[np.argmax(piles)], piles.max()
        beneath = (below[centre - 2 * half] - below[centre - 6 * half]) / 2
        is_top = below[-1] - below[centre + 4 * half] < 0.1 * pile and half * bin_width >= step
        if is_top and pile > density * (beneath + np.sqrt(beneath) + 1) and pile - beneath > least:
            # A wider band is taken only for a clearly larger pile.
            best, least = (centre * bin_width, half * bin_width), 1.03 * (pile - beneath)
    if best is None:
        return None
    level, half_width = best
    return float(np.median(side[np.abs(side - level) <= half_width + bin_width])), float(2 * half_width)
