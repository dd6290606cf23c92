"""Least squares with a new b or d, where an earlier solve has left a factor and its certificate.

Newton's method then runs on x and the multipliers together. With the earlier multipliers taken from
it, the gradient lies nearly in null(C), so no step needs a projection. A pass over A gives the
residuals of both block rows, and the last step only measures the error.
"""

import numpy as np

from ..._base.arrays import dots, multiply, norm, subtract_transposed
from ..._saddle.hessian import Hessian
from ..._solver.objective import Outcome
from ..._solver.work import Work
from .model import quotient_at
from .newton import NEAR_GOAL, goal_of

_MAX_PASSES = 4  # two are usual. A factor that needs more is left to the planner


def resolve(work: Work) -> Outcome | None:
    """The minimum, or None if it can't be had in this way."""
    problem, workspace, nearby = work.problem, work.workspace, work.nearby
    proved = workspace.proved
    if proved is None or nearby is None or nearby.mu is None or problem.D.any() or problem.k > 1:
        return None
    space = workspace.nullspace
    if proved.nullspace is not space or nearby.mu.shape != problem.d.shape:
        return None
    system = proved.dominated_by(Hessian(problem.rows, problem.D[:, None]))
    system = system.detached(workspace.monitor, workspace.maxiter)
    X, mu = nearby.X, nearby.mu
    if not np.array_equal(nearby.d, problem.d):  # the steps don't move what C determines
        X = space.feasible(X, problem.C, problem.d)
    for _ in range(_MAX_PASSES):
        model = quotient_at(problem, X, space)
        system.monitor.iterate, system.monitor.products = X, system.monitor.products + 2
        G = model.gradient.copy(order="F")
        subtract_transposed(G, space.C, mu)
        E = space.attainable(multiply(space.C, X) - problem.d)
        goal = goal_of(system, system.spectrum, model, work.rtol)
        if (step := system.by_refinement(G, E, goal)) is None:
            return None
        assert step.normal is not None and step.mu is not None
        mu = mu + step.mu
        if dots(step.Y, step.normal) <= ((NEAR_GOAL - 1) * goal) ** 2:  # it errs by the goal
            return Outcome(model, system, norm(step.Y) / (norm(X) or norm(step.Y) or 1.0), mu=mu)
        X = X - step.Y
    return None
