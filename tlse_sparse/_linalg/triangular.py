"""The factor UᵀDU of a symmetric matrix, and solves with it.

It is held in NumPy arrays. So it needs no freeing, can be pickled, and solves without BLAS, from
any thread.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import Array, Indices, Sparse
from .._base.machine import parallel_map, thread_count
from .suitesparse import binding

LARGE = 200_000  # work on more entries than this pays for a thread (empirical)
_THREADED_SWEEP = 10 * LARGE  # entries times vectors, which take a millisecond
_SHARED_SWEEP = 2  # up to so many vectors cost a solve no more than one does (empirical)


@dataclass(frozen=True)
class SharedRows:
    """A square matrix by rows, in which the rows of a supernode share one list of columns."""

    data: Array
    indptr: Indices
    indices: Indices
    begins: Indices  # of each row's columns, in `indices`

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.indptr) - 1,) * 2

    @staticmethod
    def of(A: Sparse) -> "SharedRows":
        return SharedRows(A.data, A.indptr, A.indices, A.indptr)

    def tocsr(self) -> Sparse:
        indices = self.indices
        if self.begins is not self.indptr:
            places = np.repeat(self.begins - self.indptr[:-1], np.diff(self.indptr))
            indices = indices[places + np.arange(len(places), dtype=places.dtype)]
        return scipy.sparse.csr_array((self.data, indices, self.indptr), self.shape)


class Triangular:
    """UᵀDU = M[order][:, order]. For a definite M that is RᵀR, with R = diag(pivots)U.

    Each of the `rows` holds its entry of D and then those of U, which keeps division out of the
    chain of steps in a solve.
    """

    def __init__(
        self, rows: SharedRows, order: Indices | None, pivots: Array | None = None
    ) -> None:
        self.rows, self.permuted = rows, order is not None
        self._order = None if order is None else order.astype(np.int64, copy=False)
        self.D: Array = rows.data[rows.indptr[:-1]]
        self._pivots = pivots
        self.entries = 2.0 * float(rows.indptr[-1])  # that a solve reads

    @property
    def order(self) -> Indices:
        return np.arange(len(self.D)) if self._order is None else self._order

    @property
    def pivots(self) -> Array:
        if self._pivots is None:
            self._pivots = np.sqrt(self.D)
        return self._pivots

    @staticmethod
    def of(R: Sparse, order: Indices) -> "Triangular":
        """R is overwritten. Its diagonal entry must come first in each row."""
        pivots = R.data[R.indptr[:-1]]
        R.data /= np.repeat(pivots, np.diff(R.indptr))
        R.data[R.indptr[:-1]] = pivots**2
        return Triangular(SharedRows.of(R), order, pivots)

    def strike(self, pivots: np.ndarray) -> None:
        """Leave out the pivots of a mask, whose rows are negligible. Solves then give 0 there."""
        data, starts = self.rows.data, self.rows.indptr
        data[np.repeat(pivots, np.diff(starts))] = 0.0
        data[starts[:-1][pivots]] = self.D[pivots] = np.inf

    def solve(self, B: Array) -> Array:
        """M⁻¹B."""
        return self._solve(B, lower=True, upper=True)

    def solve_R(self, B: Array) -> Array:
        """R⁻¹B."""
        return self._solve(B / self.pivots[:, None], lower=False, upper=True)

    def solve_Rt(self, B: Array) -> Array:
        """R⁻ᵀB."""
        return self._solve(B, lower=True, upper=False) * self.pivots[:, None]

    def _solve(self, B: Array, *, lower: bool, upper: bool) -> Array:
        B, X, k = np.asarray(B, float), np.empty(B.shape, order="F"), B.shape[1]
        order = self.order if lower and upper and self.permuted else None

        def into(share: slice) -> None:
            if kernels.loops.COMPILED:
                kernels.loops.triangular_solve(
                    self.rows, order, B[:, share], X[:, share], lower, upper
                )
            elif B.size:
                binding.solve(self.rows.tocsr(), self.order, B[:, share], X[:, share], lower, upper)

        parallel_map(into, shares_of_block(k, self.entries))
        return X


def shares_of_block(k: int, entries: float) -> list[slice]:
    """Of k vectors among the threads, for a sweep over so many entries."""
    if k <= _SHARED_SWEEP or entries * k < _THREADED_SWEEP:
        return [slice(k)]
    width = -(-k // thread_count())
    return [slice(first, first + width) for first in range(0, k, width)]
