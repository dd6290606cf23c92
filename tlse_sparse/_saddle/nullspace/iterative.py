"""Projections by conjugate gradients on ĈĈᵀ, where C is well-conditioned but costly to factor.

Every system solved is consistent, so dependent rows do no harm, and none is dropped. The rank is
found only when it is read.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..._base.arrays import EPS, Array, Indices, Matrix, multiply, norm, norms
from ..._base.caching import cached_property
from ..._base.failures import RouteFailed
from ..._base.memory import fits
from ..._base.probes import gaussian, stream
from ..._base.sparse import read_entries
from ..._linalg.krylov import Iteration, OnStep, solve_to
from .factored import factored
from .scaled import ScaledRows
from .space import WELL_CONDITIONED, NullSpace

# Gaussian vectors, which give the norms of an operator's rows to about a factor of 2.
_ROW_PROBES = 16
_RESIDUAL = 8 * EPS  # stop at a residual ≤ this · the data: twice the rounding of a product with Ĉ
_NULL = EPS**0.5  # a projected Gaussian vector of norm < this is 0: it is either rounding or near 1


@dataclass
class _Scaled:
    """diag(left) C diag(right)."""

    left: Array
    C: Matrix
    right: Array

    @cached_property
    def T(self) -> "_Scaled":
        return _Scaled(self.right, self.C.T, self.left)

    def __matmul__(self, V: Array) -> Array:
        return self.left[:, None] * multiply(self.C, self.right[:, None] * V)


def _least_squares(B: Matrix, V: Array, size: float, on_step: OnStep | None = None) -> Iteration:
    """The shortest Y that minimises ‖BᵀY − V‖, for a B of about this size."""
    Bt, G = B.T, multiply(B, V)
    target = _RESIDUAL * np.maximum(size * norms(V), norms(G))
    return solve_to(lambda Y: multiply(B, multiply(Bt, Y)), G, target, on_step)


@dataclass
class Iterative(NullSpace):
    unit: Matrix  # Ĉ
    pins: Indices  # rows with one entry: their unknowns must come out exactly
    pinned: Indices
    pin_entries: Array
    steps: int  # that a projection takes
    affordable: float  # the projections that cost as much as a factorization

    def _complement(self, V: Array) -> Array:
        V = V - multiply(self.unit.T, _least_squares(self.unit, V, 1.0).Y)
        V[self.pinned] = 0.0
        return V

    def project(self, V: Array) -> Array:
        return self._complement(V * self.scale[:, None]) / self.scale[:, None]

    def reduce(self, G: Array) -> Array:
        return self._complement(G / self.scale[:, None]) * self.scale[:, None]

    def _lift(self, E: Array) -> Array:
        X = _least_squares(self.unit.T, E, 1.0).Y
        X[self.pinned] = E[self.pins] / self.pin_entries[:, None]
        return X / self.scale[:, None]

    def _lift_transposed(self, G: Array) -> Array:
        return _least_squares(self.unit, G / self.scale[:, None], 1.0).Y

    def _left_null_part(self, E: Array) -> Array:
        """The part of E in null(Ĉᵀ)."""
        return E - multiply(self.unit, _least_squares(self.unit.T, E, 1.0).Y)

    @cached_property
    def _redundant(self) -> Array:
        """A Gaussian vector of null(Ĉᵀ). Its squared norm is about the number of redundant rows."""
        return self._left_null_part(gaussian(stream(1), len(self.kept)))

    @cached_property
    def rank(self) -> int:
        """From Gaussian vectors of null(Ĉᵀ), drawn until they are dependent."""
        p, rng, sample = len(self.kept), stream(2), self._redundant
        while (found := np.linalg.matrix_rank(sample, tol=_NULL)) == sample.shape[1]:
            wanted = max(2 * found, int(norm(self._redundant) ** 2))
            if wanted > self.affordable or not fits(4 * 8.0 * wanted * sum(self.C.shape)):
                return self.factored.rank
            sample = np.hstack([sample, self._left_null_part(gaussian(rng, p, wanted - found))])
        return int(p - found)

    @cached_property
    def trivial(self) -> bool:
        n = len(self.scale)
        return len(self.kept) >= n and norm(self._complement(gaussian(stream(3), n))) < _NULL

    @property
    def unenforced(self) -> Indices:
        return self.kept

    @cached_property
    def factored(self) -> NullSpace:
        return factored(ScaledRows(read_entries(self.C), self.scale))

    def attainable(self, E: Array) -> Array:
        if norm(self._redundant) < _NULL:
            return E
        given = _Scaled(self.row_norms / self.row_norms.max(), self.unit, np.ones(len(self.scale)))
        nonzero = multiply(self.unit, gaussian(stream(), len(self.scale)))[:, 0] != 0
        present = self.row_norms[nonzero]
        if present.max() < WELL_CONDITIONED * present.min():  # else rounding hides the short rows
            with suppress(RouteFailed):
                return given @ _least_squares(given.T, E, present.max() / self.row_norms.max()).Y
        return self.factored.attainable(E)


def iterative(C: Matrix, scale: Array, watch: OnStep) -> Iterative | None:
    """None if C is not well-conditioned, or `watch` stops the trial by raising `Stalled`.

    Ĉg holds each singular value in proportion, for a Gaussian g. So if its projection ends at
    rounding, those that the iteration did not see are rounding too: there is a gap.
    """
    (p, n), rng = C.shape, stream()
    pins = pinned = np.arange(0)
    pin_entries: Array = np.ones(0)
    if scipy.sparse.issparse(C):
        rows = ScaledRows(C, scale)
        unit, lengths, pins = rows.unit, rows.lengths, np.flatnonzero(np.diff(C.indptr) == 1)
        pinned, pin_entries = C.indices[C.indptr[pins]], unit.data[C.indptr[pins]]
    else:
        images = multiply(C, gaussian(rng, n, _ROW_PROBES) / scale[:, None])
        lengths = norms(images.T) / np.sqrt(_ROW_PROBES)
        lengths[lengths == 0] = 1.0
        unit = _Scaled(1 / lengths, C, 1 / scale)
    try:
        trial = _least_squares(unit, gaussian(rng, n), 1.0, watch)
    except RouteFailed:
        return None
    if not 0 < (condition := np.sqrt(trial.lanczos_inverse_min_eigenvalue())) <= WELL_CONDITIONED:
        return None
    steps = len(trial.coefficients)  # at two products each. Reading an operator takes one a row
    parts = unit, pins, pinned, pin_entries, steps, p / (2 * steps)
    space = Iterative(C, scale, lengths, np.arange(p), condition, *parts)
    # Units this uneven can make independent rows look dependent, which only a factor can judge.
    uneven = scale.max() * _NULL > scale.min()
    return None if uneven and norm(space._redundant) > _NULL else space
