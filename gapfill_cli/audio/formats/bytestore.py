"""Spans of bytes in an open file."""

import errno
import os
import threading
from collections.abc import Iterator
from typing import BinaryIO

from gapfill_cli.errors import GapfillError

BLOCK_BYTES = 2**20


class ByteStore:
    """A seekable file that is being read. `name` is what messages call it."""

    def __init__(self, handle: BinaryIO, name: str) -> None:
        self.handle = handle
        self.name = name
        self.size = handle.seek(0, os.SEEK_END)
        self._lock = threading.Lock()

    def fault(self, cause: str) -> GapfillError:
        return GapfillError(f"{self.name}: {cause}")

    def peek(self, offset: int, count: int) -> bytes:
        """Return up to `count` bytes: fewer where the file ends."""
        if offset >= self.size:
            return b""
        try:
            with self._lock:
                self.handle.seek(offset)
                return self.handle.read(min(count, self.size - offset))
        except OSError as error:
            raise self.fault(f"cannot read the file: {error.strerror or error}.") from error

    def read(self, offset: int, count: int) -> bytes:
        """Return exactly `count` bytes that are known to be there."""
        data = self.peek(offset, count)
        if len(data) < count:
            raise self.fault("the file became shorter while it was being read.")
        return data

    def blocks(self, start: int, stop: int) -> Iterator[bytes]:
        for offset in range(start, stop, BLOCK_BYTES):
            yield self.read(offset, min(BLOCK_BYTES, stop - offset))

    def find(self, pattern: bytes, start: int, step: int = BLOCK_BYTES) -> int | None:
        """Return the first offset of `pattern` from `start` on, reading `step` bytes at a time."""
        for offset in range(start, self.size, step):
            if (index := self.peek(offset, step + len(pattern) - 1).find(pattern)) >= 0:
                return offset + index
        return None

    def is_zero(self, start: int, stop: int) -> bool:
        while (start := self._next_stored_byte(start)) < stop:
            block = self.read(start, min(BLOCK_BYTES, stop - start))
            if block != bytes(len(block)):
                return False
            start += len(block)
        return True

    def copy_to(self, sink: BinaryIO, start: int, stop: int) -> None:
        """Append bytes [start, stop) to `sink`. The holes of a sparse file stay holes."""
        while start < stop:
            if stop - start > BLOCK_BYTES:
                # The last byte is always written, as it gives the copy its length.
                hole_end = min(self._next_stored_byte(start), stop - 1)
                sink.seek(hole_end - start, os.SEEK_CUR)
                start = hole_end
            start += sink.write(self.read(start, min(BLOCK_BYTES, stop - start)))

    def _next_stored_byte(self, offset: int) -> int:
        if not hasattr(os, "SEEK_DATA"):
            return offset
        try:
            with self._lock:
                return self.handle.seek(offset, os.SEEK_DATA)
        except OSError as error:
            return self.size if error.errno == errno.ENXIO else offset
        except ValueError:  # a file in memory has no holes
            return offset
