"""Rows whose entries each have their own error size: minimise Σ rᵢ²/wᵢ, with w = V(x∘x) + s∘s."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base import kernels
from ..._base.arrays import Array, Indices, Matrix, multiply, multiply_transposed
from ..._base.sparse import shares_pattern, with_values
from .varying import Curvature, Outer, RowLocal


def scaled(V: Matrix, left: Array, right: Array) -> Matrix:
    """diag(left) V diag(right), for a V that is sparse or `Outer`."""
    if isinstance(V, Outer):
        return Outer(V.left * left, V.right * right)
    return with_values(V, np.repeat(left, np.diff(V.indptr)) * V.data * right[V.indices])


@dataclass(frozen=True, kw_only=True)
class Entrywise(RowLocal):
    """A block with the variances V of A and s² of b. Its correction is E = −diag(r/w) V diag(x)."""

    V: Matrix
    s2: Array

    def variance(self, x: Array) -> Array:
        w = multiply(self.V, x * x)
        w += self.s2[:, None]
        return w

    def with_variance(self, extra: float) -> "Entrywise":
        weights = super().with_variance(extra).weights
        return replace(self, weights=weights, s2=self.s2 + extra * self.given**2)

    def curvature(self) -> Curvature:
        assert self.x is not None and self.r_over_w is not None
        shift = multiply_transposed(self.V, np.square(self.r_over_w * np.c_[self.given]))
        return Curvature(shift * self.x, shift, 0.0)

    def correction(self) -> tuple[Matrix, Array]:
        assert self.x is not None and self.r_over_w is not None
        E = scaled(self.V, -self.r_over_w[:, 0], self.x[:, 0])
        return E, self.s2[:, None] * self.r_over_w

    def change(self, V: Array) -> Array:
        assert self.x is not None and self.r_over_w is not None
        change = multiply(self.V, -self.change_factor * self.x * V)
        change *= self.r_over_w
        return change

    def change_transposed(self, U: Array) -> Array:
        assert self.x is not None and self.r_over_w is not None
        return -self.change_factor * self.x * multiply_transposed(self.V, self.r_over_w * U)

    def normal(self, V: Array) -> Array:
        """In one sweep instead of four, if the variances share the pattern of A."""
        if self.x is None or not shares_pattern(self.V, self.A):
            return super().normal(V)
        assert self.weights is not None and self.r_over_w is not None
        factors = self.r_over_w[:, 0], self.V.data, -self.change_factor * self.x[:, 0]
        return kernels.loops.corrected_normal(self.A, self.weights, *factors, V)

    def noisy(self) -> tuple[Matrix, Array]:
        return self.V, self.s2

    def weight_growth(self) -> Array:
        V, inverse = self.V, self.inverse_variances()
        if isinstance(V, Outer):
            return np.asarray((V.left * inverse).max() * V.right)
        largest = np.zeros(V.shape[1])
        np.maximum.at(largest, V.indices, V.data * inverse.repeat(np.diff(V.indptr)))
        return largest

    def covariances(self, rows: Indices) -> tuple[Array, Array]:
        V = self.V
        V = np.outer(V.left[rows], V.right) if isinstance(V, Outer) else V[rows].toarray()
        stack = np.c_[V, self.s2[rows]][:, None] * np.eye(V.shape[1] + 1)
        return self._given_to(rows), stack
