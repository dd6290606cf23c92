"""The matrix that preconditioners approximate, M = JᵀJ + γ²CᵀC, and cheap facts about it."""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from .arrays import Array, Indices, Matrix, Sparse, row_norms, scale_rows, with_values
from .rows import Block, Rows, weighted_entries

_SAMPLE = 48


def _long(A: Sparse) -> np.ndarray:
    """The rows that would put more entries in a factor than 16 dense vectors hold."""
    return np.asarray(np.diff(A.indptr) > max(64, 4 * np.sqrt(A.shape[1])))


def _count_long(block: Block) -> int:
    return int(_long(block.A).sum())


def _long_rows(block: Block) -> Sparse:
    return weighted_entries(block, np.flatnonzero(_long(block.A)))


def _short_rows(block: Block, split: bool) -> Sparse:
    return weighted_entries(block, np.flatnonzero(~_long(block.A)) if split else None)


def _gram(block: Block, split: bool) -> Sparse:
    J = _short_rows(block, split)
    if J.nnz < 0.3 * J.shape[0] * J.shape[1]:
        return J.T.tocsr() @ J
    step = max(256, 2**22 // J.shape[1])  # nearly full: BLAS is far faster
    slabs = (
        J[first : first + step] if J.shape[0] > step else J for first in range(0, J.shape[0], step)
    )
    dense = sum((D.T @ D for D in (slab.toarray() for slab in slabs)), np.zeros(J.shape[1:] * 2))
    return scipy.sparse.csr_array(dense)


def _sampled_gram(block: Block, columns: Indices, split: bool) -> Sparse:
    """The pattern of some rows of AᵀA."""
    A = block.A
    chosen = np.zeros(A.shape[1], bool)
    chosen[columns] = True
    rows = np.unique(np.searchsorted(A.indptr, np.flatnonzero(chosen[A.indices]), "right") - 1)
    touching = A[rows[~_long(A)[rows]] if split else rows]
    pattern = with_values(touching, np.ones(touching.nnz))
    return pattern[:, columns].T.tocsr() @ pattern


class NormalMatrix:
    """The parts of M, each formed when first asked for. Dense rows are kept apart."""

    def __init__(self, rows: Rows, C: Matrix, column_norms: Array) -> None:
        self.rows, self.column_norms, self.n = rows, column_norms, rows.shape[1]
        self.C = C if scipy.sparse.issparse(C) else scipy.sparse.csr_array((0, self.n))

    def _few(self, count: int) -> bool:
        """Whether so many dense rows are better kept apart. Otherwise M is simply dense."""
        return self.n > 200 and 0 < count <= self.n // 8

    @cached_property
    def split(self) -> bool:
        """Whether dense rows of J are left out."""
        return self.n > 200 and self._few(self.rows.sum(_count_long))

    @cached_property
    def gram(self) -> Sparse:
        return self.rows.sum(_gram, self.split)

    def short_rows(self) -> Sparse:
        return scipy.sparse.vstack(self.rows.collect(_short_rows, self.split), format="csr")

    @cached_property
    def long_rows(self) -> Sparse:
        if not self.split:
            return scipy.sparse.csr_array((0, self.n))
        return scipy.sparse.vstack(self.rows.collect(_long_rows), format="csr")

    @cached_property
    def constraints(self) -> tuple[Sparse, Sparse]:
        """The short and the long rows of C, each of norm 1 in the scaled unknowns."""
        C = self.C
        lengths = row_norms(C, C.data / self.column_norms[C.indices])
        C = scale_rows(C, 1 / np.where(lengths > 0, lengths, 1.0))
        long = _long(C)
        if self._few(int(long.sum())):
            return C[~long], C[long]
        return C, scipy.sparse.csr_array((0, self.n))

    @property
    def complete(self) -> bool:
        """Whether no row is left out."""
        return not self.split and not self.constraints[1].shape[0]

    def penalty(self, gamma: float) -> Sparse:
        """γC. A row with one entry only adds to the diagonal, where any γ is harmless."""
        C = self.constraints[0]
        return scale_rows(C, np.where(np.diff(C.indptr) == 1, 1e8, gamma))

    def assemble(self, gamma: float, damping: float = 0.0) -> Sparse:
        """M without its dense rows, plus `damping` in the scaled unknowns."""
        penalty = self.penalty(gamma)
        M = self.gram + penalty.T.tocsr() @ penalty if penalty.nnz else self.gram
        return M + scipy.sparse.diags_array(damping * self.column_norms**2) if damping else M

    @cached_property
    def gram_entries(self) -> float:
        """The number of entries in JᵀJ, from a sample of its rows."""
        if self.n <= 1000:
            return self.n**2
        columns = np.random.default_rng(0).choice(self.n, _SAMPLE, replace=False)
        return float(self.rows.sum(_sampled_gram, columns, self.split).nnz * self.n / _SAMPLE)

    def separator(self) -> int:
        """The widest front of a breadth-first sweep of JᵀJ. On a mesh, a factor costs its cube."""
        start = int(np.argmax(np.diff(self.gram.indptr) > 1))
        order, parent = breadth_first_order(self.gram, start, return_predecessors=True)
        position = np.zeros(self.n, np.int64)
        position[order] = np.arange(len(order))
        return int((np.arange(1, len(order)) - position[parent[order[1:]]]).max(initial=0))
