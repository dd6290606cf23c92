"""Sums and sparse products in twice the working precision, for residuals that cancel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import kernels
from .._base.arrays import Array, Sparse
from .._base.kernels.twins import two_product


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
        high, error = two_product(self.high, factors)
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


def doubled_product(A: Sparse, V: Array, *, transposed: bool = False) -> DoubleDouble:
    """AV or AᵀV."""
    return DoubleDouble(*kernels.loops.doubled_product(A, V, transposed))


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
