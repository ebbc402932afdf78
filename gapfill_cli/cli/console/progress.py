"""A progress bar that appears only once work has proved long."""

import os
import sys
import time
from typing import Any, Self

_PATIENCE_S = 1.0
_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"


class ProgressBar:
    """Call it with (stage, done, total). Off a terminal it stays silent, so that logs stay plain."""

    def __init__(self, quiet: bool) -> None:
        self._silent = quiet or not sys.stderr.isatty()
        self._due = time.monotonic() + _PATIENCE_S
        self._bar: Any = None

    def __call__(self, stage: str, done: int, total: int) -> None:
        if self._silent or time.monotonic() < self._due:
            return
        if self._bar is None or self._bar.desc != stage:
            from tqdm import tqdm

            self._close()
            tqdm.monitor_interval = 0  # no thread: workers may be forked later
            # Left to itself, tqdm draws nothing on a terminal that reports no size, as in many containers.
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            self._bar = tqdm(
                desc=stage,
                initial=done,
                total=total,
                leave=False,
                bar_format=_FORMAT,
                ncols=width - 1,
                nrows=20,
            )
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
