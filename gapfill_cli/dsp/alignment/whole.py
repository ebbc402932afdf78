"""Align two whole files, and make sure by their waveforms that they are the same recording."""

import numpy as np

from gapfill_cli.dsp.alignment.coarse import align_flux
from gapfill_cli.dsp.alignment.local import align_at
from gapfill_cli.dsp.alignment.warp import ENDLESS, Segment, Warp
from gapfill_cli.dsp.source import Source

_PLACES_CHECKED = 3
_CHECK_S = 3.0  # on each side of a place


def align_whole(
    recording: Source, reference: Source, recording_flux: np.ndarray, reference_flux: np.ndarray
) -> Warp | None:
    """Return the coarse warp, or None for another recording. Another take has like flux, but no coherence."""
    trials = []
    if coarse := align_flux(recording_flux, reference_flux, recording.rate_hz, reference.rate_hz):
        trials.append((coarse.warp, coarse.best_frames[:_PLACES_CHECKED]))
    # A very short file or a steady tone has too little flux, but its copy usually starts with it.
    in_step = Warp((Segment.straight(-ENDLESS, ENDLESS, reference.rate_hz / recording.rate_hz, 0),))
    trials.append((in_step, [0, recording.frames]))
    channels, context = list(range(recording.channels)), round(_CHECK_S * recording.rate_hz)
    for warp, places in trials:
        if any(align_at(recording, reference, warp, channels, (at, at), context) for at in places):
            return warp
    return None
