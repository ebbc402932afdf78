"""What an engine gives back, and its one signature. `dsp.excerpt` has what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gapfill_cli.dsp.excerpt import Excerpt
from gapfill_cli.engines.evidence import Evidence
from gapfill_cli.engines.notices import Notice

Settings = TypeVar("Settings")
Found = TypeVar("Found")


@dataclass(frozen=True)
class Fill:
    """The span's (stop - start, channels) samples, already joined to both sides.

    For a spectral hole only the part inside the hole is used. Engines leave `engine` and `confidence` unset.
    """

    samples: np.ndarray
    evidence: tuple[Evidence, ...] = ()
    notices: tuple[Notice, ...] = ()
    engine: str | None = None
    confidence: float | None = None

    def found(self, kind: type[Found]) -> Found | None:
        return next((each for each in self.evidence if isinstance(each, kind)), None)


class CannotFill(Exception):
    """The method does not apply to this gap. The message says why, for the user."""


@dataclass(frozen=True)
class Engine(Generic[Settings]):
    """`context_s(gap_s, settings)` is how much audio `fill` wants on each side of a gap."""

    settings: type[Settings]
    context_s: Callable[[float, Settings], float]
    fill: Callable[[Excerpt, Settings, np.random.Generator], Fill]
