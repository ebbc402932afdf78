"""Merge the detections of single channels and blocks into one list of gaps."""

from collections import defaultdict
from dataclasses import replace

from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Action, Kind
from gapfill_cli.detection.scoring import MIN_REPAIRED
from gapfill_cli.dsp.spectral.regions import Band

# Edges of the same damage differ this much between channels when samples are right by chance.
_EDGE_TOLERANCE_FRAMES = 4
_LONGEST_BUZZ_S = 20.0  # a buzz may last for longer than a gap can


def merge_detections(detections: list[Gap], rate_hz: int) -> list[Gap]:
    """Merge what overlaps within a channel, then what coincides across channels."""
    by_channel = defaultdict(list)
    cuts: list[Gap] = []
    for gap in sorted(detections, key=_position):
        if gap.action != "cut":
            by_channel[gap.channels, _treatment(gap), (gap.certainty or 0) < MIN_REPAIRED].append(gap)
        # A cut must keep its exact length, so a second detection of it is dropped instead of merged.
        elif not cuts or gap.start >= cuts[-1].stop:
            cuts.append(gap)
    fills = sorted(
        (gap for gaps in by_channel.values() for gap in _merge_touching(gaps, rate_hz)), key=_position
    )
    merged = sorted(_merge_channels(fills) + cuts, key=_position)
    # Rounded down, so that nothing doubtful reads as 0.5.
    return [replace(gap, certainty=int(100 * (gap.certainty or 0) + 1e-6) / 100) for gap in merged]


def _treatment(gap: Gap) -> Kind | Action:
    """Return what gaps must share to be merged. All plain fills are alike."""
    return gap.kind if gap.action == "restore" or gap.regions else gap.action


def _joined(one: Gap, other: Gap) -> Gap:
    """Return a gap that covers both. The longer gives the kind."""
    start, stop, bands = min(one.start, other.start), max(one.stop, other.stop), one.regions + other.regions
    edges_hz = [hz for band in bands if isinstance(band, Band) for hz in (band.low_hz, band.high_hz)]
    return replace(
        max(one, other, key=lambda gap: gap.stop - gap.start),
        start=start,
        stop=stop,
        channels=tuple(sorted({*one.channels, *other.channels})),
        regions=(Band(start, stop, min(edges_hz), max(edges_hz)),) if bands else (),
        certainty=max(one.certainty or 0, other.certainty or 0),
    )


def _position(gap: Gap) -> tuple[int, int, tuple[int, ...]]:
    return gap.start, gap.stop, gap.channels


def _merge_touching(gaps: list[Gap], rate_hz: int) -> list[Gap]:
    merged = gaps[:1]
    for gap in gaps[1:]:
        last = merged[-1]
        if gap.start > last.stop:
            merged.append(gap)
        elif (
            gap.kind is Kind.PHONE_BUZZ
            and min(gap.stop - last.stop, last.stop - last.start - _LONGEST_BUZZ_S * rate_hz) > 0
        ):
            merged.append(replace(gap, start=last.stop))
        else:
            merged[-1] = _joined(last, gap)
    return merged


def _merge_channels(gaps: list[Gap]) -> list[Gap]:
    merged: list[Gap] = []
    still_open: list[int] = []
    for gap in gaps:
        still_open = [index for index in still_open if merged[index].stop > gap.start]
        for index in still_open:
            other = merged[index]
            tolerance = max(_EDGE_TOLERANCE_FRAMES, min((gap.stop - gap.start) // 4, 64))
            coincides = max(gap.start - other.start, abs(gap.stop - other.stop)) <= tolerance
            if coincides and _treatment(gap) == _treatment(other) and gap.channels[0] not in other.channels:
                merged[index] = _joined(other, gap)
                break
        else:
            still_open.append(len(merged))
            merged.append(gap)
    return merged
