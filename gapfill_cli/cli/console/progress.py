"""A progress bar that appears only once work has proved long, and moves even when no step ends."""

import os
import sys
import threading
import time
from typing import Any, Self

_PATIENCE_S = 1.0
_TICK_S = 0.25
_SPINNER = "|/-\\"
_COUNTED = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
_UNCOUNTED = "{desc} {elapsed}"  # an engine does not say how far into a gap it is

# Workers are forked while the bar's thread runs. Holding this meanwhile leaves none with a locked stderr.
_drawing = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_drawing.acquire, after_in_parent=_drawing.release, after_in_child=_drawing.release
    )


class ProgressBar:
    """Call it with (stage, done, total). Off a terminal it stays silent, so that logs stay plain."""

    def __init__(self, quiet: bool, stage: str = "reading") -> None:
        self._silent = quiet or not sys.stderr.isatty()
        self._state = stage, 0, 0
        self._stage_began = time.monotonic()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)

    def __call__(self, stage: str, done: int, total: int) -> None:
        if stage != self._state[0]:
            self._stage_began = time.monotonic()
        self._state = stage, done, total

    def __enter__(self) -> Self:
        if not self._silent:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if not self._silent:
            self._thread.join()

    def _tick(self) -> None:
        ticks = 0
        while not self._ended.wait(_TICK_S if ticks else _PATIENCE_S):
            with _drawing:
                self._draw(self._line(_SPINNER[ticks % len(_SPINNER)]))
            ticks += 1
        if ticks:
            self._draw("")

    def _line(self, spinner: str) -> str:
        from tqdm import tqdm

        stage, done, total = self._state
        if done and done == total:  # what follows the last step, such as writing the file, is not counted
            stage, done = "finishing", 0
        meter: Any = tqdm.format_meter
        return meter(
            done,
            total or 1,
            time.monotonic() - self._stage_began,
            ncols=_width(),
            prefix=f"{spinner} {stage}",
            ascii=not (sys.stderr.encoding or "").lower().startswith("utf"),
            bar_format=_COUNTED if done else _UNCOUNTED,
        )

    def _draw(self, line: str) -> None:
        try:
            sys.stderr.write(f"\r{line.ljust(_width())}" + ("" if line else "\r"))
            sys.stderr.flush()
        except OSError:  # the terminal is gone, and the work goes on
            self._ended.set()


def _width() -> int:
    try:
        return (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1  # containers often report 0
    except OSError:
        return 79
