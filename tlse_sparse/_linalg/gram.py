"""JᵀJ, for J = diag(weights)A: by BLAS on slabs of rows if A is fairly full, and else sparse."""

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import Array, Matrix, Sparse
from .._base.sparse import FULL, from_parts

_SLAB = 2**17  # entries that are weighted or made dense at a time: 1 MB, for the cache
_LEAST_ROWS = 512  # in a slab, so that summing the results costs little beside them (empirical)


def slabs(A: Matrix) -> list[slice]:
    step = max(_LEAST_ROWS, _SLAB // max(A.shape[1], 1))
    return [slice(first, first + step) for first in range(0, A.shape[0], step)]


def dense_gram(A: Matrix, weights: Array | None = None) -> Array:
    """Through BLAS."""
    total = np.zeros((A.shape[1],) * 2)
    for span in (spans := slabs(A)):
        J = A if len(spans) == 1 else A[span]
        J = J if isinstance(J, np.ndarray) else J.toarray()
        J = J if weights is None else J * weights[span, None]
        total += J.T @ J
    return total


def gram_matrix(A: Matrix, weights: Array | None = None) -> Sparse:
    q, n = A.shape
    if isinstance(A, np.ndarray) or A.nnz > FULL * q * n:
        return scipy.sparse.csr_array(dense_gram(A, weights))
    return from_parts(*kernels.loops.gram(A, weights), n)
