"""Whether a feasible face with no negative multiplier is a minimum, the only one, and the lowest.

The solver has certified the Hessian with all active rows held. But x may leave a row whose
multiplier is 0 at no cost to first order, so the certificate must hold without those rows too.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import scipy.sparse

from .._base.arrays import TINY, Array, multiply, norm
from .._base.errors import ConvergenceError, InconsistentConstraintsError, NongenericError
from .._base.monitor import Exhausted, Indefinite, Stalled
from .._problem.solution import Solution
from .._rows.rows import image_squares
from .._saddle.normal import normalized
from .._saddle.system import Saddle
from .._solver.descent import TIE, State
from .._solver.genericity import certify, nongeneric
from .._solver.method import Work
from .._solver.quotient import fits_to_rounding
from .._solver.search import is_global
from .barrier import Barrier, Guess
from .faces import Face, Faces, Failed
from .objective import along, state_at
from .pivoting import pivot, walk

_SAME = 1e-11  # two solutions this close differ by less than `solve` would refine away
_FEW_WEAK = 6  # rows, whose subsets are tried at a solve each
_NULL = 1e-7  # of a direction: near √ε, which is as close as the barrier comes to a null vector


@dataclass(frozen=True)
class Minimum:
    face: Face
    doubt: float = 0.0  # in x, from not knowing which rows are active


def is_least_squares(solution: Solution) -> bool:
    """Or an exact fit, at which every objective is one to second order."""
    problem = solution._problem
    return not (problem.varying or problem.D.any()) or fits_to_rounding(solution)


def _apart(x: Array, y: Array) -> float:
    return norm(x - y) / max(norm(x), TINY)


def confirmed(faces: Faces, face: Face, guess: Guess) -> Minimum | State | None:
    """The minimum; or a lower point, if this is a saddle; or None, if it can't be told yet."""
    if not face.weak.any():
        return Minimum(face)
    x, relaxed = face.solution._X, None
    with suppress(Failed):
        relaxed = faces.of(face.active & ~face.weak, guess._replace(x=x))
    if relaxed is not None:
        errors = face.solution.report.error + relaxed.solution.report.error
        if (gap := _apart(x, relaxed.solution._X)) <= max(_SAME, errors) or _at_zero(face, relaxed):
            return Minimum(face, gap * (gap < 1))
    level = relaxed is not None and relaxed.solution.sigma >= (1 - TIE) * face.solution.sigma
    # Multipliers too small for working precision may matter, as they do beside heavy rows.
    if not face.sharp and (relaxed or not fits_to_rounding(face.solution)):
        faces.sharpen()
        guess = guess._replace(active=face.active, x=x)
        sharper = pivot(faces, guess, 0) or walk(faces, guess)
        return None if sharper is None else confirmed(faces, sharper, guess)
    if not (level or is_lowest(faces.work, face.solution)):  # the objective may curve downward
        return _unless_saddle(faces, face, guess)
    if relaxed is not None:
        return Minimum(face, gap)
    if (v := free_direction(faces, face)) is not None:
        raise nongeneric(v, "many", "the bounds and inequalities leave x free to move at no cost")
    return Minimum(face)


def _at_zero(face: Face, relaxed: Face) -> bool:
    """Whether both are 0 but for rounding, and so have no relative distance."""
    problem = face.solution._problem
    moved = norm(problem.column_norms[:, None] * relaxed.solution._X)
    return not face.solution.x.any() and moved <= _SAME * problem.b_norms[0]


def free_direction(faces: Faces, face: Face) -> Array | None:
    """A feasible direction in which the residual stays as it is, if there is one.

    It must leave some weak row, as x is unique with them all held. So find the least ‖Jv‖ among the
    directions that leave those rows by 1 in all.
    """
    strong, system = face.active & ~face.weak, face.solution._system
    assert system is not None
    W = normalized(faces.K[(face.weak | face.touching) & ~strong], system.column_norms)
    total = scipy.sparse.csr_array(W.sum(axis=0)[None])
    problem = faces.work.problem.constrained(faces.K[strong], faces.h[strong])
    problem = replace(problem, d=0 * problem.d).constrained(total, -np.ones(1))
    work = replace(faces.work, problem=problem, checked=None)
    try:
        v = work.nullspace.lift(problem.d)
    except InconsistentConstraintsError:
        return None
    start = State(v, system.rows, 0.0, system.normal(v), np.zeros_like(v), 0.0)
    *_, end = Barrier(work, W, np.zeros(W.shape[0]), start).guesses()
    left = max(multiply(W, end.x).max(), np.sqrt(system.rows.sum(image_squares, end.x)[0]))
    return end.x if left <= _NULL * system.size(end.x)[0] else None


def _unless_saddle(faces: Faces, face: Face, guess: Guess) -> Minimum | State | None:
    """The worst feasible direction is the weakest one with some of the weak rows released."""
    x, weak = face.solution._X, np.flatnonzero(face.weak).tolist()
    state, few = state_at(faces.work.problem, x), len(weak) <= _FEW_WEAK
    subsets = [c for k in range(len(weak) if few else 1) for c in combinations(weak, k + 1)]
    for subset in [tuple(weak), *subsets[: 2**_FEW_WEAK]]:
        held = face.active.copy()
        held[list(subset)] = False
        if (v := way_on(faces, held, guess._replace(x=x))) is not None and (
            lower := along(faces, state, v, held)
        ):
            return lower
    if few:
        return Minimum(face)
    faces.failure = ConvergenceError(
        f"{len(weak):,} active rows have multipliers of 0, so it could not be confirmed that x is "
        "a minimum. Give another x0",
        x[:, 0],
    )
    return None


def way_on(faces: Faces, held: np.ndarray, guess: Guess) -> Array | None:
    """The direction to the minimum of a face, or the one in which it has none."""
    try:
        return faces.of(held, guess).solution._X - guess.x
    except Failed:
        failure = faces.failure
    if isinstance(failure, NongenericError) and failure.direction is not None:
        return failure.direction[:, None]
    return None


def is_lowest(work: Work, solution: Solution) -> bool:
    """Whether it is proved that no feasible x is lower.

    The multipliers add a term to the objective that is not negative anywhere in the polytope. So
    the proof for equalities alone carries over, if it holds on all of null(C).
    """
    if is_least_squares(solution):
        return True

    def holds(system: Saddle) -> bool:
        system = replace(system, gram=None)
        with suppress(Indefinite):
            if not work.problem.varying:
                return bool(certify(work.problem, system, solution.sigma, work.rng))
            system = State.at(work.problem.rows, solution._X).hessian(system).certify(work.rng)
            return is_global(system, solution.sigma, work.rng)
        return False

    try:
        return work.attempt(holds)
    except Exhausted:
        raise
    except Stalled:
        return False
