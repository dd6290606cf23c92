"""Turning what the caller passes into checked float64 data that we own."""

from copy import copy
from functools import lru_cache, partial
from numbers import Integral
from operator import attrgetter
from typing import Any

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import Array, Indices, Matrix, Sparse
from .._base.errors import InputError
from .._base.kernels.twins import CORRUPT
from .._base.machine import parallel_map, thread_count
from .._base.probes import SEEDS, stream
from .._base.sparse import FULL, from_parts, index_type
from .._base.values import as_numbers, is_number, require_finite, require_real
from .._linalg.threaded import SHARE, row_view, split
from .matrix_free import Operator

_INDICES = {np.dtype(np.int32), np.dtype(np.int64)}
_SAMPLE = 200  # empirical: the most rows that are read to estimate how full a dense array is


def array(
    value: Any, name: str, *, days: bool = False, gaps: bool = False, imaginary: bool = False
) -> Array:
    """A dense copy, which may be complex if `imaginary`.

    With `days`, NumPy's dates and durations in whole days count as numbers. With `gaps`, entries
    need not be finite: a missing one becomes NaN, and text is read as `float` reads it.
    """
    value = value.compute() if is_lazy(value) else value
    value = native(value).toarray() if scipy.sparse.issparse(value) else value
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


def require_entries(value: Any, name: str) -> None:
    if is_operator(value):
        raise InputError(f"{name} must hold its entries: pass an array or a sparse matrix")


def is_pair(value: Any) -> bool:
    sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return sequence and len(value) == 2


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
    parts = [row_view(A, span) for span in split(A)]
    return parallel_map(lambda part: canonical(part, name), parts)


def is_aligned_float(value: Any) -> bool:
    """Whether the kernels can read it where it lies. A field of packed records is not aligned."""
    return type(value) is np.ndarray and value.dtype == np.float64 and value.flags.aligned


