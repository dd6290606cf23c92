"""MATLAB files up to version 7, through SciPy."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from ..._linalg.arrays import Array, Sparse
from ..contents import Contents, checked, damage
from ..source import Source
from .guard import check


def read_classic(source: Source) -> Contents:
    import scipy.io  # slow to import

    file = source.seekable()
    with damage(source, "MATLAB"), warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it could not read
        if scipy.io.matlab.matfile_version(file)[0]:
            check(source, file)
        variables = scipy.io.loadmat(file, spmatrix=False)
    found = {name: value for name, value in variables.items() if not name.startswith("__")}
    return {name: partial(checked, source, value, name) for name, value in _matrices(found)}


def _matrices(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The numeric variables, and such fields of single structs."""
    for name, value in variables.items():
        if scipy.sparse.issparse(value) or (
            type(value) is np.ndarray and value.dtype.kind in "biufc"
        ):
            yield prefix + name, value
        elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _matrices(fields, f"{prefix}{name}.")


def encode(matrix: Array | Sparse) -> Iterator[bytes]:
    import scipy.io

    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {"x": matrix}, oned_as="column")
    yield buffer.getvalue()
