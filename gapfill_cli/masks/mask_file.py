"""Read any kind of mask file, told apart by its content."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

from gapfill_cli import limits
from gapfill_cli.audio.metadata.bext import read_time_reference
from gapfill_cli.audio.opening import AudioFile
from gapfill_cli.damage.classifying import fits
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Action
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.regions import Band
from gapfill_cli.errors import GapfillError
from gapfill_cli.masks.json_mask import read_json_mask
from gapfill_cli.masks.label_tags import read_tags
from gapfill_cli.masks.markers import Mark, Markers, decode_text, read_markers, read_wav_regions
from gapfill_cli.masks.times import format_time
from gapfill_cli.masks.wording import quoted

_WAV_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"ID3\2", b"ID3\3", b"ID3\4")
# Not a bare bracket, which may open the title line of a marker list.
_JSON_OPENING = re.compile(r'\s*(\{|\[\s*([-\[\]{"\d]|$))')
# JSON behind a comment gets JSON's errors. A row of markers may hold anything in its label.
_JSON_KEY = re.compile(r'^(?![-\d.,]+\t).*"(gaps|start|start_sample)"\s*:', re.MULTILINE)


class Mask(NamedTuple):
    """Gaps as written. `where(index)` names the place of one; `typed` ones came from no file."""

    gaps: list[Gap]
    where: Callable[[int], str]
    warnings: list[str]
    typed: bool = False


def read_mask_file(path: Path, rate_hz: int, recording: Source | None = None) -> Mask:
    """`recording` is needed to place markers that count in its timecode, and to check a mask's `only_for`."""
    name = str(path)
    data = _read_unless_wav(path)
    if data is None:
        return _from_markers(read_wav_regions(path, rate_hz), name, rate_hz)
    text = decode_text(data, name)
    # An empty .json is a torn mask, whereas an empty label track has no gaps.
    torn = path.suffix.lower() == ".json" and not text.strip()
    if not (torn or _JSON_OPENING.match(text) or _JSON_KEY.search(text, 0, 4096)):
        markers = read_markers(data, name, rate_hz, text)
        return _from_markers(_from_file_start(markers, name, recording), name, rate_hz)
    guessed = not text.isascii() and text.encode("cp1252", "replace") == data
    warnings = [f"{name} is not UTF-8, so its labels were read as Windows-1252."] if guessed else []
    gaps = read_json_mask(text, name, rate_hz, recording)
    return Mask(gaps, lambda index: f"{name}, gap {index + 1}", warnings)


def _read_unless_wav(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            data = bytearray(file.read(4))
            if data in _WAV_SIGNATURES:
                return None
            size = path.stat().st_size  # 0 for a pipe, which is measured as it is read
            while size <= limits.MAX_MASK_BYTES and (block := file.read(2**20)):
                data += block
                size = max(size, len(data))
    except OSError as error:
        raise GapfillError(f"{path}: cannot read the mask: {error.strerror}.") from None
    if size > limits.MAX_MASK_BYTES:
        raise GapfillError(f"{path}: the mask is over the limit of {limits.MAX_MASK_BYTES // 2**20} MiB.")
    return bytes(data)


def _from_file_start(markers: Markers, name: str, recording: Source | None) -> Markers:
    if not markers.from_midnight:
        return markers
    origin = None
    if isinstance(recording, AudioFile) and recording.chunks:
        origin = read_time_reference(recording.store, recording.chunks)
    if recording is None or origin is None:
        raise GapfillError(
            f"{name}: its format, 'Source Time', counts in the recording's timecode, and this recording has "
            "none. Set RX to show plain time and export again."
        )
    for mark in markers.marks:
        if mark.stop < origin:
            raise GapfillError(
                f"{name}, {mark.where}: this 'Source Time' lies before the recording's timecode starts, at "
                f"{format_time(origin, recording.rate_hz)}. Are these the markers of another file?"
            )
    marks = [mark._replace(start=mark.start - origin, stop=mark.stop - origin) for mark in markers.marks]
    return Markers(marks, markers.warnings)


def _from_markers(markers: Markers, name: str, rate_hz: int) -> Mask:
    gaps, folder = [], Path(name).parent
    for mark in markers.marks:
        try:
            gaps.append(_gap_of(mark, folder, rate_hz))
        except GapfillError as error:
            raise GapfillError(f"{name}, {mark.where}: {error}") from None
    return Mask(gaps, lambda index: f"{name}, {markers.marks[index].where}", list(markers.warnings))


def _gap_of(mark: Mark, folder: Path, rate_hz: int) -> Gap:
    label, action, channels, use, kind = read_tags(mark.label, folder)
    if action == "fill" and mark.action:
        action = cast(Action, mark.action)
    bands: tuple[Band, ...] = ()
    if mark.low_hz is not None or mark.high_hz is not None:
        high_hz = math.inf if mark.high_hz is None else mark.high_hz
        bands = (Band(mark.start, mark.stop, mark.low_hz or 0.0, high_hz),)
    gap = Gap(mark.start, mark.stop, channels or mark.channels, bands, action, label, use=use)
    if kind is None:
        return gap
    if not fits(kind, gap, rate_hz):
        raise GapfillError(f"the kind {quoted(kind.label)} does not fit this label's length or band.")
    return replace(gap, kind=kind)
