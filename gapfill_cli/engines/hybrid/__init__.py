"""Tonal, transient and noise layers, each rebuilt in its own way (Sun and Depalle, 2024).

2.3, 2.4 Tonal and transient layers    layers.decompose
2.5.1-2.5.3 Tracking, prediction       dsp.partials: tracks.link_peaks, crossing.predict, tracks.reconnect
2.5.4, 2.5.5 Matching, extrapolation   partials.cross
2.6 Noise                              noise.rebuild_noise
2.7 Joining                            dsp.ar.join
Beyond the paper                       onsets, _carry
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gapfill_cli.dsp.ar.bridge import Method, bridge
from gapfill_cli.dsp.ar.join import join
from gapfill_cli.dsp.partials.model import Scene, context_s
from gapfill_cli.dsp.spans import fade_out
from gapfill_cli.engines.contract import CannotFill, Engine, Excerpt, Fill
from gapfill_cli.engines.evidence import NoteStart, Partials
from gapfill_cli.engines.hybrid.layers import decompose
from gapfill_cli.engines.hybrid.noise import rebuild_noise
from gapfill_cli.engines.hybrid.onsets import Onset, attack, place_onset
from gapfill_cli.engines.hybrid.partials import cross
from gapfill_cli.engines.settings import setting

_SWITCH_S = 0.006


@dataclass(frozen=True)
class Settings:
    context_s: float | None = setting(None, "time", "Audio to learn from on each side.", low=0.05, high=10)
    window_s: float | None = setting(None, "time", "Analysis window for partials.", low=0.005, high=0.5)
    partials: int = setting(80, "integer", "Most partials to follow at once.", low=1, high=500)
    shared_pitch: bool = setting(True, "flag", "Let partials that move together share one pitch curve.")
    onsets: bool = setting(True, "flag", "Give a note that starts in the gap a sharp onset.")
    carry: bool = setting(True, "flag", "Carry what the partials do not explain across by autoregression.")
    texture: float = setting(1.0, "number", "Share of the noise's energy to put back.", low=0, high=1)


def fill(excerpt: Excerpt, settings: Settings, rng: np.random.Generator) -> Fill:
    scene = Scene.drafted(excerpt.audio, excerpt.damaged, excerpt.span, excerpt.rate_hz)
    if not scene.has_room:
        raise CannotFill("there is too little intact audio around the gap to follow partials in")
    counts: Counter[str] = Counter()
    starts: list[NoteStart] = []

    def fill_scene(scene: Scene) -> np.ndarray:
        onset = place_onset(scene, next(scene.axes())[0]) if settings.onsets else None
        modelled, noise = np.zeros((2, *scene.audio.shape))
        for samples, gains in scene.axes():
            layers = decompose(samples, scene.lost, scene.rate_hz)
            sides = scene.sides(layers.tonal, settings.window_s, settings.partials)
            sound = sides.grid.render(cross(sides, onset and onset.at, counts), len(samples))
            if onset:
                sound += attack(layers.transient + layers.noise, onset, scene.rate_hz)
            modelled += np.outer(sound, gains)
            noise += np.outer(rebuild_noise(layers.noise, scene.lost, scene.span, scene.rate_hz, rng), gains)
        span = scene.span
        if onset:
            along = (onset.at - span.start) / (span.stop - span.start)
            onset_s = (excerpt.origin + excerpt.start) / excerpt.rate_hz + along * excerpt.gap_s
            starts.append(NoteStart(round(onset_s, 4), onset.on_beat))
        if not settings.carry:
            modelled += np.sqrt(settings.texture) * noise
            return join(scene.audio, scene.lost, span, modelled, scene.rate_hz)
        return modelled[span] + _carry(scene, scene.audio - modelled, noise, onset, settings.texture, rng)

    samples, swing_cents = (
        scene.fill_steadied(fill_scene) if settings.shared_pitch else (fill_scene(scene), None)
    )
    return Fill(samples, (Partials(counts["matched"], counts["dying"], counts["born"], swing_cents), *starts))


def _carry(
    scene: Scene,
    rest: np.ndarray,
    noise: np.ndarray,
    onset: Onset | None,
    texture: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Bridge the rest of the sound. The two sides of an onset are unrelated, so each fills its own part."""
    span, rate_hz, method = scene.span, scene.rate_hz, Method(texture, rounds=2)
    if onset is None:
        return bridge(rest, scene.lost, span, rate_hz, method, rng, noise).samples
    switch = min(round(_SWITCH_S * rate_hz), span.stop - onset.at)
    end = onset.at + switch
    old = bridge(rest[:end], scene.lost[:end], slice(span.start, end), rate_hz, method, rng).samples
    new = bridge(
        rest[onset.at :], scene.lost[onset.at :], slice(0, span.stop - onset.at), rate_hz, method, rng
    )
    new.samples[:switch] += fade_out(switch)[:, None] * (old[-switch:] - new.samples[:switch])
    return np.concatenate([old[:-switch], new.samples])


ENGINE = Engine(Settings, lambda gap_s, settings: settings.context_s or context_s(gap_s), fill)
