"""What each command does. Each returns the lines to print."""

import os
import time
from argparse import Namespace
from contextlib import suppress

import numpy as np

from .. import gallery
from .._core import inputs
from .._core.errors import InputError
from .._files import check_output, read, write
from .._linalg.arrays import Array, Sparse
from .._linalg.machine import fits
from .._methods.solve import solve
from .findings import examine
from .paper import tables
from .progress import ProgressBar
from .report import as_json, as_text

DEMO_PIECES = 25_000


def solve_files(options: Namespace, bar: ProgressBar) -> list[str]:
    """Solve the problem in the named files."""
    if options.d is not None and options.C is None:
        raise InputError("-d needs -C, the matrix of the constraints Cx = d")
    paths = {name: path for name in "AbCd" if (path := getattr(options, name)) is not None}
    if options.output is not None:
        _protect(paths, options.output)
        check_output(options.output)

    found = {}
    for name, path in paths.items():
        bar.announce(f"reading {path}")
        found[name] = read(path)
    A = found["A"][:, None] if found["A"].ndim == 1 else found["A"]
    C = found.get("C")
    if C is not None and C.ndim == 1:
        C = C[None, :]
    if C is not None and C.shape[1] != A.shape[1]:
        raise InputError(
            f"C ({paths['C']}) has {C.shape[1]:,} columns, but A ({paths['A']}) has {A.shape[1]:,}"
        )
    constraints = 0 if C is None else C.shape[0]
    b = _right_side(found, paths, "b", "A", A.shape[0])
    d = _right_side(found, paths, "d", "C", constraints) if "d" in found else None

    bar.announce("solving")
    solution = solve(A, b, C, d, callback=bar)
    del A, C, found  # the solution has its own copy
    if options.output is not None:
        write(options.output, solution.x)
    findings = examine(solution, constraints, bar)
    if options.json:
        return [as_json(findings)]
    if options.output is not None:
        return [*as_text(findings), f"Wrote x to {options.output}"]
    return as_text(findings)


def demo(options: Namespace, bar: ProgressBar) -> list[str]:
    """Fit a large spline, and time it."""
    A, b, C, d = gallery.spline(DEMO_PIECES)
    started = time.perf_counter()
    solution = solve(A, b, C, d, callback=bar)
    solved = time.perf_counter()
    findings = examine(solution, len(d), bar, ["normwise"])
    examined = time.perf_counter()
    return [
        f"A noisy sine, fitted by {DEMO_PIECES:,} cubic pieces with two continuous derivatives",
        *as_text(findings),
        f"Time: {solved - started:.1f} s to solve, {examined - solved:.1f} s for σ̄ and condition",
    ]


def paper(options: Namespace, bar: ProgressBar) -> list[str]:
    """Rerun the paper's experiments."""
    return tables(inputs.count(options.seed, "--seed"))


def _protect(paths: dict[str, str], output: str) -> None:
    for name, path in paths.items():
        same = False
        with suppress(OSError, ValueError):  # absent, or no file name at all
            same = os.path.samefile(path, os.path.realpath(output))
        if same:
            raise InputError(f"-o {output} would overwrite the input {name}; choose another name")


def _right_side(
    found: dict[str, Array | Sparse], paths: dict[str, str], name: str, matrix: str, rows: int
) -> Array:
    """b or d, dense. One column is a vector, and so is one row of the right length."""
    side = found[name]
    is_vector = side.shape in ((rows,), (rows, 1), (1, rows))
    size = " × ".join(f"{length:,}" for length in side.shape)
    if not is_vector and side.shape[0] != rows:
        raise InputError(
            f"{name} ({paths[name]}) has size {size}, "
            f"but {matrix} ({paths[matrix]}) has {rows:,} rows"
        )
    if not isinstance(side, np.ndarray):
        if not fits(8.0 * side.shape[0] * side.shape[1]):
            raise InputError(f"{name} ({paths[name]}) has size {size}; is it the right file?")
        side = side.toarray()
    dense: Array = side.ravel() if is_vector else side
    return dense
