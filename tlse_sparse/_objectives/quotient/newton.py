"""Newton's method for the quotient, and the least squares point from which it starts.

A step minimises ‖Ax − b‖² − σ²ρ² at the current σ, which is one solve with JᵀJ − σ²D. That lowers
σ, so one certificate serves all steps, and no line search is needed.
"""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import EPS, TINY, Array, norm, norms_times
from ..._base.failures import Stalled
from ..._linalg.krylov import Iteration
from ..._saddle.certificate import PROBE_FACTOR, ExtraSolve, Spectrum
from ..._saddle.preconditioners.base import Strength
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.objective import LocalModel
from ..._solver.work import Abandoned, Work
from .chord import chord, is_suited
from .genericity import rounding
from .model import QuotientModel, evaluate, gradient

NEAR_GOAL = 4  # stop at ‖step‖ ≤ this · goal: it is not worth another pass over A (empirical)
# The forcing term η, in ‖error of a step‖ ≤ η‖step‖, lies between these. A recurred residual holds
# down to the first. The second is empirical, and trades inner steps against outer ones.
_MIN_FORCING, _MAX_FORCING = 1e-12, 1e-2
_MIN_RHO = 1e-100  # stands for ρ = 0, which must be divided by, and squared
# (η, fall, passes) of least squares. A pass stops at an error ≤ η‖r‖, and is repeated if ‖r‖² is
# below `fall` times what it was.
_ROUGH = 0.1, 1e-12, 3  # gives σ to 1%, which is all that the certificate needs
_THOROUGH = 1e-4, 0.25, 30  # empirical: for the start of the eigenvalue iteration
_FIRST_CHECK = 8  # `Work.give_up` is asked after this many steps, and each time that they double
_RECURRENCE_ERROR = 50 * EPS  # a recurred ‖r‖² below this · its first value is rounding (empirical)
_MAX_STEPS = 100  # of Newton's method. Near σ̄, the first steps only halve the distance
_SHORT_STEP = 0.01  # ‖√D step‖ ≤ this · ρ hardly changes ρ, so the next step should be far shorter
_RTOL_SAFETY = 0.2  # aim for an error ≤ this · rtol, since the error is only estimated (empirical)
# With a factor, the goal is the rounding in r times √(n/_SUM_LENGTH), kept within 1 and
# _MAX_SUM_ROUNDING, as long sums round more. Both are empirical, and trade digits against steps.
_SUM_LENGTH, _MAX_SUM_ROUNDING = 900, 16
# Without one, it is _DATA_ROUNDING · ‖A‖_F‖x‖, but at most _MAX_SLACK times the rounding in r.
# These are empirical too, and make the same trade.
_DATA_ROUNDING, _MAX_SLACK = 1.25 * EPS, 1000


def least_squares(
    work: Work, system: KKTSystem, *, quick: bool = False, start: QuotientModel | None = None
) -> QuotientModel:
    """The constrained least squares point: roughly if `quick`, which may raise `Indefinite`.

    A pass errs by ε·cond(A) times the residual that it starts from, so one that shrinks the
    residual much is repeated.
    """
    problem = work.problem
    forcing, fall, passes = _ROUGH if quick else _THOROUGH
    if quick:  # a null vector would make the iteration wander; this gives it negative curvature
        system = system.shifted(rounding(problem)[:, None] ** 2)
    if start is None:
        X = system.nullspace.feasible(np.zeros((problem.n, problem.k)), problem.C, problem.d)
        system.monitor.iterate = X
        AtR, RtR = gradient(system, X, np.eye(problem.k))
        squares = RtR.diagonal()
    else:
        X, AtR, squares = start.X, start.unmixed(start.of_least_squares), start.squares
    for remaining in reversed(range(passes)):

        def finished(run: Iteration, squares: Array = squares, X: Array = X) -> np.ndarray:
            steps = len(run.coefficients)
            due = steps >= _FIRST_CHECK and not steps & (steps - 1)
            if due and work.give_up is not None and work.give_up(X - run.Y):
                raise Abandoned
            recurred = np.maximum(squares - run.energy, _RECURRENCE_ERROR * squares)  # ‖r‖²
            return np.asarray(run.remaining <= forcing * np.sqrt(recurred))

        step = system.iterate(AtR, finished, "least squares", loose=True).Y
        model = evaluate(problem, system, X - step)
        X, before, squares = model.X, squares, model.squares
        precision = _RECURRENCE_ERROR if quick else EPS
        exact = (precision * np.hypot(system.size(X), problem.b_norms)) ** 2
        if not remaining or ((squares >= fall * before) | (squares <= exact)).all():
            break
        if model.value == np.inf and (squares > EPS * problem.b_norms**2).any():
            break  # only an exact fit could be valid
        AtR = model.unmixed(model.of_least_squares)
    return model


