"""Tell chunks from audio. Audio may spell a name by chance, but hardly a size that leads to the next one."""

import re
from enum import IntEnum

import numpy as np

from gapfill_cli.audio.formats import tags
from gapfill_cli.audio.formats.bytestore import BLOCK_BYTES, ByteStore
from gapfill_cli.audio.formats.framing import W64_NAME_END, Framing

SIZE_IN_DS64 = 0xFFFFFFFF

_NAME = re.compile(rb"[!-~\xa9][ -~]{2}[\0 -~]")
_COMMON_NAME = re.compile(
    rb"fmt |data|fact|LIST|list|cue |smpl|inst|bext|iXML|axml|chna|id3 |ID3 |JUNK|junk|PAD |PEAK|MD5 |"
    rb"r64m|acid|cart|levl|_PMX|RIFF|COMM|SSND|MARK|INST|COMT|NAME|AUTH|ANNO|APPL|"
    rb"desc|chan|free|info|mark|regn|strg|peak|ovvw|pakt|uuid"
)
_LINKS_FOLLOWED = 8
_LINKS_ENOUGH = 3
_TAIL_SEARCHED_BYTES = 32 * BLOCK_BYTES  # room for cover art behind audio of unknown length


class Likelihood(IntEnum):
    """That metadata starts at some offset."""

    NONE = 0
    CHAIN = 1  # several readable names in a row
    TORN = 2  # a well-known name, or a size that the file's own confirms, though the bytes are not all there
    SURE = 3  # the sizes lead to the end of the file, or to a whole, well-known chunk


class Chains:
    """The chunk headers of a file whose own header is at `start`."""

    def __init__(self, store: ByteStore, framing: Framing, start: int) -> None:
        self._store, self._framing = store, framing
        self.long_sizes: dict[bytes, int] = {}
        self.declared_end = store.size
        if framing.is_sized and (own := self.header(start)):
            self.declared_end = start + framing.header_bytes + own[1]

    def header(self, offset: int) -> tuple[bytes, int] | None:
        header = self._store.peek(offset, self._framing.header_bytes)
        if len(header) < self._framing.header_bytes:
            return None
        name, size = self._framing.unpack_header(header)
        return name, self.long_sizes.get(name, size) if size == SIZE_IN_DS64 else size

    def is_named(self, offset: int) -> bool:
        """Wave64's names are GUIDs, so there anything but zeros is one."""
        name = self._store.peek(offset, self._framing.name_bytes)
        return bool(_NAME.match(name)) if self._framing.name_bytes == 4 else name.count(0) < len(name) / 2

    def next_offset(self, start: int, size: int) -> int:
        """Return where the chunk after this content starts. Some writers leave the padding out."""
        stop = start + size
        padded = min(stop + self._framing.pad_bytes(size), self._store.size)
        if padded == stop or self._store.peek(stop, 1) == b"\0":
            return padded
        return stop if self.likelihood(stop) > self.likelihood(padded) else padded

    def likelihood(self, offset: int, links: int = 0) -> Likelihood:
        store, framing = self._store, self._framing
        ahead = store.peek(offset, 129)
        if not ahead or tags.APPENDED_TAG.match(ahead):
            return Likelihood.SURE
        so_far = Likelihood.CHAIN if links >= _LINKS_ENOUGH else Likelihood.NONE
        is_common = _COMMON_NAME.match(ahead) or ahead[4 : framing.name_bytes] == W64_NAME_END
        header = self.header(offset)
        if header is None or header[1] < 0 or links == _LINKS_FOLLOWED:
            return Likelihood.TORN if is_common else so_far
        size, is_named = header[1], self.is_named(offset)
        if not (is_named or size):
            return so_far  # silence is a chain of empty, nameless chunks
        stop = offset + framing.header_bytes + size
        ends = {stop, stop + framing.pad_bytes(size)}
        if stop > store.size:
            return Likelihood.TORN if is_common or (is_named and self.declared_end in ends) else so_far
        if is_common or self.declared_end in ends:
            return Likelihood.SURE
        later = max(self.likelihood(end, links + 1) for end in ends)
        return later if is_named or later == Likelihood.SURE else so_far

    def trailing_metadata(self, earliest: int) -> int:
        """Return where the chunks and tags that end the file begin, from `earliest` on."""
        store, framing = self._store, self._framing
        first = max(earliest, tags.content_end(store))
        starts = {first, store.size}
        if earliest < self.declared_end < first and store.is_zero(self.declared_end, first):
            starts.add(self.declared_end)
        limit = max(earliest, store.size - _TAIL_SEARCHED_BYTES)
        for block_stop in range(first, limit, -BLOCK_BYTES // 4):
            block_start = max(limit, block_stop - BLOCK_BYTES // 4)
            for offset, stop, padded in reversed(self._candidates(block_start, block_stop)):
                if stop in starts or padded in starts:
                    starts.add(offset)
                    is_empty = stop == offset + framing.header_bytes
                    if not is_empty or _COMMON_NAME.match(store.peek(offset, 4)):
                        first = offset
        return first

    def _candidates(self, start: int, stop: int) -> list[tuple[int, int, int]]:
        """Return the offset, stop and padded stop of all that could be a chunk or an ID3 tag, in order."""
        framing = self._framing
        data = self._store.peek(start, stop - start + framing.header_bytes - 1)
        count = len(data) - framing.header_bytes + 1
        if count <= 0:
            return []
        sizes = np.ndarray(count, np.dtype(framing.size_format), data, framing.name_bytes, (1,))
        possible = (sizes >= framing.size_bias) & (sizes <= min(self._store.size - start, 2**32 - 1))
        codes = np.frombuffer(data, np.uint8)
        is_letter = (codes >= 0x20) & (codes < 0x7F) | (codes == 0xA9)
        for place in range(3):
            possible &= (is_letter if framing.name_bytes == 4 else codes != 0)[place : place + count]
        found = []
        for index in np.flatnonzero(possible).tolist():
            size = int(sizes[index]) - framing.size_bias
            end = start + index + framing.header_bytes + size
            if framing.name_bytes > 4 or _NAME.match(data, index):
                found.append((start + index, end, end + framing.pad_bytes(size)))
        for match in re.finditer(rb"ID3[\x02-\x04]", data):
            offset = start + match.start()
            if length := tags.id3_length(self._store.peek(offset, tags.ID3_HEADER_BYTES)):
                found.append((offset, offset + length, offset + length))
        return sorted(found)
