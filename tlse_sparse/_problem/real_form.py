"""Complex data as a real problem with the same x: a + ib becomes [[a, −b], [b, a]] in A and C."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import EPS, Array, Matrix, multiply, multiply_transposed
from .._base.errors import InputError
from .._base.sparse import FULL, from_parts, index_type
from .._base.values import require_unmasked
from .._rows.rows import Block, LocalRows, row_view, split
from . import inputs
from .matrix_free import Operator
from .noise.entrywise import Entrywise, scaled
from .noise.model import Model
from .noise.varying import Outer
from .sides import Sides

COMPLEX = Sides(1, 2)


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


@dataclass(frozen=True)
class _Paired(Block):
    """A real form that stores all four parts of each entry. A sweep need read only two."""

    plain = True

    def gradient(self, V: Array, b: Array | None) -> tuple[Array, Array]:
        if not scipy.sparse.issparse(self.A):
            return super().gradient(V, b)
        return kernels.loops.normal(self.A, self.weights, V, b, True)


@dataclass(frozen=True, kw_only=True)
class _ComplexEntrywise(Entrywise):
    """The real form has the objective of the complex rows, but E is −diag(r/w) V diag(x̄)."""

    of_entries: Matrix  # V, before each row and column was doubled

    def _by_parts(self, product: Any, Z: Any) -> Any:
        """The product of the real V with a complex Z."""
        real, imaginary = np.hsplit(product(self.of_entries, np.hstack([Z.real, Z.imag])), 2)
        return real + 1j * imaginary

    @property
    def _factors(self) -> tuple[Any, Any]:
        """−r/w and x̄."""
        assert self.x is not None and self.r_over_w is not None
        return -COMPLEX.numbers(self.r_over_w), COMPLEX.numbers(self.x).conj()

    def correction(self) -> tuple[Matrix, Array]:
        assert self.r_over_w is not None
        u, x = self._factors
        return scaled(self.of_entries, u[:, 0], x[:, 0]), self.s2[:, None] * self.r_over_w

    def change(self, V: Array) -> Array:
        if self.newton:
            return super().change(V)
        u, x = self._factors
        return COMPLEX.reals(u * self._by_parts(multiply, x * COMPLEX.numbers(V)))

    def change_transposed(self, U: Array) -> Array:
        if self.newton:
            return super().change_transposed(U)
        u, x = self._factors
        back = self._by_parts(multiply_transposed, u.conj() * COMPLEX.numbers(U))
        return COMPLEX.reals(x.conj() * back)

    def change_matrix(self) -> Matrix:
        E = super().correction()[0] if self.newton else self.correction()[0]
        return E if isinstance(E, Outer) else 2 * E if self.newton else real_matrix(E, "E")


def _real_block(block: Block) -> Block:
    q = len(block.b)
    weights = None if block.weights is None else block.weights.repeat(2)
    parts = real_matrix(block.A, "A"), COMPLEX.reals(block.b), 2 * block.start, weights
    if not isinstance(block, Entrywise):
        whole = scipy.sparse.issparse(block.A) and parts[0].nnz == 4 * block.A.nnz
        return _Paired(*parts) if whole else Block(*parts)
    if isinstance(V := block.V, Outer):
        doubled: Matrix = Outer(V.left.repeat(2), V.right.repeat(2))
    else:
        doubled = scipy.sparse.kron(V, np.ones((2, 2)), format="csr")
    given = np.broadcast_to(block.given, q).repeat(2)
    return _ComplexEntrywise(*parts, V=doubled, s2=block.s2.repeat(2), given=given, of_entries=V)


def real_model(model: Model) -> Model:
    """From a model of complex rows. Both parts of an entry share its size and its weight."""
    blocks = model.rows.collect(_real_block)
    rows = LocalRows(blocks, getattr(blocks[0].A, "precision", EPS))
    return model._replace(rows=rows, D=model.D.repeat(2), ignored=2 * model.ignored)


def with_complex_correction(block: Entrywise) -> Block:
    """For a block whose separable sizes were made entrywise in the real form."""
    return _ComplexEntrywise(**vars(block), of_entries=Outer(block.V.left[::2], block.V.right[::2]))


def with_both_phases(block: Block) -> Block:
    """Several right-hand sides share their E only if B has the real form of a matrix too."""
    return replace(block, b=np.asfortranarray(COMPLEX.widened(block.b)))