def newton(
    system: CertifiedSystem, model: LocalModel, rtol: float | None
) -> tuple[LocalModel, float]:
    """The minimum and its relative error, from a point below the certified shift."""
    problem, previous = model.problem, np.inf
    for _ in range(_MAX_STEPS):
        goal = goal_of(system, system.spectrum, model, rtol)
        step, energy, error = newton_step(system, model, goal)
        if (energy <= NEAR_GOAL * goal).all():
            return model, error
        short = (norms_times(problem.root_D, step) <= _SHORT_STEP * model.rho).all()
        excess = float((energy / goal).max())
        if short and excess > 0.5 * previous:  # what is left is rounding in the gradient
            return model, error
        previous = excess if short else np.inf
        model = evaluate(problem, system, model.X + model.unmixed(step))
    raise Stalled("Newton's method did not settle")


def _allowed(model: LocalModel, goal: Array, spectrum: Spectrum) -> Callable[[Array], Array]:
    """The error that a Newton step may keep, as a function of its size, both in the H-norm."""
    # The step's shift is off by its energy over ρ², which leaves about this much for the next.
    weighted = norms_times(model.problem.root_D, spectrum.probe)
    curvature = weighted / np.sqrt(max(spectrum.energy, TINY)) / np.maximum(model.rho, _MIN_RHO)

    def allowed(size: Array) -> Array:
        forcing = np.minimum(np.maximum(curvature * size, _MIN_FORCING), _MAX_FORCING)
        return np.where(size > 0, np.maximum(goal, forcing * size), NEAR_GOAL * goal)

    return allowed


def first_step(work: Work, system: KKTSystem, model: LocalModel) -> ExtraSolve:
    """The first Newton step, to be solved for beside the certificate."""

    def allowed(known: Spectrum, size: Array) -> Array:
        return _allowed(model, goal_of(system, known, model, work.rtol), known)(size)

    return ExtraSolve(model.gradient, allowed)


def newton_step(
    system: CertifiedSystem, model: LocalModel, goal: Array
) -> tuple[Array, Array, float]:
    """The step for each Ritz vector, its H-norm, and its size relative to X."""
    run = chord(system, model, model.value, goal) if is_suited(system, model) else None
    if run is None:
        allowed = _allowed(model, goal, system.spectrum)
        run = model.solve(system, model.gradient, lambda c: c.remaining <= allowed(c.energy**0.5))
    change = model.unmixed(run.Y + run.inverse_min_eigenvalue * run.Z)
    error = norm(change) / (norm(model.X) or norm(change) or 1.0)
    return -run.Y, np.sqrt(run.energy) + run.remaining, error


def goal_of(
    system: KKTSystem, spectrum: Spectrum | None, model: LocalModel, rtol: float | None
) -> Array:
    """The error to aim for, in the H-norm: by default, the rounding in the residual."""
    scale = model.problem.column_norms
    floor: Array = np.maximum(system.rows.precision * model.size, np.sqrt(TINY))
    if rtol is not None and spectrum is not None:
        root_norm = np.sqrt(PROBE_FACTOR * system.size(spectrum.probe) + TINY) / scale.min()
        return floor.clip(min=_RTOL_SAFETY * rtol * model.lengths / root_norm)
    if system.preconditioner.strength >= Strength.BAND:
        return floor * float(min(max((len(scale) / _SUM_LENGTH) ** 0.5, 1), _MAX_SUM_ROUNDING))
    # Without a factor, digits cost many steps. Stop within the effect of rounding A itself.
    of_data = _DATA_ROUNDING * norm(scale) * model.lengths
    return floor.clip(min=np.minimum(of_data, _MAX_SLACK * floor))
