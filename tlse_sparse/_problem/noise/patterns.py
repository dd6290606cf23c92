"""Where each measurement enters [A b]: errors e in them change it by Σₖ eₖSₖ.

For z = [x; −1] and a vector u, column k of G is Sₖz, and row k of F is Sₖᵀu without b.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view

from ..._base.arrays import Array, Indices, Matrix, Sparse, multiply
from ..._base.caching import cached_property
from ..._base.sparse import index_type, plus_diagonal, scale_rows, with_values
from ..._linalg.gram import gram_matrix
from ..._linalg.whitening import Singular, Updated, Whitening, banded, whitening

# A measurement in more than this · √q rows would fill Γ, and is added as a low-rank update instead.
_COMMON = 10  # empirical
_MAX_FULL = 5000  # if that fails, up to so many rows the filled Γ is factored, which takes seconds


class Pattern(ABC):
    """For q rows, n + 1 columns and m measurements."""

    shape: tuple[int, int, int]

    @abstractmethod
    def G(self, z: Array) -> Matrix:
        """q × m."""

    @abstractmethod
    def F(self, u: Array) -> Matrix:
        """m × n. Its last rows may be left out if they are 0, and G takes such a block too."""

    @abstractmethod
    def E(self, e: Array) -> Matrix:
        """Σₖ eₖSₖ, dense or sparse."""

    @abstractmethod
    def whitening(self, G: Matrix, covariance: Sparse, extra: Array | None) -> Whitening:
        """Of Γ = GΣGᵀ + diag(extra). Raises `Singular`."""

    @abstractmethod
    def triplets(self, rows: Indices | None = None) -> "Triplets":
        """Entry by entry: all of it, or some rows, numbered anew."""

    @abstractmethod
    def growth_bound(self, covariance: Sparse, weights: Array) -> Array:
        """A diagonal D with ‖diag(weights) G(δ) √Σ‖² ≤ δᵀDδ, for any step δ in x."""

    @abstractmethod
    def shares(self, covariance: Sparse, weights: Array) -> Array:
        """The sum of the variances in each column of A, with these weights on the rows."""


class _Linear:
    """A sparse matrix of fixed pattern, whose entries are linear in a vector."""

    def __init__(self, axes: tuple[Indices, ...], factors: Array, shape: tuple[int, ...]) -> None:
        keys = axes[0] * np.int64(shape[1]) + axes[1]
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        index = index_type(len(keys) + max(shape))
        row, column = (axis[order[firsts]] for axis in axes[:2])
        starts = np.append(0, np.cumsum(np.bincount(row, minlength=shape[0])))
        parts = np.zeros(len(row)), column.astype(index), starts.astype(index)
        self.pattern = scipy.sparse.csr_array(parts, shape=shape[:2])
        self.pattern.has_canonical_format = True
        edges = np.append(firsts, len(keys)).astype(index)
        terms = factors[order], axes[2][order].astype(index), edges
        self.values = scipy.sparse.csr_array(terms, shape=(len(row), shape[2]))

    def __call__(self, vector: Array) -> Sparse:
        return with_values(self.pattern, multiply(self.values, vector[:, None])[:, 0])

    def magnitudes(self, vector: Array) -> Sparse:
        """The same, if no terms cancelled."""
        absolute = with_values(self.values, np.abs(self.values.data))
        return with_values(self.pattern, absolute @ vector)


@dataclass(frozen=True)
class Triplets(Pattern):
    """Entry (rows[i], columns[i]) changes by factors[i] times the error of sources[i]."""

    shape: tuple[int, int, int]
    rows: Indices
    columns: Indices
    sources: Indices
    factors: Array

    def _linear(self, *order: int) -> _Linear:
        axes = self.rows, self.columns, self.sources
        shape = tuple(self.shape[i] for i in order)
        return _Linear(tuple(axes[i] for i in order), self.factors, shape)

    @cached_property
    def _Gt(self) -> _Linear:
        return self._linear(2, 0, 1)

    @cached_property
    def _F(self) -> _Linear:
        (q, width, m), kept = self.shape, self.columns < self.shape[1] - 1
        axes = self.sources[kept], self.columns[kept], self.rows[kept]
        return _Linear(axes, self.factors[kept], (m, width - 1, q))

    @cached_property
    def _E(self) -> _Linear:
        return self._linear(0, 1, 2)

    def G(self, z: Array) -> Matrix:
        return self._Gt(z).T

    def F(self, u: Array) -> Matrix:
        return self._F(u)

    def E(self, e: Array) -> Matrix:
        return self._E(e)

    def whitening(self, G: Matrix, covariance: Sparse, extra: Array | None) -> Whitening:
        Gt, variances = G.T, covariance.diagonal()
        alone = np.diff(covariance.indptr) <= 1

        def of(kept: Array) -> Whitening:
            if alone.all():
                total = gram_matrix(Gt if kept.all() else Gt[kept], np.sqrt(variances[kept]))
            else:
                total = scipy.sparse.csr_array(Gt[kept].T @ (covariance[kept] @ Gt))
                total = scipy.sparse.csr_array((total + total.T) / 2)
            return whitening(total if extra is None else plus_diagonal(total, extra))

        common = alone & (np.diff(Gt.indptr) > _COMMON * np.sqrt(self.shape[0]))
        if 0 < np.count_nonzero(common) <= np.sqrt(self.shape[0]):
            try:
                return Updated(of(~common), Gt[common].toarray().T * np.sqrt(variances[common]))
            except Singular:  # they may be all the error that as many rows have
                if self.shape[0] > _MAX_FULL:
                    raise
        return of(np.ones(len(alone), bool))

    def triplets(self, rows: Indices | None = None) -> "Triplets":
        if rows is None:
            return self
        place = np.full(self.shape[0], -1)
        place[rows] = np.arange(len(rows))
        kept = np.flatnonzero((place >= 0)[self.rows])
        parts = place[self.rows[kept]], self.columns[kept], self.sources[kept], self.factors[kept]
        return Triplets((len(rows), *self.shape[1:]), *parts)

    def variances(self, covariance: Sparse) -> Sparse:
        """Of the entries of [A b]."""
        S = self._E.values.copy()
        S.sum_duplicates()
        return with_values(self._E.pattern, np.maximum((S @ covariance).multiply(S).sum(axis=1), 0))

    def covariances(self, covariance: Sparse) -> Array:
        """That of each row of [A b], in a stack."""
        (q, width, m), used = self.shape, np.unique(self.columns)
        places = self.columns * np.int64(q) + self.rows, self.sources
        S = scipy.sparse.csr_array((self.factors, places), shape=(width * q, m))
        stack, S_cov = np.zeros((q, width, width)), S @ covariance
        every = (used[:, None] * q + np.arange(q)).ravel()
        for j in used:
            own = S_cov[np.tile(j * q + np.arange(q), len(used))]
            stack[:, j, used] = own.multiply(S[every]).sum(axis=1).reshape(-1, q).T
        return stack

    def shares(self, covariance: Sparse, weights: Array) -> Array:
        return np.asarray(self.variances(covariance).T @ weights**2)[:-1]

    def growth_bound(self, covariance: Sparse, weights: Array) -> Array:
        # ‖X‖² ≤ ‖X‖₁‖X‖_∞ for the part X of each column, and Gershgorin's bound for Σ.
        sizes, n = np.sqrt(covariance.diagonal()), self.shape[1] - 1
        unit = np.where(sizes > 0, sizes, 1.0)
        widened = np.sqrt(sizes * (abs(covariance) @ (1 / unit)))
        by_row = scale_rows(self._E.magnitudes(widened), weights)
        by_source = scale_rows(self._F.magnitudes(weights), widened)
        bounds, meeting = np.zeros((2, n + 1)), 1
        for part, bound in zip((by_row, by_source), bounds, strict=True):
            np.maximum.at(bound, part.indices, part.data)
            meeting *= np.diff(part.indptr).max(initial=0)
        overlap = min(np.count_nonzero(bounds[0, :n]), meeting)
        return np.asarray(overlap * bounds.prod(axis=0)[:n])


@dataclass(frozen=True)
class _Filter:
    """G for a Hankel pattern: a sliding sum of the samples, minus any own error of b."""

    taps: Array
    own: float | None  # the factor of that error
    shape: tuple[int, int]
    transposed: bool = False

    @property
    def T(self) -> "_Filter":
        return _Filter(self.taps, self.own, self.shape[::-1], not self.transposed)

    def __matmul__(self, V: Array) -> Array:
        image = np.empty((self.shape[0], V.shape[1]), order="F")
        for column, v in zip(image.T, V.T, strict=True):
            column[:] = self._product(v)
        return image

    def _product(self, v: Array) -> Array:
        if self.transposed:
            spread = np.convolve(v, self.taps)
            return spread if self.own is None else np.append(spread, self.own * v)
        samples = self.shape[0] + len(self.taps) - 1
        summed = np.correlate(v[:samples], self.taps)
        return summed if self.own is None or len(v) == samples else summed + self.own * v[samples:]


@dataclass(frozen=True)
class Diagonals(Pattern):
    """Entry (i, j) holds sample i + lags[j]. Any column after those holds measurements of its own.

    Nothing is stored for each entry, and Γ is a band. The measurements are independent.
    """

    shape: tuple[int, int, int]
    lags: Indices

    @property
    def _independent_b(self) -> bool:
        """Whether b is no part of the series."""
        return len(self.lags) < self.shape[1]

    @property
    def samples(self) -> int:
        return self.shape[0] + len(self.lags) - 1

    @property
    def _firsts(self) -> list[int]:
        """The measurement at the top of each column."""
        return [*self.lags, *[self.samples] * self._independent_b]

    def G(self, z: Array) -> Matrix:
        taps = z[np.argsort(self.lags)]
        return _Filter(taps, float(z[-1]) if self._independent_b else None, self.shape[::2])

    def F(self, u: Array) -> Matrix:
        F = np.zeros((self.samples, self.shape[1] - 1), order="F")
        for j, lag in enumerate(self.lags[: F.shape[1]]):
            F[lag : lag + len(u), j] = u
        return F

    def E(self, e: Array) -> Matrix:
        return sliding_window_view(e, self.shape[0])[self._firsts].T

    def whitening(self, G: Matrix, covariance: Sparse, extra: Array | None) -> Whitening:
        q, taps, variances = self.shape[0], G.taps, covariance.diagonal()
        width, own = len(taps), variances[: self.samples]
        # Γ[i, i + k] = Σⱼ taps[j] taps[j − k] variances[i + j].
        products = taps[:, None] * scipy.linalg.toeplitz(taps, np.zeros(width))[:, :q]
        products = products[:, : 1 + np.flatnonzero(products.any(axis=0)).max(initial=0)]
        if own.min() == own.max():
            band = np.tile(own[0] * products.sum(axis=0), (q, 1))
        else:
            band = np.ascontiguousarray(sliding_window_view(own, width)) @ products
        if G.own is not None:
            band[:, 0] += G.own**2 * variances[self.samples :]
        if extra is not None:
            band[:, 0] += extra
        return banded(band)

    def triplets(self, rows: Indices | None = None) -> Triplets:
        rows, width = np.arange(self.shape[0]) if rows is None else rows, self.shape[1]
        sources = np.add.outer(rows, self._firsts).ravel()
        places = np.arange(len(rows)).repeat(width), np.tile(np.arange(width), len(rows))
        return Triplets((len(rows), *self.shape[1:]), *places, sources, np.ones(len(sources)))

    def shares(self, covariance: Sparse, weights: Array) -> Array:
        sums = np.correlate(covariance.diagonal()[: self.samples], weights**2)
        return np.asarray(sums[self.lags[: self.shape[1] - 1]])

    def growth_bound(self, covariance: Sparse, weights: Array) -> Array:
        n, variances, squares = self.shape[1] - 1, covariance.diagonal(), weights**2
        shares = (variances[k : k + len(squares)] * squares for k in self.lags[:n])
        return np.array([n * share.max() for share in shares])
