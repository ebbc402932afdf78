"""The kinds of damage, each with its label, its action in a mask and the stage that repairs it."""

from enum import Enum
from typing import Literal

Action = Literal["fill", "insert", "cut", "restore", "attenuate", "keep"]
StageName = Literal["decrackle", "cancel", "level", "attenuate", "inpaint", "declip"]


class Kind(Enum):
    """What is wrong with a span. Detection writes the label into masks and reports."""

    # What a mask says with its action alone.
    DROPOUT = "dropout", "fill", "inpaint"
    LOST_SAMPLES = "lost samples", "insert", "inpaint"
    EXTRA_SAMPLES = "extra samples", "cut", "inpaint"
    UNWANTED_SOUND = "unwanted sound", "attenuate", "attenuate"
    PROTECTED = "protected", "keep", None

    # The sound is gone, or something else took its place.
    ZEROS = "zeros", "fill", "inpaint"
    HELD_VALUE = "held value", "fill", "inpaint"
    SOFT_DROPOUT = "hole", "fill", "inpaint"
    ERROR_CODE = "error code", "fill", "inpaint"
    CLICK = "click", "fill", "inpaint"
    BUZZ = "buzz", "fill", "inpaint"
    BURST = "burst", "fill", "inpaint"
    STATIC = "static", "fill", "inpaint"
    NOT_FINITE = "not finite", "fill", "inpaint"
    REPEAT = "repeat", "fill", "inpaint"
    DISAGREEMENT = "disagreement", "fill", "inpaint"  # with another copy
    INTERPOLATED = "interpolated", "fill", "inpaint"
    FADED_REPEAT = "faded repeat", "fill", "inpaint"
    STALE_BUFFER = "stale buffer", "fill", "inpaint"
    BAD_FRAME = "bad frame", "fill", "inpaint"
    TREBLE_HOLE = "treble hole", "fill", "inpaint"

    # Samples were added and none were lost.
    STALL = "stall", "cut", "inpaint"
    STUTTER = "stutter", "cut", "inpaint"

    # The sound survives under the damage.
    CRACKLE = "crackle", "restore", "decrackle"
    POP = "pop", "restore", "decrackle"
    THUMP = "thump", "restore", "decrackle"
    MOUTH_CLICK = "mouth click", "restore", "decrackle"
    PLOSIVE = "plosive", "restore", "decrackle"
    BEEP = "beep", "restore", "decrackle"
    OFFSET_STEP = "offset step", "restore", "cancel"
    PHONE_BUZZ = "phone buzz", "restore", "cancel"
    PHASE_SKIP = "skip", "restore", "cancel"
    DIP = "dip", "restore", "level"
    CLIPPED = "clipped", "fill", "declip"
    SATURATED = "saturated", "fill", "declip"
    WRAPPED = "wrapped", "fill", "declip"

    def __init__(self, label: str, action: Action, stage: StageName | None) -> None:
        self.label, self.action, self.stage = label, action, stage
