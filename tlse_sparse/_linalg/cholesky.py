"""LDLᵀ factorizations without pivoting, of definite and of quasi-definite matrices.

A quasi-definite matrix is [M Uᵀ; U −S], with M and S positive definite. Every ordering of it has
such a factor, whose pivots have the signs of their blocks (Vanderbei, 1995).
"""

from typing import Protocol

import numpy as np

from .._base import kernels
from .._base.arrays import Array, Indices, Sparse
from .multifrontal import Multifrontal
from .suitesparse.cholmod import Cholmod
from .triangular import SharedRows, Triangular

BAND = 32  # a factor with rows of ≤ this mean length may be made in the order given (empirical)
_MOST = np.iinfo(np.int32).max  # entries, for the compiled elimination


class Symbolic(Protocol):
    """The ordering and the pattern of a factor, for all matrices within one pattern."""

    entries: float
    flops: float
    in_place: bool  # it needs no ordering, and costs about as much as a few solves

    def factor(
        self, M: Sparse, diagonal: Array | None = None, sizes: Array | None = None
    ) -> Triangular | None:
        """That of M + diag(diagonal), or None unless each block has its count of signs.

        With the `sizes` of the unknowns, a pivot may be raised by √ε times the square of its size.
        The two blocks of a quasi-definite matrix may then be semidefinite.
        """


class Envelope:
    """A narrow band, whose rows are full from the diagonal on."""

    in_place = True

    def __init__(self, lengths: Indices) -> None:
        self.entries = float(lengths.sum())
        self.flops = float(np.einsum("i,i", lengths, lengths, dtype=float))
        self._edges = np.zeros(len(lengths) + 1, lengths.dtype)
        np.cumsum(lengths, out=self._edges[1:])

    def factor(
        self, M: Sparse, diagonal: Array | None = None, sizes: Array | None = None
    ) -> Triangular | None:
        edges = self._edges.astype(M.indices.dtype, copy=False)
        values = kernels.loops.envelope_factor(M.indptr, M.indices, M.data, diagonal, edges)
        columns = np.arange(M.shape[0], dtype=edges.dtype)  # row i's are i, i + 1, and so on
        return (
            None
            if values is None
            else Triangular(SharedRows(values, edges, columns, columns), None)
        )


def _envelope(M: Sparse) -> Indices | None:
    """The lengths of the rows of a factor in the order given, if they are short and hardly fill."""
    if not 0 < M.nnz <= 2 * BAND * M.shape[0]:
        return None
    if M.indptr[1] and M.indices[M.indptr[1] - 1] ** 2.0 > 2 * BAND * M.shape[0]:
        return None  # the first row alone makes it too large
    rows = np.arange(M.shape[0], dtype=M.indices.dtype)
    last = np.where(np.diff(M.indptr) > 0, M.indices[M.indptr[1:] - 1], 0)
    lengths: Indices = np.maximum.accumulate(np.maximum(last, rows)) - rows + 1
    most = min(M.nnz + len(rows), BAND * len(rows), np.iinfo(M.indptr.dtype).max)
    return lengths if lengths.sum() <= most else None


def analyze(M: Sparse, negative: int = 0) -> Symbolic:
    """For a symmetric M, of which so many last rows are those of the negative block."""
    M = M if M.has_sorted_indices else M.sorted_indices()
    lengths = None if negative else _envelope(M)
    if not kernels.loops.COMPILED or not 0 < M.nnz < _MOST:
        return Cholmod(M, negative, reorder=lengths is None)
    if lengths is not None:
        return Envelope(lengths)
    symbolic = Multifrontal(M, negative)
    return symbolic if symbolic.entries < _MOST else Cholmod(M, negative)
