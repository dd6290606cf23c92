"""Error sizes that depend on the solution: solve again until it no longer moves."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array, norm
from .._base.errors import ConvergenceError
from .._problem.problem import Problem
from .._problem.solution import Solution
from .._rows.rows import image_squares

_SETTLED = 0.1  # standard errors: a bias this small changes the coverage of an interval by 0.1%
_LEAST, _MOST = 2, 50  # revisions. One can settle by chance; at 50% noise each gains a factor of 2


def revised(solution: Solution, solve: Callable[[Problem, Array], Solution]) -> Solution:
    """`solve` takes a problem and a start."""
    if solution._problem.model.revised is None:
        return solution
    for count in range(1, _MOST + 1):
        problem, before = solution._problem, solution._X
        assert problem.model.revised is not None
        solution = solve(problem.under(problem.model.revised(before)), before)
        if count >= _LEAST and _has_settled(solution, solution._X - before):
            return solution
    raise ConvergenceError(
        "the error sizes did not settle, as the corrections are as large as the data. Remove the "
        "blunders, or give fixed sizes by std_A and std_b",
        solution.x,
    )


def _has_settled(solution: Solution, step: Array) -> bool:
    """No function of x moves by more standard errors than ‖J step‖ over the noise."""
    problem = solution._problem
    if solution._system is None or norm(step) <= 2 * solution.report.error * norm(solution.x):
        return True
    rho2 = problem.D @ solution.x.ravel() ** 2 + problem.D_b
    noise = rho2 * solution.sigma**2 / max(solution.degrees_of_freedom, 1)
    moved = solution._system.rows.sum(image_squares, np.asfortranarray(step))[0]
    return bool(moved <= _SETTLED**2 * noise or not solution.sigma)