def stored(value: Any, name: str) -> Matrix:
    """A view of the caller's matrix, dense or by rows, whichever multiplies faster."""
    if not scipy.sparse.issparse(value):
        value = value if is_aligned_float(value) else array(value, name)
        sample = value[:: len(value) // _SAMPLE + 1] if value.ndim == 2 else None
        if sample is not None and np.count_nonzero(sample) > FULL * sample.size:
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
    value = native(value)
    if value.format == "csr" and (value.indptr[1:] < value.indptr[:-1]).any():
        raise _corrupt(name)  # `canonical` checks the rest, a range of rows at a time
    if value.format == "csc":
        require_indices(value, value.shape[0], name)
    if value.format == "coo":  # converting adds duplicates, which must not wrap around
        wide = value.data.astype(complex if value.dtype.kind == "c" else float)
        value = scipy.sparse.coo_array((wide, value.coords), value.shape)
    return value.tocsr()


def native(A: Any) -> Any:
    """A sparse matrix in types that SciPy computes with: signed indices, and native byte order."""

    def signed(part: Indices) -> Indices:
        return part if part.dtype in (np.int32, np.int64) else part.astype(np.int64)

    if A.format in ("dok", "lil"):  # these hold Python's numbers
        return A
    if A.format == "csr" and A.dtype == float and {A.indices.dtype, A.indptr.dtype} <= _INDICES:
        return A
    A, half = copy(A), A.dtype.char == "e"
    A.data = A.data.astype(np.float32 if half else A.dtype.newbyteorder("="), copy=False)
    for part in {"indices", "indptr", "offsets"} & set(vars(A)):
        setattr(A, part, signed(getattr(A, part)))
    if A.format == "coo":
        A.coords = tuple(map(signed, A.coords))
    return A


def _corrupt(name: str) -> InputError:
    return InputError(f"{name} is a corrupt sparse matrix: its indices are out of range")


def require_indices(A: Sparse, limit: int, name: str) -> None:
    _inspect(A, None, limit, name)


def _inspect(A: Sparse, values: Array | None, limit: int, name: str) -> int:
    """Kernels trust their indices, and SciPy's constructors don't check them."""
    index, count = np.result_type(A.indptr, A.indices, np.int32), max(A.indptr[-1], 0)
    starts, indices = (np.ascontiguousarray(part, index) for part in (A.indptr, A.indices[:count]))
    faults = kernels.loops.inspect(starts, indices, values, limit)
    if faults & CORRUPT or len(starts) != sum(A.shape) - limit + 1 or len(A.data) < count:
        raise _corrupt(name)
    return faults


def canonical(A: Sparse, name: str, *, copy: bool = True, seen: bool = False) -> Sparse:
    """Sorted float64 entries with no duplicates and no zeros. A itself is never changed.

    Values that were `seen` to be finite and not 0 are not read again.
    """
    with np.errstate(all="ignore"):
        data = A.data[: A.nnz].astype(float, order="C", copy=copy)
    faults = _inspect(A, None if seen else data, A.shape[1], name)
    index = index_type(max(A.nnz, *A.shape))
    indices, indptr = (part.astype(index, copy=copy) for part in (A.indices[: A.nnz], A.indptr))
    if not faults:
        return from_parts(data, indices, indptr, A.shape[1])
    A = scipy.sparse.csr_array((data, indices, indptr), shape=A.shape, copy=not copy)
    A.sum_duplicates()
    A.eliminate_zeros()
    require_finite(A.data, name)
    A.has_canonical_format = True
    return A


def are_equal(first: Any, second: Any) -> bool:
    """Whether two arguments are known to hold the same. An operator equals only itself."""
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(are_equal, first, second))
    if type(first) is np.ndarray:  # most that differ do so at once
        alike = first.shape == second.shape and first.dtype == second.dtype
        return alike and all(
            map(np.array_equal, (first.flat[:_SAMPLE], first), (second.flat[:_SAMPLE], second))
        )
    if getattr(first, "format", None) == "csr":
        parts = attrgetter("shape", "data", "indptr", "indices")
        return are_equal(parts(first), parts(second))
    return isinstance(first, int | float | str) and first == second


def number(value: Any, name: str, low: float = 0.0, high: float = np.inf) -> float:
    """A real number strictly between two limits."""
    real = is_number(type(value)) and not isinstance(value, bool | np.bool_)
    if not (
        real and not (isinstance(value, int) and abs(value) > 1e308) and low < float(value) < high
    ):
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


def wrong_length(name: str, count: int, noun: str, shape: tuple[int, ...]) -> InputError:
    wanted = f"a number or have one entry for each of {count:,} {noun}"
    return InputError(f"{name} must be {wanted}, not {shape}")


def choice(value: Any, name: str, options: Any) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def flag(value: Any, name: str, options: tuple[Any, ...] = (True, False)) -> bool:
    if getattr(value, "size", 1) != 1 or value not in options:
        *others, last = map(str, options)
        raise InputError(f"{name} must be {', '.join(others)} or {last}, not {value!r}")
    return bool(value)


def optional_flag(value: Any, name: str) -> bool | None:
    return None if value is None else flag(value, name, (True, False, None))


def _seed(rng: Any) -> int:
    return int(np.random.default_rng(rng).integers(SEEDS))


_seed_of_integer = lru_cache(maxsize=8)(_seed)


def seed(rng: Any) -> int:
    """A whole number as it is, and otherwise one that is drawn."""
    try:
        drawn = _seed_of_integer(rng) if type(rng) is int else _seed(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a seed or a numpy.random.Generator, not {rng!r}") from None
    return int(rng) if isinstance(rng, Integral) else drawn


def generator(rng: Any) -> np.random.Generator:
    return stream(_seed_of_integer(seed(rng)))


def callback(value: Any) -> Any:
    if value is not None and not callable(value):
        raise InputError(f"callback must be a function of one argument, not {value!r}")
    return value
