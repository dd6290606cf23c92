"""Sparse products whose rows are shared among threads."""

import numpy as np

from .._base import kernels
from .._base.arrays import Array, Indices, Sparse, copy_across
from .._base.machine import parallel_map, thread_count
from .._base.sparse import from_parts, index_type, with_values

SHARE = 250_000  # a thread takes 0.2 ms to start, so each gets ≥ this many entries (empirical)
_LANES = 2, 4, 8  # the widths of block that the kernels take as they are, if stored by rows
_TURNS = 4  # ranges for each thread, where their results need no adding. A fast core takes more


def split(A: Sparse, growth: int = 1, each: int = 1) -> list[slice]:
    """Ranges of rows with about equal work: as many as would pay, up to so many for `each` thread.

    `growth` is the work of an entry.
    """
    if (count := growth * A.nnz // SHARE) <= 1 or (threads := thread_count()) == 1:
        return [slice(0, A.shape[0])]
    count = min(count, each * threads)
    count -= count % min(count, threads)
    marks = (A.nnz * np.arange(1, count) // count).astype(A.indptr.dtype)  # or indptr is copied
    cuts = [0, *np.searchsorted(A.indptr, marks), A.shape[0]]
    return [slice(int(cuts[i]), int(cuts[i + 1])) for i in range(count)]


def row_view(A: Sparse, span: slice) -> Sparse:
    """Rows of A that share its entries."""
    if span == slice(0, A.shape[0]):
        return A
    first, last = A.indptr[span.start], A.indptr[span.stop]
    starts = A.indptr[span.start : span.stop + 1]
    # The constructor would copy a slice of less than half an array.
    view = with_values(A, A.data[first:last])
    shape = span.stop - span.start, A.shape[1]
    vars(view).update(
        indices=A.indices[first:last], indptr=starts - first if first else starts, _shape=shape
    )
    return view


class Threaded:
    """A sparse matrix whose products are shared among threads."""

    def __init__(self, A: Sparse) -> None:
        self.whole, self.shape, self.nnz = A, A.shape, A.nnz
        self.parts = [(span, row_view(A, span)) for span in split(A, each=_TURNS)]

    def into(self, out: Array, V: Array, keep: float = 0.0) -> Array:
        """out = keep · out + AV, where `keep` is 0 or 1."""
        product = kernels.loops.product
        parallel_map(lambda part: product(part[1], V, out[part[0]], keep, 1.0), self.parts)
        return out

    def __matmul__(self, V: Array) -> Array:
        if len(self.parts) > 1 and V.shape[1] in _LANES and not V.flags.c_contiguous:
            V = copy_across(np.empty(V.shape), V)  # or each part would make its own copy
        return self.into(np.empty((self.shape[0], V.shape[1]), order="F"), V)


def triple_product(R: Sparse, M: Sparse, P: Sparse) -> Sparse:
    """RMP, with no product of two stored, and with the rows of R shared among threads."""

    def part(span: slice) -> Sparse:
        return from_parts(*kernels.loops.triple_product(row_view(R, span), M, P), P.shape[1])

    parts = parallel_map(part, split(R, growth=M.nnz // M.shape[0] + 1))
    return parts[0] if len(parts) == 1 else _stacked(parts)


def _stacked(parts: list[Sparse]) -> Sparse:
    """SciPy's `vstack`, but the threads share the page faults, which are most of its time."""
    offsets, n = np.cumsum([0, *(part.nnz for part in parts)]), parts[0].shape[1]
    index = index_type(max(offsets[-1], n))
    values, columns = np.empty(offsets[-1]), np.empty(offsets[-1], index)

    def copy(i: int) -> Indices:
        span = slice(offsets[i], offsets[i + 1])
        values[span], columns[span] = parts[i].data, parts[i].indices
        return np.asarray(parts[i].indptr[1:] + index(offsets[i]))

    starts = np.concatenate([[0], *parallel_map(copy, range(len(parts)))], dtype=index)
    return from_parts(values, columns, starts, n)
