"""Rows whose entries each have their own error size: minimise Σ rᵢ²/wᵢ, with w = V(x∘x) + s∘s."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import Array, Matrix, Sparse, multiply, multiply_transposed, with_values
from ..._rows.rows import Block


@dataclass(frozen=True)
class Outer:
    """The matrix left · rightᵀ."""

    left: Array
    right: Array

    @property
    def T(self) -> "Outer":
        return Outer(self.right, self.left)

    def __matmul__(self, V: Array) -> Array:
        return np.outer(self.left, np.einsum("i,ij->j", self.right, V))


@dataclass(frozen=True, kw_only=True)
class Entrywise(Block):
    """A block with the variances V of A and s² of b, linearised at some x.

    Its weights are the caller's over √w. J is diag(weights) (A + corrections · E), for the
    correction E = −diag(r/w) V diag(x). So one gives the corrected Â, and two the B of the Hessian.
    """

    V: Matrix
    s2: Array
    given: Array | float = 1.0  # the caller's weights
    x: Array | None = None
    r_over_w: Array | None = None
    corrections: float = 0.0
    errorless: int = 0  # rows that count, and have w = 0 at x

    def at(self, x: Array, r: Array | None = None) -> "Entrywise":
        """The block linearised at x. The residual r there is overwritten, if it is given."""
        w = multiply(self.V, x * x)
        w += self.s2[:, None]
        r = multiply(self.A, x) - self.b[:, :1] if r is None else r
        errorless = 0
        if not w.all():  # a row that fits or is ignored adds 0, and any weight will do for it
            counts = np.c_[self.given] != 0
            errorless = int(np.count_nonzero((w == 0) & counts))
            w = np.where((w == 0) & ((r == 0) | ~counts), multiply(self.V, np.ones_like(x)), w)
        r /= w
        weights = self.given / np.sqrt(w, out=w)[:, 0]
        return replace(self, weights=weights, x=x, r_over_w=r, corrections=2.0, errorless=errorless)

    def shift(self) -> Array:
        """These rows' part of the diagonal Vᵀ(u∘u) that the Hessian loses."""
        assert self.r_over_w is not None
        return multiply_transposed(self.V, np.square(self.r_over_w * np.c_[self.given]))

    def forward(self, V: Array) -> Array:
        image = multiply(self.A, V)
        if self.x is not None and self.r_over_w is not None:
            image -= self.r_over_w * multiply(self.V, self.corrections * self.x * V)
        return self.weigh(image)

    def backward(self, U: Array) -> Array:
        U = self.weigh(U)
        back = multiply_transposed(self.A, U)
        if self.x is not None and self.r_over_w is not None:
            back -= self.corrections * self.x * multiply_transposed(self.V, self.r_over_w * U)
        return back

    def normal(self, V: Array) -> Array:
        return self.backward(self.forward(V))

    def E(self) -> Sparse:
        """The correction to these rows of A, −diag(r/w) V diag(x), for a sparse V."""
        assert self.x is not None and self.r_over_w is not None
        by_row = np.repeat(self.r_over_w[:, 0], np.diff(self.V.indptr))
        return with_values(self.V, -by_row * self.V.data * self.x[self.V.indices, 0])
