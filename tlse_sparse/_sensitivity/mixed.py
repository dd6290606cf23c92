"""The mixed and componentwise numbers: the largest weighted entry of g = |K_{L,h}| vec(|[L h]|).

Only stored entries count in g. So row i costs one solve and one pass over L:

    g_i = Σ_kj |H₁[i,k] x_j − 𝒦[i,j] t_k| |L_kj| + Σ_k |H₁[i,k]| |h_k|.

The paper's bound splits the difference: g^U = |H₁|(|L||x| + |h|) + |𝒦||L|ᵀ|t|.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import (
    EPS,
    Array,
    Indices,
    Matrix,
    Sparse,
    add_scaled,
    batches,
    gaussian,
    inner,
    multiply,
    multiply_transposed,
    random_bytes,
    random_signs,
    stream,
    unit_vectors,
    with_values,
)
from .._linalg.rownorm import Follow, largest_row_sums, ratio
from .._rows.rows import Block, Rows
from .linearization import FINE, from_rows, to_rows, u_of
from .request import Request

_STEERING = 1e-2  # the tolerance of a solve that only ranks the rows
_WIDTHS = (12, 6, 2)  # rows tried in a round: where they cost nothing, little, and a solve each
_MEDIUM = 400_000  # entries, up to which they cost little
_CHEAP_ERROR = 1e-7  # of a sum on a small problem, whose solves are tighter than `rtol` asks
_HUM = 1e-60  # far below rounding, yet its square is far above the subnormal numbers
_TIGHT, _LOOSE = 1e-10, 1e-3  # the loosest solves, where they cost nothing and elsewhere
_ZERO = 500 * EPS  # a response this far below the largest is rounding
_EXPLAINED = 0.8  # the spread left in the probes, below which the guess is worth following
_CHANCE = 12  # over the number of probes: the most by which chance lifts one above its mean


@dataclass(frozen=True)
class Entries:
    """g, on some rows of [L h] that are perturbed by these amounts. Blocks hold [h, t].

    H is these rows of H₁ᵀV, and Y is 𝒦V. A change is returned as ΔL x − Δh and ΔLᵀt.
    """

    x: Array
    of_L: float
    of_h: float

    def prepare(self, block: Block) -> Block:
        return block

    def sizes(self, block: Block) -> tuple[Sparse, Array]:
        """What the changes are relative to, up to sign. An exact L need not store its entries."""
        return block.stored if self.of_L else scipy.sparse.csr_array(block.A.shape), block.b[:, :1]

    def sums(self, block: Block, H: Array, Y: Array) -> Array:
        L, h = self.sizes(block)
        unit = self.of_L or 1.0  # an exact L stores no entries here
        h = h[:, 0] if self.of_h == unit else self.of_h / unit * h[:, 0]
        return unit * kernels.loops.entry_sums(L, self.x[:, 0], block.b[:, 1], h, H, Y)

    def worst(self, block: Block, H: Array, Y: Array) -> tuple[Array, Array]:
        L, h = self.sizes(block)
        V, W = kernels.loops.worst_change(L, self.x[:, 0], block.b[:, 1], H, Y)
        return self._scaled(V, W, np.copysign(h, H))

    def random(self, block: Block, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        L, h = self.sizes(block)
        parts = [
            kernels.loops.signed_change(
                L, self.x[:, 0], block.b[:, 1], random_bytes(rng, L.nnz), min(count - first, 8)
            )
            for first in range(0, count, 8)
        ]
        V, W = (
            parts[0]
            if len(parts) == 1
            else (np.asfortranarray(np.hstack(part)) for part in zip(*parts, strict=True))
        )
        return self._scaled(V, W, h * random_signs(rng, len(h), count))

    def _scaled(self, V: Array, W: Array, of_h: Array) -> tuple[Array, Array]:
        add_scaled(V, np.full((1, 1), self.of_h), of_h, np.full(V.shape[1], self.of_L))
        return V, self.of_L * W


@dataclass(frozen=True)
class _Bound:
    """The same for g^U, which needs only products with |L|. Blocks hold [h, t, |L||x| + |h|]."""

    x: Array
    of_L: float
    of_h: float
    magnitudes: Matrix | None
    column_sizes: Array | None = None  # |L|ᵀ|t| over all rows, charged to the rows of C

    def _absolute(self, block: Block) -> Matrix:
        if self.magnitudes is None:
            A = block.A
            return np.abs(A) if isinstance(A, np.ndarray) else with_values(A, np.abs(A.data))
        return self.magnitudes

    def prepare(self, block: Block) -> Block:
        sizes = self.of_h * np.abs(block.b[:, :1])
        if self.of_L:
            sizes += self.of_L * np.abs(multiply(self._absolute(block), np.abs(self.x)))
        return replace(block, b=np.vstack([block.b.T, sizes.T]).T)

    def columns(self, block: Block) -> Array:
        if not (self.of_L and len(block.b)):
            return np.zeros_like(self.x)
        return self.of_L * np.abs(multiply_transposed(self._absolute(block), np.abs(u_of(block))))

    def sums(self, block: Block, H: Array, Y: Array) -> Array:
        total: Array = inner(block.b[:, 2:], np.abs(H))[0]
        return total if self.column_sizes is None else total + inner(self.column_sizes, abs(Y))[0]

    def worst(self, block: Block, H: Array, Y: Array) -> tuple[Array, Array | float]:
        W = 0.0 if self.column_sizes is None else np.copysign(self.column_sizes, -Y)
        return np.copysign(block.b[:, 2:], H), W

    def random(
        self, block: Block, rng: np.random.Generator, count: int
    ) -> tuple[Array, Array | float]:
        return self.worst(
            block, random_signs(rng, len(block.b), count), random_signs(rng, len(self.x), count)
        )


_Measure = Entries | _Bound


def _sums(block: Block, measure: _Measure, Y: Array, s: Array) -> Array:
    return measure.sums(block, to_rows(block, Y, s), Y)


def _pulled(block: Block, V: Array, W: Array | float) -> tuple[Array, Array]:
    along, back = from_rows(block, V)
    return along, back + W


def _worst(block: Block, measure: _Measure, Y: Array, s: Array) -> tuple[Array, Array]:
    return _pulled(block, *measure.worst(block, to_rows(block, Y, s), Y))


def _random(block: Block, measure: _Measure, seed: int, count: int) -> tuple[Array, Array]:
    return _pulled(block, *measure.random(block, block.random(seed), count))


def _prepare(block: Block, measure: _Measure) -> Block:
    return measure.prepare(block)


def _columns(block: Block, measure: _Bound) -> Array:
    return measure.columns(block)


class Responses(ABC):
    """An operator whose absolute row sums are the most that each component of x can move."""

    def __init__(self, request: Request) -> None:
        self.request, self.at = request, request.at
        # The error of a row is measured in the 2-norm, and its sum is a 1-norm.
        loose = 3 * request.rtol / np.sqrt(self.at.problem.rows.shape[0])
        self.tolerance = FINE if request.exact else min(loose, _TIGHT if request.cheap else _LOOSE)

    @abstractmethod
    def probe(self, count: int) -> Array: ...

    @abstractmethod
    def sums(self, rows: Indices) -> tuple[Array, Follow]: ...

    def remember(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        return compute()

    def _respond(self, top: tuple[Array, Array | float], rest: tuple[Array, Array]) -> Array:
        moved = self.at.forward(top[0], rest[0], rest[1] + top[1], _STEERING)
        # Rounding in a component that is exactly 0 must not look like an infinite ratio.
        scaled = np.abs(moved) * self.at.problem.column_norms[:, None]
        return np.where((self.at.x == 0) & (scaled <= _ZERO * scaled.max(axis=0)), 0.0, abs(moved))

    @cached_property
    def guess(self) -> Array:
        """Rough sums. An unknown with a small column is weakly observed, unless C fixes it at 0."""
        return np.where(self.at.x[:, 0] != 0, 1 / self.at.problem.column_norms, 0.0)

    def every_sum(self) -> Array:
        """g for each chosen component."""
        groups = batches(self.request.components, self.at.problem.rows.longest)

        def compute() -> Array:
            return np.concatenate([self.sums(group)[0] for group in groups])

        return self.remember(("g", self.request.key), compute)


class Sensitivities(Responses):
    """The operator whose absolute row sums are g, or g^U if `bound` gives |A| and |C| or None.

    `entries` narrows which entries of [A b] change in g.
    """

    def __init__(
        self,
        request: Request,
        bound: tuple[Matrix | None, Matrix | None] | None,
        entries: Entries | None = None,
    ) -> None:
        super().__init__(request)
        at, (A, b, C, d) = request.at, request.perturb
        top = Block(at.C, np.hstack([at.problem.d, at.multipliers]))
        self.lower: _Measure = entries or Entries(at.x, A, b)
        self.upper: _Measure = Entries(at.x, C if len(top.b) else 0.0, d)
        if bound is not None:
            lower, upper = _Bound(at.x, A, b, bound[0]), _Bound(at.x, self.upper.of_L, d, bound[1])
            columns = at.rows.sum(_columns, lower) + upper.columns(top)
            self.lower, self.upper = lower, replace(upper, column_sizes=columns)
        self.top = self.upper.prepare(top)
        # The caller's operators can't be told apart by a key.
        self.shareable = all(given is None for given in bound or ())

    @cached_property
    def rows(self) -> Rows:
        return self.at.rows.transform(_prepare, self.lower)

    def remember(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        own = type(self.lower).__name__, self.request.perturb, key
        return self.at.remember(own, compute) if self.shareable else compute()

    def _steadied(self, probes: Array) -> Array:
        """The probes, or where the guess explains them, one column that mostly follows it.

        A few probes rank rows of like size by chance. The guess ranks them alike for the number
        and its bound, and a probe far above it still prevails.
        """
        sizes = np.hypot.reduce(probes, axis=1)
        known = (sizes > 0) & (self.guess > 0)
        if self.request.cheap or not known.any():
            return probes
        left = np.log(sizes[known] / self.guess[known])
        if not left.std() < _EXPLAINED * np.log(sizes[known]).std():
            return probes
        steady: Array = np.maximum(
            sizes, _CHANCE / probes.shape[1] * np.exp(left.mean()) * self.guess
        )
        return steady[:, None]

    def probe(self, count: int) -> Array:
        seed = self.request.seed

        def compute() -> Array:
            top = self.upper.random(self.top, stream(seed, 0, 1), count)
            return self._respond(top, self.rows.sum(_random, self.lower, seed, count))

        return self._steadied(self.remember(("probe", seed, count), compute))

    @cached_property
    def _hum(self) -> tuple[Array, Array]:
        """A vector with no zeros, and how much of it to add to each component's unit vector."""
        scale, noise = self.at.problem.column_norms[:, None], gaussian(stream(), len(self.at.x))
        free = self.at.system.nullspace.project(noise / scale) != 0
        # What C fixes, and a component that is 0, must keep its exact zeros.
        return noise * scale, np.where(free & (self.at.x != 0), _HUM / scale, 0.0)

    def _units(self, rows: Indices) -> Array:
        """Their responses may die away into subnormal numbers, on which arithmetic crawls."""
        V = unit_vectors(len(self.at.x), rows)
        if not (self.request.exact or self.request.cheap):
            V += self._hum[0] * self._hum[1][rows].T
        return V

    def sums(self, rows: Indices) -> tuple[Array, Follow]:
        adjoint = self.at.adjoint(self._units(rows), self.tolerance)
        Y, s, H = adjoint.Y, adjoint.s, adjoint.top

        def follow(some: Indices) -> Array:
            picked = np.asfortranarray(Y[:, some])
            top = self.upper.worst(self.top, H[:, some], picked)
            return self._respond(top, self.rows.sum(_worst, self.lower, picked, s[:, some]))

        return self.upper.sums(self.top, H, Y) + self.rows.sum(_sums, self.lower, Y, s), follow


def mixed(operator: Responses, componentwise: bool) -> Array:
    """‖g‖_∞/‖x‖_∞ or ‖g/|x|‖_∞: a lower end, the value and an upper end."""
    request, x = operator.request, np.abs(operator.request.x)
    sizes = np.array([np.full(len(x), x.max()), x]).T
    if request.exact:
        return np.full(3, ratio(operator.every_sum(), sizes[:, int(componentwise)]).max())
    width = _WIDTHS[0 if request.cheap else 1 if request.at.problem.rows.work <= _MEDIUM else 2]

    # Where a step is mostly overhead, one search serves both numbers for the price of one.
    kinds = (int(componentwise),) if width == _WIDTHS[-1] else (0, 1)

    def search() -> Array:
        guess = operator.guess[request.components]
        return largest_row_sums(operator, request.components, sizes[:, kinds], guess, width)

    value = operator.remember((kinds, request.key), search)[kinds.index(componentwise)]
    return np.array(
        [value / (1 + (_CHEAP_ERROR if request.cheap else request.rtol)), value, np.inf]
    )
