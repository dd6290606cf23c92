"""The weighted problem: plain total least squares for G = [C̃/ε; Ã], which tends to TLSE as ε → 0.

Its solution is the dominant eigenvector of (GᵀG)⁻¹. With M = AᵀA + CᵀC/ε² and the weighted least
squares solution x₀, that inverse is diag(M⁻¹, 0) + z₀z₀ᵀ/‖Gz₀‖² for z₀ = [x₀; −1].

Sparse QR does not pivot for size, so a triangle of [C/ε; A] would lose a factor 1/ε in accuracy.
Solves with M therefore use the triangle at a moderate weight, and are refined to the true one.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from .._base.arrays import EPS, TINY, Array, dots, multiply, norm, norms
from .._base.failures import RouteFailed, Stalled
from .._objectives.quotient.genericity import certify
from .._objectives.quotient.minimize import minimize_fully
from .._objectives.quotient.model import gradient
from .._problem.problem import Problem
from .._saddle.system import KKTSystem
from .._solver.objective import Outcome
from .._solver.work import Work
from .verification import HUGE, conclude, dehomogenize, failure

MAX_POWER_STEPS = 500  # they give 13 digits if each shrinks the error by 0.94
_FIRST_STEPS = 30  # after these, it pays to ask if the problem has a solution at all (empirical)
_MAX_REFINEMENTS = 100  # each shrinks the error by (ε‖AC†‖)², or at best by `_SOLVE_RTOL`
_SOLVE_RTOL = 1e-8  # of the solve in each refinement, so that two give all digits
# Three empirical limits on the relative change that a step makes, which trade digits against steps:
_SMALL_CHANGE = 1e-9  # refinement stops below this, and so do power steps that no longer shrink
_STALL_RATIO = 0.7  # refinement also stops at a change > this · the one before
_MAX_CHANGE = 1e-3  # and has failed if its last change is above this
_MIN_COLUMN = 1e-6  # a column's change is relative to at least this · its block's norm (empirical)
_MIN_X = 1e-3  # that of x is relative to at least this · ‖b‖ over A's largest column (empirical)
_EPSILON_SHARE = 1e-9  # keeps ε below a millionth of the limit (2.14), while σ̄ − σ ≥ σ̄/1000
_DEFAULT_RTOL = 1e-13  # of x: a few hundred roundings (empirical)
_RTOL_SAFETY = 0.1  # stop at change/(1 − rate) ≤ this · rtol, as the rate is estimated (empirical)


class _NotConverged(Stalled):
    """The power steps have run out."""


class WeightedInverse:
    """(GᵀG + τD)⁻¹. The damping τ moves the eigenvalues and leaves the vectors."""

    def __init__(self, problem: Problem, system: KKTSystem, epsilon: float, tau: float = 0) -> None:
        self.problem, self.epsilon, damping = problem, epsilon, tau * problem.D[:, None]
        self.system = system = system.without_gram().shifted(-damping)
        self.sqrt_D = np.sqrt(problem.D_joint)[:, None]

        one, least = np.ones((1, 1)), _least_size(problem)
        x = self._solve(lambda X: -gradient(system, X, one)[0] - damping * X, problem.d, least)
        self.z = np.vstack([x, -one])
        Atr, rr = gradient(system, x, one)
        of_C = epsilon * norm(system.multipliers(Atr + damping * x))  # ‖Cx − d‖/ε
        square = rr.item() + of_C**2 + tau * norm(self.sqrt_D * self.z) ** 2
        rounding = EPS * np.hypot(system.size(x), problem.b_norms).item()
        self.norm_Gz = float(max(np.sqrt(square), rounding) or EPS * problem.column_norms.min())

    def _solve(self, residual: Callable[[Array], Array], d: Array, least: float) -> Array:
        """The Y with residual(Y) = Cᵀμ and CY = d + ε²μ. It converges if ε‖AC†‖ < 1."""
        system, previous = self.system, np.inf
        Y = np.zeros((self.problem.n, d.shape[1]), order="F")
        for count in range(_MAX_REFINEMENTS):
            G = residual(Y)
            E = d - multiply(self.problem.C, Y)
            if count:
                E += self.epsilon**2 * system.multipliers(G)
            step = system.solve(G, E, _SOLVE_RTOL)
            Y += step
            sizes = np.maximum(norms(Y), least or _MIN_COLUMN * norm(Y) + TINY)
            change = float((norms(step) / sizes).max())
            if count and (change <= _SMALL_CHANGE or change > _STALL_RATIO * previous):
                break
            previous = change if count else np.inf
        if not change <= _MAX_CHANGE:
            raise Stalled("the weighted problem could not be solved: ε may be outside (2.14)")
        return Y

    def __call__(self, V: Array) -> Array:
        """The inverse times √D V. Times √D again, that is a symmetric operator."""
        V = self.sqrt_D * V
        zeros = np.zeros((len(self.problem.d), V.shape[1]))
        Y = self._solve(lambda Y: V[:-1] - self.system.multiply(Y), zeros, 0.0)
        unit = self.z / self.norm_Gz
        return np.vstack([Y, np.zeros(V.shape[1])]) + unit * dots(unit, V)


Steps = Callable[[WeightedInverse], Iterator[Array]]


def default_epsilon(problem: Problem, system: KKTSystem, sigma_bar: float) -> float:
    """A millionth of the limit (2.14) or less, wherever σ̄ − σ is wide enough for power steps."""
    space = system.nullspace
    if not space.binding:
        return 1.0
    inverse_C = space.condition / (space.row_norms[space.kept].min() * space.scale.min())
    size = np.hypot(norm(problem.column_norms), problem.b_norms[0])
    # (2.14) alone would let ε grow with the units of A, which `_solve` can't allow.
    return float(_EPSILON_SHARE * sigma_bar / (inverse_C * size * max(size, 1.0)))


def _least_size(problem: Problem) -> float:
    """The size below which x is 0 for all purposes, and its relative changes mean nothing."""
    return float(_MIN_X * (problem.b_norms[0] / problem.column_norms.max() or 1.0))


def solve_weighted(work: Work, epsilon: float | None, steps: Steps, once: bool = False) -> Outcome:
    """Take `steps`, which yield better and better singular vectors, until x converges."""

    def iterate(system: KKTSystem) -> Array:
        try:
            system = certify(work.problem, system.without_gram(), 0.0, work.rng)
            probe, energy = system.spectrum.probe, system.spectrum.energy
            sigma_bar = np.sqrt(energy) / norm(probe) if energy else system.column_norms.min()
            chosen = epsilon or default_epsilon(work.problem, system, sigma_bar)
            vectors = steps(WeightedInverse(work.problem, system, chosen))
            if once:
                return next(vectors)
            with suppress(_NotConverged):
                return converge(work, system, vectors, work.rtol, _FIRST_STEPS)
            minimize_fully(work, system)  # a nongeneric problem never converges
            return converge(work, system, vectors, work.rtol, MAX_POWER_STEPS - _FIRST_STEPS)
        except RouteFailed as error:
            raise failure(work, system, str(error)) from None

    # A caller who fixes ε or the number of steps has chosen the accuracy, which the report gives.
    return conclude(work, work.workspace.run(iterate), chosen=once or epsilon is not None)


def converge(
    work: Work, system: KKTSystem, vectors: Iterator[Array], rtol: float | None, steps: int
) -> Array:
    """The first vector whose x is within `rtol` of the limit, or as near as rounding allows."""
    before: Array = np.full((work.problem.n, 1), HUGE)
    previous, least = np.inf, _least_size(work.problem)
    goal = _RTOL_SAFETY * (rtol or _DEFAULT_RTOL)
    for z in islice(vectors, steps):
        x = dehomogenize(z, work.problem.n)
        change = norm(x - before) / max(norm(x), least) if np.isfinite(x).all() else np.inf
        if change < np.inf:
            before = work.monitor.iterate = x
        system.step("power step", change)
        rate = change / previous if 0 < previous < np.inf else 0.5
        if change <= goal * (1 - rate) or (change < _SMALL_CHANGE and rate >= 1):
            return z
        previous = change
    raise _NotConverged(f"x was still changing by {change:.0e} after {MAX_POWER_STEPS} power steps")
