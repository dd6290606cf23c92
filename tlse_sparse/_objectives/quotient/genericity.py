"""Whether σ̄ exceeds σ by more than rounding, and what to tell the user when it does not."""

from contextlib import suppress

import numpy as np

from ..._base.arrays import EPS, TINY, Array, norm
from ..._base.errors import NongenericError
from ..._base.failures import RouteFailed, Stalled
from ..._problem.problem import Problem
from ..._rows.rows import image_squares
from ..._saddle.planner.many_solves import damped_factor
from ..._saddle.preconditioners.base import Strength
from ..._saddle.spectrum import random_direction, weakest
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.no_answer import nongeneric
from ..._solver.objective import ROUNDING
from .model import evaluate

_SUMS = 10  # the rounding in σ and in a formed AᵀA, which are long sums, over that of one term
_GRAM_MARGIN = (
    1e-10  # the least allowed for a formed AᵀA, whose products cancel as those of A don't
)
_HALF = EPS**0.5  # half the digits: all that a singular problem leaves of a direction or a misfit
_DAMPING = 1e-6  # of a singular system, in the scaled unknowns: far above `_HALF`, far below 1
_DAMPED_STEPS = 4  # each gains six digits or nothing
_OF_SIZE, _OF_SIGMA = 500 * EPS, 1e-9  # the doubt in a residual from rounding, and from σ's error


def rounding(problem: Problem) -> Array:
    """The diagonal T for which ‖Av‖ below ‖Tv‖ can't be told from zero."""
    return ROUNDING * problem.rows.precision * problem.column_norms


def threshold(problem: Problem, sigma: float, widen: float = 1.0) -> Array:
    """The diagonal T for which ‖Av‖ must exceed ‖Tv‖ on null(C): σ√D, and its rounding."""
    stretch = 1 + _SUMS * widen * ROUNDING * problem.rows.precision
    return stretch * sigma * np.sqrt(problem.D) + widen * rounding(problem)


def margin(problem: Problem, system: KKTSystem, sigma: float, *, quick: bool) -> Array:
    """What H must exceed on null(C), so that rounding can't explain the gap.

    `quick` widens it to cover the rounding of an ill-conditioned null space, so that a failure
    proves nothing. That of a formed AᵀA is covered too.
    """
    widen = max(1.0, system.nullspace.condition / ROUNDING) if quick else 1.0
    least: Array = threshold(problem, sigma, widen) ** 2 - sigma**2 * problem.D
    if system.gram is not None:
        spread = system.gram.nnz / problem.n * np.sqrt(problem.rows.shape[0])
        least += max(_GRAM_MARGIN, _SUMS * EPS * spread) * problem.column_norms**2
    return least


def certify(
    problem: Problem,
    system: KKTSystem,
    sigma: float,
    rng: np.random.Generator,
    *,
    quick: bool = False,
) -> CertifiedSystem:
    """The system at this σ, once it is shown that σ̄ is larger. Else raises `Indefinite`."""
    shifted = system.shifted(sigma**2 * problem.D[:, None])
    return shifted.certify(rng, margin(problem, system, sigma, quick=quick))


def weakest_direction(
    problem: Problem,
    system: KKTSystem,
    sigma: float,
    hints: list[Array],
    tolerance: float,
    rng: np.random.Generator,
) -> Array:
    """The v in null(C) that comes closest to failing the threshold, from a random start."""
    # The floor keeps the matrix definite when A has a null vector.
    floored = system.without_gram().shifted(-(threshold(problem, 0.0) ** 2)[:, None])
    start = np.hstack([random_direction(system, rng), *hints])
    return weakest(floored, threshold(problem, sigma) ** 2, start, tolerance)[1]


def closes_gap(
    problem: Problem, system: KKTSystem, v: Array, sigma: float, *, tilted: bool = True
) -> bool:
    """Whether v shows that σ̄ ≤ σ, to within rounding."""
    space = system.nullspace
    # Rounding in C tilts its null space, and moves ‖Av‖² in step with the multipliers.
    mu = space.multipliers(system.normal(v) - sigma**2 * problem.D[:, None] * v)
    tilt = 4 * EPS * norm(space.row_norms[:, None] * mu) * norm(space.scale[:, None] * v)
    limit = norm(threshold(problem, sigma, widen=2.0)[:, None] * v) ** 2 + tilted * tilt
    return bool(system.rows.sum(image_squares, v)[0] <= limit)


def diagnose(problem: Problem, system: KKTSystem, v: Array, sigma: float) -> NongenericError:
    """The error for a problem whose infimum σ is also reached at infinity, along v."""
    rows, n, width = problem.observations + system.nullspace.rank, problem.n, problem.sides.width
    if rows < n:
        cause = f"A and C have fewer rows ({rows // width}) than unknowns ({n // width})"
    elif sigma == 0:
        cause = "A is rank deficient on the null space of C"
    else:
        cause = f"the least correction, σ = {sigma:.6g}, is not below σ̄ by more than rounding"
    if system.nullspace.complaint and not closes_gap(problem, system, v, sigma, tilted=False):
        raise Stalled("rounding in C hides whether the solution is unique")
    excess = None
    with suppress(RouteFailed):
        if problem.k == 1 or sigma == 0:  # with several sides, a closed gap tells neither
            excess = _excess(problem, system, v, sigma)
    if excess is not None and excess < -1:
        raise Stalled("the eigenvalue iteration stopped above the least correction")
    return nongeneric(
        problem.sides.numbers(v),
        None if excess is None else "many" if excess <= 1 else "none",
        cause,
    )


def _excess(problem: Problem, system: KKTSystem, v: Array, sigma: float) -> float:
    """How far above σ the best finite x stays, in units of the doubt. Damped steps approach it."""
    scale = problem.column_norms[:, None]
    if norm(np.sqrt(problem.D)[:, None] * v) <= _HALF * np.sqrt(problem.D.max()) * norm(v):
        return 0.0  # v has only exact columns, and moves nothing but x
    shift = (1 - _DAMPING) * sigma**2 * problem.D[:, None]
    point = evaluate(problem, system, np.zeros((problem.n, problem.k)))
    damped = system.without_gram().shifted(shift - (_DAMPING * scale) ** 2).with_spectrum(None)
    if sigma == 0 and system.preconditioner.strength == Strength.ORTHOGONAL:  # all but singular
        damped = damped.with_preconditioner(damped_factor(system, _DAMPING))
    for _ in range(_DAMPED_STEPS):
        G = point.gradient + (point.sigmas**2 * problem.D[:, None] - shift) * point.Y
        step = damped.inverse(G, _HALF, reference=_DAMPING * point.size)
        point = evaluate(problem, system, point.X - step @ np.linalg.inv(point.W))
    doubt = _HALF * (problem.b_norms @ np.abs(point.W)) + _OF_SIZE * point.size
    doubt += _OF_SIGMA * sigma * point.rho
    return float(((point.sigmas - sigma) * point.rho / np.maximum(doubt, TINY)).max())
