"""Where uncompressed samples lie in a file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.sample_bytes import Encoding
from gapfill_cli.limits import MAX_CHANNELS, MAX_RATE_HZ

_BLOCK_SAMPLES = 2**17
_PROBES = 32
_PROBE_SAMPLES = 1024


@dataclass(frozen=True)
class Layout:
    """`frames` interleaved frames, from byte `offset`. `channel_mask` names a new file's speakers."""

    encoding: Encoding
    channels: int
    rate_hz: int
    frames: int
    offset: int = 0
    channel_mask: int = 0

    @property
    def frame_bytes(self) -> int:
        return self.channels * self.encoding.width

    @property
    def audio_bytes(self) -> int:
        return self.frames * self.frame_bytes

    def byte_of(self, frame: int) -> int:
        return self.offset + frame * self.frame_bytes

    def read(self, store: ByteStore, start: int, stop: int) -> np.ndarray:
        data = store.read(self.byte_of(start), (stop - start) * self.frame_bytes)
        return self.encoding.decode(data).reshape(-1, self.channels)


def block_spans(start: int, stop: int, channels: int) -> Iterator[tuple[int, int]]:
    """Divide frames [start, stop) into spans that are small enough to hold in memory."""
    step = _BLOCK_SAMPLES // channels
    for first in range(start, stop, step):
        yield first, min(first + step, stop)


def check_format(store: ByteStore, channels: int, rate_hz: float) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise store.fault(f"its header gives {channels:,} channels; the limit is 1 to {MAX_CHANNELS:,}.")
    if not 1 <= rate_hz <= MAX_RATE_HZ:
        raise store.fault(
            f"its header gives a sample rate of {rate_hz:.10g} Hz; the limit is 1 to {MAX_RATE_HZ:,} Hz."
        )


def with_valid_bits(store: ByteStore, layout: Layout, valid_bits: int, *, may_sit_low: bool) -> Layout:
    """Find how integers of `valid_bits` sit in wider slots, from the samples: headers often misstate it.

    They belong at the top, but ALSA puts 24 bits at the bottom of four bytes. Most samples decide,
    so that damaged ones cannot.
    """
    encoding = layout.encoding
    spare = 8 * encoding.width - valid_bits
    if encoding.kind != "signed" or valid_bits < 2 or spare <= 0:
        return layout
    words = _sounding_words(store, layout)
    if np.count_nonzero(words << valid_bits) <= len(words) / 2:
        return replace(layout, encoding=replace(encoding, spare_low_bits=spare))
    extended = np.count_nonzero((words << spare) >> spare == words)
    zero_filled = np.count_nonzero(words >> (64 - spare) == 0)
    if may_sit_low and max(extended, zero_filled) > 0.75 * len(words):
        low = replace(encoding, spare_high_bits=spare, sign_extended=bool(extended >= zero_filled))
        return replace(layout, encoding=low)
    return layout


def _sounding_words(store: ByteStore, layout: Layout) -> np.ndarray:
    """Return the samples other than zero from short spans all over the file."""
    probe_frames = min(layout.frames, max(1, _PROBE_SAMPLES // layout.channels))
    starts = {(layout.frames - probe_frames) * probe // (_PROBES - 1) for probe in range(_PROBES)}
    data = b"".join(store.read(layout.byte_of(start), probe_frames * layout.frame_bytes) for start in starts)
    words = layout.encoding.words(data)
    return words[words != 0]
