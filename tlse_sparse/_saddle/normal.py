"""The matrix that preconditioners approximate, M = JᵀJ + γ²CᵀC, and cheap facts about it."""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from .._base.arrays import (
    Array,
    Indices,
    Matrix,
    Sparse,
    row_norms,
    scale_rows,
    stream,
    with_values,
)
from .._linalg.suitesparse.factors import SymbolicCholesky, qr
from .._rows.rows import Block, Rows, weighted_entries

_SAMPLE = 48


def _longest(A: Sparse) -> int:
    """A longer row would put more entries in a factor than 16 dense vectors hold."""
    return max(64, int(4 * np.sqrt(A.shape[1])))


def _long(A: Sparse) -> np.ndarray:
    return np.asarray(np.diff(A.indptr) > _longest(A))


def count_products(block: Block) -> tuple[int, float]:
    """The number of long rows, and of products in JᵀJ."""
    lengths = np.diff(block.A.indptr)
    products = float(np.einsum("i,i", lengths, lengths, dtype=float))
    return int(np.count_nonzero(lengths > _longest(block.A))), products


def _long_rows(block: Block) -> Sparse:
    return weighted_entries(block, np.flatnonzero(_long(block.A)))


def _short_rows(block: Block, split: bool) -> Sparse:
    return weighted_entries(block, np.flatnonzero(~_long(block.A)) if split else None)


class _Reduced:
    """Rows, reduced by sparse QR to no more than there are columns. A sum reduces both together."""

    def __init__(self, J: Sparse) -> None:
        if J.shape[0] > J.shape[1] and J.nnz:
            factors = qr(J.T.tocsr())
            J = factors.R[:, np.argsort(factors.order)]
        self.R: Sparse = J

    def __add__(self, other: "_Reduced") -> "_Reduced":
        return _Reduced(scipy.sparse.vstack([self.R, other.R], format="csr"))


def _reduced(block: Block, split: bool) -> _Reduced:
    return _Reduced(_short_rows(block, split))


