"""Read and write JSON masks. A report is a mask with more keys, so those are known here too."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, get_args

import numpy as np

from gapfill_cli import limits
from gapfill_cli.damage.classifying import fits, kind_by_shape
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Action, Kind
from gapfill_cli.damage.packed_ticks import entry_of_ticks, read_ticks
from gapfill_cli.damage.ticks import spans_of
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.regions import Band, Polygon, Region
from gapfill_cli.errors import GapfillError
from gapfill_cli.masks.only_for import check_only_for
from gapfill_cli.masks.times import parse_span, parse_time
from gapfill_cli.masks.use import entry_of_use, read_use
from gapfill_cli.masks.wording import quoted, unknown

VERSION = 1

_PROVENANCE_KEYS = {"gapfill_version", "created", "input_sha256", "output_sha256"}
_RUN_KEYS = {"input", "output", "dry_run", "settings", "warnings", "crackle"} | _PROVENANCE_KEYS
MASK_KEYS = {"version", "gaps", "rate_hz", "only_for", "repair", "saved_from"} | _RUN_KEYS
_TIME_KEYS = {"start", "end", "start_sample", "end_sample"}
_SHAPE_KEYS = {"low_hz", "high_hz", "polygon"}
_REPORT_KEYS = {"output_start_sample", "engine", "repaired", "confidence", "seconds", "warnings", "findings"}
_REGION_KEYS = _TIME_KEYS | _SHAPE_KEYS
_GAP_KEYS = (
    _REGION_KEYS
    | {"regions", "channels", "action", "kind", "label", "certainty", "use", "ticks"}
    | _REPORT_KEYS
)
_ACTIONS = get_args(Action)
_RESTORED_KINDS = {kind.label: kind for kind in Kind if kind.action == "restore"}
_LARGEST_NUMBER = 1e18  # keeps every product with a rate finite
_ALL_BUT_BRACKETS_AND_QUOTES = bytes(set(range(256)) - set(b'[]{}"'))


def read_json_mask(text: str, name: str, rate_hz: int, recording: Source | None = None) -> list[Gap]:
    """Return a mask's gaps as written: not yet fitted to a file, and with no channels unless named.

    `recording` is checked against the mask's `only_for`.
    """
    try:
        document = parse_json(text)
        if isinstance(document, dict) and "only_for" in document:
            check_only_for(document["only_for"], recording)
        entries = entries_of(document, rate_hz)
    except GapfillError as error:
        raise GapfillError(f"{name}: {error}") from None
    gaps: list[Gap] = []
    folder = Path(name).parent
    try:
        for entry in entries:
            gaps.append(read_entry(entry, rate_hz, folder))
    except GapfillError as error:
        raise GapfillError(f"{name}, gap {len(gaps) + 1}: {error}") from None
    return gaps


def read_entry(entry: Any, rate_hz: int, folder: Path = Path()) -> Gap:
    """Return the gap of one object, [start, end] pair or span. Its files are found from `folder`."""
    if isinstance(entry, (list, tuple, np.ndarray)) and len(entry) == 2:
        return Gap(*_ordered(_frame(entry[0], "start", rate_hz), _frame(entry[1], "end", rate_hz)), ())
    if isinstance(entry, (dict, Mapping)):
        return _read_object(entry, rate_hz, folder)
    if isinstance(entry, str):
        return Gap(*parse_span(entry, rate_hz), ())
    raise GapfillError(f'expected {{"start": ..., "end": ...}} or a [start, end] pair, not {quoted(entry)}.')


def entry_of(gap: Gap, rate_hz: int) -> dict[str, Any]:
    """Return the object that `read_entry` reads back as this gap."""
    entry: dict[str, Any] = {
        "start_sample": int(gap.start),
        "end_sample": int(gap.stop),
        "channels": [int(channel) + 1 for channel in gap.channels] or None,
    }
    regions = [_entry_of_region(region, rate_hz) for region in gap.regions]
    if len(regions) == 1 and (gap.regions[0].start, gap.regions[0].stop) == (gap.start, gap.stop):
        entry |= regions[0]
    elif regions:
        entry["regions"] = regions
    if gap.action != "fill":
        entry["action"] = gap.action
    if (
        gap.action == "restore"
        and gap.kind is not kind_by_shape(gap, rate_hz)
        and fits(gap.kind, gap, rate_hz)
    ):
        entry["kind"] = gap.kind.label
    if gap.label:
        entry["label"] = gap.label
    if gap.certainty is not None:
        entry["certainty"] = float(gap.certainty)
    if gap.use is not None:
        entry["use"] = entry_of_use(gap.use)
    if gap.ticks is not None:
        entry["ticks"] = entry_of_ticks(spans_of(gap), gap.start)
    return entry


def mask_lines(entries: Iterable[dict[str, Any]], **head: Any) -> Iterator[str]:
    """Yield the text of a mask, one gap a line, so that it is easy to edit and never whole in memory."""
    yield f'{{\n  "version": {VERSION},\n'
    for key, value in head.items():
        yield f'  "{key}": {json.dumps(value)},\n'
    yield '  "gaps": ['
    separator = "\n"
    for entry in entries:
        yield f"{separator}    {json.dumps(entry)}"
        separator = ",\n"
    yield "\n  ]\n}\n"


def _entry_of_region(region: Region, rate_hz: int) -> dict[str, Any]:
    if isinstance(region, Polygon):
        return {"polygon": [[frame / rate_hz, hz] for frame, hz in region.points]}
    return {
        "start_sample": region.start,
        "end_sample": region.stop,
        "low_hz": region.low_hz,
        "high_hz": min(region.high_hz, rate_hz / 2),
    }


def parse_json(text: str) -> Any:
    if _nesting(text) > limits.MAX_MASK_NESTING:
        raise GapfillError(f"brackets are nested deeper than the limit of {limits.MAX_MASK_NESTING}.")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        at_end = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        torn = " The file seems to be cut short." if at_end else ""
        raise GapfillError(
            f"not valid JSON at line {error.lineno}, column {error.colno} ({error.msg}).{torn}"
        ) from None
    except ValueError:
        raise GapfillError("a number has too many digits.") from None


def _nesting(text: str) -> int:
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    skeleton = unescaped.translate(None, _ALL_BUT_BRACKETS_AND_QUOTES).replace(b'""', b"")
    brackets = np.frombuffer(re.sub(rb'"[^"]*"?', b"", skeleton), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry = dict(pairs)
    if len(entry) < len(pairs):
        repeated = next(key for (key, _), kept in zip(pairs, [*entry, None]) if key != kept)
        raise GapfillError(f"the key {quoted(repeated)} appears twice in one object.")
    return entry


def entries_of(document: Any, rate_hz: int) -> list[Any]:
    """Check what a mask holds around its gaps, and return their entries unread."""
    if isinstance(document, dict):
        if (version := document.get("version", VERSION)) not in (VERSION, str(VERSION)) or version is True:
            raise GapfillError(f"version {quoted(version)} is not supported; this gapfill reads {VERSION}.")
        _check_keys(document, MASK_KEYS)
        if (made_for_hz := document.get("rate_hz", rate_hz)) != rate_hz:
            raise GapfillError(f"'rate_hz' is {quoted(made_for_hz)}, but the audio is at {rate_hz} Hz.")
        document = document.get("gaps")
    if not isinstance(document, list):
        raise GapfillError("expected a list of gaps, bare or under the key 'gaps'.")
    if len(document) > limits.MAX_GAPS:
        raise GapfillError(f"{len(document):,} gaps are over the limit of {limits.MAX_GAPS:,}.")
    return document


def _check_keys(entry: Mapping[str, Any], known: set[str]) -> None:
    if not known.issuperset(entry):
        raise GapfillError(unknown("key", next(key for key in entry if key not in known), known))


def _read_object(entry: Mapping[str, Any], rate_hz: int, folder: Path) -> Gap:
    _check_keys(entry, _GAP_KEYS)
    regions = _regions(entry, rate_hz)
    if regions and _TIME_KEYS.isdisjoint(entry):
        start, stop = min(region.start for region in regions), max(region.stop for region in regions)
    else:
        start, stop = _span(entry, rate_hz)
    action = entry.get("action", "fill")
    if action not in _ACTIONS:
        raise GapfillError(unknown("action", action, _ACTIONS))
    label = entry.get("label") or ""
    if not isinstance(label, str):
        raise GapfillError(f"'label' must be text, not {quoted(label)}.")
    channels, use = _channels(entry.get("channels")), read_use(entry.get("use"), folder)
    ticks = None
    if "ticks" in entry and action != "keep":
        if regions or action not in ("fill", "restore"):
            raise GapfillError("'ticks' go with the action restore or fill, and with no band.")
        ticks = read_ticks(entry["ticks"], start, stop)
    gap = Gap(start, stop, channels, regions, action, label, _certainty(entry), use, ticks)
    return _with_kind(gap, entry["kind"], rate_hz) if "kind" in entry and action != "keep" else gap


def _with_kind(gap: Gap, name: Any, rate_hz: int) -> Gap:
    if not isinstance(name, str) or name not in _RESTORED_KINDS:
        raise GapfillError(unknown("kind", name, _RESTORED_KINDS))
    if gap.action != "restore":
        raise GapfillError("'kind' goes only with the action restore.")
    if not fits(_RESTORED_KINDS[name], gap, rate_hz):
        raise GapfillError(f"the kind {quoted(name)} does not fit this gap's length, band or ticks.")
    return replace(gap, kind=_RESTORED_KINDS[name])


def _certainty(entry: Mapping[str, Any]) -> float | None:
    if (written := entry.get("certainty")) is None:
        return None
    if not 0 <= (certainty := _number(written, "certainty")) <= 1:
        raise GapfillError(f"'certainty' must be from 0 to 1, not {quoted(written)}.")
    return certainty


def _regions(entry: Mapping[str, Any], rate_hz: int) -> tuple[Region, ...]:
    shaped = not _SHAPE_KEYS.isdisjoint(entry)
    if "regions" not in entry:
        return (_region(entry, rate_hz),) if shaped else ()
    parts = entry["regions"]
    if shaped or not (isinstance(parts, list) and parts and all(isinstance(part, dict) for part in parts)):
        raise GapfillError("'regions' must be a list of objects, with no band or polygon beside it.")
    for part in parts:
        _check_keys(part, _REGION_KEYS)
    return tuple(_region(part, rate_hz) for part in parts)


def _region(entry: Mapping[str, Any], rate_hz: int) -> Region:
    low, high = entry.get("low_hz"), entry.get("high_hz")
    if "polygon" in entry:
        if low is not None or high is not None:
            raise GapfillError("give a 'polygon' or 'low_hz' and 'high_hz', not both.")
        return _polygon(entry["polygon"], rate_hz)
    low_hz = 0.0 if low is None else _hertz(low, "low_hz")
    high_hz = math.inf if high is None else _hertz(high, "high_hz")
    if high_hz <= low_hz:
        raise GapfillError(f"'high_hz' ({high_hz:g}) must be above 'low_hz' ({low_hz:g}).")
    return Band(*_span(entry, rate_hz), low_hz, high_hz)


def _polygon(points: Any, rate_hz: int) -> Polygon:
    paired = isinstance(points, list | tuple) and all(
        isinstance(point, list | tuple) and len(point) == 2 for point in points
    )
    if not paired or len(points) < 3:
        raise GapfillError("a 'polygon' is a list of three or more [seconds, hertz] points.")
    if len(points) > limits.MAX_POLYGON_POINTS:
        raise GapfillError(f"the polygon is over the limit of {limits.MAX_POLYGON_POINTS:,} points.")
    outline = tuple((_frame(time, "polygon", rate_hz), _hertz(hz, "polygon")) for time, hz in points)
    if any(len(set(axis)) == 1 for axis in zip(*outline)):
        raise GapfillError("the polygon encloses nothing: its points share one time or one frequency.")
    return Polygon(outline)


def _span(entry: Mapping[str, Any], rate_hz: int) -> tuple[int, int]:
    return _ordered(
        _edge(entry, "start", "start_sample", rate_hz), _edge(entry, "end", "end_sample", rate_hz)
    )


def _ordered(start: int, stop: int) -> tuple[int, int]:
    if stop < start:
        raise GapfillError(f"it ends before it starts (sample {stop} is before {start}).")
    return start, stop


def _edge(entry: Mapping[str, Any], time_key: str, sample_key: str, rate_hz: int) -> int:
    if sample_key not in entry:
        if time_key not in entry:
            raise GapfillError(f"'{time_key}' (or '{sample_key}') is missing.")
        return _frame(entry[time_key], time_key, rate_hz)
    frame = _whole(entry[sample_key], sample_key)
    if time_key in entry and abs(_frame(entry[time_key], time_key, rate_hz) - frame) > 1:
        raise GapfillError(f"'{time_key}' and '{sample_key}' disagree. Keep one of them.")
    return frame


def _channels(numbers: Any) -> tuple[int, ...]:
    if numbers is None:
        return ()
    if not isinstance(numbers, (list, tuple)) or not numbers:
        raise GapfillError(f"'channels' must be a list such as [1, 2], not {quoted(numbers)}.")
    channels = tuple(sorted({_whole(number, "channels") - 1 for number in numbers}))
    if channels[0] < 0:
        raise GapfillError(f"there is no channel {channels[0] + 1}: channels are counted from 1.")
    return channels


def _number(value: Any, key: str) -> float:
    if isinstance(value, str) and re.fullmatch(r" *-?[0-9]+(\.[0-9]+)? *", value):
        value = float(value)  # as converters from spreadsheets write numbers
    if type(value) not in (float, int) and (isinstance(value, bool) or not isinstance(value, Real)):
        raise GapfillError(f"'{key}' must be a number, not {quoted(value)}.")
    if not value < _LARGEST_NUMBER or value <= -_LARGEST_NUMBER:
        raise GapfillError(f"'{key}' is out of range: {quoted(value)}.")
    return float(value)


def _whole(value: Any, key: str) -> int:
    if type(value) is int and abs(value) < _LARGEST_NUMBER:  # the usual case, a million times over
        return value
    if (number := _number(value, key)) % 1:
        raise GapfillError(f"'{key}' takes whole numbers, not {quoted(value)}.")
    return int(number)


def _frame(time: Any, key: str, rate_hz: int) -> int:
    return parse_time(time, rate_hz) if isinstance(time, str) else round(_number(time, key) * rate_hz)


def _hertz(value: Any, key: str) -> float:
    if (hz := _number(value, key)) < 0:
        raise GapfillError(f"'{key}' has a negative frequency: {hz:g}.")
    return hz
