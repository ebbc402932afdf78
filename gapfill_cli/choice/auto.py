"""Choose an engine gap by gap, from evidence in the sound around it.

The steps run from cheap to dear, and the first that convinces ends the search.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gapfill_cli.choice.confidence import Surroundings, context_for_s
from gapfill_cli.dsp.ar.draft import CLICK_S, long_damage
from gapfill_cli.dsp.partials import model
from gapfill_cli.dsp.partials.motion import motion_of
from gapfill_cli.dsp.spectral.room_tone import fade_through, room_tone_of_talk
from gapfill_cli.engines.contract import CannotFill, Excerpt, Fill
from gapfill_cli.engines.evidence import Handling, Repeats
from gapfill_cli.settings.recipe import FALLBACK, Recipe

_SHORT_S = 0.018  # up to here the waveform's own prediction is never beaten by much
_LEAST_BORROWED_S = 0.04
_LONG_S = 0.18  # from here the waveform is seldom predictable, and the right spectrum matters more
_LEAST_SPECTRAL_S = 0.13
_LONGEST_TRACKED_S = 5.0
_LOST_WORDS_S = 0.5
_TALK_CONTEXT_S = 3.0
_CHANGEABLE_DB = 3.5


def context_s(gap_s: float, recipe: Recipe) -> float:
    wanted_s = recipe.using(FALLBACK).context_s(gap_s)
    if gap_s <= CLICK_S:
        return wanted_s
    wanted_s = max(wanted_s, _TALK_CONTEXT_S if gap_s >= _LOST_WORDS_S else context_for_s(gap_s))
    if gap_s > _SHORT_S:
        for name in recipe.settings["auto"].engines:
            if gap_s >= _LEAST_BORROWED_S or name not in ("repet", "plca"):
                wanted_s = max(wanted_s, recipe.using(name).context_s(gap_s))
    return wanted_s


def fill(around: Surroundings, recipe: Recipe, rng: np.random.Generator) -> Fill:
    excerpt, allowed = around.excerpt, recipe.settings["auto"].engines

    def run(name: str, reason: str) -> Fill:
        fill = recipe.using(name).fill(excerpt, rng)
        return replace(fill, engine=name, evidence=(Handling(chosen_because=reason), *fill.evidence))

    for name, reason in _suggestions(around, allowed):
        if name in allowed:
            with suppress(CannotFill):
                fill = run(name, reason)
                repeats = fill.found(Repeats)
                if not repeats or allowed == (name,) or _convincing(repeats, around, bool(fill.notices)):
                    break
    else:
        fill = run(FALLBACK, "no other engine applied")
    if recipe.settings["auto"].room_tone and fill.engine != "repet":
        return _quieted_in_talk(excerpt, fill, rng)
    return fill


def _quieted_in_talk(excerpt: Excerpt, fill: Fill, rng: np.random.Generator) -> Fill:
    if excerpt.holes or excerpt.gap_s < _LOST_WORDS_S:
        return fill
    near = excerpt.narrowed(_TALK_CONTEXT_S)
    lost = long_damage(near.damaged, near.rate_hz)
    room_tone = room_tone_of_talk(near.audio, lost, len(fill.samples), near.rate_hz, rng)
    if room_tone is None:
        return fill
    samples = fade_through(fill.samples, room_tone, near.rate_hz)
    return replace(fill, samples=samples, evidence=(*fill.evidence, Handling(faded_to_room_tone=True)))


def _suggestions(around: Surroundings, allowed: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Yield engines with their reasons, best first. Evidence is gathered only as it is needed."""
    excerpt, gap_s = around.excerpt, around.excerpt.gap_s
    if not excerpt.holes and (
        gap_s <= _SHORT_S or not long_damage(excerpt.damaged[excerpt.span], excerpt.rate_hz).any()
    ):
        yield FALLBACK, "the gap is short"
        return
    if "repet" in allowed and gap_s >= _LEAST_BORROWED_S:
        spread_db = around.loudness.spread_db()
        if spread_db is None or spread_db > _CHANGEABLE_DB or gap_s > 2 * _LONG_S:
            yield "repet", "the sound repeats"

    near = excerpt.narrowed(model.context_s(gap_s))
    scene = (
        model.Scene.drafted(near.audio, near.damaged, near.span, near.rate_hz)
        if gap_s < _LONGEST_TRACKED_S
        else None
    )
    if scene and scene.has_room and set(allowed) - {FALLBACK, "repet"}:
        motion = motion_of(*scene.survey(), gap_s)
        if motion.is_predictable(gap_s):
            # In a short gap, hybrid's noise layer is worth its time.
            for name in ("hybrid", "lp-sinusoidal")[:: 1 if gap_s < _LONG_S else -1]:
                yield name, "partials move in a regular way"
        if motion.steady > 0.8 and gap_s >= _LONG_S:
            yield FALLBACK, "the partials are steady"
        if gap_s < _LONG_S and not excerpt.holes and "hybrid" in allowed:
            from gapfill_cli.engines.hybrid.onsets import place_onset

            onset = place_onset(scene, next(scene.axes())[0])
            if onset and onset.struck:
                yield "hybrid", "a note is struck inside the gap"
    if gap_s >= (_LEAST_SPECTRAL_S if excerpt.holes else _LONG_S):
        yield (
            "plca",
            "the other bands are intact" if excerpt.holes else "the waveform cannot be predicted so far",
        )
        yield from ((name, "the gap is long") for name in ("hybrid", "lp-sinusoidal"))
    yield FALLBACK, "the waveform is predictable over so short a gap"
    yield from ((name, "it is the first allowed") for name in allowed)


def _convincing(repeats: Repeats, around: Surroundings, loose: bool) -> bool:
    """Tell whether the repeats say more about the gap than the average of the sound around it does."""
    if repeats.borrowed_from_references and not loose:
        return True
    excerpt, on_beat, similarity = around.excerpt, repeats.period_s is not None, repeats.similarity
    mismatch_db, spread_db = around.mismatch_db(repeats), around.loudness.spread_db()
    if excerpt.holes:
        return similarity > (0.7 if on_beat else 0.99) and (on_beat or excerpt.gap_s > 2 * _LONG_S)
    if mismatch_db is None or not spread_db or spread_db < _CHANGEABLE_DB:
        return False
    if excerpt.gap_s < _LONG_S:
        return mismatch_db < (0.95 if on_beat else 0.3) * spread_db
    return mismatch_db < 0.65 * spread_db or (on_beat and similarity > 0.5)
