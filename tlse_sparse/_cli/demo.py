"""Why one would use this library, on a problem whose true x is known."""

import time
from argparse import Namespace

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse, norm
from .._problem.noise.stored import Stored
from .._sensitivity.condition import KINDS, condition
from .._solution import Solution
from .._solve.solve import solve
from .._statistics.covariance import standard_errors
from .progress import ProgressBar

ROWS, UNKNOWNS, PER_ROW, CONSTRAINTS = 1_000_000, 500, 4, 10
STD_A, STD_B = 0.3, 0.1  # beside entries of size 1


def _problem() -> tuple[Sparse, Array, Sparse, Array]:
    """The measured A and b, C and the true x. Each constraint compares two unknowns."""
    rng, spacing = np.random.default_rng(0), UNKNOWNS // PER_ROW
    columns = rng.integers(spacing, size=(ROWS, PER_ROW)) + spacing * np.arange(PER_ROW)
    parts = rng.standard_normal(columns.size), columns.ravel(), PER_ROW * np.arange(ROWS + 1)
    A, x = scipy.sparse.csr_array(parts, shape=(ROWS, UNKNOWNS)), rng.uniform(1, 2, UNKNOWNS)
    b = rng.normal(A @ x, STD_B)
    A.data = rng.normal(A.data, STD_A)
    first, second = (scipy.sparse.eye_array(CONSTRAINTS, UNKNOWNS, k=k) for k in (0, 1))
    return A, b, scipy.sparse.csr_array(first - second), x


def _row(name: str, solution: Solution, truth: Array, seconds: float) -> str:
    misses = np.abs(solution.x - truth)
    covered = np.mean(misses <= 1.96 * standard_errors(solution))
    return f"  {name:<20}{norm(misses) / norm(truth):>11.1%}{covered:>22.0%}{seconds:>9.1f} s"


def demo(options: Namespace, bar: ProgressBar) -> list[str]:
    """Solve it by least squares, and under the errors that it has."""
    A, b, C, x = _problem()
    started = time.perf_counter()
    plain = solve(A, b, C, C @ x, std_A=0, callback=bar)
    halfway = time.perf_counter()
    ours = solve(A, b, C, C @ x, noise=Stored(STD_A, STD_B), callback=bar)
    solved = time.perf_counter()
    bar.announce("condition numbers")
    numbers = [f"{kind} {condition(ours, kind, callback=bar).value:.3g}" for kind in KINDS]
    examined = time.perf_counter()
    bar.announce("standard errors")
    return [
        f"{ROWS:,} equations, {UNKNOWNS:,} unknowns and {CONSTRAINTS} constraints, with a known x.",
        f"A is sparse, and each entry that it stores has an error of {STD_A:.0%} of a typical one.",
        "",
        f"  {'':<20}{'error of x':>11}{'in its 95% interval':>22}{'time':>11}",
        _row("least squares", plain, x, halfway - started),
        _row("total least squares", ours, x, solved - halfway),
        "",
        "Least squares takes A as exact, which biases x, however many rows there are.",
        f"Condition numbers, in {examined - solved:.1f} s: {', '.join(numbers)}.",
        "They say how much a small relative error in the data can grow in x.",
        "For your own data, see 'tlse-sparse regress --help' and 'tlse-sparse solve --help'.",
    ]
