"""Judge whether bytes that a header does not count are more of the recording."""

import hashlib

import numpy as np

from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.layout import Layout

_PROBES = 16
_PROBE_FRAMES = 512
_MIN_FRAMES = 4
_TEXT_SHARE = 0.9  # of the bytes other than zero; in noise, 0.38 are printable
_MOVING_SHARE = 0.25  # of a channel's steps; a record of fields is mostly zeros
_QUIET = 0.1  # text, offsets and compressed pictures all reach past this level
_SMOOTH = 0.5  # the mean step over the mean deviation; for white noise it is 1.3 or more
_WILDEST = 1000.0  # floats made of other data are far larger, or far smaller than _FAINTEST
_FAINTEST = 1e-12
_ALIKE = 3.0  # the largest ratio of two spans' mean steps
_TEXT_BYTES = bytes([9, 10, 13, *range(0x20, 0x7F)])


def sounds_like_more_audio(store: ByteStore, layout: Layout, counted: int) -> bool:
    """Tell whether the frames of `layout` after the first `counted` are sound.

    Most probes must be smooth, quiet or like the end of the counted audio. Silence is no evidence.
    """
    before = _Probe(store, layout, max(0, counted - _PROBE_FRAMES), counted)
    first_byte = store.next_nonzero(layout.byte_of(counted), layout.byte_of(layout.frames))
    first = (first_byte - layout.offset) // layout.frame_bytes
    last = max(first, layout.frames - _PROBE_FRAMES)
    starts = {first + (last - first) * probe // (_PROBES - 1) for probe in range(_PROBES)}
    probes = [_Probe(store, layout, start, min(start + _PROBE_FRAMES, layout.frames)) for start in starts]
    votes = [
        probe.is_sound(before) for probe in probes if probe.step or (probe.is_text and not before.is_text)
    ]
    return sum(votes) > len(votes) / 2


class _Probe:
    """A few measures of a short span, over the channels that move."""

    def __init__(self, store: ByteStore, layout: Layout, start: int, stop: int) -> None:
        data = store.read(layout.byte_of(start), (stop - start) * layout.frame_bytes)
        marks = data.replace(b"\0", b"")
        self.is_text = len(marks.translate(None, _TEXT_BYTES)) < (1 - _TEXT_SHARE) * len(marks)
        self._encoding = layout.encoding
        self.step = self.deviation = self.peak = 0.0
        if stop - start < _MIN_FRAMES:
            return
        audio = layout.encoding.decode(data).reshape(-1, layout.channels)
        audio = np.clip(np.nan_to_num(audio, nan=_WILDEST), -_WILDEST, _WILDEST)
        steps = np.abs(np.diff(audio, axis=0))
        moving = np.mean(steps > _FAINTEST, axis=0) > _MOVING_SHARE
        if moving.any():
            self.step = float(steps[:, moving].mean())
            self.deviation = float(np.abs(audio - audio.mean(axis=0))[:, moving].mean())
            self.peak = float(np.abs(audio).max())

    def is_sound(self, before: "_Probe") -> bool:
        if self.is_text and not before.is_text:
            return False
        if self.peak < _QUIET or (self.step < _SMOOTH * self.deviation and self.peak < _WILDEST):
            return True
        # Loud noise is like any compressed data, so it counts only after more of the same.
        alike = before.step / _ALIKE <= self.step <= before.step * _ALIKE
        return alike and (not self._is_random() or before._is_random())

    def _is_random(self) -> bool:
        noise = self._encoding.decode(hashlib.shake_128().digest(_PROBE_FRAMES * self._encoding.width))
        noise = np.clip(np.nan_to_num(noise, nan=_WILDEST), -_WILDEST, _WILDEST)
        return self.step > 0.7 * np.abs(np.diff(noise)).mean()
