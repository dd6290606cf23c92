"""The combinations of the right-hand sides along which the problem splits into one for each.

With M = XᴴDX + D_b and the weighted residual R, W makes both WᴴMW and WᴴRᴴRW diagonal. Column j
of XW is the Ritz vector yⱼ, with the singular value σⱼ. Its Hessian is

    JᵀJ − σⱼ²D − Σᵢ (σᵢ² − σⱼ²) Dyᵢyᵢᴴ D/ρᵢ²,

which is no less than that of the largest σ, and so shares its certificate.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from .._base.arrays import Array, multiply
from .._problem.sides import Sides
from .._rows.rows import Block
from .._saddle.hessian import Hessian
from .._saddle.system import CertifiedSystem
from .._solver.minimum import Minimum


@dataclass(frozen=True)
class _LowRank:
    """U diag(values) Uᵀ."""

    U: Array
    values: Array

    def __matmul__(self, V: Array) -> Array:
        return multiply(self.U, self.values[:, None] * (self.U.T @ V))


@dataclass(frozen=True)
class Ritz:
    W: Any
    inverse: Any  # W⁻¹
    rho2: Array  # the diagonal of WᴴMW
    squares: Array  # σⱼ²
    D: Array
    a: Array  # DXM⁻¹
    DY: Array  # Dyᵢ/ρᵢ, with the columns that make the real form of complex ones

    @property
    def transposed(self) -> "Ritz":
        """With W⁻ᴴ for W. That is the basis in which 𝒦ᵀ splits."""
        return replace(self, W=self.inverse.conj().T, inverse=self.W.conj().T)

    def system(self, system: CertifiedSystem, j: int) -> CertifiedSystem:
        """That of Ritz vector j, from the one that the solver certified."""
        if len(self.squares) == 1 or not self.D.any():
            return system
        gaps = np.resize(self.squares - self.squares[j], self.DY.shape[1])
        hessian = Hessian(system.rows, self.squares[j] * self.D, _LowRank(self.DY, gaps))
        return system.dominated_by(hessian)


def _residual_squares(block: Block, sides: Sides, X: Array, W: Any) -> Any:
    R = sides.each_times(block.whiten(multiply(block.A, X) - block.b), W)
    return sides.inner(R, R)


def ritz_vectors(minimum: Minimum) -> Ritz:
    problem, X = minimum.problem, minimum.X
    sides, D, identity = problem.sides, problem.D[:, None], np.eye(problem.k)
    M = sides.inner(X, D * X) + problem.D_b * identity
    if not minimum.model.rho.all():  # ρ is 0, or is rounding
        M, X = 0 * M, 0 * X
    if problem.k == 1 or not D.any():
        W, rho2, squares = identity, M.diagonal().real, np.full(problem.k, minimum.sigma**2)
    else:
        # Orthonormal columns first, or nearly parallel residuals would cancel in RᴴR.
        stacked = np.vstack([sides.numbers(np.sqrt(D) * X), np.sqrt(problem.D_b) * identity])
        W = scipy.linalg.solve_triangular(np.linalg.qr(stacked, mode="r"), identity)
        squares, rotation = np.linalg.eigh(problem.rows.sum(_residual_squares, sides, X, W))
        W, rho2, squares = W @ rotation, np.ones(problem.k), np.maximum(squares, 0)
    rho = np.where(rho2 > 0, np.sqrt(rho2), 1.0)
    DY = D * sides.each_times(X, W) / rho
    a = sides.each_times(DY / rho, W.conj().T)
    return Ritz(W, np.linalg.inv(W), rho2, squares, D, a, sides.widened(DY))
