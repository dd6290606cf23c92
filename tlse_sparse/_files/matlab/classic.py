"""MATLAB files up to version 7, through SciPy."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Sparse
from ..contents import Contents, checked, damage
from ..source import Source
from .guard import Variable, check_version_4, extract, variables


def read_classic(source: Source) -> Contents:
    import scipy.io  # slow to import

    def opened(variable: Variable) -> dict[str, Any]:
        with damage(source, "MATLAB"):
            return _load(io.BytesIO(extract(source, file, variable)))

    def matrix(variable: Variable) -> Array | Sparse:
        with damage(source, "MATLAB"):
            return checked(source, opened(variable)[variable.name], variable.name)

    file = source.seekable()
    with damage(source, "MATLAB"):
        old = not scipy.io.matlab.matfile_version(file)[0]
        if old:
            check_version_4(file)
        found, listed = (_load(file), []) if old else ({}, list(variables(file)))
        if len({variable.name for variable in listed}) < len(listed):
            raise ValueError("two variables have one name")
    structs = [variable for variable in listed if variable.nested]
    source.require(sum(variable.size for variable in structs), "the content of its structs")
    for variable in structs:
        found |= opened(variable)
    contents: Contents = {v.name: partial(matrix, v) for v in listed if not v.nested}
    return contents | {
        name: partial(checked, source, value, name) for name, value in _matrices(found)
    }


def _load(file: BinaryIO) -> dict[str, Any]:
    import scipy.io

    with np.errstate(all="raise", under="ignore"):  # such as an index that is NaN
        loaded = scipy.io.loadmat(file, spmatrix=False)
    found = {name: value for name, value in loaded.items() if not name.startswith("__")}
    for value in found.values():
        if isinstance(value, str):  # SciPy's excuse, in place of a variable that it could not read
            raise ValueError(value)
    return found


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
