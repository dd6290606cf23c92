"""Error sizes that depend on the solution: solve again until it no longer moves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.arrays import Array, dots, norm
from .._base.errors import ConvergenceError, warn
from .._problem.solution import Solution, reporting_stalls
from .._rows.rows import image_squares
from .descent import ROUGHLY
from .method import Work

_SETTLED = 0.1  # standard errors: a bias this small changes the coverage of an interval by 0.1%
_LEAST, _MOST = 2, 50  # revisions. One can settle by chance; at 50% noise each gains a factor of 2
_LEAST_SHARE = 0.25  # of a full revision
_BIASED = 0.5  # standard errors: a bias that lowers the coverage of a 95% interval to 92%


def revised(work: Work, solve: Callable[[Work], Solution]) -> Solution:
    solution, problem = solve(work), work.problem
    if problem.model.revised is None:
        return solution
    share, last = 1.0, np.inf
    for count in range(1, _MOST + 1):
        assert problem.model.revised is not None
        problem = problem.under(problem.model.revised(before := solution._X, share))
        solution = solve(replace(work, problem=problem, start=before, checked=None))
        moved = _standard_errors_moved(solution, solution._X - before) / share
        if count >= _LEAST and moved <= _SETTLED:
            _warn_of_bias(solution)
            return solution
        if moved > last / 2:  # a large correction overshoots, and the sizes swing to and fro
            share = max(share / 2, _LEAST_SHARE)
        last = moved
    raise ConvergenceError(
        "the error sizes did not settle, as the corrections are as large as the data. Remove the "
        "blunders, or give fixed sizes by std_A and std_b",
        solution.x,
    )


def _standard_errors_moved(solution: Solution, step: Array) -> float:
    """No function of x moves by more standard errors than ‖J step‖ over the noise."""
    problem = solution._problem
    if solution._system is None or norm(step) <= 2 * solution.report.error * norm(solution.x):
        return 0.0
    rho2 = problem.D @ solution.x.ravel() ** 2 + problem.D_b
    noise = rho2 * solution.sigma**2 / max(solution.degrees_of_freedom, 1)
    moved = solution._system.rows.sum(image_squares, np.asfortranarray(step))[0]
    return float(np.sqrt(moved / noise)) if noise else 0.0


def _warn_of_bias(solution: Solution) -> None:
    """A mean gradient g moves x by 𝒦g, which is √(gᵀ𝒦g) standard errors in the worst direction."""
    problem, system = solution._problem, solution._system
    if problem.model.bias is None or system is None or solution.degrees_of_freedom <= 0:
        return
    g, rho2 = problem.model.bias(solution._X), problem.D @ solution.x.ravel() ** 2 + problem.D_b
    with reporting_stalls("the bias"):
        energy = rho2 * abs(dots(g, system.inverse(g, ROUGHLY))[0])
    # If the true fractions are s times those given, the bias grows as s⁴ and the errors as s.
    if (biased := np.sqrt(energy) * solution.variance_factor**1.5) > _BIASED:
        warn(
            f"relative errors this large bias x, by about {biased:.1f} standard errors, and "
            "inflate χ². Take the intervals as too narrow by that much, or give std_A and std_b "
            "sizes that don't depend on the noisy data"
        )
