"""Fill a gap with the median of its repeats (Manilow and Pardo, 2017).

It suits loops, songs and anything of which another take exists, for gaps of up to many seconds.
docs/engines/repet.md lists where it departs from the paper.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gapfill_cli.dsp.ar.draft import long_damage
from gapfill_cli.dsp.ar.join import join
from gapfill_cli.engines.contract import CannotFill, Engine, Excerpt, Fill
from gapfill_cli.engines.repet.align import MIN_COHERENCE, Repeat, aligned, folded, probes_of
from gapfill_cli.engines.repet.median import levelled, median_model
from gapfill_cli.engines.repet.period import Period, beat_spectrum, find_period
from gapfill_cli.engines.repet.scene import Analysis, Scene, Take
from gapfill_cli.engines.repet.search import distinct, mismatch_of, periodic_places, similar_places
from gapfill_cli.engines.repet.weights import weigh
from gapfill_cli.engines.settings import setting

SHORTEST_GAP = 0.25  # of a window
SHORTEST_PERIOD_S = 0.1
TREND_S = 0.35
SPARE_CANDIDATES = 4
ON_THE_BEAT = 0.9  # a place a whole number of periods away has its mismatch scaled by this
LEAST_SHARE = 0.01
BEAT_ALLOWANCE = 1 / 3  # music with a clear beat needs only this share of `min_similarity`


@dataclass(frozen=True)
class Settings:
    period_s: tuple[float, float] | None = setting(
        None,
        "time-range",
        "The period, or a range to find it in. Repeats are then taken only whole periods away.",
        low=0.02,
        high=300,
    )
    search_s: float = setting(45.0, "time", "How far to look for repeats on each side.", low=0.1, high=600)
    reference: tuple[str, ...] = setting((), "files", "Another take or copy to borrow from.")
    repeats: int = setting(8, "integer", "Most repeats in the median.", low=1, high=32)
    min_similarity: float = setting(
        0.6,
        "number",
        "Give up below this similarity, or below a third of it if there is a clear beat.",
        low=0,
        high=1,
    )
    window_s: float = setting(0.046, "time", "Length of a spectrogram slice.", low=0.01, high=0.5)


def context_s(gap_s: float, settings: Settings) -> float:
    return max(settings.search_s, settings.period_s[1] + 1 if settings.period_s else 0)


def fill(excerpt: Excerpt, settings: Settings, rng: np.random.Generator) -> Fill:
    rate_hz = excerpt.rate_hz
    analysis = Analysis.of(settings.window_s, rate_hz)
    if (
        long_damage(excerpt.damaged[excerpt.span], rate_hz).sum()
        < SHORTEST_GAP * analysis.stft.window_samples
    ):
        raise CannotFill(f"the gap is far shorter than a slice of {settings.window_s * 1000:g} ms")
    scene = Scene.of(excerpt, analysis)
    if not scene.observed.any():
        raise CannotFill("nothing intact lies beside the gap to match repeats against")
    own = Take.of(None, excerpt.audio, excerpt.origin, excerpt.damaged, rate_hz, analysis)
    others = [
        Take.of(name, audio, origin, np.zeros(len(audio), bool), rate_hz, analysis)
        for name, audio, origin in excerpt.references
    ]
    hop_s = analysis.stft.hop_samples / rate_hz
    period = _period(own, settings, hop_s)
    period_samples = period and period.slices * analysis.stft.hop_samples
    repeats = _repeats(scene, own, others, period_samples, settings)
    if period_samples:
        period_samples = _refined(period_samples, scene, repeats)
        if not _cover(scene, repeats):
            repeats.append(folded(scene, own, period_samples))
    if not _cover(scene, repeats):
        raise CannotFill(
            "too little repetition: no intact stretch within the search range can stand for the gap"
        )

    verdict = weigh(scene, repeats)
    shares = verdict.weights[:, scene.in_gap].mean(axis=(1, 2))
    chosen = _most_trusted(scene, repeats, shares, settings.repeats)
    repeats = [repeats[index] for index in chosen]
    similarity = float(np.maximum(verdict.pattern, verdict.waveform)[chosen].max())
    has_beat = period is not None and period.is_clear(own.intact.sum() * hop_s)
    warnings: tuple[str, ...] = ()
    if similarity < settings.min_similarity:
        asked_for = settings.period_s or repeats[0].take.name
        if not asked_for and not (has_beat and similarity >= BEAT_ALLOWANCE * settings.min_similarity):
            raise CannotFill(f"too little repetition: the best repeats have a similarity of {similarity:.2f}")
        warnings = (f"the repeats match loosely (similarity {similarity:.2f}), so listen to this fill",)
    findings = {
        "period_s": round(period_samples / rate_hz, 6)
        if period_samples and (has_beat or settings.period_s)
        else None,
        "similarity": round(similarity, 3),
        "waveform_match": round(float(verdict.waveform[chosen].max()), 3),
        **_places(scene, repeats),
    }
    model = median_model(scene, repeats, verdict.gains[chosen], verdict.weights[chosen])
    modelled = np.count_nonzero([repeat.intact for repeat in repeats], axis=0) > 0
    near, model = scene.near, levelled(scene, model, modelled) / np.float64(scene.gain)
    return Fill(join(near.audio, near.damaged, near.span, model, rate_hz), findings, warnings)


def _period(own: Take, settings: Settings, hop_s: float) -> Period | None:
    shortest_s, longest_s = settings.period_s or (SHORTEST_PERIOD_S, settings.search_s)
    if shortest_s == longest_s:
        return Period(shortest_s / hop_s, 0.0)
    beats = beat_spectrum(own.loudness, own.intact, round(TREND_S / hop_s))
    period = find_period(beats, shortest_s / hop_s, longest_s / hop_s)
    if settings.period_s and period is None:
        raise CannotFill(f"too little repetition: no period between {shortest_s:g} s and {longest_s:g} s")
    return period


def _repeats(
    scene: Scene, own: Take, others: list[Take], period_samples: float | None, settings: Settings
) -> list[Repeat]:
    """Return the likeliest repeats, aligned: those whole periods away, and those that sound alike."""
    count = settings.repeats + SPARE_CANDIDATES
    loudness = scene.analysis.loudness(scene.mono)
    places = []
    for take in (own, *others):
        mismatch = mismatch_of(scene, loudness, take)
        if take is own and period_samples:
            periodic = periodic_places(mismatch, scene, period_samples)
            places += [place._replace(mismatch=ON_THE_BEAT * place.mismatch) for place in periodic]
        if take is not own or not settings.period_s:
            places += similar_places(mismatch, scene, count)
    probes = probes_of(scene)
    return [aligned(scene, probes, place) for place in distinct(places, scene, count)]


def _refined(period_samples: float, scene: Scene, repeats: list[Repeat]) -> float:
    """Return the period to a fraction of a sample, if a repeat that matches the waveform bears it out."""
    for repeat in sorted(repeats, key=lambda repeat: -repeat.coherence):
        lag = repeat.frame_of_gap(scene) - scene.offset - scene.near.start
        multiple = round(lag / period_samples)
        on_the_beat = multiple and abs(lag / multiple - period_samples) < scene.analysis.stft.hop_samples / 2
        if on_the_beat and repeat.take.name is None and repeat.coherence > MIN_COHERENCE:
            return float(lag / multiple)
    return period_samples


def _cover(scene: Scene, repeats: list[Repeat]) -> bool:
    """Tell whether every slice of the gap is intact in some repeat."""
    return bool(repeats) and bool(np.any([r.intact[scene.in_gap] for r in repeats], axis=0).all())


def _most_trusted(scene: Scene, repeats: list[Repeat], shares: np.ndarray, most: int) -> list[int]:
    """Return the repeats with the largest shares, and any further ones that the gap cannot do without."""
    chosen: list[int] = []
    bare = scene.in_gap
    for index in np.argsort(-shares, kind="stable").tolist():
        if (len(chosen) < most and shares[index] > LEAST_SHARE) or (bare & repeats[index].intact).any():
            chosen.append(index)
            bare = bare & ~repeats[index].intact
    return chosen


def _places(scene: Scene, repeats: list[Repeat]) -> dict[str, Any]:
    """Return where each repeat of the gap starts, best first."""
    starts = [
        (each.take.name, round(float(each.take.origin + each.frame_of_gap(scene)) / scene.near.rate_hz, 6))
        for each in repeats
    ]
    # A repeat that begins before its recording does has lent only its end.
    starts = [(name, start_s) for name, start_s in starts if start_s >= 0] or [(starts[0][0], 0.0)]
    places: dict[str, Any] = {"borrowed_from_s": [start_s for name, start_s in starts if name is None]}
    if elsewhere := [{"file": name, "start_s": start_s} for name, start_s in starts if name is not None]:
        places["borrowed_from_references"] = elsewhere
    return places


ENGINE = Engine(Settings, context_s, fill)
