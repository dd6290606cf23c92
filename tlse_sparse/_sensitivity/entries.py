"""How far changes in the entries of some rows of [L h] can move one entry of X.

The gradient of that entry is HXᴴ − tYᴴ for L and −H for h, where H is these rows of H₁ᵀV, and Y is
𝒦ᵀV. Blocks hold [h, t]. A change is returned as ΔL X − Δh and ΔLᴴt.

`sums` adds |gradient| · |entry| over the block. `worst` is the change that attains that sum, and
`random` is one that is drawn. `Entries` gives them for g, and `Bound` for g^U.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import Array, Matrix, Sparse, multiply, multiply_transposed
from .._base.sparse import row_ranges, with_values
from .._linalg.doubled import DoubleDouble
from .._problem.sides import Sides
from .._rows.rows import Block
from .linearization import Change, to_rows, u_of
from .random_changes import Draw, random_change, random_multiples

_CHUNK = 2**16  # numbers in a temporary array. Empirical: cache misses against interpreter time


def _phases(values: Any) -> Any:
    """values/|values|, and ±1 for 0."""
    if not np.iscomplexobj(values):
        return np.copysign(1.0, values)
    return np.divide(values, abs(values), out=np.ones_like(values), where=values != 0)


def _magnitudes(A: Matrix, sides: Sides) -> Matrix:
    """Up to sign, for a matrix with entries. A complex one's first row holds both its parts."""
    if sides.width == 1:
        return A
    squares = scipy.sparse.csr_array(A[::2]).power(2)
    return (squares[:, ::2] + squares[:, 1::2]).sqrt()


