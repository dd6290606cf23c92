"""The hierarchy and its cycle.

Each level smooths the tentative prolongator by one damped Jacobi step to get P, and passes PᵀMP
down. The coarsest is factored. The cycle is a V, with a second visit to levels that are cheap.
PyAMG's own set-up runs on one core, and its cycle takes one vector at a time.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...._base import kernels
from ...._base.arrays import TINY, Array, Indices, Sparse, copy_across, dots, multiply
from ...._base.failures import Breakdown
from ...._base.probes import stream, uniform
from ...._base.sparse import added, diagonal_matrix, scale_rows, selection
from ...._linalg.cholesky import analyze
from ...._linalg.threaded import Threaded, triple_product
from ... import costs
from ...graph import dense_columns
from .aggregates import masked, tentative
from .near_null import NearNull
from .smoother import Smoother

# A coarse level with n ≤ this is factored, for less than the overhead of more levels (empirical).
_COARSE_ENOUGH = 3000
_TOO_FEW = 50  # the same limit for the finest level (empirical)
_STALLED = 0.9  # coarsening ends if it keeps ≥ this share of the unknowns (empirical)
_MAX_DAMPING = 1.5  # ωρ(D⁻¹M) of the Jacobi step ≤ this, at which it halves the roughest vector
_POWER_STEPS = 5  # estimate ρ from below, within a tenth on a mesh (empirical)
_CHEAP = 0.1  # a level with < this share of the finest's entries is cycled twice (empirical)
_DOUBLED_LEVELS = 5  # but only at a depth < this, since each such level doubles the visits below
# P is left unsmoothed if PᵀMP would take > this · nnz(the finest M) products (empirical).
_FILL = 30
_COARSE_DAMPING = 1e-12  # of the coarsest diagonal: far above the rounding of the Galerkin products
# The unknowns are renumbered if the median link spans > this share of them. The sweeps would miss
# the cache, and the threads would share most links. A random order has 0.29.
_SCATTERED = 0.1
_LINKS = 200  # that are sampled for that
_LANES = 4, 2, 1  # the widths of block that the kernels take without a copy


class _Level(NamedTuple):
    M: Sparse | None  # if the level is cycled twice
    smoother: Smoother
    P: Threaded
    restriction: Threaded


class _Hierarchy:
    def __init__(self, M: Sparse, modes: NearNull | None) -> None:
        self.levels: list[_Level] = []
        finest = M.nnz
        while M.shape[0] > (_COARSE_ENOUGH if self.levels else _TOO_FEW):
            if (coarse := _prolongator(M, modes, finest)) is None:
                break
            P, modes = coarse
            restriction = P.T.tocsr()
            twice = len(self.levels) < _DOUBLED_LEVELS and M.nnz < _CHEAP * finest
            self.levels.append(
                _Level(M if twice else None, Smoother(M), Threaded(P), Threaded(restriction))
            )
            M = triple_product(restriction, M, P)

        coarsest = analyze(M).factor(M, _COARSE_DAMPING * M.diagonal() + (M.diagonal() == 0))
        if coarsest is None:
            raise Breakdown("multigrid's coarsest matrix is not positive definite")
        self.coarsest = coarsest

    def solve(self, R: Array, depth: int = 0) -> Array:
        """For a block stored by rows, as the kernels want it."""
        if depth == len(self.levels):
            return np.ascontiguousarray(self.coarsest.solve(R))
        X = self._cycle(R, depth)
        if (M := self.levels[depth].M) is not None:
            X += self._cycle(np.ascontiguousarray(R - multiply(M, X)), depth)
        return X

    def _cycle(self, R: Array, depth: int) -> Array:
        level = self.levels[depth]
        X, residual = level.smoother.before(R)
        coarse = level.restriction.into(np.empty((level.P.shape[1], R.shape[1])), residual)
        level.P.into(X, self.solve(coarse, depth + 1), 1.0)
        level.smoother.after(R, X, residual)
        return X


def _prolongator(
    M: Sparse, modes: NearNull | None, finest: int
) -> tuple[Sparse, NearNull | None] | None:
    """P, and the near-null vectors of the next level. None if M does not coarsen."""
    root, dense, local = np.sqrt(M.diagonal()), dense_columns(M), M
    # Dense columns pass unchanged to the coarsest factor, which eliminates them.
    if dense.any():
        local = masked(M, ~dense[M.indices] & np.repeat(~dense, np.diff(M.indptr)))
    if not root.all():  # an aggregate that smoothing has cancelled
        return None
    T, inverse, modes = tentative(local, root, modes)
    if not (T.nnz and T.shape[1] < _STALLED * M.shape[0]):
        return None
    P = _smoothed(T, local, inverse, root)
    each = 1 if modes is None else modes.vectors.shape[1]  # the columns of an aggregate
    widths = np.diff(P.indptr) / each
    P = T if np.einsum("i,i,i", widths, widths, np.diff(local.indptr)) > _FILL * finest else P
    if dense.any():
        P = scipy.sparse.hstack([P, selection(np.flatnonzero(dense), len(root)).T], format="csr")
        if modes is not None:
            own = modes.nodes.max() + 1 + np.arange(dense.sum())
            modes = NearNull(
                np.append(modes.nodes, own), np.pad(modes.vectors, ((0, len(own)), (0, 0)))
            )
    return P, modes


def _smoothed(T: Sparse, M: Sparse, inverse: Array, root: Array) -> Sparse:
    """T − ωD⁻¹MT, for the ω that leaves the least energy in a random mixture of its columns.

    `inverse` is D⁻¹, and `root` is √diag(M). The classical ω = 4/3 suits ρ(D⁻¹M) = 1, but ρ is far
    less where a node has several unknowns. The cap keeps easy components from setting ω for all.
    """
    MT, threaded = triple_product(M, T, diagonal_matrix(np.ones(T.shape[1]))), Threaded(M)
    squares = kernels.loops.column_squares(T, root)[:, None]
    gradient = Threaded(MT) @ (uniform(len(squares)) / np.sqrt(squares + TINY))
    z = inverse[:, None] * gradient
    slope, curvature = dots(z, gradient)[0], dots(z, threaded @ z)[0]
    most = _MAX_DAMPING
    if slope > most * curvature:  # only then is a better ρ than 1 worth its products
        most /= _spectral_radius(threaded, inverse[:, None])
    weight = slope / curvature if 0 < slope < most * curvature else most
    return added(T, scale_rows(MT, -weight * inverse))


def _spectral_radius(M: Threaded, inverse: Array) -> float:
    """Of D⁻¹M, from below, by the power method."""
    v = uniform(len(inverse)) * np.sqrt(inverse)
    for _ in range(_POWER_STEPS):
        Mv = M @ v
        energy, v = dots(v, Mv)[0], inverse * Mv
    return float(dots(v, Mv)[0] / energy)


def _local_order(M: Sparse) -> Indices | None:
    """An order in which neighbours are near, unless they are already."""
    if M.shape[0] <= _COARSE_ENOUGH:
        return None
    links = stream().integers(M.nnz, size=_LINKS)
    spans = np.abs(M.indices[links] - M.indptr.searchsorted(links.astype(M.indptr.dtype), "right"))
    if np.median(spans) <= _SCATTERED * M.shape[0]:
        return None
    return np.asarray(reverse_cuthill_mckee(M, symmetric_mode=True))


class Multigrid:
    """One cycle for a positive definite M."""

    def __init__(self, M: Sparse, modes: NearNull | None = None) -> None:
        M.sort_indices()
        self.order = _local_order(M)
        if self.order is not None:
            self.places = np.argsort(self.order)
            renumbering = selection(self.order, M.shape[0])
            M = triple_product(renumbering, M, renumbering.T.tocsr())
            if modes is not None:
                _, first, labels = np.unique(modes.nodes[self.order], True, True)
                modes = NearNull(np.argsort(np.argsort(first))[labels], modes.vectors[self.order])
        self.hierarchy = _Hierarchy(M, modes)
        sweeps = costs.CYCLE_SWEEPS * M.nnz if self.hierarchy.levels else 0
        self.entries = self.hierarchy.coarsest.entries + sweeps

    def solve(self, R: Array) -> Array:
        if self.order is None and R.shape[1] == 1:
            return self.hierarchy.solve(np.ascontiguousarray(R))
        R = R if self.order is None else R.T.take(self.order, axis=1).T
        X, first = np.empty(R.shape, order="F"), 0
        while first < R.shape[1]:
            width = next(width for width in _LANES if first + width <= R.shape[1])
            some = slice(first, first := first + width)
            solved = self.hierarchy.solve(copy_across(np.empty((len(R), width)), R[:, some]))
            copy_across(X[:, some], solved)
        return X if self.order is None else X.T.take(self.places, axis=1).T
