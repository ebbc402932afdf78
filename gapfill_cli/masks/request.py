"""Turn the gaps that a user marks, by flags and a mask file, into one checked list."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Action, Kind
from gapfill_cli.damage.ticks import unpacked
from gapfill_cli.dsp.source import Source
from gapfill_cli.errors import GapfillError, UsageError
from gapfill_cli.masks.json_mask import entry_of, read_entry
from gapfill_cli.masks.mask_file import Mask, read_mask_file
from gapfill_cli.masks.placing import Placer
from gapfill_cli.masks.times import (
    looks_like_clock_time,
    parse_band,
    parse_seconds,
    parse_time,
)
from gapfill_cli.masks.wording import NOT_FOR_STEADY_NOISE, counted, quoted

GapLike = str | Sequence[float] | Mapping[str, Any] | Gap

_LABELS_LISTED = 10
_STEADY_NOISES = ("hum", "hiss", "buzz", "noise", "all")  # what people may type in place of a span


@dataclass(frozen=True)
class Request:
    """Where the damage is, as the user put it. `gaps=[]` is an empty mask; None says nothing."""

    gaps: Iterable[GapLike] | None = None
    inserts: Iterable[GapLike] = ()
    cuts: Iterable[GapLike] = ()
    attenuations: Iterable[GapLike] = ()
    mask: str | PathLike[str] | None = None
    labels: Sequence[str] = ()
    band: str | tuple[float, float] | None = None
    channels: Sequence[int] = ()
    pad: str | float = 0.0
    detect: bool = False


def marked_gaps(request: Request, placer: Placer) -> tuple[list[Gap], list[str]]:
    """Return the gaps that the user marked, each inside the source, and warnings."""
    source = placer.source
    masks = [
        _typed(request.inserts, "insert", source.rate_hz),
        _typed(request.cuts, "cut", source.rate_hz),
    ]
    edits = any(mask.gaps for mask in masks)
    masks.append(attenuations := _typed(request.attenuations, "attenuate", source.rate_hz))
    if request.gaps is not None:
        masks.append(_typed(request.gaps, "fill", source.rate_hz))
    if request.mask is not None:
        masks.append(_picked(read_mask_file(Path(request.mask), source.rate_hz, source), request))
    elif request.labels:
        raise UsageError("--label picks among the gaps of a mask. Add --mask FILE.")
    if request.gaps is None and request.mask is None and not attenuations.gaps:
        if placer.band and (edits or request.detect):
            raise UsageError("--band does not apply to --detect, --insert or --cut. Add --gap or --mask.")
        if placer.band:
            masks.append(Mask([Gap(0, source.frames, ())], lambda _: "--band", []))
        elif not (edits or request.detect):
            raise UsageError(
                "Say where the damage is, with --gap, --mask, --detect, --attenuate, --insert or --cut."
            )

    gaps: list[Gap] = []
    warnings: list[str] = []
    for mask in masks:
        gaps += _placed(mask, placer, warnings)
    return gaps, warnings


def check_flags(
    pad: str | float, band: str | tuple[float, float] | None, channels: Sequence[int]
) -> tuple[float, float] | None:
    """Refuse what is wrong for any recording, and return the band in hertz."""
    if parse_seconds(str(pad), rate_hz=1) < 0:
        raise UsageError(f"--pad cannot be negative: {pad}.")
    if any(number < 1 for number in channels):
        raise UsageError(f"There is no channel {min(channels)}: channels are counted from 1.")
    if isinstance(band, str):
        return parse_band(band)
    if band is not None and not (len(band) == 2 and 0 <= band[0] < band[1]):
        raise UsageError(f"A band is (low, high) in hertz, not {quoted(band)}.")
    return band


def placer_for(request: Request, source: Source) -> Placer:
    band = check_flags(request.pad, request.band, request.channels)
    pad = parse_time(str(request.pad), source.rate_hz)
    placer = Placer(source, tuple(sorted({number - 1 for number in request.channels})), band, pad)
    try:
        placer.check_channels(placer.channels)
    except GapfillError as error:
        raise GapfillError(f"--channel: {error}") from None
    return placer


def _typed(entries: Iterable[GapLike], action: Action, rate_hz: int) -> Mask:
    """Read gaps from the command line or from Python, where a malformed one is wrong usage."""
    written = [entries] if isinstance(entries, str | Mapping | Gap) else list(entries)
    option = "--gap" if action == "fill" else f"--{action}"

    def where(index: int) -> str:
        entry = written[index]
        return f"{option} {entry}" if isinstance(entry, str) else f"{option[2:]} {index + 1}"

    gaps, warnings = [], []
    for index, entry in enumerate(written):
        if action == "attenuate" and isinstance(entry, str) and entry.lower() in _STEADY_NOISES:
            raise UsageError(f"{where(index)}: {NOT_FOR_STEADY_NOISE}. Give the sound's time, as in 12:13.4.")
        try:
            gap = read_entry(entry_of(entry, rate_hz) if isinstance(entry, Gap) else entry, rate_hz)
        except UsageError:
            raise
        except GapfillError as error:
            raise UsageError(f"{where(index)}: {error}") from None
        gaps.append(gap if action == "fill" else replace(gap, action=action))
        if isinstance(entry, str) and looks_like_clock_time(entry):
            warnings.append(
                f"{where(index)} was read as {gap.start / rate_hz:g} s to {gap.stop / rate_hz:g} s. "
                "Clock times take a dash, as in 1:02.5-1:02.8."
            )
    return Mask(gaps, where, warnings, typed=True)


def _picked(mask: Mask, request: Request) -> Mask:
    if not request.labels or not mask.gaps:
        return mask
    texts = [request.labels] if isinstance(request.labels, str) else request.labels
    wanted = [_folded(text) for text in texts]
    kept = [i for i, gap in enumerate(mask.gaps) if any(text in _folded(gap.label) for text in wanted)]
    if not kept:
        labels = list(dict.fromkeys(gap.label for gap in mask.gaps))[:_LABELS_LISTED]
        raise GapfillError(
            f"{request.mask}: no label contains {' or '.join(map(quoted, texts))}. "
            f"Its labels include {', '.join(map(quoted, labels))}."
        )
    kept = sorted({*kept, *(index for index, gap in enumerate(mask.gaps) if gap.action == "keep")})
    return Mask([mask.gaps[index] for index in kept], lambda index: mask.where(kept[index]), mask.warnings)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _placed(mask: Mask, placer: Placer, warnings: list[str]) -> list[Gap]:
    gaps: list[Gap] = []
    points = []
    for index, written in enumerate(mask.gaps):
        try:
            gap = placer.place(written)
        except GapfillError as error:
            raise GapfillError(f"{mask.where(index)}: {error}") from None
        if gap is None:
            points.append(index)
        elif gap.ticks is not None and gap.kind is not Kind.CRACKLE:
            gaps += unpacked([gap])  # engines fill whole gaps
        else:
            gaps.append(gap)
    warnings += mask.warnings
    if points and mask.typed:
        raise UsageError(f"{mask.where(points[0])}: the span is empty. Its end must be after its start.")
    if points:
        warnings.append(
            f"Skipped {counted(len(points), 'point marker')} with no length "
            f"(first: {mask.where(points[0])}). --pad gives points a length."
        )
    return gaps
