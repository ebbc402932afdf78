"""Diagnostics that come with a fill. Each field's name is a released key among a report's `findings`."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class Predictor(NamedTuple):
    order: int | None = None
    context_ms: float | None = None
    uncertainty: float | None = None  # the fraction of the gap's energy that could not be predicted


class Partials(NamedTuple):
    partials_matched: int
    partials_dying: int
    partials_born: int
    pitch_swing_cents: float | None  # the range, within the gap, of the pitch curve that the partials share


class Borrowed(NamedTuple):
    borrowed_share: float  # the fraction of the fill that is copied from elsewhere
    borrowed_from_s: list[float]
    flank_misfit: float  # the spectral distance between the two contexts: 0 for an exact repeat


class Learned(NamedTuple):
    components: int
    context_used_s: float
    training_used_s: float
    bridged_s: float
    intact_match: float | None


class Repeats(NamedTuple):
    period_s: float | None
    similarity: float  # the correlation of the spectrograms around the gap and around its source
    waveform_match: float  # the same for their waveforms
    borrowed_from_s: list[float]
    borrowed_from_references: list[dict[str, Any]] | None = None


class Windows(NamedTuple):
    best_window_ms: float


class Clips(NamedTuple):
    """Limits are fractions of full scale, before any gain. A side that did not clip has no limit."""

    clipped_samples: int
    wrapped_samples: int
    peak_db: float | None = None
    upper_limit: float | None = None
    lower_limit: float | None = None
    saturated_samples: int | None = None
    saturation_db: float | None = None  # the most by which the inverse of the curve raised a sample


class Restored(NamedTuple):
    """The gain applied at the bottom of a dip, below and above 3 kHz."""

    lifted_db: float | None
    treble_lifted_db: float | None
    used_other_channels: bool


class Recovered(NamedTuple):
    """Each source has `file` (None for another channel), `channels`, `start_s`, `share` and `exact`."""

    recovered_from: list[dict[str, Any]]
    predicted_share: float | None = None  # of the power beside the gap; None for a digital copy
    borrowed_from_references: list[dict[str, Any]] | None = None  # repet's name for the same files


class Attenuated(NamedTuple):
    """How far a span's level fell, and the band that holds nine tenths of the power that was removed."""

    attenuated_db: float
    removed_low_hz: float
    removed_high_hz: float
    removed_peak_hz: float
    used_other_microphone: bool | None = None


class Handling(NamedTuple):
    """What was done outside the engine: why it was chosen, and any processing before or after it."""

    chosen_because: str | None = None
    faded_to_room_tone: bool | None = None
    used_other_channels: bool | None = None
    smoothed_output_samples: list[int] | None = None
    smoothed_channels: list[int] | None = None


Evidence = (
    Predictor
    | Partials
    | Borrowed
    | Learned
    | Repeats
    | Windows
    | Clips
    | Restored
    | Recovered
    | Attenuated
    | Handling
)


def findings_of(evidence: Iterable[Evidence]) -> dict[str, Any]:
    """Return evidence as a report holds it. A field that is optional and unset is left out."""
    return {
        key: value
        for each in evidence
        for key, value in each._asdict().items()
        if value is not None or key not in each._field_defaults
    }
