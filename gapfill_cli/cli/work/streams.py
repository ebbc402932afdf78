"""`-` as the name of an audio file: standard input or output, held in a temporary file meanwhile."""

import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

from gapfill_cli.errors import GapfillError, UsageError

DASH = Path("-")


class Streams:
    """Gives `-` a real name to work with, and takes that name out of errors again."""

    def __init__(self) -> None:
        self._resources = ExitStack()
        self._folder: Path | None = None
        self._stdout_role = ""
        self._held: Path | None = None

    def input(self, path: Path) -> Path:
        if path != DASH:
            return path
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("- reads audio from standard input, but nothing is piped into it.")
        with self._temporary("standard input").open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        return Path(file.name)

    def output(self, path: Path | None, role: str) -> Path | None:
        if path != DASH:
            return path
        self.reserve_stdout(role)
        if sys.stdout.isatty():
            raise UsageError(f"- sends {role} to standard output, which is a terminal. Redirect or pipe it.")
        self._held = self._temporary("standard output")
        return self._held

    def reserve_stdout(self, role: str) -> None:
        if self._stdout_role:
            raise UsageError(f"Standard output cannot take both {self._stdout_role} and {role}.")
        self._stdout_role = role

    def send(self) -> None:
        """Pass on the finished output, if it was meant for standard output."""
        if self._held and self._held.exists():
            with self._held.open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, _: TracebackType | None) -> None:
        self._resources.close()
        if isinstance(error, GapfillError) and self._folder:
            error.args = (str(error).replace(str(self._folder / "_")[:-1], ""),)

    def _temporary(self, name: str) -> Path:
        if self._folder is None:
            self._folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="gapfill-")))
        return self._folder / name
