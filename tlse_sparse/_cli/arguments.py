"""The commands and their options."""

import argparse
import csv
import re
import sys
from contextlib import suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NoReturn

from .._base import kernels
from .._base.errors import InputError
from .._files.tables.dates import ORDERS
from .._fitting.shapes import SHAPES
from .._problem.noise.sizes import ONE
from .._report.findings import DATA_ERROR
from .._revisions.loss import LAWS
from .._saddle.planner.catalogue import NAMES
from .._sensitivity.request import amounts
from .._solve.posing import METHODS
from .._statistics.options import FORMULAS
from . import commands
from .demo import demo
from .terminal import show

_STATUS = "Exit status: 0 solved, 2 bad input, 3 inconsistent or nongeneric, 4 not converged."
_TABLE = (
    "a CSV, TSV or plain text file, a workbook, or with an extra a Parquet, Stata or FITS file; "
    "FILE:SHEET picks a sheet"
)
# Their values may start with a minus.
_SIGNED = "-C", "-d", "-G", "-L", "--lower", "--upper", "--bounds", "--h", "--centre", "--missing"
_NEGATIVE = re.compile(r"-([\d.]|inf)", re.IGNORECASE)


class _Parser(argparse.ArgumentParser):
    """Its help and its errors take the same safe way out as all other text."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # argparse would take -inf, -1e3 or -1,1 for an option, unless it follows an equals sign.
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            signed = words and words[-1] in _SIGNED and _NEGATIVE.match(word)
            if signed or (words[-1:] == ["--constraint"] and word[:1] == "-" and "=" in word):
                words[-1] += f"={word}"
            else:
                words.append(word)
        return super().parse_known_args(words, namespace)

    def print_help(self, file: Any = None) -> None:
        # From Python 3.14 the help is coloured by control characters, which `show` would escape.
        self.color = False
        show(self.format_help().splitlines())


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *given: Any, **named: Any) -> NoReturn:
        loops = "compiled kernels" if kernels.loops.COMPILED else "SciPy twins of the kernels"
        number = "(not installed)"
        with suppress(PackageNotFoundError):
            number = version("tlse-sparse")
        show([f"tlse-sparse {number}, with {loops}"])
        parser.exit()


def parser() -> argparse.ArgumentParser:
    about = "Sparse total least squares, Ax ≈ b, with exact constraints Cx = d."
    top = _Parser(prog="tlse-sparse", description=about, epilog=_STATUS)
    top.add_argument(
        "--version", action=_Version, nargs=0, help="show the version, and which kernels are in use"
    )
    choices = top.add_subparsers(
        title="commands", metavar="{regress,solve,fit,demo,paper}", required=True
    )

    def command(name: str, function: Any, about: str, more: str = "") -> argparse.ArgumentParser:
        description = f"{about[0].upper()}{about[1:]}. {more}"
        added = choices.add_parser(
            name, help=about, description=description, epilog=_STATUS, allow_abbrev=False
        )
        added.set_defaults(command=function)
        return added

    formats = (
        "They may be Matrix Market, Harwell-Boeing, MATLAB, .npy, .npz, CSV or plain columns. "
        "FILE:NAME picks a variable."
    )
    sizes = "Any column may have errors. With no --std, all have one size: orthogonal regression."
    _regress(
        command(
            "regress",
            commands.regress_table,
            "fit one column of a table by others, with standard errors",
            sizes,
        )
    )
    _solve(command("solve", commands.solve_files, "solve a problem given in files", formats))
    _fit(command("fit", commands.fit_table, "fit a piecewise polynomial to two columns of a table"))
    _verbose(command("demo", demo, "fit a million noisy rows, beside least squares").add_argument)
    top.set_defaults(verbose=False)
    paper = command(
        "paper", commands.paper, "rerun Liu and Jia's experiments, and print their tables"
    )
    paper.add_argument("--seed", type=int, default=0, help="for the random draws (default: 0)")
    return top


def _regress(regress: argparse.ArgumentParser) -> None:
    add, several = regress.add_argument, partial(regress.add_argument, action="append", default=[])
    add("table", help=_TABLE)
    add(
        "--y",
        required=True,
        metavar="NAME",
        help="the column to explain: a name, or a number from 1",
    )
    several(
        "--x", metavar="NAME", help="an input; repeat it for several. A column of text is a factor"
    )
    several(
        "--std",
        type=_size,
        metavar="NAME=SIZE",
        help="a column's standard deviation: a number, the column that holds it, or a percentage "
        "such as 5%%. A column without one is exact",
    )
    several(
        "--correlation",
        type=_correlation,
        metavar="NAME,NAME=RHO",
        help="of two errors in a row: a number, or a column",
    )
    several("--degree", type=_degree, metavar="NAME=N", help="fit a polynomial in this input")
    several("--constraint", metavar="TEXT", help="such as 'p + q = 1' or 'p >= 0'")
    several("--factor", metavar="NAME", help="an input whose numbers are labels")
    add("--by", metavar="NAME", help="a column of labels: make one fit for each")
    add("--no-intercept", dest="intercept", action="store_false", help="fit through the origin")
    _real_errors(add)
    add(
        "--formula",
        choices=FORMULAS,
        default="sandwich",
        help="for the standard errors (default: sandwich); robust ones allow unequal variances",
    )
    add("--cluster", metavar="NAME", help="a column of labels: robust standard errors by cluster")
    _text(_shared(regress, "the coefficients with their errors, as a table"))


def _real_errors(add: Any) -> None:
    add(
        "--absolute",
        action="store_true",
        help="take the sizes as true, and do not scale the standard errors by the residuals",
    )
    add("--scatter", action="store_true", help="estimate a scatter beyond the stated errors")
    add("--loss", choices=LAWS, help="lower the weight of outliers; tukey ignores them")


def _size(text: str) -> tuple[str, float | str]:
    """NAME=SIZE. A size that is no number names a column."""
    name, _, size = (part.strip() for part in text.rpartition("="))
    if not (name and size):
        raise argparse.ArgumentTypeError(
            f"give a column and its size, as in y=0.1 or y=y_error, not {text!r}"
        )
    try:
        return name, float(size)
    except ValueError:
        return name, size


def _correlation(text: str) -> tuple[tuple[str, ...], float | str]:
    """A name with a comma in it goes between double quotes, as in a CSV."""
    with suppress(argparse.ArgumentTypeError, csv.Error):
        names, rho = _size(text)
        if len(pair := next(csv.reader([names], skipinitialspace=True))) == 2:
            return tuple(name.strip() for name in pair), rho
    raise argparse.ArgumentTypeError(
        f"give two columns and their correlation, as in x,y=0.5 or x,y=rho, not {text!r}"
    )


def _solve(solve: argparse.ArgumentParser) -> None:
    solve.add_argument(
        "A", help="the matrix; or alone, a folder or bundle with A, b and maybe C and d"
    )
    solve.add_argument("b", nargs="?", help="the right-hand side, or several as columns")
    solve.add_argument("-C", metavar="FILE", help="the matrix of the constraints")
    solve.add_argument("-d", metavar="FILE", help="their right-hand side (default: zeros)")

    add = solve.add_argument_group(
        "error sizes, each a number, a list such as 0,1,1 or a file"
    ).add_argument
    add(
        "--std-A",
        "--std-a",
        dest="std_A",
        metavar="SIZES",
        help="of A; 0 is least squares (default: 1)",
    )
    add("--std-b", metavar="SIZES", help="of b (default: 1)")
    add(
        "--weights",
        metavar="SIZES",
        help="1/σ for each row, and not 1/σ²; for errors in named columns, see regress",
    )
    add("--stored", action="store_true", help="only the nonzero entries of A have errors")
    _real_errors(add)

    add = solve.add_argument_group(
        "bounds and inequalities; LIMITS is a number, a list such as 0,-inf,1 or a file"
    ).add_argument
    add("--lower", metavar="LIMITS", help="the least that x may be")
    add("--upper", metavar="LIMITS", help="the most that x may be")
    add("--bounds", type=_pair, metavar="LOW,HIGH", help="both, for every unknown")
    add("-G", metavar="FILE", help="the matrix of the inequalities Gx ≤ h")
    add("--h", metavar="LIMITS", help="their right-hand side (default: zeros)")

    add = solve.add_argument_group("a penalty, strength · ‖L(x − centre)‖²").add_argument
    add("--strength", type=_strength, metavar="NUMBER", help="or auto, the default with -L")
    add("-L", metavar="FILE", help="the matrix (default: the identity)")
    add("--centre", metavar="VALUES", help="a number, a list or a file (default: 0)")

    add = solve.add_argument_group("solver").add_argument
    add("--method", choices=METHODS, default="nullspace", metavar="NAME", help=", ".join(METHODS))
    add("--preconditioner", choices=NAMES, default="auto", metavar="NAME", help=", ".join(NAMES))
    add("--minimum-norm", action="store_true", help="answer a problem with no solution, or many")
    add("--rtol", type=float, help="the relative accuracy of x (default: all that the data allow)")
    add("--maxiter", type=int, metavar="N", help="a limit on the iterations")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, for a folder of row blocks")
    _shared(solve, "x")
    solve.add_argument_group("the digits of x that survive --data-error").add_argument(
        "--perturb",
        type=_parts,
        metavar="PARTS",
        help="the data that change, as AbCd or A=1,b=10 (default: the entries of A and b whose "
        "error size is not 0)",
    )


def _strength(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or auto, not {text!r}") from None


def _degree(text: str) -> tuple[str, int]:
    name, _, degree = (part.strip() for part in text.rpartition("="))
    if not (name and degree.isdecimal()):
        raise argparse.ArgumentTypeError(f"give an input and its degree, as in x=2, not {text!r}")
    return name, int(degree)


def _parts(text: str) -> dict[str, float]:
    """Letters, each group with a factor or without: Ab, A,b or A=1,bd=10."""
    try:
        groups = [group.partition("=") for group in text.replace(" ", "").split(",")]
        given = {part: float(size if mark else 1) for names, mark, size in groups for part in names}
        return {part: size for part, size in amounts(given)._asdict().items() if size}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"name some of A, b, C and d, as in AbCd or A=1,b=10, not {text!r}"
        ) from None


def _pair(text: str) -> tuple[float | None, float | None]:
    """LOW,HIGH, where a side that is left blank is open."""
    try:
        low, high = (float(word) if word.strip() else None for word in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give two numbers, as in 0,1 or 0,inf, not {text!r}"
        ) from None
    return low, high


def _fit(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument
    add("table", help=_TABLE)
    add(
        "--x", required=True, metavar="COLUMN", help="a name, or a number from 1; it may hold dates"
    )
    add("--y", required=True, metavar="COLUMN", help="likewise; rows with a blank are skipped")
    add("--pieces", required=True, type=int, metavar="N", help="each gets an equal share of the x")
    add("--degree", type=int, default=3, metavar="N", help="of each piece (default: 3)")
    add("--smoothness", type=int, metavar="N", help="continuous derivatives (default: degree − 1)")
    add("--periodic", action="store_true", help="join the ends too")
    add(
        "--weights", metavar="COLUMN", help="1/σ for each row, and not 1/σ²; regress takes σ itself"
    )
    add(
        "--std-A",
        "--std-a",
        dest="std_A",
        type=float,
        default=0.0,
        metavar="SIZE",
        help="errors in the basis matrix, and not in x: for those, give --std-t "
        "(default: 0, least squares)",
    )
    add("--std-b", type=float, default=ONE, metavar="SIZE", help="the error size of y (default: 1)")
    add("--std-t", metavar="SIZE", help="that of x: a number, or the name of a column")
    add("--smoothing", type=_strength, metavar="NUMBER", help="of a penalty on curvature, or auto")
    _real_errors(add)
    add = fit.add_argument_group("conditions that hold along the whole curve").add_argument
    add(
        "--shape",
        action="append",
        choices=tuple(SHAPES),
        metavar="NAME",
        help=f"{', '.join(SHAPES)}; repeat it for several",
    )
    add("--lower", type=float, metavar="NUMBER", help="the least that the curve may be")
    add("--upper", type=float, metavar="NUMBER", help="the most that the curve may be")
    add("--bounds", type=_pair, metavar="LOW,HIGH", help="both")
    _text(_shared(fit, "the points, the curve and its standard error"))


def _text(add: Any) -> None:
    add("--dates", choices=(*ORDERS, "none"), help="the order in a date, or none to read numbers")
    add(
        "--encoding",
        metavar="NAME",
        help="the code page of a file that is not Unicode (default: cp1252)",
    )


def _shared(command: argparse.ArgumentParser, result: str) -> Any:
    add = command.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help=f"save {result}, in the format of the extension")
    add("--json", action="store_true", help="print one JSON object in place of the report")
    _verbose(add)
    add("--plot", metavar="FILE", help="save a picture as .png, .svg, .pdf or .jpg")
    add(
        "--data-error",
        type=float,
        default=DATA_ERROR,
        metavar="SIZE",
        help="the relative error in the data, for the digits of x that survive (default: 1e-6)",
    )
    add = command.add_argument_group("tables that can be read in two ways").add_argument
    add("--delimiter", metavar="MARK", help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="MARK",
        help="a cell that means no value, such as -999; repeat it for several",
    )
    add("--skip", type=int, default=0, metavar="N", help="lines to pass over at the top")
    return add


def _verbose(add: Any) -> None:
    add(
        "--verbose", action="store_true", help="say on standard error which routes the solver takes"
    )
