"""Smoothed-aggregation multigrid on PyAMG's aggregates.

Each level smooths the tentative prolongator by one damped Jacobi step to get P, and passes PᵀMP
down. The coarsest is factored. The cycle is a V, with a second visit to levels that are cheap.
PyAMG's own set-up runs on one core, and its cycle takes one vector at a time.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._base import kernels
from ..._base.arrays import Array, Sparse, multiply
from ..._base.failures import Breakdown
from ..._base.machine import parallel_map
from ..._base.sparse import scale_rows
from ..._linalg.suitesparse.factors import SymbolicCholesky
from ..._rows.rows import Threaded, row_view, split
from .. import costs
from ..normal import dense_columns
from .aggregates import masked, tentative

# A coarse level with n ≤ this is factored, for less than the overhead of more levels (empirical).
_COARSE_ENOUGH = 3000
_TOO_FEW = 50  # the same limit for the finest level (empirical)
_STALLED = 0.9  # coarsening ends if it keeps ≥ this share of the unknowns (empirical)
_PROLONGATION = 4 / 3  # the classical ω = 4 / (3ρ) of the Jacobi step, for a spectral radius ρ ≤ 1
_CHEAP = 0.1  # a level with < this share of the finest's entries is cycled twice (empirical)
_DOUBLED_LEVELS = 5  # but only at a depth < this, since each such level doubles the visits below
# P is left unsmoothed if PᵀMP would take > this · nnz(the finest M) products (empirical).
_FILL = 30
_COARSE_DAMPING = 1e-12  # of the coarsest diagonal: far above the rounding of the Galerkin products


def _product(A: Sparse, B: Sparse) -> Sparse:
    parts = parallel_map(lambda span: row_view(A, span) @ B, split(A))
    return scipy.sparse.vstack(parts, format="csr")


class _Level(NamedTuple):
    M: Sparse
    P: Threaded
    restriction: Threaded


class Multigrid:
    """One cycle for a positive definite M. Its Gauss-Seidel sweeps mirror each other."""

    def __init__(self, M: Sparse) -> None:
        self.levels: list[_Level] = []
        finest = M.nnz
        while M.shape[0] > (_COARSE_ENOUGH if self.levels else _TOO_FEW):
            M.sort_indices()
            root, dense = np.sqrt(M.diagonal()), dense_columns(M)
            # Dense columns pass unchanged to the coarsest factor, which eliminates them.
            local = M
            if dense.any():
                local = masked(M, ~dense[M.indices] & np.repeat(~dense, np.diff(M.indptr)))
            if not root.all():  # an aggregate that smoothing has cancelled
                break
            aggregates, inverse = tentative(local, root)
            if not (aggregates.nnz and aggregates.shape[1] < _STALLED * M.shape[0]):
                break
            P = aggregates - scale_rows(_product(local, aggregates), _PROLONGATION * inverse)
            if (np.diff(P.indptr) ** 2.0 @ np.diff(local.indptr)) > _FILL * finest:
                P = aggregates
            if dense.any():
                injection = scipy.sparse.eye_array(len(root), format="csr")[dense].T
                P = scipy.sparse.hstack([P, injection], format="csr")
            restriction = P.T.tocsr()
            self.levels.append(_Level(M, Threaded(P), Threaded(restriction)))
            M = _product(restriction, _product(M, P))

        M = M + scipy.sparse.diags_array(_COARSE_DAMPING * M.diagonal() + (M.diagonal() == 0))
        coarsest = SymbolicCholesky(M).factor(M)
        if coarsest is None:
            raise Breakdown("multigrid's coarsest matrix is not positive definite")
        self.coarsest = coarsest
        self.entries = coarsest.entries + (costs.CYCLE_SWEEPS * finest if self.levels else 0)

    def solve(self, R: Array, depth: int = 0) -> Array:
        if depth == len(self.levels):
            return self.coarsest.solve(R)
        X, M = self._cycle(R, depth), self.levels[depth].M
        if depth < _DOUBLED_LEVELS and M.nnz < _CHEAP * self.levels[0].M.nnz:
            X += self._cycle(R - multiply(M, X), depth)
        return X

    def _cycle(self, R: Array, depth: int) -> Array:
        level = self.levels[depth]
        X, residual = np.empty(R.shape, order="F"), R.copy(order="F")
        kernels.loops.relax(level.M, residual, X, True)
        level.P.into(X, self.solve(level.restriction @ residual, depth + 1), 1.0)
        residual[:] = R
        kernels.loops.relax(level.M, residual, X, False)
        return X
