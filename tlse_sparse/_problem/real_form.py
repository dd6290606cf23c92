"""Complex data as a real problem with the same x: a + ib becomes [[a, −b], [b, a]] in A and C."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import Array, Matrix
from .._base.errors import InputError
from .._base.sparse import FULL, from_parts, index_type
from .._base.values import require_unmasked
from .._linalg.threaded import row_view, split
from . import inputs
from .matrix_free import Operator

_ONE, _I = np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])  # the real forms of 1 and i


def is_complex(value: Any) -> bool:
    if type(value) is np.ndarray or scipy.sparse.issparse(value):
        return bool(value.dtype.kind == "c")
    with suppress(TypeError, ValueError, OverflowError, RecursionError):  # it is refused later
        require_unmasked(value, "it")
        return value is not None and bool(np.iscomplexobj(value))
    return False


class _RealOperator:
    """An operator on vectors in their real form. A real one is given each part alone."""

    def __init__(self, operator: Any, name: str) -> None:
        self.operator, self.name = operator, name
        self.shape = tuple(2 * int(length) for length in operator.shape)
        declared = np.dtype(getattr(operator, "dtype", None))
        self.is_complex, self.dtype = declared.kind == "c", np.zeros(0, declared).real.dtype

    def _product(self, method: str, v: Array) -> Array:
        apply, z = getattr(self.operator, method), v.view(complex)
        parts = [apply(z)] if self.is_complex else [apply(part.copy()) for part in (z.real, z.imag)]
        for part in parts:
            require_unmasked(part, f"the result of {self.name}'s {method}")
        first, *second = map(np.ravel, parts)
        product = np.ascontiguousarray(first + 1j * second[0] if second else first + 0j)
        return product.view(product.real.dtype)

    def matvec(self, v: Array) -> Array:
        return self._product("matvec", v)

    def rmatvec(self, u: Array) -> Array:
        return self._product("rmatvec", u)


def given_matrix(value: Any, name: str, *, one_row: bool = False) -> Matrix:
    """Dense, by rows or an operator, and real or complex. It may be a view of the caller's."""
    if inputs.is_operator(value):
        return value
    if scipy.sparse.issparse(value):
        return inputs.as_csr(value, name, one_row=one_row, imaginary=True)
    values = inputs.array(value, name, imaginary=True)
    values = values[None] if one_row and values.ndim == 1 else values
    if values.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {values.shape}")
    full = np.count_nonzero(values) > FULL * values.size
    return values if full else scipy.sparse.csr_array(values)


def given_parts(value: Any, name: str) -> list[Matrix]:
    """Its rows, in a range for each thread. Each entry becomes four."""
    A = given_matrix(value, name)
    spans = split(A, 4) if scipy.sparse.issparse(A) else []
    return [row_view(A, span) for span in spans] if len(spans) > 1 else [A]


def real_matrix(A: Matrix, name: str) -> Matrix:
    """A checked copy in the real form."""
    if inputs.is_operator(A):
        operator = Operator(_RealOperator(A, name), name)
        if A.shape[0]:
            operator.check_adjoint()
        return operator
    shape = 2 * A.shape[0], 2 * A.shape[1]
    if isinstance(A, np.ndarray):
        upper = np.ascontiguousarray(A.conj(), complex)
        return np.stack([upper.view(float), (1j * upper).view(float)], axis=1).reshape(shape)
    inputs.require_indices(A, A.shape[1], name)
    index = index_type(max(4 * A.nnz, *shape))
    starts, columns = (np.ascontiguousarray(p, index) for p in (A.indptr, A.indices[: A.nnz]))
    parts = kernels.loops.real_form(starts, columns, np.ascontiguousarray(A.data[: A.nnz], complex))
    return inputs.canonical(from_parts(*parts, shape[1]), name, copy=False)


def real_entries(M: Any) -> Any:
    """The real form of a sparse matrix, or of each dense one in a stack, which is not checked."""
    if scipy.sparse.issparse(M):
        parts = scipy.sparse.kron(M.real, _ONE, "csr"), scipy.sparse.kron(M.imag, _I, "csr")
        return parts[0] + parts[1]
    return np.kron(M.real, _ONE) + np.kron(M.imag, _I)
