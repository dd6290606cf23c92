"""The vectors that M nearly annihilates, which the coarse levels must hold.

For a network of scalars that is the constant. One with several unknowns at each node has a
translation for each of them, and often rotations too. A free network lists those among the rows of
C. Without them the cycles take half as many steps again, which costs less than finding them.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...._base.arrays import TINY, Array, Indices, Sparse, dots, multiply
from ...._base.probes import stream
from ...graph import dense_columns
from ...normal import NormalMatrix

SMOOTH = 0.1  # v is near null if vᵀMv < this · vᵀdiag(M)v (empirical)
_MOST = 6  # unknowns at a node: a rigid body in space has so many
_MOST_ROWS = 12  # of C that are tried: its rigid motions, and as many others
_SAMPLE = 32  # unknowns, most of which must share their neighbours with another for nodes to count
_DISTINCT = 1e-3  # a vector is kept if this share of it lies outside the others (empirical)


class NearNull(NamedTuple):
    nodes: Indices  # of each unknown, numbered from 0
    vectors: Array


def _has_nodes(M: Sparse) -> bool:
    def row(i: int) -> Indices:
        return np.asarray(M.indices[M.indptr[i] : M.indptr[i + 1]])

    def has_twin(i: int) -> bool:
        own = row(i)
        others = own[(M.indptr[own + 1] - M.indptr[own] == len(own)) & (own != i)]
        alike = others[M.indices[M.indptr[others]] == own[:1]]  # a row may be empty
        return any(np.array_equal(own, row(j)) for j in alike)

    return sum(map(has_twin, stream().integers(M.shape[0], size=_SAMPLE))) > _SAMPLE / 2


def _nodes(M: Sparse) -> tuple[Indices, Indices]:
    """The node of each unknown, and its place in it. Those of a node have the same neighbours."""
    n = M.shape[0]
    if not _has_nodes(M):
        return np.arange(n), np.zeros(n, int)
    ends = M.indptr[:-1].clip(max=M.nnz - 1)
    marks = np.add.reduceat(stream().random(n)[M.indices], ends)
    if 2 * np.count_nonzero(new := np.diff(marks, prepend=-1.0)) <= n:  # node by node, as is usual
        first, labels = np.flatnonzero(new), np.cumsum(new != 0) - 1
        usual = np.bincount(np.diff(first, append=n)).argmax()
        return labels, (np.arange(n) - first[labels]) % min(usual, _MOST)
    _, first, labels, sizes = np.unique(marks, True, True, True)
    order = np.argsort(labels, kind="stable")
    places = np.empty(n, int)
    places[order] = np.arange(n) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    # Two nodes that share all their neighbours look like one.
    return np.argsort(np.argsort(first))[labels], places % min(np.bincount(sizes).argmax(), _MOST)


def near_null(normal: NormalMatrix) -> NearNull | None:
    """The translations and the rows of C that are near null; None if that is only the constant."""
    M, (short_rows, long_rows) = normal.gram, normal.constraints
    nodes, places = _nodes(M)
    if not places.any() and long_rows.shape[0] < 2:
        return None
    translations = places[:, None] == np.arange(places.max() + 1)
    V = np.asfortranarray(np.hstack([translations, long_rows[:_MOST_ROWS].toarray().T]), float)
    V[dense_columns(M)] = 0.0
    smooth = dots(V, multiply(M, V)) < SMOOTH * dots(V, M.diagonal()[:, None] * V)
    V[short_rows.indices[short_rows.indptr[:-1][np.diff(short_rows.indptr) == 1]]] = 0.0  # pinned
    V = _independent(V[:, smooth])
    return NearNull(nodes, V) if V.shape[1] > 1 else None


def _independent(V: Array) -> Array:
    """The columns that do not depend on the others, each with norm 1."""
    V = V / np.sqrt(dots(V, V) + TINY)
    R, order = scipy.linalg.qr(np.einsum("ij,ik->jk", V, V), mode="r", pivoting=True)
    return np.asarray(V.take(np.sort(order[np.abs(R.diagonal()) > _DISTINCT**2]), axis=1))
