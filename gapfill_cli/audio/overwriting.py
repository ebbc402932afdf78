"""Overwrite single samples of an uncompressed file, leaving every other byte as it is."""

from itertools import pairwise
from typing import BinaryIO

import numpy as np

from gapfill_cli.audio.formats.layout import Layout
from gapfill_cli.audio.source import Patch

_BATCH_SAMPLES = 2**16
_BATCH_PATCHES = 2**12
_PAGE_SAMPLES = 2**14  # samples on one page are read and written together


class Patcher:
    """Collects patches and encodes them in batches, since a repair may bring a million tiny ones."""

    def __init__(self, handle: BinaryIO, layout: Layout) -> None:
        self.clipped = 0
        self.touched_channels: set[int] = set()
        self._handle = handle
        self._layout = layout
        self._batch: list[Patch] = []
        self._batch_samples = 0
        self._spans = [np.empty((0, 2), np.int64)]

    @property
    def spans(self) -> np.ndarray:
        """The frames that were written, as rows of start and stop, in no order."""
        return np.concatenate(self._spans)

    def apply(self, patch: Patch) -> None:
        start, channels, samples, where = patch
        if samples.shape != (len(where), len(channels)):
            raise ValueError(f"samples of shape {samples.shape} do not match the patch's frames and channels")
        step = _BATCH_SAMPLES // max(1, len(channels))
        for first in range(0, len(where), step):
            part = slice(first, first + step)
            piece = Patch(start + first, channels, samples[part].flatten(), where[part].astype(bool))
            self._batch.append(piece)
            self._batch_samples += piece.samples.size
            if self._batch_samples >= _BATCH_SAMPLES or len(self._batch) >= _BATCH_PATCHES:
                self.flush()

    def flush(self) -> None:
        if self._batch_samples:
            frames, channels, samples = _single_samples(self._batch)
            if len(samples):
                self._write(frames, channels, samples)
        self._batch, self._batch_samples = [], 0

    def _write(self, frames: np.ndarray, channels: np.ndarray, samples: np.ndarray) -> None:
        layout = self._layout
        for index, count in ((frames, layout.frames), (channels, layout.channels)):
            if index.min() < 0 or index.max() >= count:
                raise ValueError("a patch lies outside the audio")
        self.touched_channels.update(np.flatnonzero(np.bincount(channels)).tolist())
        # Reversed, so that the last patch wins where several name one sample.
        slots, chosen = np.unique((frames * layout.channels + channels)[::-1], return_index=True)
        written = slots // layout.channels
        breaks = np.flatnonzero(np.diff(written) > 1)
        self._spans.append(np.column_stack([written[np.r_[0, breaks + 1]], written[np.r_[breaks, -1]] + 1]))
        codes, clipped = layout.encoding.encode(samples[::-1][chosen])
        self.clipped += clipped
        width = layout.encoding.width
        page_starts = np.flatnonzero(np.diff(slots // _PAGE_SAMPLES, prepend=-1))
        for first, stop in pairwise([*page_starts.tolist(), len(slots)]):
            within = slots[first:stop] - slots[first]
            offset = layout.offset + int(slots[first]) * width
            self._handle.seek(offset)
            page = bytearray(self._handle.read((int(within[-1]) + 1) * width))
            np.frombuffer(page, np.uint8).reshape(-1, width)[within] = codes[first:stop]
            self._handle.seek(offset)
            self._handle.write(page)


def _single_samples(batch: list[Patch]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the frame, the channel and the value of every sample to be written, in the order given."""
    lengths = np.array([len(patch.where) for patch in batch])
    widths = np.array([len(patch.channels) for patch in batch])
    owner = np.repeat(np.arange(len(batch)), lengths * widths)
    row, column = np.divmod(np.arange(len(owner)) - _offsets(lengths * widths)[owner], widths[owner])
    wanted = np.concatenate([patch.where for patch in batch])[_offsets(lengths)[owner] + row]
    frames = np.array([patch.start for patch in batch], np.int64)[owner] + row
    named = np.array([channel for patch in batch for channel in patch.channels])
    samples = np.concatenate([patch.samples for patch in batch])
    return frames[wanted], named[_offsets(widths)[owner] + column][wanted], samples[wanted]


def _offsets(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes) - sizes
