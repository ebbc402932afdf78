"""Recover part of a job's span from microphones and channels that are no digital copies of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.alignment.reading import zeroed
from gapfill_cli.dsp.channels import distinct_channels
from gapfill_cli.dsp.lpc.initial import initial_estimate, long_damage
from gapfill_cli.dsp.matching.levels import Remainder, restore_levels
from gapfill_cli.dsp.matching.prediction import Prediction, predict
from gapfill_cli.dsp.matching.selection import MIN_COHERENCE, coherences, explained_fraction
from gapfill_cli.dsp.spans import runs, widen
from gapfill_cli.dsp.spectral.stft import Stft
from gapfill_cli.engines.contract import Fill
from gapfill_cli.repair.stages.inpaint.backups import Backup, faults_of
from gapfill_cli.repair.stages.inpaint.filling import fill_part
from gapfill_cli.repair.stages.inpaint.loading import LoadedJob

_MAX_PREDICTORS = 3  # of one channel
_MAX_CANDIDATES = 6  # of one channel: those that may stand in when better ones are damaged
_MIN_RELATIVE_COHERENCE = 0.15
_MIN_EXPLAINED = 0.15
_MIN_EXPLAINED_FOR_DETAIL = 0.5  # engines do well on a brief gap or a hole, so a source must do better
_EXPLAINED_IN_FULL = 0.9999  # above this, nothing audible is left for an engine
_BRIEF_S = 0.012  # across so short a gap, an engine carries the level of the residual by itself
_MAX_REMAINDER_S = 5.0  # no engine can tell what happened so far into a gap
_FAULT_MARGIN_S = 0.005  # the filter spreads a fault


class MatchedPart(NamedTuple):
    """A `model` of all the job's `near` frames, which is right in those of `region`.

    `fill` is the engine's, of what the `sources` left: pairs of a backup and one of its columns.
    """

    region: np.ndarray
    model: np.ndarray
    sources: list[tuple[Backup, int]]
    explained: float
    fill: Fill | None


def matched_parts(job: LoadedJob, backups: Sequence[Backup], wanted: np.ndarray) -> Iterator[MatchedPart]:
    """Yield what the best sources give of the `wanted` frames, then what others give where those fail."""
    excerpt, near = job.excerpt, job.near
    rate_hz, intact, wanted = excerpt.rate_hz, ~excerpt.damaged[near], wanted.copy()
    span = slice(excerpt.start - near.start, excerpt.stop - near.start)
    distinct, twins = distinct_channels(excerpt.audio[near])
    own = excerpt.audio[near][:, distinct]
    columns = [(backup, column) for backup in backups for column in range(backup.audio.shape[1])]
    if not columns or not own.any():
        return
    signals = [backup.audio[:, column] for backup, column in columns]
    scale = _peak(own)
    audio = (own / scale).astype(np.float32)
    scaled = np.array([(each / _peak(each[intact])).clip(-1e3, 1e3) for each in signals], np.float32).T
    scores = coherences(audio, intact, scaled, span, rate_hz)

    @cache
    def faults(index: int) -> np.ndarray:
        found = faults_of(signals[index], own, intact, span, rate_hz, is_copy=False)
        return widen(found, round(_FAULT_MARGIN_S * rate_hz)) if long_damage(found, rate_hz).any() else found

    rankings = [
        [n for n in np.argsort(-each)[:_MAX_CANDIDATES].tolist() if each[n] > MIN_COHERENCE]
        for each in scores.T
    ]
    while wanted.any() and any(rankings):
        leads = {ranking[0] for ranking in rankings if ranking}
        region = wanted & ~np.any([faults(lead) for lead in leads], axis=0)
        if region.any():
            chosen = [_predictors(ranking, each, region, faults) for ranking, each in zip(rankings, scores.T)]
            used = sorted({index for indices in chosen for index in indices})
            lost = {index: faults(index) for index in used}
            part = _match(
                job,
                audio,
                {n: _mended(scaled[:, n], lost[n], span, rate_hz) for n in used},
                lost,
                chosen,
                region,
            )
            if part is None:
                return
            yield part._replace(
                model=scale * part.model[:, twins].astype(float), sources=[columns[n] for n in used]
            )
            wanted &= ~region
        spent = {lead for lead in leads if faults(lead)[wanted].any()}
        rankings = [[index for index in ranking if index not in spent] for ranking in rankings]


def _peak(samples: np.ndarray) -> float:
    return float(np.abs(zeroed(samples)).max(initial=0)) or 1.0


def _predictors(
    ranking: list[int], scores: np.ndarray, region: np.ndarray, faults: Callable[[int], np.ndarray]
) -> tuple[int, ...]:
    """Return the sources that predict one channel together: the best, and others that are intact with it."""
    chosen: list[int] = []
    for index in ranking:
        is_wanted = (
            len(chosen) < _MAX_PREDICTORS and scores[index] > _MIN_RELATIVE_COHERENCE * scores[ranking[0]]
        )
        if is_wanted and not faults(index)[region].any():
            chosen.append(index)
    return tuple(sorted(chosen))


def _mended(source: np.ndarray, lost: np.ndarray, span: slice, rate_hz: int) -> np.ndarray:
    """Return a source without its damage: bridged near the span, where the filter would spread it."""
    mended, reach = np.where(lost, np.float32(0), source), rate_hz // 4
    near = slice(max(0, span.start - reach), span.stop + reach)
    if 0 < lost[near].sum() < rate_hz:
        mended[near] = initial_estimate(mended[near, None], lost[near], rate_hz)[:, 0]
    return mended


def _match(
    job: LoadedJob,
    audio: np.ndarray,
    sources: dict[int, np.ndarray],
    lost: dict[int, np.ndarray],
    chosen: list[tuple[int, ...]],
    region: np.ndarray,
) -> MatchedPart | None:
    """Predict each channel from its `chosen` sources, and complete that. None if they predict too little."""
    excerpt, rate_hz = job.excerpt, job.excerpt.rate_hz
    damaged = excerpt.damaged[job.near]
    span = slice(int(region.argmax()), len(region) - int(region[::-1].argmax()))
    usable = ~damaged & ~np.any(list(lost.values()), axis=0)
    predicted, reliable = np.zeros_like(audio), usable.copy()
    for indices in set(chosen) - {()}:
        channels = [channel for channel, each in enumerate(chosen) if each == indices]
        found = predict(
            audio[:, channels], usable, np.column_stack([sources[n] for n in indices]), span, rate_hz
        )
        if found is None:
            return None
        predicted[:, channels] = found.audio
        reliable &= found.reliable
    explained = explained_fraction(audio, predicted, reliable, span, rate_hz)
    is_brief = np.diff(runs(damaged[span])).max() <= _BRIEF_S * rate_hz
    if explained < (_MIN_EXPLAINED_FOR_DETAIL if is_brief or excerpt.holes else _MIN_EXPLAINED):
        return None
    if explained > _EXPLAINED_IN_FULL:
        return MatchedPart(region, predicted, [], explained, None)

    # The engine must not borrow: other takes hold the whole sound, and it fills only the residual.
    job, origin = replace(job, config=replace(job.config, references={})), excerpt.origin + job.near.start
    if is_brief:
        fill = fill_part(audio - predicted, damaged, span, origin, job)
        predicted = np.where(damaged[:, None], predicted, audio)
        predicted[span] += fill.samples * damaged[span, None]
        return MatchedPart(region, predicted, [], explained, fill)
    engine_fill = None
    if span.stop - span.start <= _MAX_REMAINDER_S * rate_hz and not job.is_piece:
        engine_fill = fill_part(np.hstack([audio - predicted, predicted]), damaged, span, origin, job)
        remainder = Remainder(*np.hsplit(engine_fill.samples, 2))
    else:
        noise = _noise_like(
            (audio - predicted)[reliable], span.stop - span.start, np.random.default_rng(job.seed)
        )
        remainder = Remainder(noise, np.zeros_like(noise))
    prediction, heard = Prediction(predicted, reliable), np.column_stack(list(sources.values()))
    return MatchedPart(
        region, restore_levels(audio, prediction, heard, span, remainder, rate_hz), [], explained, engine_fill
    )


def _noise_like(residual: np.ndarray, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Return noise with the mean spectrum of each channel of (frames, channels) `residual`."""
    stft = Stft(1024, 512)
    magnitudes = np.sqrt(np.mean(np.abs(stft.forward(residual)) ** 2, axis=1, keepdims=True))
    white = stft.forward(rng.standard_normal((frames, residual.shape[1]), np.float32))
    return stft.inverse(white * (magnitudes / np.linalg.norm(stft.window)), frames)
