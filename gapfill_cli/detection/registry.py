"""The detectors, in the order in which they run.

A detector is `find(block, damage_mask) -> candidates`. `block` is one channel. `damage_mask` is a boolean
(channels, frames) array of the samples already accounted for, which no model should be fitted to. Both are
read-only. The scanner scores and masks each candidate as it takes it, so a generator sees its own earlier
candidates in the mask, and a detector that returns a list does not.
"""

from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from gapfill_cli.detection import dialogue
from gapfill_cli.detection.block import LOWEST_RATE_HZ, ChannelBlock
from gapfill_cli.detection.candidate import Candidate, Detection, Features
from gapfill_cli.detection.detectors import (
    band_changes,
    buzz,
    byte_misalignment,
    clicks,
    dips,
    dropouts,
    end_spikes,
    faded_repeats,
    invalid_samples,
    noise,
    phone_buzz,
    record_noise,
    repeats,
    soft_dropouts,
    stalls,
    stuck_values,
    zero_bursts,
)
from gapfill_cli.detection.scoring import MIN_KEPT, MIN_LISTED, MIN_REPAIRED, exact, fitted

Finder = Callable[[ChannelBlock, np.ndarray], Iterable[Candidate]]


class Detector(NamedTuple):
    find: Finder
    score: Callable[[Features], float]
    applies: Callable[[ChannelBlock], bool] = lambda block: block.has_signal
    mask_from: float = 0.0  # the certainty from which a candidate is hidden from later detectors
    keep_from: float = 0.0  # the certainty from which it goes on to post-processing
    uses_residual: bool = False  # it reads `block.residual_ratio`
    reopens: Callable[[ChannelBlock], list[Detection]] = lambda block: []  # to unmask before it runs


def _is_record(block: ChannelBlock) -> bool:
    return block.has_signal and block.settings.crackle


def _is_not_record(block: ChannelBlock) -> bool:
    return block.has_signal and not block.settings.crackle


def _is_wideband(block: ChannelBlock) -> bool:
    return block.has_signal and block.rate_hz >= LOWEST_RATE_HZ


def _is_wideband_stream(block: ChannelBlock) -> bool:
    return _is_wideband(block) and not block.settings.crackle


def _fitted(find: Finder, model: str, applies: Callable[[ChannelBlock], bool]) -> Detector:
    """Return a detector that the model of this name scores."""
    return Detector(find, fitted(model), applies, mask_from=MIN_REPAIRED, keep_from=MIN_KEPT)


# The most reliable come first. A pass finishes on every channel before the next begins, so a detector that
# reads other channels can rely on all earlier passes.
PASSES = (
    (Detector(invalid_samples.find, exact, lambda block: True),),
    (
        Detector(zero_bursts.find, exact),
        Detector(stuck_values.find, exact),
        _fitted(noise.find, "noise", _is_wideband),
        _fitted(byte_misalignment.find, "byte_misalignment", _is_wideband),
        _fitted(soft_dropouts.find, "soft_dropouts", _is_wideband),
        _fitted(dropouts.find, "dropouts", lambda block: block.has_signal)._replace(mask_from=MIN_LISTED),
    ),
    (Detector(stalls.find, fitted("dropouts"), mask_from=inf),),
    (
        _fitted(repeats.find, "copies", lambda block: block.has_signal),
        _fitted(faded_repeats.find, "copies", _is_wideband_stream),
        _fitted(phone_buzz.find, "phone_buzz", _is_wideband_stream),
        _fitted(buzz.find, "buzz", _is_wideband_stream)._replace(keep_from=MIN_REPAIRED, uses_residual=True),
        _fitted(clicks.find, "clicks", _is_not_record)._replace(uses_residual=True),
        Detector(end_spikes.find, lambda _: end_spikes.CERTAINTY, _is_not_record),
    ),
    (
        _fitted(dips.find, "dips", _is_wideband_stream),
        _fitted(band_changes.find_bad_frames, "bad_frames", _is_wideband_stream),
        _fitted(band_changes.find_treble_holes, "treble_holes", _is_wideband_stream),
        Detector(record_noise.find, exact, _is_record, mask_from=inf, reopens=record_noise.possible_pops),
    ),
    (Detector(dialogue.find, dialogue.certainty, dialogue.applies, mask_from=inf, keep_from=MIN_LISTED),),
)
