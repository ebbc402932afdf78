"""The audio with which the page plays any repair or moment: the input and what was removed, by the second.

A page on disk may not read other files' samples, but it may load scripts. So the seconds go into the page
or, if they are many, into scripts in a folder beside it. Far from any repair, it plays the output itself.
"""

import json
import re
from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gapfill_cli.audio.aligned import Aligned
from gapfill_cli.audio.atomic import replacing
from gapfill_cli.audio.opening import AudioFile
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import runs
from gapfill_cli.repair.api import Progress
from gapfill_cli.repair.result import Repair
from gapfill_cli.repair.timeline import splices_of
from gapfill_cli.report import clips
from gapfill_cli.report.text import url_of

EMBEDDED_BYTES = 2**24  # of 16-bit samples before compression: 95 s of a CD

_PART_S = 10  # the seconds that are loaded together
_CONTEXT_S = 1
_PART_NAME = re.compile(r"([0-9a-f]{12})-\d+-\d+\.js")
_KEY_IN_PAGE = re.compile(rb'<meta name="gapfill-audio" content="([0-9a-f]*)">')
_PAGE_HEAD_BYTES = 2**12
_HEADROOM = 16  # restored peaks pass full scale. FLAC stores the unused low bits at no cost

Part = dict[str, list[str]]  # a second, or "i" and an insert's number, to its clips in base64


class Moments:
    """`file` is a recording that browsers can play and that holds `after`, or `before` in a dry run."""

    def __init__(self, repair: Repair, before: Source, after: Source | None, file: Path | None) -> None:
        self._repair, self._before, self._after, self._file = repair, before, after, file
        splices = splices_of([result.gap for result in repair.gaps], before)
        self._aligned = after and Aligned(after, splices, before.frames)
        channels = list(range(before.channels))
        self._tracks = [channels] if len(channels) <= 2 else [[channel] for channel in channels]
        self._stored = np.ones((len(self._tracks), -(-before.frames // before.rate_hz)), bool)
        if file and not self.fit_in_page():
            self._stored = self._near_repairs()

    def fit_in_page(self) -> bool:
        samples_per_second = len(self._tracks[0]) * clips.playable_rate_hz(self._before.rate_hz)
        inserted = sum(r.gap.stop - r.gap.start for r in self._repair.gaps if r.gap.action == "insert")
        seconds = self._stored.sum() + len(self._tracks) * inserted / self._before.rate_hz
        return bool(2 * samples_per_second * seconds <= EMBEDDED_BYTES)

    def layout(self, page: Path | None) -> dict[str, Any]:
        """Return what moments.js needs to know. `stored` has each track's runs of seconds."""
        return {
            "rate_hz": clips.playable_rate_hz(self._before.rate_hz),
            "tracks": [[channel + 1 for channel in track] for track in self._tracks],
            "stored": [runs(row).tolist() for row in self._stored],
            "part_s": _PART_S,
            "headroom": _HEADROOM,
            "has_after": self._after is not None,
            "folder": page and url_of(audio_folder(page), page),
            "file": page and self._file and url_of(self._file, page),
        }

    def parts(self, progress: Progress) -> Iterator[tuple[str, Part]]:
        """Yield each part with its name, which is its track and its number."""
        rate_hz, inserts = self._before.rate_hz, defaultdict(list)
        for index, result in enumerate(self._repair.gaps):
            if result.gap.action == "insert":
                inserts[min(result.gap.start, self._before.frames - 1) // rate_hz].append((index, result))
        wanted = np.flatnonzero(self._stored.any(axis=0))
        groups = np.split(wanted, np.flatnonzero(np.diff(wanted // _PART_S)) + 1) if len(wanted) else []
        for done, group in enumerate(groups):
            progress("storing audio", done, len(groups))
            parts: dict[int, Part] = defaultdict(dict)
            for second in group.tolist():
                span = second * rate_hz, min((second + 1) * rate_hz, self._before.frames)
                before = _codes(self._before, *span)
                removed = before - _codes(self._aligned, *span) if self._aligned else 0 * before
                held = {str(second): [before, removed]}
                for index, result in inserts[second]:
                    start, length = result.output_start, result.gap.stop - result.gap.start
                    held[f"i{index}"] = [_codes(self._after, start, start + length)] if self._after else []
                for track in np.flatnonzero(self._stored[:, second]).tolist():
                    for key, sides in held.items():
                        parts[track][key] = [self._clip(side[:, self._tracks[track]]) for side in sides]
            yield from ((f"{track}-{group[0] // _PART_S}", part) for track, part in parts.items())

    def write_folder(self, page: Path, key: str, progress: Progress) -> None:
        """Write the parts beside the page. `key` keeps them apart from those of the page it replaces."""
        audio_folder(page).mkdir(exist_ok=True)
        for name, part in self.parts(progress):
            with replacing(audio_folder(page) / f"{key}-{name}.js") as temporary:
                temporary.write_text(f'partLoaded("{name}", {json.dumps(part)});\n')

    def _near_repairs(self) -> np.ndarray:
        near, rate_hz = np.zeros_like(self._stored), self._before.rate_hz
        for gap in (result.gap for result in self._repair.gaps):
            stop = gap.start if gap.action == "insert" else gap.stop
            seconds = slice(max(0, gap.start // rate_hz - _CONTEXT_S), -(-stop // rate_hz) + _CONTEXT_S)
            near[list(gap.channels) if len(self._tracks) > 1 else 0, seconds] = True
        return near

    def _clip(self, codes: np.ndarray) -> str:
        """Encode 16-bit codes, which may pass full scale, as 24-bit FLAC. Silence is no clip at all."""
        if not codes.any():
            return ""
        flac = clips.flac_bytes(codes * (2**16 // _HEADROOM), self._before.rate_hz, "PCM_24")
        return b64encode(flac).decode()


def browser_can_play(file: AudioFile) -> bool:
    is_plain_wav = file.chunks and file.chunks.magic == b"RIFF" and file.layout
    return (
        bool(is_plain_wav or file.container == "FLAC")
        and str(file.encoding) in ("16-bit PCM", "24-bit PCM", "32-bit float")
        and file.channels <= 8
        and 8_000 <= file.rate_hz <= 192_000
    )


def audio_folder(page: Path) -> Path:
    return page.with_name(f"{page.name}.audio")


def remove_unused_audio(page: Path) -> None:
    """Delete the parts in a page's folder that the page does not play, and the folder if that empties it."""
    key = b""
    with suppress(OSError):
        if page.is_file():
            with page.open("rb") as file:
                key = match[1] if (match := _KEY_IN_PAGE.search(file.read(_PAGE_HEAD_BYTES))) else b""
        for path in audio_folder(page).iterdir():
            if (name := _PART_NAME.fullmatch(path.name)) and name[1] != key.decode():
                path.unlink()
        audio_folder(page).rmdir()


def _codes(source: Source, start: int, stop: int) -> np.ndarray:
    """Return a span at a playable rate as 16-bit codes, limited so that differences fit the headroom."""
    limit = 2**15 * _HEADROOM // 2 - 1
    return np.rint(clips.read_playable(source, start, stop) * 2**15).clip(-limit, limit).astype(np.int32)
