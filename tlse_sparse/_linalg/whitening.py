"""A whitening matrix Ω with ΩᵀΩ = Γ⁻¹, for a sparse covariance Γ.

Ω is L⁻¹ for the Cholesky factor L. It is stored if Γ falls into small blocks, and is otherwise a
triangular solve. A term of low rank is added by an update of Ω.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from .._base.arrays import EPS, Array, Indices, Matrix, Sparse, dots, multiply, multiply_transposed
from .._base.sparse import index_type
from .cholesky import analyze, band_factor
from .selected_inverse import selected_inverse
from .triangular import Triangular

_PIVOT_TOLERANCE = 50 * EPS  # a squared pivot < this · its diagonal entry is rounding (empirical)
_FILL = 8  # Ω is stored if nnz(Ω) ≤ this · nnz(Γ). Beyond that, a solve is cheaper (empirical)
_LAPACK = 8  # for blocks of order > this, a call for each beats a loop over all at once (empirical)


class Singular(Exception):
    """Γ is not positive definite. This row has no variance beyond what it shares with others."""

    def __init__(self, row: int) -> None:
        self.row = row


class Whitening(ABC):
    variances: Array  # the diagonal of Γ
    entries: float  # that a product reads

    @abstractmethod
    def apply(self, U: Array) -> Array:
        """ΩU."""

    @abstractmethod
    def transposed(self, U: Array) -> Array:
        """ΩᵀU."""

    @abstractmethod
    def inverse_diagonal(self) -> Array:
        """That of Γ⁻¹."""


@dataclass
class Explicit(Whitening):
    """Γ falls into small blocks, or is dense, so Ω is stored."""

    variances: Array
    entries: float
    matrix: Matrix

    def apply(self, U: Array) -> Array:
        return multiply(self.matrix, U)

    def transposed(self, U: Array) -> Array:
        return multiply_transposed(self.matrix, U)

    def inverse_diagonal(self) -> Array:
        return np.asarray((self.matrix**2).sum(axis=0))


@dataclass
class Factored(Whitening):
    """Ω is a solve with a sparse Cholesky factor."""

    variances: Array
    entries: float
    factor: Triangular

    def apply(self, U: Array) -> Array:
        factor = self.factor
        return factor.solve_Rt(U.T.take(factor.order, axis=1).T if factor.permuted else U)

    def transposed(self, U: Array) -> Array:
        if not self.factor.permuted:
            return self.factor.solve_R(U)
        back = np.empty(U.shape, order="F")
        for column, solved in zip(back.T, self.factor.solve_R(U).T, strict=True):
            column[self.factor.order] = solved
        return back

    def inverse_diagonal(self) -> Array:
        identity = scipy.sparse.eye_array(len(self.variances), format="csr")
        return selected_inverse(self.factor, identity)


def banded(band: Array) -> Factored:
    """For the Γ with band[i, k] in row i and column i + k. Raises `Singular`."""
    variances = _positive(band[:, 0].copy())
    factor = band_factor(band)
    if factor is None or (_PIVOT_TOLERANCE * variances[factor.order] > factor.D).any():
        L, failure = lapack.dpbtrf(band.T, lower=1)  # which tells where it fails
        raise Singular(failure - 1 if failure else int(np.argmin(L[0] ** 2 / variances)))
    return Factored(variances, band.size, factor)


class Updated(Whitening):
    """For Γ₀ + UUᵀ with few columns in U. With Ω₀U = QSVᵀ, Ω = (I + Q((1 + S²)^−½ − 1)Qᵀ)Ω₀."""

    def __init__(self, base: Whitening, U: Array) -> None:
        self.Q, values, _ = np.linalg.svd(base.apply(U), full_matrices=False)
        self.base, self.kept = base, 1 / np.hypot(1, values)[:, None]
        self.variances, self.entries = base.variances + dots(U.T, U.T), base.entries + 2 * U.size

    def _shrunk(self, U: Array) -> Array:
        return np.asfortranarray(U - self.Q @ ((1 - self.kept) * (self.Q.T @ U)))

    def apply(self, U: Array) -> Array:
        return self._shrunk(self.base.apply(U))

    def transposed(self, U: Array) -> Array:
        return self.base.transposed(self._shrunk(U))

    def inverse_diagonal(self) -> Array:
        downdate = self.base.transposed(self.Q) ** 2 @ (1 - self.kept[:, 0] ** 2)
        return np.asarray(self.base.inverse_diagonal() - downdate)


def whitening(covariance: Sparse) -> Whitening:
    """Of a symmetric matrix. Raises `Singular`."""
    variances = _positive(covariance.diagonal())
    count, labels = connected_components(covariance, connection="strong")
    sizes = np.bincount(labels, minlength=count)
    if np.square(sizes, dtype=float).sum() / 2 > _FILL * covariance.nnz:
        return _factored(covariance, variances)
    if count == 1 and len(labels) > _LAPACK:
        inverse = inverse_roots(covariance.toarray()[None], np.arange(len(labels))[None])[0]
        return Explicit(variances, inverse.size, inverse)
    matrix = _by_blocks(covariance, labels, sizes)
    return Explicit(variances, matrix.nnz, matrix)


def _positive(variances: Array) -> Array:
    if not (fine := (variances > 0) & (variances < np.inf)).all():
        raise Singular(int(np.argmin(fine)))
    return variances


def _factored(covariance: Sparse, variances: Array) -> Factored:
    symbolic, damping = analyze(covariance), _PIVOT_TOLERANCE
    if (factor := symbolic.factor(covariance)) is not None:
        if (tiny := _PIVOT_TOLERANCE * variances[factor.order] > factor.D).any():
            raise Singular(int(factor.order[np.argmax(tiny)]))
        return Factored(variances, factor.entries, factor)
    # A failure does not say where. The least damping that passes leaves a tiny pivot there.
    while (factor := symbolic.factor(covariance, damping * variances)) is None:
        damping = np.sqrt(damping) if damping < 0.5 else 4 * damping
    raise Singular(int(factor.order[np.argmin(factor.D / variances[factor.order])]))


def _by_blocks(covariance: Sparse, labels: Indices, sizes: Indices) -> Sparse:
    """Ω, with the rows of the smallest blocks first. Blocks of one size are inverted together."""
    q, own = len(labels), sizes[labels]
    order = np.argsort(own * np.int64(len(sizes)) + labels, kind="stable")
    lengths = own[order]
    place, start = np.empty(q, np.int64), np.empty(q, np.int64)  # in its block; of its dense row
    firsts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    place[order] = np.arange(q) - np.repeat(firsts, lengths[firsts])
    starts = np.append(0, np.cumsum(place[order] + 1))  # of the rows of Ω, which is triangular
    start[order] = np.cumsum(lengths) - lengths
    packed = np.zeros(lengths.sum())
    packed[start.repeat(np.diff(covariance.indptr)) + place[covariance.indices]] = covariance.data

    values, columns, counts = [], [], np.bincount(lengths)
    for k in np.flatnonzero(counts).tolist():
        members, order = order[: counts[k]].reshape(-1, k), order[counts[k] :]
        blocks, packed = packed[: k * counts[k]].reshape(-1, k, k), packed[k * counts[k] :]
        i, j = np.tril_indices(k)
        values.append(inverse_roots(blocks, members)[:, i, j].ravel())
        columns.append(members[:, j].ravel())
    index = index_type(len(start) * int(sizes.max()))
    parts = np.concatenate(values), np.concatenate(columns, dtype=index), starts.astype(index)
    return scipy.sparse.csr_array(parts, shape=(q, q))


def inverse_roots(blocks: Array, rows: Indices) -> Array:
    """L⁻¹ for each block LLᵀ of a stack. `rows` names their rows, for `Singular`."""
    k, floors = blocks.shape[1], _PIVOT_TOLERANCE * np.einsum("mii->mi", blocks)
    if k > _LAPACK:
        roots = np.empty(blocks.shape)
        for m, block in enumerate(blocks):
            L, failure = lapack.dpotrf(block, lower=1)
            if failure or (tiny := L.diagonal() ** 2 <= floors[m]).any():
                raise Singular(int(rows[m, failure - 1 if failure else np.argmax(tiny)]))
            roots[m] = lapack.dtrtri(L, lower=1, overwrite_c=1)[0]
        return roots
    # Elimination turns [LLᵀ I] into [Lᵀ L⁻¹].
    work = np.zeros((k, 2 * k, len(blocks)))
    work[:, :k], work[np.arange(k), k + np.arange(k)] = blocks.transpose(1, 2, 0), 1.0
    for j in range(k):
        if not (fine := work[j, j] > floors[:, j]).all():
            raise Singular(int(rows[np.argmin(fine), j]))
        live = slice(j + 1, k + j + 1)
        work[j, live] /= np.sqrt(work[j, j])
        work[j + 1 :, live] -= work[j, j + 1 : k, None] * work[j, live]
    return work[:, k:].transpose(2, 0, 1)
