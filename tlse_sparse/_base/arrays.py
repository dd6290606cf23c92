"""Types and kernels for blocks of vectors.

A block is an (n, k) array in Fortran order, so that each vector is contiguous.
"""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import kernels
from .machine import parallel_map

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Sparse: TypeAlias = scipy.sparse.csr_array
Matrix: TypeAlias = Any  # sparse, dense or a LinearOperator: whatever has `@`, `.T` and `.shape`

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
_BATCH, _WIDTHS = 2**20, (4, 64)  # the numbers in a block of vectors, and its limits in columns
_SHARED = 2**19  # numbers in a block, from which a second thread repays its start (empirical)
_CACHED = 2**15  # numbers that are copied at a time, so that the cache holds both layouts
# BLAS gains nothing on < BLAS_ROWS dense rows, each contiguous and longer than _LONG_ROW. Its idle
# threads would then spin on the cores that the sparse products need.
BLAS_ROWS, _LONG_ROW = 8, 2**14


def dots(U: Array, V: Array) -> Array:
    """The inner products of matching columns, without BLAS."""
    if U.dtype == V.dtype == float and U.shape[1] <= V.shape[1]:
        if V.size < _SHARED:
            return kernels.loops.dots(U, V)
        return np.add(*parallel_map(lambda i: kernels.loops.dots(U[i], V[i]), _halves(len(V))))
    return np.asarray(np.einsum("ij,ij->j", U, V))


def _halves(count: int) -> list[slice]:
    return [slice(0, count // 2), slice(count // 2, count)]


def inner(U: Array, V: Array) -> Array:
    """UᵀV."""
    return dots(U, V)[None] if U.shape[1] == 1 else U.T @ V


def combine(V: Array, T: Array) -> Array:
    """VT, for a small T."""
    return V * T if T.size == 1 else (T.T @ V.T).T


def norms(V: Array) -> Array:
    """The 2-norms of the columns, safe from overflow and underflow."""
    if len(V) < _SHARED:
        return kernels.loops.norms(V)
    return np.hypot(*parallel_map(lambda i: kernels.loops.norms(V[i]), _halves(len(V))))


def _scaled_norms(V: Array, scale: Array, divide: bool) -> Array:
    own = kernels.loops.scaled_norms
    if len(V) < _SHARED:
        return own(V, scale, divide)
    return np.hypot(*parallel_map(lambda i: own(V[i], scale[i], divide), _halves(len(V))))


def norms_times(scale: Array, V: Array) -> Array:
    """Those of diag(scale)V."""
    return _scaled_norms(V, scale, False)


def norms_over(V: Array, scale: Array) -> Array:
    """Those of diag(scale)⁻¹V."""
    return _scaled_norms(V, scale, True)


def norm(V: Array) -> float:
    """The 2-norm of a vector, or the Frobenius norm of a block."""
    return float(norms(V.ravel(order="K")[:, None])[0])


def add_scaled(Y: Array, factors: Array, X: Array, keep: Array | None = None) -> None:
    """Y = keep ∘ Y + factors ∘ X, in place. `keep` is by column, and the others broadcast."""
    if Y.size < _SHARED:
        return kernels.loops.add_scaled(Y, keep, factors, X)
    axis = int(Y.shape[1] > 1)  # along which a part of a block is a block

    def add(part: slice) -> None:
        own = (M if M.shape[axis] == 1 else M[:, part] if axis else M[part] for M in (factors, X))
        kept = keep[part] if axis and keep is not None else keep
        kernels.loops.add_scaled(Y[:, part] if axis else Y[part], kept, *own)

    parallel_map(add, _halves(Y.shape[axis]))


def copy_across(target: Array, V: Array) -> Array:
    """Copy V, between a block and one that is stored by rows. NumPy is slow at that."""
    height = _CACHED // V.shape[1]

    def copy(part: slice) -> None:
        for first in range(part.start, part.stop, height):
            rows = slice(first, min(first + height, part.stop))
            for j in range(V.shape[1]):
                target[rows, j] = V[rows, j]

    parallel_map(copy, _halves(len(V)) if V.size >= _SHARED else [slice(0, len(V))])
    return target


class FullRows:
    """A wide matrix with a few full rows, and few entries beside them, as a datum and pins have.

    Its products need no indices, and both threads share them.
    """

    def __init__(self, A: Sparse, full: np.ndarray) -> None:
        self.shape, self.size, self.places = A.shape, A.nnz, np.flatnonzero(full)
        self.full, others = A[self.places].toarray(), A[np.flatnonzero(~full)]
        self.columns, places = np.unique(others.indices, return_inverse=True)
        starts = np.append(0, np.cumsum(np.diff(A.indptr) * ~full))
        self.rest = scipy.sparse.csr_array(
            (others.data, places, starts), (len(full), len(self.columns))
        )

    def __matmul__(self, V: Array) -> Array:
        image = multiply(self.rest, V[self.columns])
        image[self.places] = multiply(self.full, V)
        return image


def _is_few_long_rows(A: Matrix) -> bool:
    dense = isinstance(A, np.ndarray) and A.dtype == float and A.flags.c_contiguous
    return dense and 0 < len(A) < BLAS_ROWS and A.shape[1] > _LONG_ROW


def multiply(A: Matrix, V: Array) -> Array:
    """AV, as a block."""
    if _is_few_long_rows(A):
        if V.shape[1] == 1:
            return dots(V, A.T)[:, None]
        return np.array([dots(row[:, None], V) for row in A], order="F")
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
    if isinstance(A, FullRows) or _is_few_long_rows(A):
        subtract_transposed(back := np.zeros((A.shape[1], U.shape[1]), order="F"), A, -U)
        return back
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
    elif isinstance(A, FullRows):
        V[A.columns] -= multiply_transposed(A.rest, U)
        subtract_transposed(V, A.full, U[A.places])
    elif (len(U) == 1 or _is_few_long_rows(A)) and V.flags.f_contiguous:  # with no temporary array
        for i in range(len(U)):
            add_scaled(V, -U[i : i + 1], A[i : i + 1].T)
    else:
        V -= multiply(A.T, U)


def unit_vectors(n: int, indices: Indices) -> Array:
    """The given columns of the identity."""
    block = np.zeros((n, len(indices)), order="F")
    block[indices, np.arange(len(indices))] = 1.0
    return block


def batches(indices: Indices, length: int) -> list[Indices]:
    """Split `indices` so that a block with one vector of this length for each stays near 8 MB."""
    width = int(np.clip(_BATCH // max(length, 1), *_WIDTHS))
    return [indices[start : start + width] for start in range(0, len(indices), width)]
