"""A dense QR factorization that is accurate in every row, however unevenly the rows are scaled.

Householder's method has that property if the rows come largest first and the columns are pivoted
(Cox and Higham, 1998). A sparse QR can do neither.
"""

import numpy as np
import scipy.linalg
import scipy.sparse

from .._base.arrays import Array, Sparse
from .suitesparse.spqr import QR, Reflections


def graded_qr(C: Sparse, scale: Array, lengths: Array) -> QR:
    """Factor the transpose of diag(1/lengths) C diag(1/scale), for independent rows C."""
    p, n = C.shape
    involved = np.unique(C.indices)
    entries = C[:, involved].toarray()
    peaks = np.abs(entries).max(axis=1)  # so that each row counts alike in the caller's units
    entries = entries.T / peaks / scale[involved, None]
    falling = np.argsort(-np.abs(entries).max(axis=1), kind="stable")
    (packed, tau), R, order = scipy.linalg.qr(entries[falling], mode="raw", pivoting=True)

    vectors = scipy.sparse.csr_array(np.triu(packed.T, 1) + np.eye(p, len(involved)))
    vectors.resize(p, n)
    positions = np.argsort(np.append(involved[falling], np.setdiff1d(np.arange(n), involved)))
    R *= (peaks / lengths)[order]
    return QR(scipy.sparse.csr_array(R), order, Reflections(vectors, tau, positions))
