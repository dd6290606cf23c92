"""Errors in proportion to the true entries, by iterative reweighting.

The first sizes are fractions of |A| and |b|. Each revision moves them toward the same fractions of
|A + E| and |b + f|, for the correction at the last x.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Matrix, Sparse
from ..._rows.rows import Block, Rows
from ..combinations import refusal
from ..labels import LIKE_A, LIKE_B, Labels
from .bias import mean_gradient
from .circular import COMPLEX, real_block, real_model
from .entrywise import Entrywise
from .model import Model, Noise
from .sizes import classified, copied, on_pattern, per_row, split, with_sizes
from .varying import Outer


class Relative(Noise):
    """Each entry errs by a fraction of its true value, so zeros are exact.

    Sizes taken from the noisy data would favour the entries that happen to be small, and bias x.
    So `solve` takes them from the corrected A + E and b + f, and solves again until x moves by less
    than a tenth of its standard error. That usually takes two or three more descents.

    A bias of the order of the fractions to the fourth power remains. `solve` estimates it, and
    warns if it reaches half a standard error, as it may at 10% with 100,000 rows. For complex data
    the fractions are of the magnitudes, and that bias is not estimated.

    Parameters
    ----------
    fraction_A
        A number, such as 0.02 for 2%; or one by column, by row or by entry, as `std_A`.
    fraction_b
        A number, or one for each row.

    Raises
    ------
    InputError
        A fraction is negative. `solve` also refuses a row that is left with no error, and a noisy
        A that is an operator.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> solve([[1], [10], [100]], [2.2, 19, 195], noise=Relative(0, 0.05)).x.round(3).tolist()
    [2.017]
    """

    _fixed: tuple[Any, Any] = 0.0, 0.0  # further sizes of A, sparse by entry, and of b

    def __init__(self, fraction_A: Any, fraction_b: Any) -> None:
        self._A, self._b = copied(fraction_A, "fraction_A"), copied(fraction_b, "fraction_b")

    @property
    def _true_sizes(self) -> bool:
        return True

    def _matched(self, labels: Labels) -> Labels:
        return labels.matched("fraction_A", self._A, LIKE_A).matched("fraction_b", self._b, LIKE_B)

    def _model(self, rows: Rows) -> Model:
        q, n = rows.shape
        by_row, by_column = split(self._A, q, n, "fraction_A")
        if rows.entries is None and by_column.any():
            raise refusal("an operator", "Stored or Relative", "Relative")
        parts = by_row, per_row(self._b, "fraction_b", q), *self._fixed
        return _model(rows.attach(_from_data, parts, by_column), parts, by_column)

    def _real_form(self, rows: Rows) -> Model:
        return real_model(self._model(rows))

    def __repr__(self) -> str:
        A, b = (part if np.ndim(part) == 0 else "…" for part in (self._A, self._b))
        return f"Relative({A}, {b})"


def beside_fixed_sizes(relative: Relative, std_A: Sparse, std_b: Array) -> Relative:
    """With further errors that don't depend on the values, as some columns of a table may have."""
    relative._fixed = std_A if std_A.nnz else 0.0, std_b if std_b.any() else 0.0
    return relative


def _model(sized: Rows, parts: tuple[Any, ...], by_column: Array) -> Model:
    """`parts` are the fractions of A and of b by row, and then their fixed sizes."""
    revised = partial(_revised, sized, parts, by_column)
    all_relative = by_column.any() and all(isinstance(part, float) for part in parts[2:])
    bias = partial(sized.sum, _mean_gradient) if all_relative else None
    model = classified(sized, sized.transform(_unweighted))
    return model._replace(revised=revised, relative=True, bias=bias)


def _revised(
    sized: Rows, parts: tuple[Any, ...], by_column: Array, x: Array, share: float, scatter: float
) -> Model:
    return _model(sized.attach(partial(_resized, x, share), parts, by_column), parts, by_column)


def _unweighted(block: Block) -> Block:
    return Block(block.A, block.b, block.start)


@dataclass(frozen=True, kw_only=True)
class _Proportional(Entrywise):
    magnitudes: tuple[Sparse, Array]  # of A and b, that the sizes are fractions of


def _sized(block: Block, A: Sparse, b: Array, *sizes: Any) -> Entrywise:
    by_row, of_b, fixed_A, fixed_b, by_column = sizes
    std_A, std_b = on_pattern(A, by_row, by_column), np.hypot(np.ravel(of_b) * b, fixed_b)
    if scipy.sparse.issparse(fixed_A):
        std_A = (std_A.power(2) + fixed_A.power(2)).sqrt()
    sized = with_sizes(block, std_A, std_b, 1.0, np.ones(len(by_column)))
    return _Proportional(**vars(sized), magnitudes=(A, b))


def _noisy_part(block: Block, by_column: Array) -> Sparse:
    return block.stored if by_column.any() else scipy.sparse.csr_array(block.A.shape)


def _from_data(block: Block, *sizes: Any) -> Entrywise:
    return _sized(block, abs(_noisy_part(block, sizes[-1])), np.abs(block.b[:, 0]), *sizes)


def _correction(block: Entrywise, x: Array) -> tuple[Sparse, Array]:
    if len(x) == block.A.shape[1]:
        E, f = block.at(x).correction()
        return _sparse(E), f
    real = real_block(block)  # the rows are complex, and x is in the real form
    assert isinstance(real, Entrywise)
    E, f = real.at(x).correction()
    return _sparse(E), COMPLEX.numbers(f)


def _sparse(M: Matrix) -> Sparse:
    """An outer product here has one column."""
    return scipy.sparse.csr_array(M @ np.ones((1, 1))) if isinstance(M, Outer) else M


def _mean_gradient(block: Entrywise, x: Array) -> Array:
    """With the corrected data for the true ones."""
    (E, f), stack = _correction(block, x), partial(scipy.sparse.hstack, format="csr")
    T = stack([block.stored + E, scipy.sparse.csr_array(block.b + f)])
    V = stack([_sparse(block.V), scipy.sparse.csr_array(block.s2[:, None])])
    variances = V[T.tocoo().coords] / block.given**2 if T.nnz else T.data
    return mean_gradient(T, variances, x)


def _resized(x: Array, share: float, block: _Proportional, *sizes: Any) -> Entrywise:
    """With sizes this share of the way to those of the data as corrected at x."""
    (E, f), (A, b) = _correction(block, x), block.magnitudes
    A = (1 - share) * A + share * abs(_noisy_part(block, sizes[-1]) + E)
    b = (1 - share) * b + share * np.abs(block.b + f)[:, 0]
    return _sized(block, A, b, *sizes)
