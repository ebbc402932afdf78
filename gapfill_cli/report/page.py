"""Self-contained web pages: one recording's repairs to see and hear, and a batch's summary."""

import json
from base64 import b64encode
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, NamedTuple

import jinja2

from gapfill_cli.audio.source import Source
from gapfill_cli.masks.times import format_length, format_time
from gapfill_cli.masks.wording import counted
from gapfill_cli.repair.result import GapResult, Repair, least_trusted
from gapfill_cli.report import excerpts, overview, text
from gapfill_cli.report.batch_summary import Row
from gapfill_cli.report.json_report import plain

MOST_DETAILED = 20
MOST_TABLED = 10_000
_MOST_WARNINGS = 200
_MEDIA_BUDGET_BYTES = 5 * 2**20


class Detail(NamedTuple):
    """A repair with its picture and clip, base64-encoded: before and, if there is an output, after."""

    result: GapResult
    pictured_channel: int
    media: list[tuple[str, str]]


def render_page(
    repair: Repair, before: Source, after: Source | None, progress: Callable[[str, int, int], None]
) -> str:
    from gapfill_cli.report import pictures

    ranked = least_trusted(repair.gaps, MOST_DETAILED + MOST_TABLED)
    details: list[Detail] = []
    media_bytes = 0
    for result in ranked[:MOST_DETAILED]:
        views = excerpts.views_of(result, before, after)
        channel = result.gap.channels[0]
        column = excerpts.channels_shown(result, repair.channels).index(channel)
        media = list(zip(pictures.pictures(views, result.gap, column), excerpts.clips(views)))
        details.append(Detail(result, channel, [(_base64(image), _base64(clip)) for image, clip in media]))
        progress("drawing", len(details), min(len(ranked), MOST_DETAILED))
        media_bytes += sum(len(image) + len(clip) for image, clip in media)
        if media_bytes > _MEDIA_BUDGET_BYTES:
            break
    ranks = {id(result): rank for rank, result in enumerate(ranked, 1)}
    return _render(
        "repair.html",
        title=PurePath(repair.input or "").name,
        repair=repair,
        unrepaired=0 if repair.dry_run else sum(not result.repaired for result in repair.gaps),
        warnings=repair.warnings[:_MOST_WARNINGS],
        details=details,
        tabled=ranked[len(details) :],
        untabled=len(repair.gaps) - len(ranked),
        rank=lambda result: ranks.get(id(result)),
        overview=overview,
        outline=overview.outline(before),
        pictures=pictures,
        longest_shown_s=excerpts.LONGEST_SHOWN_S,
        time=lambda frames: format_time(frames, repair.rate_hz),
        length=lambda gap: format_length(gap.stop - gap.start, repair.rate_hz),
    )


def render_batch_page(rows: list[Row]) -> str:
    failed = [row for row in rows if row.status == "failed"]
    others = [row for row in rows if row.status != "failed"]
    return _render(
        "batch.html",
        title="Batch summary",
        file_count=len({row.file for row in rows}),
        failed=failed,
        rows=others[:MOST_TABLED],
        untabled=max(0, len(others) - MOST_TABLED),
    )


def _render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: text.printable(value) if type(value) is str else value,
    )
    environment.filters["readable"] = _readable
    return environment.get_template(template).render(text=text, counted=counted, **values)


def _base64(data: bytes) -> str:
    return b64encode(data).decode()


def _readable(value: Any) -> str:
    """Return a finding or a setting as short text."""
    value = plain(value)
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key}: {_readable(item)}" for key, item in value.items()) + ")"
    if isinstance(value, list):
        return ", ".join(map(_readable, value)) or "none"
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value)
