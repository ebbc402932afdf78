"""An engine's findings in plain words, with units."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from gapfill_cli.masks.wording import counted
from gapfill_cli.report.json_report import plain

_MOST_LISTED = 4


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if 0 < abs(seconds) < 0.9995 else f"{seconds:.3g} s"


def _moment(seconds: float) -> str:
    minutes, milliseconds = divmod(round(abs(seconds) * 1000), 60_000)
    return f"{'-' if seconds < 0 else ''}{minutes}:{milliseconds / 1000:06.3f}"


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if not 0 < share < 0.01 else "under 1%"


def _decibels(level_db: float) -> str:
    return f"{level_db:.1f} dB"


def _share_of_full_scale(level: float) -> str:
    return f"{100 * level:+.3g}% of full scale"


def _counted(noun: str) -> Callable[[Any], str]:
    return lambda count: counted(count, noun)


def _listed(word: Callable[[Any], str]) -> Callable[[Any], str]:
    def text(items: list[Any]) -> str:
        more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
        return ", ".join(map(word, items[:_MOST_LISTED])) + more

    return text


def _bare(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return "(" + ", ".join(f"{name.lower()} {text}" for name, text in in_words(value)) + ")"
    if isinstance(value, list):
        return _listed(_bare)(value)
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
    return value if isinstance(value, str) else json.dumps(value)


WORDING: dict[str, tuple[str, Callable[[Any], str]]] = {
    "chosen_because": ("Engine chosen because", _bare),
    "faded_to_room_tone": ("Faded to the room's own noise", _bare),
    "used_other_channels": ("Helped by the intact channels", _bare),
    "smoothed_output_samples": ("Join smoothed over", lambda span: _counted("sample")(span[1] - span[0])),
    "smoothed_channels": ("Channels smoothed", _bare),
    "ticks_removed": ("Ticks taken out", _bare),
    "order": ("Each sample predicted from", _counted("neighbour")),
    "context_ms": ("Audio that counted most", lambda ms: f"{_duration(ms / 1000)} a side"),
    "uncertainty": ("Energy that could not be predicted", _percent),
    "partials_matched": ("Partials carried across", _bare),
    "partials_dying": ("Partials that end in the gap", _bare),
    "partials_born": ("Partials that begin in the gap", _bare),
    "pitch_swing_cents": ("Pitch moves by", lambda cents: f"{cents:.0f} cents"),
    "onset_s": ("New note placed at", _moment),
    "onset_on_beat": ("Placed by the beat", _bare),
    "components": ("Spectra learned", _bare),
    "context_used_s": ("Learned from this recording", _duration),
    "training_used_s": ("Learned from other recordings", _duration),
    "bridged_s": ("Guessed with nothing left to go by", _duration),
    "intact_match": ("Match with the intact frequencies", _percent),
    "best_window_ms": ("Analysis window that fitted best", lambda ms: _duration(ms / 1000)),
    "clipped_samples": ("Clipped", _counted("sample")),
    "wrapped_samples": ("Wrapped round to the other side", _counted("sample")),
    "peak_db": ("Highest restored peak", lambda level_db: f"{level_db:+.1f} dBFS"),
    "upper_limit": ("Clipped above", _share_of_full_scale),
    "lower_limit": ("Clipped below", _share_of_full_scale),
    "lifted_db": ("Lifted below 3 kHz by", _decibels),
    "treble_lifted_db": ("Lifted above 3 kHz by", _decibels),
    "borrowed_share": ("Borrowed from elsewhere in the recording", _percent),
    "flank_misfit": ("Its mismatch beside the gap", lambda misfit: f"{misfit:.2f} (0 is a true repeat)"),
    "strokes_s": ("Strokes placed at", _listed(_moment)),
    "period_s": ("The music repeats every", _duration),
    "similarity": ("Likeness of the best repeat", _percent),
    "waveform_match": ("Likeness of its waveform", _percent),
    "borrowed_from_s": ("Borrowed from", _listed(_moment)),
    "borrowed_from_references": (
        "Borrowed from other takes",
        _listed(lambda take: f"{take['file']} at {_moment(take['start_s'])}"),
    ),
}
_UNSAID_AT_ZERO = {"training_used_s", "bridged_s", "wrapped_samples"}

# For a finding with no wording of its own: names carry their units.
_UNITS: dict[str, Callable[[Any], str]] = {
    "s": _duration,
    "ms": lambda ms: _duration(ms / 1000),
    "db": _decibels,
    "dbfs": lambda level: f"{level:.1f} dBFS",
    "hz": lambda hz: f"{hz:,.0f} Hz",
    "cents": lambda cents: f"{cents:.0f} cents",
    "share": _percent,
    "samples": _counted("sample"),
}


def in_words(findings: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a name and a text for each finding that says something."""
    return [
        _finding(key, value)
        for key, value in plain(findings).items()
        if value not in (None, [], {}) and not (value == 0 and key in _UNSAID_AT_ZERO)
    ]


def _finding(key: str, value: Any) -> tuple[str, str]:
    stem, _, unit = key.rpartition("_")
    try:
        if key in WORDING:
            return WORDING[key][0], WORDING[key][1](value)
        if stem and unit in _UNITS:
            word = _UNITS[unit]
            return _name(stem), _listed(word)(value) if isinstance(value, list) else word(value)
    except (TypeError, ValueError, LookupError):  # not the kind of value that its name suggests
        pass
    return _name(key), _bare(value)


def _name(key: str) -> str:
    return key.replace("_", " ").capitalize()
