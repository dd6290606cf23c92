"""A progress bar for terminals."""

import logging
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

from .._base.monitor import Progress
from .._saddle.planner.candidates import log
from .terminal import printable

DELAY = 0.5
INTERVAL = 0.1
_CELLS = 20


class ProgressBar:
    """A callback that redraws one line of standard error, and erases it on leaving `with`.

    The bar counts the digits that a stage's residual has gained, out of the 16 there are, so a
    stage that needs fewer ends before its bar is full.
    """

    def __init__(self) -> None:
        self._enabled = sys.stderr is not None and sys.stderr.isatty()
        self._due, self._width = time.monotonic() + DELAY, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._enabled = False  # an interrupted worker may still call
        self._erase()

    def _erase(self) -> None:
        if self._width:
            self._write("\r" + " " * self._width + "\r")
            self._width = 0

    def say(self, line: str) -> None:
        """Print a line that stays, whether or not standard error is a terminal."""
        if sys.stderr is not None:
            self._erase()
            self._write(printable(line, sys.stderr) + "\n")

    def __call__(self, progress: Progress) -> None:
        if not self._enabled or time.monotonic() < self._due:
            return
        residual = progress.residual
        digits = -math.log10(max(residual, 1e-16)) if residual < 1 else 0.0
        bar = "#" * round(_CELLS * digits / 16)
        detail = f", residual {residual:.0e}" if math.isfinite(residual) else ""
        self._draw(f"[{bar:.<{_CELLS}}] {progress.stage}: step {progress.iteration}{detail}")

    def announce(self, task: str) -> None:
        """Name work that reports no steps."""
        if self._enabled and time.monotonic() >= self._due - INTERVAL:
            self._draw(f"[{'.' * _CELLS}] {task}")

    def _draw(self, text: str) -> None:
        columns = 80
        with suppress(OSError):
            columns = os.get_terminal_size(sys.stderr.fileno()).columns or columns
        # A line that wraps can't be drawn over.
        text = printable(text, sys.stderr).ljust(self._width)[: columns - 1]
        self._due, self._width = time.monotonic() + INTERVAL, len(text)
        self._write("\r" + text)

    def _write(self, text: str) -> None:
        with suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    def __init__(self, bar: ProgressBar) -> None:
        super().__init__()
        self.bar = bar

    def emit(self, record: logging.LogRecord) -> None:
        self.bar.say(record.getMessage())


@contextmanager
def logging_routes(bar: ProgressBar, wanted: bool) -> Iterator[None]:
    """Show the planner's log while the command runs."""
    handler, level = _Handler(bar), log.level
    if wanted:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
