"""Check, before any work, that what we are about to write destroys nothing."""

from collections.abc import Iterable
from pathlib import Path

from gapfill_cli.audio.system import identity
from gapfill_cli.errors import UsageError

__all__ = ["Role", "check_distinct", "identity"]

Role = tuple[str, Path]  # what the file is to the user ("the mask"), and where


def check_distinct(written: Iterable[Role], kept: Iterable[Role]) -> None:
    """Refuse to write over a file that is kept, or to write one file twice."""
    taken = {identity(path): role for role, path in kept}
    for role, path in written:
        if other := taken.get(identity(path)):
            raise UsageError(f"{path}: {role} would overwrite {other}. Choose another name.")
        taken[identity(path)] = role
