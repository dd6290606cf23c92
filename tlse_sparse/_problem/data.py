"""A, b, C and d as checked copies, before any error model. An update keeps those that stay."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Matrix
from .._base.errors import InputError
from .._base.sparse import no_rows
from .._rows.rows import Block, LocalRows, Rows
from .._saddle.normal import row_census
from . import inputs, real_form
from .column_norms import squared_norms
from .combinations import require_supported
from .forms import Form, form_of
from .labels import LIKE_A, LIKE_B, LIKE_C, LIKE_D, NO_LABELS, Axis, Labels, axes_of
from .lazy import dask_rows, sized
from .matrix_free import Operator

NAMES = "A", "b", "C", "d"


@dataclass(frozen=True)
class Data:
    """Complex data are not yet in their real form."""

    A: Any  # its ranges of rows in a list, or a Dask array
    b: Any
    C: Matrix
    d: Array | None  # as it was given
    rows: Rows
    rhs: Array  # d, with a column for each right-hand side
    complex: frozenset[str]  # the names of the arguments that are
    axes: dict[str, list[Axis]]  # the labels of each
    forms: dict[str, Form]  # of A and C

    @property
    def k(self) -> int:
        return int(self.rhs.shape[1])

    @property
    def labels(self) -> Labels:
        return reduce(Labels.with_axis, (a for name in NAMES for a in self.axes[name]), NO_LABELS)

    def as_given(self) -> dict[str, Any]:
        """Arguments that have the same meaning, but for their labels."""
        A = self.A
        if isinstance(A, list) and len(A) > 1:
            A = [(np.vstack if isinstance(A[0], np.ndarray) else scipy.sparse.vstack)(A)]
        A, C = (_unwrapped(M) for M in (A[0] if isinstance(A, list) else A, self.C))
        own = {"A": A, "b": self.b, "C": C, "d": self.d}
        return {
            name: value if name in self.complex else _real(value) for name, value in own.items()
        }


def _unwrapped(M: Matrix) -> Matrix:
    return M.operator if isinstance(M, Operator) else M


def _real(value: Any) -> Any:
    return value.real if isinstance(value, np.ndarray) else value


def checked_data(given: Mapping[str, Any], earlier: Data | None = None) -> Data:
    """From the arguments `given`, and an earlier call's for the rest.

    An A or a C that equals the earlier one is replaced by it, so that their identity tells.
    """
    kept = [name for name in NAMES if name not in given]
    imaginary = {name for name in given if real_form.is_complex(given[name])}
    axes: dict[str, list[Axis]] = {}
    forms: dict[str, Form] = {}
    if earlier is not None:
        imaginary |= earlier.complex.intersection(kept)
        axes = {name: earlier.axes[name] for name in kept}
        forms = dict(earlier.forms)
        if bool(imaginary) != bool(earlier.complex):  # the two kinds are held in different forms
            given, earlier = earlier.as_given() | dict(given), None

    def checked(name: str, check: Any, *rest: Any) -> Any:
        if earlier is None:
            return check(given[name], *rest)
        old = getattr(earlier, name)
        new = check(given[name], *rest) if name in given else old
        return old if name in "AC" and inputs.are_equal(old, new) else new

    lazy = inputs.is_lazy(given.get("A", earlier and earlier.A))
    require_supported({"complex data": imaginary, "Dask": lazy})
    A = checked("A", _checked_A, bool(imaginary))
    b = checked("b", lambda b: sized(b) if lazy and inputs.is_lazy(b) else _array(b, "b"))
    b = b if lazy or not inputs.is_lazy(b) else _array(b, "b")
    rows, k = _rows(A, b), b.shape[1] if b.ndim == 2 else 1
    C = checked("C", _checked_C, rows.shape[1], bool(imaginary))
    d = checked("d", lambda d: None if d is None else _array(d, "d"))
    if C.shape[1] != rows.shape[1] and not C.shape[0] and "C" not in given:
        C = no_rows(rows.shape[1])
    rhs = _checked_rhs(C, d, rows.shape[1], k, b.ndim == 1)

    # A vector given for one constraint runs over the right-hand sides.
    layouts = LIKE_A, LIKE_B, LIKE_C, LIKE_D._replace(vector=LIKE_D.table[len(rhs) == 1])
    for name, layout in zip(NAMES, layouts, strict=True):
        axes[name] = axes[name] if name in kept else axes_of(name, given[name], layout)
    if "A" not in kept:
        forms["A"] = "Dask" if lazy else form_of(given["A"], A)
    if "C" not in kept:
        forms["C"] = form_of(given["C"], [C])
    return Data(A, b, C, d, rows, rhs, frozenset(imaginary), axes, forms)


def _array(value: Any, name: str) -> Array:
    return inputs.array(value, name, imaginary=True)


def _own(M: Matrix) -> Matrix:
    """A copy of complex entries, which are checked only as they take their real form."""
    return deepcopy(M) if scipy.sparse.issparse(M) else M


def _checked_A(A: Any, imaginary: bool) -> Any:
    if inputs.is_lazy(A):
        return sized(A).copy()  # an assignment to the caller's own would show
    if imaginary:
        return [_own(part) for part in real_form.given_parts(A, "A")]
    parts = inputs.matrix_parts(A, "A")
    if isinstance(parts[0], Operator) and 0 not in parts[0].shape:
        parts[0].check_adjoint()
    return parts


def _rows(A: Any, b: Any) -> Rows:
    if not isinstance(A, list):
        _check_shapes(A.shape, b.shape)
        return dask_rows(A, b, b.shape[1] if b.ndim == 2 else 1, squared_norms, row_census)
    starts = np.cumsum([0] + [part.shape[0] for part in A]).tolist()
    _check_shapes((starts[-1], A[0].shape[1]), b.shape)
    B = b.reshape(len(b), -1)
    blocks = [Block(part, B[starts[i] : starts[i + 1]], starts[i]) for i, part in enumerate(A)]
    return LocalRows(blocks, A[0].precision) if isinstance(A[0], Operator) else LocalRows(blocks)


def _check_shapes(A: tuple[int, ...], b: tuple[int, ...]) -> None:
    if len(A) != 2 or 0 in A:
        raise InputError(f"A must be a matrix with rows and columns, but has shape {A}")
    if len(b) not in (1, 2) or b[0] != A[0] or 0 in b:
        raise InputError(f"b must have one entry for each of A's {A[0]} rows, but has shape {b}")


def _checked_C(C: Any, n: int, imaginary: bool) -> Matrix:
    if C is None or (isinstance(C, list | tuple) and not C):
        return no_rows(n)
    if imaginary:
        return _own(real_form.given_matrix(C, "C", one_row=True))
    C = inputs.matrix(C, "C", one_row=True)
    if isinstance(C, Operator) and C.shape[0] and C.shape[1] == n:
        C.check_adjoint()
    return C


def _checked_rhs(C: Matrix, d: Array | None, n: int, k: int, vector: bool) -> Array:
    if C.shape[1] != n:
        raise InputError(f"C must have A's {n} columns, but has shape {C.shape}")
    p = C.shape[0]
    if d is None or not (p or d.size):
        return np.zeros((p, k))
    if not p:
        raise InputError("d was given without C")
    # A shape may leave out an axis of length 1, since that can't be misread.
    same_lengths = [m for m in d.shape if m != 1] == [m for m in (p, k) if m != 1]
    if not same_lengths or (d.ndim > 1 and d.shape != (p, k)):
        wanted = (p,) if vector else (p, k)
        raise InputError(f"d must have shape {wanted} to match C and b, but has {d.shape}")
    return d.reshape(p, k)
