"""The quotient ‖Ax − b‖²/ρ² at a point, and Newton's method for its minimum.

With several right-hand sides, a small eigenproblem splits the quotient into one for each.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace

import numpy as np
import scipy.linalg

from .._base.arrays import EPS, TINY, Array, Indices, combine, inner, multiply, norm, norms
from .._base.monitor import Indefinite, Stalled
from .._linalg.krylov import Iteration
from .._problem.problem import Problem
from .._problem.solution import Solution
from .._rows.rows import Block
from .._saddle.preconditioners.base import FACTORS
from .._saddle.system import Certificate, Rider, Saddle

ROUNDING = 24  # times the precision: the doubt in ‖Av‖ for a unit v in the scaled unknowns
_NEAR_GOAL = 4  # a step within this factor of the goal is not worth another pass over A
# The least and the most error of a step, as shares of it. A recurred residual holds to the first.
_FINEST, _COARSEST = 1e-12, 1e-2
_NOTHING = 1e-100  # stands for 0 where it must be divided by, and squared
_INFINITE = EPS**-1.25  # times the largest column: beyond anything that rounding can resolve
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


@dataclass(frozen=True)
class Point:
    """A feasible X. The columns of [X; −I]W are the Ritz vectors of [A b] in its span."""

    X: Array
    W: Array
    rho: Array  # the D-norm of each Ritz vector
    sigmas: Array  # its singular value
    G: Array  # its gradient, Aᵀr − σ²Dx
    size: Array  # its size in the scaled unknowns, which bounds the rounding in r

    @property
    def Y(self) -> Array:
        return combine(self.X, self.W)

    def unmixed(self, V: Array) -> Array:
        """From one column for each Ritz vector to one for each right-hand side."""
        return V / self.W if self.W.size == 1 else combine(V, np.linalg.inv(self.W))

    @property
    def largest(self) -> float:
        return float(self.sigmas.max())


def rounding(problem: Problem) -> Array:
    """The diagonal T for which ‖Av‖ below ‖Tv‖ can't be told from zero."""
    return ROUNDING * problem.rows.precision * problem.column_norms


def fits_to_rounding(solution: Solution) -> bool:
    """Whether the residuals are rounding, and so say nothing of the rows."""
    problem = solution._problem
    size = np.linalg.norm(problem.column_norms[:, None] * solution._X) + problem.b_norms.sum()
    rho = np.sqrt(problem.D @ solution._X**2 + problem.D_b).max()
    return bool(solution.sigma * rho <= ROUNDING * problem.rows.precision * size)


def _gradient(block: Block, Y: Array, W: Array) -> tuple[Array, Array]:
    """AᵀR and RᵀR for R = AY − bW: from A itself, for the accuracy of an orthogonal method."""
    if W.size == 1:
        back, squares = block.gradient(Y, block.b[:, 0])
        return back, squares[:, None]
    R = block.weigh(multiply(block.A, Y) - block.b @ W)
    return block.backward(R), inner(R, R)


def gradient(system: Saddle, Y: Array, W: Array) -> tuple[Array, Array]:
    system.monitor.products += 2 * W.shape[1]
    return system.rows.sum(_gradient, Y, W)


def feasible(problem: Problem, system: Saddle, X: Array) -> Array:
    """X, moved back onto Cx = d. The misfit comes from C itself, not from its factors."""
    if not system.nullspace.binding:
        return X
    return X + system.nullspace.lift(problem.d - multiply(problem.C, X))


def _orthonormal(problem: Problem, system: Saddle, X: Array) -> tuple[Array, np.ndarray]:
    """W for which the columns of [X; −I]W are D-orthonormal, and which have any D-norm at all.

    With an exact b, a combination may have none, or none but rounding. No correction acts on it.
    """
    root, identity = np.sqrt(problem.D)[:, None], np.eye(problem.k)
    T = np.linalg.qr(np.vstack([root * X, np.sqrt(problem.D_b) * identity]), mode="r")
    if problem.D_b:
        return scipy.linalg.solve_triangular(T, identity), np.ones(problem.k, bool)
    noise = ROUNDING * norms(root * system.nullspace.rounding(X))
    noise[noise == 0] = noise.max() or 1.0
    _, values, Vt = np.linalg.svd(T / noise)
    return Vt.T / noise[:, None] / np.maximum(values, 1.0), values > 1


