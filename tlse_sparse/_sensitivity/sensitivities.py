"""The operator behind the mixed and componentwise numbers: K_{L,h} diag(vec|[L h]|).

Only stored entries count in its absolute row sums g. So row i costs one solve and one pass over L:

    g_i = Σ_kj |H₁[i,k] x_j − 𝒦[i,j] t_k| |L_kj| + Σ_k |H₁[i,k]| |h_k|.

The paper's bound takes the triangle inequality there: g^U = |H₁|(|L||x| + |h|) + |𝒦||L|ᵀ|t|.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array, Indices, Matrix, add_scaled, unit_vectors
from .._base.caching import cached_property
from .._base.probes import gaussian, stream
from .._linalg.doubled import DoubleDouble, rounded
from .._linalg.rownorm import Follow
from .._rows.rows import Block, Rows
from .entries import Bound, Entries
from .linearization import Change
from .phases import maximize_phase
from .random_changes import Draw
from .request import Request
from .responses import Responses

T = TypeVar("T")
_DITHER = 1e-60  # added to a unit vector: this ≪ ε, yet its square is far from subnormal

_Measure = Entries | Bound


def _sums(block: Block, measure: _Measure, Y: Array | DoubleDouble, s: Array) -> Array:
    return measure.sums(block, measure.adjoint_rows(block, Y, s), rounded(Y))


def _worst(block: Block, measure: _Measure, Y: Array | DoubleDouble, s: Array) -> Change:
    return measure.worst(block, measure.adjoint_rows(block, Y, s), rounded(Y))


def _random(block: Block, measure: _Measure, draw: Draw) -> Change:
    return measure.random(block, block.random(draw.seed), draw)


def _prepare(block: Block, measure: _Measure) -> Block:
    return measure.prepare(block)


def _columns(block: Block, measure: Bound) -> Array:
    return measure.columns(block)


class Sensitivities(Responses):
    """The operator whose absolute row sums are g, or g^U if `bound` gives |A| and |C| or None.

    `entries` narrows which entries of [A b] change in g.
    """

    def __init__(
        self,
        request: Request,
        bound: tuple[Matrix | None, Matrix | None] | None = None,
        entries: Entries | None = None,
    ) -> None:
        super().__init__(request)
        at, (A, b, C, d) = request.at, request.perturb
        top = Block(at.problem.C, np.hstack([at.problem.d, at.multipliers]))
        C, d = (C, d) if len(top.b) else (0.0, 0.0)
        self.of_A: _Measure = entries or Entries(at.sides, at.x, A, b)
        self.of_C: _Measure = Entries(at.sides, at.x, C, d)
        if bound is not None:
            self.of_A = Bound(at.sides, at.x, A, b, bound[0])
            of_C = Bound(at.sides, at.x, C, d, bound[1])
            columns = at.rows.sum(_columns, self.of_A) + of_C.columns(top)
            self.of_C = replace(of_C, column_sizes=columns)
        self.top = self.of_C.prepare(top)
        # The caller's operators can't be told apart by a key.
        self.shareable = all(given is None for given in bound or ())
        self.key = type(self.of_A).__name__, A, b, C, d

    @cached_property
    def rows(self) -> Rows:
        return self.at.rows.transform(_prepare, self.of_A)

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        return self.at.remember((self.key, key), compute) if self.shareable else compute()

    def respond(self, draw: Draw, tolerance: float) -> Array:
        top = self.of_C.random(self.top, stream(draw.seed, 0, 1), draw)
        return self.at.forward(top, tolerance, self.rows, _random, self.of_A, draw)

    @cached_property
    def _dither(self) -> tuple[Array, Array]:
        """A vector with no zeros, and how much of it to add to each component's unit vector."""
        scale, noise = self.at.problem.column_norms[:, None], gaussian(stream(), *self.at.x.shape)
        free = self.at.sides.entries(self.at.system.nullspace.project(noise / scale))[:, 0] != 0
        # What C fixes, and a component that is 0, must keep its exact zeros.
        amounts = np.where(free & ~self.zero, _DITHER / self.scale, 0.0)
        return self.at.sides.columns(noise * scale), amounts

    def _adjoint(self, rows: Indices, part: int) -> tuple[Array | DoubleDouble, Any, Array]:
        """For the real or imaginary parts of these entries: Y, s, and the rows of H₁ᵀV for C."""
        V = unit_vectors(self.at.x.size, self.at.sides.width * rows + part)
        # Responses may decay into subnormal numbers, on which arithmetic is slow.
        if not (self.request.exact or self.request.cheap):
            add_scaled(V, self._dither[1][None, rows], self._dither[0])
        adjoint = self.at.adjoint(self.at.sides.stack(V), self.tolerance)
        return adjoint.Y, adjoint.s, adjoint.top

    def _total(self, Y: Array | DoubleDouble, s: Any, H: Array) -> Array:
        return self.of_C.sums(self.top, H, rounded(Y)) + self.rows.sum(_sums, self.of_A, Y, s)

    def sums(self, rows: Indices) -> tuple[Array, Follow]:
        k, parts = self.at.sides.k, [self._adjoint(rows, i) for i in range(self.at.sides.width)]

        def rotated(angles: Array) -> Any:
            cos, sin = np.cos(angles).repeat(k), np.sin(angles).repeat(k)
            return [real * cos + imaginary * sin for real, imaginary in zip(*parts, strict=True)]

        if len(parts) == 1:
            totals, (Y, s, H) = self._total(*parts[0]), parts[0]
        else:
            n, refine = len(rows), self.request.exact or self.request.cheap
            totals, angles = maximize_phase(lambda a: self._total(*rotated(a)), n, refine=refine)
            Y, s, H = rotated(angles)

        def follow(some: Indices) -> Array:
            some = (k * some[:, None] + np.arange(k)).ravel()
            top = self.of_C.worst(self.top, H[:, some], rounded(picked := Y[:, some]))
            change = _worst, self.of_A, picked, s[:, some]
            return self.magnitudes(self.at.forward(top, self.ranking_tolerance, self.rows, *change))

        return totals, follow
