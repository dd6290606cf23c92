"""Types and kernels for blocks of vectors.

A block is an (n, k) array in Fortran order, so that each vector is contiguous.
"""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Sparse: TypeAlias = scipy.sparse.csr_array
Matrix: TypeAlias = Any  # sparse, dense or a LinearOperator: whatever has `@`, `.T` and `.shape`

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
_SALT = int.from_bytes(b"tlse-sparse")


def dots(U: Array, V: Array) -> Array:
    """The inner products of matching columns."""
    # Not BLAS: its idle threads spin on the cores that the sparse products need.
    products: Array = np.einsum("ij,ij->j", U, V)
    return products


def inner(U: Array, V: Array) -> Array:
    """UᵀV."""
    return dots(U, V)[:, None] if U.shape[1] == V.shape[1] == 1 else U.T @ V


def combine(V: Array, T: Array) -> Array:
    """VT, for a small T."""
    return V * T if T.size == 1 else (T.T @ V.T).T


def _in_range(squares: Array) -> bool:
    """Whether these sums of squares lost nothing to overflow or underflow."""
    return bool(((squares > 1e-280) & (squares < 1e280)).all())


def norms(V: Array) -> Array:
    """The 2-norms of the columns, safe from overflow and underflow."""
    squares = dots(V, V)
    if _in_range(squares):
        return np.sqrt(squares)
    peak = np.maximum(np.abs(V).max(axis=0, initial=0.0), TINY)
    scaled = V / peak
    lengths: Array = peak * np.sqrt(dots(scaled, scaled))
    return lengths


def norm(V: Array) -> float:
    """The 2-norm of a vector, or the Frobenius norm of a block."""
    return float(norms(V.ravel(order="K")[:, None])[0])


def multiply(A: Matrix, V: Array) -> Array:
    """AV, as a block."""
    if 1 < V.shape[1] <= 4 and scipy.sparse.issparse(A):
        # SciPy's kernel for one vector is faster than its kernel for a few.
        return np.array([A @ column for column in V.T]).T
    return (V.T @ A.T).T if isinstance(A, np.ndarray) else np.asfortranarray(A @ V)


def densify(A: Sparse) -> Matrix:
    """A, as an array if BLAS would multiply that faster."""
    rows, columns = A.shape
    return A.toarray() if rows >= 8 and A.nnz > 0.25 * rows * columns else A


def stream(*seeds: int) -> np.random.Generator:
    """A generator for probes. It is never ``default_rng(seed)``, which the data may have come from.

    A probe that equals a row of C or of A is blind to the very directions that it should find.
    """
    return np.random.default_rng([_SALT, *seeds])


def gaussian(rng: np.random.Generator, n: int, k: int = 1) -> Array:
    """A block of standard normal vectors."""
    return rng.standard_normal((k, n)).T


def unit_vectors(n: int, indices: Indices) -> Array:
    """The given columns of the identity."""
    block = np.zeros((n, len(indices)), order="F")
    block[indices, np.arange(len(indices))] = 1.0
    return block


def batches(indices: Indices, length: int) -> list[Indices]:
    """Split `indices` so that a block with one vector of this length for each stays near 8 MB."""
    width = int(np.clip(2**20 // max(length, 1), 4, 256))
    return [indices[start : start + width] for start in range(0, len(indices), width)]


def with_values(A: Sparse, values: Array) -> Sparse:
    """A matrix that shares the pattern of A."""
    return scipy.sparse.csr_array((values, A.indices, A.indptr), shape=A.shape)


def scale_rows(A: Sparse, factors: Array) -> Sparse:
    """diag(factors) A."""
    return with_values(A, A.data * np.repeat(factors, np.diff(A.indptr)))


def row_norms(A: Sparse, values: Array) -> Array:
    """The 2-norms of the rows of A's pattern with these values, safe from overflow."""
    counts = np.diff(A.indptr)
    with np.errstate(over="ignore", under="ignore"):
        sums: Array = with_values(A, np.square(values)) @ np.ones(A.shape[1])
    if _in_range(sums[counts > 0]):
        return np.sqrt(sums)
    starts = A.indptr[:-1][counts > 0]
    peak = np.maximum(np.maximum.reduceat(np.abs(values), starts), TINY)
    squares = (values / np.repeat(peak, counts[counts > 0])) ** 2
    lengths = np.zeros(A.shape[0])
    lengths[counts > 0] = peak * np.sqrt(np.add.reduceat(squares, starts))
    return lengths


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
