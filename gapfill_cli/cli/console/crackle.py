"""A record's ticks as a few bars over time."""

from gapfill_cli.cli.console import terminal
from gapfill_cli.report.crackle import Crackle

STEPS_SHOWN = 13
_BAR_CHARS = 30


def show_crackle(crackle: Crackle) -> None:
    terminal.say_wrapped(f"Crackle: {crackle.sentence}.")
    most = max(crackle.per_second) or 1
    rows = [
        [
            "{}:{:02}".format(*divmod(index * crackle.step_s, 60)),
            f"{rate:,.0f}" if most >= 10 else f"{rate:.1f}",
            "#" * round(_BAR_CHARS * rate / most),
        ]
        for index, rate in enumerate(crackle.per_second)
    ]
    if len(rows) > 1:
        terminal.table(("From", "Ticks a second", ""), rows, numeric=("From", "Ticks a second"))
