"""Align the reference files with a recording, and read them at the recording's own frames."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gapfill_cli.damage.spanset import SpanSet
from gapfill_cli.damage.use import GapOverride
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.threads import one_blas_thread
from gapfill_cli.repair.configs import GapConfigs
from gapfill_cli.repair.damage_map import DamageMap
from gapfill_cli.repair.references import ReferenceFiles

if TYPE_CHECKING:
    from gapfill_cli.dsp.alignment.warp import Warp

Progress = Callable[[int, int], None]


class AlignedAudio(NamedTuple):
    """A reference as (frames, its channels) audio at the recording's rate, and zero where not `valid`.

    Its level, polarity and colour are its own, unless it `is_copy`: then it has the channels that were asked
    for, sample for sample. `valid` is (frames,), and says nothing of damage that the reference may have.
    """

    name: str
    audio: np.ndarray
    valid: np.ndarray
    is_copy: bool


class PlacedReference(NamedTuple):
    """A reference of this recording. `warp` is None if it does not hold the place that was asked for."""

    path: Path
    file: Source
    warp: "Warp | None"


class AlignedReferences:
    """The references of a repair, on its timeline. Each is aligned once, when it is first needed.

    What the gaps of `damage` hold has no influence on that.
    """

    def __init__(self, recording: Source, damage: Callable[[], DamageMap], configs: GapConfigs) -> None:
        self._configs, self._recording = configs, _IntactAudio(recording, damage)
        self.whole = WholeFileAligner(self._recording, configs.reference_files)
        self._latest: tuple[object, list[PlacedReference]] = None, []

    def read(
        self, span: tuple[int, int], context: int, channels: Sequence[int], use: GapOverride | None = None
    ) -> list[AlignedAudio]:
        """Return each reference that holds this place, from `context` frames before `span` to as many after.

        Only `channels` in that context are aligned by, so the span itself may hold anything.
        """
        aligned = []
        for path, file, warp in self.at(span, channels, max(1.0, context / self._recording.rate_hz), use):
            if warp:
                audio = warp.read(file, span[0] - context, span[1] + context)
                valid = ~np.isnan(audio).any(axis=1)
                aligned.append(
                    AlignedAudio(str(path), np.where(valid[:, None], audio, 0), valid, bool(warp.copy))
                )
        return aligned

    def at(
        self, gap: tuple[int, int], channels: Sequence[int], context_s: float, use: GapOverride | None
    ) -> list[PlacedReference]:
        """Return the references that are this recording, each aligned finely around a gap."""
        if not (paths := self._configs.references_of(use)):
            return []
        from gapfill_cli.dsp.alignment.local import align_at

        key = gap, channels, context_s, paths
        if self._latest[0] != key:  # the pieces of a long gap share one alignment
            placed, context = [], round(context_s * self._recording.rate_hz)
            for path in paths:
                if coarse := self.whole.warp(path):
                    file = self._configs.reference_files.open(path)
                    with one_blas_thread():
                        warp = align_at(self._recording, file, coarse, list(channels), gap, context)
                    placed.append(PlacedReference(path, file, warp))
            self._latest = key, placed
        return self._latest[1]


class WholeFileAligner:
    """Finds each reference's coarse warp, or that it is another recording."""

    def __init__(self, recording: Source, files: ReferenceFiles) -> None:
        self._recording, self._files = recording, files
        self._warps: dict[Path, Warp | None] = {}
        self._flux: np.ndarray | None = None

    def warp(self, path: Path, progress: Progress | None = None) -> "Warp | None":
        if path not in self._warps:
            from gapfill_cli.dsp.alignment.flux import band_flux
            from gapfill_cli.dsp.alignment.whole import align_whole

            file, own = self._files.open(path), self._recording.frames
            report = progress or (lambda done, total: None)
            with one_blas_thread():
                if self._flux is None:
                    self._flux = band_flux(self._recording, lambda done: report(done, own + file.frames))
                flux = self._files.flux(path, lambda done: report(own + done, own + file.frames))
                self._warps[path] = align_whole(self._recording, file, self._flux, flux)
            report(own + file.frames, own + file.frames)
        return self._warps[path]

    def warnings(self, progress: Progress | None) -> list[str]:
        """Align every file, and return a sentence for each that does not match."""
        warnings: list[str] = []
        for path in self._files.paths:
            warnings += (f"{path}: {notice}" for notice in self._files.open(path).notices)
            if not self.warp(path, progress):
                outcome = (
                    "repet can only borrow from it as another take"
                    if path in self._files.lent
                    else "it is not used"
                )
                warnings.append(f"{path} does not match the intact audio of this recording, so {outcome}.")
        return warnings


def covered_frames(references: Sequence[PlacedReference], start: int, stop: int) -> int:
    """Return how many of the frames [start, stop) lie within at least one of the references."""
    spans = []
    for _, file, warp in references:
        for segment in warp.within(start, stop) if warp else ():
            begins = start - float(segment.at(start)) / segment.speed
            first, last = (
                max(start, segment.start, begins),
                min(stop, segment.stop, begins + file.frames / segment.speed),
            )
            spans += [(round(first), round(last))] if first < last else []
    return int(np.diff(SpanSet(spans).merged()).sum()) if spans else 0


class _IntactAudio:
    """A source with NaN in place of all damage."""

    def __init__(self, source: Source, damage: Callable[[], DamageMap]) -> None:
        self._source, self._damage = source, damage
        self.rate_hz, self.frames, self.channels = source.rate_hz, source.frames, source.channels

    def read(self, start: int, stop: int) -> np.ndarray:
        if not self._damage().within(start, stop):
            return self._source.read(start, stop)
        audio, lost, holed = self._damage().read(self._source, start, stop)
        audio[lost | holed] = np.nan
        return audio
