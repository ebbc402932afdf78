"""Repair one file, write its reports and print its summary."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

from gapfill_cli.audio.opening import AudioFile, open_audio
from gapfill_cli.cli.console import terminal
from gapfill_cli.cli.console.progress import ProgressBar
from gapfill_cli.cli.console.summary import show_repair
from gapfill_cli.cli.work.streams import DASH, Streams
from gapfill_cli.cli.work.text_files import STDOUT, check_outputs, write_reports
from gapfill_cli.errors import UsageError
from gapfill_cli.repair.api import Options, checked_output, files_read, repair_opened
from gapfill_cli.repair.companions import Companions
from gapfill_cli.repair.paths import identity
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
    undo: Path | None = None,
    difference: Path | None = None,
    history: bool = False,
    **options: Unpack[Options],
) -> int:
    """Return the exit status."""
    if compare and (dry_run or not any(path.suffix.lower() in _PAGE_SUFFIXES for path in reports)):
        advice = "Leave out --dry-run." if dry_run else "Add --report FILE.html."
        raise UsageError(f"--compare adds other fills to the page of a repair. {advice}")
    if undo == DASH:
        raise UsageError("--undo needs a file, so that it can be complete before the output is.")
    if in_place and input == DASH:
        raise UsageError("--in-place needs a file, not standard input.")
    records = [path for path in reports if path == STDOUT or path.suffix.lower() == ".json"]
    with Streams() as streams:
        if STDOUT in reports:
            streams.reserve_stdout("the report")
        written = output if dry_run and output == DASH else streams.output(output, "the audio")
        companions = Companions(undo, streams.output(difference, "the difference"), history, bool(records))
        read = streams.input(input)
        written = checked_output(read, written, in_place, dry_run, options)
        kept = [*files_read(options), ("the output", written or read), ("the input", read)]
        companions.check(kept)
        check_outputs("the report", reports, (".json", ".txt", *_PAGE_SUFFIXES), kept + companions.files())
        in_place = written is not None and identity(written) == identity(read)
        # The source stays open for the page: after --in-place, it is all that is left of the damaged audio.
        with open_audio(read) as source:
            with ProgressBar(quiet) as progress:
                with_progress: Options = options | {"progress": progress}
                repair = repair_opened(source, written, gaps, dry_run, with_progress, companions)
            repair = replace(repair, input=str(input), output="-" if output == DASH else repair.output)
            show_repair(repair, quiet, [] if dry_run else [path for path in (undo, difference) if path])

            # A run that applies decisions must also renew whatever describes the output.
            flags: list[str | Path] = ["--history"] if history else []
            for flag, path in [("--difference", difference), *(("--report", path) for path in reports)]:
                if path and path != DASH and path.suffix.lower() not in _PAGE_SUFFIXES:
                    flags += [flag, path]
            render = _Reports(repair, source, written, options, companions, flags, in_place, compare, quiet)
            failures = write_reports(reports, render)
        for failure in failures:
            terminal.error(failure)
        streams.send()
    return 0 if not failures and (dry_run or all(result.repaired for result in repair.gaps)) else 1


@dataclass(frozen=True)
class _Reports:
    """Renders the report that a name asks for. `written` is where the output can be read."""

    repair: Repair
    source: AudioFile
    written: Path | None
    options: Options
    companions: Companions
    flags: list[str | Path]
    in_place: bool
    compare: bool
    quiet: bool

    def __call__(self, path: Path) -> Iterable[str]:
        repair, options = self.repair, self.options
        if path.suffix.lower() == ".txt":
            return repair_labels(repair)
        if path.suffix.lower() not in _PAGE_SUFFIXES:
            return report_lines(repair, self.companions.input_sha256, self.companions.output_sha256)
        with ProgressBar(self.quiet, "drawing") as progress:
            from gapfill_cli.report.decisions import rerun_of
            from gapfill_cli.report.review import review_page

            rerun = rerun_of(
                repair, options, in_place=self.in_place, undo=self.companions.undo, flags=self.flags
            )
            compare = self.compare
            return [
                review_page(
                    repair, self.source, self.written, options, rerun, compare=compare, progress=progress
                )
            ]
