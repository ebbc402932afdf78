"""Give a gap its kind, where its mask states only an action.

`restore` says that the sound survives. Over a few milliseconds the damage was added to it: crackle or a pop.
In a low band it is a thump. Anything else is a dip. The noises of dialogue and the kinds that are cancelled
have no shape of their own, so their labels name them.
"""

from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.dsp.spectral.regions import Band

LONGEST_CRACKLE_S = 0.005  # crackle is reported as a rate, and a longer pop by itself
LONGEST_POP_S = 0.025
LONGEST_THUMP_S = 1.0
THUMP_HZ = 300.0
LOWEST_TICK_RATE_HZ = 4_000  # under it, a tick cannot be told from the music
LOWEST_DIALOGUE_RATE_HZ = 6_000
LONGEST_IN_DIALOGUE_S = {Kind.MOUTH_CLICK: LONGEST_POP_S, Kind.PLOSIVE: 2.0, Kind.BEEP: 20.0}
# Subtracting a long span is slow, and takes music away with the noise.
MAX_PAD_S = {Kind.CRACKLE: 0.02, Kind.POP: 0.02, Kind.THUMP: 0.5}
MAX_PAD_S |= {Kind.MOUTH_CLICK: 0.02, Kind.PLOSIVE: 0.5, Kind.BEEP: 0.5}

_BY_LABEL = {kind.label: kind for kind in Kind if kind in LONGEST_IN_DIALOGUE_S or kind.stage == "cancel"}
_BY_ACTION = {
    "fill": Kind.DROPOUT,
    "insert": Kind.LOST_SAMPLES,
    "cut": Kind.EXTRA_SAMPLES,
    "attenuate": Kind.UNWANTED_SOUND,
    "keep": Kind.PROTECTED,
}


def kind_by_shape(gap: Gap, rate_hz: int) -> Kind:
    """Return the kind that a gap's action, label, length and band imply."""
    if gap.action != "restore":
        return _BY_ACTION[gap.action]
    if (named := _BY_LABEL.get(gap.label.lower())) and fits(named, gap, rate_hz):
        return named
    frames = gap.stop - gap.start
    if fits(Kind.THUMP, gap, rate_hz) and frames <= LONGEST_THUMP_S * rate_hz:
        return Kind.THUMP
    if fits(Kind.CRACKLE, gap, rate_hz) and (gap.ticks is not None or frames <= LONGEST_CRACKLE_S * rate_hz):
        return Kind.CRACKLE
    return Kind.POP if fits(Kind.POP, gap, rate_hz) and frames <= LONGEST_POP_S * rate_hz else Kind.DIP


def fits(kind: Kind, gap: Gap, rate_hz: int) -> bool:
    """Tell whether a gap to restore, which may have been padded, can be of this kind."""
    if kind.stage == "cancel":
        return not gap.regions and gap.ticks is None
    if kind not in MAX_PAD_S:
        return kind is Kind.DIP and not gap.regions
    unpadded_s = (gap.stop - gap.start - 2 * round(MAX_PAD_S[kind] * rate_hz)) / rate_hz
    if kind is Kind.THUMP:
        band = gap.regions[0] if len(gap.regions) == 1 else None
        is_low = isinstance(band, Band) and band.low_hz == 0 and band.high_hz <= THUMP_HZ
        return is_low and unpadded_s <= LONGEST_THUMP_S
    if kind in LONGEST_IN_DIALOGUE_S:
        is_plain = not gap.regions and gap.ticks is None
        return is_plain and rate_hz >= LOWEST_DIALOGUE_RATE_HZ and unpadded_s <= LONGEST_IN_DIALOGUE_S[kind]
    if gap.regions or rate_hz < LOWEST_TICK_RATE_HZ:
        return False
    return unpadded_s <= LONGEST_POP_S if gap.ticks is None else kind is Kind.CRACKLE
