"""The other channels and the references that a job may be recovered from, and the check for their damage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gapfill_cli.audio.source import ArraySource
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.ticks import unpacked
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spans import runs, widen
from gapfill_cli.repair.alignment import PlacedReference
from gapfill_cli.repair.damage_map import DamageMap
from gapfill_cli.repair.stages.inpaint.jobs import Job

LONGEST_CONTEXT_S = 12.0
_SHORTEST_CONTEXT_S = 0.5
_CONTEXT_PER_GAP = 150  # a short gap gains little from a filter as long as the room, and there may be many
_RELATION_CONTEXT_S = 5.0
_CHECK_CONTEXT_S = 1.0
_MIN_INTACT_S = 0.005  # less than this between two faults is not worth two more joins


class Backup(NamedTuple):
    """(frames, channels) audio in step with the recording, with NaN where it has none.

    `file` is None for the recording's own channels. `channels` numbers the columns as in their file, and
    `start_s` is where the gap begins there. A digital copy has the job's channels, at the recording's level.
    """

    file: str | None
    channels: tuple[int, ...]
    start_s: float
    audio: np.ndarray
    is_copy: bool = False
    is_exact: bool = False


def context_s(job: Job, rate_hz: int) -> float:
    """Return the audio on each side of a job from which its backups are aligned and matched."""
    gap_s = 0 if job.clicks else (job.gap[1] - job.gap[0]) / rate_hz
    return min(max(_CONTEXT_PER_GAP * gap_s, _SHORTEST_CONTEXT_S), LONGEST_CONTEXT_S)


def of_references(
    references: Sequence[PlacedReference], parts: Sequence[tuple[int, int]], job: Job
) -> list[Backup]:
    """Read the references at these spans of the recording, one after another."""
    found = []
    for path, file, warp in references:
        if warp:
            precision = np.float64 if warp.copy else np.float32
            audio = np.concatenate([warp.read(file, *part) for part in parts], dtype=precision)
            channels = warp.copy.channels if warp.copy else tuple(range(file.channels))
            start_s = warp.position(job.gap[0]) / file.rate_hz
            is_exact = bool(warp.copy and warp.copy.is_exact)
            found.append(Backup(str(path), channels, start_s, audio, bool(warp.copy), is_exact))
    return found


def of_channels(audio: np.ndarray, unusable: np.ndarray, channels: list[int], start_s: float) -> list[Backup]:
    if not channels:
        return []
    return [
        Backup(None, tuple(channels), start_s, np.where(unusable[:, channels], np.nan, audio[:, channels]))
    ]


def has_related_channel(source: Source, damage: DamageMap, gap: Gap) -> bool:
    """Tell whether any other channel hears the sound that a gap's channels have beside it."""
    from gapfill_cli.dsp.matching.selection import MIN_COHERENCE, coherences

    others = [channel for channel in range(source.channels) if channel not in gap.channels]
    reach = round(_RELATION_CONTEXT_S * source.rate_hz)
    sides = (max(0, gap.start - reach), gap.start), (gap.stop, min(source.frames, gap.stop + reach))
    audio, lost, holed = map(np.concatenate, zip(*(damage.read(source, *side) for side in sides)))
    join, intact = gap.start - sides[0][0], ~(lost | holed)[:, gap.channels].any(axis=1)
    found = coherences(audio[:, gap.channels], intact, audio[:, others], slice(join, join), source.rate_hz)
    return bool(found.max() > MIN_COHERENCE)


def faults_of(
    source: np.ndarray, recording: np.ndarray, intact: np.ndarray, span: slice, rate_hz: int, is_copy: bool
) -> np.ndarray:
    """Return the frames in and near the span at which one channel of a backup is missing or damaged."""
    from gapfill_cli.dsp.lpc.initial import long_damage
    from gapfill_cli.dsp.matching.faults import gross_faults, has_click

    faults, reach = np.isnan(source), round(_CHECK_CONTEXT_S * rate_hz)
    near = slice(max(0, span.start - reach), span.stop + reach)
    missing, gap = faults[near].copy(), np.zeros(len(source), bool)
    gap[span] = ~intact[span]
    samples, known, gap = np.where(missing, 0, source[near].astype(float)), intact[near] & ~missing, gap[near]
    if not known.any():  # deep inside a long gap, the source can only be held against its own surroundings
        known = ~missing & ~gap
    found = gross_faults(samples, recording[near], known, rate_hz)
    if long_damage(gap, rate_hz).any():
        for start, stop in runs(~missing):
            if gap[start:stop].any():
                found[start:stop] |= _detected(samples[start:stop], rate_hz, is_copy)
    elif has_click(samples, gap & ~missing, known, rate_hz):
        found |= gap
    found |= missing
    reach = round(_MIN_INTACT_S * rate_hz / 2)
    faults[near] = found | ~widen(~widen(found, reach), reach)
    return faults


def _detected(samples: np.ndarray, rate_hz: int, is_copy: bool) -> np.ndarray:
    """Return the frames at which detection is sure of damage."""
    from gapfill_cli.detection.scan import survey

    found = np.zeros(len(samples), bool)
    for gap in unpacked(survey(ArraySource(samples[:, None], rate_hz)).gaps):
        # A dip or a tick that a digital copy has was on the tape, and the lost samples had it too.
        if gap.action in ("fill", "cut") or (gap.action == "restore" and not is_copy):
            found[gap.start : gap.stop] = True
    return found
