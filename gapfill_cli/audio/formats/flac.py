"""Read FLAC metadata blocks (RFC 9639), and copy them to a re-encoded stream.

"Frames" alone are samples in time, as everywhere in gapfill. A "FLAC frame" is one coded block of them.
"""

import hashlib
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from gapfill_cli.audio.formats import tags
from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.channel_maps import DEFAULT_MASKS
from gapfill_cli.audio.formats.flac_frames import FlacFormat, find_format_change, frame_headers
from gapfill_cli.audio.formats.layout import block_spans, check_format
from gapfill_cli.audio.metadata.chapters import ChapterMover
from gapfill_cli.audio.timemap import TimeMap
from gapfill_cli.dsp.source import Source
from gapfill_cli.limits import MAX_CHUNKS

STREAMINFO, PADDING, APPLICATION, SEEKTABLE, VORBIS_COMMENT, CUESHEET, PICTURE = range(7)
LIBSNDFILE_BITS = (8, 16, 24)  # all that libsndfile reads and writes

_STREAMINFO_BYTES = 34
_SEEK_POINT = struct.Struct(">QQH")
_PLACEHOLDER_POINT = 2**64 - 1
_CD_SECTOR_FRAMES = 588
_CUE_FLAGS_AT, _CUE_TRACK_COUNT_AT, _CUE_TRACK_BYTES, _CUE_INDEX_BYTES = 136, 395, 36, 12


class Block(NamedTuple):
    kind: int
    start: int
    size: int


@dataclass(frozen=True)
class FlacFile:
    """Parsed FLAC metadata. `start` is the offset of the 'fLaC' marker; `frames` is 0 if unknown."""

    start: int
    blocks: tuple[Block, ...]
    block_frames: int
    format: FlacFormat
    frames: int
    md5: bytes

    @property
    def bits(self) -> int:
        return self.format.bits

    @property
    def audio_start(self) -> int:
        return self.blocks[-1].start + self.blocks[-1].size


def is_flac(store: ByteStore) -> bool:
    return store.peek(tags.content_start(store), 4) == b"fLaC"


def read_blocks(store: ByteStore) -> FlacFile:
    start = tags.content_start(store)
    blocks: list[Block] = []
    offset, last = start + 4, False
    while not last:
        header = store.peek(offset, 4)
        size = int.from_bytes(header[1:])
        if offset + 4 + size > store.size:
            raise store.error("the file is cut short, or a FLAC metadata block gives a wrong size.")
        if len(blocks) == MAX_CHUNKS:
            raise store.error(f"the file has more than {MAX_CHUNKS:,} metadata blocks, which is the limit.")
        blocks.append(Block(header[0] & 0x7F, offset + 4, size))
        offset, last = offset + 4 + size, header[0] >= 0x80
    if blocks[0].kind != STREAMINFO or blocks[0].size < _STREAMINFO_BYTES:
        raise store.error("its header is damaged: FLAC's STREAMINFO block is missing or too short.")
    block_frames, packed, md5 = struct.unpack(">H8xQ16s", store.read(blocks[0].start, _STREAMINFO_BYTES))
    declared = FlacFormat(packed >> 44, (packed >> 41 & 7) + 1, (packed >> 36 & 31) + 1)
    return FlacFile(start, tuple(blocks), block_frames, declared, packed % 2**36, md5)


def check_single_stream(store: ByteStore, file: FlacFile) -> None:
    """Reject concatenated files and mid-stream format changes, which decoders mishandle silently."""
    check_format(store, file.format.channels, file.format.rate_hz)
    if any(store.find(b"fLaC%c\0\0%c" % (last, _STREAMINFO_BYTES), file.audio_start) for last in (0, 0x80)):
        raise store.error("it is several FLAC files joined end to end. Repair each by itself.")
    if change := find_format_change(store, file.audio_start, tags.content_end(store), file.format):
        raise store.error(
            f"its sample rate, channels or depth changes at {change[0]:.3f} s, from {file.format} to "
            f"{change[1]}, and a repaired file can have only one. To convert it all to the first: "
            "ffmpeg -i IN -c:a pcm_s24le OUT.wav"
        )


