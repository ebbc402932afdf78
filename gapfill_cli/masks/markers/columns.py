"""Find which column of a marker list holds what, from its header or else from its first row."""

import re
from dataclasses import dataclass, field

from gapfill_cli.masks.markers.cells import MILLISECONDS, MINUTES, SAMPLES, Unit, looks_like_time, unplaceable
from gapfill_cli.masks.markers.mark import RowError
from gapfill_cli.masks.wording import quoted

_ROLES = {
    "start": "start begin beginning from onset in",
    "end": "end stop to until finish offset out",
    "length": "length len duration dur",
    "label": "label name text title marker region",
    "note": "description comment comments note notes",
    "format": "format",
    "low": "low",
    "high": "high",
    "unread": "channel channels action",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_TIME_ROLES = ("start", "end", "length")
_UNITS = {
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), MILLISECONDS),
    **dict.fromkeys(("sample", "samples", "smp"), SAMPLES),
    **dict.fromkeys(("min", "mins", "minutes"), MINUTES),
}
_UNPLACEABLE_UNITS = {"frame", "frames", "beat", "beats", "bar", "bars", "measure", "measures", "ticks"}
_SECOND_WORDS = {"s", "sec", "secs", "second", "seconds", "ss"}
_FILLERS = {"time", "t", "at", "gap", "position", "pos", "point", "freq", "frequency", "hz", "h", "hh", "mm"}
_WORD = re.compile(r"[A-Z][a-z]+|[^\W\d_A-Z]+|[A-Z]+")


@dataclass
class Columns:
    """The index of each role's column. `count` is the header's width, or 0 without one."""

    index: dict[str, int]
    units: dict[str, Unit] = field(default_factory=dict)
    count: int = 0
    from_reaper: bool = False

    def cell(self, cells: list[str], role: str) -> str:
        index = self.index.get(role, len(cells))
        return cells[index] if index < len(cells) else ""


def columns_from_header(cells: list[str]) -> Columns | None:
    """Return the columns of a row that names a start and an end or length, else None."""
    columns = Columns({}, count=len(cells))
    refused = repeated = ""
    for index, cell in enumerate(cells):
        words = [word.lower() for word in _WORD.findall(cell)]
        role = _role(words)
        if role in _TIME_ROLES and role in columns.index and _unit(words) == columns.units.get(role):
            repeated = cell
        if role is None or role in columns.index:
            continue
        columns.index[role] = index
        if role in _TIME_ROLES:
            refused = refused or next((word for word in words if word in _UNPLACEABLE_UNITS), "")
            if unit := _unit(words):
                columns.units[role] = unit
    if "start" not in columns.index or not columns.index.keys() & {"end", "length"}:
        return None
    if refused:
        raise unplaceable(refused)
    if repeated:
        raise RowError(f"the column {quoted(repeated)} repeats an earlier one. Remove one of the two.")
    columns.from_reaper = cells[0] == "#" and columns.index.keys() >= {"label", "end", "length"}
    return columns


def columns_from_row(cells: list[str]) -> Columns | None:
    """Return the columns of a row of markers in a file without a header, or None for any other row."""
    is_time = [looks_like_time(cell) for cell in cells[:4]] + [False] * 4
    if len(cells) >= 5 and re.fullmatch(r"[RM]\d+", cells[0], re.IGNORECASE) and is_time[2]:
        return Columns({"label": 1, "start": 2, "end": 3}, from_reaper=True)
    if is_time[1] and is_time[2] and len(cells) >= 5 and cells[4].lower() in ("cue", "track", "subclip"):
        return Columns({"label": 0, "start": 1, "length": 2, "format": 3})  # Audition
    if is_time[0] and is_time[1]:
        if cells[0].isdigit() and is_time[2]:
            raise RowError(
                "it is unclear which of these numbers are the start and the end. Add a header such as "
                "start,end; with decimal commas, separate the columns by semicolons."
            )
        return Columns({"start": 0, "end": 1, "label": 2})
    if is_time[1] and is_time[2]:
        return Columns({"label": 0, "start": 1, "end": 2, "note": 3})
    return None


def _role(words: list[str]) -> str | None:
    known = _FILLERS | _SECOND_WORDS | _UNITS.keys() | _UNPLACEABLE_UNITS
    roles = [_ROLE_OF.get(word) for word in words if word not in known]
    if len(roles) > 1:  # as in "Region start", "Marker name" and "End in ms"
        words = [word for word in words if word not in ("region", "marker", "in")]
        roles = [_ROLE_OF.get(word) for word in words if word not in known]
    return roles[0] if len(roles) == 1 else None


def _unit(words: list[str]) -> Unit | None:
    if _SECOND_WORDS.intersection(words):  # "min:sec" is a clock time
        return None
    return next((_UNITS[word] for word in words if word in _UNITS), None)
