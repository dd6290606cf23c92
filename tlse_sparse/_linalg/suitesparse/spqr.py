"""Sparse QR factorizations, by SPQR. The factors are copied into NumPy arrays."""

from ctypes import POINTER, byref, c_void_p
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Indices, Matrix, Sparse
from ..._base.caching import cached_property
from ..._base.machine import Task
from ..triangular import LARGE, Triangular
from . import binding
from .binding import check, copy_out, copy_transposed, library, workspace
from .cholmod import reserve_blas
from .loading import HouseholderOrthogonal

_COLAMD, _AS_GIVEN = 2, 0  # as SPQR numbers these orderings. METIS may end the process on failure
_BAND = 16  # a matrix with ≤ this many diagonals on each side is not reordered (empirical)


def _narrow(A: Sparse) -> bool:
    """Whether AAᵀ is a long and narrow band. No ordering would then repay its cost."""
    counts, rows = np.diff(A.indptr), np.arange(A.shape[0])
    if A.nnz <= LARGE or counts.min() < 2:  # an ordering takes a row of one entry out exactly
        return False
    first = np.full(A.shape[1], A.shape[0])  # each column links its rows to the first of them
    np.minimum.at(first, A.indices, np.repeat(rows, counts))
    return bool((rows - np.minimum.reduceat(first[A.indices], A.indptr[:-1])).max() <= _BAND)


@dataclass(frozen=True)
class Reflections:
    """The orthogonal factor of a QR factorization, as a product of Householder reflections."""

    vectors: Sparse
    coefficients: Array
    positions: Indices

    def _operator(self) -> Matrix:
        if not self.vectors.shape[0]:
            return scipy.sparse.eye_array(len(self.positions), format="csr")[self.positions]
        H = scipy.sparse.csc_matrix(self.vectors.T)
        return HouseholderOrthogonal(H, self.coefficients, self.positions)

    def apply(self, V: Array, *, transposed: bool = False) -> Array:
        """QV, or QᵀV."""
        Q = self._operator().T if transposed else self._operator()
        return np.array([Q @ column for column in V.T]).reshape(V.shape[::-1]).T


@dataclass(frozen=True)
class QR:
    """A[:, order] = QR. The leading `rank` columns of R are triangular."""

    R: Sparse
    order: Indices
    Q: Reflections | None

    @property
    def rank(self) -> int:
        return int(self.R.shape[0])

    @cached_property
    def triangle(self) -> Triangular:
        """The leading triangle, as a solver for the Gram matrix of the columns it stands for."""
        if self.rank == len(self.order):
            return Triangular.of(_even_rows(self.R), self.order)
        order = np.argsort(np.argsort(self.order[: self.rank]))
        return Triangular.of(_even_rows(self.R[:, : self.rank]), order)


def _even_rows(R: Sparse) -> Sparse:
    """R with a stored zero at the end of each row of odd length.

    CHOLMOD takes rows whose lengths differ by one to share a pattern. That holds in a Cholesky
    factor, but not in the R of SPQR.
    """
    odd = np.diff(R.indptr) % 2
    ends = R.indptr[1:][odd > 0]
    indices, starts = np.insert(R.indices, ends, R.indices[ends - 1]), R.indptr.copy()
    starts[1:] += np.cumsum(odd, dtype=starts.dtype)
    return scipy.sparse.csr_array((np.insert(R.data, ends, 0.0), indices, starts), shape=R.shape)


def qr(At: Sparse, *, tolerance: float = 0.0, keep_Q: bool = False) -> QR:
    """Factor A, given as its transpose. A column within `tolerance` of the others is put last."""
    reserve_blas()

    def factor(ordering: int) -> QR:
        return Task(lambda: _qr(At, ordering, tolerance, keep_Q), threaded=At.nnz > LARGE).result()

    # In the order given, SPQR leaves dependent columns where they are. So then start again.
    if _narrow(At) and (factors := factor(_AS_GIVEN)).rank == At.shape[0]:
        return factors
    return factor(_COLAMD)


def _qr(At: Sparse, ordering: int, tolerance: float, keep_Q: bool) -> QR:
    lib, (n, m) = library(), At.shape
    R, H = POINTER(binding.SparseStruct)(), POINTER(binding.SparseStruct)()
    tau, order, positions = POINTER(binding.DenseStruct)(), c_void_p(), c_void_p()
    inputs = [ordering, tolerance, 0, 0, byref(binding.transposed(At)), None, None]
    outputs = [None, None, byref(R), byref(order)]
    outputs += [byref(part) if keep_Q else None for part in (H, positions, tau)]
    with workspace() as common:
        try:
            with binding.BLAS_LOCK:
                rank = lib.SuiteSparseQR_C(*inputs, *outputs, byref(common))
            check(common, rank >= 0)
            Q = None
            if keep_Q:
                count = H.contents.ncol
                Q = Reflections(
                    copy_transposed(H.contents, (count, m)),
                    copy_out(tau.contents.x, count, float),
                    copy_out(positions.value or 0, m, np.int64),
                )
            columns = copy_out(order.value, n, np.int64) if order.value else np.arange(n)
            return QR(copy_transposed(R.contents, (n, rank)).T.tocsr(), columns, Q)
        finally:
            for sparse in (R, H):
                lib.cholmod_l_free_sparse(byref(sparse), byref(common))
            lib.cholmod_l_free_dense(byref(tau), byref(common))
            lib.cholmod_l_free(n, 8, order, byref(common))
            lib.cholmod_l_free(m, 8, positions, byref(common))
