"""Revise each detection in the light of the others in the recording."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.scoring import MAX_FITTED, PRIOR_INTERVAL_S

_MIN_CASE_CERTAINTY = 0.9
_PRIOR_REACH_S = 30.0
_MAX_ODDS_FACTOR = 30.0
_SAME_LENGTH_FRAMES = 6
_SLOWEST_BEAT_S = 0.75


def with_temporal_prior(gaps: Sequence[Gap], rate_hz: int, frames: int) -> list[Gap]:
    """Multiply each detection's odds by the rate of its kind nearby, over the rate that the models assume."""
    sure: dict[Kind, list[int]] = defaultdict(list)
    for gap in sorted(gaps, key=lambda gap: gap.start):
        starts = sure[gap.kind]
        # The same damage on another channel is no second case.
        is_new = not starts or gap.start - starts[-1] > rate_hz // 100
        if gap.kind.stage != "decrackle" and (gap.certainty or 0) >= _MIN_CASE_CERTAINTY and is_new:
            starts.append(gap.start)
    reach = _PRIOR_REACH_S * rate_hz
    expected = np.clip(frames, reach / 3, 2 * reach) / rate_hz / PRIOR_INTERVAL_S

    def revised(gap: Gap) -> Gap:
        starts, certainty = sure[gap.kind], gap.certainty or 0
        cases = bisect_left(starts, gap.start + reach) - bisect_left(starts, gap.start - reach)
        # One dropout among a gate's pauses says nothing of them.
        if cases <= max(expected, gap.kind is Kind.ZEROS) or certainty >= MAX_FITTED:
            return gap
        odds = min(cases / expected, _MAX_ODDS_FACTOR) * certainty
        return replace(gap, certainty=min(MAX_FITTED, odds / (odds + 1 - certainty)))

    return [revised(gap) for gap in gaps]


def without_chance_stalls(gaps: Sequence[Gap], is_decoded: bool = False) -> list[Gap]:
    """Turn stalls among many dropouts back into dropouts: one in many splices smoothly by chance.

    In audio that `is_decoded` from a lossy codec, exact zeros are the decoder's, and stand for lost sound.
    """
    runs = {(gap.start // 64, gap.stop - gap.start, gap.kind) for gap in gaps}
    zeros, stalls = (
        Counter(length for _, length, kind in runs if kind is each) for each in (Kind.ZEROS, Kind.STALL)
    )
    stalls_are_rare = sum(count for length, count in zeros.items() if length >= 48) > 8 * stalls.total()
    revised = []
    for gap in gaps:
        length = gap.stop - gap.start
        alike = range(length - _SAME_LENGTH_FRAMES, length + _SAME_LENGTH_FRAMES + 1)
        if gap.kind is Kind.STALL:
            lost, stalled = (sum(counts[each] for each in alike) for counts in (zeros, stalls))
            if lost > stalled or stalls_are_rare or is_decoded:
                dropout = replace(gap, kind=Kind.ZEROS, action=Kind.ZEROS.action, label=Kind.ZEROS.label)
                revised += [replace(dropout, channels=(each,)) for each in gap.channels]
                continue
        revised.append(gap)
    return revised


def tremolo_dips(gaps: Sequence[Gap], rate_hz: int) -> set[Gap]:
    """Return the dips at a fast, steady rate, as under a tremolo or a compressor keyed by the drums."""
    found: set[Gap] = set()
    for channels in {gap.channels for gap in gaps if gap.kind is Kind.DIP}:
        dips = sorted(
            (gap for gap in gaps if (gap.kind, gap.channels) == (Kind.DIP, channels)),
            key=lambda gap: gap.start,
        )
        beats = np.diff([(gap.start + gap.stop) / 2 for gap in dips])
        for index, (beat, next_beat) in enumerate(pairwise(beats)):
            if beat < _SLOWEST_BEAT_S * rate_hz and abs(next_beat - beat) < 0.03 * beat:
                found.update(dips[index : index + 3])
    return found
