"""The time of day at which a Broadcast WAV file starts."""

from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.chunks import ChunkFile, read_content
from gapfill_cli.audio.metadata.ixml import time_stamp

_BEXT_TIME_AT = 338


def first_frame(store: ByteStore, file: ChunkFile) -> int | None:
    """Return the frames from midnight to the file's start, from 'bext' or else iXML, if it has either."""
    bext, ixml, frames = file.find(b"bext"), file.find(b"iXML"), None
    if bext and bext.size >= _BEXT_TIME_AT + 8:
        frames = int.from_bytes(store.read(bext.start + _BEXT_TIME_AT, 8), "little")
    stamp = time_stamp(read_content(store, ixml)) if ixml and not frames else None
    return frames if stamp is None else stamp
