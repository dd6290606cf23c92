"""Gauss-Seidel within each thread's range of unknowns, and Jacobi between the ranges.

M = L + D + Lᵀ + B, where L and D lie within the ranges. Half of each row's absolute sum between
them is added to D and taken from B. That keeps the sweeps convergent for every positive definite M
(the ℓ₁ smoother of Baker, Falgout, Kolev and Yang, 2011).
"""

from typing import NamedTuple

import numpy as np

from ...._base import kernels
from ...._base.arrays import Array, Indices, Sparse, multiply
from ...._base.machine import parallel_map
from ...._base.sparse import from_parts
from ...._linalg.threaded import split


class _Range(NamedTuple):
    span: slice
    triangle: Sparse  # L + D
    edge: Indices  # its rows in which B holds anything
    B: Sparse  # those rows


def _range(M: Sparse, span: slice) -> _Range:
    own, (values, columns, starts) = kernels.loops.split_triangle(M, span.start, span.stop)
    edge = np.flatnonzero(np.diff(starts))
    B = from_parts(values.copy(), columns.copy(), np.append(starts[edge], starts[-1]), M.shape[1])
    return _Range(span, from_parts(*own, span.stop - span.start), span.start + edge, B)


class Smoother:
    """Its two sweeps mirror each other, so that a cycle is symmetric."""

    def __init__(self, M: Sparse) -> None:
        self.ranges = parallel_map(lambda span: _range(M, span), split(M))

    def before(self, R: Array) -> tuple[Array, Array]:
        """X from a forward sweep that starts at 0, and R − MX."""
        X, residual = np.empty_like(R), np.empty_like(R)

        def sweep(part: _Range) -> None:
            residual[part.span] = R[part.span]
            kernels.loops.relax(part.triangle, residual[part.span], X[part.span], True)

        parallel_map(sweep, self.ranges)
        for part in self.ranges:
            residual[part.edge] -= multiply(part.B, X)
        return X, residual

    def after(self, R: Array, X: Array, scratch: Array) -> None:
        """A backward sweep on X."""

        def sweep(pair: tuple[_Range, Array]) -> None:
            part, coupling = pair
            scratch[part.span] = R[part.span]
            scratch[part.edge] -= coupling
            kernels.loops.relax(part.triangle, scratch[part.span], X[part.span], False)

        parallel_map(sweep, [(part, multiply(part.B, X)) for part in self.ranges])
