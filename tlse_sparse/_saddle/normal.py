"""The matrix that preconditioners approximate, M = JᵀJ + γ²CᵀC, and cheap facts about it.

A row of length ℓ puts ℓ² entries into M. So the longest rows of J and C may be kept apart, to come
back as a border.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from .._base.arrays import EPS, Array, Indices, Matrix, Sparse, multiply
from .._base.probes import stream
from .._base.sparse import no_rows, plus_diagonal, scale_rows, scaled_row_norms, with_values
from .._linalg.gram import gram_matrix
from .._linalg.suitesparse.factors import SymbolicCholesky, qr
from .._rows.rows import Block, Rows, weighted_entries
from . import costs

GAMMA = 1e3  # the penalty errs by 1/γ², and Cholesky's rounding by εγ²
# The γ of a row with one entry. It only adds to the diagonal, so it can't cause cancellation.
_PIN = EPS**-0.5
SAMPLE = 48  # rows of JᵀJ whose mean length estimates its entries, with an error near 1/√this ≈ 15%
_PATTERNS = 2  # symbolic factorizations that are kept: with few rows apart, and with many
_CLASSES = 40  # class b holds the rows of length < 2ᵇ, so the last holds all
_SHORT = 16  # if all rows have fewer entries, they form one class: no border would pay (empirical)
_DENSE = 10  # an unknown is dense if it has more than this · √n neighbours, as in AMD
_UNUSUAL = 8  # a row longer than this · the mean length is taken to link far places (empirical)
_LEAST_SOLVE = 30  # a solve with a sparse factor is taken to read this · n entries (empirical)


def _census(A: Sparse) -> Array:
    """The rows, the entries and the products in AᵀA of the rows of length below 2ᵇ, for each b."""
    each = np.diff(A.indptr)
    if (longest := int(each.max(initial=0))) < _SHORT:  # one class will do
        sums = len(each), A.nnz, np.einsum("i,i", each, each, dtype=float)
        return np.outer(sums, np.arange(_CLASSES) >= longest.bit_length())
    counts = np.bincount(each)
    lengths = np.flatnonzero(counts)
    classes, counts = np.frexp(lengths)[1], counts[lengths].astype(float)
    sums_by_class = [np.bincount(classes, counts * lengths**k, _CLASSES) for k in range(3)]
    return np.cumsum(sums_by_class, axis=1)


def row_census(block: Block) -> Array:
    if isinstance(A := block.approximation.A, np.ndarray):
        q, n = A.shape
        return np.outer(q * float(n) ** np.arange(3), np.arange(_CLASSES) >= n.bit_length())
    return _census(A)


def _long(A: Sparse, limit: float) -> np.ndarray:
    return np.asarray(np.diff(A.indptr) >= limit)


def _long_rows(block: Block, limit: float) -> Sparse:
    return weighted_entries(block, np.flatnonzero(_long(block.approximation.stored, limit)))


def _short_rows(block: Block, limit: float) -> Sparse:
    kept = None if limit == np.inf else np.flatnonzero(~_long(block.approximation.stored, limit))
    return weighted_entries(block, kept)


class _Reduced:
    """Rows, reduced by sparse QR to no more than there are columns. A sum reduces both together."""

    def __init__(self, J: Sparse) -> None:
        if J.shape[0] > J.shape[1] and J.nnz:
            factors = qr(J.T.tocsr())
            J = factors.R[:, np.argsort(factors.order)]
        self.R: Sparse = J

    def __add__(self, other: "_Reduced") -> "_Reduced":
        return _Reduced(scipy.sparse.vstack([self.R, other.R], format="csr"))


def _reduced(block: Block, limit: float) -> _Reduced:
    return _Reduced(_short_rows(block, limit))


def _gram(block: Block, limit: float) -> Sparse:
    if limit == np.inf:
        return gram_matrix(block.approximation.A, block.approximation.weights)
    return gram_matrix(_short_rows(block, limit))


def _sampled_gram(block: Block, columns: Indices, limit: float) -> Sparse:
    """The pattern of some rows of AᵀA."""
    A = block.approximation.stored
    chosen = np.zeros(A.shape[1])
    chosen[columns] = np.linspace(1, np.e, len(columns))  # unequal, so that entries don't cancel
    rows = np.flatnonzero(multiply(A, chosen[:, None]))
    touching = A[rows[A.indptr[rows + 1] - A.indptr[rows] < limit]]
    pattern = with_values(touching, np.ones(touching.nnz))
    return pattern[:, columns].T.tocsr() @ pattern


def dense_columns(M: Sparse) -> np.ndarray:
    """The unknowns with more neighbours than any local structure gives."""
    return np.asarray(np.diff(M.indptr) > _DENSE * np.sqrt(M.shape[0]))


def _same(first: Indices, second: Indices) -> bool:
    return first is second or np.array_equal(first, second)


class Sweep(NamedTuple):
    """What a breadth-first search of a graph shows."""

    depth: int  # a step of Jacobi's method carries information across one link
    width: int  # the widest front. On a mesh, a factor costs its cube


@dataclass
class Analyses:
    """What was learnt about rows of one pattern, for later matrices with other weights or C."""

    census: Array | None = None
    gram: tuple[Rows, float, Sparse] | None = None  # of these rows, shorter than this
    symbolic: list[tuple[Indices, Indices, SymbolicCholesky]] = field(default_factory=list)


class NormalMatrix:
    """The parts of M, each formed when first asked for. An operator C is left out of it.

    A long row spoils a factor only if it links far places, which its length does not tell.
    `cautious` supposes that it does.
    """

    def __init__(
        self,
        rows: Rows,
        C: Matrix,
        column_norms: Array,
        *,
        cautious: bool = False,
        damping: float = 0.0,
        known: Analyses | None = None,
    ) -> None:
        self.known = known or Analyses()
        self.damping = damping  # the share of its diagonal that is added to M
        self.constraint_norms = column_norms  # the scale in which rows of C get the norm γ
        self.rows, self.column_norms, self.n = rows, column_norms, rows.shape[1]
        self.unread, self.cautious = C is not None and not scipy.sparse.issparse(C), cautious
        self.C = no_rows(self.n) if C is None or self.unread else C
        self._penalties: dict[float, Sparse] | None = None  # γ²CᵀC, where it will be needed again

    def variant(self, rows: Rows, column_norms: Array, *, cautious: bool) -> "NormalMatrix":
        """M for the same entries. It keeps what depends on their pattern alone."""
        other = self.on(rows, column_norms)
        other.cautious, other.known, other.census = cautious, self.known, self.census
        return other

    def on(self, rows: Rows, column_norms: Array) -> "NormalMatrix":
        """M for other rows, with the same C."""
        other = NormalMatrix(rows, self.C, column_norms, damping=self.damping)
        other.unread = self.unread
        if column_norms is self.column_norms:
            other.constraint_norms = self.constraint_norms
        return other

    def inherit(self, other: "NormalMatrix | None") -> None:
        """Keep what does not depend on the weights, from a matrix with the same entries."""
        self._penalties = {}
        if other is not None:
            self.known, self.census = other.known, other.census
            if other.constraint_norms is self.constraint_norms:
                self.constraints, self._penalties = other.constraints, other._penalties

    @cached_property
    def census(self) -> tuple[Array, Array]:
        """That of J, and that of C."""
        if self.rows.entries is None:
            return np.zeros((3, _CLASSES)), _census(self.C)
        if self.known.census is None:
            self.known.census = self.rows.sum(row_census)
        return self.known.census, _census(self.C)

    @cached_property
    def _class(self) -> int:
        """The longest class of rows that it pays to keep in M."""
        rows, entries, products = (self.census[0] + self.census[1]).tolist()
        usual = entries[math.frexp(_UNUSUAL * entries[-1] / max(rows[-1], 1))[1]]
        n, solve = self.n, _LEAST_SOLVE * costs.ENTRY * self.n

        def cost(b: int) -> float:
            front = self.cautious * min(max(entries[b] - usual, 0), n)
            kept = costs.GRAM_PRODUCT * products[b] + costs.of_ordering(min(products[b], n**2), n)
            border = costs.of_border(rows[-1] - rows[b], n, solve)
            return float(kept + costs.FLOP * front**3 / 3 + border)

        return min((b for b in range(_CLASSES) if not b or rows[b] > rows[b - 1]), key=cost)

    @cached_property
    def apart(self) -> tuple[int, int]:
        """The number of rows of J and of C that are kept apart."""
        of_J, of_C = (int(rows[-1] - rows[self._class]) for rows, _, _ in self.census)
        return of_J, of_C

    @property
    def products(self) -> tuple[float, float]:
        """The multiplications that form JᵀJ and CᵀC without those rows."""
        return float(self.census[0][2, self._class]), float(self.census[1][2, self._class])

    @property
    def _limit(self) -> float:
        return 2.0**self._class if self.apart[0] else np.inf

    @property
    def complete(self) -> bool:
        """Whether no row is left out."""
        return not (self.unread or any(self.apart))

    @property
    def formed(self) -> bool:
        known = self.known.gram
        return "gram" in vars(self) or bool(known and known[:2] == (self.rows, self._limit))

    @cached_property
    def gram(self) -> Sparse:
        """JᵀJ without the long rows."""
        if self.known.gram is None or not self.formed:
            self.known.gram = self.rows, self._limit, self.rows.sum(_gram, self._limit)
        return self.known.gram[2]

    @cached_property
    def sampled_entries(self) -> float:
        """About the number of entries in `gram`, at the cost of half a pass."""
        columns = stream().choice(self.n, min(SAMPLE, self.n), replace=False)
        return float(self.rows.sum(_sampled_gram, columns, self._limit).nnz * self.n / len(columns))

    def short_rows(self) -> Sparse:
        """J without its long rows; or for remote rows, a small matrix with the same JᵀJ."""
        if self.rows.remote:
            return self.rows.sum(_reduced, self._limit).R
        return scipy.sparse.vstack(self.rows.collect(_short_rows, self._limit), format="csr")

    @cached_property
    def long_rows(self) -> Sparse:
        if not self.apart[0]:
            return no_rows(self.n)
        return scipy.sparse.vstack(self.rows.collect(_long_rows, self._limit), format="csr")

    @cached_property
    def constraints(self) -> tuple[Sparse, Sparse]:
        """The short and the long rows of C, each of norm 1 in the scaled unknowns."""
        C = normalized(self.C, self.constraint_norms)
        if not self.apart[1]:
            return C, no_rows(self.n)
        long = _long(C, 2.0**self._class)
        return C[~long], C[long]

    def _weights(self, gamma: float) -> Array:
        return np.where(np.diff(self.constraints[0].indptr) == 1, _PIN, gamma)

    def penalty(self, gamma: float) -> Sparse:
        """γC without its long rows."""
        return scale_rows(self.constraints[0], self._weights(gamma))

    def assemble(self, gamma: float, diagonal: Array | None = None) -> Sparse:
        """M without its long rows, plus a diagonal."""
        M = self.gram
        if self.products[1]:
            known = {} if self._penalties is None else self._penalties
            if gamma not in known:
                known[gamma] = gram_matrix(self.constraints[0], self._weights(gamma))
            M = M + known[gamma]
        if self.damping:
            M = plus_diagonal(M, self.damping * M.diagonal())
        return M if diagonal is None else plus_diagonal(M, diagonal)

    @cached_property
    def assembled(self) -> Sparse:
        return self.assemble(GAMMA)

    def analyze(self, M: Sparse) -> SymbolicCholesky:
        """The symbolic factorization of an assembled M, made once for each pattern."""
        M.sort_indices()
        for indptr, indices, symbolic in (known := self.known.symbolic):
            if _same(indptr, M.indptr) and _same(indices, M.indices):
                return symbolic
        known[:] = [(M.indptr, M.indices, SymbolicCholesky(M)), *known[: _PATTERNS - 1]]
        return known[0][2]

    @cached_property
    def sweep(self) -> Sweep:
        """Of JᵀJ without its dense columns, from its first unknown that has a neighbour."""
        graph = self.gram
        if (dense := dense_columns(graph)).any():  # a link to one of them leads back to its start
            own = np.repeat(np.arange(self.n, dtype=graph.indices.dtype), np.diff(graph.indptr))
            links = np.where(dense[graph.indices], own, graph.indices)
            graph = scipy.sparse.csr_array((graph.data, links, graph.indptr), shape=graph.shape)
        start = int(np.argmax((np.diff(graph.indptr) > 1 + dense.sum()) & ~dense))
        order, parent = breadth_first_order(graph, start, return_predecessors=True)
        position = np.zeros(self.n, np.int64)
        position[order] = np.arange(len(order))
        width = int((np.arange(1, len(order)) - position[parent[order[1:]]]).max(initial=1))
        return Sweep(len(order) // width, width)


def normalized(C: Sparse, scale: Array) -> Sparse:
    """C with rows of norm 1 in the unknowns ``scale * x``."""
    lengths = scaled_row_norms(C, scale)
    return scale_rows(C, 1 / np.where(lengths > 0, lengths, 1.0))
