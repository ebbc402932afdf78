"""Make room for restored peaks, which must never be clipped again."""

import math
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.formats.layout import block_spans
from gapfill_cli.audio.formats.pcm import Encoding
from gapfill_cli.audio.opening import AudioFile
from gapfill_cli.audio.output_format import choose_format
from gapfill_cli.audio.source import Patch
from gapfill_cli.audio.system import identity
from gapfill_cli.dsp.source import Source
from gapfill_cli.errors import GapfillError

_HELD_IN_MEMORY_BYTES = 2**24


class Extent(NamedTuple):
    """The lowest and the highest restored sample, before any gain."""

    lowest: float = 0.0
    highest: float = 0.0

    def including(self, values: np.ndarray) -> "Extent":
        return Extent(float(values.min(initial=self.lowest)), float(values.max(initial=self.highest)))

    def room_db(self, encoding: Encoding) -> float:
        """Return the highest gain at which these samples fit, in whole tenths of a dB."""
        if encoding.kind == "float" or not any(self):
            return math.inf
        least, most = encoding.decode(encoding.encode(np.array([-1.0, 1.0]))[0].tobytes())
        return math.floor(-200 * math.log10(max(self.lowest / least, self.highest / most))) / 10

    def __str__(self) -> str:
        return f"The restored peaks reach {20 * math.log10(max(-self.lowest, self.highest)):+.1f} dBFS"


class HeldPatches:
    """Patches that wait in a temporary file until their peak, which decides the output's format, is known."""

    def __init__(self, output: Path | None) -> None:
        # The system's own folder may be small, or in memory. A device such as /dev/null has no other.
        folder = str(output.parent) if output and (output.is_file() or not output.exists()) else None
        self._file = tempfile.SpooledTemporaryFile(_HELD_IN_MEMORY_BYTES, dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: list[tuple[int, tuple[int, ...], int]] = []
        self.extent = Extent()

    def add(self, patch: Patch) -> None:
        values = patch.samples[patch.where]
        np.save(self._file, np.packbits(patch.where))
        np.save(self._file, values)
        self._places.append((patch.start, patch.channels, len(patch.where)))
        self.extent = self.extent.including(values)

    def release(
        self,
        write: Callable[[Patch], None],
        source: Source,
        gain_db: float | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        """Write the patches. With a gain, lower them and all the rest of the source."""
        gain, all_channels = 10 ** ((gain_db or 0) / 20), tuple(range(source.channels))
        for start, stop in block_spans(0, source.frames, source.channels) if gain_db else ():
            write(Patch(start, all_channels, gain * source.read(start, stop), np.ones(stop - start, bool)))
            if progress:
                progress(stop, source.frames)
        with self._file as file:
            file.seek(0)
            for start, channels, frames in self._places:
                where = np.unpackbits(np.load(file), count=frames).astype(bool)
                samples = np.zeros((frames, len(channels)))
                samples[where] = gain * np.load(file)
                write(Patch(start, channels, samples, where))

    def floats_notice(self, gain_db: float | None, source: AudioFile, output: Path) -> str | None:
        """Return what to tell the user if the output must hold floats. Raises if the peaks fit in no way."""
        target = choose_format(source, output)
        room_db = self.extent.room_db(target.encoding)
        if room_db >= (gain_db or 0):
            return None
        flag, trouble = f"--gain {room_db:g}", f"{self.extent}, more than {target.encoding} holds"
        if gain_db is not None:
            refusal = f"{trouble}, and --gain {gain_db:g} is not enough. Use {flag} or lower."
        elif identity(output) == identity(source.path):
            refusal = (
                f"{trouble}, and --in-place keeps the format. Add {flag}, or write floats with -o OUT.wav."
            )
        elif target.container == "FLAC":
            refusal = f"{trouble}, and FLAC has no floats. Add {flag}, or write floats to a .wav file."
        else:
            floats = choose_format(source, output, floats=True).encoding
            return (
                f"{trouble}, so the output is {floats}. "
                f"Lower it before playing, or keep the format with {flag}."
            )
        raise GapfillError(f"{source.path}: {refusal} Nothing was written.")

    def check_array(self, gain_db: float | None, dtype: np.dtype) -> None:
        if dtype.kind == "i" and (room_db := self.extent.room_db(Encoding("signed", dtype.itemsize))) < (
            gain_db or 0
        ):
            raise GapfillError(
                f"{self.extent}, more than {dtype} holds. "
                f"Pass floats, or settings={{'gain': {room_db:g}}} or lower."
            )
