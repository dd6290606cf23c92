"""Arguments in, exit status out."""

import os
from collections.abc import Sequence

from .._core.errors import (
    ConvergenceError,
    InconsistentConstraintsError,
    NongenericError,
    TLSEError,
)
from .arguments import parser
from .progress import ProgressBar
from .terminal import complain, show

SOLVED, BAD_INPUT, NO_SOLUTION, NOT_CONVERGED = 0, 2, 3, 4
INTERRUPTED, BROKEN_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure is one line on standard error.

    Without `argv` this is the program itself, and Ctrl-C ends the process at once.

    >>> main(["solve", "absent.mtx", "b.mtx"])
    2
    """
    try:
        return _run(argv)
    except KeyboardInterrupt:
        try:
            complain("interrupted")
        finally:
            if argv is None:
                # A normal exit would wait for a worker that is deep in a factorization.
                os._exit(INTERRUPTED)
        return INTERRUPTED


def _run(argv: Sequence[str] | None) -> int:
    try:
        options = parser().parse_args(argv)
        with ProgressBar() as bar:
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
