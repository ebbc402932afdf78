"""What every kind of marker file is read into."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Mark(NamedTuple):
    """Frames [start, stop), not yet clamped to the audio; a point has no length.

    A band's missing edge is open. `where` names the mark's place in its file, for messages.
    """

    start: int
    stop: int
    label: str
    low_hz: float | None = None
    high_hz: float | None = None
    where: str = ""


@dataclass
class Markers:
    marks: list[Mark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class RowError(Exception):
    """A row that cannot be read. Whoever catches it adds the file and the line."""
