"""Error models of complex rows, in the real form. Both parts of an error are alike in size.

The real form has the objective of the complex rows, and so the same gradient and Hessian. Only its
correction differs, since it would let the four parts of an entry move apart.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from ..._base import kernels
from ..._base.arrays import EPS, Array, Matrix
from ..._base.caching import cached_property
from ..._rows.rows import Block, LocalRows
from ..real_form import real_matrix
from ..sides import Sides
from .entrywise import Entrywise, scaled
from .model import Model
from .varying import Outer, RowLocal

COMPLEX = Sides(1, 2)


@dataclass(frozen=True)
class _Paired(Block):
    """A real form that stores all four parts of each entry. A sweep need read only two."""

    plain = True

    def gradient(self, V: Array, b: Array | None) -> tuple[Array, Array]:
        if not scipy.sparse.issparse(self.A):
            return super().gradient(V, b)
        return kernels.loops.normal(self.A, self.weights, V, b, True)


@dataclass(frozen=True, kw_only=True)
class Circular(RowLocal):
    """To come before a class of real rows, whose Δ it keeps for the Hessian alone."""

    @abstractmethod
    def complex_correction(self, u: Any, x: Any) -> tuple[Matrix, Any]:
        """E and f, from the complex vectors r/w and x."""

    @cached_property
    def _correction(self) -> tuple[Matrix, Array]:
        assert self.x is not None and self.r_over_w is not None
        E, f = self.complex_correction(*(COMPLEX.numbers(v)[:, 0] for v in (self.r_over_w, self.x)))
        return E, COMPLEX.reals(f[:, None])

    def correction(self) -> tuple[Matrix, Array]:
        return self._correction

    def change(self, V: Array) -> Array:
        if self.newton:
            return super().change(V)  # type: ignore[safe-super]
        return COMPLEX.reals(self._correction[0] @ COMPLEX.numbers(V))

    def change_transposed(self, U: Array) -> Array:
        if self.newton:
            return super().change_transposed(U)  # type: ignore[safe-super]
        return COMPLEX.reals((self._correction[0].T @ COMPLEX.numbers(U).conj()).conj())

    def normal(self, V: Array) -> Array:
        """Through `change`, which a kernel for real rows would bypass."""
        return RowLocal.normal(self, V)

    def change_matrix(self) -> Matrix:
        if self.newton:
            return self._change_of(super().correction()[0])  # type: ignore[safe-super]
        E = self._correction[0]
        return E if isinstance(E, Outer) else real_matrix(E, "E")


@dataclass(frozen=True, kw_only=True)
class _CircularEntrywise(Circular, Entrywise):
    of_entries: Matrix  # V, before each row and column was doubled

    def complex_correction(self, u: Any, x: Any) -> tuple[Matrix, Any]:
        return scaled(self.of_entries, -u, x.conj()), self.s2[::2] * u


def real_parts(block: Block) -> tuple[Matrix, Array, int, Array | None]:
    """The fields of a `Block`, in the real form."""
    weights = None if block.weights is None else block.weights.repeat(2)
    return real_matrix(block.A, "A"), COMPLEX.reals(block.b), 2 * block.start, weights


def real_block(block: Block) -> Block:
    """For independent errors."""
    parts = real_parts(block)
    if not isinstance(block, Entrywise):
        whole = scipy.sparse.issparse(block.A) and parts[0].nnz == 4 * block.A.nnz
        return _Paired(*parts) if whole else Block(*parts)
    if isinstance(V := block.V, Outer):
        doubled: Matrix = Outer(V.left.repeat(2), V.right.repeat(2))
    else:
        doubled = scipy.sparse.kron(V, np.ones((2, 2)), format="csr")
    given = np.broadcast_to(block.given, len(block.b)).repeat(2)
    return _CircularEntrywise(*parts, V=doubled, s2=block.s2.repeat(2), given=given, of_entries=V)


def real_model(model: Model, convert: Callable[[Block], Block] = real_block) -> Model:
    """From a model of complex rows."""
    blocks = model.rows.collect(convert)
    rows = LocalRows(blocks, getattr(blocks[0].A, "precision", EPS))
    D, ignored = model.D.repeat(2), 2 * model.ignored
    return model._replace(rows=rows, D=D, ignored=ignored, bias=None).revised_then(real_model)


def with_complex_correction(block: Entrywise) -> Block:
    """For a block whose separable sizes were made entrywise in the real form."""
    return _CircularEntrywise(
        **vars(block), of_entries=Outer(block.V.left[::2], block.V.right[::2])
    )


def with_both_phases(block: Block) -> Block:
    """Several right-hand sides share their E only if B has the real form of a matrix too."""
    return replace(block, b=np.asfortranarray(COMPLEX.widened(block.b)))
