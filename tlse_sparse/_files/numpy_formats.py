"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse
from .._base.memory import fits
from .contents import ONLY, Contents, checked, damage
from .source import Source


def _check_header(source: Source, file: IO[bytes], size: int, name: str) -> None:
    """NumPy allocates what a header claims before it reads."""
    form = np.lib.format
    old = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if old else form.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise source.error(
            f"{name} is pickled, and pickles are never opened. Save a sparse matrix with "
            "scipy.sparse.save_npz, in a folder with the other parts"
        )
    if (claimed := math.prod(shape) * dtype.itemsize) > size or min(shape, default=0) < 0:
        raise source.error(f"the header of {name} promises more than the file holds")
    source.require(claimed, name)
    if not fits((48.0 if dtype.kind == "c" else 24.0) * math.prod(shape)):
        raise source.error(f"{name} has shape {shape}, and needs more memory than can be spared")
    file.seek(0)


def _array(source: Source, file: IO[bytes], size: int, name: str) -> Array | Sparse:
    with damage(source, "NumPy"):
        _check_header(source, file, size, name)
        return checked(source, np.lib.format.read_array(file, allow_pickle=False), name)


def read_npy(source: Source) -> Contents:
    file = source.seekable()
    size, _ = file.seek(0, io.SEEK_END), file.seek(0)
    return {ONLY: partial(_array, source, file, size, "the array")}


def read_npz(source: Source, file: IO[bytes]) -> Contents:
    """Nothing, if the archive holds no arrays."""
    with damage(source, ".npz or workbook"):
        archive = zipfile.ZipFile(file)
    members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}

    def member(name: str) -> Array | Sparse:
        with damage(source, ".npz"), archive.open(members[name]) as stream:
            return _array(source, stream, members[name].file_size, name)

    def sparse() -> Array | Sparse:
        with damage(source, "sparse .npz"):
            for name, info in members.items():
                with archive.open(info) as stream:
                    _check_header(source, stream, info.file_size, name)
            file.seek(0)
            return checked(source, scipy.sparse.load_npz(file), "the matrix")

    if {"format", "shape", "data"} <= members.keys():
        return {ONLY: sparse}
    return {name: partial(member, name) for name in members}


def encode_npy(matrix: Array | Sparse) -> Iterator[bytes]:
    buffer = io.BytesIO()
    np.save(buffer, matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    yield buffer.getvalue()


def encode_npz(matrix: Array | Sparse) -> Iterator[bytes]:
    buffer = io.BytesIO()
    if isinstance(matrix, np.ndarray):
        np.savez(buffer, x=matrix)
    else:
        scipy.sparse.save_npz(buffer, matrix.tocsr())
    yield buffer.getvalue()
