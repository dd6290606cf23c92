"""A stack of small problems, and what the kernel finds for them.

The kernel answers a problem only if it is valid, and far from singular, nongeneric or inconsistent.
It leaves every other to the general solver, which alone refuses.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._base import kernels
from .._base.arrays import Array
from .._base.machine import parallel_map
from .._base.probes import stream
from .._solution import Report
from .._solver.acceptance import TRUSTED
from .._solver.objective import FEW_UNKNOWNS

_MOST_UNKNOWNS = 100  # beyond so many, the general solver's BLAS is faster (empirical)
_DIRECTIONS = 400  # that a search draws, as `multistart` does
_TURN = 200_000  # entries of A that a thread takes at once: a few milliseconds, for Ctrl-C too
_LOCAL, _GLOBAL = 1, 2


class Stack(NamedTuple):
    """Each part has three axes: problems, rows and columns. But for A, length 1 serves for all."""

    A: Array
    b: Array
    std_A: Array
    std_b: Array
    weights: Array
    C: Array
    d: Array


class Answers(NamedTuple):
    """With a row for each problem, which is NaN where there is no answer."""

    x: Array
    variances: Array  # of x for a variance factor of 1: by the sandwich, then the classical formula
    figures: Array  # the status, σ, the three errors of `Report`, steps, products and the freedom

    @staticmethod
    def none(m: int, n: int) -> "Answers":
        return Answers(*(np.full((m, *shape), np.nan) for shape in ((n,), (2, n), (8,))))

    @property
    def found(self) -> np.ndarray:
        return np.asarray(self.figures[:, 0] >= _LOCAL)

    @property
    def sigma(self) -> Array:
        return self.figures[:, 1]

    @property
    def degrees_of_freedom(self) -> Array:
        return self.figures[:, 7]

    @property
    def variance_factor(self) -> Array:
        freedom = self.degrees_of_freedom
        return np.asarray(self.sigma**2 / np.where(freedom > 0, freedom, np.nan))

    def report(self, i: int, rank: int) -> Report:
        status, _, error, of_C, of_gradient, steps, products, _ = self.figures[i].tolist()
        counts = rank, int(steps), int(products)
        lowest = status == _GLOBAL
        residuals = of_C, of_gradient
        return Report(
            "nullspace", "qr", *counts, error, *residuals, True, "global" if lowest else "local"
        )


@cache
def _directions() -> Array:
    rng, shape = stream(), (_DIRECTIONS, FEW_UNKNOWNS + 1)
    return np.asarray(rng.standard_normal(shape) * rng.lognormal(size=shape))


def solve_stack(stack: Stack, rtol: float | None = None) -> Answers:
    m, q, n = stack.A.shape
    answers = Answers.none(m, n)
    limit, turn = min(rtol or TRUSTED, TRUSTED), max(_TURN // (q * n * n), 1)

    def solve(first: int) -> None:
        solver = kernels.loops.SmallSolver(stack, _directions())
        solver.solve(first, min(first + turn, m), limit, *answers)

    if (
        kernels.loops.COMPILED
        and n <= _MOST_UNKNOWNS
        and all(part.dtype == float for part in stack)
    ):
        parallel_map(solve, range(0, m, turn))
    return answers
