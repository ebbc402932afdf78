"""Repair a batch: check it whole, run it, keep its summary on disk, and print how it went."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Unpack

from gapfill_cli.audio.atomic import remove_unfinished
from gapfill_cli.batch.order import Outcome
from gapfill_cli.batch.plan import Item, files_of, plan_batch
from gapfill_cli.batch.run import run_batch
from gapfill_cli.cli.console import terminal
from gapfill_cli.cli.console.progress import ProgressBar
from gapfill_cli.cli.console.summary import ROWS_SHOWN, show_warnings
from gapfill_cli.cli.work.text_files import check_outputs, make_folder, write_reports, write_text
from gapfill_cli.errors import GapfillError, UsageError
from gapfill_cli.masks.request import check_flags
from gapfill_cli.masks.times import format_time
from gapfill_cli.masks.wording import counted
from gapfill_cli.repair.api import Options, files_read
from gapfill_cli.repair.paths import check_distinct
from gapfill_cli.report.batch_summary import Row, as_csv, as_json, earlier_rows, file_name, in_order, rows_of
from gapfill_cli.report.text import confidence_text, grouped_warnings

_SUMMARY_NAME = "gapfill-summary.csv"
_SAVING_SHARE = 0.02  # of the run's time may go into keeping the summary current
_MICROSECOND_HZ = 1_000_000


def repair_batch(
    paths: Sequence[Path],
    out_dir: Path,
    *,
    reports: Sequence[Path],
    skip_existing: bool,
    scheduler: str | None,
    dry_run: bool,
    quiet: bool,
    **options: Unpack[Options],
) -> int:
    """Return the exit status."""
    summary_path = out_dir / _SUMMARY_NAME
    reports = [path for path in reports if path != summary_path or dry_run]
    items = _checked_plan(paths, out_dir, reports, dry_run, options)
    summary = _Summary(summary_path, dry_run, resuming=skip_existing)
    outcomes, unwritten = [], []
    running = run_batch(
        items, out_dir, options, skip_existing=skip_existing, dry_run=dry_run, scheduler=scheduler
    )
    try:
        with closing(running), ProgressBar(quiet) as progress:
            for outcome in running:
                outcomes.append(outcome)
                summary.add(outcome)
                progress("repairing files", len(outcomes), len(items))
    finally:
        if not dry_run:
            remove_unfinished([summary_path, *(out_dir / item.name for item in items)])
        try:
            summary.save()
        except GapfillError as error:
            unwritten.append(str(error))
    outcomes.sort(key=lambda outcome: outcome.item.name)
    rows = in_order(summary.rows)
    unwritten += write_reports(reports, lambda path: [_render(path.suffix.lower(), rows)])
    if not quiet:
        _show_overview(outcomes, rows, None if dry_run else summary_path)
    _show_trouble(outcomes)
    for message in unwritten:
        terminal.error(message)
    return 1 if unwritten or any(outcome.error for outcome in outcomes) else 0


def _checked_plan(
    paths: Sequence[Path], out_dir: Path, reports: Sequence[Path], dry_run: bool, options: Options
) -> list[Item]:
    check_flags(options.get("pad", 0), options.get("band"), options.get("channels", ()))
    kept = files_read(options)
    items = plan_batch(paths, out_dir)
    if not items:
        raise GapfillError(f"No audio files in {', '.join(map(str, paths))}.")
    if not (options.get("detect") or options.get("band") or any(item.masks or item.fault for item in items)):
        raise UsageError(
            f"No file has a mask beside it, such as {items[0].input.with_suffix('.json')} (or .txt, .csv). "
            "Add masks, or --detect."
        )
    kept += files_of(items)
    written = [(f"the output of {item.input}", out_dir / item.name) for item in items if not item.fault]
    written.append(("the summary", out_dir / _SUMMARY_NAME))
    check_distinct(written, kept)
    if not dry_run or any(path.parent == out_dir for path in reports):
        make_folder(out_dir)
    check_outputs("the report", reports, (".csv", ".json", ".html", ".htm"), kept + written)
    return items


class _Summary:
    """The rows so far, saved along the way so that a resumed batch still lists what a killed one did."""

    def __init__(self, path: Path, dry_run: bool, resuming: bool) -> None:
        self.rows: list[Row] = []
        self._path, self._dry_run = path, dry_run
        self._earlier = earlier_rows(path) if resuming else {}
        self._save_due = 0.0

    def add(self, outcome: Outcome) -> None:
        earlier = self._earlier.pop(file_name(outcome), None)
        self.rows += earlier if earlier and outcome.status == "skipped" else rows_of(outcome)
        if outcome.repair and time.monotonic() >= self._save_due:
            with suppress(GapfillError):  # the last save will say why
                self.save()

    def save(self) -> None:
        if self._dry_run or not self.rows:
            return
        started = time.monotonic()
        not_yet_met = [row for rows in self._earlier.values() for row in rows]
        write_text(self._path, [as_csv(in_order(self.rows + not_yet_met))])
        self._save_due = started + (time.monotonic() - started) / _SAVING_SHARE


def _render(suffix: str, rows: list[Row]) -> str:
    if suffix in (".html", ".htm"):
        from gapfill_cli.report.page import render_batch_page

        return render_batch_page(rows)
    return as_csv(rows) if suffix == ".csv" else as_json(rows)


def _show_overview(outcomes: list[Outcome], rows: list[Row], summary_path: Path | None) -> None:
    statuses = ", ".join(
        f"{count:,} {status}" for status, count in Counter(o.status for o in outcomes).items()
    )
    gaps = counted(sum(outcome.gap_count for outcome in outcomes), "gap")
    ending = f"Summary: {summary_path}" if summary_path else "Dry run: no audio was written."
    terminal.say(f"{counted(len(outcomes), 'file')} ({statuses}), {gaps}. {ending}")
    cells = [
        [
            row.file,
            format_time(round(row.start_s * _MICROSECOND_HZ), _MICROSECOND_HZ),
            f"{row.length_s * 1000:.4g} ms",
            row.engine or row.status,
            confidence_text(row.confidence),
            row.label,
        ]
        for row in rows[:ROWS_SHOWN]
        if row.start_s is not None and row.length_s is not None
    ]
    headings = ("File", "Start", "Length", "Engine", "Confidence", "Label")
    terminal.table(headings, cells, numeric=("Start", "Length", "Confidence"))


def _show_trouble(outcomes: list[Outcome]) -> None:
    warnings: dict[str, list[Path]] = {}
    for outcome in outcomes:
        texts = ["skipped: no mask beside it, and no --detect."] if outcome.status == "no mask" else []
        if repair := outcome.repair:
            texts = repair.warnings + [group.text for group in grouped_warnings(repair.gaps)]
        for text in texts:
            warnings.setdefault(text, []).append(outcome.item.input)
    show_warnings(
        [
            f"{first}{' and ' + counted(len(others), 'other file') if others else ''}: {text}"
            for text, (first, *others) in warnings.items()
        ]
    )
    for outcome in outcomes:
        if outcome.error:
            terminal.error(outcome.error)
