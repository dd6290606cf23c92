"""A sparse LDLᵀ by the multifrontal method, on AMD's ordering.

CHOLMOD's supernodal factorization takes no negative pivot, runs on one core, and is slow on the
small supernodes of chains and trees. So the elimination is a compiled kernel of our own.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import EPS, Array, Indices, Sparse
from .._base.machine import Task, parallel_map, thread_count
from .suitesparse.binding import minimum_degree
from .suitesparse.cholmod import BLAS_BUFFER
from .triangular import LARGE, SharedRows, Triangular

# Successive unknowns that have this share of their neighbours in common are ordered as one. Those
# of one point of a network do, and those of a mesh of scalars do not (empirical).
_ALIKE = 0.7
_DENSE = 10  # a row is dense if it has more than this · √n entries, as in AMD
_SAMPLE = 600  # unknowns from the middle, from which the mean size of those groups is estimated
_PADDING = 0.1  # the share of a supernode that may be zeros, for the sake of its width (empirical)
_SUBTREES = 8  # for each thread, or more, so that their loads come out even
_ENTRY_FLOPS = 30.0  # that take as long as assembling an entry of a front (empirical)
# No pivot may magnify an entry by more than 1/this. That balances the change to a pivot against the
# rounding, which grows with the entries.
_FLOOR = EPS**0.5
_ABOVE = -1  # the owner of the fronts above the subtrees


class Tree(NamedTuple):
    """The assembly tree. Front s eliminates the unknowns order[edges[s] : edges[s + 1]]."""

    order: Indices
    edges: Indices
    begins: Indices  # of each front's part of `lists`
    lists: Indices  # the rows of each front, of which its own come first
    parents: Indices
    owners: Indices  # the thread of each front
    places: Indices  # where each row of the factor begins


def unknowns_alike(M: Sparse) -> float:
    """How many the ordering takes as one, in the mean. Its time falls in proportion."""
    if not (kernels.loops.COMPILED and M.indices.dtype == M.indptr.dtype == np.int32):
        return 1.0
    return _group_size(M.indptr, M.indices)


def _group_size(starts: Indices, columns: Indices) -> float:
    first = max(len(starts) - 1 - _SAMPLE, 0) // 2
    labels = kernels.loops.supervariables(starts, columns, _ALIKE, first, first + _SAMPLE)
    return len(labels) / (int(labels[-1]) + 1)


def _ordering(M: Sparse) -> Indices:
    """The dense rows come last, and the others are ordered as if those were not there.

    They would make all unknowns look alike, and AMD would count them in its first degrees. Six of
    them triple the flops of a grid that way.
    """
    lengths = np.diff(M.indptr)
    if not (dense := lengths > _DENSE * len(lengths) ** 0.5).any():
        return _ordering_by_groups(M.indptr, M.indices)
    kept = ~(dense.take(M.indices) | np.repeat(dense, lengths))
    counts = np.zeros(len(kept) + 1, np.int32)
    np.cumsum(kept, out=counts[1:])
    order = _ordering_by_groups(counts[M.indptr], M.indices[kept])
    return np.concatenate([order[~dense[order]], np.flatnonzero(dense)], dtype=np.int32)


def _ordering_by_groups(starts: Indices, columns: Indices) -> Indices:
    if _ALIKE * _group_size(starts, columns) < 1:
        return minimum_degree(starts, columns)
    labels = kernels.loops.supervariables(starts, columns, _ALIKE, 0, len(starts) - 1)
    groups = minimum_degree(*kernels.loops.compressed(starts, columns, labels))
    sizes = np.bincount(labels)
    ends, moved = np.cumsum(sizes)[groups], np.cumsum(sizes[groups])
    return (np.repeat(ends - moved, sizes[groups]) + np.arange(len(labels))).astype(np.int32)


def narrowed(M: Sparse) -> Sparse:
    """With the 32-bit indices that the kernels take."""
    if M.indices.dtype == M.indptr.dtype == np.int32:
        return M
    parts = M.data, M.indices.astype(np.int32), M.indptr.astype(np.int32)
    return scipy.sparse.csr_array(parts, M.shape)


class Multifrontal:
    in_place = False

    def __init__(self, M: Sparse, negative: int = 0) -> None:
        self.positive = M.shape[0] - negative
        Task(partial(self._analyze, narrowed(M)), threaded=M.nnz > LARGE).result()

    def _analyze(self, M: Sparse) -> None:
        order = _ordering(M)
        edges, begins, lists = kernels.loops.fronts(M.indptr, M.indices, order, _PADDING)
        widths, heights = np.diff(edges), np.diff(begins)
        front_of = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
        below = lists.take(begins[:-1] + widths, mode="clip")
        parents = np.where(heights > widths, front_of[below], np.int32(-1))

        self._begins = (begins[:-1] - edges[:-1])[front_of] + np.arange(len(order))
        lengths = begins[1:][front_of] - self._begins
        self.entries = float(lengths.sum())
        self.flops = float(np.einsum("i,i", lengths, lengths, dtype=float))
        places = np.zeros(len(order) + 1, np.int32)  # if they overflow, `analyze` drops this tree
        np.cumsum(lengths, out=places[1:])
        self._begins = self._begins.astype(np.int32)

        self._threads = thread_count() if self.entries > LARGE else 0  # for the subtrees
        owners = np.full(len(parents), _ABOVE, np.int32)
        if self._threads:
            work = (_ENTRY_FLOPS + widths) * heights**2.0
            largest = work.sum() / (_SUBTREES * self._threads)
            owners = kernels.loops.subtrees(parents, work, self._threads, largest)
        self._tree = Tree(order, edges, begins, lists, parents, owners, places)

    def factor(
        self, M: Sparse, diagonal: Array | None = None, sizes: Array | None = None
    ) -> Triangular | None:
        tree, values = self._tree, np.empty(int(self.entries))
        diagonal = np.zeros(M.shape[0]) if diagonal is None else diagonal
        bounds = sizes, self.positive, 0.0 if sizes is None else _FLOOR
        eliminate = kernels.loops.Elimination(
            narrowed(M), diagonal, tree, values, *bounds
        ).eliminate
        # OpenBLAS ends the process if it can't have its buffers, so fail here instead.
        np.empty(self._threads * BLAS_BUFFER, np.uint8)

        def run() -> bool:
            return all(parallel_map(eliminate, range(self._threads))) and eliminate(_ABOVE)

        if not Task(run, threaded=self.entries > LARGE).result():
            return None
        factor = Triangular(SharedRows(values, tree.places, tree.lists, self._begins), tree.order)
        return factor if sizes is None or np.count_nonzero(factor.D > 0) == self.positive else None
