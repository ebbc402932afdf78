"""The `auto` engine: choose an engine for each gap from the audio around it.

A gap in music goes to `hybrid`, whose fitted weights choose among the methods. For a spectral hole, a very
long gap, or without `hybrid`, engines are tried from the cheapest to the dearest, and the first fill that
passes its test is kept. Each test thresholds a measured quantity, where two engines give much the same fill.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gapfill_cli.choice.speech import SPEECH_CONTEXT_S, SURE_OF_SPEECH, fade_to_room_tone, speech_probability
from gapfill_cli.dsp.filters import running_maximum
from gapfill_cli.dsp.lpc.initial import CLICK_S, long_damage
from gapfill_cli.dsp.sinusoidal import model
from gapfill_cli.dsp.sinusoidal.pitch import shared_pitch
from gapfill_cli.dsp.spectral.spectrogram import power_of, principal_axis
from gapfill_cli.dsp.spectral.stft import Stft
from gapfill_cli.engines.contract import CannotFill, Excerpt, Fill
from gapfill_cli.engines.evidence import Handling, Predictor, Repeats
from gapfill_cli.settings.config import FALLBACK, EngineConfig

_SHORT_GAP_S = 0.03  # up to here AR interpolation is never beaten by much
_LONG_GAP_S = 0.13  # from here one whole repeat can do better than a mosaic of pieces
_MAX_AR_GAP_S, _MAX_SINUSOIDAL_GAP_S = 1.0, 5.0
_SPEECH_AR_CONTEXT_S = 0.025  # a voice's pitch and vowel change too fast for more to help
_MAX_BLENDED_GAP_S = 2.0  # a longer gap may outlast every exemplar, which `repet` can join end to end
_PHONEME_S = 0.1  # a shorter gap in talk is bridged, and a longer one fades
_DENSE_DAMAGE_SHARE = 0.1
_MAYBE_SPEECH = 0.5  # from this probability nothing is borrowed, since it might be another syllable
# An AR fill is kept if its uncertainty is below the limit, which is stricter in a longer gap.
_MAX_UNCERTAINTY, _REFERENCE_GAP_S, _LENGTH_EXPONENT = 0.2, 0.1, 0.6
_MAX_PITCH_ERROR_CENTS = 3.0
_EDGE_S = 0.046
_NEW_POWER_RATIO = 10.0  # a bin that rises by this much across the gap holds a new sound
_NEW_SOUND_UNCERTAINTY = 0.3  # the least uncertainty when all the sound after the gap is new
_MIN_PERIODIC_CORRELATION, _MIN_APERIODIC_CORRELATION = 0.7, 0.995  # of a repeat: see `_is_repeat`


class _Attempt(NamedTuple):
    engine: str
    reason: str  # reported as `chosen_because`
    accepts: Callable[[Fill], bool] = lambda fill: True
    is_speech: bool = False
    fades: bool = False


def context_s(gap_s: float, config: EngineConfig) -> float:
    """Return the most context, on each side of a gap, that any engine that may be tried needs."""
    wanted_s = config.using(FALLBACK).context_s(gap_s)
    if gap_s <= CLICK_S:
        return wanted_s
    engines = config.settings["auto"].engines if gap_s > _SHORT_GAP_S else ()
    return max(wanted_s, SPEECH_CONTEXT_S, *(config.using(name).context_s(gap_s) for name in engines))


def fill(excerpt: Excerpt, config: EngineConfig, rng: np.random.Generator) -> Fill:
    settings = config.settings["auto"]

    @cache
    def run(name: str, is_speech: bool) -> Fill:
        return (_speech_config(config) if is_speech else config).using(name).fill(excerpt, rng)

    for attempt in _attempts(excerpt, config):
        if attempt.engine in settings.engines or attempt.is_speech:
            with suppress(CannotFill):
                if attempt.accepts(fill := run(attempt.engine, attempt.is_speech)):
                    break
    else:
        attempt, fill = _Attempt(FALLBACK, "no other engine applied"), run(FALLBACK, False)
    handling = Handling(chosen_because=attempt.reason)
    if attempt.fades and settings.room_tone and excerpt.gap_s > _SHORT_GAP_S:
        fill = replace(fill, samples=fade_to_room_tone(excerpt, fill.samples, rng))
        handling = handling._replace(faded_to_room_tone=True)
    return replace(fill, engine=attempt.engine, evidence=(handling, *fill.evidence))


def _attempts(excerpt: Excerpt, config: EngineConfig) -> Iterator[_Attempt]:
    """Yield the engines to try, in order. Each feature is measured only when it is needed."""
    gap_s, allowed, is_hole = excerpt.gap_s, config.settings["auto"].engines, excerpt.holes is not None
    is_long, trackable = gap_s >= _LONG_GAP_S, gap_s < _MAX_SINUSOIDAL_GAP_S
    if not is_hole and not long_damage(excerpt.damaged[excerpt.span], excerpt.rate_hz).any():
        yield _Attempt(FALLBACK, "the gap is short")
        return
    if "repet" in config.references and gap_s > _SHORT_GAP_S:
        yield _Attempt("repet", "another take has the same passage", _is_from_reference)
    if not is_hole and FALLBACK in allowed:
        yield from _speech_attempts(excerpt, allowed)
    if not is_hole and gap_s <= _SHORT_GAP_S:
        yield _Attempt(FALLBACK, "the gap is short")
        return
    if not is_hole and gap_s <= _MAX_BLENDED_GAP_S:
        yield _Attempt("hybrid", "it weighs prediction against borrowing")

    if is_long and trackable and "lp-sinusoidal" in allowed and _has_regular_pitch_motion(excerpt):
        yield _Attempt("lp-sinusoidal", "the pitch moves in a regular way")
    if gap_s <= _MAX_AR_GAP_S:
        yield _Attempt(FALLBACK, "the waveform is predictable", lambda fill: _is_predictable(fill, excerpt))
    if is_hole:
        yield _Attempt("repet", "the sound repeats", lambda fill: _is_repeat(fill, in_waveform=False))
        yield _Attempt("plca" if is_long else FALLBACK, "the other bands are intact")
    elif is_long:
        yield _Attempt("repet", "the sound repeats", _is_repeat)
    order = ("hybrid", "plca") if trackable else ("plca", "hybrid")
    for name in (*order[: 2 if is_long else 1], "lp-sinusoidal", FALLBACK, *allowed):
        yield _Attempt(name, "the waveform cannot be predicted so far")


def _speech_attempts(excerpt: Excerpt, allowed: tuple[str, ...]) -> Iterator[_Attempt]:
    probability = speech_probability(excerpt)
    damaged_share = np.mean(excerpt.narrowed(SPEECH_CONTEXT_S).damaged)
    blends = excerpt.gap_s > _SHORT_GAP_S and "hybrid" in allowed
    if probability is None:
        if damaged_share > 0.5 and excerpt.gap_s < 0.5:
            yield _Attempt(FALLBACK, "little is intact nearby", is_speech=True)
    elif probability > SURE_OF_SPEECH:
        # Lost packets come by the hundred, and `hybrid` takes several times as long over each.
        if blends and excerpt.gap_s <= _PHONEME_S and damaged_share < _DENSE_DAMAGE_SHARE:
            yield _Attempt("hybrid", "the sound is talk", is_speech=True)
        yield _Attempt(FALLBACK, "the sound is talk", is_speech=True, fades=True)
    elif probability > _MAYBE_SPEECH:
        yield _Attempt("hybrid" if blends else FALLBACK, "the sound may be talk", is_speech=True)


def _has_regular_pitch_motion(excerpt: Excerpt) -> bool:
    local = excerpt.narrowed(model.context_s(excerpt.gap_s))
    mono = local.audio @ principal_axis(local.audio)[:, None]
    context = model.SinusoidalContext.from_damaged(mono, local.damaged, local.span, local.rate_hz)
    pitch = shared_pitch(*context.track_strongest(), excerpt.gap_s) if context.can_track else None
    return bool(pitch and pitch.is_modulated and pitch.error_cents < _MAX_PITCH_ERROR_CENTS)


def _speech_config(config: EngineConfig) -> EngineConfig:
    """Borrow nothing, and shorten the AR context unless the user has set a context or an order."""
    ar, hybrid = config.settings[FALLBACK], replace(config.settings["hybrid"], borrow=0.0)
    if not (ar.context_s or ar.order):
        ar = replace(ar, context_s=_SPEECH_AR_CONTEXT_S, rounds=ar.rounds or 2)
    return replace(config, settings={**config.settings, FALLBACK: ar, "hybrid": hybrid})


def _is_predictable(fill: Fill, excerpt: Excerpt) -> bool:
    predictor = fill.found(Predictor)
    if predictor is None or predictor.uncertainty is None:
        return False
    # Each side may be easy to predict, and the time of the change from one to the other still unknown.
    uncertainty = max(predictor.uncertainty, _NEW_SOUND_UNCERTAINTY * _new_power_fraction(excerpt))
    return uncertainty * (excerpt.gap_s / _REFERENCE_GAP_S) ** _LENGTH_EXPONENT < _MAX_UNCERTAINTY


def _new_power_fraction(excerpt: Excerpt) -> float:
    """Return the fraction of the power just after the gap that lies in bins far quieter just before it."""
    local, stft = excerpt.narrowed(_EDGE_S), Stft.lasting(0.9 * _EDGE_S, excerpt.rate_hz)
    half = stft.window_samples // 2
    before, after = power_of(stft.at(local.audio, np.array([local.start - half, local.stop + half])))
    intact_before = local.start >= half and not local.damaged[: local.start].any()
    is_new = after > _NEW_POWER_RATIO * running_maximum(before, 5)
    return float(after[is_new].sum() / (after.sum() + 1e-300)) * intact_before


def _is_from_reference(fill: Fill) -> bool:
    repeats = fill.found(Repeats)
    return bool(repeats and repeats.borrowed_from_references and not fill.notices)


def _is_repeat(fill: Fill, in_waveform: bool = True) -> bool:
    """Tell whether a `repet` fill's source matches the context in spectrogram and, if asked, in waveform."""
    repeats = fill.found(Repeats)
    assert repeats
    correlation = min(repeats.similarity, repeats.waveform_match) if in_waveform else repeats.similarity
    # A sustained note matches itself anywhere, so without a period only an exact repeat counts.
    return correlation > (_MIN_PERIODIC_CORRELATION if repeats.period_s else _MIN_APERIODIC_CORRELATION)
