"""A tall matrix as a list of row blocks: the only way that the solver sees A.

Work on the rows is a plain function of one block. `Rows` runs it on every block and adds up the
results, so threads, operators and clusters need no code of their own beyond this class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import EPS, Array, Indices, Matrix, Sparse, dots, multiply, multiply_transposed
from .._base.caching import cached_property
from .._base.machine import parallel_map
from .._base.probes import stream
from .._base.sparse import added, index_type, read_entries, scale_rows
from .._linalg.gram import slabs
from .._linalg.threaded import row_view, split

T = TypeVar("T")
READABLE = 30_000_000  # an operator is read if q · n ≤ this: 360 MB if it proves to be full
_TYPICAL = 10  # entries in a row of an operator, and vector operations in a step (empirical)


@dataclass(frozen=True)
class Block:
    """Rows `start` and on of [A b], each with a weight. J stands for ΩA, with Ω = diag(weights).

    An error model may put another Ω, and a corrected A, behind the same methods.
    """

    A: Matrix
    b: Array
    start: int = 0
    weights: Array | None = None

    correlated = False  # whether Ω is more than a diagonal

    @property
    def plain(self) -> bool:
        """Whether A and the weights are all there is to J, so that a kernel can stand for it."""
        return type(self) is Block

    @property
    def magnification(self) -> float:
        """How much more Ω magnifies rounding than its diagonal does."""
        return 1.0

    @property
    def approximation(self) -> "Block":
        """A block whose A and weights are all there is to it, and near J: for preconditioners."""
        return self

    def at(self, x: Array, r: Array | None = None) -> "Block":
        """The block linearised at x, where the residual is r. Fixed weights leave it as it is."""
        return self

    def gauss_newton(self) -> "Block":
        """The block whose JᵀJ is the Gauss-Newton matrix at that point."""
        return self

    def gradient_term(self) -> Array | float:
        """What weights that vary take from the gradient Aᵀu at that point."""
        return 0.0

    def reweighted(self, factors: Array) -> "Block":
        """With each row's weight times its factor. Each of the `groups` must share one."""
        return replace(self, weights=factors if self.weights is None else self.weights * factors)

    def with_variance(self, extra: float) -> "Block":
        """With this variance added to each b, independently of all other errors."""
        squares = self.inverse_diagonal()
        return replace(self, weights=np.sqrt(squares / (1 + extra * squares)))

    def groups(self) -> Indices | None:
        """A label for each row, shared by those whose errors are linked. None if no two are."""
        return None

    def explicit(self) -> "Block":
        """A block whose stored A and weights give J exactly. `Breakdown` if that is dense."""
        return self

    def image_and_precision(self) -> tuple[Sparse, Sparse]:
        """Ω⁻¹J and ΩᵀJ, as sparse matrices. Raises `Breakdown` if they would be dense."""
        A = self.stored
        return A, A if self.weights is None else scale_rows(A, self.weights**2)

    def inverse_diagonal(self) -> Array:
        """That of ΩᵀΩ."""
        return np.ones(len(self.b)) if self.weights is None else self.weights**2

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.b))

    @property
    def entries(self) -> int | None:
        """Those that A stores. None for an operator."""
        return self.A.size if isinstance(self.A, np.ndarray) else getattr(self.A, "nnz", None)

    @property
    def stored(self) -> Sparse:
        """A by sparse rows, for the few jobs that have no dense form. It may store zeros."""
        if not isinstance(self.A, np.ndarray):
            return self.A
        (q, n), index = self.A.shape, index_type(self.A.size)
        columns, starts = np.tile(np.arange(n, dtype=index), q), n * np.arange(q + 1, dtype=index)
        return scipy.sparse.csr_array((self.A.ravel(), columns, starts), shape=(q, n))

    def whiten(self, U: Array) -> Array:
        """ΩU."""
        return U if self.weights is None else U * self.weights[:, None]

    def whiten_transposed(self, U: Array) -> Array:
        """ΩᵀU."""
        return self.whiten(U)

    def apply_precision(self, R: Array) -> Array:
        """ΩᵀΩR."""
        return self.whiten_transposed(self.whiten(R))

    def image(self, V: Array) -> Array:
        """JV before it is weighted."""
        return multiply(self.A, V)

    def forward(self, V: Array) -> Array:
        """JV."""
        return self.whiten(self.image(V))

    def backward(self, U: Array) -> Array:
        """JᵀU."""
        return multiply_transposed(self.A, self.whiten_transposed(U))

    def normal(self, V: Array) -> Array:
        """JᵀJV."""
        if self.weights is None and hasattr(self.A, "normal"):
            return np.asarray(self.A.normal(V))
        return self.gradient(V, None)[0]

    def gradient(self, V: Array, b: Array | None) -> tuple[Array, Array]:
        """JᵀR and the squared norms of R = JV − diag(weights)b, in one sweep over A."""
        if scipy.sparse.issparse(self.A):
            return kernels.loops.normal(self.A, self.weights, V, b)
        if isinstance(self.A, np.ndarray) and len(spans := slabs(self.A)) > 1:
            if kernels.loops.COMPILED and V.shape[1] == 1 and self.A.flags.c_contiguous:
                return kernels.loops.dense_normal(self.A, self.weights, V, b)
            return reduce(add, (self._slab_gradient(span, V, b) for span in spans))
        return self.gradient_by_products(V, b)

    def _slab_gradient(self, span: slice, V: Array, b: Array | None) -> tuple[Array, Array]:
        weights = None if self.weights is None else self.weights[span]
        slab = Block(self.A[span], self.b[span], 0, weights)
        return slab.gradient(V, None if b is None else b[span])

    def gradient_by_products(self, V: Array, b: Array | None) -> tuple[Array, Array]:
        if b is not None and not V.any():  # as at the start
            R = self.whiten(np.zeros(V.shape[1]) - b[:, None])
        else:
            R = multiply(self.A, V)
            R = self.whiten(R if b is None else R - b[:, None])
        return multiply_transposed(self.A, self.whiten_transposed(R)), dots(R, R)

    def random(self, seed: int) -> np.random.Generator:
        """A stream of this block's own, the same wherever the block is."""
        return stream(seed, self.start)


