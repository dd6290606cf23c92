"""𝒦 itself, from a dense basis Z of null(C): Z(ZᵀHZ)⁻¹Zᵀ. It suits few free unknowns."""

import numpy as np
import scipy.linalg

from ..._base.arrays import Array, inner
from ..._base.failures import Breakdown
from ..._linalg.krylov import Map
from ..._rows.rows import Block, Rows
from ..nullspace.space import NullSpace
from .base import Strength
from .factored import INVERTIBLE


def _triangle(block: Block, Z: Array) -> Array:
    return np.asarray(np.linalg.qr(block.forward(Z), mode="r"))


def image_triangle(rows: Rows, Z: Array, *below: Array) -> Array:
    """The R of JZ, above any further rows."""
    return np.asarray(np.linalg.qr(np.vstack([*rows.collect(_triangle, Z), *below]), mode="r"))


class Reduced:
    """WWᵀ, with Wᵀ(JᵀJ − S)W = I. R is the triangle of JZ, and `second_order` multiplies by S."""

    name, strength = "qr", Strength.ORTHOGONAL

    def __init__(self, Z: Array, R: Array, second_order: Map | None = None) -> None:
        try:
            W = Z @ np.linalg.inv(R)
            if second_order is not None and (SW := second_order(W)).any():
                L = np.linalg.cholesky(np.eye(len(R)) - W.T @ SW)
                W = scipy.linalg.solve_triangular(L, W.T, lower=True, check_finite=False).T
        except np.linalg.LinAlgError:
            raise Breakdown("the reduced Hessian is not positive definite") from None
        self.W: Array = W
        self.entries = float(W.size)

    def __call__(self, R: Array) -> Array:
        return (inner(R, self.W) @ self.W.T).T


def reduced(
    rows: Rows, space: NullSpace, second_order: Map | None = None, damping: Array | None = None
) -> Reduced:
    """`damping` adds diagonal rows to J."""
    Z = space.basis()
    below = INVERTIBLE * np.eye(Z.shape[1]) if damping is None else damping[:, None] * Z
    return Reduced(Z, image_triangle(rows, Z, below), second_order)
