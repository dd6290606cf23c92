"""The arguments of `solve` as a stack of one, if they are those of a small and plain problem.

Nothing is refused here. An argument that is in any doubt leaves the call to the general solver.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array
from .._base.errors import InputError
from .._problem import inputs
from .._problem.labels import LIKE_A, axes_of
from .._solver.objective import FEW_UNKNOWNS
from .stack import Stack

# The kernel takes up to so many rows, and up to the second number of products to form AᵀA. Beyond
# those, it or its search would take as long as the general solver (empirical).
_MOST_ROWS, _MOST_WORK = 2000, 400_000
_GENERAL = "noise", "loss", "penalty", "bounds", "inequalities", "x0", "maxiter"  # not for it


class _Unsuitable(Exception):
    pass


def single(arguments: dict[str, Any]) -> tuple[Stack, dict[str, Any]] | None:
    """The stack, and the arguments with copies in place of the caller's arrays."""
    plain = all(arguments[name] is None for name in _GENERAL) and not arguments["scatter"]
    if plain and inputs.are_equal(arguments["preconditioner"], "auto"):
        with suppress(_Unsuitable, InputError):
            return _single(dict(arguments))
    return None


def _single(own: dict[str, Any]) -> tuple[Stack, dict[str, Any]]:
    def dense(name: str, *shapes: tuple[int, ...]) -> Array:
        value = own[name]
        if isinstance(value, float | int) and () in shapes and abs(value) < 1e300:
            return np.array(value, float)
        shape = getattr(value, "shape", None)
        if shape is not None and not _has_shape(shape, shapes):  # before anything is copied
            raise _Unsuitable
        own[name] = value = _copy(value, name)
        if not _has_shape(value.shape, shapes):
            raise _Unsuitable
        return np.asarray(value if isinstance(value, np.ndarray) else value.toarray())

    if isinstance(own["A"], list | tuple) and len(own["A"]) > _MOST_ROWS:
        raise _Unsuitable
    q, n = (A := dense("A")).shape
    by_row = (), (1,), (1, 1), (q,), (q, 1)
    b, std_b = dense("b", (q,)), dense("std_b", *by_row)
    weights = np.ones(()) if own["weights"] is None else dense("weights", *by_row)
    std_A = dense("std_A", (), (1,), (1, 1), (n,), (1, n), (q, 1), (q, n))
    C: Array = np.zeros((0, n))
    if own["C"] is not None:
        C = dense("C", (n,), *((p, n) for p in range(1, n))).reshape(-1, n)
    p = len(C)
    d = np.zeros(p) if own["d"] is None else dense("d", (p,), (p, 1), *[()] * (p == 1))
    b, std_b, weights, d = (part.reshape(1, part.size, 1) for part in (b, std_b, weights, d))
    std_A = std_A[None] if std_A.ndim == 2 else std_A.reshape(1, 1, -1)
    return Stack(A[None], b, std_A, std_b, weights, C[None], d), own


def _has_shape(shape: tuple[int, ...], shapes: tuple[tuple[int, ...], ...]) -> bool:
    """With no `shapes`, that of a small matrix."""
    return shape in shapes if shapes else len(shape) == 2 and bool(is_small(*shape))


def is_small(q: Any, n: int) -> Any:
    """Whether the kernel is the faster way for so many rows and unknowns."""
    return (q > 0) & (q <= min(_MOST_ROWS, _MOST_WORK // max(n, 1) ** 2)) & (0 < n <= FEW_UNKNOWNS)


def _copy(value: Any, name: str) -> Any:
    if type(value) is np.ndarray and value.dtype.kind in "fiu":
        return value.astype(float)
    if scipy.sparse.issparse(value) and value.ndim == 2:
        if (own := inputs.matrix(value, name)).nnz != value.nnz:  # its pattern would be lost
            raise _Unsuitable
        return own
    if isinstance(value, list | tuple | np.number) and not axes_of(name, value, LIKE_A):
        return inputs.array(value, name)
    raise _Unsuitable  # such as a frame, whose labels must be matched
