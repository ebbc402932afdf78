"""Block-wise binary delta encoding.

Each block of the target is one record: where to copy it from and, if the copy differs, a bitmap of the
changed bytes and their values.
"""

import struct
from collections.abc import Iterator, Sequence
from io import BufferedIOBase
from typing import Protocol

import numpy as np

from gapfill_cli.audio.formats.pcm import Encoding
from gapfill_cli.dsp.source import Source

BLOCK_BYTES = 2**18
ZEROS, FILE, SAMPLES = range(3)  # the bases that a block can be copied from

_RECORD = struct.Struct("<BQII")  # base, offset in the base, block length, count of changed bytes


class Readable(Protocol):
    @property
    def size(self) -> int: ...

    def read(self, offset: int, count: int) -> bytes: ...


class SampleBytes:
    """A recording's samples as interleaved bytes in the given encoding, encoded on demand."""

    def __init__(self, source: Source, encoding: Encoding) -> None:
        self._source, self._encoding = source, encoding
        self.frame_bytes = source.channels * encoding.width
        self.size = source.frames * self.frame_bytes

    def read(self, offset: int, count: int) -> bytes:
        first, skipped = divmod(offset, self.frame_bytes)
        audio = self._source.read(first, -(-(offset + count) // self.frame_bytes))
        return self._encoding.encode(audio)[0].tobytes()[skipped : skipped + count]


class Delta:
    """Encodes and decodes a target against two bases: the repaired file's bytes, and its samples."""

    def __init__(self, file: Readable, samples: Readable) -> None:
        self._bases = {FILE: file, SAMPLES: samples}

    def encode(
        self, sink: BufferedIOBase, target: Readable, span: range, sources: Sequence[tuple[int, int]]
    ) -> None:
        """Encode a span of `target`, each block against the closest of the (base, byte shift) `sources`."""
        for start in span[::BLOCK_BYTES]:
            block = target.read(start, min(BLOCK_BYTES, span.stop - start))
            target_bytes = np.frombuffer(block, np.uint8)
            candidates = [
                (base, start + shift, target_bytes != self._read_base(base, start + shift, len(block)))
                for base, shift in sources
                if 0 <= start + shift <= self._bases[base].size - len(block)
            ]
            base, offset, differs = min(
                candidates or [(ZEROS, 0, target_bytes != 0)],
                key=lambda candidate: int(np.count_nonzero(candidate[2])),
            )
            changes = int(np.count_nonzero(differs))
            sink.write(_RECORD.pack(base, offset, len(block), changes))
            if changes:
                sink.write(np.packbits(differs).tobytes() + target_bytes[differs].tobytes())

    def decode(self, records: BufferedIOBase, size: int) -> Iterator[bytes]:
        """Yield the target's blocks, `size` bytes in all. Raises ValueError if the records are corrupt."""
        while size > 0:
            base, offset, length, changes = _RECORD.unpack(_read_exactly(records, _RECORD.size))
            inside = base == ZEROS or (base in self._bases and offset + length <= self._bases[base].size)
            if not (inside and changes <= length and 0 < length <= min(size, BLOCK_BYTES)):
                raise ValueError("a block is out of range")
            block = self._read_base(base, offset, length).copy()
            if changes:
                differs = np.unpackbits(np.frombuffer(_read_exactly(records, -(-length // 8)), np.uint8))
                block[differs[:length].astype(bool)] = np.frombuffer(
                    _read_exactly(records, changes), np.uint8
                )
            size -= length
            yield block.tobytes()

    def _read_base(self, base: int, offset: int, length: int) -> np.ndarray:
        data = bytes(length) if base == ZEROS else self._bases[base].read(offset, length)
        return np.frombuffer(data, np.uint8)


def _read_exactly(records: BufferedIOBase, count: int) -> bytes:
    if len(data := records.read(count)) < count:
        raise ValueError("the records end early")
    return data
