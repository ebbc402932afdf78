"""Write a file so that it appears whole or not at all."""

import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gapfill_cli.errors import GapfillError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield an empty temporary file that becomes `path` on a clean exit and is removed on any other.

    A symbolic link is followed, and a replaced file keeps its permissions. A pipe or a device
    such as /dev/null is not replaced: it is sent the finished bytes.
    """
    check_writable(path)
    try:
        with _sending(path) if _is_stream(path) else _renaming(path.resolve()) as temporary:
            yield temporary
    except OSError as error:
        raise _cannot_write(path, error) from error


def check_writable(path: Path) -> None:
    """Raise the error that `replacing` would, as far as it can be known without writing."""
    try:
        with suppress(FileNotFoundError):
            path.stat()  # names a loop of links, or a name that is too long
        if _is_stream(path):
            return
        target = path.resolve()
        if target.is_dir():
            raise GapfillError(f"Cannot write {path}: it is a folder. Give a file name.")
        if not target.parent.is_dir():
            raise GapfillError(f"Cannot write {path}: the folder {target.parent} does not exist.")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise GapfillError(f"Cannot write {path}: no permission to write in {target.parent}.")
        if target.exists() and not target.is_file():
            raise GapfillError(f"Cannot write {path}: it is not an ordinary file.")
        if target.exists() and not os.access(target, os.W_OK):
            raise GapfillError(f"Cannot write {path}: the file is read-only.")
    except OSError as error:
        raise _cannot_write(path, error) from error


def _is_stream(path: Path) -> bool:
    return path.is_fifo() or path.is_char_device()


def _cannot_write(path: Path, error: OSError) -> GapfillError:
    cause = "the disk is full (no space left)" if error.errno == errno.ENOSPC else error.strerror or error
    return GapfillError(f"Cannot write {path}: {cause}.")


@contextmanager
def _renaming(target: Path) -> Iterator[Path]:
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
    try:
        # The file being replaced may be private, so its successor starts out private.
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield temporary
        if target.exists():
            _prepare_to_replace(target, temporary)
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _prepare_to_replace(target: Path, temporary: Path) -> None:
    # Without the sync, a power cut just after the rename could lose both versions.
    with temporary.open("r+b") as handle:
        os.fsync(handle.fileno())
    old = target.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(temporary, -1, old.st_gid)
            os.chown(temporary, old.st_uid, -1)  # only root may give a file away
    with suppress(OSError):  # memory cards have no permissions to set
        temporary.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def _sending(stream: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gapfill-") as folder:
        temporary = Path(folder, stream.name)
        temporary.touch()
        yield temporary
        with temporary.open("rb") as finished, stream.open("wb") as sink:
            shutil.copyfileobj(finished, sink)
