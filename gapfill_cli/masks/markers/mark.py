"""What every kind of marker file is read into."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Mark(NamedTuple):
    """Frames [start, stop), not yet clamped to the audio; a point has no length.

    A band's missing edge is open. `where` names the mark's place in its file, for messages.
    `channels` (from 0) and `action` come from columns of their own, and are empty without them.
    """

    start: int
    stop: int
    label: str
    low_hz: float | None = None
    high_hz: float | None = None
    where: str = ""
    channels: tuple[int, ...] = ()
    action: str = ""


@dataclass
class Markers:
    """With `from_midnight`, the marks count in the recording's timecode, not from its start."""

    marks: list[Mark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    from_midnight: bool = False


class RowError(Exception):
    """A row that cannot be read. Whoever catches it adds the file and the line."""
