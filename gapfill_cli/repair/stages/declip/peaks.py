"""Read one stretch with its context, then unwrap and restore it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gapfill_cli.damage.gap import Gap
from gapfill_cli.dsp.excerpt import Bounds, Excerpt
from gapfill_cli.dsp.source import Source
from gapfill_cli.engines import DECLIP
from gapfill_cli.engines.evidence import Clips, Evidence
from gapfill_cli.engines.notices import Notice, Warn
from gapfill_cli.limits import MAX_SAMPLE
from gapfill_cli.repair.stages.declip.stretches import Overloads
from gapfill_cli.settings.config import EngineConfig

_HEAVY_FRACTION = 0.5
_WRAP_JUMP = 1.5  # times the level at which samples wrap


@dataclass(frozen=True)
class LoadedStretch:
    """`audio` is unwrapped and desaturated. The stretch's channels come first, and the rest are evidence.

    `limits` is the signed limit of each clipped sample, and 0 elsewhere. `lifts` is the factor by which
    the inverse of a saturation curve raised each sample.
    """

    gap: Gap
    origin: int
    audio: np.ndarray
    limits: np.ndarray
    wrapped: np.ndarray
    lifts: np.ndarray
    wrap_level: float
    rate_hz: int
    config: EngineConfig

    @property
    def own(self) -> tuple[slice, slice]:
        return slice(self.gap.start - self.origin, self.gap.stop - self.origin), slice(len(self.gap.channels))


class RestoredStretch(NamedTuple):
    """`samples` and `changed` are the stretch's (frames, channels)."""

    samples: np.ndarray
    changed: np.ndarray
    evidence: tuple[Evidence, ...]
    notices: tuple[Notice, ...]


def load_stretch(gap: Gap, source: Source, overloads: Overloads, config: EngineConfig) -> LoadedStretch:
    clipping, saturation = overloads
    context = round(config.context_s(0) * source.rate_hz)
    first, last = max(0, gap.start - context), min(source.frames, gap.stop + context)
    audio = source.read(first, last)
    audio[~(np.abs(audio) < MAX_SAMPLE)] = np.nan
    limits, unwrap_offsets = np.zeros((2, *audio.shape))
    lifts = np.ones(audio.shape)
    for channel, samples in enumerate(audio.T):
        levels, unwrap_offsets[:, channel] = clipping.mark(channel, samples, first)
        restored, limits[:, channel] = saturation.undo(channel, samples, levels, first)
        np.divide(restored, samples, out=lifts[:, channel], where=np.abs(samples) > 0)
        samples[:] = restored
    # A clipped channel that is only evidence must be restored too. That is worth it for a stereo pair.
    others = [
        channel
        for channel in range(source.channels)
        if channel not in gap.channels
        and config.settings[DECLIP].link
        and (source.channels == 2 or not limits[:, channel].any())
    ]
    used = [*gap.channels, *others]
    audio, limits, wrapped = (audio + unwrap_offsets)[:, used], limits[:, used], unwrap_offsets[:, used] != 0
    return LoadedStretch(
        gap, first, audio, limits, wrapped, lifts[:, used], clipping.wrap_level, source.rate_hz, config
    )


def restore_stretch(stretch: LoadedStretch) -> RestoredStretch:
    own = stretch.own
    samples, clipped, wrapped = stretch.audio[own], stretch.limits[own] != 0, stretch.wrapped[own]
    evidence: tuple[Evidence, ...] = ()
    notices: list[Notice] = []
    if clipped.any():
        fill = stretch.config.fill(_excerpt(stretch), np.random.default_rng(0))
        samples, evidence = np.where(clipped, fill.samples[:, own[1]], samples), fill.evidence
        notices += fill.notices
        if clipped.mean(axis=0).max() > _HEAVY_FRACTION and len(clipped) > stretch.rate_hz / 10:
            notices.append(Warn.HEAVY_CLIPPING())
    jumps = np.abs(np.diff(stretch.audio[:, own[1]], axis=0)) > _WRAP_JUMP * stretch.wrap_level
    if jumps[:, wrapped.any(axis=0)].any():
        notices.append(Warn.WRAPS_LEFT())
    saturated = stretch.lifts[own] != 1
    if saturated.any():
        notices.append(Warn.SATURATION())
    changed = clipped | wrapped | saturated
    return RestoredStretch(
        samples, changed, (clipping_in(stretch, samples[changed]), *evidence), tuple(notices)
    )


def clipping_in(stretch: LoadedStretch, restored: np.ndarray | None = None) -> Clips:
    lifts = stretch.lifts[stretch.own]
    limits = stretch.limits[stretch.own] / lifts
    upper, lower = (
        round(float(np.median(side)), 6) if len(side) else None
        for side in (limits[limits > 0], limits[limits < 0])
    )
    peak = 0 if restored is None else np.abs(restored).max(initial=0)
    peak_db = round(float(20 * np.log10(peak)), 2) if peak else None
    clipped, wrapped = int(np.count_nonzero(limits)), int(stretch.wrapped[stretch.own].sum())
    saturated = int(np.count_nonzero(lifts != 1)) or None
    lift_db = round(float(20 * np.log10(lifts.max())), 1) if saturated else None
    return Clips(clipped, wrapped, peak_db, upper, lower, saturated, lift_db)


def _excerpt(stretch: LoadedStretch) -> Excerpt:
    audio, limits, span = stretch.audio, stretch.limits, stretch.own[0]
    invalid = np.isnan(audio)
    known = np.where(limits != 0, limits, audio)
    bounds = Bounds(
        np.where(invalid | (limits < 0), -np.inf, known), np.where(invalid | (limits > 0), np.inf, known)
    )
    damaged = np.asarray((bounds.lowest < bounds.highest).any(axis=1))
    intact = np.where(damaged[:, None], 0.0, audio)
    return Excerpt(intact, damaged, span.start, span.stop, stretch.rate_hz, stretch.origin, bounds=bounds)
