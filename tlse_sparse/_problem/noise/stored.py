"""Errors in the entries that A stores, and none in its zeros."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.sparse import with_values
from ..._rows.rows import Block, Rows
from ..combinations import refusal
from .entrywise import Entrywise
from .model import Model
from .sizes import ONE, Sizes, classified, copied, on_pattern, per_row, split, with_sizes


class Stored(Sizes):
    """Only the nonzero entries of A were measured, which is what a sparse A usually means.

    The fit minimises Σ rᵢ²/(Σⱼ sᵢⱼ²xⱼ² + sᵢ²), where j runs over the nonzero entries of row i. A
    zero is exact, whether A is dense or sparse, and whether it is stored or not.

    Parameters
    ----------
    std_A, std_b, weights
        As in `solve`, but `std_A` applies to the nonzero entries alone.

    Raises
    ------
    InputError
        A size is negative. `solve` also refuses an A that is an operator.

    Notes
    -----
    The problem is not convex: see `Report.minimum`. It costs a few times as much as the default.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> solution = solve([[1, 0], [2, 0], [0, 1], [0, 3]], [2, 5, 1, 2], noise=Stored(0.1, 0.2))
    >>> solution.x.round(3).tolist(), solution.correction()[0].nnz
    ([2.41, 0.702], 4)
    """

    def __init__(self, std_A: Any = ONE, std_b: Any = ONE, *, weights: Any = None) -> None:
        weights = None if weights is None else copied(weights, "weights")
        super().__init__(copied(std_A, "std_A"), copied(std_b, "std_b"), weights)

    def _model(self, rows: Rows) -> Model:
        q, n = rows.shape
        by_row, by_column = split(self.std_A, q, n, "std_A")
        if not by_column.any():
            return super()._model(rows)
        if rows.entries is None:
            raise refusal("an operator", "Stored or Relative", "Stored")
        weights = 1.0 if self.weights is None else per_row(self.weights, "weights", q)
        parts = by_row, per_row(self.std_b, "std_b", q), weights
        return classified(rows.attach(_sized, parts, by_column), rows)

    def __repr__(self) -> str:
        A, b = (part if np.ndim(part) == 0 else "…" for part in (self.std_A, self.std_b))
        return f"Stored({A}, {b})"


def _sized(block: Block, by_row: Any, std_b: Any, weights: Any, by_column: Array) -> Entrywise:
    A = block.stored
    sizes = on_pattern(with_values(A, 1.0 * (A.data != 0)), by_row, by_column)
    return with_sizes(block, sizes, std_b, weights, np.ones(len(by_column)))
