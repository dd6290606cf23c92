"""A saddle-point system with dense factors, for so few unknowns that overhead is the whole cost."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Sparse
from .rank import WELL_CONDITIONED
from .space import NullSpace


@dataclass
class SmallNullSpace(NullSpace):
    basis: Array  # of null(C), orthonormal in the scaled unknowns
    dual: Array  # dualᵀ basis = I
    inverse: Array  # a right inverse of the rows of norm 1

    def project(self, V: Array) -> Array:
        return self.basis @ (self.dual.T @ V)

    def reduce(self, G: Array) -> Array:
        return self.dual @ (self.basis.T @ G)

    def _lift(self, E: Array) -> Array:
        return self.inverse @ E

    def _lift_transposed(self, G: Array) -> Array:
        return self.inverse.T @ G


def small_null_space(C: Sparse, scale: Array) -> SmallNullSpace | None:
    """By an SVD. None if C is ill-conditioned, or fixes an unknown, which must come out exactly."""
    (p, n), column = C.shape, scale[:, None]
    rows = C.toarray() / scale
    lengths = np.linalg.norm(rows, axis=1)
    if p >= n or not ((lengths > 1e-100) & (lengths < 1e100)).all():
        return None
    U, s, Vt = np.linalg.svd(rows / lengths[:, None])
    least, Q = s.min(initial=1.0), Vt[p:].T
    if least * WELL_CONDITIONED < 1 or np.abs(Q).max(axis=1).min() < 1e-8:
        return None
    inverse = Vt[:p].T / s @ U.T / column
    return SmallNullSpace(
        C, scale, lengths, np.arange(p), 1 / least, Q / column, Q * column, inverse
    )


class SmallInverse:
    """𝒦 itself, from the triangle R of J: WWᵀ with Wᵀ(RᵀR − diag(shift))W = I."""

    name = "qr"

    def __init__(self, R: Array, space: SmallNullSpace, shift: Array) -> None:
        W = space.basis @ np.linalg.inv(np.linalg.qr(R @ space.basis, mode="r"))
        shifted = np.eye(W.shape[1]) - W.T @ (shift[:, None] * W)
        self.W: Array = np.linalg.solve(np.linalg.cholesky(shifted), W.T).T

    def __call__(self, R: Array) -> Array:
        return self.W @ (self.W.T @ R)
