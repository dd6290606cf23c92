"""Sparse Cholesky (CHOLMOD) and QR (SPQR) factorizations.

Each factor is copied into NumPy arrays. So it needs no freeing, can be pickled, and solves
without BLAS, from any thread.
"""

import functools
import weakref
from contextlib import nullcontext
from ctypes import POINTER, byref, c_void_p, pointer
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..._base import kernels
from ..._base.arrays import Array, Indices, Matrix, Sparse
from ..._base.machine import Task, after_fork, parallel_map, thread_count
from . import binding
from .binding import address, check, copy_out, copy_transposed, library, workspace
from .loading import HouseholderOrthogonal

_LARGE = 200_000  # work on more entries than this pays for a thread (empirical)
_SHARED_SWEEP = 2  # up to so many vectors cost a solve no more than one does (empirical)
_SOLVE_BOTH, _SOLVE_LOWER, _SOLVE_UPPER = 0, 2, 5  # as CHOLMOD numbers A, LD and Lᵀ
_AMD, _COLAMD = 2, 2  # as CHOLMOD and SPQR number them. METIS may end the process on failure
_AS_GIVEN = 0  # no reordering, as both number it
_BAND = 16  # a matrix with ≤ this many diagonals on each side is not reordered (empirical)
_BLAS_BUFFER = 2**26  # the bytes that must be free for OpenBLAS's buffer
_SUPERNODAL = 100  # the order of a full matrix that CHOLMOD factors through BLAS


