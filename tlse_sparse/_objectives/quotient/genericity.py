"""Whether σ̄ exceeds σ by more than rounding, and what to tell the user when it does not.

The problem is generic if ‖Av‖ > ‖Tv‖ on null(C), where the diagonal T is σ√D plus rounding.
`certify` proves that, and `weakest_direction` looks for a v that refutes it. Given one, `diagnose`
takes damped steps to see whether a finite x attains σ: there are then many solutions, or else none.
"""

from contextlib import suppress
from typing import Final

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
from ..._solver.work import Work
from .model import evaluate

# A long sum, such as σ or an entry of AᵀA, is taken to round this many times as much as one term.
# It is empirical: a larger one refuses narrower gaps, and a smaller one may certify rounding.
_SUM_ROUNDING = 10
# With a formed AᵀA, whose products cancel, require vᵀHv > this · ‖Sv‖² at least, for the column
# norms S (empirical). A problem that fails is tried again with A itself.
_GRAM_MARGIN = 1e-10
_SQRT_EPS = EPS**0.5  # a singular problem leaves half the digits of a direction or a residual
_DAMPING = 1e-6  # of a singular system, in the scaled unknowns: √ε ≪ this ≪ 1
_DAMPED_STEPS = 4  # each shrinks the error by about `_DAMPING`, or not at all
# An x attains σ if ‖r‖ − σρ ≤ √ε‖b‖ + _RESIDUAL_ERROR · size + _SIGMA_ERROR · σρ.
_RESIDUAL_ERROR = 500 * EPS  # the rounding in r, over the size of its terms (empirical)
_SIGMA_ERROR = 1e-9  # the relative error of a σ from the eigenvalue iteration (empirical)


def rounding(problem: Problem) -> Array:
    """The diagonal T for which ‖Av‖ below ‖Tv‖ can't be told from zero."""
    return ROUNDING * problem.rows.precision * problem.column_norms


def threshold(problem: Problem, sigma: float, widen: float = 1.0) -> Array:
    """The diagonal T for which ‖Av‖ must exceed ‖Tv‖ on null(C): σ√D, and its rounding."""
    factor = 1 + _SUM_ROUNDING * widen * ROUNDING * problem.rows.precision
    return factor * sigma * np.sqrt(problem.D) + widen * rounding(problem)


def margin(problem: Problem, system: KKTSystem, sigma: float, *, quick: bool) -> Array:
    """What H must exceed on null(C), so that rounding can't explain the gap.

    `quick` widens it to cover the rounding of an ill-conditioned null space, so that a failure
    proves nothing. That of a formed AᵀA is covered too.
    """
    widen = max(1.0, system.nullspace.condition / ROUNDING) if quick else 1.0
    least: Array = threshold(problem, sigma, widen) ** 2 - sigma**2 * problem.D
    if system.gram is not None:
        spread = system.gram.nnz / problem.n * np.sqrt(problem.rows.shape[0])
        least += max(_GRAM_MARGIN, _SUM_ROUNDING * EPS * spread) * problem.column_norms**2
    return least


def certify(
    problem: Problem, system: KKTSystem, sigma: float, rng: np.random.Generator, quick: bool = False
) -> CertifiedSystem:
    """The system at this σ, once it is shown that σ̄ is larger. Else raises `Indefinite`."""
    shifted = system.shifted(sigma**2 * problem.D[:, None])
    return shifted.certify(rng, margin(problem, system, sigma, quick=quick))


def weakest_direction(
    work: Work, system: KKTSystem, sigma: float, hints: list[Array], tolerance: float
) -> Array:
    """The v in null(C) that comes closest to failing the threshold, from a random start."""
    # This shift keeps the matrix definite when A has a null vector.
    definite = system.without_gram().shifted(-(threshold(work.problem, 0.0) ** 2)[:, None])
    start = np.hstack([random_direction(system, work.rng), *hints])
    return weakest(definite, threshold(work.problem, sigma) ** 2, start, tolerance)[1]


def closes_gap(
    problem: Problem, system: KKTSystem, v: Array, sigma: float, *, rounded_C: bool = True
) -> bool:
    """Whether v shows that σ̄ ≤ σ, to within rounding."""
    space = system.nullspace
    # Rounding in C tilts its null space, and moves ‖Av‖² in step with the multipliers.
    mu = space.multipliers(system.normal(v) - sigma**2 * problem.D[:, None] * v)
    from_C = 4 * EPS * norm(space.row_norms[:, None] * mu) * norm(space.scale[:, None] * v)
    limit = norm(threshold(problem, sigma, widen=2.0)[:, None] * v) ** 2 + rounded_C * from_C
    return bool(system.rows.sum(image_squares, v)[0] <= limit)


def diagnose(problem: Problem, system: KKTSystem, v: Array, sigma: float) -> NongenericError:
    """The error for a problem whose infimum σ is also reached at infinity, along v."""
    rows, n, width = problem.observations + system.nullspace.rank, problem.n, problem.sides.width
    if problem.penalty is not None:
        cause = "some direction in the null space of C changes neither Ax nor the penalty"
    elif rows < n:
        cause = f"A and C have fewer rows ({rows // width}) than unknowns ({n // width})"
    elif sigma == 0:
        cause = "A is rank deficient on the null space of C"
    else:
        cause = f"the least correction, σ = {sigma:.6g}, is not below σ̄ by more than rounding"
    if system.nullspace.complaint and not closes_gap(problem, system, v, sigma, rounded_C=False):
        raise Stalled("rounding in C hides whether the solution is unique")
    excess = None
    with suppress(RouteFailed):
        if problem.k == 1 or sigma == 0:  # with several sides, a closed gap tells neither
            excess = _excess(problem, system, v, sigma)
    if excess is not None and excess < -1:
        raise Stalled("the eigenvalue iteration stopped above the least correction")
    solutions: Final = None if excess is None else "many" if excess <= 1 else "none"
    return nongeneric(problem.sides.numbers(v), solutions, cause)


def _excess(problem: Problem, system: KKTSystem, v: Array, sigma: float) -> float:
    """How far above σ the best finite x stays, in units of the error bound."""
    scale, D = problem.column_norms[:, None], problem.D[:, None]
    if norm(np.sqrt(D) * v) <= _SQRT_EPS * np.sqrt(D.max()) * norm(v):
        return 0.0  # v has only exact columns, and moves nothing but x
    shift = (1 - _DAMPING) * sigma**2 * D
    model = evaluate(problem, system, np.zeros((problem.n, problem.k)))
    damped = system.without_gram().shifted(shift - (_DAMPING * scale) ** 2).with_spectrum(None)
    if sigma == 0 and system.preconditioner.strength == Strength.ORTHOGONAL:  # all but singular
        damped = damped.with_preconditioner(damped_factor(system, _DAMPING))
    for _ in range(_DAMPED_STEPS):
        G = model.gradient + (model.sigmas**2 * D - shift) * model.Y
        step = damped.inverse(G, _SQRT_EPS, reference=_DAMPING * model.size)
        model = evaluate(problem, system, model.X - step @ np.linalg.inv(model.W))
    error_bound = _SQRT_EPS * (problem.b_norms @ np.abs(model.W)) + _RESIDUAL_ERROR * model.size
    error_bound += _SIGMA_ERROR * sigma * model.rho
    return float(((model.sigmas - sigma) * model.rho / np.maximum(error_bound, TINY)).max())
