"""The weighted problem: plain total least squares for G = [C̃/ε; Ã], which tends to TLSE as ε → 0.

Its solution is the dominant eigenvector of (GᵀG)⁻¹. With M = AᵀA + CᵀC/ε² and the weighted least
squares solution x₀, that inverse is diag(M⁻¹, 0) + z₀z₀ᵀ/‖Gz₀‖² for z₀ = [x₀; −1].

Sparse QR does not pivot for size, so a triangle of [C/ε; A] would lose a factor 1/ε in accuracy.
Solves with M therefore use the triangle at a moderate weight, and are refined to the true one.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from .._base.arrays import EPS, TINY, Array, dots, multiply, norm, norms
from .._base.failures import RouteFailed, Stalled
from .._objectives.quotient.genericity import certify
from .._objectives.quotient.minimize import minimize
from .._objectives.quotient.model import gradient
from .._problem.problem import Problem
from .._saddle.system import KKTSystem
from .._solver.objective import Outcome
from .._solver.work import Work
from .verification import HUGE, conclude, dehomogenize, fall_short

MOST_STEPS = 500
_FIRST_STEPS = 30  # after which it pays to ask whether the problem has a solution at all
_ROUNDS, _ROUND_TOLERANCE = 100, 1e-8  # of refinement: each gains these digits, or ε‖AC†‖ squared
_SETTLED, _STUCK, _USELESS = 1e-9, 0.7, 1e-3  # a change that ends it; one over the last; too large
_MINOR = 1e-6  # a column this far below its block is judged against the block
_EPSILON = 1e-9  # of the limit on ε: a millionth, for a gap σ̄ − σ down to a thousandth of σ̄
_NEGLIGIBLE = 1e-3  # of b over the largest column
_ACCURACY, _SPARE = 1e-13, 0.1  # of x by default; the share of it that a change may promise


class Unsettled(Stalled):
    """The power steps have not converged."""


class WeightedInverse:
    """(GᵀG + τD)⁻¹. The damping τ moves the eigenvalues and leaves the vectors."""

    def __init__(self, work: Work, system: KKTSystem, epsilon: float, tau: float = 0.0) -> None:
        problem = self.problem = work.problem
        self.epsilon, self.damping = epsilon, tau * problem.D[:, None]
        self.system = system = system.without_gram().shifted(-self.damping)
        self.root = np.sqrt(problem.D_joint)[:, None]

        one = np.ones((1, 1))
        x = self._solve(
            lambda X: -gradient(system, X, one)[0] - self.damping * X,
            problem.d,
            _least_size(problem),
        )
        Atr, rr = gradient(system, x, one)
        self.z = np.vstack([x, -one])
        multipliers = system.multipliers(Atr + self.damping * x)
        square = (
            rr.item() + (epsilon * norm(multipliers)) ** 2 + tau * norm(self.root * self.z) ** 2
        )
        rounding = EPS * np.hypot(system.size(x), problem.b_norms).item()
        self.misfit = max(float(np.sqrt(square)), rounding) or EPS * problem.column_norms.min()

    def _solve(self, residual: Callable[[Array], Array], d: Array, least: float) -> Array:
        """The Y with residual(Y) = Cᵀμ and CY = d + ε²μ. It converges if ε‖AC†‖ < 1."""
        system, previous = self.system, np.inf
        Y = np.zeros((self.problem.n, d.shape[1]), order="F")
        for round in range(_ROUNDS):
            G = residual(Y)
            E = d - multiply(self.problem.C, Y)
            if round:
                E += self.epsilon**2 * system.multipliers(G)
            step = system.solve(G, E, _ROUND_TOLERANCE)
            Y += step
            change = float(
                (norms(step) / np.maximum(norms(Y), least or _MINOR * norm(Y) + TINY)).max()
            )
            if round and (change <= _SETTLED or change > _STUCK * previous):
                break
            previous = change if round else np.inf
        if not change <= _USELESS:
            raise Stalled("the weighted problem could not be solved: ε may be outside (2.14)")
        return Y

    def __call__(self, V: Array) -> Array:
        """The inverse times √D V. Times √D again, that is a symmetric operator."""
        V = self.root * V
        zeros = np.zeros((len(self.problem.d), V.shape[1]))
        Y = self._solve(lambda Y: V[:-1] - self.system.multiply(Y), zeros, 0.0)
        unit = self.z / self.misfit
        return np.vstack([Y, np.zeros(V.shape[1])]) + unit * dots(unit, V)


def default_epsilon(work: Work, system: KKTSystem, sigma_bar: float) -> float:
    """A millionth of the limit (2.14) or less, wherever σ̄ − σ is wide enough for power steps."""
    problem, space = work.problem, system.nullspace
    if not space.binding:
        return 1.0
    inverse_C = space.condition / (space.row_norms[space.kept].min() * space.scale.min())
    size = np.hypot(norm(problem.column_norms), problem.b_norms[0])
    # (2.14) alone would let ε grow with the units of A, which `_solve` can't allow.
    return float(_EPSILON * sigma_bar / (inverse_C * size * max(size, 1.0)))


def _least_size(problem: Problem) -> float:
    """The size below which x is 0 for all purposes, and its relative changes mean nothing."""
    return float(_NEGLIGIBLE * (problem.b_norms[0] / problem.column_norms.max() or 1.0))


def solve_weighted(
    work: Work,
    epsilon: float | None,
    steps: Callable[[WeightedInverse], Iterator[Array]],
    *,
    once: bool = False,
) -> Outcome:
    """Take `steps`, which yield better and better singular vectors, until x settles."""

    def iterate(system: KKTSystem) -> Array:
        try:
            system = certify(work.problem, system.without_gram(), 0.0, work.rng)
            probe, energy = system.spectrum.probe, system.spectrum.energy
            sigma_bar = np.sqrt(energy) / norm(probe) if energy else system.column_norms.min()
            chosen = epsilon or default_epsilon(work, system, sigma_bar)
            vectors = steps(WeightedInverse(work, system, chosen))
            if once:
                return next(vectors)
            with suppress(Unsettled):
                return settle(work, system, vectors, work.rtol, _FIRST_STEPS)
            minimize(replace(work, rtol=None), system)  # a nongeneric problem never settles
            return settle(work, system, vectors, work.rtol, MOST_STEPS - _FIRST_STEPS)
        except RouteFailed as error:
            raise fall_short(work, system, str(error)) from None

    # A caller who fixes ε or the number of steps has chosen the accuracy, which the report gives.
    return conclude(work, work.workspace.run(iterate), chosen=once or epsilon is not None)


def settle(
    work: Work, system: KKTSystem, vectors: Iterator[Array], rtol: float | None, steps: int
) -> Array:
    """The first vector whose x is within `rtol` of the limit, or as near as rounding allows."""
    before: Array = np.full((work.problem.n, 1), HUGE)
    previous, least = np.inf, _least_size(work.problem)
    for z in islice(vectors, steps):
        x = dehomogenize(z, work.problem.n)
        change = norm(x - before) / max(norm(x), least) if np.isfinite(x).all() else np.inf
        if change < np.inf:
            before = work.monitor.iterate = x
        system.step("power step", change)
        rate = change / previous if 0 < previous < np.inf else 0.5
        if change <= _SPARE * (rtol or _ACCURACY) * (1 - rate) or (change < _SETTLED and rate >= 1):
            return z
        previous = change
    raise Unsettled(f"x was still changing by {change:.0e} after {MOST_STEPS} power steps")
