"""Repair one file, write its reports and print its summary."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Unpack

from gapfill_cli.audio.opening import AudioFile, open_audio
from gapfill_cli.cli.console.progress import ProgressBar
from gapfill_cli.cli.console.summary import show_repair
from gapfill_cli.cli.work.text_files import STDOUT, check_outputs, write_text
from gapfill_cli.repair.api import Options, checked_output, files_read, repair_opened
from gapfill_cli.repair.result import Repair
from gapfill_cli.report.json_report import report_lines
from gapfill_cli.report.labels import repair_labels

_PAGE_SUFFIXES = (".html", ".htm")


def repair_and_report(
    input: Path,
    output: Path | None,
    gaps: Sequence[str] | None,
    *,
    reports: Sequence[Path] = (),
    in_place: bool = False,
    dry_run: bool = False,
    quiet: bool = False,
    compare: bool = False,
    **options: Unpack[Options],
) -> int:
    """Return the exit status."""
    output = checked_output(input, output, in_place, dry_run, options)
    kept = [*files_read(options), ("the output", output or input), ("the input", input)]
    check_outputs("the report", reports, (".json", ".txt", *_PAGE_SUFFIXES), kept)
    # The source stays open for the page: after --in-place, it is all that is left of the damaged audio.
    with open_audio(input) as source:
        with ProgressBar(quiet) as progress:
            repair = repair_opened(source, output, gaps, dry_run, options | {"progress": progress})
        show_repair(repair, quiet)
        for path in sorted(reports, key=STDOUT.__eq__):  # files first: a pipe may close
            write_text(path, _report(path.suffix.lower(), repair, source, options, in_place, compare, quiet))
    return 0 if dry_run or all(result.repaired for result in repair.gaps) else 1


def _report(
    suffix: str,
    repair: Repair,
    before: AudioFile,
    options: Options,
    in_place: bool,
    compare: bool,
    quiet: bool,
) -> Iterable[str]:
    if suffix == ".txt":
        return repair_labels(repair)
    if suffix not in _PAGE_SUFFIXES:
        return report_lines(repair)
    from gapfill_cli.report.decisions import rerun_of
    from gapfill_cli.report.review import review_page

    rerun = rerun_of(repair, options, in_place=in_place)
    with ProgressBar(quiet) as progress:
        return [
            review_page(
                repair, before, Path(repair.output or ""), options, rerun, compare=compare, progress=progress
            )
        ]
