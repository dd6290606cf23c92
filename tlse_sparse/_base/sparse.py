"""Small operations on matrices that are stored by rows."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from .arrays import TINY, Array, Indices, Matrix, Sparse, batches, multiply, unit_vectors
from .kernels.twins import SAFE

FULL = 0.25  # the share of entries from which BLAS is faster than a sparse loop
_BLAS_ROWS = 8  # and the rows that it needs for that


def densify(A: Sparse) -> Matrix:
    """A, as an array if BLAS would multiply that faster."""
    rows, columns = A.shape
    return A.toarray() if rows >= _BLAS_ROWS and A.nnz > FULL * rows * columns else A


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


def plus_diagonal(M: Sparse, diagonal: Array) -> Sparse:
    """A sum that shares the pattern of M, if that holds the whole diagonal."""
    rows = np.arange(len(diagonal), dtype=M.indices.dtype)
    places = np.flatnonzero(M.indices == np.repeat(rows, np.diff(M.indptr)))
    if len(places) != len(rows):
        return M + scipy.sparse.diags_array(diagonal)
    total = with_values(M, M.data.copy())
    total.data[places] += diagonal
    return total


def scale_rows(A: Sparse, factors: Array) -> Sparse:
    """diag(factors) A."""
    return with_values(A, A.data * np.repeat(factors, np.diff(A.indptr)))


def row_norms(A: Sparse, values: Array) -> Array:
    """The 2-norms of the rows of A's pattern with these values, safe from overflow."""
    counts = np.diff(A.indptr)
    with np.errstate(over="ignore", under="ignore"):
        sums = multiply(with_values(A, np.square(values)), np.ones((A.shape[1], 1)))[:, 0]
    if (((sums > 1 / SAFE) & (sums < SAFE)) | (counts == 0)).all():
        return np.sqrt(sums)
    starts = A.indptr[:-1][counts > 0]
    peak = np.maximum(np.maximum.reduceat(np.abs(values), starts), TINY)
    squares = (values / np.repeat(peak, counts[counts > 0])) ** 2
    lengths = np.zeros(A.shape[0])
    lengths[counts > 0] = peak * np.sqrt(np.add.reduceat(squares, starts))
    return lengths


def scaled_row_norms(A: Sparse, scale: Array) -> Array:
    """The 2-norms of the rows of A, in the unknowns ``scale * x``."""
    return row_norms(A, A.data / scale[A.indices])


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
