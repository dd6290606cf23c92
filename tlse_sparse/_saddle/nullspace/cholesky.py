"""The rank of a fairly well-conditioned C, and its projections, from one Cholesky factor of ĈĈᵀ.

A pivot is the squared distance of its row from those before it. A dependent row's is rounding, and
so is all that it adds to the later rows, so it can be struck from the finished factor. Products
with C itself then confirm what was dropped. An unclear case is left to the QR factorization.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._base.arrays import EPS, Array, Indices, multiply_transposed
from ..._base.failures import RouteFailed
from ..._base.probes import gaussian, stream
from ..._base.sparse import no_rows
from ..._linalg.gram import dense_gram
from ..._linalg.triangular import Triangular
from .. import costs
from ..preconditioners.base import Diagonal, Solver, Strength
from ..preconditioners.bordered import Product, bordered
from .rank import PROBES, across_gap, inverse_norm, is_rounding, largest_dropped
from .scaled import ScaledRows
from .seminormal import Seminormal, seminormal
from .space import WELL_CONDITIONED

# The second shift of ĈĈᵀ, if the first leaves a dependent row's pivot negative (empirical).
_MOST_DAMPING = 1000 * EPS
_SUSPECT = EPS**0.5  # a row is dropped if its squared pivot ≤ this: halfway between rounding and 1
# The condition must be < this, a hundredth of what the shift alone would give a singular matrix.
_WORST = 1e-2 * _MOST_DAMPING**-0.5


@dataclass
class _Restricted:
    """A solver for the rows kept, from a factor in which the others are struck out."""

    factor: Triangular
    kept: Indices
    entries: float

    def solve(self, B: Array) -> Array:
        whole = np.zeros((len(self.factor.order), B.shape[1]), order="F")
        whole[self.kept] = B
        return self.factor.solve(whole).T.take(self.kept, axis=1).T


def _by_eigenvalues(rows: ScaledRows) -> Seminormal | None:
    """For so few rows that a sparse factor would be all overhead, if they are independent."""
    values, vectors, failed = scipy.linalg.lapack.dsyevd(dense_gram(rows.unit.toarray().T))
    if failed or not values[0] * WELL_CONDITIONED**2 > 1:
        return None
    inverse = Product(vectors / values @ vectors.T, vectors.size)
    return seminormal(rows, np.arange(len(values)), inverse, values[0] ** -0.5, vectors[:, :1])


def by_cholesky(rows: ScaledRows) -> Seminormal | None:
    p, n = rows.C.shape
    if rows.only_pins:  # ĈĈᵀ is the identity
        return seminormal(rows, np.arange(p), Diagonal(np.ones(p)), 1.0, np.ones((p, 1)))
    dense = costs.FLOP * costs.SVD_FLOPS * p**3 + p * n * (costs.ENTRY + costs.FLOP * p)
    if dense < costs.SET_UP and (small := _by_eigenvalues(rows)):
        return small
    normal = rows.normal
    symbolic = normal.analyze(M := rows.band or normal.assembled)
    # A pivot sums a row of the factor, and rounds as the root of its length.
    rounding = 2 * EPS * np.sqrt(1 + symbolic.entries / p)
    for damping in (min(rounding, _MOST_DAMPING), _MOST_DAMPING):
        if (factor := symbolic.factor(M, np.full(p, damping))) is not None:
            break
    else:
        return None
    independent = factor.D > _SUSPECT
    kept, complete = np.arange(p), bool(rows.band) or normal.complete
    solver: Solver = factor
    if not complete:
        try:
            solver = bordered("", Strength.CHOLESKY, factor, normal.long_rows, no_rows(p))
        except RouteFailed:
            return None
    elif not independent.all():
        factor.strike(~independent)
        solver = _Restricted(factor, kept := np.sort(factor.order[independent]), factor.entries)
    condition, weakest = inverse_norm(solver, len(kept))
    space = seminormal(rows, kept, solver, condition, weakest) if condition < _WORST else None
    if space is None:
        return None
    return space if len(kept) == p or _confirmed(rows, space) else None


def _confirmed(rows: ScaledRows, space: Seminormal) -> bool:
    """Whether the rows dropped depend on the others to rounding, and through modest multiples."""
    rng, scale, dropped = stream(), space.scale[:, None], rows.unit[space.unenforced]
    free = space.project(space.project(gaussian(rng, len(scale), PROBES) / scale))
    lifted = space.lift(gaussian(rng, len(rows.lengths), PROBES) * rows.lengths[:, None])
    largest = largest_dropped(dropped, free * scale, lifted * scale)
    mixture = multiply_transposed(dropped, gaussian(rng, dropped.shape[0])) * scale
    shares = np.abs(space.multipliers(mixture)[:, 0] * rows.lengths)
    modest = shares.max() <= WELL_CONDITIONED * np.sqrt(dropped.shape[0])
    return bool(modest and across_gap(largest, space.condition) and is_rounding(largest, rows.unit))
