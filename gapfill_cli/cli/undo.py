"""`gapfill undo REPAIRED FILE -o ORIGINAL`: take a repair back."""

from pathlib import Path

import click

from gapfill_cli.cli.options import FILE, RESULTS, Option, quiet_option
from gapfill_cli.errors import UsageError

_EXAMPLES = """\b
Examples:
  gapfill auto take.wav --detect --in-place --undo take.undo
  gapfill undo take.wav take.undo -o original.wav
"""


@click.command(
    "undo",
    epilog=_EXAMPLES,
    params=[
        click.Argument(["repaired"], type=FILE),
        click.Argument(["file"], type=FILE),
        Option(RESULTS, "-o --output", "Where the original goes.", type=FILE, metavar="ORIGINAL"),
        Option(RESULTS, "--in-place", "Replace REPAIRED with the original.", is_flag=True),
        quiet_option(),
    ],
)
def undo_command(repaired: Path, file: Path, output: Path | None, in_place: bool, quiet: bool) -> None:
    """Rebuild the original from a repaired file and what --undo saved."""
    from gapfill_cli.cli.console import terminal
    from gapfill_cli.cli.console.progress import ProgressBar
    from gapfill_cli.cli.console.summary import show_warnings
    from gapfill_cli.cli.work.streams import DASH, Streams
    from gapfill_cli.repair.undo.restoring import restore

    if in_place and repaired == DASH:
        raise UsageError("--in-place needs a file, not standard input.")
    with Streams() as streams:
        destination, source = streams.output(output, "the original"), streams.input(repaired)
        with ProgressBar(quiet, "undoing"):
            header, notices = restore(source, file, destination, in_place)
        streams.send()
    if not quiet:
        same = "the same bytes as" if header.whole_file else "the decoded samples of"
        same = "the same samples as" if not (header.whole_file or header.lossy) else same
        name = "standard output" if output == DASH else output or repaired
        terminal.say(f"Wrote {name}: {same} {header.input_name}, checked by SHA-256.")
    show_warnings(notices)
