"""A mask's `only_for`: the SHA-256 of the one recording that it may be used on."""

import hashlib
import re
from typing import Any

from gapfill_cli.audio.opening import AudioFile
from gapfill_cli.dsp.source import Source
from gapfill_cli.errors import GapfillError
from gapfill_cli.masks.wording import quoted


def read_only_for(written: Any) -> str:
    if not (isinstance(written, str) and re.fullmatch(r"[0-9a-fA-F]{64}", written)):
        raise GapfillError(f"'only_for' must be a file's SHA-256, in 64 hex digits, not {quoted(written)}.")
    return written.lower()


def check_only_for(written: Any, recording: Source | None) -> None:
    """Raise unless `recording` is the file with this checksum."""
    wanted = read_only_for(written)
    if not isinstance(recording, AudioFile):
        raise GapfillError("'only_for' names a file by its checksum, so the mask cannot be used on an array.")
    digest = hashlib.sha256()
    for block in recording.store.blocks(0, recording.store.size):
        digest.update(block)
    if digest.hexdigest() != wanted:
        raise GapfillError(
            f"it is only for another recording: 'only_for' is the SHA-256 {wanted[:12]}..., and this "
            f"file's is {digest.hexdigest()[:12]}... Any change to a file, even to its tags, alters that."
        )
