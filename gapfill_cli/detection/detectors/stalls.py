"""Stalls: runs of zeros that were inserted into the audio, so that cutting them out loses nothing."""

from collections.abc import Iterator, Sequence

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.candidate import Candidate, Detection, Span
from gapfill_cli.detection.features.splice import MAX_SMOOTH_RATIO, SpliceModel

_SHORTEST_FRAMES = 48
# The first or last samples of a run may be the sound's own.
_SPARE_FRAMES = 3
_CONTROL_SKIPS = 16 + 7 * np.arange(48)
# A steady tone that loses whole periods looks exactly like one that stalled. Filling repairs both, so it
# is preferred up to this length. Past it, whole periods are too unlikely a coincidence.
_LONGEST_AMBIGUOUS_MS = 250.0
# A decoder that mutes an MP3 frame keeps its filters' state, so the sides join though sound was lost.
_MUTED_MP3_FRAMES = 576 * np.array([1, 2, 4, 6, 8])
_DECIMATED_STEPS_MS = (0.1, 0.35)
_DECIMATED_REACH = 400
_MAX_BASS_RATIO = 4.0  # a splice may fall on the start of a note


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    """Yield a stall in place of each dropout whose two sides join up."""
    by_run: dict[Span, list[Detection]] = {}
    for each in (each for channel in block.channels for each in channel.detections):
        if each.kind is Kind.ZEROS and each.candidate.run:
            by_run.setdefault(each.candidate.run, []).append(each)
    for run, dropouts in by_run.items():
        # A run that several channels share is tested once, in the first.
        if dropouts[0].channel == block.channel and (span := inserted_span(block.channels, damage_mask, run)):
            yield Candidate(*span, Kind.STALL, dropouts[-1].candidate.features, replaces=tuple(dropouts))


def inserted_span(channels: Sequence[ChannelBlock], damage_mask: np.ndarray, run: Span) -> Span | None:
    """Return the span to cut, if every channel is constant during the run and then continues smoothly."""
    start, stop = run
    middle = (start + stop) // 2
    for block in channels:
        moving = start + np.flatnonzero(block.samples[start:stop] != block.samples[middle])
        start = int(moving[moving < middle].max(initial=start - 1)) + 1
        stop = int(moving[moving > middle].min(initial=stop))
    if stop - start < max(_SHORTEST_FRAMES, run[1] - run[0] - 4 * _SPARE_FRAMES):
        return None
    active = [(block, damaged) for block, damaged in zip(channels, damage_mask) if block.has_signal]
    models = [SpliceModel(*channel, start, stop) for channel in active]

    def error_ratio(ends: np.ndarray | int, resumes: np.ndarray | int) -> np.ndarray:
        return np.max([model.error_ratio(ends, resumes) for model in models], axis=0)

    splices = error_ratio(start + np.arange(_SPARE_FRAMES + 1), stop)
    if not splices.min() < MAX_SMOOTH_RATIO:
        return None
    kept = int(np.argmin(splices + 0.1 * (np.arange(len(splices)) > 0)))
    # In noise every splice is smooth, so splices at wrong offsets must be clearly worse.
    controls = error_ratio(start, stop + _CONTROL_SKIPS)
    if np.mean(controls > 2 * max(splices[kept], 1)) < 0.9:
        return None
    length = stop - start - kept
    if np.abs(length - _MUTED_MP3_FRAMES).min() <= _SPARE_FRAMES:
        return None
    if length < channels[0].frames(_LONGEST_AMBIGUOUS_MS):
        if np.sort(splices)[1] < 1.3:
            return None
        shifts = 64 + 37 * np.arange(8)
        ends = np.concatenate([start - length - shifts, stop + shifts])
        if (
            np.count_nonzero(error_ratio(ends, ends + length) < max(MAX_SMOOTH_RATIO, 2.5 * splices[kept]))
            >= 3
        ):
            return None
    # At the full rate the model spans only a millisecond, too little to see a jump in a low note's phase.
    if not all(_bass_continues(*channel, start + kept, stop) for channel in active):
        return None
    return start + kept, stop


def _bass_continues(block: ChannelBlock, damaged: np.ndarray, start: int, stop: int) -> bool:
    """Test the splice again at lower sample rates, where a model of the same order spans more time."""
    for factor in (block.frames(ms) for ms in _DECIMATED_STEPS_MS):
        before, after = (
            min(start // factor, _DECIMATED_REACH),
            min((len(block) - stop) // factor, _DECIMATED_REACH),
        )
        frames = np.concatenate(
            [np.arange(start - before * factor, start), np.arange(stop, stop + after * factor)]
        )
        decimated = block.samples[frames].reshape(-1, factor).mean(axis=1)
        low = ChannelBlock(decimated, block.rate_hz // factor)
        if min(before, after) > _DECIMATED_REACH // 4:
            model = SpliceModel(low, damaged[frames].reshape(-1, factor).any(axis=1), before, before)
            if model.error_ratio(before, before)[0] > _MAX_BASS_RATIO:
                return False
    return True
