"""The one check that every answer passes, whichever method and error model gave it.

1. The rows of C that were dropped must hold at x.
2. Bound what rounding can hide from the iteration. That costs no solve.
3. If the bound leaves a doubt, measure the error by refinement, which also mends it.
4. Refuse an x that is still not accurate.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import (
    EPS,
    TINY,
    Array,
    combine,
    dots,
    multiply,
    multiply_transposed,
    norm,
    norms,
)
from .._base.errors import ConvergenceError
from .._base.monitor import Stalled
from .._problem.problem import Problem
from .._saddle.system import Saddle
from .consistency import require_consistent
from .descent import State
from .genericity import no_correction
from .method import Method, Outcome, Work
from .quotient import Point
from .refinement import refine

LEAST_ACCURACY = 1e-3  # an x with fewer than three digits is no answer
_BEYOND_DOUBT = 1e6  # times the precision: ten digits, more than data have, aren't worth refining
_SPARE = 1e-2  # refinement aims this far below `rtol`, as its last step only estimates the error


@dataclass(frozen=True)
class Accepted:
    point: Point
    system: Saddle  # with the Hessian at the point
    multipliers: Array  # zero in the rows that were dropped
    error: float
    mended: float  # how far, relative to x, working precision alone was off
    gradient_error: float  # behind the multipliers, in the scaled unknowns
    constraint_residual: float
    gradient_residual: float


def accept(work: Work, method: Method, outcome: Outcome) -> Accepted:
    """The answer with an estimate of its true error, or an error that says why there is none."""
    problem, point, system, error = work.problem, outcome.point, outcome.system, outcome.error
    space, limit = system.nullspace, work.rtol or LEAST_ACCURACY
    if not (np.isfinite(point.X).all() and np.isfinite(point.sigmas).all()):
        raise Stalled("the iteration overflowed")
    if (point.sigmas[point.rho == 0] > 0).any():
        raise no_correction()

    mu = space.multipliers(point.G)
    left: Array = point.G - multiply_transposed(space.C, mu)
    misfit = _misfit(problem, system, point.X)
    hidden = _hidden(problem, system, point, mu, misfit) if outcome.generic else 0.0
    precision = max(problem.rows.precision, getattr(problem.C, "precision", EPS))
    trusted = work.rtol or min(_BEYOND_DOUBT * precision, LEAST_ACCURACY)
    # The paper's methods keep their own error, so only a doubt beside that matters.
    doubt = error + hidden if method.refined or error < trusted else hidden * trusted / error
    error, mended, gradient_error = error + hidden, 0.0, precision * norm(point.size)
    if outcome.generic and (work.thorough or not doubt <= trusted):
        goal = EPS**2 if work.thorough else max(_SPARE * (work.rtol or 0.0), precision)
        found = refine(problem, replace(system, gram=None, patience=Saddle.patience), point, goal)
        wrong = np.abs(found.step)
        mended = _relative(problem, system, np.abs(point.X - found.point.X), found.point.X, limit)
        if method.refined:
            point, mu, left = found.point, found.mu, found.point.G
            gradient_error = found.moved + EPS * gradient_error
            system = State.at(problem.rows, point.X).hessian(system) if problem.varying else system
            misfit = _misfit(problem, system, point.X)
        wrong += np.abs(point.X - found.point.X)
        error = _relative(problem, system, wrong, found.point.X, limit)

    work.monitor.iterate = point.X
    if not error <= limit and (work.rtol or not method.sets_accuracy):
        raise ConvergenceError(_refusal(method, system, error, limit), problem.shaped(point.X))
    require_consistent(problem, space, point.X)
    if not problem.varying:
        system = replace(system, shift=point.largest**2 * problem.D[:, None])
    gradient = norms(left / system.column_norms[:, None]) / np.maximum(point.size, TINY)
    size = np.maximum(norms(space.scale[:, None] * point.X), TINY)
    multipliers = -combine(mu, np.linalg.inv(point.W))
    residuals = float((misfit / size).max(initial=0.0)), float(gradient.max())
    return Accepted(point, system, multipliers, float(error), mended, gradient_error, *residuals)


def _misfit(problem: Problem, system: Saddle, X: Array) -> Array:
    """|CX − d|, for rows of norm 1 in the scaled unknowns."""
    return np.abs(multiply(problem.C, X) - problem.d) / system.nullspace.row_norms[:, None]


def _hidden(problem: Problem, system: Saddle, point: Point, mu: Array, misfit: Array) -> float:
    """About the most that x can be off, relative to itself, while its residuals look like rounding.

    Errors δr, δg and δe in the residual, the gradient and the constraints move x by
    𝒦Jᵀδr + 𝒦δg + C_A†δe. The certificate's probe is 𝒦S times a Gaussian vector, for the scale S
    of the unknowns, so its length measures 𝒦S, and bounds the other two.
    """
    space, certificate = system.nullspace, system.certificate
    assert certificate is not None and system.shift is not None
    if not point.X.any() and not (point.G.any() or misfit.any() or problem.b_norms.any()):
        return 0.0
    if space.rescaled or not point.X.any():
        return np.inf
    probe, unmix = certificate.probe, np.abs(np.linalg.inv(point.W))
    of_gradient = norm(probe) * float((system.column_norms / space.scale).max())
    of_residual = min(np.sqrt(norm(probe) / space.scale.min()), of_gradient)
    # 𝒦JᵀJ𝒦 exceeds 𝒦 by the share of the shift, which grows as σ nears σ̄.
    of_residual *= np.sqrt(1 + dots(probe, system.lost(probe))[0] / max(certificate.energy, TINY))

    precision, precision_C = problem.rows.precision, getattr(problem.C, "precision", EPS)
    gradient = precision * point.sigmas * point.rho
    gradient += precision_C * norms(space.row_norms[:, None] * mu)
    # Correlations magnify the rounding in r, and that of their own factor acts on r too.
    spread = system.rows.magnification
    size = spread * (point.size + (spread - 1) * point.sigmas * point.rho)
    moved = norm((of_residual * precision * size + of_gradient * gradient) @ unmix)
    if space.binding:
        off = max(precision_C * norm(space.scale[:, None] * point.X), norm(misfit[space.kept]))
        moved += space.condition * off * (1 / space.scale.min() + of_residual)
    return float(moved / norm(point.X))


def _relative(problem: Problem, system: Saddle, wrong: Array, X: Array, limit: float) -> float:
    """The size of an error against X. An X that is 0 but for rounding is judged against b."""
    error = norm(wrong) / max(norm(X), TINY) + EPS
    b = norm(problem.b_norms)
    if error > limit and norm(system.size(np.abs(X) + wrong)) <= _BEYOND_DOUBT * EPS * b:
        return norm(system.size(wrong)) / b
    return error


def _refusal(method: Method, system: Saddle, error: float, limit: float) -> str:
    if not method.refined:
        cause = f"Use method='nullspace', which is more accurate than {method.name!r}"
    elif system.nullspace.complaint:
        cause = system.nullspace.complaint
    elif limit < LEAST_ACCURACY and error < LEAST_ACCURACY:
        cause = "Raise rtol"
    else:
        cause = (
            "The problem is too ill-conditioned for double precision: even out the weights, move "
            "heavy rows to C, or drop nearly dependent columns"
        )
    return f"rounding leaves x a relative error near {error:.0e}, above {limit:g}. {cause}"
