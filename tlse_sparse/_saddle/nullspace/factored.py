"""null(C) from a factorization: Cholesky's where that can be trusted, and else a sparse QR."""

import numpy as np

from ..._base.arrays import EPS, Indices
from ..._linalg.graded import graded_qr
from .cholesky import by_cholesky
from .householder import Householder
from .rank import every_row, independent_rows, inverse_norm
from .scaled import ScaledRows
from .seminormal import seminormal
from .space import WELL_CONDITIONED, NullSpace

# C is factored in a second scale only if max(scale) > this · min(scale). Closer scales can't cost
# it more than two digits.
_UNEVEN = 100.0
# The dense QR, which no scale can harm, is used if (unknowns in C) · rank² ≤ this. Empirical: about
# a tenth of a second.
_DENSE_FLOPS = 1e9
_REFINABLE = 1e-4 / EPS  # for cond < this, a step of refinement still adds four digits


def factored(rows: ScaledRows) -> NullSpace:
    C, scale, space = rows.C, rows.scale, _factor(rows)
    suspect = space.condition > WELL_CONDITIONED or space.rank < min(C.shape)
    if not (suspect and C.nnz and scale[C.indices].max() > _UNEVEN * scale[C.indices].min()):
        return space
    return _rescaled(space)


def _factor(rows: ScaledRows) -> NullSpace:
    return (rows.C.nnz and not rows.needs_qr and by_cholesky(rows)) or _by_qr(rows)


def _by_qr(rows: ScaledRows, independent: Indices | None = None) -> NullSpace:
    unit = rows.unit if independent is None else rows.unit[independent]
    factors, condition, decided = independent_rows(unit) if independent is None else every_row(unit)
    kept, R = np.sort(factors.order[: factors.rank]), factors.triangle
    kept = kept if independent is None else independent[kept]
    benign = decided and condition <= WELL_CONDITIONED and not rows.chained_pins
    if benign or factors.Q is None:
        weakest = inverse_norm(R, len(kept))[1]
        if space := seminormal(rows, kept, R, condition, weakest):
            return space
    assert factors.Q is not None
    parts = rows.C, rows.scale, rows.lengths, kept, condition, factors.Q, R
    return Householder(*parts, decided=decided)


def _rescaled(space: NullSpace) -> NullSpace:
    """Factor again, since a scale that suits A can make independent rows of C look parallel.

    The caller's own units decide the rank. But the projections stay as near to A's scale as they
    can, since in any other they would spoil the preconditioner.
    """
    C, scale = space.C, space.scale
    involved = np.unique(C.indices)

    def raised(floor: float) -> ScaledRows:
        others = scale.copy()
        others[involved] = np.maximum(scale[involved], floor)
        return ScaledRows(C, others)

    least, most = scale[involved].min(), scale[involved].max()
    unscaled = _factor(raised(most))
    # A scale can hide a row's independence, but can't make it up.
    agreed = space.decided and space.rank >= unscaled.rank
    better = space.rank > unscaled.rank or space.condition < unscaled.condition
    if not unscaled.decided or (agreed and better):
        return space if agreed else unscaled
    if len(involved) * unscaled.rank**2 <= _DENSE_FLOPS:
        factors = graded_qr(C[unscaled.kept], scale, space.row_norms[unscaled.kept])
        assert factors.Q is not None
        parts = C, scale, space.row_norms, unscaled.kept, unscaled.condition
        return Householder(*parts, factors.Q, factors.triangle, rescaled=True)
    if agreed and space.condition < _REFINABLE:
        return space
    between = _by_qr(raised(max(least, most * unscaled.condition / _REFINABLE)), unscaled.kept)
    return between if between.decided else unscaled
