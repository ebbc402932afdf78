"""Carry a signal across a span by autoregression."""

import numpy as np

from gapfill_cli.dsp.draft import draft

__all__ = ["draft", "join"]


def join(
    audio: np.ndarray,
    damaged: np.ndarray,
    start: int,
    stop: int,
    model: np.ndarray,
    rate_hz: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return `model` in [start, stop), plus its difference from `audio` carried in from both edges."""
    return (model + draft(audio - model, damaged, rate_hz))[start:stop]
