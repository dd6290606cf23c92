"""Newton's method for the quotient, and the least squares point from which it starts.

A step minimises ‖Ax − b‖² − σ²ρ² at the current σ, which is one solve with JᵀJ − σ²D. That lowers
σ, so one certificate serves all steps, and no line search is needed.
"""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import EPS, TINY, Array, combine, norm, norms
from ..._base.failures import Stalled
from ..._linalg.krylov import Iteration
from ..._problem.problem import Problem
from ..._saddle.preconditioners.base import Strength
from ..._saddle.system import CertifiedSystem, ExtraSolve, KKTSystem, Spectrum
from ..._solver.objective import LocalModel
from ..._solver.work import Abandoned, Work
from .genericity import rounding
from .model import evaluate, gradient

_NEAR_GOAL = 4  # a step within this factor of the goal is not worth another pass over A
# The least and the most error of a step, as shares of it. A recurred residual holds to the first.
_FINEST, _COARSEST = 1e-12, 1e-2
_NOTHING = 1e-100  # stands for 0 where it must be divided by, and squared
# Of least squares, rough and thorough: the error of a pass over the residual, the fall in ‖r‖² that
# calls for another, and the most passes. A rough point has σ to 1%, which is all that it is for.
_ROUGH, _THOROUGH = (0.1, 1e-12, 3), (1e-4, 0.25, 30)
_SLOW = 8  # steps of a rough solve, from which its iterate is shown each time that they double
_RECURRED = 50 * EPS  # the least share of a quantity that a recurrence keeps track of
_NEWTON_STEPS = 100  # near σ̄, the first steps only halve the distance
_LINEAR = 0.01  # a step this short beside ρ changes the quotient's weights too little to matter
_PROBE, _SPARE = 10, 0.2  # ‖𝒦‖ is rarely so many times the probe; the share of `rtol` aimed for
_SUM_LENGTH, _MOST_ROUNDING = 900, 16  # sums round as the root of their length over this, so far
_DATA_ROUNDING, _MOST_SLACK = 1.25 * EPS, 1000  # the goal without a factor; its limit in floors


def least_squares(work: Work, system: KKTSystem, *, quick: bool = False) -> LocalModel:
    """The constrained least squares point: roughly if `quick`, which may raise `Indefinite`.

    A pass errs by ε·cond(A) times the residual that it starts from, so one that shrinks the
    residual much is repeated.
    """
    problem, (slack, fall, passes) = work.problem, _ROUGH if quick else _THOROUGH
    if quick:  # a null vector would make the iteration wander; this gives it negative curvature
        system = system.shifted(rounding(problem)[:, None] ** 2)
    X = system.nullspace.feasible(np.zeros((problem.n, problem.k)), problem.C, problem.d)
    system.monitor.iterate = X
    AtR, RtR = gradient(system, X, np.eye(problem.k))
    squares = RtR.diagonal()
    for _ in range(passes):

        def finished(state: Iteration, squares: Array = squares, X: Array = X) -> np.ndarray:
            steps = len(state.coefficients)
            slow = steps >= _SLOW and not steps & (steps - 1)
            if slow and work.hopeless is not None and work.hopeless(X - state.Y):
                raise Abandoned
            left = np.maximum(squares - state.energy, _RECURRED * squares)  # ‖r‖², as far as known
            return np.asarray(state.remaining <= slack * np.sqrt(left))

        point = evaluate(problem, system, X - system.iterate(AtR, finished, "least squares").Y)
        X, inverse = point.X, np.linalg.inv(point.W)
        before, squares = squares, (point.sigmas * point.rho) ** 2 @ inverse**2
        exact = ((_RECURRED if quick else EPS) * np.hypot(system.size(X), problem.b_norms)) ** 2
        if ((squares >= fall * before) | (squares <= exact)).all():
            break
        AtR = combine(point.gradient + point.sigmas**2 * problem.D[:, None] * point.Y, inverse)
    return point


def newton(
    problem: Problem, system: CertifiedSystem, point: LocalModel, rtol: float | None
) -> tuple[LocalModel, float]:
    """The minimum and its relative error, from a point below the certified shift."""
    previous = np.inf
    for _ in range(_NEWTON_STEPS):
        goal = _goal(system, system.spectrum, point, rtol)
        step, energy, error = newton_step(system, point, goal)
        if (energy <= _NEAR_GOAL * goal).all():
            return point, error
        linear = (norms(np.sqrt(problem.D)[:, None] * step) <= _LINEAR * point.rho).all()
        excess = float((energy / goal).max())
        if linear and excess > 0.5 * previous:  # what is left is rounding in the gradient
            return point, error
        previous = excess if linear else np.inf
        point = evaluate(problem, system, point.X + point.unmixed(step))
    raise Stalled("Newton's method did not settle")


def _allowed(point: LocalModel, goal: Array, spectrum: Spectrum) -> Callable[[Array], Array]:
    """The error that a Newton step may keep, as a function of its size, both in the H-norm."""
    # The step's shift is off by its energy over ρ², which leaves about this much for the next.
    weighted = np.einsum("ij,i,ij->j", spectrum.probe, point.problem.D, spectrum.probe)
    curvature = np.sqrt(weighted / max(spectrum.energy, TINY)) / np.maximum(point.rho, _NOTHING)

    def allowed(size: Array) -> Array:
        share = np.minimum(np.maximum(curvature * size, _FINEST), _COARSEST)
        return np.where(size > 0, np.maximum(goal, share * size), _NEAR_GOAL * goal)

    return allowed


def first_step(system: KKTSystem, point: LocalModel, rtol: float | None) -> ExtraSolve:
    """The first Newton step, to be solved for beside the certificate."""

    def allowed(known: Spectrum, size: Array) -> Array:
        return _allowed(point, _goal(system, known, point, rtol), known)(size)

    return ExtraSolve(point.gradient, allowed)


def newton_step(
    system: CertifiedSystem, point: LocalModel, goal: Array
) -> tuple[Array, Array, float]:
    """The step for each Ritz vector, its H-norm, and its size relative to X."""
    allowed = _allowed(point, goal, system.spectrum)
    run = point.solve(
        system, point.gradient, lambda run: run.remaining <= allowed(np.sqrt(run.energy))
    )
    change = point.unmixed(run.Y + run.inverse_min_eigenvalue * run.Z)
    error = norm(change) / (norm(point.X) or norm(change) or 1.0)
    return -run.Y, np.sqrt(run.energy) + run.remaining, error


def _goal(system: KKTSystem, spectrum: Spectrum, point: LocalModel, rtol: float | None) -> Array:
    """The error to aim for, in the H-norm: by default, the rounding in the residual."""
    scale = point.problem.column_norms
    floor: Array = np.maximum(system.rows.precision * point.size, np.sqrt(TINY))
    if rtol is not None:
        root_norm = np.sqrt(_PROBE * system.size(spectrum.probe) + TINY) / scale.min()
        return floor.clip(min=_SPARE * rtol * point.lengths / root_norm)
    if system.preconditioner.strength >= Strength.BAND:
        return floor * float(np.clip(np.sqrt(len(scale) / _SUM_LENGTH), 1, _MOST_ROUNDING))
    # Digits are dear without a factor. Stop within the effect of rounding ‖A‖_F itself.
    return floor.clip(
        min=np.minimum(_DATA_ROUNDING * norm(scale) * point.lengths, _MOST_SLACK * floor)
    )
