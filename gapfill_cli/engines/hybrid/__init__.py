"""Tonal, transient and noise layers, each rebuilt in its own way (Sun and Depalle, 2024).

2.3, 2.4 Tonal and transient layers    layers.decompose
2.5.1-2.5.3 Tracking, prediction       dsp.partials: tracks.link_peaks, crossing.predict, tracks.reconnect
2.5.4, 2.5.5 Matching, extrapolation   partials.cross
2.6 Noise                              noise.rebuild_noise, texture.calmed
2.7 Joining                            dsp.ar.join
Beyond the paper: the carried rest     _carry
Strokes, and notes that begin          strokes.strokes_of, onsets.place_onset
What cannot be foreseen                dsp.borrowing.mosaic, blend.blend
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gapfill_cli.dsp.ar.bridge import Method, bridge
from gapfill_cli.dsp.ar.join import join
from gapfill_cli.dsp.ar.scales import QUICK_SCALES, SCALES
from gapfill_cli.dsp.borrowing.mosaic import borrow
from gapfill_cli.dsp.partials.model import Scene, context_s
from gapfill_cli.dsp.spans import fade_out
from gapfill_cli.engines.contract import CannotFill, Engine, Excerpt, Fill
from gapfill_cli.engines.evidence import Borrowed, Evidence, NoteStart, Partials, Predictor
from gapfill_cli.engines.hybrid.blend import blend
from gapfill_cli.engines.hybrid.layers import decompose
from gapfill_cli.engines.hybrid.noise import rebuild_noise
from gapfill_cli.engines.hybrid.onsets import Onset, attack, place_onset
from gapfill_cli.engines.hybrid.partials import cross
from gapfill_cli.engines.hybrid.strokes import strokes_of
from gapfill_cli.engines.hybrid.texture import Forecast, calmed
from gapfill_cli.engines.settings import setting

_SWITCH_S = 0.006
_IN_STEP = 0.5
_LONG_S = 0.18  # so far in, the partials have carried all that more memories could
_LEAST_BORROWED_S = 0.04  # a shorter gap is better predicted, whatever it holds


@dataclass(frozen=True)
class Settings:
    context_s: float | None = setting(None, "time", "Audio to learn from on each side.", low=0.05, high=10)
    window_s: float | None = setting(None, "time", "Analysis window for partials.", low=0.005, high=0.5)
    partials: int = setting(80, "integer", "Most partials to follow at once.", low=1, high=500)
    shared_pitch: bool = setting(True, "flag", "Let partials that move together share one pitch curve.")
    onsets: bool = setting(True, "flag", "Give a note that starts in the gap a sharp onset.")
    carry: bool = setting(True, "flag", "Carry what the partials do not explain across by autoregression.")
    texture: float = setting(1.0, "number", "Share of the noise's energy to put back.", low=0, high=1)
    borrow: float = setting(
        1.0, "number", "How readily like places lend their strokes and notes. 0 is never.", low=0, high=100
    )
    search_s: float = setting(
        30.0, "time", "How far to look for like places on each side.", low=0.1, high=600
    )
    borrow_window_s: float = setting(
        0.046, "time", "Length of the slices in which borrowed audio is shaped.", low=0.01, high=0.2
    )


def _borrows(gap_s: float, settings: Settings) -> bool:
    return bool(settings.borrow and settings.texture) and gap_s >= _LEAST_BORROWED_S


def wanted_context_s(gap_s: float, settings: Settings) -> float:
    return max(settings.context_s or context_s(gap_s), settings.search_s if _borrows(gap_s, settings) else 0)


def fill(excerpt: Excerpt, settings: Settings, rng: np.random.Generator) -> Fill:
    near = excerpt.narrowed(settings.context_s or context_s(excerpt.gap_s))
    scene = Scene.drafted(near.audio, near.damaged, near.span, near.rate_hz)
    if not scene.has_room:
        raise CannotFill("there is too little intact audio around the gap to follow partials in")
    mosaic = (
        borrow(excerpt.narrowed(settings.search_s), settings.borrow_window_s)
        if _borrows(near.gap_s, settings)
        else None
    )
    strokes = strokes_of(mosaic) if mosaic and settings.onsets else None
    strokes_along = strokes.frames / (near.stop - near.start) if strokes else np.zeros(0)
    forecast, partials, onset = _forecast(
        scene, strokes_along, bool(strokes and strokes.in_step >= _IN_STEP), settings, rng
    )

    def time_s(along: float) -> float:
        return round((near.origin + near.start) / near.rate_hz + float(along) * near.gap_s, 4)

    evidence: tuple[Evidence, ...] = (partials, Predictor(uncertainty=round(forecast.uncertainty, 4)))
    if onset:
        evidence += (NoteStart(time_s(onset[0]), onset[1]),)
    if mosaic is None:
        return Fill(forecast.samples, evidence)
    samples, share = blend(forecast, mosaic, strokes, settings.borrow)
    borrowed = Borrowed(
        round(share, 3), mosaic.sources_s, round(mosaic.typical_misfit, 4), [*map(time_s, strokes_along)]
    )
    return Fill(samples, (*evidence, borrowed))


def _forecast(
    scene: Scene, strokes_along: np.ndarray, rhythmic: bool, settings: Settings, rng: np.random.Generator
) -> tuple[Forecast, Partials, tuple[float, bool] | None]:
    """Rebuild the layers from the gap's own edges. Places in the gap run from 0 to 1.

    Also return where a new note starts, if one does, and whether that is on the beat.
    """
    counts: Counter[str] = Counter()
    made: list[tuple[Forecast, tuple[float, bool] | None]] = []

    def fill_scene(scene: Scene) -> np.ndarray:
        span, rate_hz, frames = scene.span, scene.rate_hz, scene.span.stop - scene.span.start
        stroke = span.start + round(strokes_along[-1] * frames) if len(strokes_along) else None
        onset = place_onset(scene, next(scene.axes())[0], stroke, rhythmic) if settings.onsets else None
        modelled, noise = np.zeros((2, *scene.audio.shape))
        for samples, gains in scene.axes():
            layers = decompose(samples, scene.lost, rate_hz)
            sides = scene.sides(layers.tonal, settings.window_s, settings.partials)
            sound = sides.grid.render(cross(sides, onset and onset.at, counts), len(samples))
            if onset:
                sound += attack(layers.transient + layers.noise, onset, rate_hz)
            modelled += np.outer(sound, gains)
            noise += np.outer(rebuild_noise(layers.noise, scene.lost, span, rate_hz, rng), gains)
        if settings.carry:
            rest, texture = _carry(scene, scene.audio - modelled, noise, onset, settings.texture, rng)
            samples = modelled[span] + rest
        else:
            noise *= np.sqrt(settings.texture)
            samples, texture = join(scene.audio, scene.lost, span, modelled + noise, rate_hz), noise[span]
        made.append(
            (calmed(scene, samples, texture), onset and ((onset.at - span.start) / frames, onset.on_beat))
        )
        return made[-1][0].samples

    samples, swing_cents = (
        scene.fill_steadied(fill_scene) if settings.shared_pitch else (fill_scene(scene), None)
    )
    [(forecast, onset)] = made
    partials = Partials(counts["matched"], counts["dying"], counts["born"], swing_cents)
    return forecast._replace(samples=samples), partials, onset


def _carry(
    scene: Scene,
    rest: np.ndarray,
    noise: np.ndarray,
    onset: Onset | None,
    texture: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the rest of the sound in the gap, and the texture within that.

    The two sides of an onset are unrelated, so each fills its own part.
    """
    span, rate_hz = scene.span, scene.rate_hz
    method = Method(texture, 2, QUICK_SCALES if span.stop - span.start > _LONG_S * rate_hz else SCALES)

    def carried(seen: slice, gap: slice, offered: np.ndarray | None = None) -> np.ndarray:
        bridged = bridge(rest[seen], scene.lost[seen], gap, rate_hz, method, rng, offered)
        return np.array([bridged.samples, bridged.texture])

    if onset is None:
        return carried(slice(None), span, noise)
    switch = min(round(_SWITCH_S * rate_hz), span.stop - onset.at)
    end = onset.at + switch
    old = carried(slice(end), slice(span.start, end))
    new = carried(slice(onset.at, None), slice(0, span.stop - onset.at))
    new[:, :switch] += fade_out(switch)[:, None] * (old[:, -switch:] - new[:, :switch])
    return np.concatenate([old[:, :-switch], new], axis=1)


ENGINE = Engine(Settings, wanted_context_s, fill)
