"""Rows whose residuals have a covariance Γ that is not diagonal, so that ΩᵀΩ = Γ⁻¹.

J = ΩA is applied by its factors, or formed if that is faster. Solves with an ill-conditioned Γ get
iterative refinement.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import EPS, Array, Indices, Matrix, Sparse, norm
from ..._base.caching import cached_property
from ..._base.errors import InputError
from ..._base.failures import Breakdown
from ..._base.probes import random_signs, stream
from ..._base.sparse import plus_diagonal, with_values
from ..._linalg.doubled import doubled_product
from ..._linalg.whitening import Explicit, Whitening, whitening
from ..._rows.rows import Block, LocalRows, Rows
from ..combinations import require_supported

# J is formed if qn ≤ _DENSE_RATIO · (the entries of A and Ω) + _SMALL. Both are empirical.
_DENSE_RATIO = 4  # how much faster BLAS is for each entry than a sparse product
_SMALL = 1e5  # entries of a dense J that cost less than the interpreter's share of a step
_REFINE_ABOVE = 10  # a solve with Γ loses the square of the magnification: two digits at this one
_MAX_REFINEMENTS = 8  # empirical: a Γ that needs more is all but singular


@dataclass(frozen=True, kw_only=True)
class Correlated(Block, ABC):
    """Its `weights` are 1/√diag(Γ), which is all that a preconditioner may get to know."""

    whitening: Whitening

    correlated = True

    @abstractmethod
    def covariance_residual(self, R: Array, U: Array) -> Array:
        """R − ΓU, more accurately than the factor of Γ holds."""

    def whiten(self, U: Array) -> Array:
        return self.whitening.apply(U)

    def whiten_transposed(self, U: Array) -> Array:
        return self.whitening.transposed(U)

    def inverse_diagonal(self) -> Array:
        return self.whitening.inverse_diagonal()

    @cached_property
    def magnification(self) -> float:
        noise = np.sqrt(self.whitening.variances)[:, None] * random_signs(stream(), len(self.b), 1)
        return max(norm(self.whiten(noise)) / float(np.sqrt(len(noise))), 1.0)

    def apply_precision(self, R: Array) -> Array:
        U, before = super().apply_precision(R), np.inf
        for _ in range(_MAX_REFINEMENTS if self.magnification > _REFINE_ABOVE else 0):
            U += (step := super().apply_precision(self.covariance_residual(R, U)))
            if not EPS * self.magnification * norm(U) < (size := norm(step)) < before / 2:
                break
            before = size
        return U

    @cached_property
    def _dense(self) -> Block | None:
        """J, if products with it are faster than with its factors."""
        q, n = self.A.shape
        stored = None if self.entries is None else self.entries + self.whitening.entries
        if stored is None or q * n > _DENSE_RATIO * stored + _SMALL:
            return None
        return Block(self.whiten(self.dense_image()), self.b, self.start)

    def dense_image(self) -> Array:
        """The image of the identity."""
        return self.A if isinstance(self.A, np.ndarray) else self.A.toarray(order="F")

    @cached_property
    def _whitened(self) -> Block | None:
        """ΩA, if it has stored entries."""
        if self._dense is not None or not isinstance(self.whitening, Explicit):
            return self._dense
        J = scipy.sparse.csr_array(self.whitening.matrix @ self.stored)
        J.sort_indices()
        return Block(J, self.b, self.start)

    @property
    def approximation(self) -> Block:
        whitened = None if self.entries is None else self._whitened
        return whitened or Block(self.A, self.b, self.start, self.weights)

    def explicit(self) -> Block:
        if self._whitened is None:
            raise Breakdown("the inverse of the covariance is dense")
        return self._whitened

    def image_and_precision(self) -> tuple[Sparse, Sparse]:
        if not isinstance(self.whitening, Explicit):
            raise Breakdown("the inverse of the covariance is dense")
        root = scipy.sparse.csr_array(self.whitening.matrix)
        return self.stored, scipy.sparse.csr_array(root.T @ (root @ self.stored))

    def forward(self, V: Array) -> Array:
        return super().forward(V) if self._dense is None else self._dense.forward(V)

    def backward(self, U: Array) -> Array:
        return super().backward(U) if self._dense is None else self._dense.backward(U)

    def normal(self, V: Array) -> Array:
        return self.backward(self.forward(V))

    def gradient(self, V: Array, b: Array | None) -> tuple[Array, Array]:
        return self.gradient_by_products(V, b)


@dataclass(frozen=True, kw_only=True)
class Generalized(Correlated):
    """Generalized least squares: Γ is given."""

    covariance: Sparse | None = None

    def covariance_residual(self, R: Array, U: Array) -> Array:
        assert self.covariance is not None
        return (doubled_product(self.covariance, -U) + R).rounded()

    def _under(self, covariance: Sparse) -> "Generalized":
        root = whitening(covariance)
        return replace(self, weights=root.variances**-0.5, whitening=root, covariance=covariance)

    def reweighted(self, factors: Array) -> "Generalized":
        assert self.covariance is not None
        return self._under(divided(self.covariance, factors))

    def with_variance(self, extra: float) -> "Generalized":
        assert self.covariance is not None
        return self._under(plus_diagonal(self.covariance, np.full(len(self.b), extra)))

    def groups(self) -> Indices:
        return np.asarray(connected_components(self.covariance, directed=False)[1])


def divided(covariance: Sparse, factors: Array) -> Sparse:
    """That of the variables over these factors."""
    both = factors.repeat(np.diff(covariance.indptr)) * factors[covariance.indices]
    return with_values(covariance, covariance.data / both)


def as_one_block(rows: Rows, model: str) -> Block:
    """All the rows together, as correlations may link any two."""
    require_supported({"errors that link rows": True, "Dask": rows.remote}, model)
    assert isinstance(rows, LocalRows)
    parts, b = [block.A for block in rows.blocks], np.vstack([block.b for block in rows.blocks])
    if isinstance(parts[0], np.ndarray):  # by columns, which are whitened one at a time
        A: Matrix = np.concatenate(parts, out=np.empty(rows.shape, order="F"))
    else:
        A = scipy.sparse.vstack(parts) if len(parts) > 1 else parts[0]
    return Block(A, np.asfortranarray(b))


def no_error_left(row: int) -> InputError:
    return InputError(
        f"row {row} (counted from 0) has no error anywhere, or none beyond what it shares with "
        "other rows. So it is exact, alone or combined with those. Give it an error of its own, or "
        "move what is exact to C and d"
    )
