"""null(C) from a dense SVD, for so few unknowns that overhead is the whole cost."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import EPS, TINY, Array, Indices, Sparse
from .space import WELL_CONDITIONED, NullSpace

# Row norms between this and its inverse can be squared without overflow or underflow.
_SAFE = TINY**0.25
# If a row of the basis has no entry ≥ this, C may determine that unknown (empirical).
_FIXED = EPS**0.5


@dataclass
class Dense(NullSpace):
    Z: Array  # a basis of null(C), orthonormal in the scaled unknowns
    dual: Array  # dualᵀZ = I
    inverse: Array  # a right inverse of the rows of norm 1

    @property
    def determined(self) -> Indices:
        return np.arange(0)

    def project(self, V: Array) -> Array:
        return self.Z @ (self.dual.T @ V)

    def reduce(self, G: Array) -> Array:
        return self.dual @ (self.Z.T @ G)

    def basis(self) -> Array:
        return self.Z

    def _lift(self, E: Array) -> Array:
        return self.inverse @ E

    def _lift_transposed(self, G: Array) -> Array:
        return self.inverse.T @ G


def dense(C: Sparse, scale: Array) -> Dense | None:
    """None if C is ill-conditioned, or fixes an unknown, which must come out exactly."""
    (p, n), column = C.shape, scale[:, None]
    if not p:
        free = np.diag(1 / scale), np.diag(scale), np.zeros((n, 0))
        return Dense(C, scale, np.ones(0), np.arange(0), 1.0, *free)
    rows = C.toarray() / scale
    lengths = np.linalg.norm(rows, axis=1)
    if p >= n or not ((lengths > _SAFE) & (lengths < 1 / _SAFE)).all():
        return None
    U, s, Vt = np.linalg.svd(rows / lengths[:, None])
    least, Q = s.min(initial=1.0), Vt[p:].T
    if least * WELL_CONDITIONED < 1 or np.abs(Q).max(axis=1).min() < _FIXED:
        return None
    parts = Q / column, Q * column, Vt[:p].T / s @ U.T / column
    return Dense(C, scale, lengths, np.arange(p), 1 / least, *parts, entries=Q.size)
