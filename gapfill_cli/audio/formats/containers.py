"""Parse any chunked file: WAV, AIFF, Wave64 or CAF."""

from gapfill_cli.audio.formats import aiff, caf, tags, wav
from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.chunks import ChunkFile, read_chunks
from gapfill_cli.audio.formats.framing import HEAD_BYTES, framing_of
from gapfill_cli.audio.formats.layout import Layout
from gapfill_cli.audio.formats.stray import sounds_like_more_audio

_LAYOUT_READERS = {
    "WAV": wav.read_layout,
    "W64": wav.read_layout,
    "AIFF": aiff.read_layout,
    "CAF": caf.read_layout,
}


def read_chunked(store: ByteStore) -> tuple[str, ChunkFile, Layout | None] | None:
    """Return the container's name, its chunks and, if uncompressed, its layout. None for any other file."""
    framing = framing_of(store.peek(tags.content_start(store), HEAD_BYTES))
    if framing is None:
        return None
    read_layout = _LAYOUT_READERS[framing.container]
    file = read_chunks(store)
    layout = read_layout(store, file)
    if layout and file.doubted_from is not None:
        counted = max(0, file.doubted_from - layout.offset) // layout.frame_bytes
        if not sounds_like_more_audio(store, layout, counted):
            file = read_chunks(store, recover=False)
            layout = read_layout(store, file)
    if layout and framing.container == "AIFF":
        file, layout = aiff.with_frame_count_checked(store, file, layout)
    return framing.container, file, layout
