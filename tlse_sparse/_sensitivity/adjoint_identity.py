"""Refuse a derivative whose rounding error would leave fewer than three digits.

Where rounding could show, solves are refined, and the derivative must then pass the adjoint
identity vᵀ(H₁V) = (H₁ᵀv)ᵀV. The two sides round in unrelated ways, so their mismatch measures both.
"""

import numpy as np

from .._base.arrays import EPS, TINY, Array, dots, multiply, norm
from .._base.errors import ConvergenceError, InputError
from .._base.failures import reporting_stalls
from .._base.probes import gaussian, stream
from .._linalg.doubled import DoubleDouble
from .._problem.sides import Sides
from .._rows.rows import Block
from .._solver.acceptance import LEAST_ACCURACY
from .linearization import MIN_RTOL, Linearization, to_rows

_PROBES = 4  # random v, and random V. All their pairs are compared, so chance can't hide a mismatch
_RANGE = 1e130  # 1/this < weight · column norm < this, so that squares neither overflow nor vanish


def _max_weight(block: Block) -> list[float]:
    return [0.0 if block.weights is None else float(block.weights.max(initial=0.0))]


def _random_rows(block: Block, sides: Sides, x: Array) -> tuple[Array, float]:
    """A random change of each row, as large as its terms."""
    rng = block.random(0)
    terms = np.abs(multiply(block.A, x * gaussian(stream(), *x.shape))) + abs(block.b[:, : sides.k])
    return np.tile(terms, _PROBES) * gaussian(rng, len(terms), _PROBES * sides.k), 0.0


def _inner_products(
    block: Block, sides: Sides, x: Array, Y: Array | DoubleDouble, s: Array
) -> tuple[Array, Array]:
    """(H₁ᵀv)ᵀV for every pair of probes, and the sum of the squares of its terms."""
    H, V = map(sides.columns, (to_rows(block, sides, Y, s), _random_rows(block, sides, x)[0]))
    return H.T @ V, np.square(H).T @ np.square(V)


def _mismatch(at: Linearization) -> float:
    """Of the adjoint identity, relative to the size of its terms."""
    sides, x = at.sides, at.x
    v = gaussian(stream(1), x.size, _PROBES) / (np.abs(x).max() or 1.0)
    top = np.zeros((len(at.problem.d), _PROBES * sides.k))
    moved = sides.columns(at.forward((top, 0.0), MIN_RTOL, at.rows, _random_rows, sides, x))
    adjoint = at.adjoint(sides.stack(v), MIN_RTOL)
    products, squares = at.rows.sum(_inner_products, sides, x, adjoint.Y, adjoint.s)
    # If C fixes x, both sides are rounding, and that is far below x itself.
    floor = EPS * dots(v, v).max() * norm(x) ** 2
    return norm(v.T @ moved - products) / float(np.sqrt(squares.sum() + floor + TINY))


def require_digits(at: Linearization) -> None:
    """Raise unless the derivative can be trusted. The solves of the check are not counted."""
    system, before = at.system, at.solves
    if len(rows := at.problem.exact_rows):
        raise InputError(
            f"the constraints leave row {rows[0] // at.sides.width} of A (counted from 0) no "
            "error, so it was held exactly. For the derivative and the condition numbers, move "
            "such rows to C and d, or give b an error by std_b"
        )
    if not at.problem.plain:
        weight = max(at.remember("max_weight", lambda: system.rows.sum(_max_weight)))
        if weight and not 1 / _RANGE < weight * float(system.column_norms.max()) < _RANGE:
            raise InputError(
                "the error sizes are too large or too small for the derivative: multiply std_A and "
                "std_b by one factor that brings them near the size of the data"
            )
    # The factor of a covariance is not refined, and nor is a projection on null(C).
    if EPS * system.rows.magnification**2 > LEAST_ACCURACY:
        cause = (
            "The errors of the rows are so strongly correlated that some combination of them is "
            "all but exact"
        )
    elif EPS * system.nullspace.condition > LEAST_ACCURACY:
        cause = str(system.nullspace.complaint)
    else:
        with reporting_stalls("the derivative"):
            mismatch = at.remember("mismatch", lambda: _mismatch(at) if at.refining else 0.0)
        at.solves = before
        if mismatch <= LEAST_ACCURACY:
            return
        cause = system.nullspace.complaint or (
            "The problem is too ill-conditioned. If some rows have far more weight than the "
            "others, move them to C and d, or give them larger errors"
        )
    raise ConvergenceError(
        f"rounding would swamp the derivative and the condition numbers. {cause}"
    )
