"""Flaws in a pure tone, where anything that the tone does not predict is heard, however small.

Bad samples are gone once they are interpolated. A skip is not: the tone goes on in another phase, and needs
a few periods to bend from one to the other.
"""

from itertools import pairwise

import numpy as np

from gapfill_cli.detection.strip import LOWEST_RATE_HZ, Finding, Span, Strip, distinct, true_spans
from gapfill_cli.detection.suspects import EXCESS_FRAMES
from gapfill_cli.detection.trials import set_up_trial

_LEAST_EXCESS = 60.0
_LONGEST_FLAW_FRAMES = 320
_SHORTEST_SIDE_MS, _LONGEST_SIDE_MS = 12.0, 100.0
_MOST_IN_A_ROW = 8
_MOST_PARTIALS = 3
_MOST_IMPURITY = 1e-3
_LEAST_HEIGHT = 0.004  # of the tone's own
_SKIP_PERIODS = 3
_SHORTEST_SKIP_MS, _LONGEST_SKIP_MS = 3.5, 30.0


def find_flaws_in_tones(strip: Strip, excess: np.ndarray) -> list[Finding]:
    edges = true_spans(excess > _LEAST_EXCESS * strip.strictness**2, bridge=3)
    starts, stops = np.minimum(np.array(edges) * EXCESS_FRAMES, len(strip))
    if not len(starts) or strip.rate_hz < LOWEST_RATE_HZ:
        return []
    # Flaws that come close together are judged by the tone before the first and after the last.
    room = np.append(starts, len(strip)) - np.append(0, stops)
    borders = np.flatnonzero(room > strip.frames(_SHORTEST_SIDE_MS))
    found: list[Finding] = []
    for first, last in pairwise(borders.tolist()):
        side = min(room[first], room[last], strip.frames(_LONGEST_SIDE_MS)) - 4 * EXCESS_FRAMES
        start, stop = starts[first] - 2 * EXCESS_FRAMES, stops[last - 1] + 2 * EXCESS_FRAMES
        if last - first > _MOST_IN_A_ROW or not (
            period := shared_period(strip, (start - side, start), (stop, stop + side))
        ):
            continue
        flaws = list(zip(starts[first:last].tolist(), stops[first:last].tolist()))
        doubtful = np.zeros(len(strip), bool)
        for start, stop in flaws:
            doubtful[start - EXCESS_FRAMES : stop] = True
        found += filter(None, [_flaw(strip, *flaw, doubtful, period) for flaw in flaws])
    return [strip.claim(*flaw) for flaw in found]


def shared_period(strip: Strip, before: Span, after: Span) -> float | None:
    """Return the strongest period in frames, if both sides hold the same few steady partials alone."""
    size, cell = before[1] - before[0], strip.cells.size
    # Most sounds fail here already: their level or their treble moves.
    for power in (strip.cells.power, strip.cells.slope_power):
        levels = [power[start // cell + 1 :][: size // cell - 1].sum() for start, _ in (before, after)]
        if not max(levels) < 1.15 * min(levels):
            return None
    sides = np.array([strip.samples[start:stop] for start, stop in (before, after)])
    spectra = np.abs(np.fft.rfft((sides - sides.mean(axis=1, keepdims=True)) * np.blackman(size))) ** 2
    totals, strongest = spectra.sum(axis=1), int(spectra[0].argmax())
    # Fewer periods than this could be one ramp of a sawtooth.
    if strongest < 4 or not totals.min() > 0 or len(distinct(sides[0])) < 4:
        return None
    for _ in range(_MOST_PARTIALS):
        peak = int(spectra[0].argmax())
        spectra[:, max(0, peak - 3) : peak + 4] = 0
    return size / strongest if (spectra.sum(axis=1) < _MOST_IMPURITY * totals).all() else None


def _flaw(strip: Strip, start: int, stop: int, doubtful: np.ndarray, period: float) -> Finding | None:
    if stop - start > _LONGEST_FLAW_FRAMES or not (trial := set_up_trial(strip, start, stop, doubtful)):
        return None
    culprit = trial.culprit()
    if trial.spread * np.abs(culprit.excess).max() < _LEAST_HEIGHT * strip.strictness * trial.samples.std():
        return None
    start, stop = trial.first + culprit.start, trial.first + culprit.stop
    # Given a few samples, the model bends one phase into another too, but that is heard as a thump.
    if culprit.unexplained < 3 and not _changes_phase(strip, start, stop, period, doubtful):
        return Finding(start, stop, "click", 0.99)
    length = int(
        np.clip(_SKIP_PERIODS * period, strip.frames(_SHORTEST_SKIP_MS), strip.frames(_LONGEST_SKIP_MS))
    )
    spare = max(EXCESS_FRAMES, (length - (stop - start)) // 2)
    return Finding(start - spare, stop + spare, "skip", 0.97)


def _changes_phase(strip: Strip, start: int, stop: int, period: float, doubtful: np.ndarray) -> bool:
    """Tell whether the sinusoids that run into a span fit worse on both its sides than on each alone."""
    reach = max(strip.frames(10), round(4 * period))
    frames = np.arange(max(0, start - reach), min(len(strip), stop + reach))
    frames = frames[~(doubtful[frames] | strip.claimed[frames]) & ((frames < start) | (frames >= stop))]
    times = (frames - (start + stop) / 2) / reach
    # A slow envelope absorbs the error of the period, which is known only roughly.
    turning = np.exp(2j * np.pi * frames / period)[:, None] * np.vander(times, 6)
    basis = np.column_stack([turning.real, turning.imag, np.ones(len(frames))])

    def misfit(rows: np.ndarray) -> float:
        x = strip.samples[frames[rows]]
        return float(np.sum((x - basis[rows] @ np.linalg.lstsq(basis[rows], x)[0]) ** 2))

    apart = misfit(times < 0) + misfit(times >= 0)
    return misfit(np.ones(len(frames), bool)) > 1.3 * apart + 1e-7 * len(frames) * strip.samples[frames].var()
