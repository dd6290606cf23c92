"""The minimum of a small problem, from a dense SVD.

1. Take x from the least singular vector of [A b] on null([C d]).
2. Certify it and run Newton's method as `minimize` does, with the dense 𝒦 as the preconditioner.
"""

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

# The SVD is used if it costs at most this many steps: about those of the planning, the least
# squares solve and the Newton steps that it saves (empirical).
_STEPS_SAVED = 20
_MAX_STEPS = 10  # of a solve. With 𝒦 as the preconditioner, more mean that rounding prevails


def dense_start(work: Work) -> Outcome | None:
    """The solution, or None if the problem is large or any check fails."""
    problem, workspace = work.problem, work.workspace
    rows, n = problem.rows, problem.n
    automatic = isinstance(workspace.preconditioner, str) and workspace.preconditioner == "auto"
    if not automatic or problem.k > 1 or not problem.b_norms.all() or not is_small(n):
        return None
    if rows.remote or reduced_cost(rows, n, 0.0).set_up > _STEPS_SAVED * costs.of_step(rows):
        return None
    if not isinstance(space := workspace.nullspace, Dense):
        return None
    try:
        C = np.hstack([workspace.C.toarray(), problem.d]) / space.row_norms[:, None]
        R = triangle(rows)
        values, Z = singular_pairs(R, null_basis(C), problem.D_joint)
        if not (len(values) and np.isfinite(X := -Z[:n, :1] / Z[n, 0]).all()):
            return None
        image = np.asarray(np.linalg.qr(R[:, :n] @ space.Z, mode="r"))
        inverse = Reduced(space.Z, image, lambda W: values[0] ** 2 * problem.D[:, None] * W)
        system = workspace.system(inverse).with_max_steps(_MAX_STEPS)
        model = evaluate(problem, system, X)
        certified = certify(problem, system, model.largest, work.rng, quick=True)
        minimum, error = newton(certified, model, work.rtol)
    except (RouteFailed, np.linalg.LinAlgError):
        return None
    log.info("qr from a dense SVD finished")
    return Outcome(minimum, certified.with_max_steps(MAX_STEPS), error)
