"""LDLᵀ factorizations without pivoting, of definite and of quasi-definite matrices.

A quasi-definite matrix is [M Uᵀ; U −S], with M and S positive definite. Every ordering of it has
such a factor, whose pivots have the signs of their blocks (Vanderbei, 1995).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import Array, Indices, Sparse
from .multifrontal import Multifrontal, narrowed
from .suitesparse.cholmod import Cholmod
from .triangular import SharedRows, Triangular

BAND = 32  # a factor with rows of ≤ this mean length may be made in the order given (empirical)
_MOST = np.iinfo(np.int32).max  # entries, for the compiled elimination


@dataclass(frozen=True)
class Band:
    """A symmetric matrix whose factor needs no ordering. It takes half the room of sparse rows."""

    values: Array  # row i, from its diagonal on
    nnz: int
    envelope: "Envelope"

    def diagonal(self) -> Array:
        return self.values[:, 0]


class Symbolic(Protocol):
    """The ordering and the pattern of a factor, for all matrices within one pattern."""

    entries: float
    flops: float
    in_place: bool  # it needs no ordering, and costs about as much as a few solves

    def factor(
        self, M: Sparse, diagonal: Array | None = None, sizes: Array | None = None
    ) -> Triangular | None:
        """That of M + diag(diagonal), or None unless each block has its count of signs.

        M must lie within the pattern that was analysed, which is not checked.
        With the `sizes` of the unknowns, a pivot may be raised by √ε times the square of its size.
        The two blocks of a quasi-definite matrix may then be semidefinite.
        """


class Envelope:
    """A narrow band, whose rows are full from the diagonal on."""

    in_place = True

    def __init__(self, lengths: Indices) -> None:
        self.entries = float(lengths.sum())
        self.flops = float(np.einsum("i,i", lengths, lengths, dtype=float))
        self._edges = np.zeros(len(lengths) + 1, np.int32)
        np.cumsum(lengths, out=self._edges[1:])
        self._columns = np.arange(len(lengths), dtype=np.int32)  # row i's are i, i + 1, and so on

    def factor(
        self, M: Sparse | Band, diagonal: Array | None = None, sizes: Array | None = None
    ) -> Triangular | None:
        entries = M.values if isinstance(M, Band) else narrowed(M)
        if (values := kernels.loops.envelope_factor(entries, diagonal, self._edges)) is None:
            return None
        return Triangular(SharedRows(values, self._edges, self._columns, self._columns), None)


def _row_lengths(last: Indices, entries: int) -> Indices | None:
    """Those of the factor of a matrix whose rows end in these columns, if it hardly fills."""
    rows = np.arange(len(last), dtype=last.dtype)
    lengths: Indices = np.maximum.accumulate(np.maximum(last, rows)) - rows + 1
    return lengths if lengths.sum() <= min(entries + len(rows), BAND * len(rows), _MOST) else None


def _envelope(M: Sparse) -> Indices | None:
    """The lengths of the rows of a factor in the order given, if they are short and hardly fill."""
    if not 0 < M.nnz <= 2 * BAND * M.shape[0]:
        return None
    if M.indptr[1] and M.indices[M.indptr[1] - 1] ** 2.0 > 2 * BAND * M.shape[0]:
        return None  # the first row alone makes it too large
    return _row_lengths(np.where(np.diff(M.indptr) > 0, M.indices[M.indptr[1:] - 1], 0), M.nnz)


def gram_band(A: Sparse, weights: Array | None, base: Sparse | None = None) -> Band | None:
    """JᵀJ plus any symmetric `base`, for J = diag(weights)A; or None if that is no `Band`."""
    if not kernels.loops.COMPILED or (values := kernels.loops.gram_band(A, weights, base)) is None:
        return None
    last, entries = kernels.loops.band_ends(values)
    lengths = _row_lengths(last, entries)
    return None if lengths is None else Band(values, entries, Envelope(lengths))


def band_factor(band: Array) -> Triangular | None:
    """That of the matrix with band[i, k] in row i and column i + k, if that is definite."""
    n, width = band.shape
    if kernels.loops.COMPILED and band.size < _MOST:
        envelope = Envelope(np.minimum(width, np.arange(n, 0, -1)))
        return envelope.factor(Band(np.ascontiguousarray(band), band.size, envelope))
    lower = scipy.sparse.dia_array((band.T, -np.arange(width)), shape=(n, n)).tocsr()
    M = scipy.sparse.csr_array(lower + scipy.sparse.tril(lower, -1).T).sorted_indices()
    return Cholmod(M, 0, reorder=False).factor(M)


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
