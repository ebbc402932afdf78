"""The headers of FLAC's blocks of audio (RFC 9639, section 9.1). Each states its own format."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from gapfill_cli.audio.formats.bytestore import BLOCK_BYTES, ByteStore

_SYNC = re.compile(rb"\xff[\xf8\xf9]")
_HEADER_BYTES = 16
_RATES_HZ = (0, 88_200, 176_400, 192_000, 8_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 96_000)
_RATE_FIELDS = {12: (1, 1000), 13: (2, 1), 14: (2, 10)}  # the bytes and the unit of a rate that is spelt out
_BITS = {0: 0, 1: 8, 2: 12, 4: 16, 5: 20, 6: 24, 7: 32}
_SUCCESSORS_TRIED = 4


class FlacFormat(NamedTuple):
    rate_hz: int
    channels: int
    bits: int

    def __str__(self) -> str:
        return f"{self.rate_hz:,} Hz, {self.channels} ch, {self.bits} bits"


class FlacHeader(NamedTuple):
    """`number` counts blocks or, where their size varies, frames. `successor` is the next block's."""

    offset: int
    number: int
    successor: int
    frames: int
    format: FlacFormat


def headers(store: ByteStore, start: int, stated: FlacFormat, step: int = 2**14) -> Iterator[FlacHeader]:
    """Yield all that looks like a header from `start` on. Blocks state no length, so some are chance."""
    for first in range(start, store.size, step):
        data = store.peek(first, step + _HEADER_BYTES)
        for match in _SYNC.finditer(data, 0, step + 1):
            at = match.start()
            if header := _parse(
                first + at, data[at : at + _HEADER_BYTES].ljust(_HEADER_BYTES, b"\0"), stated
            ):
                yield header


def find_change(
    store: ByteStore, start: int, end: int, stated: FlacFormat
) -> tuple[float, FlacFormat] | None:
    """Return the time and the format of the first block that departs from the stated format."""
    frames = 0
    for header in headers(store, start, stated, BLOCK_BYTES):
        if header.format == stated:
            frames += header.frames
        elif _is_real(store, header, end, stated):
            return frames / stated.rate_hz, header.format
    return None


def _is_real(store: ByteStore, header: FlacHeader, end: int, stated: FlacFormat) -> bool:
    """A real block ends in its checksum, just before its successor or at the end of the audio."""
    later = list(islice(headers(store, header.offset + 2, stated), _SUCCESSORS_TRIED))
    stops = [other.offset for other in later if other.number == header.successor] if later else [end]
    return any(
        0 < stop - header.offset <= 2 * BLOCK_BYTES
        and not _crc(store.read(header.offset, stop - header.offset), _CRC16, 16)
        for stop in stops
    )


def _parse(offset: int, data: bytes, stated: FlacFormat) -> FlacHeader | None:
    size_code, rate_code, layout_code, bits_code = data[2] >> 4, data[2] & 15, data[3] >> 4, data[3] >> 1 & 7
    # The number is coded as UTF-8 would, if it went past the end of Unicode.
    ones = 8 - (data[4] ^ 0xFF).bit_length()
    if (
        not size_code
        or rate_code == 15
        or layout_code > 10
        or bits_code == 3
        or data[3] & 1
        or ones in (1, 8)
    ):
        return None
    number, at = data[4] & 0x7F >> ones, 4 + max(1, ones)
    for byte in data[5:at]:
        number = number << 6 | byte & 0x3F
    frames = 192 if size_code == 1 else 144 << size_code if size_code < 6 else 1 << size_code
    if size_code in (6, 7):
        frames, at = int.from_bytes(data[at : at + size_code - 5]) + 1, at + size_code - 5
    rate_bytes, unit_hz = _RATE_FIELDS.get(rate_code, (0, 0))
    rate_hz = int.from_bytes(data[at : at + rate_bytes]) * unit_hz if rate_bytes else _RATES_HZ[rate_code]
    if _crc(data[: at + rate_bytes + 1], _CRC8, 8):
        return None
    channels = layout_code + 1 if layout_code < 8 else 2
    found = FlacFormat(rate_hz or stated.rate_hz, channels, _BITS[bits_code] or stated.bits)
    return FlacHeader(offset, number, number + (frames if data[1] & 1 else 1), frames, found)


def _crc_table(polynomial: int, bits: int) -> list[int]:
    table = []
    for byte in range(256):
        crc = byte << bits - 8
        for _ in range(8):
            crc = crc << 1 ^ (polynomial if crc >> bits - 1 else 0)
        table.append(crc)
    return table


def _crc(data: bytes, table: list[int], bits: int) -> int:
    crc, mask = 0, (1 << bits) - 1
    for byte in data:
        crc = crc << 8 & mask ^ table[crc >> bits - 8 ^ byte]
    return crc


_CRC8, _CRC16 = _crc_table(0x107, 8), _crc_table(0x18005, 16)
