"""The C interface of the SuiteSparse that the pyspqr wheel carries."""

import ctypes
import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_double, c_int, c_int64, c_size_t, c_void_p
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Indices, Sparse
from ..._base.machine import after_fork
from ..._base.sparse import index_type
from .loading import extension

INT32, INT64, REAL = 0, 2, 1  # as CHOLMOD numbers them
_SOLVE_BOTH, _SOLVE_LOWER, _SOLVE_UPPER = 0, 2, 5  # and its systems A, LD and Lᵀ

# The wheel's OpenBLAS is built without locks: two threads inside it corrupt each other's results.
BLAS_LOCK = threading.RLock()
# The defaults of `print`, `metis_nswitch` and `chunk`, which lie far apart and confirm our layout.
_DEFAULTS = (3, 3000, 128000)


@after_fork
def _renew_lock() -> None:
    """The thread that held it does not exist in the child."""
    global BLAS_LOCK
    BLAS_LOCK = threading.RLock()


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class SparseStruct(ctypes.Structure):
    _fields_ = _fields(
        (c_size_t, "nrow ncol nzmax"),
        (c_void_p, "p i nz x z"),
        (c_int, "stype itype xtype dtype sorted packed"),
    )


class DenseStruct(ctypes.Structure):
    _fields_ = _fields((c_size_t, "nrow ncol nzmax d"), (c_void_p, "x z"), (c_int, "xtype dtype"))


class FactorStruct(ctypes.Structure):
    _fields_ = _fields(
        (c_size_t, "n minor"),
        (c_void_p, "Perm ColCount IPerm"),
        (c_size_t, "nzmax"),
        (c_void_p, "p i x z nz next prev"),
        (c_size_t, "nsuper ssize xsize maxcsize maxesize"),
        (c_void_p, "super pi px s"),
        (c_int, "ordering is_ll is_super is_monotonic itype xtype dtype useGPU"),
    )


class _Method(ctypes.Structure):
    _fields_ = _fields((c_double * 14, "_a"), (c_int * 5, "_b"), (c_int, "ordering"))
    _fields_ += _fields((c_size_t * 4, "_c"))


class Common(ctypes.Structure):
    """cholmod_common of CHOLMOD 5.3. Fields that we leave alone are padding."""

    _fields_ = _fields(
        (c_double * 6, "_a"),
        (c_int, "supernodal final_asis final_super final_ll final_pack _b final_resymbol"),
        (c_double * 6, "_c"),
        (c_int, "_d _e quick_return_if_not_posdef _f print _g _h"),
        (c_void_p, "_i"),
        (c_int, "nmethods _j _k"),
        (_Method * 10, "method"),
        (c_int, "postorder _l"),
        (c_double, "_m _n"),
        (c_size_t, "metis_nswitch"),
        (c_size_t * 8, "_o"),
        (c_int, "_p _q _r status"),
        (c_double, "fl lnz"),
        (c_double * 84, "_s"),
        (c_double, "chunk"),
        (c_int, "nthreads_max"),
        (c_double * 512, "_t"),
    )


_P = c_void_p
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "amd_order": (c_int, [c_int, *[_P] * 5]),
    "cholmod_start": (c_int, [_P]),
    "cholmod_finish": (c_int, [_P]),
    "cholmod_solve2": (c_int, [c_int, *[_P] * 8]),
    "cholmod_free_dense": (c_int, [_P] * 2),
    "cholmod_l_start": (c_int, [_P]),
    "cholmod_l_finish": (c_int, [_P]),
    "cholmod_l_solve2": (c_int, [c_int, *[_P] * 8]),
    "cholmod_l_analyze": (POINTER(FactorStruct), [_P] * 2),
    "cholmod_l_copy_factor": (POINTER(FactorStruct), [_P] * 2),
    "cholmod_l_factorize": (c_int, [_P] * 3),
    "cholmod_l_change_factor": (c_int, [*[c_int] * 5, _P, _P]),
    "cholmod_l_free_factor": (c_int, [_P] * 2),
    "cholmod_l_free_sparse": (c_int, [_P] * 2),
    "cholmod_l_free_dense": (c_int, [_P] * 2),
    "cholmod_l_free": (_P, [c_size_t, c_size_t, _P, _P]),
    "SuiteSparseQR_C": (c_int64, [c_int, c_double, c_int64, c_int, *[_P] * 11]),
}


def library_paths(extension: Path, platform: str) -> list[Path]:
    """The files to look for our functions in, given pyspqr's extension module."""
    if platform != "win32":
        return [extension]  # look-up follows its own libraries
    folder = extension.parent
    return [path for name in ("amd", "cholmod", "spqr") for path in folder.glob(f"lib{name}-*.dll")]


