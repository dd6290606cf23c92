"""Turning what the caller passes into checked float64 data that we own."""

from collections import Counter
from copy import copy
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import (
    EPS,
    FULL,
    SEEDS,
    Array,
    Indices,
    Matrix,
    Sparse,
    gaussian,
    index_type,
    norm,
    stream,
)
from .._base.errors import InputError
from .._base.kernels.twins import CORRUPT
from .._base.machine import parallel_map, thread_count
from .._base.values import as_numbers, is_number, require_unmasked
from .._rows.rows import SHARE, row_view, split

_SAMPLE = 200  # rows, which tell how full a dense array is
_LARGE = 10_000  # entries from which a temporary array costs more than a second call
_MISMATCH, _MOST_MISMATCH = 1e5, 1e-4  # of an adjoint: times the precision, for long sums; at most


def require_real(dtype: Any, name: str, *, imaginary: bool = False) -> None:
    if np.dtype(dtype).kind == "c" and not imaginary:
        raise InputError(f"{name} is complex, and must be real here")
    if np.dtype(dtype).kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {np.dtype(dtype)}")


def require_finite(values: Array, name: str) -> None:
    # A finite sum settles it with no temporary array. An infinite one may be only an overflow.
    with np.errstate(all="ignore"):
        settled = values.size > _LARGE and np.isfinite(values.sum())
    if not (settled or np.isfinite(values).all()):
        raise InputError(
            f"{name} holds a NaN or an infinity, or a missing value such as NA or null; "
            "remove or replace those entries"
        )


def array(
    value: Any, name: str, *, days: bool = False, gaps: bool = False, imaginary: bool = False
) -> Array:
    """A dense copy, which may be complex if `imaginary`.

    With `days`, NumPy's dates and durations in whole days count as numbers. With `gaps`, entries
    need not be finite: a missing one becomes NaN, and text is read as `float` reads it.
    """
    value = value.compute() if is_lazy(value) else value
    value = value.toarray() if scipy.sparse.issparse(value) else value
    try:
        given = as_numbers(value, name, days=days, gaps=gaps)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    require_real(given.dtype, name, imaginary=imaginary)
    with np.errstate(all="ignore"):
        values = given.astype(complex if given.dtype.kind == "c" else float, order="F")
    if not gaps:
        require_finite(values, name)
    return values


def is_operator(value: Any) -> bool:
    return hasattr(value, "matvec") and hasattr(value, "shape")


def is_lazy(value: Any) -> bool:
    """Whether this is a Dask array, told without importing Dask."""
    return hasattr(value, "__dask_graph__") and hasattr(value, "chunks")


def matrix(value: Any, name: str, *, one_row: bool = False) -> Matrix:
    """A checked operator, or a sparse copy that stores neither duplicates nor zeros."""
    if is_operator(value):
        return Operator(value, name)
    return canonical(as_csr(value, name, one_row=one_row), name)


