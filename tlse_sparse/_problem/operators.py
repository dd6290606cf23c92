"""The operators that the library returns: SciPy's `LinearOperator`, with checked operands."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array
from .._base.errstate import quietly
from .._base.values import require_unmasked
from .labels import Labels, Layout


class Side(NamedTuple):
    """One direction of an operator. Its product must pickle, so it can't be a closure."""

    product: Callable[[Array], Array]
    over: str = ""  # what the operand's rows run over, as `Labels` names it


class Products(LinearOperator):  # type: ignore[misc]
    """An operator from its two block products.

    SciPy strips an operand of its mask and labels, so they are checked at each way in.
    """

    def __init__(
        self, shape: tuple[int, int], right: Side, left: Side, labels: Labels, dtype: Any = float
    ) -> None:
        super().__init__(dtype, shape)
        self._right, self._left, self._labels = right, left, labels.over(right.over, left.over)

    def _checked(self, operand: Any, table: tuple[str, str]) -> Any:
        require_unmasked(operand, "the operand")
        self._labels.matched("the operand", operand, Layout(table, table[0] or table[1]))
        return operand

    def dot(self, x: Any) -> Any:
        return super().dot(self._checked(x, (self._right.over, "")))

    def matvec(self, x: Any) -> Any:
        return super().matvec(self._checked(x, (self._right.over, "")))

    def matmat(self, X: Any) -> Any:
        return super().matmat(self._checked(X, (self._right.over, "")))

    def rmatvec(self, x: Any) -> Any:
        return super().rmatvec(self._checked(x, (self._left.over, "")))

    def rmatmat(self, X: Any) -> Any:
        return super().rmatmat(self._checked(X, (self._left.over, "")))

    def __rmul__(self, x: Any) -> Any:
        return super().__rmul__(self._checked(x, ("", self._left.over)))

    @quietly
    def _matmat(self, V: Array) -> Array:
        return self._right.product(V)

    def _adjoint(self) -> "Products":
        return Products(self.shape[::-1], self._left, self._right, self._labels, self.dtype)

    def _transpose(self) -> LinearOperator:
        return super()._transpose() if self.dtype.kind == "c" else self._adjoint()


def _product(U: Array, V: Array, operand: Array) -> Array:
    return U @ (V.conj().T @ operand)


def low_rank(U: Array, V: Array, labels: Labels, rows: str = "rows") -> Products:
    """UVᴴ, with a column for each unknown."""
    right, left = Side(partial(_product, U, V), "unknowns"), Side(partial(_product, V, U), rows)
    return Products((len(U), len(V)), right, left, labels, U.dtype)
