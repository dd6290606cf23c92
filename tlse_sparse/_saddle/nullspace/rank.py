"""Which rows of C are independent. A row is dropped only across a gap in the singular values.

SPQR factors Ĉᵀ and sets aside the columns below a tolerance. Inverse iteration then estimates the
least singular value kept, and Gaussian probes the largest one dropped. Without a gap between the
two, every row is kept if that can be solved with, and otherwise the rank is undecided.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._base.arrays import (
    EPS,
    Array,
    Indices,
    Matrix,
    Sparse,
    multiply,
    multiply_transposed,
    norm,
    norms,
)
from ..._base.probes import gaussian, stream, uniform
from ..._base.sparse import scale_rows
from ..._linalg.suitesparse.spqr import QR, Reflections, qr
from ..preconditioners.base import Solver
from .space import WELL_CONDITIONED

SOLVABLE = 0.05 / EPS  # for cond < this, a step of refinement divides the error by 20 or more
# A gap is a ratio > this between the least singular value kept and the largest dropped. Empirical:
# spectra that only decay, as of differences or Hilbert's matrix, fall by a few hundred a step.
_GAP = 1e4
_ROUNDED = 8 * EPS  # a singular value ≤ this + ε√(row length) may come from rounding C to 15 digits
_REPEATED = 2 * EPS  # unit rows a and b are the same if ‖a ∓ b‖₁ ≤ this · ‖a‖₁: two roundings
PROBES = 8  # their mean square is within a factor of 10 but for one row in a million
# The most rounds of exchanging kept rows for dropped ones. Each halves the worst magnification or
# better, and 2³⁰ is past any gap.
_EXCHANGES = 30
_MIXTURES = 32  # random combinations of the dropped rows: the most that one exchange replaces
_MIXTURE_ENTRIES = 2**22  # their number · n ≤ this, which is 32 MB
_POWER_STEPS = 3  # from a random start they find a norm to within n^(1/12)
_SUSPECT = 20 * EPS  # the rank tolerance is this · √(p + n). The factor 20 is that of SPQR's own
# Rows are exchanged if cond > this, which a poor choice of them may have caused (empirical).
_MAGNIFYING = 10 * WELL_CONDITIONED


class Independent(NamedTuple):
    """A QR factorization of Ĉᵀ, for rows Ĉ of norm 1."""

    factors: QR
    condition: float  # of the rows kept
    decided: bool = True  # False if rounding can't tell whether the others depend on them


def rank_tolerance(C: Matrix) -> float:
    """How near a row of norm 1 must be to the others to be suspect: SPQR's bound, in the mean."""
    return float(_SUSPECT * np.sqrt(sum(C.shape)))


def independent_rows(unit: Sparse) -> Independent:
    """Factor rows of norm 1, and leave out those that depend on the rest."""
    p, n = unit.shape
    if not unit.nnz:
        return Independent(QR(scipy.sparse.csr_array((0, p)), np.arange(p), None), 1.0)
    factors, condition = _revealing(unit, rank_tolerance(unit))
    if factors.rank in (n, np.count_nonzero(np.diff(unit.indptr))):
        return Independent(factors, condition)
    dropped = _left_out(unit, factors)
    if across_gap(dropped, condition):
        return Independent(factors, condition, is_rounding(dropped, unit))
    whole = every_row(unit)
    if whole.decided:
        return whole
    if (distinct := _without_repeats(unit)).nnz < unit.nnz:  # they go, whatever the rest may be
        return independent_rows(distinct)
    return Independent(factors, condition, False)


def _without_repeats(unit: Sparse) -> Sparse:
    """With zeros for each row that is another, up to its sign and rounding."""
    images = multiply(unit, gaussian(stream(), unit.shape[1]))[:, 0]
    order = np.argsort(np.abs(images))  # equal rows become neighbours
    signed = scale_rows(unit, np.sign(images))[order]
    live = np.ones(len(order))
    distances = abs(signed[1:] - signed[:-1]).sum(axis=1)
    live[order[1:]] = distances > _REPEATED * abs(signed[1:]).sum(axis=1)
    return _emptied(unit, live)


def _emptied(unit: Sparse, live: Array) -> Sparse:
    """A copy with no entries in the rows where `live` is 0."""
    rows = scale_rows(unit, live).copy()
    rows.eliminate_zeros()
    return rows


