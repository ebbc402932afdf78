"""Repair a batch: check it whole, run it, keep its summary on disk, and print how it went."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Unpack
from urllib.parse import quote

from gapfill_cli.audio.atomic import remove_unfinished
from gapfill_cli.batch.order import Extras, Outcome, page_beside, undo_beside
from gapfill_cli.batch.plan import Item, files_of, plan_batch
from gapfill_cli.batch.run import needs_masks, run_batch
from gapfill_cli.cli.console import terminal
from gapfill_cli.cli.console.batch import listed, show_overview, show_trouble
from gapfill_cli.cli.console.progress import ProgressBar
from gapfill_cli.cli.work.text_files import STDOUT, check_outputs, make_folder, write_reports, write_text
from gapfill_cli.errors import GapfillError, UsageError
from gapfill_cli.masks.request import check_flags
from gapfill_cli.repair.api import Options, files_read
from gapfill_cli.repair.paths import check_distinct
from gapfill_cli.report.batch_summary import Row, as_csv, as_json, earlier_rows, file_name, in_order, rows_of

_SUMMARY_NAME = "gapfill-summary.csv"
_SAVING_SHARE = 0.02  # of the run's time may go into keeping the summary current


def repair_batch(
    paths: Sequence[Path],
    out_dir: Path,
    *,
    reports: Sequence[Path],
    skip_existing: bool,
    scheduler: str | None,
    dry_run: bool,
    quiet: bool,
    undo: bool,
    pages: bool,
    compare: bool,
    history: bool,
    **options: Unpack[Options],
) -> int:
    """Return the exit status."""
    summary_path = out_dir / _SUMMARY_NAME
    reports = [path for path in reports if path != summary_path or dry_run]
    if compare and not pages:
        raise UsageError("--compare adds other fills to each file's page. Add --pages.")
    if pages and not dry_run and summary_path.with_suffix(".html") not in reports:
        reports.append(summary_path.with_suffix(".html"))
    namers = [namer for namer, wanted in ((undo_beside, undo), (page_beside, pages)) if wanted]
    items = _checked_plan(paths, out_dir, reports, namers, dry_run, options)
    checksums = any(path == STDOUT or path.suffix.lower() == ".json" for path in reports)
    extras = Extras(undo, history, checksums, _page_writer(compare) if pages else None)
    summary = _Summary(summary_path, dry_run)
    outcomes, unwritten = [], []
    running = run_batch(
        items, out_dir, options, extras, skip_existing=skip_existing, dry_run=dry_run, scheduler=scheduler
    )
    try:
        with closing(running), ProgressBar(quiet, "repairing files") as progress:
            for outcome in running:
                outcomes.append(outcome)
                summary.add(outcome)
                progress("repairing files", len(outcomes), len(items))
    finally:
        if not dry_run:
            outputs = [out_dir / item.name for item in items if not item.passed_over]
            remove_unfinished(
                [summary_path, *outputs, *map(undo_beside, outputs), *map(page_beside, outputs)]
            )
        try:
            summary.save()
        except GapfillError as error:
            unwritten.append(str(error))
    outcomes.sort(key=lambda outcome: outcome.item.name)
    unwritten += write_reports(reports, lambda path: [_render(path, summary.merged(), out_dir)])
    if not quiet:
        show_overview(outcomes, in_order(summary.rows), None if dry_run else summary_path)
    skipped = [out_dir / outcome.item.name for outcome in outcomes if outcome.status == "skipped"]
    show_trouble(outcomes, [namer(path) for path in skipped for namer in namers if not namer(path).exists()])
    for message in unwritten:
        terminal.error(message)
    return 1 if unwritten or any(outcome.error for outcome in outcomes) else 0


def _checked_plan(
    paths: Sequence[Path],
    out_dir: Path,
    reports: Sequence[Path],
    namers: Sequence[Callable[[Path], Path]],
    dry_run: bool,
    options: Options,
) -> list[Item]:
    check_flags(options.get("pad", 0), options.get("band"), options.get("channels", ()))
    kept = files_read(options)
    items = plan_batch(paths, out_dir)
    taken = [item for item in items if not item.passed_over]
    if not taken:
        passed = f" Passed over, unless named by themselves: {listed([item.input for item in items])}"
        raise GapfillError(f"No audio files in {', '.join(map(str, paths))}.{passed if items else ''}")
    if needs_masks(options) and not any(item.masks or item.fault for item in items):
        others = [path for item in items for path, _ in item.other_files]
        raise UsageError(
            f"No file has a mask beside it, such as {taken[0].input.with_suffix('.json')} (or .txt, .csv). "
            + (f"These are no masks: {listed(others)}. " if others else "")
            + "Add masks, or --detect."
        )
    kept += files_of(items)
    written = [(f"the output of {item.input}", out_dir / item.name) for item in taken if not item.fault]
    written += [(f"a companion of {path}", namer(path)) for _, path in written for namer in namers]
    written.append(("the summary", out_dir / _SUMMARY_NAME))
    check_distinct(written, kept)
    if not dry_run or any(path.parent == out_dir for path in reports):
        make_folder(out_dir)
    check_outputs("the report", reports, (".csv", ".json", ".html", ".htm"), kept + written)
    return items


class _Summary:
    """This run's rows, and earlier runs' of other files. Saved along the way, in case the run is killed."""

    def __init__(self, path: Path, dry_run: bool) -> None:
        self.rows: list[Row] = []
        self._path, self._dry_run = path, dry_run
        self._earlier = {
            name: rows
            for name, rows in earlier_rows(path).items()
            if rows[0].gaps_in_file is None or "\\" in name or os.path.lexists(path.parent / name)
        }  # without outputs that are gone; a name with escapes in it cannot be looked up
        self._save_due = 0.0

    def add(self, outcome: Outcome) -> None:
        earlier = self._earlier.pop(file_name(outcome), None)
        untouched = outcome.status in ("skipped", "no mask", "passed over")
        still_true = earlier and untouched and earlier[0].gaps_in_file is not None
        self.rows += earlier if earlier and still_true else rows_of(outcome)
        if outcome.repair and time.monotonic() >= self._save_due:
            with suppress(GapfillError):  # the last save will say why
                self.save()

    def merged(self) -> list[Row]:
        others = [] if self._dry_run else [row for rows in self._earlier.values() for row in rows]
        return in_order(self.rows + others)

    def save(self) -> None:
        if self._dry_run or not self.rows:
            return
        started = time.monotonic()
        write_text(self._path, [as_csv(self.merged())])
        self._save_due = started + (time.monotonic() - started) / _SAVING_SHARE


def _page_writer(compare: bool) -> Callable[..., None]:
    from gapfill_cli.report.review import write_page_beside

    return partial(write_page_beside, compare=compare)


def _links(rows: list[Row], out_dir: Path, folder: Path) -> dict[str, str]:
    """Return the address, from `folder`, of each file's page, unless it shows an earlier output."""
    links = {}
    for name in {row.file for row in rows}:
        page = page_beside(out_dir / name)
        with suppress(OSError, ValueError):
            if page.stat().st_mtime_ns >= (out_dir / name).stat().st_mtime_ns:
                links[name] = quote(os.fsencode(Path(os.path.relpath(page, folder)).as_posix()))
    return links


def _render(path: Path, rows: list[Row], out_dir: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in (".html", ".htm"):
        from gapfill_cli.report.page import render_batch_page

        return render_batch_page(rows, _links(rows, out_dir, path.parent))
    return as_csv(rows) if suffix == ".csv" else as_json(rows)
