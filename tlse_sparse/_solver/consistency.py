"""Whether the dependent rows of C agree with the rest, and which conflict if not.

A dropped row is suspect if its misfit exceeds its rounding. It conflicts if the misfit also exceeds
the rounding of the whole combination of rows that cancels it.
"""

import numpy as np
import scipy.sparse

from .._base.arrays import EPS, TINY, Array, multiply, multiply_transposed, norms, unit_vectors
from .._base.errors import ConvergenceError, InconsistentConstraintsError, listed
from .._base.sparse import row_norms, with_values
from .._problem.problem import Problem
from .._saddle.nullspace.rank import rank_tolerance
from .._saddle.nullspace.space import NullSpace

_SUSPECTS = 16  # each costs a solve. A conflict that these worst misfits don't show is rounding
_INVOLVED = 1e-9  # a share above the rounding of any well-conditioned solve


def require_decided(space: NullSpace) -> NullSpace:
    if not space.decided:
        raise ConvergenceError(
            "the rank of C is undecidable: C is so ill-conditioned that some rows are neither "
            "clearly independent of the others nor dependent to within rounding. Drop the "
            "nearly dependent rows, or write the constraints in a better-conditioned form"
        )
    return space


def require_consistent(problem: Problem, space: NullSpace, X: Array | None = None) -> None:
    """Raise unless the rows that were dropped hold to rounding: at X, or at the shortest X."""
    C, d, p = space.C, problem.d, len(problem.d)
    if not len(space.unenforced):
        return
    final, stored = X is not None, scipy.sparse.issparse(C)
    X = space.feasible(space.lift(d) if X is None else X, C, d)
    # d may carry the rounding of a product with the whole of x, whose size b tells.
    sizes = np.outer(space.row_norms, norms(space.scale[:, None] * X) + problem.b_norms)
    if final and stored:  # one huge column of A must not excuse a conflict among the other unknowns
        plain = np.outer(row_norms(C), norms(X) + problem.b_norms / space.scale.max())
        sizes = np.minimum(sizes, plain)
    rounding = np.maximum(rank_tolerance(C) * sizes, np.sqrt(TINY))
    if stored:  # the rounding of a long sum of like terms does not average out
        terms = multiply(with_values(C, np.abs(C.data)), np.abs(X))
        rounding = np.maximum(rounding, EPS / 4 * np.diff(C.indptr)[:, None] * terms)
    misfit = np.abs(multiply(C, X) - d)
    excess = np.zeros(p)
    excess[space.unenforced] = (misfit / rounding).max(axis=1)[space.unenforced]
    if stored:
        excess[(np.diff(C.indptr) == 0) & d.any(axis=1)] = np.inf

    for row in np.argsort(-excess)[: min(_SUSPECTS, (excess > 1).sum())]:
        # The combination of rows that cancels, which also tells how far it magnifies rounding.
        pick = unit_vectors(p, np.array([row]))
        cancelling = pick - space.multipliers(multiply_transposed(C, pick))
        share = np.abs(cancelling[:, 0]) * rounding.max(axis=1)
        dependent = share[row] > _INVOLVED * rounding[row].max()  # an iteration suspects every row
        if dependent and excess[row] > share.sum() / rounding[row].max():
            involved = np.flatnonzero(share > _INVOLVED * share.max())
            rows = tuple(np.unique(involved // problem.sides.width).tolist())
            cause = (
                f"rows {listed(rows)} of C (counted from 0) are dependent, but their entries of d "
                f"disagree by {misfit[row].max():.3g}"
                if len(rows) > 1
                else f"row {rows[0]} of C (counted from 0) is zero, but its entry of d is not"
            )
            raise InconsistentConstraintsError(
                f"the constraints are inconsistent: {cause}. Correct d, or drop a row", rows
            )
