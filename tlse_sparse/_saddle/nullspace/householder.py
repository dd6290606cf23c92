"""Projections through Ĉᵀ = QR, with Q as Householder reflections.

These stay orthogonal however ill-conditioned C is.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._linalg.suitesparse.spqr import Reflections
from ..._linalg.triangular import Triangular
from .space import NullSpace


@dataclass
class Householder(NullSpace):
    Q: Reflections
    R: Triangular

    def __post_init__(self) -> None:
        self.entries = 4.0 * self.Q.vectors.nnz  # each is read twice in Q, and twice in Qᵀ

    def _complement(self, V: Array) -> Array:
        coordinates = self.Q.apply(V, transposed=True)
        coordinates[: self.rank] = 0.0
        return self.Q.apply(coordinates)

    def project(self, V: Array) -> Array:
        return self._complement(V * self.scale[:, None]) / self.scale[:, None]

    def reduce(self, G: Array) -> Array:
        return self._complement(G / self.scale[:, None]) * self.scale[:, None]

    def _lift(self, E: Array) -> Array:
        coordinates = np.zeros((len(self.scale), E.shape[1]), order="F")
        coordinates[: self.rank] = self.R.solve_Rt(E[self.R.order])
        return self.Q.apply(coordinates) / self.scale[:, None]

    def _lift_transposed(self, G: Array) -> Array:
        coordinates = self.Q.apply(G / self.scale[:, None], transposed=True)
        return self.R.solve_R(coordinates[: self.rank])[np.argsort(self.R.order)]
