"""Turn the disagreements of all references into findings: by vote where there is one, and else by blame."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Action, Kind
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.detection.comparison.blame import CONTEXT_S, Blame, blame
from gapfill_cli.detection.comparison.differences import CELL_S, Differences
from gapfill_cli.dsp.alignment.reading import read_padded, zeroed
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import runs

_SURE_ODDS = 2.0  # either way; between them, a disagreement is listed and left
_SURE_ODDS_IF_NO_COPY = 4.0  # two microphones may differ with neither at fault
_VOTE_ODDS = 10.0
_MIN_CERTAINTY = 0.2
_MAX_AGREEMENT_S = 0.04
_LONGEST_READ_S = 2.0  # from each edge of a disagreement
_MIN_VOTE_AGREEMENT = 0.95  # of the samples, between two copies that outvote the recording


class Jury:
    """`at_fault` counts, by name, the disagreements in which a reference was the wrong one.

    `both_damaged` are the findings beside which the reference is damaged, so that they should not be widened.
    """

    def __init__(self, recording: Source, references: Sequence[Differences]) -> None:
        self._recording, self._references = recording, references
        self._covered = {id(each): SpanSet(each.covered) for each in references}
        self._differing = {id(each): [SpanSet(spans) for spans in each.spans] for each in references}
        self.at_fault: Counter[str] = Counter()
        self.both_damaged: set[tuple[int, int]] = set()

    def findings(self) -> list[Gap]:
        """Return what is wrong in the recording, and with the action "keep" what may be."""
        contested = [
            (*span, channel)
            for channel in range(self._recording.channels)
            for span in self._contested(channel)
        ]
        found = []
        # A long fault may agree with the true sound for a moment, above all where it fades in or out.
        most = round(_MAX_AGREEMENT_S * self._recording.rate_hz / 2)
        padded = [(a - min((b - a) // 10, most), b + min((b - a) // 10, most)) for a, b, _ in contested]
        for group in SpanSet(padded).groups() if contested else ():
            starts, stops, channels = zip(*(contested[index] for index in group))
            found += self._judge(min(starts), max(stops), tuple(sorted(set(channels))))
        return found

    def _witnesses(self, start: int, stop: int) -> list[Differences]:
        """Return the references that cover a span. Others cannot see all that a digital copy shows."""
        covering = [each for each in self._references if self._covered[id(each)].overlaps(start, stop)]
        return [each for each in covering if each.warp.copy] or covering

    def _dissenters(self, start: int, stop: int, channels: Sequence[int]) -> list[Differences]:
        return [
            each
            for each in self._witnesses(start, stop)
            if any(self._differing[id(each)][channel].overlaps(start, stop) for channel in channels)
        ]

    def _contested(self, channel: int) -> Iterator[tuple[int, int]]:
        """Yield the parts of a channel's disagreements in which no majority supports the recording."""
        borders = sorted(
            {border for each in self._references for span in each.spans[channel] for border in span}
        )
        for start, stop in pairwise(borders):
            dissenters = self._dissenters(start, stop, [channel])
            if 2 * len(dissenters) > len(self._witnesses(start, stop)):
                yield start, stop

    def _judge(self, start: int, stop: int, channels: tuple[int, ...]) -> list[Gap]:
        rate_hz, dissenters = self._recording.rate_hz, self._dissenters(start, stop, channels)
        context, longest = round(CONTEXT_S * rate_hz), round(_LONGEST_READ_S * rate_hz)
        context = min(context, max(context // 5, 4 * (stop - start)))
        first, last = max(0, start - context), min(self._recording.frames, stop + context)
        is_long = stop - start > 2 * longest
        parts = [(first, start + longest), (stop - longest, last)] if is_long else [(first, last)]
        own = np.concatenate([read_padded(self._recording, *part) for part in parts])[:, channels]
        span = slice(start - first, len(own) - (last - stop))
        others = [np.concatenate([each.warp.read(each.file, *part) for part in parts]) for each in dissenters]
        is_copy = bool(dissenters[0].warp.copy)
        others = [other[:, channels] if is_copy else _likest(own, other, span) for other in others]
        slack = 0 if is_copy else round(3 * CELL_S * rate_hz)
        verdict = max(
            (_blame(own, other, span, rate_hz, slack) for other in others), key=lambda each: each.odds
        )
        agreeing = (
            not is_copy or np.mean(a[span] == b[span]) > _MIN_VOTE_AGREEMENT
            for a, b in combinations(others, 2)
        )
        sure = _SURE_ODDS if is_copy else _SURE_ODDS_IF_NO_COPY
        if np.isnan(own[span]).any() or (any(agreeing) and (is_copy or verdict.odds > -sure)):
            verdict = Blame(_VOTE_ODDS, verdict.is_interpolated)
        if verdict.odds < -sure or verdict.parts is not None:
            self.at_fault.update(each.name for each in dissenters)
        if verdict.odds < -sure:
            return []
        spans = [(start, stop)]
        if verdict.parts is not None and not is_long:
            spans = [(a, b) for a, b in (first + runs(verdict.parts)).tolist()]
            self.both_damaged.update(spans)
        kind = Kind.INTERPOLATED if verdict.is_interpolated else Kind.DISAGREEMENT
        # Detection repairs from a certainty of a half, so that is where the odds become sure.
        certainty = max(_MIN_CERTAINTY, math.floor(1000 / (1 + math.exp(sure - verdict.odds))) / 1000)
        action: Action = "fill" if certainty >= 0.5 else "keep"
        return [Gap(a, b, channels, (), action, kind.label, certainty, kind=kind) for a, b in spans]


def _blame(own: np.ndarray, other: np.ndarray, span: slice, rate_hz: int, slack: int) -> Blame:
    """Return the mean blame over the channels, within the frames that the reference has."""
    present = np.flatnonzero(~np.isnan(other).any(axis=1))
    if not len(present) or present[0] >= span.stop or present[-1] < span.start:
        return Blame(0.0)
    low, high = int(present[0]), int(present[-1]) + 1
    inner = slice(max(span.start, low) - low, min(span.stop, high) - low)
    blames = [
        blame(a, b, inner, rate_hz, slack) for a, b in zip(zeroed(own[low:high]).T, zeroed(other[low:high]).T)
    ]
    odds, is_interpolated = (
        float(np.mean([each.odds for each in blames])),
        any(each.is_interpolated for each in blames),
    )
    parts = [np.pad(each.parts, (low, len(own) - high)) for each in blames if each.parts is not None]
    return Blame(odds, is_interpolated, np.logical_or.reduce(parts) if parts else None)


def _likest(own: np.ndarray, other: np.ndarray, span: slice) -> np.ndarray:
    """Return, for each channel of the recording, the reference's that is most like it outside the span."""
    a, b = (np.delete(zeroed(each), span, axis=0) for each in (own, other))
    return other[:, np.argmax(np.abs(a.T @ b) / (np.linalg.norm(b, axis=0) + 1e-300), axis=1)]
