"""Write a repaired copy of a recording."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gapfill_cli.audio.atomic import check_writable, replacing
from gapfill_cli.audio.files import AudioFile
from gapfill_cli.audio.patcher import Patcher
from gapfill_cli.audio.source import Patch, Splice
from gapfill_cli.errors import GapfillError


@dataclass(frozen=True)
class Writer:
    apply: Callable[[Patch], None]
    notices: list[str]


def check_output(source: AudioFile, output: Path) -> None:
    check_writable(output)


def default_suffix(path: Path) -> str:
    return path.suffix


@contextmanager
def write_copy(source: AudioFile, output: Path, splices: Sequence[Splice] = ()) -> Iterator[Writer]:
    if splices:
        raise GapfillError("A file's length cannot be changed yet.")
    with replacing(output) as temporary, temporary.open("r+b") as handle:
        source.store.copy_to(handle, 0, source.store.size)
        patcher = Patcher(handle, source.layout)
        writer = Writer(patcher.apply, [])
        yield writer
        patcher.flush()
        if patcher.clipped:
            writer.notices.append(f"{patcher.clipped:,} samples went past full scale and were clipped.")