def evaluate(problem: Problem, system: Saddle, X: Array) -> Point:
    X = system.monitor.iterate = feasible(problem, system, X)
    k, D = problem.k, problem.D[:, None]
    if not np.isfinite(X).all():
        raise Stalled("the iteration overflowed")
    W: Array
    if k == 1:
        W, rho = np.ones((1, 1)), np.hypot(norms(np.sqrt(D) * X), np.sqrt(problem.D_b))
        rho *= bool(problem.D_b) or _orthonormal(problem, system, X)[1]
        AtR, RtR = gradient(system, X, W)
        lengths = np.sqrt(RtR[0])
    else:
        # Orthonormal columns first, or nearly parallel residuals would cancel in RᵀR.
        W, noisy = _orthonormal(problem, system, X)
        AtR, RtR = gradient(system, combine(X, W), W)
        squares, rotation, rho = RtR.diagonal().copy(), np.eye(k), 1.0 * noisy
        if D.any():
            both = np.ix_(noisy, noisy)
            squares[noisy], rotation[both] = np.linalg.eigh(RtR[both])
        W, AtR, lengths = W @ rotation, combine(AtR, rotation), np.sqrt(np.maximum(squares, 0))
    size = np.hypot(system.size(X), problem.b_norms) @ np.abs(W)
    sigmas = lengths / np.where(rho > 0, rho, 1.0)
    if not rho.all():  # σ is 0 if the rows fit. If not, any σ beyond A's columns is as infinity
        beyond = _INFINITE * problem.column_norms.max() / np.sqrt(D.max() or 1.0)
        fit = lengths <= ROUNDING * system.rows.precision * system.nullspace.condition * size
        sigmas = np.where(rho > 0, sigmas, beyond * ~fit)
    return Point(X, W, rho, sigmas, AtR - sigmas**2 * D * combine(X, W), size)


def least_squares(problem: Problem, system: Saddle, *, quick: bool = False) -> Point:
    """The constrained least squares point: roughly if `quick`, which may raise `Indefinite`.

    A pass errs by ε·cond(A) times the residual that it starts from, so one that shrinks the
    residual much is repeated.
    """
    slack, fall, passes = _ROUGH if quick else _THOROUGH
    if quick:  # a null vector would make the iteration wander; this gives it negative curvature
        system = replace(system, shift=rounding(problem)[:, None] ** 2)
    X, identity = feasible(problem, system, np.zeros((problem.n, problem.k))), np.eye(problem.k)
    system.monitor.iterate = X
    AtR, RtR = gradient(system, X, identity)
    squares = RtR.diagonal()
    for _ in range(passes):

        def finished(state: Iteration, squares: Array = squares, X: Array = X) -> np.ndarray:
            steps = len(state.coefficients)
            if system.monitor.veto is not None and steps >= _SLOW and not steps & (steps - 1):
                system.monitor.veto(X - state.Y)
            left = np.maximum(squares - state.energy, _RECURRED * squares)  # ‖r‖², as far as known
            return np.asarray(state.remaining <= slack * np.sqrt(left))

        point = evaluate(problem, system, X - system.iterate(AtR, finished, "least squares").Y)
        X, inverse = point.X, np.linalg.inv(point.W)
        before, squares = squares, (point.sigmas * point.rho) ** 2 @ inverse**2
        exact = ((_RECURRED if quick else EPS) * np.hypot(system.size(X), problem.b_norms)) ** 2
        if ((squares >= fall * before) | (squares <= exact)).all():
            break
        AtR = combine(point.G + point.sigmas**2 * problem.D[:, None] * point.Y, inverse)
    return point


def newton(
    problem: Problem, system: Saddle, point: Point, rtol: float | None
) -> tuple[Point, float]:
    """The minimum and its relative error, from a point below the certified shift.

    Each step minimises ‖Ax − b‖² − σ²ρ² at the current σ. That lowers σ, so the certificate
    stays valid, and the convergence is quadratic.
    """
    previous = np.inf
    for _ in range(_NEWTON_STEPS):
        goal = _goal(problem, system, point, rtol)
        step, energy, error = correction(problem, system, point, goal)
        if (energy <= _NEAR_GOAL * goal).all():
            return point, error
        linear = (norms(np.sqrt(problem.D)[:, None] * step) <= _LINEAR * point.rho).all()
        excess = float((energy / goal).max())
        if linear and excess > 0.5 * previous:  # what is left is rounding in the gradient
            return point, error
        previous = excess if linear else np.inf
        point = evaluate(problem, system, point.X + point.unmixed(step))
    raise Stalled("Newton's method did not settle")


