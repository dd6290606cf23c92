"""Bounds, monotonicity and convexity of a curve, as linear conditions on its coefficients.

A polynomial lies between the least and the greatest of its Bernstein coefficients. So a limit on
those of f, f′ or f″ holds at every t of the piece, and not only at the points.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import comb, inf, isnan
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse
from .._base.errors import InconsistentConstraintsError, InputError
from .._problem import inputs
from .basis import Basis

VALUE, SLOPE, CURVATURE = range(3)  # orders of derivatives
RISING, FALLING = 1, -1
SHAPES = {
    "increasing": (SLOPE, RISING),
    "decreasing": (SLOPE, FALLING),
    "convex": (CURVATURE, RISING),
    "concave": (CURVATURE, FALLING),
}

Rows = tuple[Sparse, Array]  # a matrix and its right-hand side


@dataclass(frozen=True)
class Shape:
    """What is asked of a curve. An entry (k, sign): c of `floors` means sign · f⁽ᵏ⁾ ≥ c.

    Examples
    --------
    An increasing cubic spline needs a row for each piece, and one for each end.

    >>> basis = Basis(np.arange(11.0), degree=3, periodic=False)
    >>> _, [(G, h)] = Shape.of("increasing", None).rows(basis, smoothness=2)
    >>> G.shape
    (12, 40)
    """

    floors: dict[tuple[int, int], float]

    @classmethod
    def of(cls, shape: Any, bounds: Any) -> "Shape":
        several = isinstance(shape, Iterable) and not isinstance(shape, str | bytes)
        names = shape if several else [] if shape is None else [shape]
        floors = {SHAPES[inputs.choice(name, "shape", SHAPES)]: 0.0 for name in names}
        lower, upper = _ends(bounds)
        floors |= {(VALUE, RISING): lower, (VALUE, FALLING): -upper}
        return cls({key: floor for key, floor in floors.items() if floor > -inf})

    def __str__(self) -> str:
        orders = {order for order, _ in self.floors}
        words = ["the shape"] * bool(orders - {VALUE}) + ["the bounds"] * (VALUE in orders)
        return " and ".join(words)

    @property
    def ends(self) -> tuple[float, float]:
        """The bounds on the curve itself."""
        return self.floors.get((VALUE, RISING), -inf), -self.floors.get((VALUE, FALLING), -inf)

    def smoothness(self, asked: int) -> int:
        """A convex or concave curve can't jump, so its pieces are joined in any case."""
        return max(asked, 0) if any(order == CURVATURE for order, _ in self.floors) else asked

    def rows(self, basis: Basis, smoothness: int) -> tuple[list[Rows], list[Rows]]:
        """The equalities and the inequalities Gx ≤ h. Each list has one entry, or none."""
        fixed = self._fixed(basis, smoothness)
        limited = [
            (-sign * M, np.full(M.shape[0], -floor))
            for (order, sign), floor in self.floors.items()
            if fixed is None or order < fixed
            for M in self._controls(basis, smoothness, order, sign)
        ]
        if fixed is None:
            return [], _stacked(limited)
        value = self.floors[VALUE, RISING] if fixed == VALUE else 0.0
        held = [(M, np.full(M.shape[0], value)) for M in _everywhere(basis, smoothness, fixed)]
        return _stacked(held), _stacked(limited)

    def _fixed(self, basis: Basis, smoothness: int) -> int | None:
        """The lowest derivative that has no room to vary, and so is better held by equalities."""
        for order in (VALUE, SLOPE, CURVATURE):
            up, down = (self.floors.get((order, sign), -inf) for sign in (RISING, FALLING))
            # What never falls, and comes back to where it began, is constant.
            closed = basis.periodic and VALUE < order <= smoothness + 1
            if up == -down or (closed and max(up, down) == 0):
                return order
        return None

    def _controls(self, basis: Basis, smoothness: int, order: int, sign: int) -> Iterator[Sparse]:
        """Rows whose least value, times the sign, is no more than that of this derivative."""
        first = (order + 1, sign) in self.floors
        last = (order + 1, -sign) in self.floors
        arched = (order + 2, -sign) in self.floors
        if not (first or last or arched):
            yield from _everywhere(basis, smoothness, order)
        elif order <= basis.degree:  # the other conditions put the extreme at an end
            kept = np.zeros((basis.pieces, basis.degree + 1 - order), bool)
            kept[0, 0] = first or not last
            kept[-1, -1] |= not first
            yield _coefficients(basis, order, kept)


def _everywhere(basis: Basis, smoothness: int, order: int) -> Iterator[Sparse]:
    """The Bernstein coefficients of a derivative, and the jumps that are its spikes."""
    degree, joined = basis.degree - order, smoothness - order  # those of the derivative
    if degree >= 0:
        kept = np.ones((basis.pieces, degree + 1), bool)
        # At a join the two end coefficients are equal, and at a smooth one they also lie between
        # their neighbours. Such rows add nothing, and would be dependent when active.
        kept[1:, 0] = joined < 0
        kept[:-1, -1] &= joined < 1
        if basis.periodic:
            kept[-1, -1] &= joined < 0 or degree < 1
            kept[0, 0] &= joined < 1 or degree < 2
        yield _coefficients(basis, order, kept)
    if joined < -1 <= degree:
        # The shape is that of one period, so the seam of a periodic curve is left out.
        yield -basis.joints(order - 1)[-1][: basis.pieces - 1]


def _coefficients(basis: Basis, order: int, kept: Any) -> Sparse:
    piece, which = np.nonzero(kept)
    return basis.placed(piece, _bernstein(basis.degree, order)[which])


@cache
def _bernstein(degree: int, order: int) -> Array:
    """From a piece's Legendre coefficients to the Bernstein ones of a derivative, up to a factor.

    The sums cancel heavily, so they are formed in fractions.
    """
    powers = range(degree + 1)
    exact = [
        [
            sum(
                Fraction(
                    (-1) ** (j + k) * comb(j, k) * comb(j + k, k) * comb(i, k), comb(degree, k)
                )
                for k in powers
            )
            for j in powers
        ]
        for i in powers
    ]
    return np.diff(np.array(exact, object), order, axis=0).astype(float)


def _stacked(parts: list[Rows]) -> list[Rows]:
    if not any(len(side) for _, side in parts):
        return []
    M = scipy.sparse.vstack([M for M, _ in parts], format="csr")
    M.eliminate_zeros()
    return [(M, np.concatenate([side for _, side in parts]))]


def _ends(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -inf, inf
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's Bounds
        bounds = bounds.lb, bounds.ub
    try:
        lower, upper = (
            absent if end is None else np.asarray(end).item()
            for end, absent in zip(bounds, (-inf, inf), strict=True)
        )
        usable = all(isinstance(end, Real) and not isnan(end) for end in (lower, upper))
    except (TypeError, ValueError, OverflowError):
        usable = False
    if not usable:
        raise InputError("bounds must be (lower, upper) for the whole curve, each a number or None")
    if lower > upper or lower == inf or upper == -inf:
        raise InconsistentConstraintsError(
            f"no curve is at least {float(lower):g} and at most {float(upper):g}: "
            "bounds is (lower, upper)"
        )
    return float(lower), float(upper)