def across_gap(dropped: float, condition: float) -> bool:
    """Whether the largest singular value dropped is far below the least one kept."""
    return _GAP * max(dropped, EPS) * condition < 1


def is_rounding(dropped: float, unit: Sparse) -> bool:
    """Whether the largest singular value dropped is within the rounding of the rows."""
    return bool(dropped <= _ROUNDED + EPS * np.sqrt(np.diff(unit.indptr).max()))


def every_row(unit: Sparse) -> Independent:
    """Factor rows that are taken to be independent."""
    factors = qr(unit, keep_Q=True)
    if factors.rank < np.count_nonzero(np.diff(unit.indptr)):
        return Independent(factors, np.inf, False)
    condition = inverse_norm(factors.triangle, factors.rank)[0]
    return Independent(factors, condition, condition < SOLVABLE)


def _revealing(unit: Sparse, tolerance: float) -> tuple[QR, float]:
    """A factorization whose leading triangle has no singular value below the tolerance."""
    p = unit.shape[0]
    live, exchanges = np.ones(p), _EXCHANGES
    while True:
        factors = qr(unit, tolerance=tolerance, keep_Q=True)
        R = factors.triangle
        condition, weakest = inverse_norm(R, factors.rank)
        if condition * tolerance < 1:
            suspect = exchanges and factors.rank < p and condition > _MAGNIFYING
            if not (suspect and len(poor := _poor_rows(unit, factors))):
                return factors, condition
            live[poor], exchanges = 0.0, exchanges - 1
        else:  # SPQR looks at one pivot at a time, and can miss a dependence spread over many rows
            kept = np.sort(factors.order[: factors.rank])
            if not np.isfinite(condition):
                damping = tolerance * scipy.sparse.eye_array(len(kept))
                damped = scipy.sparse.hstack([unit[kept], damping]).tocsr()
                weakest = inverse_norm(qr(damped).triangle, len(kept))[1]
            live[kept[np.argmax(np.abs(weakest))]] = 0.0
        unit = _emptied(unit, live)


def largest_dropped(others: Sparse, free: Array, lifted: Array) -> float:
    """About the largest singular value that is left out with these rows.

    For each, that is its distance from the rows kept, over the length of the combination of them
    that comes closest. Gaussian vectors, projected and lifted, measure both for all rows at once.
    """
    distances, lengths = (norms(multiply(others, V).T) for V in (free, lifted))
    return float((distances / np.hypot(lengths, np.sqrt(PROBES))).max())


def _left_out(unit: Sparse, factors: QR) -> float:
    Q, rank, rng = factors.Q, factors.rank, stream()
    assert isinstance(Q, Reflections)
    others = unit[factors.order[rank:]]
    free, lifted = np.zeros((2, unit.shape[1], PROBES))
    free[rank:] = gaussian(rng, len(free) - rank, PROBES)
    lifted[:rank] = factors.triangle.solve_Rt(gaussian(rng, rank, PROBES))
    return largest_dropped(others, Q.apply(free), Q.apply(lifted))


def _poor_rows(unit: Sparse, factors: QR) -> Indices:
    """Kept rows that had better give way to redundant ones.

    SPQR keeps the first independent rows that it meets. If the others are large combinations of
    those, they magnify the rounding, and x misses them however well-conditioned C is.
    """
    assert factors.Q is not None
    others = unit[factors.order[factors.rank :]]
    count = min(others.shape[0], _MIXTURES, max(1, _MIXTURE_ENTRIES // unit.shape[1]))
    mixtures = multiply_transposed(others, gaussian(stream(), others.shape[0], count))
    shares = factors.triangle.solve_R(factors.Q.apply(mixtures, transposed=True)[: factors.rank])
    # Pivoting picks rows that the others can replace all at once.
    T, order = scipy.linalg.qr(shares.T, mode="r", pivoting=True)
    large = np.count_nonzero(np.abs(T.diagonal()) > WELL_CONDITIONED * np.sqrt(count))
    poor: Indices = factors.order[order[:large]]
    return poor


def inverse_norm(R: Solver, size: int) -> tuple[float, Array]:
    """‖R⁻¹‖ to within a small factor, by inverse iteration, and the direction found."""
    v = uniform(size)
    for _ in range(_POWER_STEPS):
        v = R.solve(v / norm(v))
        if not np.isfinite(v).all():
            return np.inf, v
    return float(np.sqrt(norm(v))), v
