"""Piecewise polynomials in Legendre form, with each piece mapped to [−1, 1]."""

from dataclasses import dataclass, replace
from math import comb
from typing import Any

import numpy as np
import scipy.sparse
from numpy.polynomial import legendre

from .._base.arrays import Array, Indices, Sparse
from .._base.sparse import index_type, scale_rows


@dataclass(frozen=True)
class Basis:
    breaks: Array
    degree: int
    periodic: bool

    @property
    def pieces(self) -> int:
        return len(self.breaks) - 1

    def locate(self, t: Array) -> tuple[Indices, Array]:
        """The piece of each point, and its place in it. A break belongs to the piece it starts."""
        first, last = self.breaks[[0, -1]]
        if self.periodic:
            t = np.where((t < first) | (t > last), first + (t - first) % (last - first), t)
        piece = np.searchsorted(self.breaks[1:-1], t, "right")
        return piece, 2 * (t - self.breaks[piece]) / np.diff(self.breaks)[piece] - 1

    def from_zero(self) -> "Basis":
        """The same, in t minus the first break."""
        return replace(self, breaks=self.breaks - self.breaks[0])

    def rows(self, piece: Indices, local: Array, order: int = 0) -> Sparse:
        """The matrix that maps coefficients to this derivative at these places."""
        width = self.degree + 1
        values = legendre.legvander(local, max(self.degree - order, 0))
        if order:
            values = values @ legendre.legder(np.eye(width), order)
            values *= (2 / np.diff(self.breaks)[piece, None]) ** order
        return self.placed(piece, values)

    def placed(self, piece: Indices, values: Array) -> Sparse:
        """The matrix with each row of `values` in the columns of its piece."""
        width = self.degree + 1
        index = index_type(max(values.size, width * self.pieces))
        columns = np.add.outer((width * piece).astype(index), np.arange(width, dtype=index))
        starts = np.arange(0, values.size + 1, width, dtype=index)
        shape = (len(piece), width * self.pieces)
        return scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)

    def joints(self, smoothness: int) -> list[Sparse]:
        """The jumps of each derivative up to `smoothness`, at every break where pieces meet."""
        left = np.arange(self.pieces if self.periodic else self.pieces - 1)
        right, ones = (left + 1) % self.pieces, np.ones(len(left))
        return [
            self.rows(left, ones, order) - self.rows(right, -ones, order)
            for order in range(smoothness + 1)
        ]

    def roughness(self, smoothness: int = -1) -> Sparse:
        """L with ‖Lx‖² = ∫f″², by Gauss's rule on each piece, which is exact.

        It also holds the jumps in f and f′ that this smoothness forbids, each as heavy as a bend
        within a piece. Those are 0, but without them a factor of LᵀL would not see the joins.
        """
        (nodes, weights), widths = legendre.leggauss(self.degree - 1), np.diff(self.breaks)
        L = self.rows(np.arange(self.pieces).repeat(len(nodes)), np.tile(nodes, self.pieces), 2)
        parts = [scale_rows(L, np.sqrt(np.outer(widths / 2, weights)).ravel())]
        for order, jumps in enumerate(self.joints(min(smoothness, 1))):
            narrower = np.minimum(widths, np.roll(widths, -1))[: jumps.shape[0]]
            parts.append(scale_rows(jumps, narrower ** (order - 1.5)))
        return scipy.sparse.vstack(parts, format="csr")

    def ppoly(self, x: Array) -> Any:
        from scipy.interpolate import PPoly  # slow to import

        powers = range(self.degree + 1)  # Python's integers, which don't overflow
        # The coefficient of sᵏ in the Legendre polynomial of degree j, for s in [0, 1].
        shifted = [[(-1) ** (j + k) * comb(j, k) * comb(j + k, k) for j in powers] for k in powers]
        coefficients = np.array(shifted, float) @ x.reshape(self.pieces, -1).T
        coefficients /= np.diff(self.breaks) ** np.array(powers)[:, None]
        return PPoly(coefficients[::-1], self.breaks, "periodic" if self.periodic else True)
