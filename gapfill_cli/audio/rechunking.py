"""Put a WAV, AIFF, Wave64 or CAF file together from chunks, around audio of a new length or encoding."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import BinaryIO

from gapfill_cli.audio.formats import aiff, caf, wav
from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.chains import SIZE_IN_DS64
from gapfill_cli.audio.formats.chunks import Chunk, ChunkFile, pack_chunk, read_content
from gapfill_cli.audio.formats.framing import FRAMINGS, W64_RIFF, W64_WAVE
from gapfill_cli.audio.formats.layout import Layout
from gapfill_cli.audio.formats.sample_bytes import ByteOrder
from gapfill_cli.audio.metadata import envelopes
from gapfill_cli.audio.metadata.cues import CueMover
from gapfill_cli.audio.timemap import TimeMap

Part = bytes | range  # new bytes, or offsets of bytes to copy from the input

_DS64_BYTES = 28


@dataclass(frozen=True)
class Blueprint:
    """Everything in a file but its samples and the sizes that follow from them.

    `prefix` lies between the audio chunk's header and the samples; `leader` and `trailer` lie outside
    the file's chunks. `ds64_table` ends the 'ds64' chunk of a file that has one.
    """

    magic: bytes
    form: bytes
    before: list[Part]
    after: list[Part]
    prefix: Part = b""
    leader: Part = b""
    trailer: tuple[Part, ...] = ()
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


def new_w64(layout: Layout) -> Blueprint:
    return Blueprint(b"riff", W64_WAVE, [FRAMINGS[b"riff"].pack(b"fmt ", wav.pack_format(layout))], [])


def new_caf(layout: Layout) -> Blueprint:
    framing = FRAMINGS[b"caff"]
    chunks: list[Part] = [framing.pack(b"desc", caf.pack_description(layout))]
    if layout.channel_mask and layout.channels > 2:
        chunks.append(framing.pack(b"chan", caf.pack_speakers(layout)))
    return Blueprint(b"caff", caf.VERSION, chunks, [], bytes(caf.AUDIO_PREFIX_BYTES))


NEW_FILES = {"WAV": new_wav, "AIFF": new_aiff, "W64": new_w64, "CAF": new_caf}
_FORMATS = {b"fmt ": wav.pack_format, b"COMM": aiff.pack_common, b"desc": caf.pack_description}


def revised(store: ByteStore, file: ChunkFile, layout: Layout, times: TimeMap, *, decoded: bool) -> Blueprint:
    """Keep a file's chunks, with counts and positions made right for `layout`.

    A `decoded` file gets a new format chunk. Any other keeps its own, and `layout.offset` is
    where its samples were.
    """
    framing = file.framing
    mover = CueMover(store, file, times, layout) if times.splices else None

    def new_content(chunk: Chunk) -> bytes | None:
        if decoded and chunk.name in _FORMATS:
            return _FORMATS[chunk.name](layout)
        if chunk.name in envelopes.NAMES:
            return envelopes.resized(store, chunk, file.order, layout)
        if (chunk.name, chunk.size, framing.container) == (b"fact", 8, "W64"):
            return struct.pack("<Q", layout.frames)
        if chunk.name == b"pakt" and chunk.size >= 16:
            content = read_content(store, chunk)
            return content[:8] + struct.pack(">Q", layout.frames) + content[16:]
        if chunk.name in (b"fact", b"COMM") and chunk.size >= 4:
            content, at = read_content(store, chunk), 2 if chunk.name == b"COMM" else 0
            return content[:at] + _frame_count(layout, file.order) + content[at + 4 :]
        return mover.moved(chunk) if mover else None

    def parts(chunks: tuple[Chunk, ...]) -> list[Part]:
        result: list[Part] = []
        for chunk in chunks:
            first = chunk.start - framing.header_bytes
            if (content := new_content(chunk)) is not None:
                result.append(framing.pack(store.read(first, framing.name_bytes), content))
            else:
                missing_pad = bytes(chunk.stop + framing.pad_bytes(chunk.size) - chunk.end)
                result += [range(first, chunk.end), missing_pad]
        return result

    def tags(span: range) -> Part:
        return mover.chapters.moved_span(store, span) if mover else span

    # Stray bytes between the audio and the next chunk would pass for a chunk once the sizes are right.
    audio = file.audio
    stray = range(audio.stop, audio.end if audio.end - audio.stop >= max(2, framing.alignment) else 0)
    has_ds64 = file.chunks[0].name == b"ds64"
    audio_index = file.chunks.index(file.audio)
    form, before = file.form, parts(file.chunks[has_ds64:audio_index])
    prefix: Part = range(file.audio.start, layout.offset)
    if decoded:  # floats need chunks that integers do without
        fresh = NEW_FILES[framing.container](layout)
        prefix = fresh.prefix
        if layout.encoding.kind == "float" and form == b"AIFF":
            form, before = fresh.form, [fresh.before[0], *before]
        elif layout.encoding.kind == "float" and form == b"WAVE" and not file.find(b"fact"):
            before.append(framing.pack(b"fact", _frame_count(layout, file.order)))
    return Blueprint(
        file.magic,
        form,
        before=before,
        after=parts(file.chunks[audio_index + 1 :]),
        prefix=prefix,
        leader=tags(range(file.start)),
        trailer=(stray, tags(range(file.chunks[-1].end, store.size))),
        ds64_table=read_content(store, file.chunks[0])[_DS64_BYTES - 4 :] if has_ds64 else bytes(4),
        notices=tuple(mover.notices()) if mover else (),
    )


def fitted(store: ByteStore, blueprint: Blueprint, layout: Layout) -> Blueprint:
    """Return the blueprint, as RF64 if the audio is too long for 32-bit sizes."""
    if blueprint.magic not in (b"RIFF", b"RIFX", b"FORM") or _form_size(blueprint, layout) < SIZE_IN_DS64:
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
            store.write_part(sink, part)

    framing = FRAMINGS[blueprint.magic]
    audio_size = len(blueprint.prefix) + layout.audio_bytes
    form_size, ds64 = _form_size(blueprint, layout), b""
    pad = bytes(_pad_bytes(blueprint, audio_size))
    if blueprint.magic in (b"RF64", b"BW64"):
        form_size += len(pack_chunk(b"ds64", bytes(_DS64_BYTES - 4) + blueprint.ds64_table, "<"))
        sizes = struct.pack("<QQQ", form_size, audio_size, layout.frames)
        ds64 = pack_chunk(b"ds64", sizes + blueprint.ds64_table, "<")
        form_size = audio_size = SIZE_IN_DS64
    name = W64_RIFF if framing.container == "W64" else blueprint.magic
    write(
        blueprint.leader, framing.pack_header(name, form_size) if framing.is_sized else name, blueprint.form
    )
    write(ds64, *blueprint.before, framing.pack_header(framing.audio_name, audio_size), blueprint.prefix)
    offset = sink.tell()
    write_samples()
    write(pad, *blueprint.after, *blueprint.trailer)
    return replace(layout, offset=offset)


def _form_size(blueprint: Blueprint, layout: Layout) -> int:
    """Return the size of what follows the file's own name and size, leaving out any 'ds64' chunk."""
    audio_size = len(blueprint.prefix) + layout.audio_bytes
    others = sum(len(part) for part in (blueprint.form, *blueprint.before, *blueprint.after))
    return others + FRAMINGS[blueprint.magic].header_bytes + audio_size + _pad_bytes(blueprint, audio_size)


def _pad_bytes(blueprint: Blueprint, audio_size: int) -> int:
    # At the end of a Wave64 file, libsndfile would play the padding.
    ends_wave64 = blueprint.magic == b"riff" and not blueprint.after
    return 0 if ends_wave64 else FRAMINGS[blueprint.magic].pad_bytes(audio_size)


def _frame_count(layout: Layout, order: ByteOrder) -> bytes:
    return struct.pack(f"{order}I", min(layout.frames, SIZE_IN_DS64))
