"""Small operations on matrices that are stored by rows."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from . import kernels
from .arrays import (
    BLAS_ROWS,
    TINY,
    Array,
    FullRows,
    Indices,
    Matrix,
    Sparse,
    batches,
    multiply,
    unit_vectors,
)
from .errors import InputError

FULL = 0.25  # the share of entries from which BLAS is faster than a sparse loop
# Full rows are held apart from so many columns on, if the rest has this many entries for each.
_WIDE, _FEW = 2**16, 0.01  # empirical


def densify(A: Sparse) -> Matrix:
    """A, in the form that multiplies fastest."""
    rows, columns = A.shape
    if rows >= BLAS_ROWS and A.nnz > FULL * rows * columns:
        return A.toarray()
    if columns < _WIDE:
        return A
    full = (counts := np.diff(A.indptr)) > columns / 2
    return FullRows(A, full) if full.any() and counts[~full].sum() < _FEW * columns else A


def row_ranges(starts: Indices, size: int) -> Iterator[tuple[slice, slice, Indices]]:
    """Ranges of rows with about `size` entries each: the rows, the entries, and each one's row."""
    cuts = np.searchsorted(starts, np.arange(0, starts[-1], size))
    for first, last in pairwise(np.unique(np.append(cuts, len(starts) - 1))):
        rows = np.repeat(np.arange(first, last), np.diff(starts[first : last + 1]))
        yield slice(first, last), slice(starts[first], starts[last]), rows


def index_type(largest: int) -> type[np.signedinteger[Any]]:
    return np.int32 if largest <= np.iinfo(np.int32).max else np.int64


@lru_cache(maxsize=4)
def no_rows(n: int) -> Sparse:
    """A matrix with no rows. It is shared, as the constructor takes as long as a small solve."""
    return scipy.sparse.csr_array((0, n))


def with_values(A: Sparse, values: Array) -> Sparse:
    """A matrix that shares the pattern of A."""
    other = object.__new__(type(A))  # the constructor's checks would cost more than a small product
    vars(other).update(vars(A), data=values)
    return other


def same_pattern(A: Matrix, B: Matrix) -> bool:
    """Whether both are sparse, with equal indices."""
    both = scipy.sparse.issparse(A) and scipy.sparse.issparse(B)
    return both and np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


def shares_pattern(A: Matrix, B: Matrix) -> bool:
    """Whether they hold the very same indices, as `with_values` leaves them. It costs nothing."""
    both = scipy.sparse.issparse(A) and scipy.sparse.issparse(B)
    return both and A.indices is B.indices and A.indptr is B.indptr


def from_parts(values: Array, columns: Indices, starts: Indices, n: int) -> Sparse:
    """A matrix from sorted rows that a kernel made, with none of the constructor's checks."""
    A = with_values(no_rows(n), values)
    vars(A).update(indices=columns, indptr=starts, _shape=(len(starts) - 1, n))
    A.has_canonical_format = True
    return A


def selection(columns: Indices, n: int) -> Sparse:
    """These rows of the identity of order n."""
    index = index_type(max(len(columns), n))
    starts = np.arange(len(columns) + 1, dtype=index)
    return from_parts(np.ones(len(columns)), columns.astype(index), starts, int(n))


def diagonal_matrix(diagonal: Array) -> Sparse:
    return with_values(selection(np.arange(len(diagonal)), len(diagonal)), diagonal)


def added(A: Sparse, B: Sparse) -> Sparse:
    """A + B, for sorted rows."""
    return from_parts(*kernels.loops.added(A, B), A.shape[1])


def augmented(M: Sparse, U: Sparse, corner: Array) -> Sparse:
    """[M Uᵀ; U diag(corner)], for sorted rows."""
    (count, n), Ut = U.shape, U.T.tocsr()
    index, ends = index_type(max(M.nnz + 2 * U.nnz + count, n + count)), U.indptr[1:]
    values = np.concatenate([Ut.data, np.insert(U.data, ends, corner)])
    own = np.insert(U.indices, ends, n + np.arange(count))
    columns = np.concatenate([n + Ut.indices.astype(index), own], dtype=index)
    starts = np.concatenate([Ut.indptr, U.nnz + ends + np.arange(1, count + 1)], dtype=index)
    padded = from_parts(M.data, M.indices, np.pad(M.indptr, (0, count), "edge"), n + count)
    return added(padded, from_parts(values, columns, starts, n + count))


def plus_diagonal(M: Sparse, diagonal: Array) -> Sparse:
    """A sum that shares the pattern of M, if that holds the whole diagonal."""
    index = np.result_type(M.indptr, M.indices)
    places = kernels.loops.diagonal_places(*(np.asarray(p, index) for p in (M.indptr, M.indices)))
    if places.min() < 0:
        return added(M if M.has_sorted_indices else M.sorted_indices(), diagonal_matrix(diagonal))
    values = M.data.copy()
    values[places] += diagonal
    return with_values(M, values)


def scale_rows(A: Sparse, factors: Array) -> Sparse:
    """diag(factors) A."""
    return with_values(A, A.data * np.repeat(factors, np.diff(A.indptr)))


def unit_rows(C: Sparse, scale: Array) -> tuple[Array, Array, Array]:
    """The kernel of this name, for constraints. It refuses a row whose norm no double holds."""
    scaled, plain, lengths = kernels.loops.unit_rows(C, scale)
    lost = ~((lengths >= TINY) & (lengths <= 1 / TINY))
    if not scaled.all():
        ones = np.ones(C.shape[1])
        lost |= with_values(C, np.abs(C.data)) @ ones * (with_values(C, scaled**2) @ ones == 0) > 0
    if lost.any():
        raise InputError(
            "a constraint is too large or too small beside the columns of A for double precision: "
            "rescale its row"
        )
    return scaled, plain, lengths


def row_norms(A: Sparse, scale: Array | None = None) -> Array:
    """The 2-norms of the rows in the unknowns ``scale * x``, safe from overflow."""
    scaled, _, lengths = unit_rows(A, np.ones(A.shape[1]) if scale is None else scale)
    return lengths * (multiply(with_values(A, np.abs(scaled)), np.ones((A.shape[1], 1)))[:, 0] > 0)


def read_entries(A: Matrix) -> Sparse:
    """The nonzero entries of an operator, from one product for each row."""
    if scipy.sparse.issparse(A):
        return A
    rows, columns = A.shape
    pieces = [
        scipy.sparse.csr_array((A.T @ unit_vectors(rows, batch)).T)
        for batch in batches(np.arange(rows), max(rows, columns))
    ]
    return scipy.sparse.vstack(pieces, format="csr") if rows else scipy.sparse.csr_array(A.shape)
