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

_UNEVEN = 100.0  # scales closer than this can't cost C more than two digits
_DENSE_FLOPS = 1e9  # a tenth of a second, for the one factorization that no scale can harm
_REFINABLE = 1e-4 / EPS  # a condition at which refinement still gains four digits a step


def factored(rows: ScaledRows) -> NullSpace:
    C, scale, space = rows.C, rows.scale, _factor(rows)
    doubtful = space.condition > WELL_CONDITIONED or space.rank < min(C.shape)
    if not (doubtful and C.nnz and scale[C.indices].max() > _UNEVEN * scale[C.indices].min()):
        return space
    return _rescued(space)


def _factor(rows: ScaledRows) -> NullSpace:
    # SPQR treats a chain of pins, such as x₁ = 0 and x₂ = x₁, without rounding.
    return (rows.C.nnz and not rows.chained_pins and by_cholesky(rows)) or _by_qr(rows)


def _by_qr(rows: ScaledRows, independent: Indices | None = None) -> NullSpace:
    found = (
        independent_rows(rows.unit) if independent is None else every_row(rows.unit[independent])
    )
    factors, condition, decided = found
    kept, R = np.sort(factors.order[: factors.rank]), factors.triangle
    kept = kept if independent is None else independent[kept]
    plain = factors.Q is None or (
        decided and condition <= WELL_CONDITIONED and not rows.chained_pins
    )
    if plain and (space := seminormal(rows, kept, R, condition, inverse_norm(R, len(kept))[1])):
        return space
    assert factors.Q is not None
    return Householder(
        rows.C, rows.scale, rows.lengths, kept, condition, factors.Q, R, decided=decided
    )


def _rescued(space: NullSpace) -> NullSpace:
    """A second opinion, since a scale that suits A can make independent rows of C look parallel.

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
    level = _factor(raised(most))
    # A scale can hide a row's independence, but can't make it up.
    agreed = space.decided and space.rank >= level.rank
    better = space.rank > level.rank or space.condition < level.condition
    if not level.decided or (agreed and better):
        return space if agreed else level
    if len(involved) * level.rank**2 <= _DENSE_FLOPS:
        factors = graded_qr(C[level.kept], scale, space.row_norms[level.kept])
        assert factors.Q is not None
        parts = C, scale, space.row_norms, level.kept, level.condition, factors.Q, factors.triangle
        return Householder(*parts, rescaled=True)
    if agreed and space.condition < _REFINABLE:
        return space
    between = _by_qr(raised(max(least, most * level.condition / _REFINABLE)), level.kept)
    return between if between.decided else level
