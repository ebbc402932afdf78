"""Editors' labels hold only text, so an action and channels travel in it: `stall [cut]`, `click [ch 2]`."""

import re
from typing import cast

from gapfill_cli.masks.gap import Action, Gap

_TAGS = re.compile(r"(?:\[(cut|insert|restore)\] ?)?(?:\[ch ([1-9]\d{0,3}(?:,[1-9]\d{0,3})*)\])?$", re.ASCII)


def tagged_label(gap: Gap, channel_count: int) -> str:
    words = [gap.label] if gap.label else []
    if gap.action != "fill":
        words.append(f"[{gap.action}]")
    if len(gap.channels) < channel_count:
        words.append(f"[ch {','.join(str(channel + 1) for channel in gap.channels)}]")
    return " ".join(words)


def read_tags(text: str) -> tuple[str, Action, tuple[int, ...]]:
    """Return the bare label, the action, and the channels (from 0) if any are named."""
    match = _TAGS.search(text) if text.endswith("]") else None
    if not match:
        return text, "fill", ()
    channels = sorted({int(number) - 1 for number in match[2].split(",")}) if match[2] else []
    return text[: match.start()].rstrip(), cast(Action, match[1] or "fill"), tuple(channels)
