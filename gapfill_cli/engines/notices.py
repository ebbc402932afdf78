"""Warnings about a fill. Calling a member of `Warn` with its values gives a `Notice`."""

from enum import Enum
from typing import NamedTuple


class Warn(Enum):
    FELL_BACK = "{} was used instead of {}: {}"
    TOO_SHORT = "{} was used instead of {}: gaps of {:g} ms or less are shorter than its analysis frames"
    STRAY_ZEROS = (
        "zeros lie just outside the gap, so the dropout may be longer: try --pad 1ms, or add --detect"
    )
    INVENTED = "this fill is invented: any words or notes that were in the gap are not recovered"
    LOOSE_REPEATS = "the repeats match loosely (similarity {:.2f}), so listen to this fill"
    NOT_RECOVERED = "no reference has intact sound for this gap, so {} filled it"
    PARTLY_RECOVERED = "the source is damaged too, or absent, for {:.3g} s of this gap, so {} filled that"
    NO_LEVEL = "too little intact audio lies beside this span to tell its level, so it was not restored"
    NO_DIP = "the level does not sink here, so nothing was restored"
    NO_BEEP = "no steady tone was found here, so nothing was removed: try the action attenuate"
    NOT_FOUND = "no {} was found here, so nothing was changed"
    TOO_DEEP = "the sound sinks by over {:g} dB, so mostly noise was lifted: try the action fill"
    NO_BACKGROUND = "too little intact sound lies around this span to learn from, so it was left: {}"
    NOTHING_FOREIGN = "nothing here differs from the sound around it, so the span is unchanged: {}"
    HEAVY_CLIPPING = "over half of the samples were clipped, so the restored peaks are largely a guess"
    STEADY_TONE = "a steady tone hides the same part of every cycle, so its peaks were kept cautiously low"
    SATURATION = "smooth saturation was undone by an estimated curve; if it was meant, keep the original"
    WRAPS_LEFT = "some jumps across the whole range could not be unwrapped, so listen for clicks"
    SILENT_TRAINING = "the training audio is silent or shorter than a slice, so nothing was learned from it"

    def __call__(self, *values: object) -> "Notice":
        return Notice(self, values)


class Notice(NamedTuple):
    kind: Warn
    values: tuple[object, ...]

    def __str__(self) -> str:
        return self.kind.value.format(*self.values)
