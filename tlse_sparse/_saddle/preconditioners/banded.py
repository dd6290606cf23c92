"""A Cholesky factor for an operator whose JᵀJ is banded, as that of a filter or a stencil is.

Columns far enough apart don't overlap, so one product reads many of them at once (Curtis, Powell
and Reid, 1974). The band may wrap around, for periodic ends.
"""

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._base.arrays import Array, Indices, Sparse
from ..._base.caching import cached_property
from ..._base.failures import Breakdown
from ..._base.probes import stream
from ..._base.sparse import with_values
from ..._rows.rows import normal_product
from ..normal import NormalMatrix

# The most diagonals on each side. Empirical: each costs two products with JᵀJ to read.
_WIDEST = 200
# Width ≤ n / this, so that the intervals that are probed lie apart (empirical).
_UNKNOWNS_PER_WIDTH = 16
# The share of intervals that are probed, so that most have idle neighbours (empirical).
_CHOSEN = 0.25
_NOISE = 100  # an entry < this · precision · the largest is rounding, as of an FFT (empirical)
# If a shift by the noise leaves the band indefinite, add this · the noise (empirical).
_RETRY_DAMPING = 1e4


class BandedFactor:
    """Solves with M, given the factor of its scaled and reordered form."""

    def __init__(self, L: Array, position: Indices, scale: Array) -> None:
        self.L, self.position, self.scale = L, position, scale
        self.entries = 2.0 * L.size

    def solve(self, R: Array) -> Array:
        X = np.empty_like(R, order="F")
        for r, x in zip(R.T, X.T, strict=True):
            x[self.position] = r / self.scale
            y = scipy.linalg.cho_solve_banded((self.L, True), x, check_finite=False)
            np.divide(y[self.position], self.scale, out=x)
        return X


class Band:
    """What products show of the band of JᵀJ, in the scaled unknowns."""

    def __init__(self, normal: NormalMatrix) -> None:
        self.normal, self.n, self.scale = normal, normal.n, normal.column_norms
        self.noise = _NOISE * normal.rows.precision

    def _multiply(self, v: Array) -> Array:
        product = self.normal.rows.sum(normal_product, (v / self.scale)[:, None])
        return product[:, 0] / self.scale

    @cached_property
    def width(self) -> int | None:
        """How far one product spreads a vector on a few random intervals. None if too far."""
        n, rng = self.n, stream()
        if not (widest := min(_WIDEST, n // _UNKNOWNS_PER_WIDTH)):
            return None
        chosen = rng.random(n // (2 * widest) + 1) < _CHOSEN
        chosen[:4] = True, False, False, False
        inside = np.flatnonzero(np.repeat(chosen, 2 * widest)[:n])
        v = np.zeros(n)
        v[inside] = rng.standard_normal(len(inside))
        response = np.abs(self._multiply(v))
        reached = np.flatnonzero((response > self.noise * response.max()) & (v == 0))
        inside = np.append(inside, n)  # which is 0, round the circle
        after = np.searchsorted(inside, reached)
        width = int(np.minimum(inside[after] - reached, reached - inside[after - 1]).max(initial=0))
        return width if width <= widest else None

    @cached_property
    def near(self) -> np.ndarray:
        """Which of the short rows of C have their CᵀC inside the band."""
        assert self.width is not None
        C = self.normal.constraints[0]
        near, filled = np.ones(C.shape[0], bool), np.diff(C.indptr) > 0
        starts = C.indptr[:-1][filled]
        spans = np.maximum.reduceat(C.indices, starts) - np.minimum.reduceat(C.indices, starts)
        near[filled] = spans <= self.width
        return near

    @cached_property
    def far(self) -> Sparse:
        """All other rows of C."""
        short, long = self.normal.constraints
        return scipy.sparse.vstack([short[~self.near], long], format="csr")

    def _diagonals(self) -> Array:
        """Entry (k, j) is that of JᵀJ in row j + k, round the circle, and column j."""
        assert self.width is not None
        n, offsets = self.n, np.arange(self.width + 1)[:, None]
        count = n // (2 * self.width + 1)
        edges = np.arange(count + 1) * n // count
        diagonals = np.empty((len(offsets), n), order="F")
        for place in range(np.diff(edges).max()):
            columns = (edges[:-1] + place)[np.diff(edges) > place]
            v = np.zeros(n)
            v[columns] = 1.0
            diagonals[:, columns] = self._multiply(v).take(columns + offsets, mode="wrap")
        return diagonals

    def factor(self, penalty: Sparse) -> BandedFactor:
        """The factor of JᵀJ + penaltyᵀpenalty, for rows that are `near`."""
        position: Indices = np.arange(self.n)
        diagonals = self._diagonals()
        noise, width = self.noise * diagonals[0].max(), len(diagonals) - 1
        scaled = with_values(penalty, penalty.data / self.scale[penalty.indices])
        added = scipy.sparse.tril(scaled.T @ scaled, format="coo")
        diagonals[added.row - added.col, added.col] += added.data
        if any((np.abs(diagonals[k, -k:]) > noise).any() for k in range(1, width + 1)):
            diagonals, position = _folded(diagonals)
        # J may be singular without the rows of C that are not here.
        for damping in (noise, _RETRY_DAMPING * noise):
            diagonals[0] += damping
            L, info = scipy.linalg.lapack.dpbtrf(diagonals, lower=True)
            if info == 0:
                return BandedFactor(L, position, self.scale)
        raise Breakdown("the band read from the operator is not positive definite")


def _folded(diagonals: Array) -> tuple[Array, Indices]:
    """A band that wraps around, as a plain one twice as wide in the order 0, n − 1, 1, n − 2, …"""
    count, n = diagonals.shape
    position = np.minimum(2 * np.arange(n), 2 * np.arange(n)[::-1] + 1)
    folded = np.zeros((2 * count - 1, n), order="F")
    for k, diagonal in enumerate(diagonals):
        other = np.roll(position, -k)
        folded[np.abs(other - position), np.minimum(other, position)] = diagonal
    return folded, position
