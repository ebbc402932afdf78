"""Find the cuts whose joins would click, and give each a short span to fill."""

from collections.abc import Sequence

import numpy as np

from gapfill_cli.damage.gap import Gap
from gapfill_cli.dsp.lpc.initial import CLICK_S, initial_estimate
from gapfill_cli.dsp.lpc.prediction import burg_pooled, prediction_error
from gapfill_cli.dsp.source import Source
from gapfill_cli.repair.damage_map import DamageMap
from gapfill_cli.repair.stages.contract import Assignment

_JOIN_CONTEXT_S = 0.03
_JOIN_ORDER = 32


def with_clicking_joins(gaps: Sequence[Assignment], timeline: Source) -> list[Assignment]:
    """Return the gaps, with the empty span of each cut widened if its join would click."""
    widened = list(gaps)
    cuts = [index for index, each in enumerate(gaps) if each.gap.action == "cut"]
    damage = DamageMap([each.span for each in gaps if each.span.stop > each.span.start] if cuts else [])
    reach = max(1, int(CLICK_S * timeline.rate_hz / 2))
    for index in cuts:
        join = gaps[index].span.start
        if channels := _clicking_channels(timeline, damage, join):
            span = Gap(max(0, join - reach), min(timeline.frames, join + reach), channels)
            widened[index] = gaps[index]._replace(span=span)
    return widened


def _clicking_channels(source: Source, damage: DamageMap, join: int) -> tuple[int, ...]:
    """Return the channels whose LPC residual is clearly larger across `join` than anywhere near it."""
    context = max(8 * _JOIN_ORDER, round(_JOIN_CONTEXT_S * source.rate_hz))
    start, stop = max(0, join - context), min(source.frames, join + context)
    at = join - start
    order = min(_JOIN_ORDER, at // 4, (stop - join) // 4)
    if order < 1:
        return ()
    audio, lost, holed = damage.read(source, start, stop)
    clicking = []
    for channel, damaged in enumerate((lost | holed).T):
        if damaged[at - 1 : at + 1].any():  # the join lies in a gap, whose fill makes it
            continue
        samples = initial_estimate(audio[:, [channel]], damaged, source.rate_hz)[:, 0]
        error = np.abs(prediction_error(samples, a := burg_pooled([samples[:at], samples[at:]], order)))
        straddling = slice(at - (len(a) - 1), max(at, at - (len(a) - 1) + 1))
        elsewhere = max(np.delete(error, straddling).max(), 1e-6 * np.abs(samples).max())
        if error[straddling].max() > 1.5 * elsewhere:
            clicking.append(channel)
    return tuple(clicking)
