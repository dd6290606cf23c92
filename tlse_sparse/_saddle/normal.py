"""The matrix that preconditioners approximate, M = JᵀJ + γ²CᵀC, and cheap facts about it.

A row of length ℓ puts ℓ² entries into M. So the longest rows of J and C may be kept apart. They
come back as further unknowns of a factor, or as a dense border.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import EPS, Array, Indices, Matrix, Sparse, multiply
from .._base.caching import cached_property
from .._base.probes import stream
from .._base.sparse import (
    added,
    augmented,
    no_rows,
    plus_diagonal,
    scale_rows,
    unit_rows,
    with_values,
)
from .._linalg.cholesky import BAND, Band, Symbolic, analyze, gram_band
from .._linalg.gram import gram_matrix
from .._linalg.suitesparse.spqr import qr
from .._rows.rows import Block, Rows, weighted_entries
from . import costs
from .graph import Sweep, sweep

GAMMA = 1e3  # the penalty errs by 1/γ², and Cholesky's rounding by εγ²
# The γ of a row with one entry. It only adds to the diagonal, so it can't cause cancellation.
_PIN = EPS**-0.5
SAMPLE = 48  # rows of JᵀJ whose mean length estimates its entries, with an error near 1/√this ≈ 15%
_PATTERNS = 2  # symbolic factorizations that are kept: with few rows apart, and with many
_CLASSES = 40  # class b holds the rows of length < 2ᵇ, so the last holds all
_SHORT = 16  # if all rows have fewer entries, no border would pay (empirical)
# A row of C with fewer entries than this costs a factor less in M than as an unknown (empirical).
_PENALISED = 8
_UNUSUAL = 8  # a row longer than this · the mean length is taken to link far places (empirical)
_LEAST_SOLVE = 30  # a solve with a sparse factor is taken to read this · n entries (empirical)


def _census(A: Sparse) -> Array:
    """Five sums over the rows of length below 2ᵇ, for each b.

    They count the rows, their entries, the products in AᵀA, about the most entries of AᵀA, and the
    rows that reach beyond a narrow band.
    """
    starts = A.indptr.astype(A.indices.dtype, copy=False)
    return np.cumsum(kernels.loops.census(starts, A.indices, _CLASSES, BAND), axis=1)


def row_census(block: Block) -> Array:
    if isinstance(A := block.approximation.A, np.ndarray):
        q, n = map(float, A.shape)
        return np.outer(
            [q, q * n, q * n**2, n**2, q * (n > BAND)], np.arange(_CLASSES) >= int(n).bit_length()
        )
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


def _same(first: Indices, second: Indices) -> bool:
    return first is second or np.array_equal(first, second)


class Apart(Enum):
    """Which rows are kept out of M."""

    FEW = auto()  # those that cost more in M than in a dense border
    CAUTIOUS = auto()  # the same, if each long row links far places and so fills a factor
    UNKNOWNS = auto()  # all that might fill a factor, which takes them as unknowns at little cost


def _usual_class(census: Array) -> int:
    return math.frexp(max(_UNUSUAL * census[1, -1] / max(census[0, -1], 1), _SHORT - 1))[1]


def _bordered_class(census: Array, n: int, policy: Apart) -> int:
    """The longest class of rows that it pays to keep in M, if the others form a dense border."""
    if census[0, _SHORT.bit_length() - 1] == census[0, -1]:
        return _CLASSES - 1
    (rows, entries, products, most, _), solve = census.tolist(), _LEAST_SOLVE * costs.ENTRY * n
    usual = entries[_usual_class(census) if policy is Apart.CAUTIOUS else -1]

    def cost(b: int) -> float:
        front = min(max(entries[b] - usual, 0), n)
        kept = costs.GRAM_PRODUCT * products[b] + costs.of_ordering(min(most[b], n**2), n)
        border = costs.of_border(rows[-1] - rows[b], n, solve)
        return float(kept + costs.FLOP * front**3 / 3 + border)

    return min((b for b in range(_CLASSES) if not b or rows[b] > rows[b - 1]), key=cost)


@dataclass
class Analyses:
    """What was learnt about rows of one pattern, for later matrices with other weights or C."""

    census: Array | None = None
    read: tuple[object, Rows] | None = None  # the entries of the operator of this origin
    # Of the rows of this origin that are shorter than this.
    gram: tuple[object, float, Sparse] | None = None
    sampled_entries: dict[float, float] = field(default_factory=dict)  # by that limit on a row
    sweep: tuple[Sparse, Sweep] | None = None  # of this JᵀJ
    symbolic: list[tuple[Indices, Indices, Symbolic]] = field(default_factory=list)
    # Of this C, in this scale.
    unit_constraints: tuple[Sparse, Array, tuple[Sparse, Array]] | None = None
    roughness: tuple[Sparse, float] | None = None  # of this JᵀJ

    def lasting(self, *, same_rows: bool) -> "Analyses":
        """A copy for a later problem. The parts that are always kept say for what they hold."""
        of_rows = (self.census, self.read, self.gram) if same_rows else (None, None, None)
        return Analyses(*of_rows, {}, None, list(self.symbolic), self.unit_constraints)


class NormalMatrix:
    """The parts of M, each formed when first asked for. An operator C is left out of it."""

    def __init__(
        self,
        rows: Rows,
        C: Matrix,
        column_norms: Array,
        *,
        policy: Apart = Apart.FEW,
        damping: float = 0.0,
        known: Analyses | None = None,
    ) -> None:
        self.known = known or Analyses()
        self.damping = damping  # the share of its diagonal that is added to M
        self.constraint_norms = column_norms  # the scale in which rows of C get the norm γ
        self.rows, self.column_norms, self.n = rows, column_norms, rows.shape[1]
        self.unread, self.policy = C is not None and not scipy.sparse.issparse(C), policy
        self.C = no_rows(self.n) if C is None or self.unread else C
        self._penalties: dict[float, Sparse] | None = None  # γ²CᵀC, where it will be needed again

    def variant(self, rows: Rows, column_norms: Array, policy: Apart) -> "NormalMatrix":
        """M for the same entries. It keeps what depends on their pattern alone."""
        other = self.on(rows, column_norms)
        other.policy, other.known, other.census = policy, self.known, self.census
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
                self.unit_constraints, self._penalties = other.unit_constraints, other._penalties
                self.constraints = other.constraints

    @cached_property
    def census(self) -> tuple[Array, Array]:
        """That of J, and that of C."""
        if self.rows.entries is None:
            return np.zeros((5, _CLASSES)), _census(self.C)
        if self.known.census is None:
            self.known.census = self.rows.sum(row_census)
        return self.known.census, _census(self.C)

    @cached_property
    def _classes(self) -> tuple[int, int]:
        """The longest class of rows of J, and of C, that stays in M."""
        if self.policy is not Apart.UNKNOWNS:
            return (_bordered_class(self.census[0] + self.census[1], self.n, self.policy),) * 2
        of_J, of_C = self.census
        chain, penalised = BAND.bit_length() - 1, _PENALISED.bit_length() - 1
        if not (of_J[4, -1] or of_C[4, chain]):  # M is then a band
            penalised = chain
        return min(_bordered_class(of_J, self.n, Apart.FEW), _usual_class(of_J)), penalised

    @cached_property
    def apart(self) -> tuple[int, int]:
        """The number of rows of J and of C that are kept apart."""
        of_J, of_C = (
            int(c[0, -1] - c[0, b]) for c, b in zip(self.census, self._classes, strict=True)
        )
        return of_J, of_C

    @property
    def entries_apart(self) -> float:
        return float(
            sum(c[1, -1] - c[1, b] for c, b in zip(self.census, self._classes, strict=True))
        )

    @cached_property
    def products(self) -> tuple[float, float]:
        """The multiplications that form JᵀJ and CᵀC without those rows."""
        return float(self.census[0][2, self._classes[0]]), float(
            self.census[1][2, self._classes[1]]
        )

    @cached_property
    def banded(self) -> bool:
        """Whether M is a narrow band with no row apart, whose factor should need no ordering."""
        return not (self.census[0][4, -1] or self.census[1][4, -1] or any(self.apart))

    @property
    def most_entries(self) -> float:
        """About the most that `gram` can have."""
        return min(float(self.census[0][3, self._classes[0]]), self.n**2)

    @cached_property
    def _limit(self) -> float:
        return 2.0 ** self._classes[0] if self.apart[0] else np.inf

    @property
    def complete(self) -> bool:
        """Whether no row is left out."""
        return not (self.unread or any(self.apart))

    @property
    def formed(self) -> bool:
        known = self.known.gram
        return "gram" in vars(self) or bool(known and known[:2] == (self.rows.origin, self._limit))

    @cached_property
    def gram(self) -> Sparse:
        """JᵀJ without the long rows."""
        if self.known.gram is None or not self.formed:
            self.known.gram = self.rows.origin, self._limit, self.rows.sum(_gram, self._limit)
        return self.known.gram[2]

    @property
    def sampled_entries(self) -> float:
        """About the number of entries in `gram`, at the cost of half a pass."""
        if (limit := self._limit) not in (known := self.known.sampled_entries):
            columns = stream().choice(self.n, min(SAMPLE, self.n), replace=False)
            known[limit] = self.rows.sum(_sampled_gram, columns, limit).nnz * self.n / len(columns)
        return known[limit]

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
    def unit_constraints(self) -> tuple[Sparse, Array]:
        """C with rows of norm 1 in the scaled unknowns, and the norms that they had."""
        C, scale, known = self.C, self.constraint_norms, self.known.unit_constraints
        if known is None or known[0] is not C or known[1] is not scale:
            known = self.known.unit_constraints = C, scale, normalized(C, scale)
        return known[2]

    @cached_property
    def constraints(self) -> tuple[Sparse, Sparse]:
        """Its short and its long rows."""
        C = self.unit_constraints[0]
        if not 0 < self.apart[1] < C.shape[0]:
            return (no_rows(self.n), C) if self.apart[1] else (C, no_rows(self.n))
        long = _long(C, 2.0 ** self._classes[1])
        return C[~long], C[long]

    @cached_property
    def penalties(self) -> Array:
        """The weight of each row of C in `assembled`, squared. It is 0 for a row kept apart."""
        lengths = np.diff(self.C.indptr)
        squares = np.where(lengths == 1, _PIN**2, GAMMA**2)
        return np.where(lengths < 2.0 ** self._classes[1], squares, 0.0)

    def _weights(self, gamma: float) -> Array:
        return np.where(np.diff(self.constraints[0].indptr) == 1, _PIN, gamma)

    def penalty(self, gamma: float) -> Sparse:
        """γC without its long rows."""
        return scale_rows(self.constraints[0], self._weights(gamma))

    def assemble(self, gamma: float, diagonal: Array | None = None) -> Sparse:
        """M without its long rows, plus a diagonal."""
        M, C, extra = self.gram, self.constraints[0], [] if diagonal is None else [diagonal]
        if self.products[1] > C.nnz:
            known = {} if self._penalties is None else self._penalties
            if gamma not in known:
                known[gamma] = gram_matrix(C, self._weights(gamma))
            M = added(M, known[gamma])
        elif C.nnz:  # each row has one entry
            extra.append(kernels.loops.column_squares(C, self._weights(gamma)))
        if self.damping:
            M = plus_diagonal(M, sum(extra, self.damping * M.diagonal()))
        elif extra:
            M = plus_diagonal(M, sum(extra[1:], extra[0]))
        return M

    @cached_property
    def assembled(self) -> Sparse | Band:
        C, plain = self.constraints[0], self.banded and not self.damping
        band = gram_band(C, self._weights(GAMMA), self.gram) if plain and C.nnz else None
        return band or self.assemble(GAMMA)

    @cached_property
    def diagonal(self) -> Array:
        return np.asarray(self.assembled.diagonal())

    @cached_property
    def augmented(self) -> Sparse | Band:
        """[M Uᵀ; U −S] for the rows U apart. S is 1 for those of J, and 0 for those of C."""
        if not any(self.apart):
            return self.assembled
        M, parts = self.assembled, [U for U in (self.long_rows, self.constraints[1]) if U.shape[0]]
        U = parts[0] if len(parts) == 1 else scipy.sparse.vstack(parts, format="csr")
        return augmented(M, U, np.repeat([-1.0, 0.0], self.apart))

    def analyze(self, M: Sparse | Band) -> Symbolic:
        """The symbolic factorization of an assembled or augmented M, made once for each pattern."""
        if (symbolic := self._analysis_of(M)) is None:
            assert not isinstance(M, Band)
            symbolic, known = analyze(M, M.shape[0] - self.n), self.known.symbolic
            known[:] = [(M.indptr, M.indices, symbolic), *known[: _PATTERNS - 1]]
        return symbolic

    @property
    def is_analyzed(self) -> bool:
        """Whether a factor of the augmented M needs no new ordering."""
        return self.banded or self._analysis_of(self.augmented) is not None

    def _analysis_of(self, M: Sparse | Band) -> Symbolic | None:
        if isinstance(M, Band):
            return M.envelope
        M.sort_indices()
        for indptr, indices, symbolic in self.known.symbolic:
            if _same(indptr, M.indptr) and _same(indices, M.indices):
                return symbolic
        return None

    @property
    def sweep(self) -> Sweep:
        if self.known.sweep is None or self.known.sweep[0] is not self.gram:
            self.known.sweep = self.gram, sweep(self.gram)
        return self.known.sweep[1]


def normalized(C: Sparse, scale: Array) -> tuple[Sparse, Array]:
    """C with rows of norm 1 in the unknowns ``scale * x``, and the norms that they had, or 1."""
    _, values, lengths = unit_rows(C, scale)
    return with_values(C, values), lengths