def is_intact(file: FlacFile, audio: Source) -> bool:
    """Return whether decoded audio matches the length and MD5 in STREAMINFO, where those are set."""
    if file.frames not in (0, audio.frames):
        return False
    if not any(file.md5):
        return True
    md5, width = hashlib.md5(usedforsecurity=False), -(-file.bits // 8)
    for span in block_spans(0, audio.frames, audio.channels):
        values = (audio.read(*span) * 2.0 ** (file.bits - 1)).astype("<i4")
        md5.update(values.view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
    return md5.digest() == file.md5


def read_comments(store: ByteStore, file: FlacFile) -> bytes:
    """Return the Vorbis comment block in upper case, or b"" if there is none."""
    blocks = (block for block in file.blocks if block.kind == VORBIS_COMMENT)
    return next((store.read(block.start, block.size).upper() for block in blocks), b"")


def read_channel_mask(store: ByteStore, file: FlacFile) -> int:
    if declared := re.search(
        rb"WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0X([\dA-F]{1,8})", read_comments(store, file)
    ):
        mask = int(declared[1], 16)
        return mask if mask.bit_count() == file.format.channels else 0
    return DEFAULT_MASKS.get(file.format.channels, 0)


def remux(sink: BinaryIO, original: ByteStore, encoded: ByteStore, time_map: TimeMap) -> list[str]:
    """Write the FLAC frames of `encoded` with the metadata blocks and tags of `original`. Return notices."""
    old, new = read_blocks(original), read_blocks(encoded)
    notices: list[str] = []
    chapters = ChapterMover(time_map, old.format.rate_hz)

    def copy_tags(span: range) -> None:
        original.write_parts(sink, chapters.moved_span(original, span) if time_map.splices else span)

    copy_tags(range(old.start + 4))
    for block in old.blocks:
        content = original.read(block.start, block.size)
        if block.kind == STREAMINFO:
            content = encoded.read(new.blocks[0].start, _STREAMINFO_BYTES)
        elif block.kind == SEEKTABLE:
            content = _seek_table(content, encoded, new, time_map)
        elif time_map.splices:
            content = _after_splices(block.kind, content, time_map, notices)
        flag = 0x80 if block == old.blocks[-1] else 0
        sink.write(bytes([block.kind | flag]) + len(content).to_bytes(3) + content)
    encoded.copy_to(sink, new.audio_start, encoded.size)
    copy_tags(range(max(old.audio_start, tags.content_end(original)), original.size))
    if b"REPLAYGAIN_TRACK_" in read_comments(original, old):
        notices.append("The ReplayGain tags were copied, and still describe the audio before the repair.")
    return list(dict.fromkeys(notices + chapters.notices()))


def _after_splices(kind: int, content: bytes, time_map: TimeMap, notices: list[str]) -> bytes:
    if kind == CUESHEET:
        return _moved_cue_sheet(content, time_map, notices)
    if kind == VORBIS_COMMENT and any(
        key in content.upper() for key in (b"CUESHEET=", b"CHAPTER0", b"LOOPSTART=")
    ):
        notices.append("Times written as text in the tags did not follow the change of length.")
    if kind == APPLICATION and content[:4] in (b"riff", b"aiff", b"w64 "):
        notices.append("The WAV or AIFF header stored in the FLAC file still gives the old length.")
    return content


def _moved_cue_sheet(content: bytes, time_map: TimeMap, notices: list[str]) -> bytes:
    sheet = bytearray(content)
    positions = []
    offset = _CUE_TRACK_COUNT_AT + 1
    try:
        for _ in range(sheet[_CUE_TRACK_COUNT_AT]):
            track, index_count = struct.unpack_from(">Q27xB", sheet, offset)
            # A track at position 0 stays there, even if audio is inserted at the start.
            moved_track = time_map.move(track) if track else 0
            struct.pack_into(">Q", sheet, offset, moved_track)
            positions.append(moved_track)
            offset += _CUE_TRACK_BYTES
            for _ in range(index_count):
                (index,) = struct.unpack_from(">Q", sheet, offset)
                positions.append(time_map.move(track + index) if index else moved_track)
                struct.pack_into(">Q", sheet, offset, positions[-1] - moved_track)
                offset += _CUE_INDEX_BYTES
    except (IndexError, struct.error):
        notices.append("The cue sheet is damaged. It was copied, and did not follow the change of length.")
        return content
    if sheet[_CUE_FLAGS_AT] & 0x80 and any(position % _CD_SECTOR_FRAMES for position in positions):
        sheet[_CUE_FLAGS_AT] &= 0x7F
        notices.append(
            "The cue sheet's tracks no longer start on CD sectors, so it is no longer marked as a CD's."
        )
    return bytes(sheet)


def _seek_table(content: bytes, encoded: ByteStore, file: FlacFile, time_map: TimeMap) -> bytes:
    """Rebuild a SEEKTABLE for the new stream, with the same size and the same target positions."""
    count = len(content) // _SEEK_POINT.size
    targets = (
        time_map.move(frame) for frame, _, _ in _SEEK_POINT.iter_unpack(content[: count * _SEEK_POINT.size])
    )
    numbers = {frame // file.block_frames for frame in targets if frame < file.frames}
    points = []
    for number, offset in _frame_offsets(encoded, file, numbers).items():
        frame = number * file.block_frames
        points.append(_SEEK_POINT.pack(frame, offset, min(file.block_frames, file.frames - frame)))
    return b"".join(points) + _SEEK_POINT.pack(_PLACEHOLDER_POINT, 0, 0) * (count - len(points))


def _frame_offsets(store: ByteStore, file: FlacFile, numbers: Iterable[int]) -> dict[int, int]:
    """Map FLAC frame numbers to byte offsets from the first. They have no length field, so scan for each."""
    wanted, offsets = set(numbers), {}
    offset = file.audio_start
    for number in range(max(wanted, default=-1) + 1):
        found = find_frame(store, file, number, offset)
        if found is None:
            break
        if number in wanted:
            offsets[number] = found - file.audio_start
        offset = found + 2
    return offsets


def find_frame(store: ByteStore, file: FlacFile, number: int, offset: int) -> int | None:
    """Return the byte offset of the FLAC frame with this number, searching from `offset`."""
    found = frame_headers(store, offset, file.format)
    return next((h.offset for h in found if h.number == number and h.format == file.format), None)
