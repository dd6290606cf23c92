"""The checks that a method other than the default passes before its answer is returned."""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array, norm
from .._linalg.monitor import Exhausted, Indefinite
from .._linalg.saddle import Saddle
from .genericity import certify
from .method import Outcome, Work
from .nullspace import minimize
from .quotient import correction, evaluate


def conclude(work: Work, Z: Array, *, required: float = 1e-2) -> Outcome:
    """Turn the singular vectors Z into x, certify it, and measure its error by a Newton step.

    Raises if that error is beyond the caller's `rtol`, or else beyond `required`.
    """
    problem, n = work.problem, work.problem.n
    try:
        X = -np.linalg.solve(Z[n:].T, Z[:n].T).T
    except np.linalg.LinAlgError:
        X = np.full((n, problem.k), np.inf)

    def check(system: Saddle) -> Outcome:
        system = replace(system, gram=None)
        if np.abs(X).max() < 1e100:
            point = evaluate(problem, system, X)
            try:
                certified = certify(problem, system, point.largest, work.rng)
                if system.nullspace.condition > 300:  # only the default method weighs that
                    minimize(problem, system, None, work.rng)
                step, _, error = correction(problem, certified, point, np.full(problem.k, 1e-150))
                error = (
                    error
                    if norm(system.size(step)) > 1e-15 * norm(point.size)
                    else min(error, 1e-15)
                )
                if error <= (work.rtol or required):
                    return Outcome(point, certified, error)
                shortfall = f"x has a relative error near {error:.0e}"
            except Indefinite:
                shortfall = "x is not near the minimum"
        else:
            shortfall = "x is not finite"
        # If the fault is the problem's, this raises and says why.
        last = work.monitor.iterate
        minimize(problem, system, None, work.rng)
        work.monitor.iterate = last
        raise Exhausted(f"{shortfall}, and method='nullspace' does better")

    return work.attempt(check)
