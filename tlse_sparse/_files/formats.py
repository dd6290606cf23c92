"""Choose the format of a file, and turn the system's failures into `InputError`."""

import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import TypeAlias

import numpy as np
import scipy.sparse

from .._core.errors import InputError
from .._linalg.arrays import Array, Sparse
from . import matrix_market
from .source import Source, open_source
from .target import COMPRESSORS, check_target, replace

FilePath: TypeAlias = str | os.PathLike[str]
Reader: TypeAlias = Callable[[Source, str | None], Array | Sparse]
Writer: TypeAlias = Callable[[Array | Sparse], Iterator[bytes]]

# By extension. A file with any other is read as Matrix Market, whose banner identifies it.
READERS: dict[str, Reader] = {".mtx": matrix_market.read, ".mm": matrix_market.read}
WRITERS: dict[str, Writer] = {".mtx": matrix_market.encode, ".mm": matrix_market.encode}


def read(path: FilePath, name: str | None = None) -> Array | Sparse:
    """The matrix or vector in a Matrix Market file, plain or compressed by gzip or bzip2.

    Every number is checked, and none is cut short. Repeated entries are summed. Symmetric and
    skew-symmetric files may list either triangle, or both if they agree. The cost is two or
    three times that of `scipy.io.mmread`, and about 32 bytes of memory an entry.

    Parameters
    ----------
    path : the file, in UTF-8, UTF-16, UTF-32 or a legacy code page, with any line ends.
    name : the variable to take, in formats that hold several. Matrix Market does not.

    Returns
    -------
    A float64 `csr_array` for a sparse matrix, a 2-D array for a dense one, and a 1-D array for
    a Matrix Market ``vector``.

    Raises
    ------
    InputError
        If the file is unreadable, malformed, complex or not finite; the message gives the file
        and the line. Also past these limits: 200 million rows or columns; 2 billion entries, or
        what memory holds; 16 MiB of comments and padding, plus 200 bytes an entry; compressed
        text that exceeds both 256 MiB and 200 times the size of its file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "b.mtx")
    ...     _ = path.write_text("%%MatrixMarket vector array real general\\n2\\n1.5D+02\\n-3")
    ...     read(path).tolist()
    [150.0, -3.0]
    """
    label = _label(path)
    with _reporting("read", label), open_source(label) as source:
        return READERS.get(_extension(label), matrix_market.read)(source, name)


def write(path: FilePath, matrix: Array | Sparse) -> None:
    """Save `matrix`, to the last bit, in the format that the extension of `path` names.

    A further ``.gz`` or ``.bz2`` compresses it. A vector becomes one column, which every other
    reader takes. The file appears whole or not at all. A million entries take about a second.

    Raises
    ------
    InputError
        If the extension is unknown, an entry is not real and finite, or the writing fails.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(pathlib.Path(folder, "x.mtx.gz"), np.array([0.1, 2.0]))
    ...     read(pathlib.Path(folder, "x.mtx.gz")).tolist()
    [[0.1], [2.0]]
    """
    label = _label(path)
    check_output(label)
    sparse = scipy.sparse.issparse(matrix)
    matrix = scipy.sparse.coo_array(matrix) if sparse else np.asarray(matrix)
    values = np.asarray(matrix.data if sparse else matrix)
    if matrix.ndim not in (1, 2) or values.dtype.kind not in "biuf":
        raise InputError(f"can't write {label}: only a real vector or matrix can be saved")
    if not np.isfinite(values).all():
        raise InputError(f"can't write {label}: an entry is NaN or infinite")
    if matrix.ndim == 1:
        matrix = matrix.reshape((matrix.shape[0], 1))
    with _reporting("write", label):
        replace(label, WRITERS[_extension(label)](matrix.astype(np.float64, copy=False)))


def check_output(path: FilePath) -> None:
    """Raise `InputError` now if `write` is sure to refuse this path after a long computation."""
    label = _label(path)
    if _extension(label) not in WRITERS:
        raise InputError(
            f"can't write {label}: end its name in {' or '.join(WRITERS)}, "
            f"and add {' or '.join(COMPRESSORS)} to compress it"
        )
    with _reporting("write", label):
        check_target(label)


def _label(path: FilePath) -> str:
    try:
        label = os.fsdecode(path)
    except TypeError:
        raise InputError(f"path must be a file name, not {type(path).__name__}") from None
    if not label or "\0" in label:
        raise InputError(f"{label!r} is not a file name")
    return label


def _extension(label: str) -> str:
    path = PurePath(label.lower())
    return PurePath(path.stem).suffix if path.suffix in COMPRESSORS else path.suffix


@contextmanager
def _reporting(verb: str, label: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        # The decompressors' errors are the ones with no word from the system.
        reason = getattr(error, "strerror", None) or f"the compressed data are damaged ({error})"
        raise InputError(f"can't {verb} {label}: {reason}") from error
    except MemoryError:
        raise InputError(f"can't {verb} {label}: there is not enough memory") from None
