"""CHOLMOD's factorizations: the twin of the compiled ones, and the form for 64-bit indices."""

import functools
import weakref
from contextlib import nullcontext
from ctypes import byref
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.arrays import EPS, Array, Sparse
from ..._base.machine import Task, after_fork
from ..._base.sparse import plus_diagonal
from ..triangular import LARGE, SharedRows, Triangular
from . import binding
from .binding import check, copy_out, copy_transposed, library, workspace

_AMD, _AS_GIVEN = 2, 0  # as CHOLMOD numbers these orderings. METIS may end the process on failure
BLAS_BUFFER = 2**26  # the bytes that must be free for OpenBLAS's buffer
_SUPERNODAL = 100  # the order of a full matrix that CHOLMOD factors through BLAS
# Only its simplicial factorization takes negative pivots, and that is so much slower (empirical).
_SIMPLICIAL = 15.0
# It can't raise a small pivot, so all are raised by this share of their size. That balances the
# change against the rounding, which grows as its inverse.
_STATIC = EPS**0.5


def _free_factor(factor: Any) -> None:
    with workspace() as common:
        library().cholmod_l_free_factor(byref(factor), byref(common))


class Cholmod:
    in_place = False

    def __init__(self, M: Sparse, negative: int = 0, *, reorder: bool = True) -> None:
        self.negative = negative
        Task(lambda: self._analyze(M, reorder), threaded=M.nnz > LARGE).result()

    def _analyze(self, M: Sparse, reorder: bool) -> None:
        with workspace() as common:
            common.nmethods, common.supernodal = 1, not self.negative
            common.method[0].ordering = _AMD if reorder else _AS_GIVEN
            matrix = binding.transposed(M, triangle=1)
            self._symbolic = library().cholmod_l_analyze(byref(matrix), byref(common))
            weakref.finalize(self, _free_factor, self._symbolic).atexit = False
            check(common, self._symbolic)
            self.entries, self.flops = common.lnz, common.fl * (_SIMPLICIAL if self.negative else 1)

    def factor(
        self, M: Sparse, diagonal: Array | None = None, sizes: Array | None = None
    ) -> Triangular | None:
        signs = np.repeat([1.0, -1.0], [M.shape[0] - self.negative, self.negative])
        if sizes is not None:
            diagonal = _STATIC * signs * sizes**2 + (0.0 if diagonal is None else diagonal)
        M = M if diagonal is None else plus_diagonal(M, diagonal)
        reserve_blas()
        factor = Task(lambda: self._factor(M), threaded=self.entries > LARGE).result()
        return factor if factor and np.array_equal(np.sort(np.sign(-factor.D)), -signs) else None

    def _factor(self, M: Sparse) -> Triangular | None:
        lib, n, definite = library(), M.shape[0], not self.negative
        with workspace() as common:
            common.final_ll = common.quick_return_if_not_posdef = definite
            factor = lib.cholmod_l_copy_factor(self._symbolic, byref(common))
            try:
                check(common, factor)
                L, matrix = factor.contents, binding.transposed(M, triangle=1)
                with binding.BLAS_LOCK if L.is_super else nullcontext():
                    check(common, lib.cholmod_l_factorize(byref(matrix), factor, byref(common)))
                del matrix
                if L.minor < n:
                    return None
                packed_columns = (binding.REAL, definite, 0, 1, 1)
                check(common, lib.cholmod_l_change_factor(*packed_columns, factor, byref(common)))
                R, order = copy_transposed(L, (n, n)), copy_out(L.Perm, n, np.int64)
                return Triangular.of(R, order) if definite else Triangular(SharedRows.of(R), order)
            finally:
                lib.cholmod_l_free_factor(byref(factor), byref(common))


@functools.cache
def reserve_blas() -> None:
    """Make OpenBLAS allocate its buffer while there is room: it hangs if it can't."""
    np.empty(BLAS_BUFFER, dtype=np.uint8)
    M = scipy.sparse.csr_array(np.eye(_SUPERNODAL) + 1.0)
    Cholmod(M)._factor(M)


# If a thread was using the buffer, it stays taken in the child, which then needs another.
after_fork(reserve_blas.cache_clear)
