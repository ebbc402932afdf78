"""What a detector returns, and what the scanner makes of it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.crackle.listing import RecordNoise

Span = tuple[int, int]
Features = Mapping[str, float | np.ndarray]  # a yes or no counts as 1 or 0


class Candidate(NamedTuple):
    """Possible damage in frames [start, stop) of a block, with the features that `scoring` weighs."""

    start: int
    stop: int
    kind: Kind
    features: Features
    stand_in: np.ndarray | float | None = None  # samples for later detectors to see in place of outliers
    run: Span | None = None  # a dropout's constant samples, without its corrupt edges
    band_hz: tuple[float, float] | None = None  # if only these frequencies are damaged
    replaces: tuple["Detection", ...] = ()  # earlier detections that this explains better
    record_noise: RecordNoise | None = None  # a record's ticks, too many for a candidate each


class Detection(NamedTuple):
    """A scored candidate, with its span limited to the block. `certainty` is from 0 to 1."""

    start: int
    stop: int
    kind: Kind
    certainty: float
    channel: int
    candidate: Candidate
