"""The condition numbers when only some shared measurements p change.

A change δ of p adds Σₖ δₖSₖ to [A b]. In the letters of `noise/patterns.py`, Δx = Mδ = H₁Gδ − 𝒦Fᵀδ.
The normwise number is from Lanczos on MMᵀ, and the others from the absolute row sums of M diag(p).
"""

from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, multiply, multiply_transposed, norm, unit_vectors
from .._base.errors import InputError
from .._base.probes import stream
from .._linalg.doubled import rounded
from .._linalg.rownorm import Follow
from .._problem.combinations import require_supported
from .._problem.noise.shared import Shared
from .linearization import MIN_RTOL, Change, own_rows, to_rows
from .normwise import product_tolerance, spectral_norm
from .random_changes import Draw, random_multiples
from .request import Request
from .responses import Responses

IMPLIED = "structure says what changes, so leave out perturb, alpha and beta"


class Measured(Responses):
    """The operator M diag(p)."""

    def __init__(self, request: Request, structure: Any) -> None:
        super().__init__(request)
        if not isinstance(structure, Shared):
            raise InputError(f"structure must be a noise.Shared, not a {type(structure).__name__}")
        if set(request.perturb) != {1}:
            raise InputError(IMPLIED)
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
        return self._moved(self._transposed(V, tolerance), tolerance)

    def _moved(self, changes: Array, tolerance: float) -> Array:
        top, rest = self._parts(changes)
        return self.at.forward(top, tolerance, self.at.rows, own_rows, rest)

    def respond(self, draw: Draw, tolerance: float) -> Array:
        changes = random_multiples(self.at.sides, self.values, stream(draw.seed), draw)
        return self._moved(changes, tolerance)

    def sums(self, rows: Indices) -> tuple[Array, Follow]:
        M = self._transposed(unit_vectors(len(self.at.x), rows), self.tolerance)

        def follow(some: Indices) -> Array:
            worst = np.sign(M[:, some]) * np.abs(self.values)
            return self.magnitudes(self._moved(worst, self.ranking_tolerance))

        return np.abs(M * self.values).sum(axis=0), follow

    def normwise(self) -> Array:
        """A lower end, the value and an upper end."""
        if not (size := norm(self.request.x)):
            return np.full(3, np.inf)
        return spectral_norm(self.request, self.gram) * norm(self.values) / size
