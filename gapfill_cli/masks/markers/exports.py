"""Marker lists in text: Audacity, Audition, Reaper, RX and spreadsheets.

All are tables, so one reader serves: it finds the separator and the columns, then reads each row.
"""

import re

from gapfill_cli import limits
from gapfill_cli.errors import GapfillError
from gapfill_cli.masks.markers.cells import (
    SECONDS,
    TimeReader,
    Unit,
    looks_like_time,
    read_band,
    read_time_format,
)
from gapfill_cli.masks.markers.columns import Columns, columns_from_header, columns_from_row
from gapfill_cli.masks.markers.mark import Mark, Markers, RowError
from gapfill_cli.masks.markers.rows import SEPARATORS, logical_lines, split_line
from gapfill_cli.masks.markers.text import decode_text, in_foreign_code_page
from gapfill_cli.masks.wording import quoted

_MAX_TITLE_LINES = 100
_RX_SETTING = re.compile(r'[\s"]*(marker file version|time format)\s*:\s*([^\t;,"]*)', re.IGNORECASE)
_BLANK = re.compile(r'[\s;,|"]*')
_COMMENT = re.compile(r"#(?!N/?[AV]\b|[A-Z][A-Z/0]+[!?]|#+(?:[,;\t]|$))")  # not a spreadsheet's #N/A or ###
_BAND_SIGN = "\\"


def read_markers(data: bytes, name: str, rate_hz: int) -> Markers:
    """Read any editor's exported markers. `name` is what messages call the file."""
    lines = _lines(decode_text(data, name).replace("\N{NO-BREAK SPACE}", " "), name)
    reader = _Reader(name, rate_hz)
    try:
        markers = reader.read(lines)
    except RowError as error:
        raise GapfillError(f"{name}, line {reader.line_number}: {error}") from None
    if in_foreign_code_page(data):
        markers.warnings.append(
            f"{name} is not UTF-8, so its labels may be misspelt. The times are unaffected."
        )
    return markers


def _lines(text: str, name: str) -> list[str]:
    # A mark may take a second line for its band, and each line may be followed by a blank one.
    if text.count("\n") <= 4 * limits.MAX_GAPS:
        lines = text.split("\n")
        if len(lines) - lines.count("") - text.count("\n" + _BAND_SIGN) <= limits.MAX_GAPS + _MAX_TITLE_LINES:
            if max(map(len, lines)) > limits.MAX_MARKER_LINE_CHARS:
                raise GapfillError(
                    f"{name}: a line is over the limit of {limits.MAX_MARKER_LINE_CHARS:,} characters."
                )
            return lines
    raise GapfillError(f"{name}: the list is over the limit of {limits.MAX_GAPS:,} gaps.")


