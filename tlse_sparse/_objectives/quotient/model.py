"""The quotient at a point.

For one right-hand side, σ² = ‖r‖²/ρ² with ρ² = xᵀDx + D_b. The gradient is Jᵀr − σ²Dx and the
Hessian is JᵀJ − σ²D. With several, a k × k eigenproblem splits it into one such term for each.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..._base.arrays import (
    EPS,
    Array,
    Indices,
    add_scaled,
    combine,
    inner,
    multiply,
    norms,
    norms_times,
)
from ..._base.failures import Indefinite, Stalled
from ..._linalg.krylov import Iteration
from ..._problem.correction import separable_correction
from ..._problem.problem import Problem
from ..._rows.rows import Block
from ..._saddle.hessian import Hessian
from ..._saddle.nullspace.space import NullSpace
from ..._saddle.spectrum import smallest_singular_value
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.objective import ROUNDING, LocalModel

# σ = this · the largest column norm stands for infinity: it is past 1/ε, and can still be squared.
_INFINITE = EPS**-1.25


@dataclass(frozen=True, kw_only=True)
class _Coupled(Hessian):
    """The Hessians of several Ritz vectors, each on the complement of them all.

    Without this term the convergence is only linear, and may be slow enough to pass for rounding.
    """

    DY: Array
    squares: Array

    def complete(self, normal: Array, V: Array, columns: Indices | None = None) -> Array:
        gaps = self.squares[:, None] - self.squares[columns]
        return super().complete(normal, V, columns) - combine(self.DY, gaps * inner(self.DY, V))


@dataclass(frozen=True)
class QuotientModel(LocalModel):
    residuals: Array  # their lengths, which σρ does not tell where ρ is 0
    of_least_squares: Array  # Jᵀr, the gradient without its term in σ

    @property
    def squares(self) -> Array:
        """The squared norm of the residual of each right-hand side."""
        return np.asarray(self.residuals**2 @ self.inverse_W**2)

    def hessian(self) -> Hessian:
        return Hessian(self.problem.rows, self.largest**2 * self.problem.D[:, None])

    def gauss_newton(self) -> Hessian:
        return Hessian(self.problem.rows)

    def _shifted(self, system: KKTSystem) -> KKTSystem:
        """With the shift σⱼ²D for column j."""
        return system.shifted(self.sigmas**2 * self.problem.D[:, None])

    def multiply(self, system: KKTSystem, V: Array) -> Array:
        return self._shifted(system).multiply(V)

    def solve(
        self, system: CertifiedSystem, G: Array, finished: Callable[[Iteration], np.ndarray]
    ) -> Iteration:
        shifted, D = self._shifted(system), self.problem.D[:, None]
        if len(self.W) > 1 and D.any():
            H = _Coupled(system.rows, shifted.hessian.shift, DY=D * self.Y, squares=self.sigmas**2)
            with suppress(Indefinite):  # as it may be, far from the minimum
                return shifted.with_hessian(H).iterate(G, finished, "solve")
        return shifted.iterate(G, finished, "solve", loose=True)

    def correction(self) -> tuple[Any, Array]:
        exact = np.count_nonzero(self.rho == 0) * self.problem.k // len(self.rho)
        return separable_correction(self.problem, self.X, int(exact))

    def sigma_bar(self, system: CertifiedSystem) -> float:
        return smallest_singular_value(system, self.problem.D, self.largest)

    def kink(self) -> str | None:
        if self.problem.k == 1 or self.rho.all():
            return None
        return "no correction acts on some combination of the right-hand sides. Give b an error"


def _gradient(block: Block, Y: Array, W: Array) -> tuple[Array, Array]:
    """AᵀR and RᵀR for R = AY − bW: from A itself, for the accuracy of an orthogonal method."""
    if W.size == 1:
        AtR, squares = block.gradient(Y, block.b[:, 0])
        return AtR, squares[:, None]
    R = block.whiten(multiply(block.A, Y) - block.b @ W)
    return block.backward(R), inner(R, R)


def gradient(system: KKTSystem, Y: Array, W: Array) -> tuple[Array, Array]:
    """The gradient AᵀR of least squares, and RᵀR."""
    system.monitor.products += 2 * W.shape[1]
    return system.rows.sum(_gradient, Y, W)


def _orthonormal(problem: Problem, X: Array, space: NullSpace | None) -> tuple[Array, np.ndarray]:
    """W for which the columns of [X; −I]W are D-orthonormal, and which have any D-norm at all.

    With an exact b, a combination may have none, or none but rounding. No correction acts on it.
    """
    root, identity = np.sqrt(problem.D)[:, None], np.eye(problem.k)
    T = np.linalg.qr(np.vstack([root * X, np.sqrt(problem.D_b) * identity]), mode="r")
    if problem.D_b:
        return scipy.linalg.solve_triangular(T, identity), np.ones(problem.k, bool)
    noise = ROUNDING * norms(root * (space.rounding(X) if space else EPS * X))
    noise[noise == 0] = noise.max() or 1.0
    _, values, Vt = np.linalg.svd(T / noise)
    return Vt.T / noise[:, None] / np.maximum(values, 1.0), values > 1


def quotient_at(problem: Problem, X: Array, space: NullSpace | None) -> QuotientModel:
    k, D, rows = problem.k, problem.D[:, None], problem.rows
    W: Array
    if k == 1:
        W, rho = np.ones((1, 1)), np.hypot(norms_times(problem.root_D, X), np.sqrt(problem.D_b))
        rho *= bool(problem.D_b) or _orthonormal(problem, X, space)[1]
        AtR, RtR = rows.sum(_gradient, X, W)
        lengths = np.sqrt(RtR[0])
    else:
        # Orthonormal columns first, or nearly parallel residuals would cancel in RᵀR.
        W, noisy = _orthonormal(problem, X, space)
        AtR, RtR = rows.sum(_gradient, combine(X, W), W)
        squares, rotation, rho = RtR.diagonal().copy(), np.eye(k), 1.0 * noisy
        if D.any():
            both = np.ix_(noisy, noisy)
            squares[noisy], rotation[both] = np.linalg.eigh(RtR[both])
        W, AtR, lengths = W @ rotation, combine(AtR, rotation), np.sqrt(np.maximum(squares, 0))
    sigmas = lengths / np.where(rho > 0, rho, 1.0)
    if not rho.all():  # σ is 0 if the rows fit. If not, a huge one stands for infinity
        size = QuotientModel(problem, X, W, rho, sigmas, AtR, lengths, AtR).size
        fit = lengths <= ROUNDING * rows.precision * (space.condition if space else 1.0) * size
        infinite = _INFINITE * problem.column_norms.max() / np.sqrt(D.max() or 1.0)
        sigmas = np.where(rho > 0, sigmas, infinite * ~fit)
    slope = AtR.copy(order="F")
    add_scaled(slope, -(sigmas**2) * D, X if k == 1 else combine(X, W))
    return QuotientModel(problem, X, W, rho, sigmas, slope, lengths, AtR)


def evaluate(problem: Problem, system: KKTSystem, X: Array) -> QuotientModel:
    """The model at an iterate, which is first moved back onto Cx = d."""
    X = system.monitor.iterate = system.nullspace.feasible(X, problem.C, problem.d)
    if not np.isfinite(X).all():
        raise Stalled("the iteration overflowed")
    system.monitor.products += 2 * problem.k
    return quotient_at(problem, X, system.nullspace)
