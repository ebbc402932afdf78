"""Check, before any work, that what we are about to write destroys nothing."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path

from gapfill_cli.errors import UsageError

Role = tuple[str, Path]  # what the file is to the user ("the mask"), and where


def identity(path: Path) -> Hashable:
    """Return a value shared by all names of one file, symbolic and hard links included."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def check_distinct(written: Iterable[Role], kept: Iterable[Role]) -> None:
    """Refuse to write over a file that is kept, or to write one file twice."""
    taken = {identity(path): role for role, path in kept}
    for role, path in written:
        if other := taken.get(identity(path)):
            raise UsageError(f"{path}: {role} would overwrite {other}. Choose another name.")
        taken[identity(path)] = role
