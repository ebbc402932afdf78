"""Run a batch's orders on a Dask cluster whose workers see the same files under the same paths."""

import logging
from collections.abc import Generator
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path

from gapfill_cli.batch.order import Order, Outcome, failure, run_order
from gapfill_cli.engines import AUTO
from gapfill_cli.engines.settings import settings_of
from gapfill_cli.errors import GapfillError, UsageError
from gapfill_cli.settings.presets import built_in_presets
from gapfill_cli.settings.recipe import settings_class

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 300


def run_on_cluster(orders: list[Order], address: str) -> Generator[Outcome, None, None]:
    """Yield outcomes as they arrive. The scheduler gives a dead worker's files to the others."""
    try:
        from distributed import Client, as_completed
        from distributed.comm import CommClosedError
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask. Install it with: pip install 'gapfill-cli[cluster]'"
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise UsageError("--scheduler needs an address, such as tcp://HOST:8786.")
    for name in ("distributed", "distributed.client"):  # our messages stand in for their tracebacks
        log = logging.getLogger(name)
        log.handlers, log.propagate = [logging.NullHandler()], False
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"--scheduler: cannot use the address '{address}': {error}") from None
    except OSError:
        raise GapfillError(f"No Dask scheduler answers at {address}.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
        except TimeoutError:
            raise GapfillError(f"The Dask scheduler at {address} has no workers.") from None
        futures = client.map(_run_remotely, [_with_absolute_paths(order) for order in orders], pure=False)
        order_of = {future.key: order for future, order in zip(futures, orders)}
        for future in as_completed(futures, loop=client.loop):
            item = order_of[future.key].item
            try:
                outcome = replace(future.result(), item=item)
            except (CancelledError, CommClosedError):
                raise GapfillError(
                    f"Lost the Dask scheduler at {address}. Resume with --skip-existing."
                ) from None
            except Exception as error:
                outcome = failure(
                    item, f"the cluster could not finish it: {str(error) or type(error).__name__}"
                )
            future.release()  # or losing its worker would have it repaired again
            yield outcome


def _run_remotely(order: Order) -> Outcome:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)  # for good: restoring it would race with the worker's other threads
    return run_order(order)


def _with_absolute_paths(order: Order) -> Order:
    """Workers have another working folder."""
    options = order.options.copy()
    if (preset := options.get("preset")) is not None and preset not in built_in_presets():
        options["preset"] = Path(preset).absolute()
    settings = options["settings"] = dict(options.get("settings", {}))
    for setting in settings_of(settings_class(options.get("engine", AUTO))):
        if setting.kind == "files" and setting.key in settings:
            settings[setting.key] = [Path(name).absolute() for name in settings[setting.key]]
    masks = tuple(mask.absolute() for mask in order.item.masks)
    item = replace(order.item, input=order.item.input.absolute(), masks=masks)
    return replace(order, item=item, out_dir=order.out_dir.absolute(), options=options)
