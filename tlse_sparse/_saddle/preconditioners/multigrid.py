"""Smoothed-aggregation multigrid on PyAMG's aggregates.

PyAMG's own set-up and smoothers run on one core and hold the GIL. Here each is a sparse
product, shared among threads.
"""

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Sparse, scale_rows, with_values
from ..._base.machine import parallel_map
from ..._base.monitor import Stalled
from ..._linalg.suitesparse.factors import SymbolicCholesky
from ..._rows.rows import Threaded, row_view, split

_COARSE_ENOUGH = 3000


def _product(A: Sparse, B: Sparse) -> Sparse:
    parts = parallel_map(lambda span: row_view(A, span) @ B, split(A))
    return scipy.sparse.vstack(parts, format="csr")


class _Level:
    def __init__(self, M: Sparse, damping: Array, P: Sparse, restriction: Sparse) -> None:
        self.M, self.P, self.restriction = Threaded(M), Threaded(P), Threaded(restriction)
        self.damping = damping[:, None]


class Multigrid:
    """One cycle for a positive definite M, with a Jacobi sweep before and after: symmetric."""

    def __init__(self, M: Sparse) -> None:
        from pyamg.aggregation import standard_aggregation  # slow to import, and seldom needed

        self.levels: list[_Level] = []
        smooth = np.ones(M.shape[0])  # the vector that the coarse levels must represent
        while M.shape[0] > (_COARSE_ENOUGH if self.levels else 50):
            diagonal = M.diagonal()
            # Dividing by a row's absolute sum bounds the spectrum by 1, with nothing to estimate.
            root = np.sqrt(diagonal)
            inverse = 1 / (root * (with_values(M, np.abs(M.data)) @ (1 / root)))
            aggregates = scipy.sparse.csr_array(standard_aggregation(_strong(M, root))[0])
            if not 0 < aggregates.shape[1] < 0.9 * M.shape[0]:
                break
            tentative = scale_rows(aggregates.astype(float), smooth)
            P = tentative - scale_rows(_product(M, tentative), 4 / 3 * inverse)
            restriction = P.T.tocsr()
            self.levels.append(_Level(M, 1.7 * inverse, P, restriction))
            M = _product(restriction, _product(M, P))
            smooth = np.ones(M.shape[0])

        M = M + scipy.sparse.diags_array(1e-12 * M.diagonal() + (M.diagonal() == 0))
        coarsest = SymbolicCholesky(M).factor(M)
        if coarsest is None:
            raise Stalled("multigrid's coarsest matrix is not positive definite")
        self.coarsest = coarsest

    def solve(self, R: Array, depth: int = 0) -> Array:
        if depth == len(self.levels):
            return self.coarsest.solve(R)
        X, M = self._cycle(R, depth), self.levels[depth].M
        if depth < 5 and M.nnz < 0.1 * self.levels[0].M.nnz:  # so cheap that it pays twice
            X += self._cycle(R - M @ X, depth)
        return X

    def _cycle(self, R: Array, depth: int) -> Array:
        level = self.levels[depth]
        X = level.damping * R
        defect = level.M @ X
        X += level.P @ self.solve(level.restriction @ np.subtract(R, defect, out=defect), depth + 1)
        defect = level.M @ X
        defect -= R
        defect *= level.damping
        X -= defect
        return X


def _strong(M: Sparse, root: Array) -> Sparse:
    """The connections that aggregates may follow."""
    keep = np.abs(M.data) >= 0.02 * np.repeat(root, np.diff(M.indptr)) * root[M.indices]
    strong = with_values(M, keep.astype(np.float32)).copy()
    strong.eliminate_zeros()
    return strong
