"""The one description of damage that every kind of mask is read into."""

from dataclasses import dataclass
from typing import Literal

from gapfill_cli.dsp.spectral.regions import Region

Action = Literal["fill", "insert", "cut"]


@dataclass(frozen=True, slots=True)
class Gap:
    """Frames [start, stop) of the input file.

    `channels` count from 0, in rising order. With `regions`, only those parts of the spectrogram
    are damaged. An `insert` opens a hole of `stop - start` frames at `start`.
    """

    start: int
    stop: int
    channels: tuple[int, ...]
    regions: tuple[Region, ...] = ()
    action: Action = "fill"
    label: str = ""
