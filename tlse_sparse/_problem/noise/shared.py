"""`Shared`: measurements that each enter several entries of [A b].

This checks the arguments. `patterns.py` says where the measurements enter, and `structured.py` has
the objective and its derivatives.
"""

from typing import Any, Self

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Indices, Sparse
from ..._base.errors import InputError
from ..._base.errstate import quietly
from ..._rows.rows import LocalRows, Rows
from .. import inputs
from ..combinations import refusal
from .correlated import as_one_block
from .covariances import checked_matrix, is_diagonal
from .model import Model, Noise
from .patterns import Diagonals, Pattern, Triplets
from .sizes import ONE, Default, checked_sizes, varies
from .structured import structured_block


class Shared(Noise):
    """Entry (rows[i], columns[i]) of [A b] errs by factors[i] times the error of sources[i].

    The fit finds the least changes e to the measurements, by eᵀΣ⁻¹e, that make Ax = b hold. Repeats
    add up, and an entry that is not named is exact.

    Parameters
    ----------
    rows, columns, sources
        Whole numbers, counted from 0. Column n is b. They and `factors` are broadcast against each
        other.
    std
        The error size of the measurements: a number, or one for each.
    cov
        Or their covariance, given as to `Observations`. It may be singular.
    values
        The measurements themselves, for `Solution.adjusted` and ``condition(structure=)``.

    Raises
    ------
    InputError
        An index is out of range, or `cov` is no covariance. `solve` also refuses a row or a
        combination of rows that is left with no error, and rows on Dask.

    Notes
    -----
    The problem is not convex: see `Report.minimum`. Each Newton step factors the covariance of the
    residuals, which is block diagonal for points and banded for a series. A few measurements that
    are common to many rows are kept out of that factor.

    Examples
    --------
    One reading of 2 stands in both rows of A:

    >>> from tlse_sparse import solve
    >>> noise = Shared([0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 1, 2], values=[2, 3.9, 4.1])
    >>> solution = solve([[2], [2]], [3.9, 4.1], noise=noise)
    >>> solution.x.round(9).tolist(), solution.adjusted().round(9).tolist()
    ([2.0], [2.0, 4.0, 4.0])
    """

    _covariance: Sparse
    _values: Array | None
    _entries: tuple[Indices, Indices, Indices, Array] | Diagonals

    @quietly
    def __init__(
        self,
        rows: Any,
        columns: Any,
        sources: Any,
        factors: Any = 1.0,
        *,
        std: Any = ONE,
        cov: Any = None,
        values: Any = None,
    ) -> None:
        named = {"rows": rows, "columns": columns, "sources": sources}
        parts = [inputs.whole_numbers(part, name, flat=False) for name, part in named.items()]
        try:
            *places, scale = np.broadcast_arrays(*parts, inputs.array(factors, "factors"))
        except ValueError:
            shapes = ", ".join(str(np.shape(part)) for part in (*parts, factors))
            raise InputError(
                f"rows, columns, sources and factors must have one length, not the shapes {shapes}"
            ) from None
        if not scale.size:
            raise InputError("rows, columns and sources name no entry, so nothing has an error")
        self._entries = places[0].ravel(), places[1].ravel(), places[2].ravel(), scale.flatten()
        if cov is not None and not isinstance(std, Default):
            raise InputError("give the measurements std or cov, and not both")
        self._values = _checked_values(values)
        if cov is not None:
            self._covariance = checked_matrix(cov, "cov")
            if self._covariance.dtype.kind == "c":
                raise refusal("complex data", "Shared")
        else:
            sizes = checked_sizes(std, "std")
            known = places[2].max() + 1 if self._values is None else len(self._values)
            sizes = _vector(sizes, "std") if sizes.ndim else np.full(known, sizes)
            self._covariance = _independent(sizes)
        count = self._covariance.shape[0]
        inputs.require_below(self._entries[2], count, "sources", "there are {:,} measurements")
        if self._values is not None and (given := len(self._values)) != count:
            raise InputError(f"values has {given:,} measurements, but the errors {count:,}")

    @classmethod
    def hankel(cls, shape: Any, *, std_A: Any = 1.0, std_b: Any = None, values: Any = None) -> Self:
        """A of this shape holds sample i + j of a series in entry (i, j).

        Parameters
        ----------
        std_A
            The error size of the samples: a number, or one for each.
        std_b
            None if b is the next column of the pattern, so that there are q + n samples. Otherwise
            there are q + n − 1, and b errs independently, by these sizes.
        values
            The samples. An independent b may follow them, as it does in `Solution.adjusted`.

        Examples
        --------
        >>> from tlse_sparse import solve
        >>> p = np.array([8.1, 3.9, 2.1, 0.9, 0.5])  # each is about half of the one before
        >>> solution = solve(p[:-1, None], p[1:], noise=Shared.hankel((4, 1), values=p))
        >>> solution.x.round(3).tolist(), solution.adjusted().round(2).tolist()
        ([0.493], [8.08, 3.99, 1.97, 0.97, 0.48])
        """
        return cls._series(shape, 1, std_A, std_b, values)

    @classmethod
    def toeplitz(
        cls, shape: Any, *, std_A: Any = 1.0, std_b: Any = None, values: Any = None
    ) -> Self:
        """As `hankel`, but each column is the one before it, delayed by a sample.

        So entry (i, j) holds sample i − j + n − 1, or i − j + n if b is the last column. The
        samples are in the order of time.
        """
        return cls._series(shape, -1, std_A, std_b, values)

    @classmethod
    def _series(cls, shape: Any, step: int, std_A: Any, std_b: Any, values: Any) -> Self:
        if not inputs.is_pair(shape):
            raise InputError(f"shape must be that of A, (rows, columns), not {shape!r}")
        q, n = (inputs.count(length, "each length in shape", 1) for length in shape)
        lags = np.arange(n + (std_b is None))[::step]
        samples = q + len(lags) - 1
        sizes = [_each(std_A, samples, "std_A", "samples")]
        sizes += [] if std_b is None else [_each(std_b, q, "std_b", "rows")]
        noise = object.__new__(cls)
        noise._covariance = _independent(np.concatenate(sizes))
        count = noise._covariance.shape[0]
        noise._entries = Diagonals((q, n + 1, count), lags)
        noise._values = _checked_values(values)
        if noise._values is not None and len(noise._values) not in (samples, count):
            raise InputError(f"values must hold {samples:,} samples, not {len(noise._values):,}")
        return noise

    @property
    def _true_sizes(self) -> bool:
        if isinstance(series := self._entries, Diagonals):  # an independent b is another column
            return any(map(varies, np.split(self._covariance.diagonal(), [series.samples])))
        return not is_diagonal(self._covariance) or varies(self._covariance.diagonal())

    def _pattern(self, q: int, n: int) -> Pattern:
        if isinstance(self._entries, Diagonals):
            if (shape := (self._entries.shape[0], self._entries.shape[1] - 1)) != (q, n):
                raise InputError(f"the pattern is for an A of shape {shape}, not {(q, n)}")
            return self._entries
        inputs.require_below(self._entries[0], q, "rows", "A has {:,} rows")
        inputs.require_below(self._entries[1], n + 1, "columns", "[A b] has {:,} columns")
        return Triplets((q, n + 1, self._covariance.shape[0]), *self._entries)

    def _measurements(self, b: Array) -> Array:
        if self._values is None:
            raise InputError("this needs the measurements themselves: give Shared its values")
        return np.append(self._values, b)[: self._covariance.shape[0]]

    def _real_form(self, rows: Rows) -> Model:
        raise refusal("complex data", "Shared")

    def _model(self, rows: Rows) -> Model:
        pattern = self._pattern(*rows.shape)
        block = structured_block(as_one_block(rows, "Shared"), pattern, self._covariance)
        rows = LocalRows([block], rows.precision)
        values = None if self._values is None else self._measurements(block.b)
        D = np.zeros(rows.shape[1])
        return Model(rows, D, 1.0, varying=True, weighted=True, measurements=values)

    def __repr__(self) -> str:
        return f"Shared({self._covariance.shape[0]:,} measurements)"


def _vector(values: Array, name: str) -> Array:
    """A table of points is read row by row."""
    if not values.size:
        raise InputError(f"{name} is empty")
    return values.ravel()


def _checked_values(values: Any) -> Array | None:
    return None if values is None else _vector(inputs.array(values, "values"), "values")


def _each(sizes: Any, count: int, name: str, noun: str) -> Array:
    values = checked_sizes(sizes, name)
    if values.shape not in ((), (count,)):
        raise inputs.wrong_length(name, count, noun, values.shape)
    return np.broadcast_to(values, count)


def _independent(sizes: Array) -> Sparse:
    return scipy.sparse.diags_array(np.square(sizes), format="csr")
