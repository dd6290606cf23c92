"""Entries of the inverse of a sparse matrix, on the pattern of its Cholesky factor (Takahashi)."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dtrtri

from .._base.arrays import Array, Indices, Sparse
from .._base.sparse import with_values
from .triangular import Triangular

_SMALL = 32  # a front of order ≤ this costs less than a step of the loop over fronts (empirical)
_SHORT = 16  # leaves with ≤ this many entries are done together, by looking up Z_SS (empirical)
_REPORTS = 50  # of progress, in one inversion


def _supernodes(counts: Indices, above: Indices) -> Indices:
    """The edges of runs of rows in which each row's parent is the next row.

    Rows that share a pattern always run on. Short rows do too, at the cost of some zeros.
    """
    chained = above[:-1] == np.arange(1, len(counts))
    starts = np.flatnonzero(np.r_[True, ~chained | (counts[:-1] != counts[1:] + 1)])
    near = np.diff(starts // _SMALL, prepend=-1) == 0
    merged = near & np.r_[False, chained][starts] & (counts[starts] <= _SMALL)
    return np.append(starts[~merged], len(counts))


def selected_inverse(
    factor: Triangular, wanted: Sparse, on_step: Callable[[float], object] = float
) -> Array:
    """The entries of M⁻¹ that `wanted` stores. They must lie within the pattern of M.

    With M = UᵀDU, the rows J of a supernode need only the inverse on their own pattern S:
    Z_JS = −KZ_SS and Z_JJ = TD⁻¹Tᵀ − Z_JS Kᵀ, for T = U_JJ⁻¹ and K = TU_JS. The parent's dense
    front holds Z_SS. The cost is about twice that of the factorization. `on_step` is told
    now and then what share of the rows is left.
    """
    U = factor.rows.tocsr()
    counts = np.diff(U.indptr)
    above = np.where(counts > 1, U.indices[np.minimum(U.indptr[:-1] + 1, U.nnz - 1)], -1)
    edges = _supernodes(counts, above)
    parents = np.searchsorted(edges, above[edges[1:] - 1], "right") - 1
    children = np.bincount(parents[parents >= 0], minlength=len(parents))
    leaf = (children == 0) & (np.diff(edges) == 1) & (counts[edges[:-1]] <= _SHORT)
    waiting = np.bincount(parents[(parents >= 0) & ~leaf], minlength=len(parents)).tolist()

    values, starts, inverse = np.zeros(U.nnz), U.indptr[edges].tolist(), 1 / factor.D
    every = np.arange(len(counts))
    fronts: dict[int, tuple[Indices, Array]] = {}
    due = len(counts)
    nodes = np.column_stack([np.arange(len(leaf)), edges[:-1], np.diff(edges), parents])[~leaf]
    for node, first, width, parent in nodes[::-1].tolist():
        if first < due:
            on_step((first + width) / len(counts))
            due = first - len(counts) // _REPORTS
        run, last = slice(starts[node], starts[node + 1]), first + width - 1
        pattern = np.append(every[first:last], U.indices[U.indptr[last] : run.stop])
        size = len(pattern)
        row_of_entry = every[:width].repeat(counts[first : last + 1])
        stored = row_of_entry, pattern.searchsorted(U.indices[run])
        rows, Z = np.zeros((width, size)), np.empty((size, size))
        rows[stored] = U.data[run]
        rows.flat[:: size + 1] = 1.0
        T = dtrtri(rows[:, :width])[0]
        Z[:width, :width] = (T * inverse[first : first + width]) @ T.T
        if parent >= 0:
            at = fronts[parent][0].searchsorted(pattern[width:])
            below = Z[width:, width:] = fronts[parent][1].take(at, 0).take(at, 1)
            K = T @ rows[:, width:]
            beside = Z[:width, width:] = -K @ below
            Z[width:, :width] = beside.T
            Z[:width, :width] -= beside @ K.T
            waiting[parent] -= 1
            if not waiting[parent]:
                del fronts[parent]
        values[run] = Z[stored]
        if waiting[node]:
            fronts[node] = pattern, Z

    _add_leaves(with_values(U, values), U, inverse, edges[:-1][leaf])
    i, j = (np.argsort(factor.order)[index] for index in wanted.tocoo().coords)
    return _entries(with_values(U, values), i, j)


def _entries(Z: Sparse, i: Indices, j: Indices) -> Array:
    """Of a symmetric matrix, from its upper triangle."""
    return np.asarray(Z[np.minimum(i, j), np.maximum(i, j)]).ravel()


def _add_leaves(Z: Sparse, U: Sparse, inverse: Array, leaves: Indices) -> None:
    """The same formulas for short rows that no other needs, all those of one length at once."""
    lengths = np.diff(U.indptr)[leaves] - 1
    for length in np.unique(lengths).tolist():
        rows = leaves[lengths == length]
        places = U.indptr[rows, None] + 1 + np.arange(length)
        K, S, beside = U.data[places], U.indices[places], np.zeros(places.shape)
        for k in range(length):
            below = _entries(Z, S[:, k].repeat(length), S.ravel()).reshape(S.shape)
            beside -= K[:, k, None] * below
        Z.data[places] = beside
        Z.data[U.indptr[rows]] = inverse[rows] - np.einsum("ij,ij->i", beside, K)
