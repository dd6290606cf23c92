"""One LDLᵀ of the saddle-point matrix. It preconditions, or solves alone with refinement.

    [ JᵀJ   Cᵀ  ]
    [  C   −Γ⁻² ]

The rows of C have norm 1 here. Its short rows are eliminated first, with the pivot −1/γ², which
leaves M = JᵀJ + γ²CᵀC. The ordering places the others, and the long rows of J, among the unknowns.
Their pivots are raised from 0 only where they must be.
"""

from typing import Any

import numpy as np

from ..._base.arrays import EPS, Array, Indices, multiply
from ..._base.caching import cached_property
from ..._base.failures import Breakdown
from ..._base.sparse import with_values
from ..._rows.rows import Rows
from ..normal import NormalMatrix
from .base import Strength

_PIVOT_TOLERANCE = 50 * EPS  # a pivot < this · its diagonal entry is rounding (empirical)
# A shift of the scaled diagonal, where an operator C may be what makes M definite. Empirical: it is
# far above the rounding of a factor, and below the spectrum of a mesh with 10⁸ nodes.
_DAMPING = 1e-9


class Direct:
    """The factor for JᵀJ plus a diagonal."""

    name, strength = "cholesky", Strength.CHOLESKY

    def __init__(self, normal: NormalMatrix, diagonal: Array | None = None) -> None:
        K, n, apart = normal.augmented, normal.n, sum(normal.apart)
        self.shift = None if diagonal is None else -diagonal[:, None]
        own, sizes = normal.diagonal, None
        if normal.unread:
            diagonal = _DAMPING * normal.column_norms**2 + (0.0 if diagonal is None else diagonal)
        if apart:
            sizes = _sizes(normal)
            diagonal = None if diagonal is None else np.append(diagonal, np.zeros(apart))
        factor = normal.analyze(K).factor(K, diagonal, sizes)
        least = _PIVOT_TOLERANCE * (np.append(own, np.full(apart, -np.inf)) if apart else own)
        if (
            factor is None
            or ((least[factor.order] if factor.permuted else least) > np.abs(factor.D)).any()
        ):
            raise Breakdown("the Cholesky factorization broke down")
        self.factor, self.entries, self.n = factor, factor.entries, n
        self.rows = None if normal.unread else normal.rows  # those whose systems it can solve alone
        self.C, self.row_norms = normal.unit_constraints
        self.prepared: dict[bool, Any] = {}  # what the refinements with this factor share
        self.penalties = normal.penalties  # 0 for the rows that are unknowns

    def is_for(self, rows: Rows) -> bool:
        return self.rows is not None and self.rows.origin is rows.origin

    def lacks(self, shift: Array) -> Array:
        """The part of a Hessian's shift that the factor does not have."""
        return shift if self.shift is None else shift - self.shift

    @cached_property
    def places(self) -> tuple[Indices, Indices]:
        """Where each unknown comes in the factor, and each row of C, or −1 if it has a penalty."""
        place, long = np.empty(len(self.factor.order), np.int32), self.penalties == 0
        place[self.factor.order] = np.arange(len(place))
        nodes = np.full(len(long), -1, np.int32)
        nodes[long] = place[len(place) - np.count_nonzero(long) :]
        return place, nodes

    def whole(self, R: Array, E: Array) -> tuple[Array, Array]:
        """The solution for R and the long rows' E, and the multipliers of those rows."""
        if (order := len(self.factor.D)) == self.n:
            return self.factor.solve(R), E
        B = np.zeros((order, R.shape[1]), order="F")
        B[: self.n], B[order - len(E) :] = R, E
        solved = self.factor.solve(B)
        return np.asfortranarray(solved[: self.n]), solved[order - len(E) :]

    def __call__(self, R: Array) -> Array:
        return self.whole(R, R[:0])[0]

    solve = __call__


def _sizes(normal: NormalMatrix) -> Array:
    """Of the unknowns of the factor. That of a row apart is the sum of its scaled entries."""
    own = normal.column_norms
    apart = (with_values(U, np.abs(U.data)) for U in (normal.long_rows, normal.constraints[1]))
    of_J, of_C = (multiply(U, 1 / own[:, None])[:, 0] for U in apart)
    return np.concatenate([own, np.maximum(of_J, 1.0), of_C])
