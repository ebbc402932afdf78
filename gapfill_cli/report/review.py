"""Make the page of a repair whose output has been written."""

from contextlib import nullcontext
from pathlib import Path

from gapfill_cli.audio.opening import AudioFile, open_audio
from gapfill_cli.repair.api import Options, Progress, recipes_for
from gapfill_cli.repair.candidates import Rehearsal
from gapfill_cli.repair.result import Repair
from gapfill_cli.report.decisions import Rerun
from gapfill_cli.report.page import render_page


def review_page(
    repair: Repair,
    before: AudioFile,
    written: Path | None,
    options: Options,
    rerun: Rerun,
    *,
    compare: bool = False,
    progress: Progress = lambda *_: None,
) -> str:
    """`written` is where the output can be read, if anywhere."""
    readable = not repair.dry_run and written is not None and written.is_file()
    with open_audio(written) if written and readable else nullcontext() as after:
        rehearsal = None
        if compare and after:
            recipes = recipes_for(options, before.rate_hz)
            rehearsal = Rehearsal(repair, before, after, after.encoding, recipes, options.get("jobs", 1))
        return render_page(repair, before, after, progress, rerun, rehearsal)
