"""Messages and tables on stderr. Everything is printed as text: never as markup or escape sequences."""

import textwrap
from collections.abc import Sequence
from contextlib import suppress

from rich.console import Console
from rich.text import Text

from gapfill_cli.report.text import printable

_LONGEST_CELL = 60
_PLAIN_WIDTH = 240  # a log has no right edge to fold at


class _Stderr(Console):
    def __init__(self) -> None:
        super().__init__(stderr=True, highlight=False, markup=False, emoji=False)
        if not self.is_terminal:
            self.width = _PLAIN_WIDTH

    def on_broken_pipe(self) -> None:
        """Carry on: the work matters more than its commentary."""
        self.quiet = True


def say(message: str, heading: str = "", style: str = "") -> None:
    with suppress(OSError):
        _Stderr().print(Text.assemble((heading, style), printable(message)), soft_wrap=True)


def say_wrapped(message: str, heading: str = "", style: str = "") -> None:
    """On a terminal, break lines between words. A name that is too long for one stays whole, to be copied."""
    console = _Stderr()
    if not console.is_terminal:
        return say(message, heading, style)
    first, *others = textwrap.wrap(
        heading + printable(message),
        max(console.width - 1, 2 * len(heading), 1),
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    ) or [""]
    say(first[len(heading) :], heading, style)
    for line in others:
        say(line)


def warn(message: str) -> None:
    say_wrapped(message, "Warning: ", "bold yellow")


def error(message: str) -> None:
    say_wrapped(message, "Error: ", "bold red")


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[str] = ()) -> None:
    """Print the columns that hold anything, with those named in `numeric` to the right."""
    from rich.table import Table

    used = [index for index in range(len(headings)) if any(row[index] for row in rows)]
    grid = Table(box=None, header_style="bold", padding=(0, 0, 0, 2))
    for index in used:
        grid.add_column(
            headings[index], justify="right" if headings[index] in numeric else "left", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(Text(_shortened(printable(row[index]))) for index in used))
    console = _Stderr()
    with suppress(OSError):
        for line in console.render_lines(grid, pad=False) if rows else []:
            text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
            text.rstrip()
            console.print(text, soft_wrap=True)


def _shortened(text: str) -> str:
    half = _LONGEST_CELL // 2 - 2
    return text if len(text) <= _LONGEST_CELL else f"{text[:half]}...{text[-half:]}"
