"""Sparse products in twice the working precision, for residuals that cancel.

Dekker's splitting makes each product exact, and the extraction of Rump, Ogita and Oishi (2008)
makes the leading part of each sum exact. Both are a few whole-array operations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Sparse
from .._base.sparse import row_ranges

_SPLITTER = 2.0**27 + 1  # cuts 53 bits into two halves whose products don't round
_PIECE = 2**16  # entries at a time, so that the temporaries stay in the cache (empirical)


@dataclass(frozen=True)
class DoubleDouble:
    """The unevaluated sum of two arrays."""

    high: Array
    low: Array

    @staticmethod
    def of(values: Array) -> "DoubleDouble":
        return DoubleDouble(values, np.zeros_like(values))

    def __add__(self, other: "DoubleDouble | Array") -> "DoubleDouble":
        other = other if isinstance(other, DoubleDouble) else DoubleDouble.of(other)
        high = self.high + other.high
        share = high - self.high
        error = (self.high - (high - share)) + (other.high - share)
        return DoubleDouble(high, error + self.low + other.low)

    def __mul__(self, factors: Array) -> "DoubleDouble":
        high, error = _two_product(self.high, factors)
        return DoubleDouble(high, error + self.low * factors)

    def __getitem__(self, index: Any) -> "DoubleDouble":
        return DoubleDouble(self.high[index], self.low[index])

    def normalized(self) -> "DoubleDouble":
        """The same sum, with `high` the nearest double to it."""
        return DoubleDouble.of(self.high) + self.low

    def rounded(self) -> Array:
        return self.high + self.low


def rounded(values: Array | DoubleDouble) -> Array:
    return values.rounded() if isinstance(values, DoubleDouble) else values


def _halves(values: Array) -> tuple[Array, Array]:
    spread = _SPLITTER * values
    high = spread - (spread - values)
    return high, values - high


def _two_product(left: Array, right: Array) -> tuple[Array, Array]:
    """The rounded products, and their rounding errors."""
    terms, (a, b), (c, d) = left * right, _halves(left), _halves(right)
    return terms, ((a * c - terms) + a * d + b * c) + b * d


def _sums(left: Array, right: Array, groups: Indices, count: int) -> DoubleDouble:
    """The sum of left · right over each group."""
    terms, error = _two_product(left, right)
    ceiling = np.ldexp(2.0, np.frexp(np.bincount(groups, np.abs(terms), count))[1])[groups]
    leading = (terms + ceiling) - ceiling
    return DoubleDouble(
        np.bincount(groups, leading, count).astype(float),
        np.bincount(groups, (terms - leading) + error, count).astype(float),
    )


def doubled_product(A: Sparse, V: Array, *, transposed: bool = False) -> DoubleDouble:
    """AV or AᵀV."""
    rows, n = A.shape
    total = DoubleDouble.of(np.zeros((n if transposed else rows, V.shape[1]), order="F"))
    for span, run, row in row_ranges(A.indptr, max(_PIECE, n if transposed else 0)):
        column, place = A.indices[run], slice(None) if transposed else span
        for j, v in enumerate(V.T):
            if transposed:
                part = _sums(A.data[run], v[row], column, n)
            else:
                part = _sums(A.data[run], v[column], row - span.start, span.stop - span.start)
            part += DoubleDouble(total.high[place, j], total.low[place, j])
            total.high[place, j], total.low[place, j] = part.high, part.low
    return total


@dataclass(frozen=True)
class Accurate:
    """A matrix whose products are right to their own last digit, however their terms cancel."""

    A: Sparse
    transposed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return (self.A.shape[1], self.A.shape[0]) if self.transposed else self.A.shape

    @property
    def T(self) -> "Accurate":
        return Accurate(self.A, not self.transposed)

    def __matmul__(self, V: Array) -> Array:
        return doubled_product(self.A, V, transposed=self.transposed).rounded()
