"""Arguments in, exit status out."""

import argparse
import os
from collections.abc import Sequence
from typing import Any, NoReturn

from .._core.errors import (
    ConvergenceError,
    InconsistentConstraintsError,
    InputError,
    NongenericError,
    TLSEError,
)
from . import commands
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
        options = _parser().parse_args(argv)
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


class _Parser(argparse.ArgumentParser):
    """Its help and its errors take the same safe way out as all other text."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")

    def print_help(self, file: Any = None) -> None:
        # From Python 3.14 the help is coloured by control characters, which `show` would escape.
        self.color = False
        show(self.format_help().splitlines())


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tlse-sparse",
        description="Sparse total least squares, Ax ≈ b, with exact constraints Cx = d.",
        epilog="Exit status: 0 solved, 2 bad input, 3 inconsistent or nongeneric, 4 not converged.",
    )
    choices = parser.add_subparsers(title="commands", metavar="{solve,demo,paper}", required=True)

    solve = choices.add_parser(
        "solve",
        help="solve a problem given in files",
        description="Solve Ax ≈ b subject to Cx = d, and give the condition numbers of x. "
        "The files are Matrix Market, plain or compressed by gzip or bzip2.",
        epilog=parser.epilog,
        allow_abbrev=False,
    )
    solve.add_argument("A", help="the matrix")
    solve.add_argument("b", help="the right-hand side")
    solve.add_argument("-C", metavar="FILE", help="the matrix of the constraints")
    solve.add_argument("-d", metavar="FILE", help="their right-hand side (default: zeros)")
    solve.add_argument("-o", "--output", metavar="FILE", help="save x in a .mtx or .mtx.gz file")
    solve.add_argument("--json", action="store_true", help="print one JSON object, with all of x")
    solve.set_defaults(command=commands.solve_files)

    about = "fit a spline with 100,000 unknowns"
    choices.add_parser("demo", help=about, description=about).set_defaults(command=commands.demo)

    about = "rerun the experiments of Liu and Jia's paper, and print its three tables"
    paper = choices.add_parser("paper", help=about, description=about)
    paper.add_argument("--seed", type=int, default=0, help="for the random draws (default: 0)")
    paper.set_defaults(command=commands.paper)
    return parser
