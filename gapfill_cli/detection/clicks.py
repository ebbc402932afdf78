"""Short spans that the sound on both sides contradicts: clicks, and single bad samples.

Each suspect is tried under a model fitted around it. A click is gone once a few samples are
interpolated; a drum hit or a pulse of the voice rings on, or has its like nearby.
"""

from collections import defaultdict

import numpy as np

from gapfill_cli.detection.cells import TINY_POWER
from gapfill_cli.detection.certainty import certainty_of
from gapfill_cli.detection.edges import approach, safety_frames
from gapfill_cli.detection.patterns.pulses import PULSE_CERTAINTY, is_a_pulse
from gapfill_cli.detection.strip import Finding, Span, Strip, distinct, quantile, rms
from gapfill_cli.detection.suspects import allowance, find_suspects
from gapfill_cli.detection.trials import ORDER, set_up_trial

_ATTACK_CERTAINTY = 0.3
_RESTLESS = 4.0  # the loudest 10 ms nearby over the softest
_LEAST_SCORE = 15.0
# Lips, keys and strings click too, but far below the loud passages.
_LEAST_SCORE_IF_TALL = 10.0
_SLOWEST_BUZZ_MS = 100.0
_TRIALS_PER_BUZZ = 16


def find_clicks(strip: Strip, excess: np.ndarray) -> list[Finding]:
    if len(strip) < 8 * ORDER:
        return []
    suspects, doubtful = find_suspects(strip, excess)
    alike: dict[bytes, list[Finding]] = defaultdict(list)
    # In a buzz or in clipped audio every cycle is a suspect. Once several in a row have shown nothing new,
    # only one that stands above them gets a trial.
    idle_scores: list[float] = []
    previous = 0
    for start, stop, score in suspects:
        if start - previous > strip.frames(_SLOWEST_BUZZ_MS):
            idle_scores.clear()
        previous = start
        if len(idle_scores) >= _TRIALS_PER_BUZZ and score < 1.2 * max(idle_scores):
            continue
        idle_scores.append(score)
        if span := _try_suspect(strip, start, stop, doubtful):
            shape = distinct(strip.samples[max(0, span[0] - 2) : span[1] + ORDER]).tobytes()
            if shape not in alike:
                idle_scores.clear()
            alike[shape].append(span)
    spans = [span for group in alike.values() if not _belongs_to_the_sound(strip, group) for span in group]
    spans += [Finding(start, stop, "click", 0.9) for start, stop in _at_file_ends(strip)]
    spans = [
        click._replace(certainty=PULSE_CERTAINTY) if is_a_pulse(strip, click) else click for click in spans
    ]
    return [strip.claim(*click) for click in spans]


def _try_suspect(strip: Strip, start: int, stop: int, doubtful: np.ndarray) -> Finding | None:
    """Return the click in or just around [start, stop), if there is one."""
    if (trial := set_up_trial(strip, start, stop, doubtful)) is None:
        return None
    x, errors, clear, low, high = trial.samples, trial.errors, trial.clear, trial.low, trial.high
    rival = 2 * np.abs(errors[clear]).max()
    # The search for the span is the dear part, so rule out first what could not score enough.
    best_case = np.linalg.norm(errors[max(0, low - ORDER) : high]) / allowance(max(1, stop - start - 40) / 2)
    best_case /= max(1, rms(errors[high:][: 2 * ORDER][clear[high:][: 2 * ORDER]])) ** 2
    if best_case < strip.strictness * max(_LEAST_SCORE_IF_TALL, rival):
        return None

    begin, excess, score, _ = trial.culprit()
    end = begin + len(excess)
    worst = int(np.argmax(np.abs(excess)))
    height = trial.spread * abs(excess[worst])
    tall = height > 0.06 * strip.peak and len(excess) <= strip.frames(1, at_least=32)
    if score < strip.strictness * max(_LEAST_SCORE_IF_TALL if tall else _LEAST_SCORE, rival):
        return None
    if _is_clipping(x, trial.usable, begin, end, cut_short=excess[worst] * x[begin + worst] < 0):
        return None
    # Where a band is empty, as above a codec's cut-off, a flaw far too small to hear stands out.
    sound = x[trial.usable]
    masking = min(1.25 * rms(sound), 4 * rms(np.diff(sound)))
    if height * max(1, score / 60) < strip.strictness * masking:
        return None
    safety = safety_frames(rms(excess)) if len(excess) > 1 else 0
    start, stop = max(0, trial.first + begin - safety), min(len(strip), trial.first + end + safety)
    least = max(_LEAST_SCORE_IF_TALL if tall else _LEAST_SCORE, rival)
    margin = min(score / least, height * max(1, score / 60) / (masking + TINY_POWER)) / strip.strictness
    return Finding(start, stop, "click", _certainty(strip, start, stop, excess, margin))


