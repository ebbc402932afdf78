"""Labels as SubRip (.srt) or WebVTT subtitles, which Audacity exports."""

import html
import re

from gapfill_cli.errors import GapfillError
from gapfill_cli.masks.markers.mark import Mark, Markers
from gapfill_cli.masks.wording import quoted

_TIME = r"(-?)(?:(\d{1,6}):)?([0-5]?\d):([0-5]\d(?:[.,]\d{1,9})?)"
_TIMING = re.compile(rf"\s*{_TIME}\s*-->\s*{_TIME}(?:\s.*)?", re.ASCII)
_OPENING = re.compile(r"\A\s*WEBVTT\b|^[ \t]*-?\d+:[\d:.,]+[ \t]*-->", re.MULTILINE | re.IGNORECASE)
_TORN_TIMING = re.compile(r"\s*\d+:\d\d:\d\d[.,]|\s*[\d:.,-]+(?:\s+-+|-)>|.*-->\s*\d+:")
_NOT_A_CUE = re.compile(r"(NOTE|STYLE|REGION)(\s|$)")


def is_subtitles(head: str) -> bool:
    return _OPENING.search(head) is not None


def read_subtitles(lines: list[str], name: str, rate_hz: int) -> Markers:
    markers = Markers()
    is_webvtt = any(line.upper().startswith("WEBVTT") for line in lines[:10])
    numbers = [number for number, line in enumerate(lines, 1) if _TIMING.fullmatch(line)]
    timings = set(numbers)
    for number, line in enumerate(lines, 1):
        if number not in timings and _TORN_TIMING.match(line):
            raise GapfillError(
                f"{name}, line {number}: {quoted(line)} is not a span like 00:00:01,200 --> 00:00:01,500."
            )
    for number, following in zip(numbers, [*numbers[1:], None]):
        match = _TIMING.fullmatch(lines[number - 1])
        assert match is not None
        start, stop = (round(_seconds(*match.groups()[at : at + 4]) * rate_hz) for at in (0, 4))
        if stop < start:
            raise GapfillError(f"{name}, line {number}: the span ends before it starts.")
        text = _text(lines[number : following and following - 1], is_last=following is None)
        label = html.unescape(re.sub(r"</?[a-z][^<>]*>", "", text)) if is_webvtt else text
        markers.marks.append(Mark(start, stop, label, where=f"line {number}"))
    return markers


def _seconds(sign: str, hours: str | None, minutes: str, seconds: str) -> float:
    return (-1 if sign else 1) * (
        3600 * int(hours or 0) + 60 * int(minutes) + float(seconds.replace(",", "."))
    )


def _text(lines: list[str], *, is_last: bool) -> str:
    """Return the text among the lines up to the next timing, which end with that cue's number or name."""
    lines = [line.strip() for line in lines]
    words = [line for line in lines if line]
    if words and not is_last and (words[-1].isdigit() or _is_name(lines)):
        words.pop()
    stop = next((index for index, line in enumerate(words) if index and _NOT_A_CUE.match(line)), len(words))
    return " ".join(words[:stop])


def _is_name(lines: list[str]) -> bool:
    return len(lines) >= 2 and bool(lines[-1]) and not lines[-2]
