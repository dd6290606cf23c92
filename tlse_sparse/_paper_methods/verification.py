"""The checks that a method other than the default passes before its answer is returned.

1. Turn its singular vectors into x, and certify that σ̄ exceeds the σ there.
2. Estimate the error of x by the length of a Newton step, which is not taken.
3. If either fails, run the default method, to tell a fault of the problem from one of the method.
"""

import numpy as np

from .._base.arrays import EPS, TINY, Array, norm
from .._base.failures import FellShort, Indefinite
from .._objectives.quotient.genericity import certify
from .._objectives.quotient.minimize import minimize_fully
from .._objectives.quotient.model import evaluate
from .._objectives.quotient.newton import newton_step
from .._saddle.nullspace.space import WELL_CONDITIONED
from .._saddle.system import KKTSystem
from .._solver.objective import Outcome
from .._solver.work import Work

_MAX_ERROR = 1e-8  # about √ε: half the digits, which a method that squares the condition keeps
HUGE = 1e100  # an x that stands for infinity, and can still be squared
_STEP_ROUNDING = 5 * EPS  # a scaled step ≤ this · the terms of r is their rounding (empirical)
# x is backward stable if the step's H-norm ≤ this · ‖[A b]‖_F‖[x; −1]‖. It is empirical, and is
# meant to pass a dense orthogonal method.
_BACKWARD_ERROR = 100 * EPS


def dehomogenize(Z: Array, n: int) -> Array:
    """The X with [X; −I] in the span of Z. Infinite if there is none."""
    try:
        return -np.linalg.solve(Z[n:].T, Z[:n].T).T
    except np.linalg.LinAlgError:
        return np.full((n, len(Z) - n), np.inf)


def conclude(work: Work, Z: Array, *, chosen: bool = False) -> Outcome:
    """The outcome for the singular vectors Z.

    The method has failed if the error of x is more than rounding the data would cause, unless the
    caller has `chosen` the accuracy by the method's settings or by `rtol`.
    """
    problem = work.problem
    X = dehomogenize(Z, problem.n)
    if not (problem.b_norms.any() or problem.d.any()):
        X = np.zeros_like(X)  # no iterate has a small relative error from 0
    backward_error = _BACKWARD_ERROR * np.hypot(norm(problem.column_norms), norm(problem.b_norms))

    def check(system: KKTSystem) -> Outcome:
        system = system.without_gram()
        if not np.abs(X).max() < HUGE:
            raise failure(work, system, "x is not finite")
        model = evaluate(problem, system, X)
        try:
            certified = certify(problem, system, model.largest, work.rng)
            if system.nullspace.condition > WELL_CONDITIONED:  # only the default method weighs that
                minimize_fully(work, system)
            step, energy, error = newton_step(certified, model, np.full(problem.k, np.sqrt(TINY)))
        except Indefinite:
            if not chosen:
                raise failure(work, system, "x is not near the minimum") from None
            best = minimize_fully(work, system)  # too far for one step to measure
            return Outcome(model, best.system, norm(model.X - best.model.X) / norm(best.model.X))
        if norm(system.size(step)) <= _STEP_ROUNDING * norm(model.size):
            error = min(error, _STEP_ROUNDING)
        stable = norm(energy) <= backward_error * np.hypot(norm(model.Y), norm(model.W))
        if error > _MAX_ERROR and not (stable or chosen or work.rtol):
            raise failure(work, system, f"x has a relative error near {error:.0e}")
        return Outcome(model, certified, error)

    return work.workspace.run(check)


def failure(work: Work, system: KKTSystem, shortfall: str) -> FellShort:
    """The error for a method that failed. If the problem is at fault, this raises and says why."""
    last = work.monitor.iterate
    minimize_fully(work, system)
    work.monitor.iterate = last
    return FellShort(f"{shortfall}, and method='nullspace' does better")
