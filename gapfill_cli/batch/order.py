"""The work on one file of a batch. It runs unchanged in this process, a worker or a cluster."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from gapfill_cli.batch.plan import Item
from gapfill_cli.errors import GapfillError
from gapfill_cli.repair.api import Options, repair_file
from gapfill_cli.repair.result import Repair, least_trusted

GAPS_KEPT = 100  # of each file, so that memory does not follow the size of an archive

Status = Literal["repaired", "incomplete", "planned", "failed", "skipped", "no mask"]


@dataclass(frozen=True)
class Order:
    item: Item
    out_dir: Path
    options: Options
    dry_run: bool = False

    @property
    def output(self) -> Path:
        return self.out_dir / self.item.name


@dataclass(frozen=True)
class Outcome:
    """`repair` holds only the least trusted gaps, least first; the counts are of them all."""

    item: Item
    status: Status
    repair: Repair | None = None
    gap_count: int = 0
    error: str = ""


def run_order(order: Order) -> Outcome:
    """Repair one file. Whatever goes wrong is this file's outcome, not the end of the batch."""
    try:
        return _repair(order)
    except GapfillError as error:
        return failure(order.item, str(error))
    except OSError as error:
        return failure(order.item, f"{error.filename or order.output}: {error.strerror or error}.")
    except MemoryError:
        return failure(order.item, "out of memory. Try fewer --jobs.")
    except Exception as error:
        return failure(order.item, f"unexpected {type(error).__name__}: {error}")


def failure(item: Item, message: str) -> Outcome:
    named = message if str(item.input) in message else f"{item.input}: {message}"
    return Outcome(item, "failed", error=named)


def _repair(order: Order) -> Outcome:
    masks, options = order.item.masks, order.options.copy()
    if masks:
        options["mask"] = masks[0]
    else:
        options["labels"] = ()
        if options.get("detect"):
            options["band"] = None
    if not order.dry_run:
        order.output.parent.mkdir(parents=True, exist_ok=True)
    repair = repair_file(
        order.item.input, None if order.dry_run else order.output, dry_run=order.dry_run, **options
    )

    warnings = repair.warnings + [f"Used the mask {masks[0].name}, not {other.name}." for other in masks[1:]]
    left = 0 if order.dry_run else sum(not result.repaired for result in repair.gaps)
    return Outcome(
        order.item,
        "planned" if order.dry_run else "incomplete" if left else "repaired",
        replace(repair, gaps=least_trusted(repair.gaps, GAPS_KEPT), warnings=warnings[:GAPS_KEPT]),
        len(repair.gaps),
        f"{order.item.input}: {left:,} of {len(repair.gaps):,} gaps left unrepaired." if left else "",
    )