@dataclass(frozen=True, kw_only=True)
class _Coupled(Saddle):
    """The Hessians of several Ritz vectors, each on the complement of them all.

    Without this term the convergence is only linear, and may be slow enough to pass for rounding.
    """

    DY: Array
    squares: Array

    def multiply(self, V: Array, columns: Indices | None = None) -> Array:
        gaps = self.squares[:, None] - self.squares[columns]
        return super().multiply(V, columns) - combine(self.DY, gaps * inner(self.DY, V))


def at_point(problem: Problem, system: Saddle, point: Point) -> Saddle:
    """With the shift of each Ritz vector. That of rows which vary is in the system already."""
    shift = point.sigmas**2 * problem.D[:, None]
    return system if problem.varying else replace(system, shift=shift)


def hessian_solve(
    problem: Problem, system: Saddle, point: Point, finished: Callable[[Iteration], np.ndarray]
) -> Iteration:
    """Conjugate gradients on the Hessian of each Ritz vector, for its gradient."""
    D = problem.D[:, None]
    system = at_point(problem, system, point)
    if problem.k > 1 and D.any():
        coupled = _Coupled(
            **{f.name: getattr(system, f.name) for f in fields(system)},
            DY=D * point.Y,
            squares=point.sigmas**2,
        )
        with suppress(Indefinite):  # as it may be, far from the minimum
            return coupled.iterate(point.G, finished, "solve")
    return system.iterate(point.G, finished, "solve")


def _allowed(
    problem: Problem, point: Point, goal: Array, certificate: Certificate
) -> Callable[[Array], Array]:
    """The error that a Newton step may keep, as a function of its size, both in the H-norm."""
    # The step's shift is off by its energy over ρ², which leaves about this much for the next.
    weighted = np.einsum("ij,i,ij->j", certificate.probe, problem.D, certificate.probe)
    curvature = np.sqrt(weighted / max(certificate.energy, TINY)) / np.maximum(point.rho, _NOTHING)

    def allowed(size: Array) -> Array:
        share = np.minimum(np.maximum(curvature * size, _FINEST), _COARSEST)
        return np.where(size > 0, np.maximum(goal, share * size), _NEAR_GOAL * goal)

    return allowed


def first_step(problem: Problem, system: Saddle, point: Point, rtol: float | None) -> Rider:
    """The first Newton step, for the certificate to carry."""
    goal = _goal(problem, system, point, None) if rtol is None else None

    def allowed(known: Certificate, size: Array) -> Array:
        own = (
            _goal(problem, replace(system, certificate=known), point, rtol)
            if goal is None
            else goal
        )
        return _allowed(problem, point, own, known)(size)

    return Rider(point.G, allowed)


def correction(
    problem: Problem, system: Saddle, point: Point, goal: Array
) -> tuple[Array, Array, float]:
    """The Newton step for each Ritz vector, its H-norm, and its size relative to X."""
    assert system.certificate is not None
    allowed = _allowed(problem, point, goal, system.certificate)
    run = hessian_solve(
        problem, system, point, lambda run: run.remaining <= allowed(np.sqrt(run.energy))
    )
    change = point.unmixed(run.Y + run.gain * run.Z)
    error = norm(change) / (norm(point.X) or norm(change) or 1.0)
    return -run.Y, np.sqrt(run.energy) + run.remaining, error


def _goal(problem: Problem, system: Saddle, point: Point, rtol: float | None) -> Array:
    """The error to aim for, in the H-norm: by default, the rounding in the residual."""
    scale, lengths = problem.column_norms, norms(point.Y)
    floor: Array = np.maximum(system.rows.precision * point.size, np.sqrt(TINY))
    if rtol is not None:
        assert system.certificate is not None
        root_norm = np.sqrt(_PROBE * system.size(system.certificate.probe) + TINY) / scale.min()
        return floor.clip(min=_SPARE * rtol * lengths / root_norm)
    if system.preconditioner.name in FACTORS:
        return floor * float(np.clip(np.sqrt(problem.n / _SUM_LENGTH), 1, _MOST_ROUNDING))
    # Digits are dear without a factor. Stop within the effect of rounding ‖A‖_F itself.
    return floor.clip(min=np.minimum(_DATA_ROUNDING * norm(scale) * lengths, _MOST_SLACK * floor))
