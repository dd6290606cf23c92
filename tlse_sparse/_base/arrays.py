"""Types and kernels for blocks of vectors.

A block is an (n, k) array in Fortran order, so that each vector is contiguous.
"""

from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import kernels
from .kernels.twins import SAFE

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Sparse: TypeAlias = scipy.sparse.csr_array
Matrix: TypeAlias = Any  # sparse, dense or a LinearOperator: whatever has `@`, `.T` and `.shape`

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
SEEDS = 2**63  # the range of a seed drawn from a generator
FULL = 0.25  # the share of entries from which BLAS is faster than a sparse loop
_BLAS_ROWS = 8  # and the rows that it needs for that
_BATCH, _WIDTHS = 2**20, (4, 256)  # the numbers in a block of vectors, and its limits in columns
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


def norms(V: Array) -> Array:
    """The 2-norms of the columns, safe from overflow and underflow."""
    return kernels.loops.norms(V)


def norm(V: Array) -> float:
    """The 2-norm of a vector, or the Frobenius norm of a block."""
    return float(kernels.loops.norms(V.ravel(order="K")[:, None])[0])


def add_scaled(Y: Array, factors: Array, X: Array, keep: Array | None = None) -> None:
    """Y = keep ∘ Y + factors ∘ X, in place. `keep` is by column, and the others broadcast."""
    kernels.loops.add_scaled(Y, keep, factors, X)


def multiply(A: Matrix, V: Array) -> Array:
    """AV, as a block."""
    if isinstance(A, np.ndarray):
        return (V.T @ A.T).T
    if getattr(A, "format", None) == "csr":
        kernels.loops.product(
            A, V, image := np.empty((A.shape[0], V.shape[1]), order="F"), 0.0, 1.0
        )
        return image
    return np.asfortranarray(A @ V)


def multiply_transposed(A: Matrix, U: Array) -> Array:
    """AᵀU, as a block."""
    if getattr(A, "format", None) != "csr":
        return multiply(A.T, U)
    kernels.loops.transposed_product(
        A, U, back := np.empty((A.shape[1], U.shape[1]), order="F"), 0.0, 1.0
    )
    return back


def subtract_transposed(V: Array, A: Matrix, U: Array) -> None:
    """V −= AᵀU."""
    if getattr(A, "format", None) == "csr":
        kernels.loops.transposed_product(A, U, V, 1.0, -1.0)
    elif len(U) == 1 and V.flags.f_contiguous:  # one dense row needs no temporary array
        for j in range(V.shape[1]):
            add_scaled(V[:, j : j + 1], -U[:, j : j + 1], A.T)
    else:
        V -= multiply(A.T, U)


def densify(A: Sparse) -> Matrix:
    """A, as an array if BLAS would multiply that faster."""
    rows, columns = A.shape
    return A.toarray() if rows >= _BLAS_ROWS and A.nnz > FULL * rows * columns else A


def stream(*seeds: int) -> np.random.Generator:
    """A generator for probes. It is never ``default_rng(seed)``, which the data may have come from.

    A probe that equals a row of C or of A is blind to the very directions that it should find.
    """
    return np.random.default_rng([_SALT, *seeds])


def gaussian(rng: np.random.Generator, n: int, k: int = 1) -> Array:
    """A block of standard normal vectors."""
    return rng.standard_normal((k, n)).T


def random_bytes(rng: np.random.Generator, count: int) -> np.ndarray:
    return np.asarray(rng.bit_generator.random_raw(count // 8 + 1)).view(np.uint8)[:count]


def random_signs(rng: np.random.Generator, n: int, count: int) -> Array:
    bits = np.unpackbits(random_bytes(rng, n * count // 8 + 1), count=n * count).view(np.int8)
    return (1 - 2 * bits).astype(float).reshape(count, n).T


def unit_vectors(n: int, indices: Indices) -> Array:
    """The given columns of the identity."""
    block = np.zeros((n, len(indices)), order="F")
    block[indices, np.arange(len(indices))] = 1.0
    return block


def batches(indices: Indices, length: int) -> list[Indices]:
    """Split `indices` so that a block with one vector of this length for each stays near 8 MB."""
    width = int(np.clip(_BATCH // max(length, 1), *_WIDTHS))
    return [indices[start : start + width] for start in range(0, len(indices), width)]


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
