"""Save results, whole or not at all, in the format that the extension names."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse
from .._base.errors import InputError
from . import matlab, matrix_market, numpy_formats, tables
from .paths import FilePath, extension, label_of, reporting
from .target import check_target, replace

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_ENCODERS = {
    ".mtx": matrix_market.encode,
    ".mm": matrix_market.encode,
    ".npy": numpy_formats.encode_npy,
    ".npz": numpy_formats.encode_npz,
    ".mat": matlab.encode,
}
TABLES = tuple(_DELIMITERS)
FORMATS = (*_ENCODERS, *TABLES)


def check_output(path: FilePath, formats: Collection[str] = FORMATS) -> None:
    """Raise `InputError` now if writing is sure to be refused after a long computation."""
    label = label_of(path)
    if extension(label) not in formats:
        raise InputError(f"can't write {label}: end its name in {', '.join(formats)}")
    with reporting("write", label):
        check_target(label)


def check_complex_output(path: FilePath) -> None:
    """Raise `InputError` unless this format holds complex numbers. Tables have no form for them."""
    if extension(label := label_of(path)) not in _ENCODERS:
        raise InputError(
            f"can't write {label}: the result is complex, and a table holds only real numbers. "
            f"End its name in {', '.join(_ENCODERS)}"
        )


def write_bytes(path: FilePath, content: Iterable[bytes]) -> None:
    with reporting("write", label := label_of(path)):
        replace(label, content)


def write(path: FilePath, matrix: Array | Sparse) -> None:
    """Save a vector or matrix to the last bit. A further .gz or .bz2 compresses it."""
    check_output(label := label_of(path))
    sparse = scipy.sparse.issparse(matrix)
    matrix = scipy.sparse.coo_array(matrix) if sparse else np.asarray(matrix)
    values = np.asarray(matrix.data if sparse else matrix)
    if matrix.ndim not in (1, 2) or values.dtype.kind not in "biufc":
        raise InputError(f"can't write {label}: only a vector or matrix of numbers can be saved")
    if not np.isfinite(values).all():
        raise InputError(f"can't write {label}: an entry is NaN or infinite")
    if is_complex := values.dtype.kind == "c":
        check_complex_output(label)
    matrix = matrix.astype(np.complex128 if is_complex else np.float64, copy=False)
    write_bytes(label, _encoded(matrix, extension(label)))


def _encoded(matrix: Array | Sparse, form: str) -> Iterator[bytes]:
    if matrix.ndim == 1 and form not in (".npy", ".npz"):
        matrix = matrix.reshape((matrix.shape[0], 1))
    if form in _ENCODERS:
        return _ENCODERS[form](matrix)
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return tables.encode(list(dense.T), [], _DELIMITERS[form])


def write_table(
    path: FilePath, names: Sequence[str], columns: Sequence[Array], dated: bool
) -> None:
    """Save columns. Text formats get the names, and dates for a first column of days since 1970."""
    if (form := extension(label_of(path))) not in _DELIMITERS:
        return write(path, np.column_stack(columns))
    columns = [tables.as_dates(columns[0]) if dated else columns[0], *columns[1:]]
    return write_bytes(path, tables.encode(columns, names, _DELIMITERS[form]))
