"""Walk the chunks of a RIFF (WAV) or IFF (AIFF) file, trusting no size further than the file goes."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gapfill_cli.audio.formats.bytestore import BLOCK_BYTES, ByteStore
from gapfill_cli.audio.formats.sample_bytes import ByteOrder
from gapfill_cli.limits import MAX_CHUNKS, MAX_METADATA_BYTES

HEADER_BYTES = 8
FIRST_CHUNK_OFFSET = 12
SIZE_IN_DS64 = 0xFFFFFFFF

_NAME = re.compile(rb"[!-~\xa9][ -~]{3}")
_COMMON_NAME = re.compile(
    rb"fmt |data|fact|LIST|list|cue |smpl|inst|bext|iXML|axml|chna|id3 |ID3 |JUNK|junk|PAD |PEAK|MD5 |"
    rb"r64m|acid|cart|levl|_PMX|RIFF|COMM|SSND|MARK|INST|COMT|NAME|AUTH|ANNO|APPL"
)
# Taggers append these to any file, outside its chunks.
_APPENDED_TAG = re.compile(rb"ID3[\x02-\x04]\x00|APETAGEX|TAG.{125}\Z", re.DOTALL)
# What programs write for a size they cannot know, because their output is a pipe.
_STREAMING_SIZES = (range(0x7EFF0000, 0x7F000100), range(0x7FFF0000, 0x80000100), range(0xFFFF0000, 2**32))
_MAX_STRAY_BYTES = 512  # up to a disk sector of padding is no sign of a lost recording


class Chunk(NamedTuple):
    """`size` bytes of content at `start`. Whatever comes next is at `end`, past any pad byte."""

    name: bytes
    start: int
    size: int
    end: int

    @property
    def stop(self) -> int:
        return self.start + self.size


@dataclass(frozen=True)
class ChunkFile:
    """The chunks of a file, which follow each other from its 12th byte; other bytes may trail them.

    The `audio` chunk has its true size. The file is `unfinished` if its header gave a smaller one.
    """

    magic: bytes
    order: ByteOrder
    chunks: tuple[Chunk, ...]
    audio: Chunk
    unfinished: bool
    notices: tuple[str, ...]

    def find(self, name: bytes) -> Chunk | None:
        return next((chunk for chunk in self.chunks if chunk.name == name), None)


def read_content(store: ByteStore, chunk: Chunk) -> bytes:
    if chunk.size > MAX_METADATA_BYTES:
        raise store.fault(
            f"its '{chunk.name.decode('latin-1')}' chunk has {chunk.size:,} bytes; "
            f"the limit is {MAX_METADATA_BYTES:,}."
        )
    return store.read(chunk.start, chunk.size)


def pack_chunk(name: bytes, content: bytes, order: ByteOrder) -> bytes:
    return name + struct.pack(f"{order}I", len(content)) + content + bytes(len(content) % 2)


def list_items(content: bytes, order: ByteOrder) -> Iterator[Chunk]:
    """Yield the chunks inside the content of a LIST chunk."""
    offset = 4
    while offset + HEADER_BYTES <= len(content):
        name, size = struct.unpack_from(f"{order}4sI", content, offset)
        start = offset + HEADER_BYTES
        offset = stop = min(start + size, len(content))
        if size % 2 and not content[stop : stop + 4].isalpha():  # some writers leave the pad byte out
            offset += 1
        yield Chunk(name, start, stop - start, offset)


def unfinished_notice(declared: int, present: int, unit: str) -> str:
    return (
        f"The file is unfinished: its header counts {declared:,} {unit} of audio but {present:,} are there. "
        "All were recovered; a repaired copy gets a correct header."
    )


def read_chunks(store: ByteStore) -> ChunkFile:
    """Return the chunks of a file that starts with RIFF, RIFX, RF64, BW64 or FORM."""
    return _Walk(store).run()


class _Walk:
    def __init__(self, store: ByteStore) -> None:
        self.store = store
        self.magic = store.peek(0, 4)
        self.order: ByteOrder = ">" if self.magic in (b"RIFX", b"FORM") else "<"
        self.audio_name = b"SSND" if self.magic == b"FORM" else b"data"
        self.long_sizes: dict[bytes, int] = {}
        self.unfinished = False
        self.notices: list[str] = []

    def run(self) -> ChunkFile:
        chunks: list[Chunk] = []
        audio = None
        offset = FIRST_CHUNK_OFFSET
        while header := self._header(offset):
            name, size = header
            start = offset + HEADER_BYTES
            if name == self.audio_name and audio is None:
                chunk = audio = self._audio_chunk(start, size)
            elif start + size > self.store.size or (audio and not _NAME.match(name)):
                break
            else:
                chunk = Chunk(name, start, size, self._next_offset(start, size))
            if name == b"ds64" and not chunks:
                self._read_long_sizes(chunk)
            chunks.append(chunk)
            if len(chunks) > MAX_CHUNKS:
                raise self.store.fault(f"the file has more than {MAX_CHUNKS:,} chunks, which is the limit.")
            offset = chunk.end
        if audio is None:
            raise self.store.fault(
                f"no audio ('{self.audio_name.decode()}' chunk) was found: "
                "the file is cut short or its header is damaged."
            )
        if any(chunk.name in (self.audio_name, b"RIFF") and chunk != audio for chunk in chunks):
            self.notices.append("The file holds a second recording after the first; only the first is read.")
        return ChunkFile(self.magic, self.order, tuple(chunks), audio, self.unfinished, tuple(self.notices))

    def _header(self, offset: int) -> tuple[bytes, int] | None:
        header = self.store.peek(offset, HEADER_BYTES)
        if len(header) < HEADER_BYTES:
            return None
        name, size = struct.unpack(f"{self.order}4sI", header)
        return name, self.long_sizes.get(name, size) if size == SIZE_IN_DS64 else size

    def _read_long_sizes(self, ds64: Chunk) -> None:
        content = read_content(self.store, ds64)
        if len(content) < 28:
            raise self.store.fault("its 'ds64' chunk is too short to give the file's sizes.")
        _, self.long_sizes[b"data"], _, count = struct.unpack_from("<QQQI", content)
        count = min(count, MAX_CHUNKS, (len(content) - 28) // 12)
        self.long_sizes.update(struct.iter_unpack("<4sQ", content[28 : 28 + 12 * count]))

    def _next_offset(self, start: int, size: int) -> int:
        stop = start + size
        if size % 2 == 0 or stop == self.store.size:
            return stop
        pad_is_missing = self._metadata_starts(stop) and not self._metadata_starts(stop + 1)
        return stop if pad_is_missing else stop + 1

    def _metadata_starts(self, offset: int) -> bool:
        """Tell a chunk or a tag from audio, which may spell a name by chance but hardly a chain of them."""
        for _ in range(3):
            ahead = self.store.peek(offset, 129)
            if not ahead or _COMMON_NAME.match(ahead) or _APPENDED_TAG.match(ahead):
                return True
            header = self._header(offset)
            if header is None or not _NAME.match(ahead):
                return False
            stop = offset + HEADER_BYTES + header[1]
            if stop > self.store.size:
                return False
            offset = stop + header[1] % 2
            if self._declared_end() in (stop, offset):
                return True
        return True

    def _declared_end(self) -> int:
        return HEADER_BYTES + struct.unpack(f"{self.order}I", self.store.read(4, 4))[0]

    def _audio_chunk(self, start: int, declared: int) -> Chunk:
        present = self.store.size - start
        if declared > present:
            if declared < 2**63 - 1 and not any(declared in sizes for sizes in _STREAMING_SIZES):
                self.notices.append(
                    f"The file is cut short: its header promises {declared:,} bytes of audio "
                    f"but only {present:,} are there."
                )
            return self._audio_up_to_metadata(start, start)
        as_declared = Chunk(self.audio_name, start, declared, self._next_offset(start, declared))
        if self._metadata_starts(as_declared.end):
            return as_declared
        found = self._audio_up_to_metadata(start, as_declared.stop)
        stray = found.size - declared
        silent = self.store.is_zero(as_declared.stop, found.stop)
        if self._declared_end() <= as_declared.end:
            is_audio = stray > _MAX_STRAY_BYTES and not silent
        else:  # the file's own size counts these bytes, so even a few are audio, unless they are a torn chunk
            torn_chunk = stray < HEADER_BYTES or _NAME.match(self.store.peek(as_declared.end, 4))
            is_audio = stray > _MAX_STRAY_BYTES or not (silent or torn_chunk)
        if is_audio or declared <= HEADER_BYTES:
            self.unfinished = True
            self.notices.append(unfinished_notice(declared, found.size, "bytes"))
            return found
        if stray > _MAX_STRAY_BYTES or not silent:
            kind = "zero" if silent else "stray"
            self.notices.append(f"{stray:,} {kind} bytes follow the audio. They are not read as samples.")
        return as_declared

    def _audio_up_to_metadata(self, start: int, earliest_stop: int) -> Chunk:
        """Let the audio run to the end of the file, or to a chain of chunks that ends there."""
        tail_start = max(earliest_stop, self.store.size - BLOCK_BYTES)
        tail = self.store.read(tail_start, self.store.size - tail_start)
        chain_starts = {len(tail), len(tail) + 1}
        stop = self.store.size
        for match in reversed(list(re.finditer(b"(?=%s)" % _NAME.pattern, tail))):
            offset = match.start()
            if offset + HEADER_BYTES <= len(tail):
                (size,) = struct.unpack_from(f"{self.order}I", tail, offset + 4)
                if offset + HEADER_BYTES + size + size % 2 in chain_starts:
                    chain_starts.add(offset)
                    if _COMMON_NAME.match(tail, offset):
                        stop = tail_start + offset
        return Chunk(self.audio_name, start, stop - start, stop)
