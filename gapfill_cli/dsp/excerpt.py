"""What an engine is given: a span to fill, with the audio around it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.spectral.regions import Region


class Reference(NamedTuple):
    """Part of another recording, at the excerpt's rate. `audio[0]` is frame `origin` of that recording."""

    name: str
    audio: np.ndarray
    origin: int


@dataclass(frozen=True)
class Holes:
    """The spectral damage in an excerpt, for engines that can use what is left around it.

    `audio` still holds whatever lies inside `regions`: pass it through `dsp.spectral.holes` before use.
    Full-band gaps are among the regions, and zero in `audio`.
    """

    audio: np.ndarray
    regions: tuple[Region, ...]


class Bounds(NamedTuple):
    """The least and the most that each (frames, channels) sample can be: equal where it is intact.

    A sample clipped at an upper limit runs from that limit to infinity.
    """

    lowest: np.ndarray
    highest: np.ndarray


@dataclass(frozen=True)
class Excerpt:
    """A span to fill, [start, stop), with the audio around it.

    `audio` is finite float64 (frames, channels), and zero wherever `damaged` (frames,) is true: in the
    span and in every other gap nearby, spectral holes included. The span is one gap, or a cluster of
    clicks with intact audio between them. Either side may be short or missing at a file's ends.
    `audio[0]` is frame `origin` of the recording. `holes` is set when the span is a spectral hole.
    `bounds` is set when the damage is clipping; a damaged frame may then be intact in some channels.
    """

    audio: np.ndarray
    damaged: np.ndarray
    start: int
    stop: int
    rate_hz: int
    origin: int = 0
    holes: Holes | None = None
    references: tuple[Reference, ...] = ()
    bounds: Bounds | None = None

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def gap_s(self) -> float:
        return (self.stop - self.start) / self.rate_hz

    def narrowed(self, context_s: float) -> "Excerpt":
        """Return the same span with at most `context_s` on each side."""
        context = round(context_s * self.rate_hz)
        first = max(0, self.start - context)
        kept = slice(first, self.stop + context)
        holes = self.holes and Holes(
            self.holes.audio[kept], tuple(region.shifted(-first) for region in self.holes.regions)
        )
        return replace(
            self,
            audio=self.audio[kept],
            damaged=self.damaged[kept],
            start=self.start - first,
            stop=self.stop - first,
            origin=self.origin + first,
            holes=holes,
            bounds=self.bounds and Bounds(self.bounds.lowest[kept], self.bounds.highest[kept]),
        )
