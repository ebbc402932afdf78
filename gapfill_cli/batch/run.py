"""Run a planned batch."""

from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from gapfill_cli.batch.order import Extras, Order, Outcome, failure, run_order
from gapfill_cli.batch.plan import Item
from gapfill_cli.engines import DECLIP
from gapfill_cli.errors import GapfillError
from gapfill_cli.repair.api import Options
from gapfill_cli.workers import map_in_order


def needs_masks(options: Options) -> bool:
    return not (options.get("detect") or options.get("band") or options.get("engine") == DECLIP)


def run_batch(
    items: Sequence[Item],
    out_dir: Path,
    options: Options,
    extras: Extras,
    *,
    skip_existing: bool = False,
    dry_run: bool = False,
    scheduler: str | None = None,
) -> Generator[Outcome, None, None]:
    """Yield every item's outcome, in no particular order."""
    orders = []
    for item in items:
        if item.fault:
            yield failure(item, item.fault)
        elif item.passed_over:
            yield Outcome(item, "passed over")
        elif skip_existing and (out_dir / item.name).is_file():
            yield Outcome(item, "skipped")
        elif not item.masks and needs_masks(options):
            yield Outcome(item, "no mask")
        else:
            orders.append(Order(item, out_dir, options | {"jobs": 1}, dry_run, extras))
    # Largest first, so that no long file is left running alone at the end.
    orders.sort(key=lambda order: order.item.input.stat().st_size, reverse=True)
    if scheduler is not None:
        from gapfill_cli.batch.cluster import run_on_cluster

        yield from run_on_cluster(orders, scheduler)
    elif len(orders) == 1:
        yield run_order(replace(orders[0], options=options))  # its gaps get the cores instead
    else:
        workers = min(options.get("jobs", 1), len(orders))
        yield from _run_here([replace(order, shares_memory=workers > 1) for order in orders], workers)


def _run_here(orders: list[Order], workers: int) -> Generator[Outcome, None, None]:
    waiting = deque(orders)
    while waiting:
        with suppress(GapfillError), closing(map_in_order(run_order, list(waiting), workers)) as outcomes:
            for outcome in outcomes:
                waiting.popleft()
                yield outcome
        if waiting:  # a worker was killed: try the next file alone, to learn whether it was the cause
            suspect = waiting.popleft()
            try:
                yield from map_in_order(run_order, [suspect], workers)
            except GapfillError as error:
                yield failure(suspect.item, str(error))