def add(first: Any, second: Any) -> Any:
    """The sum of two results. Tuples add by item, and lists join."""
    if isinstance(second, float) and not second:  # what a block lacks, as the rows of a penalty may
        return first
    if (
        isinstance(first, scipy.sparse.csr_array)
        and first.has_canonical_format
        and second.has_canonical_format
    ):
        return added(first, second)
    return tuple(map(add, first, second)) if isinstance(first, tuple) else first + second


class Rows(ABC):
    shape: tuple[int, int]
    entries: int | None  # None for an operator
    precision: float = EPS  # of a product
    remote: bool = False  # a pass is expensive, and vectors of length q stay away
    correlated: bool = False  # a formed JᵀJ may be that of the blocks' `approximation`

    @cached_property
    def origin(self) -> object:
        """Rows that share this have the same J, whatever their b."""
        return object()

    def like(self, other: "Rows") -> "Rows":
        """These new rows, marked as having the other's J."""
        self.origin = other.origin
        return self

    @property
    def observed(self) -> "Rows":
        """Those of the data, without any that were put below them."""
        return self

    @property
    def magnification(self) -> float:
        """That of the worst block."""
        return 1.0

    @property
    def longest(self) -> int:
        """The length by which to size a block of vectors."""
        return max(self.shape)

    @property
    def work(self) -> int:
        """The rough cost of one iteration."""
        q, n = self.shape
        return (_TYPICAL * q if self.entries is None else self.entries) + _TYPICAL * n

    @abstractmethod
    def sum(self, function: Callable[..., T], *arguments: Any) -> T:
        """The sum of ``function(block, *arguments)`` over the blocks, in a fixed order."""

    @abstractmethod
    def stack(self, function: Callable[..., Array], *arguments: Any, width: int) -> Any:
        """The (q, width) array of which `function` gives each block's rows."""

    @abstractmethod
    def transform(self, function: Callable[..., Block], *arguments: Any) -> "Rows":
        """The same rows, with each block replaced by `function` of it."""

    @abstractmethod
    def attach(self, function: Callable[..., Block], parts: Sequence[Any], *rest: Any) -> "Rows":
        """`transform`, with each block given its own rows of `parts`. A number stays whole."""

    def tally(self) -> int | None:
        """The vectors multiplied so far, if A is an operator that counts them."""
        return None

    def collect(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """The result of each block, in order."""
        return self.sum(_listed, function, *arguments)


def _listed(block: Block, function: Callable[..., T], *arguments: Any) -> list[T]:
    return [function(block, *arguments)]


class LocalRows(Rows):
    """Blocks in this process, one for each thread."""

    def __init__(self, blocks: Sequence[Block], precision: float = EPS) -> None:
        self.blocks, self.precision = blocks, precision
        self.shape = (blocks[-1].span.stop, blocks[0].A.shape[1])
        self.entries = None if blocks[0].entries is None else sum(b.entries or 0 for b in blocks)
        self.correlated = blocks[0].correlated

    @property
    def magnification(self) -> float:
        return self.blocks[0].magnification  # correlated rows are one block

    def tally(self) -> int | None:
        return self.blocks[0].A.tally.total() if self.entries is None else None

    def _map(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> list[T]:
        if len(self.blocks) == 1:
            return [function(self.blocks[0], *arguments)]
        return parallel_map(lambda block: function(block, *arguments), self.blocks)

    def sum(self, function: Callable[..., T], *arguments: Any) -> T:
        return reduce(add, self._map(function, arguments))

    def stack(self, function: Callable[..., Array], *arguments: Any, width: int) -> Array:
        return np.concatenate(self._map(function, arguments))

    def transform(self, function: Callable[..., Block], *arguments: Any) -> "LocalRows":
        return LocalRows(self._map(function, arguments), self.precision)

    def attach(self, function: Callable[..., Block], parts: Sequence[Any], *rest: Any) -> Rows:
        def own(part: Any, span: slice) -> Any:
            if scipy.sparse.issparse(part):
                return row_view(part, span)
            return part if isinstance(part, float) else part[span]

        parts = [part.compute() if hasattr(part, "compute") else part for part in parts]
        parts = [part.tocsr() if scipy.sparse.issparse(part) else part for part in parts]
        return self.transform(lambda b: function(b, *(own(part, b.span) for part in parts), *rest))


def normal_product(block: Block, V: Array) -> Array:
    """JᵀJV."""
    return block.normal(V)


def gauss_newton(block: Block) -> Block:
    return block.gauss_newton()


def image_squares(block: Block, V: Array) -> Array:
    """‖Jv‖² for each column v."""
    image = block.forward(V)
    return dots(image, image)


def column_squares(block: Block) -> Array:
    """The squared column norms of J."""
    A, weights = block.approximation.A, block.approximation.weights
    if not isinstance(A, np.ndarray):
        return kernels.loops.column_squares(A, weights)
    parts = (A[span] if weights is None else A[span] * weights[span, None] for span in slabs(A))
    return sum((dots(J, J) for J in parts), np.zeros(A.shape[1]))


def weighted_entries(block: Block, keep: Indices | None = None) -> Sparse:
    """J, or some of its rows."""
    block = block.approximation
    A = block.stored if keep is None else block.stored[keep]
    if block.weights is None:
        return A
    return scale_rows(A, block.weights if keep is None else block.weights[keep])


def stored_rows(A: Sparse) -> LocalRows:
    """Any sparse matrix as rows, with no right-hand side."""
    spans = split(A)
    parts = [row_view(A, span) for span in spans]
    pairs = zip(parts, spans, strict=True)
    return LocalRows([Block(J, np.zeros((J.shape[0], 0)), span.start) for J, span in pairs])


def readable(rows: Rows) -> bool:
    """Whether the entries are stored, or few enough to read through products."""
    return rows.entries is not None or rows.shape[0] * rows.shape[1] <= READABLE


def with_entries(block: Block) -> Block:
    """The block, with an operator's entries read column by column."""
    return replace(block, A=read_entries(block.A.T).T.tocsr()) if block.entries is None else block
