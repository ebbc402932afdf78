"""Hold gaps and patches back from the spans that must stay as they are."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from gapfill_cli.audio.source import Patch
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.dsp.spectral.regions import Band

Span = tuple[int, int]

# A gap of these stages is not cut short by a kept span, whose noise would then pass for clean context.
# Only its patches are trimmed.
ESTIMATED_WHOLE = ("decrackle", "cancel", "attenuate")


class KeptSpans:
    """Spans that are not to be written, indexed by channel and position."""

    def __init__(self, keeps: Sequence[Gap]) -> None:
        by_channel: dict[int, list[Span]] = defaultdict(list)
        for keep in keeps:
            for channel in keep.channels:
                by_channel[channel].append((keep.start, keep.stop))
        self._spans = {channel: SpanSet(spans).merged() for channel, spans in by_channel.items()}
        self._indexes = {channel: SpanSet(spans) for channel, spans in self._spans.items()}

    def within(self, channel: int, start: int, stop: int) -> list[Span]:
        """Return the kept parts of [start, stop)."""
        if channel not in self._spans:
            return []
        spans = self._spans[channel][self._indexes[channel].overlapping(start, stop)]
        return [(max(first, start), min(last, stop)) for first, last in spans.tolist()]

    def divide(self, gaps: list[Gap], frames: int) -> tuple[list[Gap], list[Gap]]:
        """Return what is left to repair of the gaps, and the gaps that are kept whole."""
        if not self._spans:
            return gaps, []
        left: list[Gap] = []
        skipped: list[Gap] = []
        for gap in gaps:
            if gap.action == "insert":
                at = min(gap.start, frames - 1)
                is_kept = any(self.within(channel, at, at + 1) for channel in gap.channels)
                (skipped if is_kept else left).append(gap)
            elif gap.kind.stage in ESTIMATED_WHOLE:
                is_kept = list(self._by_kept_spans(gap)) == [((gap.start, gap.stop),)]
                (skipped if is_kept else left).append(gap)
            else:
                for kept, channels in self._by_kept_spans(gap).items():
                    part = replace(gap, channels=tuple(channels))
                    if pieces := list(_between(kept, gap.start, gap.stop)):
                        left += filter(None, (_piece(part, *piece) for piece in pieces))
                    else:
                        skipped.append(part)
        return left, skipped

    def outside(self, patches: Iterable[Patch]) -> Iterator[Patch]:
        """Yield the patches without their kept samples."""
        for patch in patches:
            kept = [self.within(each, patch.start, patch.start + len(patch.where)) for each in patch.channels]
            if not any(kept):
                yield patch
                continue
            for column, (channel, spans) in enumerate(zip(patch.channels, kept)):
                where = patch.where.copy()
                for first, last in spans:
                    where[first - patch.start : last - patch.start] = False
                if where.any():
                    yield Patch(patch.start, (channel,), patch.samples[:, [column]], where)

    def _by_kept_spans(self, gap: Gap) -> dict[tuple[Span, ...], list[int]]:
        kept = {channel: self.within(channel, gap.start, gap.stop) for channel in gap.channels}
        if gap.action == "cut":  # it takes all channels or none
            return {tuple(sorted(span for spans in kept.values() for span in spans)): list(gap.channels)}
        groups = defaultdict(list)
        for channel, spans in kept.items():
            groups[tuple(spans)].append(channel)
        return groups


def _between(kept: Sequence[Span], start: int, stop: int) -> Iterator[Span]:
    for first, last in [*kept, (stop, stop)]:
        if start < first:
            yield start, first
        start = max(start, last)


def _piece(gap: Gap, start: int, stop: int) -> Gap | None:
    """Return the part of a gap in [start, stop), unless none of its regions lies there."""
    if (start, stop) == (gap.start, gap.stop):
        return gap
    regions = tuple(
        replace(region, start=max(region.start, start), stop=min(region.stop, stop))
        if isinstance(region, Band)
        else region
        for region in gap.regions
        if region.start < stop and region.stop > start
    )
    return replace(gap, start=start, stop=stop, regions=regions) if regions or not gap.regions else None
