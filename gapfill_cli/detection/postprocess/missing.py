"""Add the damage that a file's decoder already knows of: lost packets and muted frames."""

from gapfill_cli.audio.opening import AudioFile
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.dsp.source import Source

LABEL = "lost packets"


def with_missing_audio(gaps: list[Gap], source: Source) -> list[Gap]:
    """Return the detected gaps with a fill for each span that the decoder lacked, in order of time.

    The detectors saw only silence there, and may have taken it for a pause or a stall. So those findings go,
    and a fill that reaches beyond the span widens it.
    """
    if not (isinstance(source, AudioFile) and source.missing):
        return gaps
    is_missing = SpanSet(source.missing).overlaps
    spans, others = list(source.missing), []
    for gap in gaps:
        if gap.ticks is not None or not is_missing(gap.start, gap.stop):
            others.append(gap)
        elif gap.action == "fill" and len(gap.channels) == source.channels and not gap.regions:
            spans.append((gap.start, gap.stop))
        elif gap.action not in ("cut", "keep"):
            others.append(gap)
    channels = tuple(range(source.channels))
    lost = [
        Gap(start, stop, channels, label=LABEL, certainty=1.0, kind=Kind.DROPOUT)
        for start, stop in SpanSet(spans).merged().tolist()
    ]
    return sorted(others + lost, key=lambda gap: gap.start)
