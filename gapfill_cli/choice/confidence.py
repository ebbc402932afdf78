"""Predict how a repair will sound, from the sound around it and what the engine found."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gapfill_cli.choice.loudness import Loudness
from gapfill_cli.dsp.ar.draft import CLICK_S
from gapfill_cli.dsp.partials.assignment import erb_number
from gapfill_cli.dsp.spans import runs
from gapfill_cli.engines.contract import Excerpt, Fill
from gapfill_cli.engines.evidence import Predictor, Repeats
from gapfill_cli.engines.notices import Notice, Warn

# The log odds of doubt are linear in `evidence`. benchmarks/confidence.py fits these weights.
WEIGHTS = {
    "constant": -0.91,
    "length": 0.9,
    "band": 1.63,
    "change": 1.12,
    "step": 0.53,
    "uncertainty": 0.27,
    "borrowed": -0.58,
    "mismatch": 3.14,
}

_TYPICAL_DB = 5.0
_FLOOR_DB = 0.3
_LEAST_INVENTED_S = 0.2
_INVENTED_CONFIDENCE = 0.8
_TRUE_REPEAT_DB = 3.0


def context_for_s(gap_s: float) -> float:
    return min(max(gap_s, 0.25), 1.0)


@dataclass(frozen=True)
class Surroundings:
    """The sound around a gap, measured once for both the choice of engine and its confidence."""

    excerpt: Excerpt

    @cached_property
    def loudness(self) -> Loudness:
        return Loudness.around(self.excerpt, context_for_s(self.excerpt.gap_s))

    def mismatch_db(self, repeats: Repeats) -> float | None:
        """Return how far this sound is from that around its best repeat in the recording."""
        excerpt, first = self.excerpt, self.loudness.first
        starts = np.round(np.array(repeats.borrowed_from_s) * excerpt.rate_hz).astype(int)
        lags = starts - excerpt.origin - excerpt.start
        if repeats.borrowed_from_references or not len(lags):
            return None
        # A repeat that overlaps the gap is only its own surroundings, which always match.
        lag = int(lags[np.argmax(np.abs(lags) >= excerpt.stop - excerpt.start)])
        margin = excerpt.start - first
        return self.loudness.mismatch_db(Loudness.of(excerpt, first + lag, excerpt.stop + margin + lag))


def assess(around: Surroundings, fill: Fill) -> tuple[float, tuple[Notice, ...]]:
    """Return the confidence in a fill, and a warning if it only stands in for what was lost."""
    excerpt, found = around.excerpt, evidence(around, fill)
    confidence = 1 / (1 + math.exp(sum(WEIGHTS[name] * value for name, value in found.items())))
    recovered = found["borrowed"] and found["mismatch"] < _relative(_TRUE_REPEAT_DB)
    invented = math.exp(found["length"]) >= _LEAST_INVENTED_S and confidence < _INVENTED_CONFIDENCE
    return round(confidence, 4), (
        Warn.INVENTED(),
    ) if invented and not recovered and not excerpt.holes else ()


def evidence(around: Surroundings, fill: Fill) -> dict[str, float]:
    """Return the terms of the confidence model. Each is a logarithm, and 0 where it says nothing."""
    excerpt = around.excerpt
    length = int(np.diff(runs(excerpt.damaged[excerpt.span])).max())
    found = dict.fromkeys(WEIGHTS, 0.0) | {"constant": 1.0, "length": math.log(length / excerpt.rate_hz)}
    if (predictor := fill.found(Predictor)) and predictor.uncertainty is not None:
        found["uncertainty"] = math.log((predictor.uncertainty + 1e-3) / 0.3)
    if excerpt.holes:
        found["band"] = math.log(_band_share(excerpt) + 0.01)
    if length <= CLICK_S * excerpt.rate_hz:
        return found
    found["change"] = _relative(around.loudness.change_db(length // 2))
    found["step"] = _relative(around.loudness.step_db(excerpt.span))
    if repeats := fill.found(Repeats):
        found["borrowed"], mismatch_db = 1.0, around.mismatch_db(repeats)
        found["mismatch"] = _relative(10 * (1 - repeats.similarity) if mismatch_db is None else mismatch_db)
    return found


def _relative(distance_db: float | None) -> float:
    return 0.0 if distance_db is None else math.log((distance_db + _FLOOR_DB) / _TYPICAL_DB)


def _band_share(excerpt: Excerpt) -> float:
    """Return how much of the span's spectrogram is missing, with frequency on the ear's scale."""
    from gapfill_cli.dsp.spectral.holes import covered

    assert excerpt.holes
    hz = np.geomspace(20, min(16_000, excerpt.rate_hz / 2), 100)
    missing = covered(excerpt.holes.regions, np.linspace(excerpt.start, excerpt.stop - 1, 20), hz, 0, 0)
    return float(np.average(missing.mean(axis=0), weights=np.gradient(erb_number(hz))))
