"""HTML reports: the review page of one repair, and the summary page of a batch."""

import json
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import jinja2

from gapfill_cli.damage.kind import Kind
from gapfill_cli.dsp.source import Source
from gapfill_cli.engines import DECLIP
from gapfill_cli.engines.settings import settings_of
from gapfill_cli.masks.times import format_length, format_time
from gapfill_cli.masks.wording import counted
from gapfill_cli.repair.alternatives import Alternatives
from gapfill_cli.repair.api import Progress
from gapfill_cli.repair.result import RECOVERED_FROM, Repair
from gapfill_cli.repair.sidecars import Sidecars
from gapfill_cli.report import clips, evidence_text, overview, ranking, text
from gapfill_cli.report.batch_summary import NOTE_SEPARATOR, SUMMARY_NAME, SummaryRow, gap_notes
from gapfill_cli.report.crackle import gap_count_text, repaired_crackle_rate
from gapfill_cli.report.decisions import download_stem, packed_mask
from gapfill_cli.report.moments import Moments, audio_folder
from gapfill_cli.report.record import RepairRecord, record_of
from gapfill_cli.settings.values import table_class, value_text

MOST_DETAILED = 20
_MAX_TABLE_ROWS = 10_000
_MAX_LISTED = 200  # warnings, and kept spans


class PagePlace(NamedTuple):
    """Where a page will lie, the repair that it records, and a file of its audio that browsers can play."""

    path: Path
    record: RepairRecord
    playable: Path | None


def render_page(
    repair: Repair,
    before: Source,
    after: Source | None,
    progress: Progress,
    place: PagePlace | None = None,
    alternatives: Alternatives | None = None,
) -> str:
    """Render the review page, and write its folder of audio if it has a `place` and needs one.

    `alternatives` adds candidate fills.
    """
    # matplotlib is slow to import, and a batch's page needs none.
    from gapfill_cli.report import plots
    from gapfill_cli.report.cards import CardBuilder

    record = place.record if place else record_of(repair, {}, Sidecars(), None)
    gain_db = after and repair.settings.get(DECLIP, {}).get("gain")
    if gain_db:
        before = clips.Lowered.by(before, gain_db)
    ranked = ranking.by_confidence(repair.gaps, MOST_DETAILED + _MAX_TABLE_ROWS)
    detailed = ranking.detailed(ranked, MOST_DETAILED, repair.rate_hz)
    cards = CardBuilder(repair, before, after).cards(detailed, alternatives, progress)
    shown = {id(card.result) for card in cards}
    tabled = [result for result in ranked if id(result) not in shown]
    ranks = {id(result): rank for rank, result in enumerate([*detailed[: len(cards)], *tabled], 1)}
    indices = {id(result): index for index, result in enumerate(repair.gaps) if id(result) in ranks}
    data = packed_mask(repair) | {
        "only_for": record.input_sha256,
        "download_stem": download_stem(record.input),
        "players": {indices[id(card.result)]: card.player for card in cards},
    }
    # The browser stores decisions under this key, so those for one run never apply to another.
    fill_clips = [take.clip for card in cards for take in card.takes]
    run = [data, record.id, str(record.output), record.checksums.get(str(record.output)), fill_clips]
    data["key"] = key = sha256(json.dumps(run).encode()).hexdigest()[:12]
    moments = Moments(repair, before, after, place and place.playable)
    data["moments"] = moments.layout(place and place.path)
    has_folder = place is not None and not moments.fit_in_page()
    if place and has_folder:
        moments.write_folder(place.path, key, progress)
    summary = record.batch_folder and (record.batch_folder / SUMMARY_NAME).with_suffix(".html")
    repaired = [result.gap for result in repair.gaps if result.repaired or repair.dry_run]
    return _render(
        "repair.html",
        title=PurePath(repair.input or "").name,
        repair=repair,
        record=record,
        folder=str(record.input.parent) if repair.input != "-" else "",
        summary_url=place and summary and text.url_of(summary, place.path),
        audio_folder=audio_folder(place.path).name if place and has_folder else "",
        parts=() if has_folder else moments.parts(progress),
        gain_db=gain_db,
        crackle=(crackle := repaired_crackle_rate(repair)),
        marked=[result for result in repair.gaps if not (crackle and result.gap.kind is Kind.CRACKLE)],
        repaired_count=gap_count_text(repaired),
        recovered=sum(result.repaired and RECOVERED_FROM in result.findings for result in repair.gaps),
        gap_notes=gap_notes,
        unrepaired=0 if repair.dry_run else sum(not result.repaired for result in repair.gaps),
        warnings=repair.warnings[:_MAX_LISTED],
        max_listed=_MAX_LISTED,
        cards=cards,
        compared=alternatives is not None,
        tabled=tabled,
        untabled=len(repair.gaps) - len(ranked),
        rank=lambda result: ranks.get(id(result)),
        index=lambda result: indices.get(id(result)),
        data=data,
        settings=_settings_text(repair.settings),
        describe_evidence=evidence_text.describe_evidence,
        overview=overview,
        waveform=overview.waveform_polygon(before),
        plots=plots,
        max_gap_shown_s=clips.MAX_GAP_SHOWN_S,
        time=lambda frames: format_time(frames, repair.rate_hz),
        length=lambda gap: _length_text(gap.stop - gap.start, repair.rate_hz),
    )


def render_batch_page(rows: list[SummaryRow], links: Mapping[str, str] | None = None) -> str:
    """Render a batch's summary. `links` maps a file's name to the URL of its review page."""
    failed = [row for row in rows if row.status == "failed"]
    others = [row for row in rows if row.status != "failed"]
    return _render(
        "batch.html",
        title="Batch summary",
        file_count=len({row.file for row in rows}),
        failed=failed,
        rows=others[:_MAX_TABLE_ROWS],
        untabled=max(0, len(others) - _MAX_TABLE_ROWS),
        links=links or {},
        note_separator=NOTE_SEPARATOR,
    )


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(text=text, counted=counted, **values)


@cache  # it holds the compiled templates, which a batch uses for every file
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: text.printable(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _length_text(frames: int, rate_hz: int) -> str:
    return counted(frames, "sample") if 1000 * frames < rate_hz else format_length(frames, rate_hz)


def _settings_text(settings: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """Return each engine's settings as they would be typed."""
    return {
        name: [
            (setting.key.replace("_", " ").capitalize(), value_text(setting, values[setting.key]) or "none")
            for setting in settings_of(table_class(name))
        ]
        for name, values in settings.items()
        if isinstance(values, Mapping)
    }
