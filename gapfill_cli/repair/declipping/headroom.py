"""Make room for restored peaks, which must never be clipped again."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.formats.sample_bytes import Encoding
from gapfill_cli.audio.opening import AudioFile
from gapfill_cli.audio.output_format import choose_format
from gapfill_cli.audio.system import identity
from gapfill_cli.errors import GapfillError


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


def floats_notice(extent: Extent, gain_db: float | None, source: AudioFile, output: Path) -> str | None:
    """Return what to tell the user if the output must hold floats. Raises if the peaks fit in no way."""
    target = choose_format(source, output)
    room_db = extent.room_db(target.encoding)
    if room_db >= (gain_db or 0):
        return None
    flag, trouble = f"--gain {room_db:g}", f"{extent}, more than {target.encoding} holds"
    if gain_db is not None:
        refusal = f"{trouble}, and --gain {gain_db:g} is not enough. Use {flag} or lower."
    elif identity(output) == identity(source.path):
        refusal = f"{trouble}, and --in-place keeps the format. Add {flag}, or write floats with -o OUT.wav."
    elif target.container == "FLAC":
        refusal = f"{trouble}, and FLAC has no floats. Add {flag}, or write floats to a .wav file."
    else:
        floats = choose_format(source, output, floats=True).encoding
        return (
            f"{trouble}, so the output is {floats}. Lower it before playing, or keep the format with {flag}."
        )
    raise GapfillError(f"{source.path}: {refusal} Nothing was written.")


def check_array(extent: Extent, gain_db: float | None, dtype: np.dtype) -> None:
    if dtype.kind == "i" and (room_db := extent.room_db(Encoding("signed", dtype.itemsize))) < (gain_db or 0):
        raise GapfillError(
            f"{extent}, more than {dtype} holds. Pass floats, or settings={{'gain': {room_db:g}}} or lower."
        )
