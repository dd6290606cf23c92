"""The forms in which A and C can be passed. A new row of INPUTS joins every shared test."""

import dask.array
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .reference import dense

PRECONDITIONERS = ("auto", "cholesky", "qr", "amg", "jacobi", "none")


def operator(matrix):
    """Products with single vectors and nothing else, so that no entries can be dug out."""
    return LinearOperator(
        matrix.shape, lambda v: matrix @ v, lambda u: matrix.T @ u, dtype=np.float64
    )


def pylops_operator(matrix):
    return pytest.importorskip("pylops").MatrixMult(scipy.sparse.csr_matrix(matrix))


def chunked(matrix, count=2):
    """A Dask array of sparse row chunks."""
    matrix = scipy.sparse.csr_array(matrix)
    rows = -(-matrix.shape[0] // count)
    return dask.array.from_array(
        matrix, (rows, -1), name=False, asarray=False, fancy=False, meta=matrix[:0, :0]
    )


MATRIX_FREE = (operator, pylops_operator)
INPUTS = {
    "dense": (dense, dense),
    "sparse": (scipy.sparse.csr_array, scipy.sparse.csr_array),
    "operator-A": (operator, scipy.sparse.csr_array),
    "operator-C": (scipy.sparse.csr_array, operator),
    "operators": (operator, operator),
    "pylops": (pylops_operator, pylops_operator),
    "dask": (chunked, scipy.sparse.csr_array),
}


def convert(problem, form):
    (A, b, C, d), (convert_A, convert_C) = problem, INPUTS[form]
    return convert_A(A), b, convert_C(C), d


def magnitudes(problem, form):
    """The abs_A and abs_C that `condition_bound` needs for this form."""
    matrices = zip(("abs_A", "abs_C"), problem[::2], INPUTS[form], strict=True)
    return {name: wrap(abs(matrix)) for name, matrix, wrap in matrices if wrap in MATRIX_FREE}


class Counted(LinearOperator):
    """An operator that counts the vectors it multiplies, and gives NaN after `healthy` of them."""

    def __init__(self, matrix, healthy=np.inf):
        super().__init__(np.float64, matrix.shape)
        self.matrix, self.healthy, self.products = matrix, healthy, 0

    def _count(self, product):
        self.products += 1
        return product if self.products <= self.healthy else np.full_like(product, np.nan)

    def _matvec(self, v):
        return self._count(self.matrix @ v)

    def _rmatvec(self, u):
        return self._count(self.matrix.T @ u)
