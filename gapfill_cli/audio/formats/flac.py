"""FLAC's metadata blocks (RFC 9639): reading them, and carrying them over to newly encoded audio."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.timemap import TimeMap
from gapfill_cli.limits import MAX_CHUNKS

STREAMINFO, PADDING, APPLICATION, SEEKTABLE, VORBIS_COMMENT, CUESHEET, PICTURE = range(7)

_STREAMINFO_BYTES = 34
_SEEK_POINT = struct.Struct(">QQH")
_PLACEHOLDER = 2**64 - 1
_CD_SECTOR_FRAMES = 588
_CUE_FLAGS_AT, _CUE_TRACK_COUNT_AT, _CUE_TRACK_BYTES, _CUE_INDEX_BYTES = 136, 395, 36, 12
_ID3V1_BYTES = 128


class Block(NamedTuple):
    kind: int
    start: int
    size: int


@dataclass(frozen=True)
class FlacFile:
    """`start` is where 'fLaC' stands, after any ID3 tag. `frames` is 0 if the encoder did not know it."""

    start: int
    blocks: tuple[Block, ...]
    block_frames: int
    bits: int
    frames: int

    @property
    def audio_start(self) -> int:
        return self.blocks[-1].start + self.blocks[-1].size


def id3_bytes(store: ByteStore) -> int:
    """Return the length of the ID3v2 tag that the file starts with, or 0."""
    header = store.peek(0, 10)
    if len(header) < 10 or header[:3] != b"ID3":
        return 0
    size = sum((byte & 0x7F) << shift for byte, shift in zip(header[6:], (21, 14, 7, 0)))
    return 10 + size + (10 if header[5] & 0x10 else 0)


def id3v1_tag(store: ByteStore) -> bytes:
    """Return the ID3v1 tag that the file ends with, or nothing."""
    tail = store.peek(max(0, store.size - _ID3V1_BYTES), _ID3V1_BYTES)
    return tail if tail.startswith(b"TAG") else b""


def is_flac(store: ByteStore) -> bool:
    return store.peek(id3_bytes(store), 4) == b"fLaC"


def read_blocks(store: ByteStore) -> FlacFile:
    start = id3_bytes(store)
    blocks: list[Block] = []
    offset, last = start + 4, False
    while not last:
        header = store.peek(offset, 4)
        size = int.from_bytes(header[1:])
        if offset + 4 + size > store.size:
            raise store.fault("the file is cut short, or a FLAC metadata block gives a wrong size.")
        if len(blocks) == MAX_CHUNKS:
            raise store.fault(f"the file has more than {MAX_CHUNKS:,} metadata blocks, which is the limit.")
        blocks.append(Block(header[0] & 0x7F, offset + 4, size))
        offset, last = offset + 4 + size, header[0] >= 0x80
    if blocks[0].kind != STREAMINFO or blocks[0].size < _STREAMINFO_BYTES:
        raise store.fault("its header is damaged: FLAC's STREAMINFO block is missing or too short.")
    block_frames, packed = struct.unpack(">H8xQ", store.read(blocks[0].start, 18))
    return FlacFile(start, tuple(blocks), block_frames, (packed >> 36 & 31) + 1, packed % 2**36)


def has_second_stream(store: ByteStore, file: FlacFile) -> bool:
    return store.find(b"fLaC\0\0\0" + bytes([_STREAMINFO_BYTES]), file.audio_start) is not None


def join(sink: BinaryIO, original: ByteStore, encoded: ByteStore, times: TimeMap) -> list[str]:
    """Write the audio of `encoded` under the metadata of `original`, and return notices."""
    old, new = read_blocks(original), read_blocks(encoded)
    notices: list[str] = []
    original.copy_to(sink, 0, old.start + 4)
    for block in old.blocks:
        content = original.read(block.start, block.size)
        if block.kind == STREAMINFO:
            content = encoded.read(new.blocks[0].start, _STREAMINFO_BYTES)
        elif block.kind == SEEKTABLE:
            content = _seek_table(content, encoded, new, times)
        elif times.splices:
            content = _after_splices(block.kind, content, times, notices)
        flag = 0x80 if block == old.blocks[-1] else 0
        sink.write(bytes([block.kind | flag]) + len(content).to_bytes(3) + content)
    encoded.copy_to(sink, new.audio_start, encoded.size)
    sink.write(id3v1_tag(original))
    return list(dict.fromkeys(notices))


def _after_splices(kind: int, content: bytes, times: TimeMap, notices: list[str]) -> bytes:
    if kind == CUESHEET:
        return _moved_cue_sheet(content, times, notices)
    if kind == VORBIS_COMMENT and any(
        key in content.upper() for key in (b"CUESHEET=", b"CHAPTER0", b"LOOPSTART=")
    ):
        notices.append("Times written as text in the tags did not follow the change of length.")
    if kind == APPLICATION and content[:4] in (b"riff", b"aiff", b"w64 "):
        notices.append("The WAV or AIFF header stored in the FLAC file still gives the old length.")
    return content


def _moved_cue_sheet(content: bytes, times: TimeMap, notices: list[str]) -> bytes:
    sheet = bytearray(content)
    positions = []
    offset = _CUE_TRACK_COUNT_AT + 1
    try:
        for _ in range(sheet[_CUE_TRACK_COUNT_AT]):
            track, index_count = struct.unpack_from(">Q27xB", sheet, offset)
            # A track that starts the file goes on doing so, whatever is inserted there.
            moved_track = times.move(track) if track else 0
            struct.pack_into(">Q", sheet, offset, moved_track)
            positions.append(moved_track)
            offset += _CUE_TRACK_BYTES
            for _ in range(index_count):
                (index,) = struct.unpack_from(">Q", sheet, offset)
                positions.append(times.move(track + index) if index else moved_track)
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


def _seek_table(content: bytes, encoded: ByteStore, file: FlacFile, times: TimeMap) -> bytes:
    """Point a table of the same size at the same moments in the new audio."""
    count = len(content) // _SEEK_POINT.size
    targets = (
        times.move(frame) for frame, _, _ in _SEEK_POINT.iter_unpack(content[: count * _SEEK_POINT.size])
    )
    numbers = {frame // file.block_frames for frame in targets if frame < file.frames}
    points = []
    for number, offset in _block_offsets(encoded, file, numbers).items():
        frame = number * file.block_frames
        points.append(_SEEK_POINT.pack(frame, offset, min(file.block_frames, file.frames - frame)))
    return b"".join(points) + _SEEK_POINT.pack(_PLACEHOLDER, 0, 0) * (count - len(points))


def _block_offsets(store: ByteStore, file: FlacFile, numbers: Iterable[int]) -> dict[int, int]:
    """Find blocks of audio by number. They state no length, so each header in turn is searched for."""
    wanted, offsets = set(numbers), {}
    offset = file.audio_start
    for number in range(max(wanted, default=-1) + 1):
        found = find_block(store, file, number, offset)
        if found is None:
            break
        if number in wanted:
            offsets[number] = found - file.audio_start
        offset = found + 2
    return offsets


def find_block(store: ByteStore, file: FlacFile, number: int, offset: int) -> int | None:
    """Return where the block of audio with this number starts, searching from `offset` on."""
    format_codes = _format_codes(store.peek(file.audio_start, 4))
    while (found := store.find(b"\xff\xf8", offset, step=2**14)) is not None:
        header = store.peek(found, 16)
        if _format_codes(header) == format_codes and _is_header_of(number, header):
            return found
        offset = found + 2
    return None


def _format_codes(header: bytes) -> int:
    """Return the bits that give the rate and the depth, which all blocks share."""
    return int.from_bytes(header[2:4]) & 0x0F0F


def _is_header_of(number: int, header: bytes) -> bool:
    coded = _coded_number(number)
    if header[4 : 4 + len(coded)] != coded:
        return False
    size_bytes = {6: 1, 7: 2}.get(header[2] >> 4, 0)
    rate_bytes = {12: 1, 13: 2, 14: 2}.get(header[2] & 15, 0)
    return _crc8(header[: 5 + len(coded) + size_bytes + rate_bytes]) == 0


def _coded_number(number: int) -> bytes:
    """Code a number as UTF-8 would, if it went past the end of Unicode."""
    if number < 0x80:
        return bytes([number])
    extra = (number.bit_length() - 2) // 5
    lead = (0xFF80 >> extra) & 0xFF | number >> 6 * extra
    return bytes([lead, *(0x80 | number >> 6 * place & 0x3F for place in reversed(range(extra)))])


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x107 if crc & 0x80 else 0)
    return crc
