"""Compare a replacement with the original, before it takes the original's name."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gapfill_cli.audio.formats import flac, tags
from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.chunks import ChunkFile, read_chunks
from gapfill_cli.audio.formats.layout import Layout, block_spans
from gapfill_cli.audio.metadata.cues import HOLD_POSITIONS
from gapfill_cli.audio.metadata.summaries import SUMMARIES
from gapfill_cli.audio.opening import AudioFile, open_audio, open_store
from gapfill_cli.audio.timemap import TimeMap
from gapfill_cli.errors import GapfillError

_DESCRIBE_THE_AUDIO = {b"ds64", b"fact", b"COMM", b"pakt", *SUMMARIES}
_Reader = Callable[[int, int], np.ndarray]


def check_replacement(
    source: AudioFile, path: Path, layout: Layout | None, times: TimeMap, patched: np.ndarray
) -> None:
    """Read the file at `path` back, and raise unless it has all of `source` that was to stay.

    `layout` is where its samples lie, unless it is FLAC. `patched` holds the output's spans that may differ.
    """
    try:
        with ExitStack() as resources:
            if layout and source.layout and source.chunks:
                copy = open_store(path, resources)
                fault = _changed_chunk(source.store, source.chunks, copy, bool(times.splices))
                readers = _raw(source.store, source.layout), _raw(copy, layout)
            else:
                audio = resources.enter_context(open_audio(path))
                fault = _changed_block(source.store, audio.store, bool(times.splices))
                fault = fault or ("its length" if audio.frames != times.output_frames else None)
                readers = source.read, audio.read
            if not fault and (frame := _changed_frame(*readers, source.channels, times, patched)) is not None:
                fault = f"the audio at {frame / source.rate_hz:.3f} s"
    except GapfillError:
        fault = "its structure"
    if os.fstat(source.store.handle.fileno()).st_size != source.store.size:  # a recorder is still at work
        fault = "its length"
    if fault:
        raise GapfillError(
            f"{source.path} was left as it is: the repaired copy differs from it in {fault}, which no repair "
            "touched. The disk may be failing, or another program may be writing the file."
        )


def _raw(store: ByteStore, layout: Layout) -> _Reader:
    def read(start: int, stop: int) -> np.ndarray:
        data = store.read(layout.byte_of(start), (stop - start) * layout.frame_bytes)
        return np.frombuffer(data, np.uint8).reshape(-1, layout.frame_bytes)

    return read


def _changed_frame(
    old: _Reader, new: _Reader, channels: int, times: TimeMap, patched: np.ndarray
) -> int | None:
    """Return the first frame of the input that differs in the output, though no patch covers it."""
    patched = np.vstack([[[-1, -1]], patched[np.argsort(patched[:, 0])]])
    starts, reach = patched[:, 0].copy(), np.maximum.accumulate(patched[:, 1])
    output_start = 0
    for start, stop, inserted in times.kept_spans():
        shift = output_start - start
        for first, last in block_spans(start, stop, channels):
            before, after = old(first, last), new(first + shift, last + shift)
            if not np.array_equal(before, after):
                frames = first + shift + np.flatnonzero((before != after).any(axis=1))
                if len(stray := frames[frames >= reach[np.searchsorted(starts, frames, "right") - 1]]):
                    return int(stray[0]) - shift
        output_start += stop - start + inserted
    return None


def _changed_chunk(original: ByteStore, old: ChunkFile, copy: ByteStore, is_spliced: bool) -> str | None:
    new = read_chunks(copy)
    rewritten = _DESCRIBE_THE_AUDIO | {old.audio.name} | (HOLD_POSITIONS if is_spliced else set())

    def spans(store: ByteStore, file: ChunkFile) -> Iterator[tuple[str, range]]:
        for chunk in file.chunks:
            if chunk.name not in rewritten:
                yield f"the chunk {chunk.name.decode('latin-1')!a}", range(chunk.start, chunk.stop)
        if not is_spliced:
            yield "its tags", range(file.start)
            yield "the bytes at its end", range(file.chunks[-1].end, store.size)

    return _first_difference(original, spans(original, old), copy, spans(copy, new))


def _changed_block(original: ByteStore, copy: ByteStore, is_spliced: bool) -> str | None:
    rewritten = {flac.STREAMINFO, flac.SEEKTABLE, *([flac.CUESHEET] if is_spliced else [])}

    def spans(store: ByteStore) -> Iterator[tuple[str, range]]:
        file = flac.read_blocks(store)
        for block in file.blocks:
            if block.kind not in rewritten:
                yield "its metadata", range(block.start, block.start + block.size)
        if not is_spliced:
            yield "its tags", range(file.start)
            yield "its tags", range(max(file.audio_start, tags.content_end(store)), store.size)

    return _first_difference(original, spans(original), copy, spans(copy))


def _first_difference(
    original: ByteStore, olds: Iterator[tuple[str, range]], copy: ByteStore, news: Iterator[tuple[str, range]]
) -> str | None:
    for name, old in olds:
        new_name, new = next(news, (None, old))
        blocks = zip(original.blocks(old.start, old.stop), copy.blocks(new.start, new.stop))
        if new_name != name or len(new) != len(old) or any(a != b for a, b in blocks):
            return name
    return None
