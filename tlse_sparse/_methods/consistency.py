"""Whether the dependent rows of C agree with the rest, and which conflict if not."""

import numpy as np

from .._core.errors import InconsistentConstraintsError
from .._core.problem import Problem
from .._linalg.arrays import multiply, norms, unit_vectors
from .._linalg.nullspace import NullSpace, rank_tolerance


def require_consistent(problem: Problem, space: NullSpace) -> None:
    C, d, p = space.C, problem.d, len(problem.d)
    if space.rank == p:
        return
    X = space.lift(d)
    X += space.lift(d - multiply(C, X))
    # d may carry the rounding of a product with the whole of x, whose size b tells.
    rounding = rank_tolerance(C) * (norms(space.scale[:, None] * X) + problem.b_norms)
    misfit = np.abs(multiply(C, X) - d)
    excess = (misfit / space.row_norms[:, None] / np.maximum(rounding, 1e-150)).max(axis=1)
    excess[(np.diff(C.indptr) == 0) & d.any(axis=1)] = np.inf
    excess[space.kept] = 0.0

    for row in np.argsort(-excess)[: min(16, (excess > 1).sum())]:
        # The combination of rows that cancels, which also tells how far it magnifies rounding.
        pick = unit_vectors(p, np.array([row]))
        share = np.abs((pick - space.multipliers(multiply(C.T, pick)))[:, 0]) * space.row_norms
        if excess[row] > share.sum() / space.row_norms[row]:
            rows = tuple(np.flatnonzero(share > 1e-9 * share.max()).tolist())
            named = ", ".join(map(str, rows[:12])) + (", …" if len(rows) > 12 else "")
            cause = (
                f"rows {named} of C (counted from 0) are dependent, but their entries of d "
                f"disagree by {misfit[row].max():.3g}"
                if len(rows) > 1
                else f"row {row} of C (counted from 0) is zero, but its entry of d is not"
            )
            raise InconsistentConstraintsError(
                f"the constraints are inconsistent: {cause}. Correct d, or drop a row", rows
            )