class _Reader:
    def __init__(self, name: str, rate_hz: int) -> None:
        self.line_number = 0
        self._name = name
        self._times = TimeReader(rate_hz)
        self._markers = Markers()
        self._unit: Unit = SECONDS
        self._from_rx = False
        self._separator = "\t"
        self._columns = Columns({})
        self._header: list[str] = []

    def read(self, lines: list[str]) -> Markers:
        first = self._find_table(lines)
        for number, line in logical_lines(lines, first, self._separator):
            self.line_number = number
            if not _BLANK.fullmatch(line):
                self._read_line(line)
        if not self._markers.marks:
            self._markers.warnings.append(f"{self._name} lists no markers.")
        return self._markers

    def _find_table(self, lines: list[str]) -> int:
        """Settle the separator and the columns, and return the index of the first line of markers."""
        titles: list[tuple[int, str]] = []
        for index, line in enumerate(lines):
            self.line_number = index + 1
            if _BLANK.fullmatch(line):
                continue
            if setting := _RX_SETTING.match(line):
                self._from_rx = True
                if setting[1].lower() == "time format":
                    self._unit = read_time_format(setting[2])
            elif self._try_header(line):
                return index + 1
            elif self._try_row(line) and not self._header_follows(lines[index + 1 : index + 4]):
                self._check_titles(titles)
                return index
            elif len(titles) == _MAX_TITLE_LINES:
                break
            else:
                titles.append((index + 1, line))
        if titles:
            self.line_number, line = _most_like_a_row(titles)
            raise RowError(
                f"no start and end time were found in {quoted(line)}. A mask is JSON, labels or markers from "
                "Audacity, Audition, Reaper or RX, or a table with start and end columns."
            )
        return len(lines)

    def _try_header(self, line: str) -> bool:
        for separator in SEPARATORS:
            cells = split_line(line, separator)
            columns = columns_from_header(cells) if _may_be_header(cells, separator) else None
            if columns:
                self._separator, self._columns, self._header = separator, columns, _lowered(cells)
                return True
        return False

    def _header_follows(self, lines: list[str]) -> bool:
        """Tell a title that holds numbers, such as a date, from a first row."""
        return any(
            _may_be_header(cells := split_line(line, separator), separator) and columns_from_header(cells)
            for line in [line for line in lines if not _BLANK.fullmatch(line)][:1]
            for separator in SEPARATORS
        )

    def _try_row(self, line: str) -> bool:
        for separator in SEPARATORS:
            cells = split_line(line, separator)
            if self._from_rx:
                rx_columns = Columns({"label": 0, "start": 1, "end": 2, "note": 3})
                columns = (
                    rx_columns
                    if separator != " " and looks_like_time(rx_columns.cell(cells, "start"))
                    else None
                )
            elif line.startswith(("#", _BAND_SIGN)) or (separator == " " and not looks_like_time(cells[0])):
                columns = None  # a comment, a band or a sentence, whatever numbers it holds
            else:
                columns = columns_from_row(cells)
            if columns:
                self._separator, self._columns = separator, columns
                return True
        return False

    def _check_titles(self, titles: list[tuple[int, str]]) -> None:
        """Without a header, a mistyped first row must not pass for a title."""
        for number, line in titles:
            cells = split_line(line, self._separator)
            start, end = (self._columns.cell(cells, role) for role in ("start", "end"))
            if _COMMENT.match(line):
                continue
            numbered_title = end.isdigit() and re.fullmatch(r"[^\W\d]{4}\D*", start)  # "Take,3"
            if looks_like_time(start) or (looks_like_time(end) and not numbered_title):
                self.line_number = number
                self._mark(cells)
                raise RowError("this row is laid out differently from those after it.")
            if start and end and self._separator != " ":
                self._markers.warnings.append(
                    f"{self._name}, line {number}: skipped {quoted(line)}; the times are read as start, end."
                )

    def _read_line(self, line: str) -> None:
        cells, marks = split_line(line, self._separator), self._markers.marks
        if cells[0] == _BAND_SIGN:
            if not marks or len(cells) < 3 or (self._separator == "," and any(cells[3:])):
                raise RowError("a band needs a label on the line before it, and exactly two frequencies.")
            low_hz, high_hz = read_band(cells[1], cells[2])
            marks[-1] = marks[-1]._replace(low_hz=low_hz, high_hz=high_hz)
            return
        try:
            marks.append(self._mark(cells))
        except RowError:
            comment = _COMMENT.match(line) and not looks_like_time(self._columns.cell(cells, "start"))
            if not comment and _lowered(cells) != self._header:  # joined exports repeat the header
                raise

    def _mark(self, cells: list[str]) -> Mark:
        columns = self._columns
        if self._separator == ",":
            self._check_commas(cells)
        start_text, end_text = columns.cell(cells, "start"), columns.cell(cells, "end")
        unit = read_time_format(columns.cell(cells, "format")) if "format" in columns.index else self._unit
        if not start_text:
            raise RowError("the start time is missing.")
        if columns.from_reaper and not columns.units and start_text.isdigit() and end_text.isdigit():
            raise RowError(
                "Reaper's whole numbers may count samples or frames, at the project's rate. "
                "Set its ruler to Minutes:Seconds and export again."
            )
        start = stop = self._times.frames(start_text, columns.units.get("start", unit))
        if end_text:
            stop = self._times.frames(end_text, columns.units.get("end", unit))
        elif length_text := columns.cell(cells, "length"):
            stop += self._times.frames(length_text, columns.units.get("length", unit))
        elif not self._may_be_point(cells):
            raise RowError("the end time is missing.")
        if stop < start:
            raise RowError(f"the span from {quoted(start_text)} ends before it starts.")
        if columns.cell(cells, "unread"):
            self._warn_of_unread_column()
        band = read_band(columns.cell(cells, "low"), columns.cell(cells, "high"))
        return Mark(round(start), round(stop), self._label(cells), *band, f"line {self.line_number}")

    def _may_be_point(self, cells: list[str]) -> bool:
        """A point has an empty end. A row that stops before that column is more likely torn."""
        index = self._columns.index
        is_marker = self._from_rx or (self._columns.from_reaper and cells[0][:1].upper() == "M")
        return is_marker or len(cells) > index.get("end", index.get("length", 0))

    def _label(self, cells: list[str]) -> str:
        columns = self._columns
        index = columns.index.get("label")
        if (
            self._separator in ", "
            and index is not None
            and index == max(columns.count - 1, *columns.index.values())
        ):
            return (", " if self._separator == "," else " ").join(
                filter(None, cells[index:])
            )  # left unquoted
        return columns.cell(cells, "label") or columns.cell(cells, "note")

    def _check_commas(self, cells: list[str]) -> None:
        """Refuse a row whose decimal commas have split its times into more cells."""
        columns = self._columns
        if len(cells) <= (columns.count or max(columns.index.values()) + 1):
            return
        for role in ("start", "end", "length"):
            index = columns.index.get(role, len(cells))
            if index + 1 < len(cells) and "." not in cells[index] and cells[index + 1].isdigit():
                raise RowError(
                    "commas seem to mark both columns and decimals. "
                    "Use decimal points, or separate the columns by semicolons or tabs."
                )

    def _warn_of_unread_column(self) -> None:
        title = self._header[self._columns.index.pop("unread")]
        self._markers.warnings.append(
            f"{self._name}: the column {quoted(title)} is not read. Use a JSON mask for that."
        )


def _may_be_header(cells: list[str], separator: str) -> bool:
    """Rule out a row of markers labelled "start", and a title such as "Gaps from start to end"."""
    if separator == " " and (not cells or cells[0].lower() not in ("start", "begin") or len(cells) > 3):
        return False
    return not any(looks_like_time(cell) for cell in cells)


def _most_like_a_row(lines: list[tuple[int, str]]) -> tuple[int, str]:
    return next((entry for entry in lines if re.search(r"\d[.,:]\d", entry[1])), lines[0])


def _lowered(cells: list[str]) -> list[str]:
    return [cell.lower() for cell in cells]