@dataclass(frozen=True)
class _Changes:
    sides: Sides
    x: Array
    of_L: float  # |ΔL| ≤ this · |L|
    of_h: float  # |Δh| ≤ this · |h|

    def prepare(self, block: Block) -> Block:
        return block

    def adjoint_rows(self, block: Block, Y: Array | DoubleDouble, s: Any) -> Any:
        """H, for a block of A."""
        return to_rows(block, self.sides, Y, s)

    def _abs_h(self, block: Block) -> Array:
        return np.asarray(np.abs(self.sides.numbers(block.b[:, : self.sides.k])))

    def _totals(self, sizes: Array, V: Array) -> Array:
        """Σ sizes ∘ |V| for each matrix of a stack."""
        return np.asarray(sizes.ravel(order="F") @ np.abs(self.sides.entries(V)))

    def _with_phases(self, sizes: Array, V: Array) -> Array:
        """These sizes, with the phases of each matrix of a stack."""
        phases = _phases(self.sides.numbers(V))
        return self.sides.reals(np.tile(sizes, V.shape[1] // self.sides.k) * phases)


@dataclass(frozen=True)
class Entries(_Changes):
    """The true g, from the stored entries. Compiled loops serve one real right-hand side."""

    def _sizes_of_L(self, block: Block) -> Sparse:
        """What its changes are relative to, up to sign. An exact L need not store its entries."""
        L = block.stored if self.of_L else scipy.sparse.csr_array(block.A.shape)
        return _magnitudes(L, self.sides)

    def _sizes_of_h(self, block: Block) -> Array:
        return block.b[:, :1] if self.sides.plain else self._abs_h(block)

    def adjoint_rows(self, block: Block, Y: Array | DoubleDouble, s: Any) -> Any:
        """If the sweep over L can form H as it goes, it is not stored."""
        simple = self.sides.plain and block.plain and isinstance(Y, np.ndarray)
        if simple and self._sizes_of_L(block) is block.A:
            return s[0], block.weights
        return super().adjoint_rows(block, Y, s)

    def _like_L(self, block: Block) -> Array:
        """Sizes for h, with which it changes by the same amount as L."""
        h, unit = self._sizes_of_h(block), self.of_L or 1.0  # an exact L stores no entries
        return h if self.of_h == unit else self.of_h / unit * h

    def _vectors(self, block: Block) -> tuple[Sparse, Array, Array, Array]:
        """L, x, t and h for the kernels."""
        return self._sizes_of_L(block), self.x[:, 0], block.b[:, 1], self._like_L(block)[:, 0]

    def _gradients(
        self, L: Sparse, block: Block, H: Array, Y: Array
    ) -> Iterator[tuple[slice, Any]]:
        """For each stored entry and each matrix of the stack, a run of entries at a time."""
        sides, count = self.sides, H.shape[1] // self.sides.k
        x, t = sides.numbers(self.x).conj(), sides.numbers(u_of(block, sides))
        H, Y = (np.reshape(sides.numbers(M), (-1, count, sides.k)) for M in (H, Y))
        for _, run, i in row_ranges(L.indptr, max(_CHUNK // (count * sides.k), 1)):
            j = L.indices[run]
            Hx = np.einsum("eck,ek->ec", H[i], x[j])
            yield run, Hx - np.einsum("eck,ek->ec", Y[j].conj(), t[i])

    def sums(self, block: Block, H: Any, Y: Array) -> Array:
        if self.sides.plain:
            return (self.of_L or 1.0) * kernels.loops.entry_sums(*self._vectors(block), H, Y)
        L, h = self._sizes_of_L(block), self._sizes_of_h(block)
        total = sum(
            np.abs(L.data[run]) @ np.abs(part) for run, part in self._gradients(L, block, H, Y)
        )
        return np.asarray(self.of_L * total + self.of_h * self._totals(h, H))

    def _changed(self, L: Sparse, block: Block, phases: Any) -> tuple[Array, Array]:
        """ΔL X and ΔLᴴt, where ΔL is |L| with the phases of each column in turn."""
        sides = self.sides
        x, t = sides.numbers(self.x), sides.numbers(u_of(block, sides))
        changes = (with_values(L, np.abs(L.data) * own) for own in phases.T)
        V, W = zip(*((change @ x, change.conj().T @ t) for change in changes), strict=True)
        return sides.reals(np.asfortranarray(np.hstack(V))), sides.reals(np.hstack(W))

    def worst(self, block: Block, H: Any, Y: Array) -> Change:
        if self.sides.plain:
            return self._times_amount(*kernels.loops.worst_change(*self._vectors(block), H, Y))
        L, h = self._sizes_of_L(block), self._like_L(block)
        phases = np.empty((L.nnz, H.shape[1] // self.sides.k), self.sides.dtype)
        for run, part in self._gradients(L, block, H, Y):
            phases[run] = _phases(part)
        V, W = self._changed(L, block, phases)
        return self._times_amount(V + self._with_phases(h, H), W)

    def random(self, block: Block, rng: np.random.Generator, draw: Draw) -> Change:
        L, t, h = self._sizes_of_L(block), u_of(block, self.sides), self._like_L(block)
        return self._times_amount(*random_change(self.sides, L, self.x, t, h, rng, draw))

    def _times_amount(self, V: Array, W: Array) -> Change:
        return (V, W) if self.of_L in (0, 1) else (self.of_L * V, self.of_L * W)


@dataclass(frozen=True)
class Bound(_Changes):
    """The paper's g^U, which needs only products with |L|. Blocks gain |L||X| + |h|."""

    magnitudes: Matrix | None
    column_sizes: Array | None = None  # |L|ᵀ|t| over all rows, counted once, with the rows of C

    def _absolute(self, block: Block) -> Matrix:
        if self.magnitudes is None:
            A = _magnitudes(block.A, self.sides)
            return np.abs(A) if isinstance(A, np.ndarray) else with_values(A, np.abs(A.data))
        return self.magnitudes

    def _row_sizes(self, block: Block) -> Array:
        return block.b[:: self.sides.width, 2 * self.sides.k :]

    def prepare(self, block: Block) -> Block:
        sizes = self.of_h * self._abs_h(block)
        if self.of_L:
            x = np.abs(self.sides.numbers(self.x))
            sizes += self.of_L * np.abs(multiply(self._absolute(block), x))
        return replace(block, b=np.vstack([block.b.T, sizes.repeat(self.sides.width, axis=0).T]).T)

    def columns(self, block: Block) -> Array:
        """This block's part of |L|ᵀ|t|."""
        if not (self.of_L and len(block.b)):
            return np.zeros_like(self.x[:: self.sides.width])
        t = np.abs(self.sides.numbers(u_of(block, self.sides)))
        return self.of_L * np.abs(multiply_transposed(self._absolute(block), t))

    def sums(self, block: Block, H: Array, Y: Array) -> Array:
        total = self._totals(self._row_sizes(block), H)
        return total if self.column_sizes is None else total + self._totals(self.column_sizes, Y)

    def worst(self, block: Block, H: Array, Y: Array) -> Change:
        W = 0.0 if self.column_sizes is None else self._with_phases(self.column_sizes, -Y)
        return self._with_phases(self._row_sizes(block), H), W

    def random(self, block: Block, rng: np.random.Generator, draw: Draw) -> Change:
        V = random_multiples(self.sides, self._row_sizes(block), rng, draw)
        if self.column_sizes is None:
            return V, 0.0
        return V, random_multiples(self.sides, self.column_sizes, rng, draw)
