"""MATLAB files of version 7.3, which are HDF5."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Sparse
from ..contents import Contents, check_shape, checked, damage, joined
from ..source import Source

_NUMERIC = ("double", "single", "logical", "int", "uint")
_COMPLEX = ("real", "imag")  # the fields of a complex number


def read_hdf5(source: Source) -> Contents:
    try:
        import h5py
    except ImportError:
        raise source.error(
            "a MATLAB v7.3 file needs the hdf5 extra: pip install 'tlse-sparse[hdf5]', "
            "or save it with -v7"
        ) from None

    def matrices(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for name in group:
            # Other kinds of link may lead to other files.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            form = item.attrs.get("MATLAB_class", b"")
            form = form.decode() if isinstance(form, bytes) else str(form)
            if form.startswith(_NUMERIC):
                yield prefix + name, item
            elif form == "struct" and isinstance(item, h5py.Group) and prefix.count(".") < 3:
                yield from matrices(item, f"{prefix}{name}.")

    def values(group: Any, key: str, name: str) -> Any:
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            return np.zeros(0, np.int64)  # MATLAB leaves out what is empty
        item = group[key]
        if item.external or item.is_virtual:
            raise source.error(f"{name} is stored in another file")
        if item.dtype.names not in (None, _COMPLEX):
            raise source.error(f"{name} holds records, not real or complex numbers")
        source.require(float(item.size) * max(8, item.dtype.itemsize), name)
        stored = item[()]
        return joined(*(stored[part] for part in _COMPLEX)) if item.dtype.names else stored

    def load(item: Any, name: str) -> Array | Sparse:
        with damage(source, "MATLAB v7.3"):
            if isinstance(item, h5py.Group):
                data, rows, starts = (values(item, key, name) for key in ("data", "ir", "jc"))
                shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
                check_shape(source, shape, name)
                if rows.dtype.kind == "c" or starts.dtype.kind == "c":
                    raise ValueError("its indices are complex")
                parts = data, rows.astype(np.int64), starts.astype(np.int64)
                return checked(source, scipy.sparse.csc_array(parts, shape), name)
            stored = values(item.parent, name.rpartition(".")[2], name)
            if item.attrs.get("MATLAB_empty"):  # then it stores its shape
                return np.zeros((0, 0))
            return checked(source, stored.T, name)

    with damage(source, "MATLAB v7.3"):
        file = h5py.File(source.seekable(), "r")
        source.cleanup.callback(file.close)
        return {name: partial(load, item, name) for name, item in matrices(file, "")}
