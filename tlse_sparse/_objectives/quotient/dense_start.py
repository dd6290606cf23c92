"""The minimum of a small, plain problem: the same checks, from a dense start."""

import numpy as np

from ..._base.failures import RouteFailed
from ..._saddle import costs
from ..._saddle.nullspace.dense import Dense
from ..._saddle.planner.candidates import log
from ..._saddle.planner.estimates import reduced_cost
from ..._saddle.planner.projection import is_small
from ..._saddle.preconditioners.reduced import Reduced
from ..._saddle.system import MAX_STEPS
from ..._solver.objective import Outcome
from ..._solver.work import Work
from .genericity import certify
from .model import evaluate
from .newton import newton
from .svd import null_basis, singular_pairs, triangle

_STEPS_SAVED = 20  # by a start that needs no planning, no least squares and no Newton steps
_MAX_STEPS = 10  # With 𝒦 itself for a preconditioner, more mean that rounding prevails


def dense_start(work: Work) -> Outcome | None:
    """The solution, or None if the problem is large or anything about it is in doubt."""
    problem, rows, n = work.problem, work.problem.rows, work.problem.n
    automatic = (
        isinstance(work.workspace.preconditioner, str) and work.workspace.preconditioner == "auto"
    )
    if not automatic or problem.k > 1 or not problem.b_norms.all() or not is_small(n):
        return None
    if rows.remote or reduced_cost(rows, n, 0.0).set_up > _STEPS_SAVED * costs.of_step(rows):
        return None
    if not isinstance(space := work.workspace.nullspace, Dense):
        return None
    try:
        R, C = (
            triangle(rows),
            np.hstack([work.workspace.C.toarray(), problem.d]) / space.row_norms[:, None],
        )
        values, Z = singular_pairs(R, null_basis(C), problem.D_joint)
        if not (len(values) and np.isfinite(X := -Z[:n, :1] / Z[n, 0]).all()):
            return None
        image = np.asarray(np.linalg.qr(R[:, :n] @ space.Z, mode="r"))
        inverse = Reduced(space.Z, image, lambda W: values[0] ** 2 * problem.D[:, None] * W)
        system = work.workspace.system(inverse).with_max_steps(_MAX_STEPS)
        point = evaluate(problem, system, X)
        certified = certify(problem, system, point.largest, work.rng, quick=True)
        minimum, error = newton(problem, certified, point, work.rtol)
    except (RouteFailed, np.linalg.LinAlgError):
        return None
    log.info("qr from a dense SVD finished")
    return Outcome(minimum, certified.with_max_steps(MAX_STEPS), error)
