"""Chunks that summarise the samples, 'MD5 ' and 'PEAK', and so go stale in a repair."""

import hashlib
import struct
from collections.abc import Collection

import numpy as np

from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.chunks import Chunk, ChunkFile, read_chunks
from gapfill_cli.audio.formats.layout import Layout, block_spans

_MD5_BYTES = 16
_PEAK_PREFIX_BYTES = 8  # a version and a time stamp, which is kept so that reruns give the same bytes


def refresh_summaries(
    original: ByteStore, original_file: ChunkFile, copy: ByteStore, layout: Layout, channels: Collection[int]
) -> list[str]:
    """Update the summaries in `copy`, where `channels` have changed, and return notices."""
    if not (original_file.find(b"MD5 ") or original_file.find(b"PEAK")):
        return []
    file = read_chunks(copy)
    notices = []
    if md5 := file.find(b"MD5 "):
        notices.append(_refresh_md5(copy, md5, _digest(original, original_file.audio), file.audio))
    if peak := file.find(b"PEAK"):
        notices += _refresh_peaks(copy, file, peak, layout, channels)
    return notices


def _digest(store: ByteStore, chunk: Chunk) -> bytes:
    md5 = hashlib.md5(usedforsecurity=False)
    for block in store.blocks(chunk.start, chunk.stop):
        md5.update(block)
    return md5.digest()


def _refresh_md5(copy: ByteStore, chunk: Chunk, old_digest: bytes, audio: Chunk) -> str:
    if chunk.size != _MD5_BYTES:
        return "The 'MD5 ' chunk has an unknown layout. It was copied, and no longer matches the audio."
    stored, digest = copy.read(chunk.start, _MD5_BYTES), _digest(copy, audio)
    copy.handle.seek(chunk.start)
    copy.handle.write(digest[::-1] if stored == old_digest[::-1] else digest)  # both byte orders occur
    if stored in (old_digest, old_digest[::-1]):
        return "The 'MD5 ' checksum was updated to match the repaired audio."
    return "The 'MD5 ' checksum did not match the input's audio. It now matches the repaired audio."


def _refresh_peaks(
    copy: ByteStore, file: ChunkFile, chunk: Chunk, layout: Layout, channels: Collection[int]
) -> list[str]:
    if chunk.size != _PEAK_PREFIX_BYTES + 8 * layout.channels:
        return ["The 'PEAK' chunk has an unknown layout. It was copied, and may no longer match the audio."]
    levels, frames = _find_peaks(copy, layout)
    entry = struct.Struct(f"{file.order}fI")
    for channel in channels:
        level = min(levels[channel], float(np.finfo(np.float32).max))
        copy.handle.seek(chunk.start + _PEAK_PREFIX_BYTES + entry.size * channel)
        copy.handle.write(entry.pack(level, min(frames[channel], 2**32 - 1)))
    return []


def _find_peaks(store: ByteStore, layout: Layout) -> tuple[list[float], list[int]]:
    """Return each channel's largest finite magnitude and the first frame that has it."""
    levels, frames = np.zeros(layout.channels), np.zeros(layout.channels, np.int64)
    for start, stop in block_spans(0, layout.frames, layout.channels):
        sizes = np.abs(layout.read(store, start, stop).T, order="C")
        sizes[~np.isfinite(sizes)] = 0
        block_levels = sizes.max(axis=1)
        frames = np.where(block_levels > levels, start + sizes.argmax(axis=1), frames)
        levels = np.maximum(levels, block_levels)
    return levels.tolist(), frames.tolist()
