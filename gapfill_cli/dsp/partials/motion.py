"""Sum up how the partials beside a gap move."""

from typing import NamedTuple

from gapfill_cli.dsp.partials.pitch import SharedPitch, shared_pitch
from gapfill_cli.dsp.partials.sides import Grid
from gapfill_cli.dsp.partials.tracks import Track

_WATCHED_S = 0.25
# How far a partial's phase strays from a steady tone's over the gap.
_MOVING_CYCLES = 0.25
_STEADY_CYCLES = 0.06


class Motion(NamedTuple):
    """The shares of the amplitude at the gap's edges that lie in long tracks which move, or hold still."""

    moving: float
    steady: float
    pitch: SharedPitch | None

    def is_predictable(self, gap_s: float) -> bool:
        """Tell whether there is movement to carry on, and it is regular enough to carry this far."""
        if self.pitch is None:
            return self.moving > 0.85 and gap_s < 0.15
        if self.pitch.doubt_cents < 3:
            return self.moving > 0.5
        return self.moving > 0.75 and gap_s <= 0.3 and self.pitch.doubt_cents < 0.25 * self.pitch.swing_cents


def motion_of(before: list[Track], after: list[Track], grid: Grid, gap_s: float) -> Motion:
    watched = round(_WATCHED_S / grid.hop_s)
    total = moving = steady = 0.0
    for tracks, frames in ((before, grid.before), (after, grid.after)):
        for track in (track for track in tracks if track.stop == frames):
            total += track.amplitude[-1]
            if len(track) >= min(watched, 0.75 * frames):
                cycles = track.frequency_hz[-watched:].std() * gap_s
                moving += track.amplitude[-1] * (cycles > _MOVING_CYCLES)
                steady += track.amplitude[-1] * (cycles < _STEADY_CYCLES)
    if not total:
        return Motion(0.0, 0.0, None)
    return Motion(
        moving / total, steady / total, shared_pitch(before, after, grid) if moving > total / 2 else None
    )
