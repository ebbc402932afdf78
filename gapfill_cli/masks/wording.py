"""Pieces of the messages about what a user wrote."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_QUOTE = 60


def quoted(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, and which known one is nearest."""
    nearest = get_close_matches(str(name)[:_LONGEST_QUOTE].lower(), sorted(known), n=1, cutoff=0)
    return f"unknown {kind} {quoted(name)}." + (f" Did you mean '{nearest[0]}'?" if nearest else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
