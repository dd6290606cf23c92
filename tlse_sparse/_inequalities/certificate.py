"""Whether a feasible face with no negative multiplier is a minimum, the only one, and the lowest.

The solver has certified the Hessian with all active rows held. But x may leave a row whose
multiplier is 0 at no cost to first order, so the certificate must hold without those rows too.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._base.arrays import TINY, Array, norm
from .._base.errors import ConvergenceError, NongenericError
from .._base.monitor import Exhausted, Stalled
from .._problem.solution import Solution
from .._saddle.system import Saddle
from .._solver.descent import TIE, State
from .._solver.genericity import certify, nongeneric
from .._solver.quotient import fits_to_rounding
from .._solver.search import is_global
from .barrier import Guess
from .faces import Face, Faces, Failed, pivot
from .objective import along, size, state_at

_SAME = 1e-11  # two solutions this close differ by less than `solve` would refine away
_STRICT_PATIENCE = 10
_FEW_WEAK = 6  # rows, whose subsets are tried at a solve each
_POINT = 1e-6  # of x: how near the barrier ends to a minimum that is unique only through its rows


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
    if not (level or is_least_squares(face.solution)):
        return _unless_saddle(faces, face, guess)
    if relaxed is None:
        return _unique_through_rows(faces, face, guess)
    # The problem is so ill-conditioned that tiny multipliers matter.
    if not (face.multipliers < 0).any():
        return Minimum(replace(face, doubt=0 * face.doubt))
    released = guess._replace(active=face.active & (face.multipliers >= 0), x=x)
    if found := pivot(faces, released, _STRICT_PATIENCE, strict=True):
        return Minimum(replace(found, doubt=0 * found.doubt))
    return Minimum(face, gap) if guess.final else None


def _at_zero(face: Face, relaxed: Face) -> bool:
    """Whether both are 0 but for rounding, and so have no relative distance."""
    problem = face.solution._problem
    moved = norm(problem.column_norms[:, None] * relaxed.solution._X)
    return not face.solution.x.any() and moved <= _SAME * problem.b_norms[0]


def _unique_through_rows(faces: Faces, face: Face, guess: Guess) -> Minimum | None:
    """The barrier ends amid the set of all minima. If that is on these rows, the set is a point."""
    if not guess.final:
        return None
    problem, x = face.solution._problem, face.solution._X
    width = norm(problem.column_norms[:, None] * (guess.x - x))
    if width <= _POINT * size(problem, x) or (guess.active | ~face.weak).all():
        return Minimum(face)
    faces.failure = nongeneric(guess.x - x, "many", "the bounds and inequalities leave x free")
    return None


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


def is_lowest(faces: Faces, solution: Solution, free: Face | None) -> bool:
    """Whether it is proved that no feasible x is lower. `free` holds no row.

    The multipliers add a term to the objective that is not negative anywhere in the polytope. So
    the proof for equalities alone carries over, if it holds on all of null(C).
    """
    if is_least_squares(solution):
        return True
    work = faces.work
    if free is None or free.solution._system is None:
        return False
    system: Saddle = replace(free.solution._system, monitor=work.monitor, gram=None)
    try:
        if not work.problem.varying:
            return bool(certify(work.problem, system, solution.sigma, work.rng))
        system = State.at(work.problem.rows, solution._X).hessian(system).certify(work.rng)
        return is_global(system, solution.sigma, work.rng)
    except Exhausted:
        raise
    except Stalled:
        return False
