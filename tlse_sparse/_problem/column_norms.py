"""The column norms of [A b]. An operator's are exact for a few columns, and otherwise estimated.

For a Gaussian u, (Jᵀu)ⱼ² is the squared norm of column j times a χ² variable. One probe tests
whether all columns have about the same norm. If they do not, more are averaged.
"""

import numpy as np

from .._base.arrays import Array, batches, dots, unit_vectors
from .._base.errors import InputError
from .._base.probes import gaussian
from .._rows.rows import Block, Rows, column_squares, image_squares

_RANGE = 1e250  # the largest squared column norm lies in (1/this, this): room for sums and ratios
_NEGLIGIBLE = 1e-280  # a squared column norm ≤ this is near underflow, and counts as 0
_PROBES = 32  # a norm then has a relative standard error of 1/√(2 · 32), or 12%
_FEW_COLUMNS = 100  # empirical: up to so many, exact norms are worth a product for each
_LOW = 1e-6  # a squared Gaussian is below this/n² with a chance of about 0.001/n
_HIGH = 40  # and above this with a chance of 3e-10
# The norms count as equal if the variance of the logarithms is < π²/2 + _SPREAD + _SAMPLING/√n.
_SPREAD = 0.2  # it allows norms about 25% apart, which cost no further iteration
_SAMPLING = 30  # two and a half standard errors of that variance


def _b_squares(block: Block) -> tuple[Array, int]:
    b = block.whiten(block.b)
    squares = dots(b, b)
    return squares, int(squares.any() or b.any())


def squared_norms(block: Block) -> tuple[Array, tuple[Array, int]]:
    with np.errstate(over="ignore"):
        return column_squares(block), _b_squares(block)


def _require_range(name: str, squares: Array, nonzero: object) -> None:
    if nonzero and not 1 / _RANGE < squares.max() < _RANGE:
        raise InputError(f"the entries of {name} are too large or too small to square: rescale")


def measure_b(rows: Rows) -> Array:
    _require_range("b", *(found := rows.sum(_b_squares)))
    return np.sqrt(found[0])


def measure(rows: Rows) -> tuple[Array, Array]:
    """The norms of the weighted columns of A and of b."""
    if rows.entries is None:
        A, of_b = _operator_squares(rows), rows.sum(_b_squares)
    else:
        A, of_b = rows.sum(squared_norms)
    _require_range("A", A, rows.entries or A.any())
    _require_range("b", *of_b)
    present = A > _NEGLIGIBLE
    if not present.all():
        A = np.where(present, A, np.median(A[present]) if present.any() else 1.0)
    return np.sqrt(A), np.sqrt(of_b[0])


def _probe(block: Block, seed: int, count: int) -> Array:
    """Squared column norms, each times a chi-squared variable with `count` degrees of freedom."""
    rng = block.random(seed)
    squares = (block.backward(gaussian(rng, len(block.b)))[:, 0] ** 2 for _ in range(count))
    return sum(squares, np.zeros(block.A.shape[1]))


def _operator_squares(rows: Rows) -> Array:
    """The squared norms of the weighted columns, or estimates of them."""
    n = rows.shape[1]
    if n <= _FEW_COLUMNS:
        groups = batches(np.arange(n), rows.shape[0])
        return np.concatenate([rows.sum(image_squares, unit_vectors(n, g)) for g in groups])
    squares = rows.sum(_probe, 0, 1)
    mean = squares.mean()
    # Columns of one size leave the logarithms a variance of π²/2, and no far outlier.
    no_outlier = mean * _LOW / n**2 < squares.min() and squares.max() < _HIGH * mean
    if no_outlier and np.log(squares).var() < np.pi**2 / 2 + _SPREAD + _SAMPLING / np.sqrt(n):
        return np.full(n, mean)
    return rows.sum(_probe, 1, _PROBES) / _PROBES
