"""A caller's array as a source, and a patched copy of it in the same shape and type."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from gapfill_cli import limits
from gapfill_cli.audio.source import ArraySource, Patch, Splice
from gapfill_cli.errors import UsageError


def array_source(audio: np.ndarray, rate_hz: int | None) -> ArraySource:
    if not isinstance(rate_hz, Real) or not 0 < rate_hz <= limits.MAX_RATE_HZ or rate_hz % 1:
        raise UsageError(f"rate_hz must be a whole number from 1 to {limits.MAX_RATE_HZ}, not {rate_hz!r}.")
    if audio.dtype.kind not in "fi":
        raise UsageError(f"The audio must hold floats or signed integers, not {audio.dtype}.")
    columns = _columns(audio)
    if columns.ndim != 2 or not 1 <= columns.shape[1] <= limits.MAX_CHANNELS:
        raise UsageError(
            f"The audio must be (frames,) or (frames, channels) with up to {limits.MAX_CHANNELS} channels, "
            f"not {audio.shape}. Transpose a channels-first array."
        )
    return ArraySource(columns / _full_scale(audio) if audio.dtype.kind == "i" else columns, int(rate_hz))


def spliced_copy(audio: np.ndarray, splices: Sequence[Splice]) -> np.ndarray:
    pieces, position = [], 0
    for splice in splices:
        pieces += [audio[position : splice.start], np.zeros((splice.inserted, *audio.shape[1:]), audio.dtype)]
        position = max(position, splice.start + splice.removed)
    return np.concatenate([*pieces, audio[position:]])


def apply_patch(audio: np.ndarray, patch: Patch) -> None:
    samples = patch.samples[patch.where]
    if audio.dtype.kind == "i":
        scale = _full_scale(audio)
        samples = np.clip(np.rint(samples * scale), -scale, np.floor(np.nextafter(scale, 0)))
    _columns(audio)[np.ix_(patch.start + np.flatnonzero(patch.where), np.array(patch.channels))] = samples


def _columns(audio: np.ndarray) -> np.ndarray:
    return audio[:, None] if audio.ndim == 1 else audio


def _full_scale(audio: np.ndarray) -> float:
    return -float(np.iinfo(audio.dtype).min)
