"""Put a WAV or AIFF file together from chunks, around audio of a new length or encoding."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import BinaryIO

from gapfill_cli.audio.formats import aiff, wav
from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.chunks import (
    HEADER_BYTES,
    SIZE_IN_DS64,
    Chunk,
    ChunkFile,
    pack_chunk,
    read_content,
)
from gapfill_cli.audio.formats.layout import Layout
from gapfill_cli.audio.formats.sample_bytes import ByteOrder
from gapfill_cli.audio.metadata.cues import CueMover
from gapfill_cli.audio.timemap import TimeMap

Part = bytes | range  # new bytes, or offsets of bytes to copy from the input

_DS64_BYTES = 28


@dataclass(frozen=True)
class Blueprint:
    """Everything in a file but its samples and the sizes that follow from them.

    `prefix` lies between the audio chunk's header and the samples; `trailer` lies outside the file's
    chunks. `ds64_table` ends the 'ds64' chunk of a file that has one.
    """

    magic: bytes
    form: bytes
    before: list[Part]
    after: list[Part]
    prefix: Part = b""
    trailer: Part = b""
    ds64_table: bytes = bytes(4)
    notices: tuple[str, ...] = ()


def new_wav(layout: Layout) -> Blueprint:
    chunks: list[Part] = [pack_chunk(b"fmt ", wav.pack_format(layout), "<")]
    if layout.encoding.kind == "float":
        chunks.append(pack_chunk(b"fact", _frame_count(layout, "<"), "<"))
    return Blueprint(b"RIFF", b"WAVE", chunks, [])


def new_aiff(layout: Layout) -> Blueprint:
    common = pack_chunk(b"COMM", aiff.pack_common(layout), ">")
    prefix = bytes(aiff.SOUND_PREFIX_BYTES)
    if layout.encoding.kind == "float":
        return Blueprint(b"FORM", b"AIFC", [pack_chunk(b"FVER", aiff.AIFC_VERSION, ">"), common], [], prefix)
    return Blueprint(b"FORM", b"AIFF", [common], [], prefix)


def revised(store: ByteStore, file: ChunkFile, layout: Layout, times: TimeMap, *, decoded: bool) -> Blueprint:
    """Keep a file's chunks, with counts and positions made right for `layout`.

    A `decoded` WAV file gets a new format chunk. Any other keeps its own, and `layout.offset` is
    where its samples were.
    """
    mover = CueMover(store, file, times, layout.frame_bytes) if times.splices else None

    def new_content(chunk: Chunk) -> bytes | None:
        if chunk.name == b"fmt " and decoded:
            return wav.pack_format(layout)
        if chunk.name in (b"fact", b"COMM") and chunk.size >= 4:
            content, at = read_content(store, chunk), 2 if chunk.name == b"COMM" else 0
            return content[:at] + _frame_count(layout, file.order) + content[at + 4 :]
        return mover.moved(chunk) if mover else None

    def parts(chunks: tuple[Chunk, ...]) -> list[Part]:
        result: list[Part] = []
        for chunk in chunks:
            if (content := new_content(chunk)) is not None:
                result.append(pack_chunk(chunk.name, content, file.order))
            else:
                missing_pad = bytes(chunk.size % 2 if chunk.end == chunk.stop else 0)
                result += [range(chunk.start - HEADER_BYTES, chunk.end), missing_pad]
        return result

    has_ds64 = file.chunks[0].name == b"ds64"
    audio_index = file.chunks.index(file.audio)
    return Blueprint(
        file.magic,
        store.read(8, 4),
        before=parts(file.chunks[has_ds64:audio_index]),
        after=parts(file.chunks[audio_index + 1 :]),
        prefix=b"" if decoded else range(file.audio.start, layout.offset),
        trailer=range(file.chunks[-1].end, store.size),
        ds64_table=read_content(store, file.chunks[0])[_DS64_BYTES - 4 :] if has_ds64 else bytes(4),
        notices=tuple(mover.notices()) if mover else (),
    )


def fitted(store: ByteStore, blueprint: Blueprint, layout: Layout) -> Blueprint:
    """Return the blueprint, as RF64 if the audio is too long for 32-bit sizes."""
    if blueprint.magic in (b"RF64", b"BW64") or _form_size(blueprint, layout) < SIZE_IN_DS64:
        return blueprint
    if blueprint.magic != b"RIFF":
        name = "AIFF" if blueprint.magic == b"FORM" else "big-endian WAV"
        raise store.fault(
            f"the result would pass 4 GiB, which {name} cannot hold. Write a .w64 or .caf file."
        )
    notice = "The result is larger than 4 GiB, so it is written as RF64, the 64-bit form of WAV."
    return replace(blueprint, magic=b"RF64", notices=(*blueprint.notices, notice))


def assemble(
    sink: BinaryIO, store: ByteStore, blueprint: Blueprint, layout: Layout, write_samples: Callable[[], None]
) -> Layout:
    """Write the whole file and return where its samples are."""

    def write(*parts: Part) -> None:
        for part in parts:
            if isinstance(part, range):
                store.copy_to(sink, part.start, part.stop)
            else:
                sink.write(part)

    order = ">" if blueprint.magic in (b"RIFX", b"FORM") else "<"
    audio_size = len(blueprint.prefix) + layout.audio_bytes
    form_size, ds64 = _form_size(blueprint, layout), b""
    pad = bytes(audio_size % 2)
    if blueprint.magic in (b"RF64", b"BW64"):
        form_size += len(pack_chunk(b"ds64", bytes(_DS64_BYTES - 4) + blueprint.ds64_table, "<"))
        sizes = struct.pack("<QQQ", form_size, audio_size, layout.frames)
        ds64 = pack_chunk(b"ds64", sizes + blueprint.ds64_table, "<")
        form_size = audio_size = SIZE_IN_DS64
    audio_name = b"SSND" if blueprint.magic == b"FORM" else b"data"
    write(struct.pack(f"{order}4sI4s", blueprint.magic, form_size, blueprint.form), ds64, *blueprint.before)
    write(struct.pack(f"{order}4sI", audio_name, audio_size), blueprint.prefix)
    offset = sink.tell()
    write_samples()
    write(pad, *blueprint.after, blueprint.trailer)
    return replace(layout, offset=offset)


def _form_size(blueprint: Blueprint, layout: Layout) -> int:
    """Return the size that follows the file's first four bytes, leaving out any 'ds64' chunk."""
    audio_size = len(blueprint.prefix) + layout.audio_bytes
    others = sum(len(part) for part in (blueprint.form, *blueprint.before, *blueprint.after))
    return others + HEADER_BYTES + audio_size + audio_size % 2


def _frame_count(layout: Layout, order: ByteOrder) -> bytes:
    return struct.pack(f"{order}I", min(layout.frames, SIZE_IN_DS64))
