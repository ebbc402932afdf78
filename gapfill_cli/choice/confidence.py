"""Estimate a fill's perceived quality by a logistic model of its context and of the engine's evidence."""

import math

import numpy as np

from gapfill_cli.choice.band_levels import BandLevels
from gapfill_cli.dsp.lpc.initial import CLICK_S
from gapfill_cli.dsp.networks import load_weights
from gapfill_cli.dsp.sinusoidal.assignment import erb_number
from gapfill_cli.dsp.spans import runs
from gapfill_cli.dsp.spectral.spectrogram import loudest_channel
from gapfill_cli.engines.contract import Excerpt, Fill
from gapfill_cli.engines.evidence import Borrowed, Predictor, Repeats
from gapfill_cli.engines.notices import Notice, Warn

# The log odds of a poor fill are a weighted sum of these. training/confidence.py fits the weights.
FEATURES = (
    "constant",
    "length",  # of the longest damaged run, in seconds
    "band",  # the fraction of the spectrogram that a hole covers
    "change",  # the context's spectral change over half that length
    "step",  # the spectral distance between the gap's two edges
    "uncertainty",  # the fraction of the fill's power that autoregression did not predict
    "blend_error",  # the same, as `hybrid`'s network estimates it
    "borrowed",  # the fraction of the fill that is copied from elsewhere
    "mismatch",  # the spectral distance between the contexts of the gap and of that source
    "too_static",  # how far the fill's spectral flux is below the context's
    "too_variable",  # or above it
)

_REFERENCE_DISTANCE_DB, _DISTANCE_FLOOR_DB = 5.0, 0.3
_CONTEXT_RANGE_S = (0.25, 1.0)
# A fill is called invented if it is this long, below this confidence, and not from so close a repeat.
_INVENTED_MIN_S, _INVENTED_MAX_CONFIDENCE, _REPEAT_MAX_DISTANCE_DB = 0.2, 0.8, 3.0


def assess(excerpt: Excerpt, fill: Fill) -> tuple[float, tuple[Notice, ...]]:
    """Return the confidence in a fill, from 0 to 1, and a notice if it is invented rather than recovered."""
    terms, weights = features(excerpt, fill), load_weights("confidence")
    confidence = 1 / (1 + math.exp(min(30, sum(weights[name] * value for name, value in terms.items()))))
    max_mismatch = terms["borrowed"] * _log_distance(_REPEAT_MAX_DISTANCE_DB)
    recovered = terms["borrowed"] > 0.5 and terms["mismatch"] < max_mismatch
    invented = math.exp(terms["length"]) >= _INVENTED_MIN_S and confidence < _INVENTED_MAX_CONFIDENCE
    notices = (Warn.INVENTED(),) if invented and not recovered and not excerpt.holes else ()
    return round(confidence, 4), notices


def features(excerpt: Excerpt, fill: Fill) -> dict[str, float]:
    """Return a value for each of `FEATURES`. Most are log ratios; each is 0 where it does not apply."""
    length = int(np.diff(runs(excerpt.damaged[excerpt.span])).max())
    terms = dict.fromkeys(FEATURES, 0.0) | {"constant": 1.0, "length": math.log(length / excerpt.rate_hz)}
    if (predictor := fill.found(Predictor)) and predictor.uncertainty is not None:
        name = "blend_error" if fill.engine == "hybrid" else "uncertainty"
        terms[name] = math.log((predictor.uncertainty + 1e-3) / 0.3)
    if excerpt.holes:
        terms["band"] = math.log(_missing_fraction(excerpt) + 0.01)
    if length <= CLICK_S * excerpt.rate_hz:
        return terms

    context_s = float(np.clip(excerpt.gap_s, *_CONTEXT_RANGE_S))
    channel, margin = loudest_channel(excerpt.narrowed(context_s).audio), round(context_s * excerpt.rate_hz)

    def levels_around(lag: int) -> BandLevels:
        return BandLevels.of(excerpt, channel, excerpt.start - margin + lag, excerpt.stop + margin + lag)

    context = levels_around(0)
    terms["change"] = _log_distance(context.change_db(length // 2))
    terms["step"] = _log_distance(context.step_db(excerpt.span))
    if not excerpt.holes:
        alone = Excerpt(fill.samples, np.zeros(len(fill.samples), bool), 0, 0, excerpt.rate_hz)
        fill_db, context_db = BandLevels.of(alone, channel, 0, len(fill.samples)).flux_db(), context.flux_db()
        if fill_db is not None and context_db is not None:
            excess = float(np.log((fill_db + _DISTANCE_FLOOR_DB) / (context_db + _DISTANCE_FLOOR_DB)).mean())
            terms["too_static"] = min(1.0, max(0.0, -excess))
            terms["too_variable"] = min(1.0, max(0.0, excess))
    if source := fill.found(Repeats) or fill.found(Borrowed):
        lag = _lag_of_source(excerpt, source)
        mismatch_db = None if lag is None else context.mismatch_db(levels_around(lag))
        if mismatch_db is None and isinstance(source, Repeats):
            mismatch_db = 10 * (1 - source.similarity)
        terms["borrowed"] = 1.0 if isinstance(source, Repeats) else source.borrowed_share
        terms["mismatch"] = terms["borrowed"] * _log_distance(mismatch_db)
    return terms


def _lag_of_source(excerpt: Excerpt, source: Repeats | Borrowed) -> int | None:
    """Return the frames from the gap to its best source, or None if that is not in the same recording."""
    starts = np.round(np.array(source.borrowed_from_s) * excerpt.rate_hz).astype(int)
    lags = starts - excerpt.origin - excerpt.start
    if not len(lags) or (isinstance(source, Repeats) and source.borrowed_from_references):
        return None
    # Pass over sources that overlap the gap: they are its own context, which always matches.
    return int(lags[np.argmax(np.abs(lags) >= excerpt.stop - excerpt.start)])


def _log_distance(db: float | None) -> float:
    return 0.0 if db is None else math.log((db + _DISTANCE_FLOOR_DB) / _REFERENCE_DISTANCE_DB)


def _missing_fraction(excerpt: Excerpt) -> float:
    """Return the fraction of the span's spectrogram that is missing, with frequency on the ERB scale."""
    from gapfill_cli.dsp.spectral.holes import covered

    assert excerpt.holes
    hz = np.geomspace(20, min(16_000, excerpt.rate_hz / 2), 100)
    missing = covered(excerpt.holes.regions, np.linspace(excerpt.start, excerpt.stop - 1, 20), hz, 0, 0)
    return float(np.average(missing.mean(axis=0), weights=np.gradient(erb_number(hz))))
