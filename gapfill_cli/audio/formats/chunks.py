"""Walk the chunks of a WAV, AIFF, Wave64 or CAF file, trusting no size further than the file goes."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gapfill_cli.audio.formats import tags
from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.chains import SIZE_IN_DS64, Chains
from gapfill_cli.audio.formats.framing import FRAMINGS, Framing
from gapfill_cli.audio.formats.sample_bytes import ByteOrder
from gapfill_cli.limits import MAX_CHUNKS, MAX_METADATA_BYTES

HEADER_BYTES = 8  # in WAV and AIFF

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
    """The chunks of a file whose own header is at `start`. Tags may precede it, and any bytes trail them.

    The `audio` chunk has its true size. The file is `unfinished` if its header gave a smaller one.
    Nothing in the file's structure shows that the bytes from `doubted_from` on are audio.
    """

    magic: bytes
    form: bytes
    start: int
    chunks: tuple[Chunk, ...]
    audio: Chunk
    unfinished: bool
    doubted_from: int | None
    notices: tuple[str, ...]

    @property
    def framing(self) -> Framing:
        return FRAMINGS[self.magic]

    @property
    def order(self) -> ByteOrder:
        return self.framing.order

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


def stray_notice(count: int, silent: bool) -> str:
    if silent:
        return f"{count:,} zero bytes follow the audio. They are not read as samples."
    return f"{count:,} stray bytes follow the audio. Nothing shows them to be sound, so they are not read."


def read_chunks(store: ByteStore, *, recover: bool = True) -> ChunkFile:
    """Return the chunks of a chunked file. With `recover`, doubtful bytes after the audio count as audio."""
    return _Walk(store, recover).run()


class _Walk:
    def __init__(self, store: ByteStore, recover: bool) -> None:
        self.store, self.recover = store, recover
        self.start = tags.content_start(store)
        self.magic = store.peek(self.start, 4)
        self.framing = FRAMINGS[self.magic]
        self.chains = Chains(store, self.framing, self.start)
        self.unfinished = False
        self.doubted_from: int | None = None
        self.notices: list[str] = []

    def run(self) -> ChunkFile:
        store, framing, chains = self.store, self.framing, self.chains
        chunks: list[Chunk] = []
        audio = None
        offset = self.start + framing.first_chunk
        while header := chains.header(offset):
            name, size = header
            start = offset + framing.header_bytes
            if name == framing.audio_name and audio is None:
                chunk = audio = self._audio_chunk(start, max(0, size))
            elif not 0 <= size <= store.size - start or (audio and not self._is_chunk(offset)):
                break
            else:
                chunk = Chunk(name, start, size, chains.next_offset(start, size))
            if name == b"ds64" and not chunks:
                self._read_long_sizes(chunk)
            chunks.append(chunk)
            if len(chunks) > MAX_CHUNKS:
                raise store.fault(f"the file has more than {MAX_CHUNKS:,} chunks, which is the limit.")
            offset = chunk.end
        if audio is None:
            raise store.fault(
                f"no audio ('{framing.audio_name.decode()}' chunk) was found: "
                "the file is cut short or its header is damaged."
            )
        repeated = (framing.audio_name, self.magic)
        if store.peek(offset, 4) == self.magic or any(c.name in repeated and c != audio for c in chunks):
            self.notices.append("The file holds a second recording after the first; only the first is read.")
        form_start = framing.header_bytes if framing.is_sized else len(self.magic)
        form = store.read(self.start + form_start, framing.first_chunk - form_start)
        notices = tuple(self.notices)
        return ChunkFile(
            self.magic, form, self.start, tuple(chunks), audio, self.unfinished, self.doubted_from, notices
        )

    def _is_chunk(self, offset: int) -> bool:
        if tags.APPENDED_TAG.match(self.store.peek(offset, 129)):
            return False
        return self.chains.is_named(offset) or bool(self.chains.likelihood(offset))

    def _read_long_sizes(self, ds64: Chunk) -> None:
        content = read_content(self.store, ds64)
        if len(content) < 28:
            raise self.store.fault("its 'ds64' chunk is too short to give the file's sizes.")
        form_size, self.chains.long_sizes[b"data"], _, count = struct.unpack_from("<QQQI", content)
        count = min(count, MAX_CHUNKS, (len(content) - 28) // 12)
        self.chains.long_sizes.update(struct.iter_unpack("<4sQ", content[28 : 28 + 12 * count]))
        if self.chains.declared_end == self.start + HEADER_BYTES + SIZE_IN_DS64:
            self.chains.declared_end = self.start + HEADER_BYTES + form_size

    def _audio_chunk(self, start: int, declared: int) -> Chunk:
        store, chains = self.store, self.chains
        present = store.size - start
        if declared > present:
            if declared < 2**62 and not _is_piped(declared):
                self.notices.append(
                    f"The file is cut short: its header promises {declared:,} bytes of audio "
                    f"but only {present:,} are there."
                )
            return self._audio_up_to_metadata(start, start)
        as_declared = Chunk(self.framing.audio_name, start, declared, chains.next_offset(start, declared))
        if chains.likelihood(as_declared.end) or store.peek(as_declared.end, 4) == self.magic:
            return as_declared
        if self.framing.container == "CAF" and declared % 2 and chains.likelihood(as_declared.end + 1):
            return as_declared._replace(end=as_declared.end + 1)  # libsndfile pads, though CAF does not
        found = self._audio_up_to_metadata(start, as_declared.stop)
        stray = found.size - declared
        # A header that counts nothing, or whose size was too large for its field, was never finished.
        if stray and (declared <= HEADER_BYTES or declared in _wrapped(found.size) or _is_piped(declared)):
            return self._recovered(found, declared)
        silent = store.is_zero(as_declared.stop, found.stop)
        # Bytes that the file's own size counts may be audio, however few. CAF has no such size.
        is_counted = self.framing.is_sized and chains.declared_end > as_declared.end
        if self.recover and not silent and stray > (HEADER_BYTES if is_counted else _MAX_STRAY_BYTES):
            self.doubted_from = as_declared.stop
            return self._recovered(found, declared)
        if stray > _MAX_STRAY_BYTES or not silent:
            self.notices.append(stray_notice(stray, silent))
        # Chunks past the stray bytes are still chunks.
        return as_declared._replace(end=found.stop) if found.stop < store.size else as_declared

    def _recovered(self, found: Chunk, declared: int) -> Chunk:
        self.unfinished = True
        self.notices.append(unfinished_notice(declared, found.size, "bytes"))
        return found

    def _audio_up_to_metadata(self, start: int, earliest_stop: int) -> Chunk:
        """Let the audio run to the end of the file, or to a chain of chunks that ends there."""
        stop = self.chains.trailing_metadata(earliest_stop)
        return Chunk(self.framing.audio_name, start, stop - start, stop)


def _wrapped(size: int) -> tuple[int, ...]:
    """Return what a 32-bit field holds of a size, padded or not, that it cannot hold."""
    return (size % 2**32, (size - 1) % 2**32) if size >= 2**32 else ()


def _is_piped(declared: int) -> bool:
    return any(declared in sizes for sizes in _STREAMING_SIZES)
