"""Structured total least squares, by variable projection.

The rows share measurements of covariance Σ. Their errors e are eliminated, which leaves rᵀΓ⁻¹r to
minimise over x. In the letters of `patterns.py` and `varying.py`:

Γ = GΣGᵀ,    e = −ΣGᵀu,    [E f] = Σₖ eₖSₖ,    Δ = E − GΣF,    S = FᵀΣF.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array, Indices, Matrix, Sparse, dots, multiply, multiply_transposed
from ..._base.caching import cached_property
from ..._base.failures import Breakdown
from ..._base.probes import gaussian, stream
from ..._linalg.lanczos import largest_eigenvalue
from ..._linalg.whitening import Explicit, Singular, Whitening
from ..._rows.rows import Block
from .correlated import Correlated, Generalized, divided, no_error_left
from .patterns import Pattern
from .varying import Curvature, Varying

_RISK = 1e-3  # the chance that the bound on Γ⁻¹ is too low, as for the certificate that uses it
_FORMED = 64  # empirical: S is formed if n ≤ this, and otherwise applied by its factors


@dataclass(frozen=True)
class _OffDiagonal:
    """FᵀΣF without its diagonal. One measurement in many columns would make it dense."""

    F: Matrix
    cov_F: Matrix  # ΣF
    diagonal: Array

    def __matmul__(self, V: Array) -> Array:
        return multiply_transposed(self.F, multiply(self.cov_F, V)) - self.diagonal * V

    def tocsr(self) -> Sparse:
        whole = scipy.sparse.csr_array(self.F.T @ self.cov_F)
        return whole - scipy.sparse.diags_array(self.diagonal[:, 0])


@dataclass(frozen=True, kw_only=True)
class Structured(Correlated, Varying):
    pattern: Pattern
    covariance: Sparse
    extra: Array | None = None  # independent variances that were added to b
    G: Matrix = None
    r: Array | None = None

    def at(self, x: Array, r: Array | None = None) -> Self:
        r = multiply(self.A, x) - self.b[:, :1] if r is None else r
        G = self.pattern.G(np.append(x, -1))
        block = replace(self, x=x, r=r, G=G, newton=True)
        try:
            root = self.pattern.whitening(G, self.covariance, self.extra)
        except Singular:  # the weights stay, as any will do if the rows fit
            return replace(block, errorless=1)
        return replace(block, errorless=0, whitening=root, weights=root.variances**-0.5)

    def covariance_residual(self, R: Array, U: Array) -> Array:
        if self.G is None or self.errorless:
            return np.zeros_like(R)
        left = R - multiply(self.G, multiply(self.covariance, multiply_transposed(self.G, U)))
        return left if self.extra is None else left - self.extra[:, None] * U

    @cached_property
    def u(self) -> Array:
        assert self.r is not None
        return self.apply_precision(self.r)

    @cached_property
    def _Gt_u(self) -> Array:
        return multiply_transposed(self.G, self.u)

    @cached_property
    def errors(self) -> Array:
        """e, the least changes to the measurements that make the rows hold."""
        return -multiply(self.covariance, self._Gt_u)

    def misfit(self) -> tuple[float, Array]:
        assert self.r is not None
        if self.errorless and self.r.any():
            return np.inf, self.u
        # An error in u shows only by its square in 2rᵀu − uᵀΓu.
        value = 2 * dots(self.r, self.u) + dots(self._Gt_u, self.errors)
        value -= 0.0 if self.extra is None else dots(self.u, self.extra[:, None] * self.u)
        return max(float(value[0]), 0.0), self.u

    @cached_property
    def _F(self) -> tuple[Matrix, Matrix]:
        """F and ΣF."""
        F = self.pattern.F(self.u[:, 0])
        if isinstance(F, np.ndarray):  # a series, whose samples are independent
            return F, self.covariance.diagonal()[: len(F), None] * F
        return F, self.covariance @ F

    @cached_property
    def _E(self) -> Matrix:
        return self.pattern.E(self.errors[:, 0])[:, :-1]

    def curvature(self) -> Curvature:
        F, cov_F = self._F
        gradient_term = -multiply_transposed(F, self.errors[: F.shape[0]])
        if F.shape[1] > _FORMED:
            shift = np.asarray((F * cov_F).sum(axis=0))[:, None]
            return Curvature(gradient_term, shift, _OffDiagonal(F, cov_F, shift))
        return Curvature.of(gradient_term, scipy.sparse.csr_array(F.T @ cov_F))

    def correction(self) -> tuple[Matrix, Array]:
        whole = scipy.sparse.csr_array(self.pattern.E(self.errors[:, 0]))
        added = 0.0 if self.extra is None else self.extra[:, None] * self.u
        return whole[:, :-1], whole[:, [-1]].toarray() + added

    def adjustments(self) -> Array:
        return self.errors[:, 0]

    def change(self, V: Array) -> Array:
        change = multiply(self._E, V)
        return change - multiply(self.G, multiply(self._F[1], V)) if self.newton else change

    def change_transposed(self, U: Array) -> Array:
        back = multiply_transposed(self._E, U)
        if self.newton:
            cov_F = self._F[1]
            back -= multiply_transposed(cov_F, multiply_transposed(self.G, U)[: cov_F.shape[0]])
        return back

    def dense_image(self) -> Array:
        if self.x is None:
            return super().dense_image()
        series = isinstance(self._E, np.ndarray)
        change = self._E if series else self._change().toarray(order="F")
        image: Array = np.add(change, super().dense_image(), order="F")
        if series and self.newton:
            for j in range(image.shape[1]):  # a column stays in the cache
                image[:, j : j + 1] -= self.G @ self._F[1][:, j : j + 1]
        return image

    def _change(self) -> Matrix:
        return self._E - self.G @ self._F[1] if self.newton else self._E

    def change_matrix(self) -> Matrix:
        if not isinstance(self.whitening, Explicit):  # nor is Δ sure to be sparse
            raise Breakdown("the inverse of the covariance is dense")
        return scipy.sparse.csr_array(self._change())

    def explicit(self) -> Block:
        return self._dense or Varying.explicit(self)

    def image_and_precision(self) -> tuple[Sparse, Sparse]:
        return Varying.image_and_precision(self)

    def fixed(self, A: Matrix) -> Block:
        return Generalized(A, self.b, self.start, self.weights, whitening=self.whitening)

    def noisy(self) -> tuple[Matrix, Array]:
        variances = self.pattern.triplets().variances(self.covariance)
        added = 0.0 if self.extra is None else self.extra
        return variances[:, :-1], variances[:, [-1]].toarray()[:, 0] + added

    def shares(self) -> Array:
        assert self.weights is not None
        return self.pattern.shares(self.covariance, self.weights)

    def weight_growth(self) -> Array:
        assert self.weights is not None
        sizes = 1 / self.weights[:, None]

        def product(V: Array) -> Array:
            return sizes * self.whiten_transposed(self.whiten(sizes * V))

        _, norm = largest_eigenvalue(product, len(sizes), stream(), residual=1, slack=1, risk=_RISK)
        return norm * self.pattern.growth_bound(self.covariance, self.weights)

    def covariances(self, rows: Indices) -> tuple[Array, Array]:
        stack = self.pattern.triplets(rows).covariances(self.covariance)
        stack[:, -1, -1] += 0.0 if self.extra is None else self.extra[rows]
        return np.ones(len(rows)), stack

    def homotopy(self, variances: Array) -> Self:
        return replace(self, extra=variances if self.extra is None else self.extra + variances)

    def _starting_from(self, weights: Array) -> Self:
        return replace(self, weights=weights, whitening=_diagonal(weights**-2))

    def with_variance(self, extra: float) -> Self:
        assert self.weights is not None
        start = self._starting_from((self.weights**-2 + extra) ** -0.5)
        return start.homotopy(np.full(len(self.b), extra))

    def reweighted(self, factors: Array) -> Self:
        """The measurements behind each group take its factor."""
        assert self.weights is not None
        q, labels = len(self.b), self._labels
        of_groups = np.ones(len(labels))
        of_groups[labels[:q]] = factors
        covariance = divided(self.covariance, of_groups[labels[q:]])
        extra = None if self.extra is None else self.extra / factors**2
        start = self._starting_from(self.weights * factors)
        return replace(start, covariance=covariance, extra=extra)

    @cached_property
    def _labels(self) -> Indices:
        """The components of the graph that links rows to measurements, and those to each other."""
        (q, _, m), own = self.pattern.shape, self.pattern.triplets()
        first, second = self.covariance.tocoo().coords
        ends = np.append(own.rows, q + first), q + np.append(own.sources, second)
        graph = scipy.sparse.csr_array((np.ones(len(ends[0])), ends), shape=(q + m, q + m))
        return np.asarray(connected_components(graph, directed=False)[1])

    def groups(self) -> Indices:
        return self._labels[: len(self.b)]


def _diagonal(variances: Array) -> Explicit:
    matrix = scipy.sparse.diags_array(variances**-0.5, format="csr")
    return Explicit(variances, len(variances), matrix)


def structured_block(block: Block, pattern: Pattern, covariance: Sparse) -> Structured:
    """The block for least squares: with the errors of b alone, if those make Γ definite."""
    n = block.A.shape[1]

    def whitening_at(z: Array) -> Whitening:
        return pattern.whitening(pattern.G(z), covariance, None)

    try:
        root = whitening_at(np.eye(1, n + 1, n)[0])
    except Singular:
        # What is singular for a random z is so for all. Sizes keep any column from vanishing.
        sizes = np.sqrt(pattern.triplets().variances(covariance).sum(axis=0))
        try:
            total = whitening_at(gaussian(stream(), n + 1)[:, 0] / np.where(sizes, sizes, 1.0))
        except Singular as error:
            raise no_error_left(error.row) from None
        root = _diagonal(total.variances)
    parts = block.A, block.b, 0, root.variances**-0.5
    return Structured(*parts, whitening=root, pattern=pattern, covariance=covariance)
