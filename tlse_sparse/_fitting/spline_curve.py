"""A piecewise polynomial as the `Curve` of noisy abscissae."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array, Indices, Sparse
from .._base.caching import cached_property
from .._problem.noise.feet import Function, horner
from .basis import Basis

_JUST_PAST = 1e-9  # of a piece's width: beyond rounding, and far below any error in t


@dataclass(frozen=True)
class SplineCurve:
    """Beyond the breaks, the end pieces go on."""

    basis: Basis
    smoothness: int
    measured: Array

    @staticmethod
    def through(t: Array, basis: Basis, smoothness: int) -> "SplineCurve":
        """It counts t from the first break, so that an offset costs a move of t no digits."""
        return SplineCurve(basis.from_zero(), smoothness, t[:, None] - basis.breaks[0])

    @property
    def straight(self) -> bool:
        return self.basis.pieces == self.basis.degree == 1 and not self.basis.periodic

    def rows(self, moves: Array) -> tuple[Sparse, list[Sparse]]:
        places = self.basis.locate((self.measured + moves)[:, 0])
        return self.basis.rows(*places), [self.basis.rows(*places, 1)]

    def function(self, x: Array) -> Function:
        width = self.basis.degree + 1
        powers = [np.pad(legendre.leg2poly(unit), (0, width))[:width] for unit in np.eye(width)]
        return partial(self._at, x.reshape(-1, width) @ powers)

    def _at(self, coefficients: Array, rows: Indices, moves: Array) -> tuple[Array, Array, Array]:
        piece, local = self.basis.locate(self.measured[:, 0].take(rows) + moves[:, 0])
        value, slope, bend = horner(coefficients.take(piece, 0), local)
        stretch = (2 / np.diff(self.basis.breaks))[piece]
        return value, (slope * stretch)[:, None], (bend * stretch**2)[:, None]

    @cached_property
    def past_kinks(self) -> Array | None:
        if self.smoothness > 0:
            return None
        piece, local = self.basis.locate(self.measured[:, 0])
        beyond = np.where(local < 0, -1, 1) * (1 + _JUST_PAST) - local
        return np.asarray(beyond * np.diff(self.basis.breaks)[piece] / 2)[:, None]
