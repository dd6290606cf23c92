"""Arguments and signals in, exit status out.

The package imports this before NumPy and SciPy, so only `_run` may import what needs them.
"""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from .terminal import complain, show

SOLVED, BAD_INPUT, NO_SOLUTION, NOT_CONVERGED = 0, 2, 3, 4
_SIGNALLED = 128  # a shell reports this plus the signal's number
INTERRUPTED, BROKEN_PIPE = 130, 141  # SIGINT and SIGPIPE

_STOPS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # no system has them all


class _Stopped(KeyboardInterrupt):
    """A signal on its way up the stack, where it removes a half-written file."""

    def __init__(self, number: int) -> None:
        self.number = number


def is_this_program() -> bool:
    """Whether Python is starting `tlse-sparse` or `python -m tlse_sparse`."""
    arguments = getattr(sys, "argv", None) or [""]
    if arguments[0] == "-m" and len(arguments) < len(sys.orig_argv):  # it seeks the module
        return sys.orig_argv[-len(arguments)] in ("tlse_sparse", "-mtlse_sparse")
    return os.path.basename(arguments[0]) in ("tlse-sparse", "tlse-sparse.exe")


def end_on_signals() -> None:
    """For start-up: there is nothing to tidy, and an import may swallow or reword an exception."""
    _handle(_end)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure is one line on standard error.

    Without `argv` this is the program itself, and Ctrl-C or SIGTERM ends the process.

    >>> main(["solve", "absent.mtx", "b.mtx"])
    2
    """
    try:
        if argv is not None:
            return _run(argv)
        with _unwinding_on_signals():
            return _run(argv)
    except KeyboardInterrupt as stop:
        if argv is None:
            _end(stop.number if isinstance(stop, _Stopped) else signal.SIGINT)
        complain("interrupted")
        return INTERRUPTED


def _handle(handler: Callable[[int, Any], None]) -> dict[int, Any]:
    """Return the handlers replaced. A signal that is ignored, as under nohup, stays so."""
    replaced: dict[int, Any] = {}
    for number in (getattr(signal, name) for name in _STOPS if hasattr(signal, name)):
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler, _end):
            with suppress(ValueError):  # only the main thread may
                replaced[number] = signal.signal(number, handler)
    return replaced


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    replaced = _handle(_unwind)
    try:
        yield
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)


def _unwind(number: int, frame: object) -> None:
    # A hang-up often comes twice, and must not cut the tidying short. A second Ctrl-C may.
    if number == signal.SIGINT or not isinstance(sys.exception(), KeyboardInterrupt):
        raise _Stopped(number)


def _end(number: int, frame: object = None) -> NoReturn:
    try:
        _handle(lambda *repeat: None)
        complain("interrupted" if number == signal.SIGINT else "terminated")
        if number != signal.SIGINT and os.name == "posix":  # let the parent see which signal
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
    finally:
        # A normal exit would wait for a worker that is deep in a factorization.
        os._exit(_SIGNALLED + number)


def _run(argv: Sequence[str] | None) -> int:
    from .._base.errors import (
        ConvergenceError,
        FitWarning,
        InconsistentConstraintsError,
        NongenericError,
        TLSEError,
    )
    from .arguments import parser
    from .progress import ProgressBar, logging_routes

    try:
        options = parser().parse_args(argv)
        in_the_report = warnings.catch_warnings(action="ignore", category=FitWarning)
        with ProgressBar() as bar, logging_routes(bar, options.verbose), in_the_report:
            lines = options.command(options, bar)
        show(lines)
    except SystemExit:  # after --help
        return SOLVED
    except (InconsistentConstraintsError, NongenericError) as error:
        return _fail(str(error), NO_SOLUTION)
    except ConvergenceError as error:
        return _fail(str(error), NOT_CONVERGED)
    except TLSEError as error:
        return _fail(str(error), BAD_INPUT)
    except MemoryError:
        return _fail("there is not enough memory for this problem", BAD_INPUT)
    except BrokenPipeError:
        return _fail("the output was closed before the report ended", BROKEN_PIPE)
    except OSError as error:
        return _fail(f"can't print the report: {error.strerror or error}", BAD_INPUT)
    return SOLVED


def _fail(message: str, status: int) -> int:
    complain(f"error: {message}")
    return status
