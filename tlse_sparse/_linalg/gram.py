"""JᵀJ for a sparse J."""

import numpy as np
import scipy.sparse

from .._base.arrays import Sparse

_FULL = 0.3  # the share of entries from which BLAS is faster
_SLAB = 2**22  # entries that are made dense at a time: 32 MB


def gram_matrix(J: Sparse) -> Sparse:
    q, n = J.shape
    if J.nnz <= _FULL * q * n:
        return J.T.tocsr() @ J if (gram := _gram_by_runs(J)) is None else gram
    step = max(n, _SLAB // n)
    slabs = (J[first : first + step] if q > step else J for first in range(0, q, step))
    return scipy.sparse.csr_array(sum(D.T @ D for D in (slab.toarray() for slab in slabs)))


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