class Triangular:
    """An upper triangular R, diagonal first in each row, with RᵀR = M[order][:, order]."""

    def __init__(self, LDLt: Sparse, order: Indices) -> None:
        """From CHOLMOD's LDLᵀ form, which keeps division out of the chain of steps in a solve."""
        self.LDLt, self.order = LDLt, order.astype(np.int64, copy=False)
        self.pivots: Array = np.sqrt(LDLt.data[LDLt.indptr[:-1]])
        self.entries = 2.0 * LDLt.nnz  # that a solve reads

    @staticmethod
    def of(R: Sparse, order: Indices) -> "Triangular":
        """R is overwritten."""
        pivots = R.data[R.indptr[:-1]]
        R.data /= np.repeat(pivots, np.diff(R.indptr))
        R.data[R.indptr[:-1]] = pivots**2
        factor = Triangular(R, order)
        factor.pivots = pivots  # with their signs
        return factor

    def restricted(self, keep: np.ndarray) -> "Triangular":
        """The factor without some pivots, whose rows of R are negligible."""
        order = np.argsort(np.argsort(self.order[keep]))
        return Triangular(_even_rows(self.LDLt[keep][:, keep]), order)

    def solve(self, B: Array) -> Array:
        """M⁻¹B."""
        return self._solve(_SOLVE_BOTH, B)

    def solve_R(self, B: Array) -> Array:
        """R⁻¹B."""
        return self._solve(_SOLVE_UPPER, B / self.pivots[:, None])

    def solve_Rt(self, B: Array) -> Array:
        """R⁻ᵀB."""
        return self._solve(_SOLVE_LOWER, B) * self.pivots[:, None]

    def _solve(self, system: int, B: Array) -> Array:
        X, k = np.empty(B.shape, order="F"), B.shape[1]
        if k <= _SHARED_SWEEP or self.entries * k < 4 * _LARGE:
            self._solve_into(system, B, X)
            return X
        width = -(-k // thread_count())
        shares = [slice(first, first + width) for first in range(0, k, width)]
        parallel_map(lambda share: self._solve_into(system, B[:, share], X[:, share]), shares)
        return X

    def _solve_into(self, system: int, B: Array, X: Array) -> None:
        if kernels.loops.COMPILED:
            order = self.order if system == _SOLVE_BOTH else None
            halves = system != _SOLVE_UPPER, system != _SOLVE_LOWER
            kernels.loops.triangular_solve(self.LDLt, order, np.asarray(B, float), X, *halves)
        elif B.size:
            self._solve_by_cholmod(system, np.asfortranarray(B, float), X)

    def _solve_by_cholmod(self, system: int, B: Array, X: Array) -> None:
        R, wide = self.LDLt, self.LDLt.indices.dtype == np.int64
        lengths, order = np.diff(R.indptr), self.order.astype(R.indices.dtype)
        counts = address(lengths)
        L = binding.FactorStruct(len(B), len(B), address(order), counts, None, R.nnz)
        L.p, L.i, L.x, L.nz = address(R.indptr), address(R.indices), address(R.data), counts
        L.ordering, L.is_ll, L.is_monotonic, L.xtype = 1, 0, 1, binding.REAL
        L.itype = binding.INT64 if wide else binding.INT32
        prefix = "cholmod_l" if wide else "cholmod"
        out, Y, E = pointer(binding.dense(X)), c_void_p(), c_void_p()
        with workspace(prefix) as common:
            # X has the right shape, so CHOLMOD writes into it and never reallocates it.
            arguments = [byref(L), byref(binding.dense(B)), None, byref(out), None]
            solve = getattr(library(), f"{prefix}_solve2")
            try:
                check(common, solve(system, *arguments, byref(Y), byref(E), byref(common)))
            finally:
                for scratch in (Y, E):
                    getattr(library(), f"{prefix}_free_dense")(byref(scratch), byref(common))


def _narrow(A: Sparse) -> bool:
    """Whether AAᵀ is a long and narrow band. No ordering would then repay its cost."""
    counts, rows = np.diff(A.indptr), np.arange(A.shape[0])
    if A.nnz <= _LARGE or counts.min() < 2:  # an ordering takes a row of one entry out exactly
        return False
    first = np.full(A.shape[1], A.shape[0])  # each column links its rows to the first of them
    np.minimum.at(first, A.indices, np.repeat(rows, counts))
    return bool((rows - np.minimum.reduceat(first[A.indices], A.indptr[:-1])).max() <= _BAND)


def _envelope(M: Sparse) -> Indices | None:
    """The lengths of the rows of a factor in the order given, if they are short and hardly fill."""
    if not 0 < M.nnz <= 2 * _BAND * M.shape[0]:
        return None
    M = M if M.has_sorted_indices else M.sorted_indices()
    rows = np.arange(M.shape[0], dtype=M.indices.dtype)
    last = np.where(np.diff(M.indptr) > 0, M.indices[M.indptr[1:] - 1], 0)
    lengths: Indices = np.maximum.accumulate(np.maximum(last, rows)) - rows + 1
    most = min(M.nnz + len(rows), _BAND * len(rows), np.iinfo(M.indptr.dtype).max)
    return lengths if lengths.sum() <= most else None


def _free_factor(factor: Any) -> None:
    with workspace() as common:
        library().cholmod_l_free_factor(byref(factor), byref(common))


class SymbolicCholesky:
    """The ordering and pattern of a Cholesky factor, for all matrices with the pattern of M."""

    def __init__(self, M: Sparse) -> None:
        self._lengths = _envelope(M)
        if self._lengths is not None and kernels.loops.COMPILED:
            self.entries = float(self._lengths.sum())
            self.flops = float(np.einsum("i,i", self._lengths, self._lengths, dtype=float))
        else:
            Task(lambda: self._analyze(M), threaded=M.nnz > _LARGE).result()

    @property
    def in_place(self) -> bool:
        """Whether the factor needs no ordering and no copy, and costs about as much as a solve."""
        return self._lengths is not None

    def _analyze(self, M: Sparse) -> None:
        with workspace() as common:
            common.nmethods = 1
            common.method[0].ordering = _AMD if self._lengths is None else _AS_GIVEN
            self._lengths = None
            matrix = binding.transposed(M, triangle=1)
            self._symbolic = library().cholmod_l_analyze(byref(matrix), byref(common))
            weakref.finalize(self, _free_factor, self._symbolic).atexit = False
            check(common, self._symbolic)
            self.flops = common.fl
            self.entries = common.lnz

    def factor(self, M: Sparse) -> Triangular | None:
        """The factor of M, or None if M is not numerically positive definite."""
        if self._lengths is not None:
            edges = np.zeros_like(M.indptr)
            np.cumsum(self._lengths, out=edges[1:])
            if (parts := kernels.loops.envelope_factor(M.indptr, M.indices, M.data, edges)) is None:
                return None
            LDLt = scipy.sparse.csr_array((*parts, edges), shape=M.shape)
            return Triangular(LDLt, np.arange(M.shape[0]))
        _reserve_blas()
        return Task(lambda: self._factor(M), threaded=self.entries > _LARGE).result()

    def _factor(self, M: Sparse) -> Triangular | None:
        lib, n = library(), M.shape[0]
        with workspace() as common:
            common.final_ll = common.quick_return_if_not_posdef = 1  # LDLᵀ would pass anything
            factor = lib.cholmod_l_copy_factor(self._symbolic, byref(common))
            try:
                check(common, factor)
                L, matrix = factor.contents, binding.transposed(M, triangle=1)
                with binding.BLAS_LOCK if L.is_super else nullcontext():
                    check(common, lib.cholmod_l_factorize(byref(matrix), factor, byref(common)))
                del matrix
                if L.minor < n:
                    return None
                packed_columns = (binding.REAL, 1, 0, 1, 1)
                check(common, lib.cholmod_l_change_factor(*packed_columns, factor, byref(common)))
                result = Triangular.of(copy_transposed(L, (n, n)), copy_out(L.Perm, n, np.int64))
                return result if (result.pivots > 0).all() else None
            finally:
                lib.cholmod_l_free_factor(byref(factor), byref(common))


@functools.cache
def _reserve_blas() -> None:
    """Make OpenBLAS allocate its buffer while there is room: it hangs if it can't."""
    np.empty(_BLAS_BUFFER, dtype=np.uint8)
    M = scipy.sparse.csr_array(np.eye(_SUPERNODAL) + 1.0)
    SymbolicCholesky(M)._factor(M)


# If a thread was using the buffer, it stays taken in the child, which then needs another.
after_fork(_reserve_blas.cache_clear)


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

    @functools.cached_property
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
    _reserve_blas()

    def factor(ordering: int) -> QR:
        return Task(lambda: _qr(At, ordering, tolerance, keep_Q), threaded=At.nnz > _LARGE).result()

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
