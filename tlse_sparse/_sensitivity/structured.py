"""The condition numbers when only some shared measurements p change.

A change δ of p adds Σₖ δₖSₖ to [A b]. In the letters of `noise/patterns.py`, Δx = Mδ = H₁Gδ − 𝒦Fᵀδ.
The normwise number is from Lanczos on MMᵀ, and the others from the absolute row sums of M diag(p).
"""

from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, multiply, multiply_transposed, norm, unit_vectors
from .._base.errors import InputError
from .._base.probes import random_signs, stream
from .._linalg.doubled import rounded
from .._linalg.rownorm import Follow
from .._problem.combinations import require_supported
from .._problem.noise.shared import Shared
from .linearization import MIN_RTOL, Change, own_rows, to_rows
from .mixed import Responses, mixed
from .normwise import product_tolerance, spectral_norm
from .request import Request


class Measured(Responses):
    """The operator M diag(p)."""

    def __init__(self, request: Request, structure: Any) -> None:
        super().__init__(request)
        if not isinstance(structure, Shared):
            raise InputError(f"structure must be a noise.Shared, not a {type(structure).__name__}")
        require_supported(self.at.problem.features | {"structure": True})
        pattern = structure._pattern(*self.at.rows.shape)
        b, u = np.vstack(self.at.rows.collect(lambda block: block.b)).T
        self.values = structure._measurements(b)[:, None]
        self.G, self.F = pattern.G(np.append(self.at.x, -1)), pattern.F(u)

    def _parts(self, changes: Array) -> tuple[Change, Array]:
        """The change in the rows of C, which also holds all of ΔLᴴt, and that in the rows of A."""
        top = np.zeros((len(self.at.problem.d), changes.shape[1]))
        W = multiply_transposed(self.F, changes[: self.F.shape[0]])
        return (top, W), multiply(self.G, changes)

    def _transposed(self, V: Array, tolerance: float) -> Array:
        """MᵀV."""
        adjoint = self.at.adjoint(V, tolerance)
        H = self.at.rows.stack(to_rows, self.at.sides, adjoint.Y, adjoint.s, width=V.shape[1])
        back = multiply_transposed(self.G, H)
        back[: self.F.shape[0]] -= multiply(self.F, rounded(adjoint.Y))
        return back

    def gram(self, V: Array) -> Array:
        """MMᵀV."""
        # Squared, since the error of the first solve grows in the second.
        tolerance = max(product_tolerance(self.request) ** 2, MIN_RTOL)
        top, rest = self._parts(self._transposed(V, tolerance))
        return self.at.forward(top, tolerance, self.at.rows, own_rows, rest)

    def _moved(self, signs: Array) -> Array:
        top, rest = self._parts(signs * np.abs(self.values))
        return self._respond(top, self.at.rows, own_rows, rest)

    def probe(self, count: int) -> Array:
        return self._moved(random_signs(stream(self.request.seed), len(self.values), count))

    def sums(self, rows: Indices) -> tuple[Array, Follow]:
        M = self._transposed(unit_vectors(len(self.at.x), rows), self.tolerance)
        return np.abs(M * self.values).sum(axis=0), lambda some: self._moved(np.sign(M[:, some]))


def structured(operator: Measured, kind: str) -> Array:
    """A lower end, the value and an upper end."""
    if kind != "normwise":
        return mixed(operator, kind)
    if not (size := norm(operator.request.x)):
        return np.full(3, np.inf)
    return spectral_norm(operator.request, operator.gram) * norm(operator.values) / size
