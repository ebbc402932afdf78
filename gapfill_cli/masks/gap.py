"""The one description of damage that every kind of mask is read into."""

from dataclasses import dataclass
from typing import Literal

from gapfill_cli.dsp.spectral.regions import Region
from gapfill_cli.masks.packed_ticks import Ticks
from gapfill_cli.masks.use import Use

Action = Literal["fill", "insert", "cut", "restore", "keep"]


@dataclass(frozen=True, slots=True)
class Gap:
    """Frames [start, stop) of the input file.

    `channels` count from 0, in rising order. With `regions`, only those parts of the spectrogram
    are damaged. An `insert` opens a hole of `stop - start` frames at `start`. A `restore` corrects
    the level of each band and replaces nothing. `certainty`, from 0 to 1, is how sure detection is that
    this is damage; a gap that the user marked has none. A `keep` is no damage: it protects its span from
    every repair. `use` gives the gap its own engine, preset, settings or seed. With `ticks`, only
    those parts of the span are damaged: that is how a record side's crackle is held.
    """

    start: int
    stop: int
    channels: tuple[int, ...]
    regions: tuple[Region, ...] = ()
    action: Action = "fill"
    label: str = ""
    certainty: float | None = None
    use: Use | None = None
    ticks: Ticks | None = None