def matrix_parts(value: Any, name: str) -> list[Matrix]:
    """`matrix`, cut into one range of rows for each thread. A full array stays an array."""
    if is_operator(value):
        return [Operator(value, name)]
    A = stored(value, name)
    if isinstance(A, np.ndarray):
        count = min(thread_count(), A.size // SHARE, len(A))
        return parallel_map(partial(_copied, name), np.array_split(A, count) if count > 1 else [A])
    spans = split(A)
    parts = [row_view(A, span) for span in spans] if len(spans) > 1 else [A]
    return parallel_map(lambda part: canonical(part, name), parts)


def stored(value: Any, name: str) -> Matrix:
    """A view of the caller's matrix, dense or by rows, whichever multiplies faster."""
    if not scipy.sparse.issparse(value):
        plain = type(value) is np.ndarray and value.dtype == np.float64
        value = value if plain else array(value, name)
        if (
            value.ndim == 2
            and np.count_nonzero(sample := value[:: len(value) // _SAMPLE + 1]) > FULL * sample.size
        ):
            return value
    return as_csr(value, name)


def _copied(name: str, A: Array) -> Array:
    require_finite(A := np.array(A, order="C"), name)
    return A


def as_csr(value: Any, name: str, *, one_row: bool = False, imaginary: bool = False) -> Sparse:
    """A view of the caller's matrix by rows, if it is stored so. Not to be changed."""
    value = value.compute() if is_lazy(value) else value
    if not scipy.sparse.issparse(value):
        value = array(value, name)
    if one_row and value.ndim == 1:
        value = value.reshape(1, -1)
    if value.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {value.shape}")
    if isinstance(value, np.ndarray):
        stored = value != 0  # SciPy's own conversion takes a detour through coordinates
        columns = np.broadcast_to(np.arange(value.shape[1]), value.shape)[stored]
        starts = np.append(0, np.cumsum(stored.sum(axis=1)))
        return scipy.sparse.csr_array((value[stored], columns, starts), shape=value.shape)
    require_real(value.dtype, name, imaginary=imaginary)
    if value.format == "csr" and (value.indptr[1:] < value.indptr[:-1]).any():
        raise _corrupt(name)  # `canonical` checks the rest, a range of rows at a time
    if value.format == "csc":
        require_indices(value, value.shape[0], name)
    if value.format == "coo":  # converting adds duplicates, which must not wrap around
        wide = value.data.astype(complex if value.dtype.kind == "c" else float)
        value = scipy.sparse.coo_array((wide, value.coords), value.shape)
    return value.tocsr()


def _corrupt(name: str) -> InputError:
    return InputError(f"{name} is a corrupt sparse matrix: its indices are out of range")


def require_indices(A: Sparse, limit: int, name: str) -> None:
    _inspect(A, np.ones(len(A.data)), limit, name)


def _inspect(A: Sparse, values: Array, limit: int, name: str) -> int:
    """Kernels trust their indices, and SciPy's constructors don't check them."""
    index, count = np.result_type(A.indptr, A.indices, np.int32), max(A.indptr[-1], 0)
    starts, indices = (np.ascontiguousarray(part, index) for part in (A.indptr, A.indices[:count]))
    faults = kernels.loops.inspect(starts, indices, values[:count], limit)
    if faults & CORRUPT or len(starts) != sum(A.shape) - limit + 1:
        raise _corrupt(name)
    return faults


def canonical(A: Sparse, name: str, *, copy: bool = True) -> Sparse:
    """Sorted float64 entries with no duplicates and no zeros. A itself is never changed."""
    with np.errstate(all="ignore"):
        data = A.data[: A.nnz].astype(float, order="C", copy=copy)
    faults, index = _inspect(A, data, A.shape[1], name), index_type(max(A.nnz, *A.shape))
    indices, indptr = (part.astype(index, copy=copy) for part in (A.indices[: A.nnz], A.indptr))
    A = scipy.sparse.csr_array((data, indices, indptr), shape=A.shape)
    if faults:
        A = A if copy else A.copy()
        A.sum_duplicates()
        A.eliminate_zeros()
        require_finite(A.data, name)
    A.has_canonical_format = True
    return A


class Operator:
    """The caller's operator, with every product checked and copied."""

    def __init__(self, operator: Any, name: str) -> None:
        self.operator, self.name, self.transposed = operator, name, False
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.tally = Counter[str]()  # shared with the transpose
        dtype = np.dtype(getattr(operator, "dtype", None))
        require_real(dtype, name)
        self.precision = float(np.finfo(np.float32).eps) if dtype == np.float32 else EPS

    @property
    def T(self) -> "Operator":
        other = copy(self)
        other.shape, other.transposed = self.shape[::-1], not self.transposed
        return other

    def __matmul__(self, V: Array) -> Array:
        if V.ndim == 1:
            return self._checked("rmatvec" if self.transposed else "matvec", V)[:, 0]
        method = "rmatmat" if self.transposed else "matmat"
        # SciPy's stand-in for a block product passes (n, 1) arrays, which many functions mistake.
        own = getattr(self.operator, f"_CustomLinearOperator__{method}_impl", None)
        if V.shape[1] > 1 and (own is not None or hasattr(self.operator, "A")):
            return self._checked(method, V)
        columns = [self @ column for column in V.T]
        return columns[0][:, None] if len(columns) == 1 else np.array(columns).T

    def normal(self, V: Array) -> Array:
        """AᵀAV. The long vector between the two products is neither copied nor searched."""
        if V.shape[1] > 1:
            return self.T @ (self @ V)
        image = self._call("matvec", V[:, 0].copy(), self.shape[0]).ravel()
        product = self._call("rmatvec", image, self.shape[1])
        require_finite(product, f"the result of {self.name}'s matvec or rmatvec")
        return product.astype(float)

    def _checked(self, method: str, V: Array) -> Array:
        product = self._call(method, V.copy(), self.shape[0])
        require_finite(product, f"the result of {self.name}'s {method}")
        return product.astype(float)

    def _call(self, method: str, V: Array, rows: int) -> Array:
        self.tally[method] += V.size // len(V)
        try:
            result = getattr(self.operator, method)(V)
            product = np.asarray(result)
        except (NotImplementedError, AttributeError) as error:
            raise InputError(f"the operator {self.name} needs a working {method}") from error
        except ValueError as error:
            raise InputError(f"{method} of the operator {self.name} failed: {error}") from error
        name = f"the result of {self.name}'s {method}"
        require_unmasked(result, name)
        require_real(product.dtype, name)
        if product.size != rows * V.size // len(V):
            raise InputError(f"{name} has shape {product.shape}, not {rows} rows")
        if product.dtype == np.float32:
            self.precision = float(np.finfo(np.float32).eps)
        return product.reshape(rows, -1)

    def check_adjoint(self, rng: np.random.Generator) -> Array:
        """Confirm that uᵀ(Av) = (Aᵀu)ᵀv for random u and v, and return Aᵀu."""
        u, v = gaussian(rng, self.shape[0]), gaussian(rng, self.shape[1])
        back, image = self.T @ u, self @ v
        mismatch = abs(np.sum(u * image) - np.sum(back * v))
        if mismatch > min(_MISMATCH * self.precision, _MOST_MISMATCH) * (norm(image) + norm(back)):
            raise InputError(
                f"the rmatvec of {self.name} is not the adjoint of its matvec: "
                "uᵀ(Av) and (Aᵀu)ᵀv differ for random u and v"
            )
        return back


def number(value: Any, name: str, low: float = 0.0, high: float = np.inf) -> float:
    """A real number strictly between two limits."""
    real = is_number(type(value)) and not isinstance(value, bool | np.bool_)
    if not (real and low < float(value) < high):
        limits = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be a finite number {limits}, not {value!r}")
    return float(value)


def count(value: Any, name: str, least: int = 0) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)
    if not whole or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def whole_numbers(value: Any, name: str, *, flat: bool = True) -> Indices:
    """A copy of indices that count from 0. One from the end would hide a slip, and is refused."""
    plain = type(value) is np.ndarray and value.dtype.kind in "iu"
    given = value if plain else array(value, name)
    if np.asarray(value).dtype == bool or (not plain and (given != np.rint(given)).any()):
        raise InputError(f"{name} must hold whole numbers, counted from 0")
    if flat and given.ndim != 1:
        raise InputError(f"{name} must be a list of whole numbers, but has shape {given.shape}")
    if given.size and not 0 <= given.min() <= given.max() < SEEDS:
        place = np.argmax((given < 0) | (given >= SEEDS))
        raise InputError(f"{name}[{place}] is {given.flat[place]:.0f}, but they count from 0")
    return given.astype(index_type(int(given.max(initial=0))))


def require_below(indices: Indices, count: int, name: str, limit: str) -> None:
    """`limit` says what there are so many of, with a field for the count."""
    if (beyond := indices >= count).any():
        place = np.argmax(beyond)
        raise InputError(
            f"{name}[{place}] is {indices[place]}, but {limit.format(count)}, counted from 0"
        )


def choice(value: Any, name: str, options: Any) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def check_exact(exact: Any) -> bool | None:
    if exact not in (None, True, False):
        raise InputError(f"exact must be True, False or None, not {exact!r}")
    return None if exact is None else bool(exact)


def generator(rng: Any) -> np.random.Generator:
    try:
        return stream(int(np.random.default_rng(rng).integers(SEEDS)))
    except (TypeError, ValueError):
        raise InputError(f"rng must be a seed or a numpy.random.Generator, not {rng!r}") from None


def callback(value: Any) -> Any:
    if value is not None and not callable(value):
        raise InputError(f"callback must be a function of one argument, not {value!r}")
    return value
