"""A folder of row blocks, A_0, b_0, A_1, b_1 and so on, as Dask arrays."""

import os
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .._base.errors import InputError
from .._problem.lazy import require_dask
from .paths import FilePath, label_of, reporting
from .reading import folder_files, read_part
from .tables import Dialect

_NAME = re.compile(r"([ab])[-_.]?([0-9]+)", re.IGNORECASE)


def block_files(label: str) -> dict[tuple[str, int], list[str]]:
    """The files of each part and number."""
    found: dict[tuple[str, int], list[str]] = {}
    for stem, paths in folder_files(label).items():
        if match := _NAME.fullmatch(stem):
            found.setdefault(("b" if match[1] in "bB" else "A", int(match[2])), []).extend(paths)
    return found


def open_blocks(folder: FilePath) -> tuple[Any, Any]:
    """A and b as lazy Dask arrays, from files named like A_0.npz, b_0.npy, A_1.npz and b_1.npy.

    The numbers run from 0 or 1 with no gap, and the formats are those of `read`. Opening reads each
    b and the first A, on the workers, to learn the sizes. After that a block is read in every pass,
    unless the arrays are persisted. All workers must see the folder at the same path. The entries
    must be real.

    Raises
    ------
    InputError
        The dask extra is not installed, or a block is missing. A block that is damaged or has the
        wrong shape raises when it is read. The message names the file.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for i in range(3):
    ...         np.save(f"{folder}/A_{i}.npy", np.eye(2))
    ...         np.save(f"{folder}/b_{i}.npy", [i, 1])
    ...     A, b = open_blocks(folder)
    ...     print(A.shape, b.compute())
    (6, 2) [0. 1. 1. 1. 2. 1.]
    """
    return open_folder(label_of(folder), Dialect())


def open_folder(label: str, dialect: Dialect) -> tuple[Any, Any]:
    require_dask()
    import dask
    import dask.array

    pairs = _pairs(os.path.abspath(label))
    # As a task of its own, the dialect would draw the blocks to the worker that holds it.
    shape_of, load = (dask.delayed(partial(function, dialect)) for function in (_shape, _load))
    first, *sides = dask.compute(shape_of(pairs[0][0], "A"), *(shape_of(b, "b") for _, b in pairs))

    As, bs, sparse = [], [], scipy.sparse.csr_array((0, 0))
    for paths, side in zip(pairs, sides, strict=True):
        shapes = (side[0], first[1]), (side[0], *sides[0][1:])
        both = load(paths, shapes)  # in one task, so that neither has to travel
        As.append(dask.array.from_delayed(both[0], shapes[0], meta=sparse))
        bs.append(dask.array.from_delayed(both[1], shapes[1], float))
    return dask.array.concatenate(As), dask.array.concatenate(bs)


def _pairs(label: str) -> list[tuple[str, str]]:
    with reporting("read", label):
        found = block_files(label)
    if not found:
        raise InputError(f"{label} holds no row blocks, named like A_0.npz and b_0.npy")

    def only(part: str, number: int) -> str:
        if len(paths := found.get((part, number), [])) != 1:
            fault = f"is given twice, by {' and '.join(paths)}" if paths else "is missing"
            raise InputError(f"{label}: block {part}_{number} {fault}")
        return paths[0]

    numbers = [number for _, number in found]
    return [(only("A", i), only("b", i)) for i in range(min(*numbers, 1), max(numbers) + 1)]


def _read(path: str, dialect: Dialect, part: str) -> Any:
    value = read_part(path, None, dialect, part)
    if value.dtype.kind == "c":
        raise InputError(f"{path} is complex, but row blocks must be real; save A and b whole")
    if part == "A":
        return scipy.sparse.csr_array(value[:, None] if value.ndim == 1 else value)
    value = value if isinstance(value, np.ndarray) else value.toarray()
    return value[:, 0] if value.shape[1:] == (1,) else value


def _shape(dialect: Dialect, path: str, part: str) -> tuple[int, ...]:
    return tuple(_read(path, dialect, part).shape)


def _load(dialect: Dialect, paths: Sequence[str], shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    both = [_read(path, dialect, part) for path, part in zip(paths, "Ab", strict=True)]
    for path, value, shape in zip(paths, both, shapes, strict=True):
        if value.shape != shape:
            raise InputError(
                f"{path} has shape {value.shape}, but the folder's other files call for {shape}"
            )
    return both