@functools.cache
def library() -> SimpleNamespace:
    """The functions that we call, with their signatures."""
    paths = library_paths(Path(extension.__file__ or ""), sys.platform)
    libraries = [ctypes.CDLL(str(path)) for path in paths]
    functions = SimpleNamespace()
    for name, signature in _SIGNATURES.items():
        found = [getattr(loaded, name) for loaded in libraries if hasattr(loaded, name)]
        if not found:
            raise ImportError(f"pyspqr does not provide {name}: install the pyspqr 0.2.0 wheel")
        found[0].restype, found[0].argtypes = signature
        setattr(functions, name, found[0])

    common = Common()
    functions.cholmod_l_start(byref(common))
    if (common.print, common.metis_nswitch, common.chunk) != _DEFAULTS:
        raise ImportError("pyspqr was built on another CHOLMOD: install the pyspqr 0.2.0 wheel")
    return functions


@contextmanager
def workspace(prefix: str = "cholmod_l") -> Iterator[Common]:
    """A silent, single-threaded workspace for one call. Workspaces can't be shared."""
    common = Common()
    getattr(library(), f"{prefix}_start")(byref(common))
    common.print = 0
    common.nthreads_max = 1  # OpenMP ends the process when it can't start a thread
    try:
        yield common
    finally:
        getattr(library(), f"{prefix}_finish")(byref(common))


def check(common: Common, succeeded: object) -> None:
    """Turn a failed call into an exception."""
    if common.status in (-2, -3) or (not succeeded and common.status == 0):
        raise MemoryError("the sparse factorization does not fit in memory")
    if common.status < 0:
        raise RuntimeError(f"SuiteSparse failed with status {common.status}")


def address(array: np.ndarray[Any, Any]) -> int:
    return int(array.__array_interface__["data"][0])


def transposed(A: Sparse, *, triangle: int = 0) -> SparseStruct:
    """Aᵀ for C, which stores by columns. `triangle` is CHOLMOD's stype."""
    arrays = [A.indptr.astype(np.int64), A.indices.astype(np.int64), np.ascontiguousarray(A.data)]
    p, i, x = map(address, arrays)
    layout = INT64, REAL, 0, int(A.has_sorted_indices), 1  # itype, xtype, dtype, sorted, packed
    struct = SparseStruct(*A.shape[::-1], A.nnz, p, i, None, x, None, triangle, *layout)
    struct.keep_alive = arrays
    return struct


def dense(block: Array) -> DenseStruct:
    """A block in Fortran order, for C."""
    struct = DenseStruct(*block.shape, block.size, len(block), address(block), None, REAL, 0)
    struct.keep_alive = block
    return struct


def copy_out(pointer: int, count: int, stored: Any, wanted: Any = None) -> Any:
    """A NumPy copy of a C array."""
    buffer = (ctypes.c_char * (count * np.dtype(stored).itemsize)).from_address(pointer or 0)
    return np.frombuffer(buffer if count else b"", stored).astype(wanted or stored)


def copy_transposed(struct: SparseStruct | FactorStruct, shape: tuple[int, int]) -> Sparse:
    """The transpose of a packed C matrix, in memory that NumPy owns."""
    starts = copy_out(struct.p, shape[0] + 1, np.int64)
    count = int(starts[-1])
    index = index_type(max(count, *shape))
    values, indices = copy_out(struct.x, count, float), copy_out(struct.i, count, np.int64, index)
    return scipy.sparse.csr_array((values, indices, starts.astype(index)), shape=shape)


def solve(R: Sparse, order: Indices, B: Array, X: Array, lower: bool, upper: bool) -> None:
    """The twin of the kernel `triangular_solve`. Only a whole solve is permuted."""
    system = _SOLVE_BOTH if lower and upper else _SOLVE_LOWER if lower else _SOLVE_UPPER
    lengths, order, wide = np.diff(R.indptr), order.astype(R.indices.dtype), R.indices.itemsize == 8
    L = FactorStruct(len(B), len(B), address(order), address(lengths), None, R.nnz)
    L.p, L.i, L.x, L.nz = address(R.indptr), address(R.indices), address(R.data), address(lengths)
    L.ordering, L.is_ll, L.is_monotonic, L.xtype = 1, 0, 1, REAL
    L.itype, prefix = (INT64, "cholmod_l") if wide else (INT32, "cholmod")
    out, Y, E = ctypes.pointer(dense(X)), c_void_p(), c_void_p()
    with workspace(prefix) as common:
        # X has the right shape, so CHOLMOD writes into it and never reallocates it.
        arguments = [byref(L), byref(dense(np.asfortranarray(B))), None, byref(out), None]
        function = getattr(library(), f"{prefix}_solve2")
        try:
            check(common, function(system, *arguments, byref(Y), byref(E), byref(common)))
        finally:
            for scratch in (Y, E):
                getattr(library(), f"{prefix}_free_dense")(byref(scratch), byref(common))


def minimum_degree(starts: Indices, columns: Indices) -> Indices:
    """AMD's ordering of a pattern with 32-bit indices."""
    order = np.empty(len(starts) - 1, np.int32)
    if library().amd_order(len(order), *map(address, (starts, columns, order)), None, None) < 0:
        raise MemoryError("the sparse ordering does not fit in memory")
    return order
