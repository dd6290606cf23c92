"""Second-order conditions: whether a KKT point is a minimum, the only one, and the lowest.

The solver has certified the Hessian with all active rows held. But x may leave a row whose
multiplier is 0 at no cost to first order, so the certificate must hold without these weakly active
rows too. If it does not, look for a feasible direction of zero or of negative curvature.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import scipy.sparse

from .._base.arrays import TINY, Array, multiply, norm
from .._base.errors import ConvergenceError, InconsistentConstraintsError, NongenericError
from .._base.failures import RouteFailed
from .._rows.rows import image_squares
from .._saddle.hessian import Hessian
from .._saddle.normal import normalized
from .._saddle.system import KKTSystem
from .._solver.minimum import Minimum
from .._solver.no_answer import nongeneric
from .._solver.objective import TIE, LocalModel
from .._solver.work import Work
from .barrier import Barrier, Guess, Quadratic
from .faces import Face, Faces, Failed
from .line_search import line_search
from .pivoting import pivot, primal_active_set

_SAME = 1e-11  # two x at a relative distance ≤ this differ by less than `solve` would refine away
_MAX_WEAK = 6  # up to so many weak rows, all subsets are tried: 2⁶ solves at most
_NULL = 1e-7  # v is null if ‖Jv‖ ≤ this · its scaled size. The barrier gets no closer than about √ε


@dataclass(frozen=True)
class Confirmed:
    """A face whose minimum is one of the whole problem."""

    face: Face
    error_bound: float = 0.0  # relative, in x, from not knowing which rows are active


def confirmed(faces: Faces, face: Face, guess: Guess) -> Confirmed | LocalModel | None:
    """The minimum; or a lower point, if this is a saddle; or None, if it can't be told yet."""
    if not face.weak.any():
        return Confirmed(face)
    x, relaxed = face.minimum.X, None
    with suppress(Failed):
        relaxed = faces.of(face.active & ~face.weak, guess._replace(x=x))
    if relaxed is not None:
        gap = norm(x - relaxed.minimum.X) / max(norm(x), TINY)
        if gap <= max(_SAME, face.minimum.error + relaxed.minimum.error) or _at_zero(face, relaxed):
            return Confirmed(face, gap * (gap < 1))
    no_lower = relaxed is not None and relaxed.minimum.sigma >= (1 - TIE) * face.minimum.sigma
    # Multipliers too small for working precision may matter, as they do beside heavy rows.
    if not face.thorough and (relaxed or not face.minimum.fits_to_rounding):
        faces.use_doubled_precision()
        guess = guess._replace(active=face.active, x=x)
        refined = pivot(faces, guess, 0) or primal_active_set(faces, guess)
        return None if refined is None else confirmed(faces, refined, guess)
    if not (no_lower or is_lowest(faces.work, face.minimum)):  # the curvature may be negative
        return _unless_saddle(faces, face, guess)
    if relaxed is not None:
        return Confirmed(face, gap)
    if (v := _null_direction(faces, face)) is not None:
        raise nongeneric(v, "many", "the bounds and inequalities leave x free to move at no cost")
    return Confirmed(face)


def _at_zero(face: Face, relaxed: Face) -> bool:
    """Whether both are 0 but for rounding, and so have no relative distance."""
    problem = face.minimum.problem
    moved = norm(problem.column_norms[:, None] * relaxed.minimum.X)
    return not face.minimum.X.any() and moved <= _SAME * problem.b_norms[0]


def _null_direction(faces: Faces, face: Face) -> Array | None:
    """A feasible direction in which the residual stays as it is, if there is one.

    It must leave some weak row, as x is unique with them all held. So find the least ‖Jv‖ among the
    directions that leave those rows by 1 in all.
    """
    strong, system = face.active & ~face.weak, face.minimum.system
    assert system is not None
    W = normalized(faces.K[(face.weak | face.touching) & ~strong], system.column_norms)[0]
    total = scipy.sparse.csr_array(W.sum(axis=0)[None])
    problem = faces.work.problem.constrained(faces.K[strong], faces.h[strong])
    problem = replace(problem, d=0 * problem.d).constrained(total, -np.ones(1))
    work = faces.work.with_problem(problem)
    try:
        v = work.workspace.nullspace.lift(problem.d)
    except InconsistentConstraintsError:
        return None
    start = Quadratic(v, system.normal(v), Hessian(system.rows))
    *_, end = Barrier(work, W, np.zeros(W.shape[0]), start).guesses()
    left = max(multiply(W, end.x).max(), np.sqrt(system.rows.sum(image_squares, end.x)[0]))
    return end.x if left <= _NULL * system.size(end.x)[0] else None


def _unless_saddle(faces: Faces, face: Face, guess: Guess) -> Confirmed | LocalModel | None:
    """The worst feasible direction is that of least curvature, with some weak rows released."""
    x, weak = face.minimum.X, np.flatnonzero(face.weak).tolist()
    model, few = faces.work.objective.at(x), len(weak) <= _MAX_WEAK
    subsets = [c for k in range(len(weak) if few else 1) for c in combinations(weak, k + 1)]
    for subset in [tuple(weak), *subsets[: 2**_MAX_WEAK]]:
        held = face.active.copy()
        held[list(subset)] = False
        v = search_direction(faces, held, guess._replace(x=x))
        if v is not None and (lower := line_search(faces, model, v, held)):
            return lower
    if few:
        return Confirmed(face)
    faces.failure = ConvergenceError(
        f"{len(weak):,} active rows have multipliers of 0, so it could not be confirmed that x is "
        "a minimum. Give another x0",
        x[:, 0],
    )
    return None


def search_direction(faces: Faces, held: np.ndarray, guess: Guess) -> Array | None:
    """The direction to the minimum of a face, or the one in which it has none."""
    try:
        return faces.of(held, guess).minimum.X - guess.x
    except Failed:
        failure = faces.failure
    if isinstance(failure, NongenericError) and failure.direction is not None:
        return failure.direction[:, None]
    return None


def is_lowest(work: Work, minimum: Minimum) -> bool:
    """Whether it is proved that no feasible x is lower.

    The multipliers add a term to the objective that is not negative anywhere in the polytope. So
    the proof for equalities alone carries over, if it holds on all of null(C).
    """
    # At an exact fit, every objective is least squares to second order.
    if minimum.objective.quadratic or minimum.fits_to_rounding:
        return True

    def holds(system: KKTSystem) -> bool:
        return work.objective.is_global(minimum.model, system.without_gram(), work.rng)

    try:
        return work.workspace.run(holds)
    except RouteFailed:
        return False