def _certainty(strip: Strip, start: int, stop: int, excess: np.ndarray, margin: float) -> float:
    """`margin` is by what factor the click passed its tests. Lips and strokes pass them narrowly."""
    x, size = strip.samples, strip.frames(10)
    before, after = (
        np.array([rms(side[first : first + size]) for first in range(0, len(side) - size + 1, size)])
        for side in (x[max(0, start - 8 * size) : start][::-1], x[stop : stop + 8 * size])
    )
    levels = np.concatenate([before, after])
    # Speech and percussion make clicks of their own, as they start and stop.
    restless = len(excess) > 3 and levels.max(initial=0) > _RESTLESS * levels.min(initial=np.inf)
    even = 0.8 if restless else -0.4
    certainty = certainty_of(np.log2(margin), even=even, sure=even + 1.2)
    if len(excess) > strip.frames(1) and len(after):
        lead_up = rms(x[max(0, start - size) : start]) if len(before) else 0.0
        third = len(excess) // 3
        dies_away = rms(excess[-third:]) < 0.4 * rms(excess[:-third]) and lead_up < 0.1 * rms(x[start:stop])
        if lead_up < after[0] / 4 or dies_away:
            certainty = min(certainty, _ATTACK_CERTAINTY)
    return certainty


def _is_clipping(x: np.ndarray, usable: np.ndarray, start: int, stop: int, *, cut_short: bool) -> bool:
    """Tell whether a span holds a clipped peak, which the wave runs into without a jump."""
    span = x[max(0, start - 3) : stop + 3]
    top = span[np.argmax(np.abs(span))]
    if abs(top) < 0.98 * np.max(x * np.sign(top)) or not (cut_short or np.count_nonzero(x == top) > 1):
        return False
    all_but_square = np.mean(np.abs(x) >= 0.99 * abs(top)) > 0.5
    smooth = len(span) > 12 and rms(np.diff(span, 2)) < 0.5 * rms(np.diff(span))
    steepest = np.abs(np.diff(x))[usable[1:] & usable[:-1]].max()
    return bool(all_but_square or smooth or np.abs(np.diff(span)).max() <= 2 * steepest)


def _belongs_to_the_sound(strip: Strip, group: list[Finding]) -> bool:
    """Tell whether clicks that are made of the very same values are part of a buzz or of a loop."""
    starts = [click.start for click in group]
    if len(starts) > 3 and quantile(np.diff(starts), 0.5) < strip.frames(_SLOWEST_BUZZ_MS):
        return True
    if len(starts) < 2 or starts[-1] < 2 * ORDER:
        return False
    # In a loop the same lead-up always ends in the click. In a damaged test tone it mostly does not.
    x = strip.samples
    places = np.flatnonzero(x[:-ORDER] == x[starts[-1] - 2 * ORDER])
    for shift in range(1, ORDER):
        places = places[x[places + shift] == x[starts[-1] - 2 * ORDER + shift]]
    return 1 < len(places) <= len(starts) + 1


def _at_file_ends(strip: Strip) -> list[Span]:
    """Find bad samples so near an end of the file that only one side can speak against them."""
    spans = []
    for edge, is_end in ((0, strip.opens_file), (len(strip), strip.closes_file)):
        side = approach(strip, edge, ORDER, backwards=edge == 0) if is_end else None
        if side and (count := side.bad_frames()):
            steps = np.abs(np.diff(side.samples))
            wild = steps[-count:] > 3 * strip.strictness * max(
                steps[:-count].max(), strip.finest_step, 0.005 * strip.peak
            )
            # A spike, not the step from padding into the sound.
            if wild.any() and not strip.is_silence(side.samples[-1]):
                spans.append((0, count) if edge == 0 else (edge - count, edge))
    return spans
