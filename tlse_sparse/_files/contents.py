"""What every reader returns: matrices by name, each loaded and checked when it is asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse
from .._base.errors import InputError
from .._base.memory import fits
from .._problem import inputs
from .source import Source

MAX_DIMENSION = 200_000_000
MAX_ENTRIES = 2_000_000_000

ONLY = ""  # the name in a format that holds one matrix
Contents: TypeAlias = dict[str, Callable[[], Array | Sparse]]


def check_shape(source: Source, shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 2:
        raise source.error(f"{name} has shape {shape}, so it is neither a vector nor a matrix")
    if max(shape, default=0) > MAX_DIMENSION:
        raise source.error(f"{name} is past the limit of {MAX_DIMENSION:,} rows or columns")
    if not fits(16.0 * max(shape, default=0)):
        raise source.error(f"{name} has shape {shape}, and needs more memory than can be spared")


def checked(source: Source, value: Any, name: str) -> Array | Sparse:
    """A finite array or `csr_array` in double precision, from what a library's reader returned."""
    check_shape(source, value.shape, name)
    try:
        if value.dtype.kind != "c":
            return _real(value, name)
        return joined(*(_real(part, name) for part in _parts(value)))
    except ValueError as error:
        raise source.error(str(error)) from None


def _parts(value: Any) -> tuple[Any, Any]:
    """The real and imaginary parts, with no use made of indices that are not yet checked."""
    if not scipy.sparse.issparse(value):
        return value.real, value.imag
    real, imaginary = copy(value), copy(value)
    real.data, imaginary.data = value.data.real.copy(), value.data.imag.copy()
    return real, imaginary


def _real(value: Any, name: str) -> Array | Sparse:
    if not scipy.sparse.issparse(value):
        return np.atleast_1d(inputs.array(value, name))
    if value.ndim == 1:
        return inputs.array(value, name)
    if value.format == "bsr":
        value.check_format()
    return inputs.canonical(inputs.as_csr(value, name), name, copy=False)


def joined(real: Any, imaginary: Any) -> Any:
    """The complex128 matrix with these parts."""
    if scipy.sparse.issparse(real):
        return real + 1j * imaginary
    # Arithmetic would lose the sign of a zero, and warn of an infinity.
    values = np.asarray(real).astype(np.complex128)
    values.imag = imaginary
    return values


@contextmanager
def damage(source: Source, kind: str) -> Iterator[None]:
    """Libraries meet a damaged file with every sort of exception. Make them one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise source.error(f"it is not a sound {kind} file ({str(error)[:100]})") from error
