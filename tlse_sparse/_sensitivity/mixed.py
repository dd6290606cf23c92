"""The mixed and componentwise numbers: the largest weighted entry of g = |K_{L,h}| vec(|[L h]|).

Only stored entries count in g. So row i costs one solve and one pass over L:

    g_i = Σ_kj |H₁[i,k] x_j − 𝒦[i,j] t_k| |L_kj| + Σ_k |H₁[i,k]| |h_k|.

The paper's bound takes the triangle inequality there: g^U = |H₁|(|L||x| + |h|) + |𝒦||L|ᵀ|t|.

Both are the absolute row sums of an operator. An exact number takes every row, and an estimate only
those that the block norm estimator of `_linalg/rownorm.py` picks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.arrays import EPS, Array, Indices, Matrix, add_scaled, batches, unit_vectors
from .._base.caching import cached_property
from .._base.probes import gaussian, stream
from .._linalg.doubled import DoubleDouble, rounded
from .._linalg.rownorm import Follow, largest_row_sums, ratio
from .._rows.rows import Block, Rows
from .entries import Bound, Entries
from .linearization import EXACT_RTOL, Change
from .phases import maximize_phase
from .request import Request

# These are empirical, unless a reason is given. Most trade solves against the chance of a miss.
_RANKING_RTOL, _LARGE_RANKING_RTOL = 1e-2, 1e-1  # of a solve that only ranks the rows
# A row sum's solve has a tolerance ≤ the first on a cheap problem, and ≤ the second on any other.
_CHEAP_RTOL, _MAX_RTOL = 1e-10, 1e-3
# An exact number screens its rows with this tolerance, which errs by under 1% in a sum of 10,000
# terms. It then solves again for those within the second share of the largest.
_SCREENING_RTOL, _NEAR = 1e-4, 0.8
_FEW_ROWS = 64  # one block, which costs less than the overhead of screening it
_CHEAP_ERROR = 1e-7  # on a cheap problem the lower end is value/(1 + this), whatever `rtol` is
_WIDTHS = (12, 6, 2)  # rows tried in a round, on a cheap, a medium and a large problem
_MEDIUM_WORK = 400_000  # a problem is medium if `Rows.work` ≤ this
_DITHER = 1e-60  # added to a unit vector: this ≪ ε, yet its square is far from subnormal
_ZERO = 500 * EPS  # where x_i = 0, a scaled response ≤ this · the largest is taken for rounding
# Follow the guess if std(log(probe/guess)) < this · std(log(probe)), over the components.
_EXPLAINED = 0.8
# Then a probe counts only where it is above this/(number of probes) times the fitted guess.
_OUTLIER = 12

_Measure = Entries | Bound


def _sums(block: Block, measure: _Measure, Y: Array | DoubleDouble, s: Array) -> Array:
    return measure.sums(block, measure.adjoint_rows(block, Y, s), rounded(Y))


def _worst(block: Block, measure: _Measure, Y: Array | DoubleDouble, s: Array) -> Change:
    return measure.worst(block, measure.adjoint_rows(block, Y, s), rounded(Y))


def _random(block: Block, measure: _Measure, seed: int, count: int) -> Change:
    return measure.random(block, block.random(seed), count)


def _prepare(block: Block, measure: _Measure) -> Block:
    return measure.prepare(block)


def _columns(block: Block, measure: Bound) -> Array:
    return measure.columns(block)


class Responses(ABC):
    """An operator whose absolute row sums are the most that each component of x can move."""

    def __init__(self, request: Request) -> None:
        self.request, self.at = request, request.at
        # The error of a row is measured in the 2-norm, and its sum is a 1-norm.
        needed = 3 * request.rtol / np.sqrt(self.at.problem.rows.shape[0])
        self.medium = self.at.problem.rows.work <= _MEDIUM_WORK
        self.ranking_tolerance = _RANKING_RTOL if self.medium else _LARGE_RANKING_RTOL
        ceiling = _CHEAP_RTOL if request.cheap else _MAX_RTOL
        self.tolerance = EXACT_RTOL if request.exact else min(needed, ceiling)

    @abstractmethod
    def probe(self, count: int) -> Array: ...

    @abstractmethod
    def sums(self, rows: Indices) -> tuple[Array, Follow]: ...

    def remember(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        return compute()

    def rough(self, tolerance: float) -> Self:
        """The same, with sums that are only good enough to rank the rows."""
        other = copy(self)
        other.tolerance = max(self.tolerance, tolerance)
        return other

    def _respond(self, top: Change, rows: Rows, change: Callable[..., Change], *rest: Any) -> Array:
        """|ΔX| for a change in the data, roughly."""
        moved = self.at.forward(top, self.ranking_tolerance, rows, change, *rest)
        # Rounding in a component that is exactly 0 must not look like an infinite ratio.
        sizes: Array = np.abs(self.at.sides.entries(moved))
        scaled = sizes * self._scale[:, None]
        return np.where(self._zero[:, None] & (scaled <= _ZERO * scaled.max(axis=0)), 0.0, sizes)

    @cached_property
    def _scale(self) -> Array:
        return np.tile(self.at.problem.column_norms[:: self.at.sides.width], self.at.sides.k)

    @cached_property
    def _zero(self) -> np.ndarray:
        return np.asarray(self.at.sides.entries(self.at.x)[:, 0] == 0)

    @cached_property
    def guess(self) -> Array:
        """Rough sums. An unknown with a small column is weakly observed, unless C fixes it at 0."""
        return np.where(self._zero, 0.0, 1 / self._scale)

    def sums_of(self, rows: Indices) -> Array:
        """g for any number of components."""
        at = self.at
        groups = batches(rows, at.problem.rows.longest * at.sides.k * at.sides.width)
        return np.concatenate([self.sums(group)[0] for group in groups])

    def largest(self, sizes: Array) -> Array:
        """The largest g over each column of `sizes`, to rounding."""
        rows, system = self.request.components, self.at.system
        if not system.is_direct or self.at.refining or len(rows) <= _FEW_ROWS:
            return np.asarray(ratio(self.sums_of(rows)[:, None], sizes).max(axis=0))
        # One step of refinement gives each sum to a few digits. Only those near the top need more.
        sums, rough = self.rough(_SCREENING_RTOL).sums_of(rows), np.ones(len(rows), bool)
        while True:
            values = ratio(sums[:, None], sizes)
            if not (near := rough & (values >= _NEAR * values.max(axis=0)).any(axis=1)).any():
                return np.asarray(values.max(axis=0))
            sums[near], rough[near] = self.sums_of(rows[near]), False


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
        C = C if len(top.b) else 0.0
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

    @cached_property
    def rows(self) -> Rows:
        return self.at.rows.transform(_prepare, self.of_A)

    def remember(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        own = type(self.of_A).__name__, self.request.perturb, key
        return self.at.remember(own, compute) if self.shareable else compute()

    def _smoothed(self, probes: Array) -> Array:
        """The probes, or where the guess explains them, one column that mostly follows it.

        A few probes rank rows of like size by chance. The guess ranks them alike for the number
        and its bound, and a probe far above it still prevails.
        """
        sizes = np.hypot.reduce(probes, axis=1)
        known = (sizes > 0) & (self.guess > 0)
        if self.request.cheap or not known.any():
            return probes
        log_ratios = np.log(sizes[known] / self.guess[known])
        if not log_ratios.std() < _EXPLAINED * np.log(sizes[known]).std():
            return probes
        floor: Array = _OUTLIER / probes.shape[1] * np.exp(log_ratios.mean()) * self.guess
        return np.maximum(sizes, floor)[:, None]

    def probe(self, count: int) -> Array:
        seed = self.request.seed

        def compute() -> Array:
            top = self.of_C.random(self.top, stream(seed, 0, 1), count)
            return self._respond(top, self.rows, _random, self.of_A, seed, count)

        return self._smoothed(self.remember(("probe", seed, count), compute))

    @cached_property
    def _dither(self) -> tuple[Array, Array]:
        """A vector with no zeros, and how much of it to add to each component's unit vector."""
        scale, noise = self.at.problem.column_norms[:, None], gaussian(stream(), *self.at.x.shape)
        free = self.at.sides.entries(self.at.system.nullspace.project(noise / scale))[:, 0] != 0
        # What C fixes, and a component that is 0, must keep its exact zeros.
        amounts = np.where(free & ~self._zero, _DITHER / self._scale, 0.0)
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
            return self._respond(top, self.rows, _worst, self.of_A, picked, s[:, some])

        return totals, follow


