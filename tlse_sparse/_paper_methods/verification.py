"""The checks that a method other than the default passes before its answer is returned."""

from dataclasses import replace

import numpy as np

from .._base.arrays import EPS, TINY, Array, norm
from .._base.failures import FellShort, Indefinite
from .._objectives.quotient.genericity import certify
from .._objectives.quotient.minimize import minimize
from .._objectives.quotient.model import evaluate
from .._objectives.quotient.newton import newton_step
from .._saddle.nullspace.space import WELL_CONDITIONED
from .._saddle.system import KKTSystem
from .._solver.objective import Outcome
from .._solver.work import Work

_CONVERGED = 1e-8  # half the digits, which is what a method that squares the condition keeps
HUGE = 1e100  # an x that stands for infinity, and can still be squared
_ROUNDED = 5 * EPS  # a step this small against the data is their rounding
_STABLE = 100 * EPS  # the backward error of a dense orthogonal method


def dehomogenize(Z: Array, n: int) -> Array:
    """The X with [X; −I] in the span of Z. Infinite if there is none."""
    try:
        return -np.linalg.solve(Z[n:].T, Z[:n].T).T
    except np.linalg.LinAlgError:
        return np.full((n, len(Z) - n), np.inf)


def conclude(work: Work, Z: Array, *, chosen: bool = False) -> Outcome:
    """Turn the singular vectors Z into x, certify it, and measure its error by a Newton step.

    The method has failed if that error is more than rounding the data would cause, unless the
    caller has `chosen` the accuracy by the method's settings or by `rtol`.
    """
    problem = work.problem
    X = dehomogenize(Z, problem.n)
    if not (problem.b_norms.any() or problem.d.any()):
        X = np.zeros_like(X)  # no iterate has a small relative error from 0
    data = np.hypot(norm(problem.column_norms), norm(problem.b_norms))

    def check(system: KKTSystem) -> Outcome:
        system = system.without_gram()
        if not np.abs(X).max() < HUGE:
            raise fall_short(work, system, "x is not finite")
        point = evaluate(problem, system, X)
        try:
            certified = certify(problem, system, point.largest, work.rng)
            if system.nullspace.condition > WELL_CONDITIONED:  # only the default method weighs that
                minimize(replace(work, rtol=None), system)
            step, energy, error = newton_step(certified, point, np.full(problem.k, np.sqrt(TINY)))
        except Indefinite:
            if not chosen:
                raise fall_short(work, system, "x is not near the minimum") from None
            best = minimize(replace(work, rtol=None), system)  # too far for one step to measure
            return Outcome(point, best.system, norm(point.X - best.model.X) / norm(best.model.X))
        if norm(system.size(step)) <= _ROUNDED * norm(point.size):
            error = min(error, _ROUNDED)
        stable = norm(energy) <= _STABLE * data * np.hypot(norm(point.Y), norm(point.W))
        if error > _CONVERGED and not (stable or chosen or work.rtol):
            raise fall_short(work, system, f"x has a relative error near {error:.0e}")
        return Outcome(point, certified, error)

    return work.workspace.run(check)


def fall_short(work: Work, system: KKTSystem, shortfall: str) -> FellShort:
    """The error for a method that failed. If the problem is at fault, this raises and says why."""
    last = work.monitor.iterate
    minimize(replace(work, rtol=None), system)
    work.monitor.iterate = last
    return FellShort(f"{shortfall}, and method='nullspace' does better")
