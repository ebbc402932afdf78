"""What proves where a file came from: checksums, and gapfill's version."""

import hashlib
from typing import TYPE_CHECKING

from gapfill_cli.audio.formats.bytestore import BLOCK_BYTES

if TYPE_CHECKING:
    from gapfill_cli.repair.undo.delta import Readable


def gapfill_version() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("gapfill-cli")
    except PackageNotFoundError:  # run from a checkout that was never installed
        return "unknown"


def sha256_of(data: "Readable") -> str:
    digest = hashlib.sha256()
    for offset in range(0, data.size, BLOCK_BYTES):
        digest.update(data.read(offset, min(BLOCK_BYTES, data.size - offset)))
    return digest.hexdigest()