def mixed(operator: Responses, kind: str) -> Array:
    """‖g‖_∞/‖x‖_∞ or ‖g/|x|‖_∞: a lower end, the value and an upper end."""
    request, x = operator.request, operator.request.x
    sizes = np.array([np.full(len(x), x.max()), x]).T  # the denominators of the two kinds
    column = int(kind == "componentwise")
    if request.exact:
        return np.full(
            3, operator.remember(("g", request.key), lambda: operator.largest(sizes))[column]
        )
    width = _WIDTHS[0 if request.cheap else 1 if operator.medium else 2]

    def search() -> Array:
        """For both numbers, since a sweep takes several vectors for little more than one."""
        rows, guess = request.components, operator.guess[request.components]
        if request.cheap or request.at.system.is_direct:  # further digits cost next to nothing
            return largest_row_sums(operator, rows, sizes, guess, width)[0]
        found = largest_row_sums(
            operator.rough(operator.ranking_tolerance), rows, sizes, guess, width
        )[1]
        found = np.unique(found)
        return np.asarray(ratio(operator.sums(rows[found])[0][:, None], sizes[found]).max(axis=0))

    value = operator.remember(("largest", request.key), search)[column]
    error = _CHEAP_ERROR if request.cheap else request.rtol
    return np.array([value / (1 + error), value, np.inf])
