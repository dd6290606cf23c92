"""Rows that err along a few directions of their own, as when many entries follow one measurement.

Row i of [A b] errs by Σₖ eₖ [Bₖ cₖ]ᵢ for independent errors eₖ of size 1, and b by a further s. So
with gₖ = Bₖx − cₖ, the variance of the residual is w = Σₖ gₖ² + s².
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Indices, Matrix, Sparse, dots, multiply, multiply_transposed
from ..._base.caching import cached_property
from ..._base.sparse import scale_rows, with_values
from ..._linalg.gram import gram_matrix
from ..._rows.rows import Block, add
from .varying import Curvature, RowLocal


@dataclass(frozen=True, kw_only=True)
class Directed(RowLocal):
    """Row i of [E f] is −(r/w) Σₖ gₖ [Bₖ cₖ], and the shift is Σₖ Bₖᵀ diag(u²) Bₖ."""

    B: tuple[Sparse, ...]
    c: Array
    s2: Array
    measured: Block | None = None  # if A is not what was measured, but tangents that follow a fit

    def frozen(self) -> Block:
        return replace(self.measured, weights=self.weights) if self.measured else super().frozen()

    def _g(self, x: Array) -> Array:
        return np.hstack([multiply(B, x) for B in self.B]) - self.c

    def variance(self, x: Array) -> Array:
        return np.asarray(dots((g := self._g(x)).T, g.T) + self.s2)[:, None]

    def with_variance(self, extra: float) -> "Directed":
        weights = super().with_variance(extra).weights
        return replace(self, weights=weights, s2=self.s2 + extra * self.given**2)

    @cached_property
    def _e(self) -> Array:
        """The least errors that make each row hold."""
        assert self.x is not None and self.r_over_w is not None
        return -self.r_over_w * self._g(self.x)

    @cached_property
    def _E(self) -> Sparse:
        return reduce(add, map(scale_rows, self.B, self._e.T))

    def correction(self) -> tuple[Matrix, Array]:
        assert self.r_over_w is not None
        return self._E, dots(self.c.T, self._e.T)[:, None] + self.s2[:, None] * self.r_over_w

    def change(self, V: Array) -> Array:
        return self.change_factor * multiply(self._E, V)

    def change_transposed(self, U: Array) -> Array:
        return self.change_factor * multiply_transposed(self._E, U)

    def curvature(self) -> Curvature:
        assert self.r_over_w is not None
        sizes = np.abs(self.r_over_w[:, 0] * self.given)
        S = reduce(add, (gram_matrix(B, sizes) for B in self.B))
        return Curvature.of(-multiply_transposed(self._E, self.misfit()[1]), S)

    def noisy(self) -> tuple[Matrix, Array]:
        V = reduce(add, (with_values(B, B.data**2) for B in self.B))
        return V, dots(self.c.T, self.c.T) + self.s2

    def weight_growth(self) -> Array:
        # By Cauchy and Schwarz, (bᵀδ)² is at most Σ bⱼ²δⱼ² times the entries of b.
        V, largest = self.noisy()[0], np.zeros(self.A.shape[1])
        counts = np.diff(V.indptr)
        np.maximum.at(largest, V.indices, scale_rows(V, counts * self.inverse_variances()).data)
        return largest

    def covariances(self, rows: Indices) -> tuple[Array, Array]:
        parts = (scipy.sparse.csr_array(B[rows]).toarray() for B in self.B)
        R = np.concatenate([np.stack(list(parts), axis=2), self.c[rows, None]], axis=1)
        stack = R @ R.mT
        stack[:, -1, -1] += self.s2[rows]
        return self._given_to(rows), stack
