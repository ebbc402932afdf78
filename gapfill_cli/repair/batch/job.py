"""The work on one file of a batch. It runs unchanged in this process, a worker or a cluster."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from gapfill_cli.errors import GapfillError
from gapfill_cli.repair.api import Options, repair_file
from gapfill_cli.repair.batch.plan import Item
from gapfill_cli.repair.ranking import least_trusted
from gapfill_cli.repair.result import Repair

GAPS_KEPT = 100  # of each file, so that memory does not follow the size of an archive

Status = Literal["repaired", "incomplete", "planned", "failed", "skipped", "no mask"]


@dataclass(frozen=True)
class Job:
    item: Item
    out_dir: Path
    options: Options
    dry_run: bool = False

    @property
    def output(self) -> Path:
        return self.out_dir / self.item.name


@dataclass(frozen=True)
class Outcome:
    """`repair` holds only the least trusted gaps, in that order; the counts are of them all."""

    item: Item
    status: Status
    repair: Repair | None = None
    gap_count: int = 0
    error: str = ""


def run_job(job: Job) -> Outcome:
    """Repair one file. Whatever goes wrong is this file's outcome, not the end of the batch."""
    try:
        return _repair(job)
    except GapfillError as error:
        return failure(job.item, str(error))
    except OSError as error:
        return failure(job.item, f"{error.filename or job.output}: {error.strerror or error}.")
    except MemoryError:
        return failure(job.item, "out of memory. Try fewer --jobs.")
    except Exception as error:
        return failure(job.item, f"unexpected {type(error).__name__}: {error}")


def failure(item: Item, message: str) -> Outcome:
    named = message if str(item.input) in message else f"{item.input}: {message}"
    return Outcome(item, "failed", error=named)


def _repair(job: Job) -> Outcome:
    masks, options = job.item.masks, job.options.copy()
    if masks:
        options["mask"] = masks[0]
    else:
        options["labels"] = ()
        if options.get("detect"):
            options["band"] = None
    if not job.dry_run:
        job.output.parent.mkdir(parents=True, exist_ok=True)
    repair = repair_file(job.item.input, None if job.dry_run else job.output, dry_run=job.dry_run, **options)

    warnings = repair.warnings + [f"Used the mask {masks[0].name}, not {other.name}." for other in masks[1:]]
    left = 0 if job.dry_run else sum(not result.repaired for result in repair.gaps)
    return Outcome(
        job.item,
        "planned" if job.dry_run else "incomplete" if left else "repaired",
        replace(repair, gaps=least_trusted(repair.gaps, GAPS_KEPT), warnings=warnings[:GAPS_KEPT]),
        len(repair.gaps),
        f"{job.item.input}: {left:,} of {len(repair.gaps):,} gaps left unrepaired." if left else "",
    )
