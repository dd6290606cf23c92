"""Error sizes: validate them, and tell from their values whether they are separable.

They are separable if the variances of [A b] are a column times a row. The column then becomes row
weights and the row becomes D and D_b, and the problem stays one eigenproblem.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Matrix, Sparse, multiply
from ..._base.errors import InputError
from ..._base.sparse import same_pattern, with_values
from ..._rows.rows import Block, Rows
from .. import inputs
from ..labels import LIKE_A, LIKE_B, Labels
from .circular import real_model
from .entrywise import Entrywise
from .model import Model, Noise
from .varying import Outer

_SAME = 1e-14  # variances at a relative distance ≤ this differ only by rounding
_LARGEST = 1e100  # the limit of a size or a weight, whose square then leaves room for sums
_RANGE = 1e120  # a size over a weight lies in (1/this, this), for the same reason
# At the start, b's share of a row's variance is at least this times its largest share in any row.
# That keeps b from spreading the weights by more than a million.
_MIN_SHARE = 1e-12


class Default(float):
    """A default value, which can be told from the same number given by the caller."""


ZERO, ONE = Default(0.0), Default(1.0)


@dataclass(frozen=True, eq=False)
class Sizes(Noise):
    """The arguments `std_A`, `std_b` and `weights`."""

    std_A: Any
    std_b: Any
    weights: Any

    def _model(self, rows: Rows) -> Model:
        return sized_model(rows, self.std_A, self.std_b, self.weights)

    def _real_form(self, rows: Rows) -> Model:
        return real_model(self._model(rows))

    @property
    def _true_sizes(self) -> bool:
        by_row = len(_shape(self.std_A, "std_A")) == 2 and varies(self.std_A)
        return by_row or varies(self.std_b) or (self.weights is not None and varies(self.weights))

    def _matched(self, labels: Labels) -> Labels:
        labels = labels.matched("std_A", self.std_A, LIKE_A).matched("std_b", self.std_b, LIKE_B)
        return labels.matched("weights", self.weights, LIKE_B)


def varies(sizes: Any) -> bool:
    """Whether the sizes in some column differ from row to row, those of 0 apart."""
    if inputs.is_lazy(sizes):  # no one chunks a constant
        return True
    if not scipy.sparse.issparse(sizes):
        sizes = np.atleast_1d(inputs.array(sizes, "the sizes"))
    S = inputs.matrix(sizes.reshape(sizes.shape[0], -1), "the sizes")
    last = np.zeros(S.shape[1])
    last[S.indices] = S.data
    return not np.allclose(S.data, last[S.indices], _SAME, 0)


def chosen_noise(noise: Any, std_A: Any, std_b: Any, weights: Any) -> Noise:
    if noise is None:
        return Sizes(std_A, std_b, weights)
    if not isinstance(noise, Noise):
        raise InputError(f"noise must come from tlse_sparse.noise, not be a {type(noise).__name__}")
    if not (isinstance(std_A, Default) and isinstance(std_b, Default) and weights is None):
        raise InputError("noise replaces std_A, std_b and weights: give it or those, not both")
    return noise


def sized_model(rows: Rows, std_A: Any, std_b: Any, weights: Any) -> Model:
    q, n = rows.shape
    by_row, by_column = split(std_A, q, n, "std_A")
    std_b = per_row(std_b, "std_b", q)
    weights = 1.0 if weights is None else per_row(weights, "weights", q)
    if all(isinstance(part, float) for part in (by_row, std_b, weights)) and weights:
        if not (by_column.any() or std_b):
            raise InputError("std_A and std_b are both 0: give an error to A, to b or to both")
        _require_range(max(float(by_column.max()), std_b) / weights)
        return Model(rows, (by_column / weights) ** 2, (std_b / weights) ** 2)
    if isinstance(by_row, float) and isinstance(std_b, float) and (by_column.any() or std_b):
        return _weighted_model(rows, np.append(by_column, std_b), weights)
    return classified(rows.attach(with_sizes, (by_row, std_b, weights), by_column), rows)


def _weighted_model(rows: Rows, sizes: Array, weights: Any) -> Model:
    """For sizes by column and weights by row, which are separable as they stand."""
    weighted = rows.attach(_with_weights, (weights,), float(sizes.max()))
    census = _checked(weighted.sum(_weights_census, (sizes / sizes.max()) ** 2), rows)
    return _separable(census, rows, weighted, _reweighted)


def classified(sized: Rows, rows: Rows) -> Model:
    """The simplest model for `Entrywise` blocks. `rows` are the same with no sizes."""
    census, n = _checked(sized.sum(_census), rows), rows.shape[1]
    if census.pattern is None:
        return Model(sized, np.zeros(n), 1.0, varying=True, weighted=True, ignored=census.ignored)
    return _separable(census, rows, sized, _row_weighted)


def _checked(census: "_Census", rows: Rows) -> "_Census":
    if census.ignored == rows.shape[0]:
        raise InputError("all weights are 0: give some row a positive one")
    _require_range(1 / float(census.most) if census.most else np.inf)
    return census


def _separable(census: "_Census", rows: Rows, sized: Rows, weigh: Callable[..., Block]) -> Model:
    assert census.pattern is not None
    if census.least >= (1 - _SAME) * census.most:
        variances = census.pattern / census.most**2
        rows = sized.transform(_zero_one_weighted) if census.ignored else rows
        return Model(rows, variances[:-1], float(variances[-1]), ignored=census.ignored)
    unit = census.pattern[-1] or 1.0  # b's variance is 1, if it has any
    variances, rows = census.pattern / unit, sized.transform(weigh, unit)
    return Model(rows, variances[:-1], float(variances[-1]), weighted=True, ignored=census.ignored)


def counted(block: Block) -> Array:
    """A column with 1 for each row that counts, and 0 for each of weight 0."""
    ones = np.ones((len(block.b), 1))
    return ones if block.weights is None else ones * (block.weights != 0)[:, None]


def checked_sizes(value: Any, name: str) -> Array:
    values = inputs.array(value, name)
    if values.size and not 0 <= values.min() <= values.max() < _LARGEST:
        raise InputError(
            f"{name} must not be negative or beyond 1e100, but holds "
            f"{values.min() if values.min() < 0 else values.max():g}. Give magnitudes, "
            + ("and 0 to ignore a row" if name == "weights" else "and 0 for what is exact")
        )
    return values


def copied(sizes: Any, name: str) -> Any:
    """A checked copy, with any labels. A Dask array is checked later, block by block."""
    if inputs.is_lazy(sizes) or isinstance(sizes, Default):
        return sizes
    sparse = scipy.sparse.issparse(sizes)
    sizes = inputs.native(sizes) if sparse else sizes
    values = checked_sizes(inputs.matrix(sizes, name).data if sparse else sizes, name)
    return sizes.copy() if sparse or hasattr(type(sizes), "iloc") else values


def _is_plain_size(value: Any) -> bool:
    """The usual case, which need not become an array to be checked."""
    return isinstance(value, int | float) and 0 <= value < _LARGEST


def _shape(value: Any, name: str) -> tuple[int, ...]:
    return tuple(value.shape if hasattr(value, "shape") else inputs.array(value, name).shape)


def per_row(value: Any, name: str, q: int) -> Any:
    """A number, or something to cut into blocks that is checked there."""
    if _is_plain_size(value):
        return float(value)
    shape = _shape(value, name)
    if shape in ((), (1,), (1, 1)):
        return float(checked_sizes(value, name).item())
    if shape not in ((q,), (q, 1)):
        raise InputError(
            f"{name} must be a number or have one entry for each of {q} rows, not {shape}"
        )
    return value if inputs.is_lazy(value) else inputs.array(value, name)


def split(std_A: Any, q: int, n: int, name: str) -> tuple[Any, Array]:
    """What varies by row, or by entry, and what varies by column alone."""
    if _is_plain_size(std_A):
        return 1.0, np.full(n, float(std_A))
    shape = _shape(std_A, name)
    inputs.require_entries(std_A, name)
    if shape in ((), (1,), (1, 1), (n,), (1, n)):
        return 1.0, checked_sizes(std_A, name).ravel() * np.ones(n)
    if shape == (q, 1):
        return per_row(std_A, name, q), np.ones(n)
    if shape != (q, n):
        raise InputError(
            f"{name} must be a number, or have shape ({n},) by column, ({q}, 1) by row or "
            f"({q}, {n}) by entry, not {shape}"
        )
    return std_A if inputs.is_lazy(std_A) else inputs.as_csr(std_A, name), np.ones(n)


def on_pattern(A: Sparse, by_row: Any, by_column: Array) -> Sparse:
    """The entries of A times the two parts of `split`."""
    if not scipy.sparse.issparse(by_row) and np.ndim(by_row) == 1:
        by_row = by_row[:, None]
    return scipy.sparse.csr_array(with_values(A, A.data * by_column[A.indices]).multiply(by_row))


def _unit(size: float) -> float:
    """A power of 2 near `size`, since dividing by that does not round."""
    return float(np.ldexp(1.0, np.frexp(size)[1]))


def _require_range(size: float) -> None:
    if not 1 / _RANGE < size < _RANGE:
        raise InputError(
            f"the error sizes over the weights come to {size:.0e}, which is too large or too small "
            "to square. Multiply std_A and std_b by one factor, which does not change x"
        )


def with_sizes(block: Block, by_row: Any, std_b: Any, weights: Any, by_column: Array) -> Entrywise:
    """The block with its sizes, in a unit that keeps their squares and fourth powers in range."""
    ones, s = np.ones(len(block.b)), checked_sizes(std_b, "std_b").ravel()
    if np.shape(by_row)[1:] > (1,):
        S = inputs.matrix(by_row, "std_A")
        unit = _unit(max(checked_sizes(S.data, "std_A").max(initial=0.0), s.max(initial=0.0)))
        # With the very indices of A, `Entrywise.normal` takes one sweep.
        V = with_values(block.A if same_pattern(S, block.A) else S, (S.data / unit) ** 2)
    else:
        largest = by_column.max()
        sizes = checked_sizes(by_row, "std_A").ravel() * largest
        unit = _unit(max(sizes.max(initial=0.0), s.max(initial=0.0)))
        V = Outer(ones * (sizes / unit) ** 2, (by_column / (largest or 1.0)) ** 2)
    s2, given = ones * (s / unit) ** 2, checked_sizes(weights, "weights").ravel() / unit
    total = s2 + multiply(V, np.ones((len(by_column), 1)))[:, 0]
    if not total.all():
        idle = (total == 0) & (given == 0)  # ignored, so any size will do
        s2, total = s2 + idle, total + idle
    if not total.all():
        raise InputError(
            f"row {block.start + np.argmin(total)} (counted from 0) has no error anywhere. Give it "
            "one in A or in b, or move it to C and d, which are exact"
        )
    start = given / np.sqrt(starting_variances(s2, total))
    return Entrywise(block.A, block.b, block.start, start, V=V, s2=s2, given=given)


def starting_variances(of_b: Array, total: Array) -> Array:
    """For least squares, until there is an x. A b that is all but exact must not hide the rest."""
    floor = _MIN_SHARE * (of_b / total).max(initial=0.0) * total
    return np.maximum(of_b, floor) if of_b.all() else total


def _factored(V: Matrix) -> Matrix:
    """V as an outer product, if it is one."""
    if isinstance(V, Outer):
        return V
    counts = np.diff(V.indptr)
    if not V.nnz:
        return Outer(np.zeros(V.shape[0]), np.zeros(V.shape[1]))
    width = counts.max()
    if V.nnz != width * np.count_nonzero(counts) or (V.indices[width:] != V.indices[:-width]).any():
        return V
    values = V.data.reshape(-1, width)
    if not np.allclose(values[:, :1] * (values[0] / values[0, 0]), values, _SAME, 0):
        return V
    left, right = np.zeros(V.shape[0]), np.zeros(V.shape[1])
    left[counts > 0], right[V.indices[:width]] = values[:, 0] / values[0, 0], values[0]
    return Outer(left, right)


@dataclass(frozen=True)
class _Census:
    """Whether the rows of nonzero weight are separable. If there are none, `most` is 0."""

    pattern: Array | None  # the variances in every row, over the largest; None if rows differ
    least: float  # of the row weights that would go with it
    most: float
    ignored: int

    def __add__(self, other: "_Census") -> "_Census":
        mine = self.pattern if self.most else other.pattern
        theirs = other.pattern if other.most else mine
        same = mine is not None and theirs is not None and np.allclose(mine, theirs, _SAME, 0)
        least, most = min(self.least, other.least), max(self.most, other.most)
        return _Census(mine if same else None, least, most, self.ignored + other.ignored)


def _largest(V: Outer, s2: Array) -> Array:
    """The largest variance in each row."""
    return np.asarray(np.maximum(V.left * V.right.max(), s2))


def _counting(block: Entrywise) -> tuple[np.ndarray, Matrix, Array, Array]:
    """Which rows count, and their V, s² and given weights."""
    kept, V = counted(block)[:, 0] > 0, block.V
    if not kept.all():
        V = Outer(V.left[kept], V.right) if isinstance(V, Outer) else V[kept]
    return kept, _factored(V), block.s2[kept], np.broadcast_to(block.given, len(kept))[kept]


def _census(block: Entrywise) -> _Census:
    kept, V, s2, given = _counting(block)
    ignored = len(kept) - len(given)
    if not len(given):
        return _Census(None, np.inf, 0.0, ignored)
    if not isinstance(V, Outer):
        return _Census(None, 0, float(given.max()), ignored)
    largest = _largest(V, s2)
    of_A, of_b = V.left * V.right.any() / largest, s2 / largest
    same = np.allclose(of_A, of_A[0], _SAME, 0) and np.allclose(of_b, of_b[0], _SAME, 0)
    pattern = np.append(of_A[0] * V.right, of_b[0]) if same else None
    weights = given / np.sqrt(largest)
    return _Census(pattern, weights.min(), weights.max(), ignored)


def _with_weights(block: Block, weights: Any, largest: float) -> Block:
    own = np.broadcast_to(checked_sizes(weights, "weights").ravel(), len(block.b))
    return Block(block.A, block.b, block.start, own / largest)


def _weights_census(block: Block, pattern: Array) -> _Census:
    assert block.weights is not None
    counts = block.weights > 0
    least, ignored = block.weights.min(where=counts, initial=np.inf), len(counts) - counts.sum()
    return _Census(pattern, least, block.weights.max(initial=0.0), int(ignored))


def _reweighted(block: Block, unit: float) -> Block:
    assert block.weights is not None
    return block if unit == 1 else replace(block, weights=block.weights / np.sqrt(unit))


def _zero_one_weighted(block: Block) -> Block:
    return Block(block.A, block.b, block.start, counted(block)[:, 0])


def _row_weighted(block: Entrywise, unit: float) -> Block:
    kept, V, s2, given = _counting(block)
    weights = np.zeros(len(kept))
    weights[kept] = given / np.sqrt(unit * _largest(V, s2))
    return Block(block.A, block.b, block.start, weights)