def _gram(block: Block, split: bool) -> Sparse:
    J = _short_rows(block, split)
    if J.nnz < 0.3 * J.shape[0] * J.shape[1]:
        return J.T.tocsr() @ J if (gram := _gram_by_runs(J)) is None else gram
    step = max(256, 2**22 // J.shape[1])  # nearly full: BLAS is far faster
    slabs = (
        J[first : first + step] if J.shape[0] > step else J for first in range(0, J.shape[0], step)
    )
    dense = sum((D.T @ D for D in (slab.toarray() for slab in slabs)), np.zeros(J.shape[1:] * 2))
    return scipy.sparse.csr_array(dense)


def _gram_by_runs(J: Sparse) -> Sparse | None:
    """JᵀJ, if short rows come in long runs with one pattern, as those of a piecewise fit do."""
    (q, n), width = J.shape, J.nnz // max(J.shape[0], 1)
    if q < 5000 or not 0 < width <= 12 or (np.diff(J.indptr) != width).any():
        return None
    changes = np.flatnonzero(J.indices[width:] != J.indices[:-width])
    if len(changes) > J.nnz // 6:
        return None
    last_rows = changes // width
    starts = np.append(0, last_rows[np.diff(last_rows, prepend=-1) > 0] + 1)
    columns, values = J.indices.reshape(q, width), J.data.reshape(q, width)
    blocks, ends = np.empty((len(starts), width, width)), np.append(starts, q)
    step = max(1, 30_000 * len(starts) // q)  # runs that fit in the cache together
    buffer = np.empty((width + 1, np.diff(np.append(starts[::step], q)).max()))
    for first in range(0, len(starts), step):
        runs, marks = slice(first, first + step), ends[first : first + step + 1]
        part = buffer[:, : marks[-1] - marks[0]]
        part[:-1] = values[marks[0] : marks[-1]].T
        for i, j in zip(*np.triu_indices(width), strict=True):
            products = np.multiply(part[i], part[j], out=part[-1])
            blocks[runs, i, j] = blocks[runs, j, i] = np.add.reduceat(
                products, marks[:-1] - marks[0]
            )
    positions = np.repeat(columns[starts], width), np.tile(columns[starts], width).ravel()
    return scipy.sparse.csr_array((blocks.ravel(), positions), shape=(n, n))


def _sampled_gram(block: Block, columns: Indices, split: bool) -> Sparse:
    """The pattern of some rows of AᵀA."""
    A = block.A
    chosen = np.zeros(A.shape[1])
    chosen[columns] = np.linspace(1, np.e, len(columns))  # unequal, so that entries don't cancel
    rows = np.flatnonzero(A @ chosen)
    touching = A[rows[~_long(A)[rows]] if split else rows]
    pattern = with_values(touching, np.ones(touching.nnz))
    return pattern[:, columns].T.tocsr() @ pattern


class NormalMatrix:
    """The parts of M, each formed when first asked for. Dense rows are kept apart."""

    def __init__(self, rows: Rows, C: Matrix, column_norms: Array) -> None:
        self.rows, self.column_norms, self.n = rows, column_norms, rows.shape[1]
        self.C, self.unread = C, not scipy.sparse.issparse(C)  # an operator is left out of M
        self._analyzed: tuple[Indices, Indices, SymbolicCholesky] | None = None

    def reweighted(self, rows: Rows, column_norms: Array) -> "NormalMatrix":
        """M for the same entries under other row weights. It keeps the symbolic factorization."""
        other = NormalMatrix(rows, self.C, column_norms)
        other._analyzed, other._census = self._analyzed, self._census
        return other

    def analyze(self, M: Sparse) -> SymbolicCholesky:
        """The symbolic factorization of an assembled M, made once for each pattern."""
        M.sort_indices()
        known = self._analyzed
        if known is None or not all(map(np.array_equal, known[:2], (M.indptr, M.indices))):
            known = self._analyzed = (M.indptr, M.indices, SymbolicCholesky(M))
        return known[2]

    def _few(self, count: int) -> bool:
        """Whether so many dense rows are better kept apart. Otherwise M is simply dense."""
        return self.n > 200 and 0 < count <= self.n // 8

    @cached_property
    def _census(self) -> tuple[int, float]:
        return self.rows.sum(count_products)

    @property
    def split(self) -> bool:
        """Whether dense rows of J are left out."""
        return self._few(self._census[0])

    @cached_property
    def gram(self) -> Sparse:
        return self.rows.sum(_gram, self.split)

    def short_rows(self) -> Sparse:
        """J without its dense rows; or if they are far away, a matrix with the same JᵀJ."""
        if self.rows.remote:
            return self.rows.sum(_reduced, self.split).R
        return scipy.sparse.vstack(self.rows.collect(_short_rows, self.split), format="csr")

    @cached_property
    def long_rows(self) -> Sparse:
        if not self.split:
            return scipy.sparse.csr_array((0, self.n))
        return scipy.sparse.vstack(self.rows.collect(_long_rows), format="csr")

    @cached_property
    def constraints(self) -> tuple[Sparse, Sparse]:
        """The short and the long rows of C, each of norm 1 in the scaled unknowns."""
        C = scipy.sparse.csr_array((0, self.n)) if self.unread else self.C
        lengths = row_norms(C, C.data / self.column_norms[C.indices])
        C = scale_rows(C, 1 / np.where(lengths > 0, lengths, 1.0))
        long = _long(C)
        if self._few(int(long.sum())):
            return C[~long], C[long]
        return C, scipy.sparse.csr_array((0, self.n))

    @property
    def complete(self) -> bool:
        """Whether no row is left out."""
        return not (self.split or self.unread or self.constraints[1].shape[0])

    def penalty(self, gamma: float) -> Sparse:
        """γC. A row with one entry only adds to the diagonal, where any γ is harmless."""
        C = self.constraints[0]
        return scale_rows(C, np.where(np.diff(C.indptr) == 1, 1e8, gamma))

    def assemble(self, gamma: float, damping: float = 0.0) -> Sparse:
        """M without its dense rows, plus `damping` in the scaled unknowns."""
        penalty = self.penalty(gamma)
        M = self.gram + penalty.T.tocsr() @ penalty if penalty.nnz else self.gram
        return M + scipy.sparse.diags_array(damping * self.column_norms**2) if damping else M

    def gram_entries(self, harmless: float) -> float:
        """About the number of entries in JᵀJ, or any bound for it that is below `harmless`."""
        bound = min(self._census[1], self.n**2)
        return bound if bound <= harmless or self.n <= 1000 else self._sampled_entries

    @cached_property
    def _sampled_entries(self) -> float:
        columns = stream().choice(self.n, _SAMPLE, replace=False)
        return float(self.rows.sum(_sampled_gram, columns, self.split).nnz * self.n / _SAMPLE)

    def is_network(self) -> bool:
        """Whether JᵀJ is a graph's Laplacian, perhaps grounded: the case that suits multigrid."""
        diagonal = self.gram.diagonal()
        no_positive_link = np.count_nonzero(self.gram.data > 0) == np.count_nonzero(diagonal)
        return no_positive_link and bool((self.gram @ np.ones(self.n) >= -1e-9 * diagonal).all())

    def separator(self) -> int:
        """The widest front of a breadth-first sweep of JᵀJ. On a mesh, a factor costs its cube."""
        start = int(np.argmax(np.diff(self.gram.indptr) > 1))
        order, parent = breadth_first_order(self.gram, start, return_predecessors=True)
        position = np.zeros(self.n, np.int64)
        position[order] = np.arange(len(order))
        return int((np.arange(1, len(order)) - position[parent[order[1:]]]).max(initial=0))
