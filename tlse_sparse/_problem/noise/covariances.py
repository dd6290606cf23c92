"""Checking that what the caller calls a covariance is one.

It is scaled to correlations, which must be symmetric to within a tolerance. They are semidefinite
if they have a Cholesky factor once the diagonal is raised by that much for each entry of a row. A
complex one is checked in its real form.
"""

from typing import Any

import numpy as np
import scipy.sparse

from ..._base.arrays import EPS, Array, Sparse
from ..._base.errors import InputError
from ..._base.sparse import with_values
from ..._linalg.whitening import Singular, inverse_roots, whitening
from .. import inputs
from ..real_form import real_entries

_TOLERANCE = EPS**0.5  # a correlation may be off by this: above the rounding of any way to get one
_SINGLE_TOLERANCE = 10 * float(np.finfo(np.float32).eps)  # the same, if stored in single precision
_LARGEST = 1e200  # the limit of a variance, as 1e100 is that of a size
_OUT_OF_RANGE = "has a variance that is negative or beyond 1e200"
_INDEFINITE = "is not positive semidefinite, so its correlations are impossible"
_NOT_FINITE = "holds a NaN, an infinity or a missing value"


def _is_single(given: Any) -> bool:
    """Whether an array, or each in a list, is in single precision, in any byte order."""
    parts = given if isinstance(given, list | tuple) else [given]
    types = (getattr(getattr(part, "dtype", None), "type", None) for part in parts)
    return all(own in (np.float32, np.complex64) for own in types)


def _tolerance(given: Any) -> float:
    return _SINGLE_TOLERANCE if _is_single(given) else _TOLERANCE


def dense(given: Any, name: str) -> Array:
    """Doubles, or singles if it was given so. Where it is not finite is told later."""
    values = inputs.array(given, name, gaps=True, imaginary=True)
    single = np.complex64 if values.dtype.kind == "c" else np.float32
    return values.astype(single) if _is_single(given) else values


def _real_if_it_can(M: Any) -> Any:
    values = M.data if scipy.sparse.issparse(M) else M
    return M if values.dtype.kind == "c" and values.imag.any() else M.real.copy()


def _refuse(name: str, fault: str, where: str) -> InputError:
    return InputError(f"{name} is no covariance: {where} (counted from 0) {fault}")


def _deviations(variances: Array) -> Array:
    """The standard deviations. A covariance beside a variance of 0 must come out huge."""
    return np.maximum(np.sqrt(np.abs(variances)), EPS**2 * np.sqrt(variances.max()) or 1.0)


def checked_stack(given: Any, name: str, noun: str) -> Array:
    """A Hermitian copy of (m, k, k) semidefinite matrices. A message calls each a `noun`."""
    tolerance, stack = _tolerance(given), dense(given, name)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise InputError(f"{name} must be a square matrix or a stack of them, not {stack.shape}")
    if stack.dtype.kind == "c":
        real = _checked_real_stack(real_entries(stack), tolerance, name, noun, "Hermitian")
        return np.asarray(_real_if_it_can(real[:, ::2, ::2] + 1j * real[:, 1::2, ::2]))
    stack = np.ascontiguousarray(stack, float)
    return _checked_real_stack(stack, tolerance, name, noun, "symmetric")


def _checked_real_stack(stack: Array, tolerance: float, name: str, noun: str, kind: str) -> Array:
    if not (finite := np.isfinite(stack)).all():
        raise _refuse(name, _NOT_FINITE, f"{noun} {np.argmin(finite) // stack[0].size}")
    (m, k, _), variances = stack.shape, np.einsum("mii->mi", stack)
    if (wrong := (variances < 0) | (variances > _LARGEST)).any():
        raise _refuse(name, _OUT_OF_RANGE, f"{noun} {np.argmax(wrong) // k}")
    std = _deviations(variances)
    correlations = stack / std[:, :, None] / std[:, None]
    if (wrong := np.abs(correlations - correlations.mT) > tolerance).any():
        raise _refuse(name, f"is not {kind}", f"{noun} {np.argmax(wrong) // k**2}")
    np.einsum("mii->mi", correlations)[:] = 1 + k * tolerance
    try:
        inverse_roots(correlations, np.broadcast_to(np.arange(m)[:, None], (m, k)))
    except Singular as error:
        raise _refuse(name, _INDEFINITE, f"{noun} {error.row}") from None
    return np.asarray((stack + stack.mT) / 2)


def checked_matrix(given: Any, name: str) -> Sparse:
    """A Hermitian, semidefinite copy of a matrix, a stack of diagonal blocks, or a list of them."""
    inputs.require_entries(given, name)
    tolerance = _tolerance(given)
    if _is_ragged(given):
        blocks = [
            inputs.array(block, f"block {i} of {name}", imaginary=True)
            for i, block in enumerate(given)
        ]
        if wrong := [i for i, block in enumerate(blocks) if len(set(block.shape)) > 1]:
            raise _refuse(name, "is not square", f"block {wrong[0]}")
        given = scipy.sparse.block_diag([np.atleast_2d(block) for block in blocks], format="csr")
    elif not scipy.sparse.issparse(given) and (given := dense(given, name)).ndim == 3:
        return _block_diagonal(checked_stack(given, name, "block"))
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(
            f"{name} must be a square matrix or a stack of them, not {given.shape}. Independent "
            "errors are given by their sizes, the roots of the variances"
        )
    if scipy.sparse.issparse(given):
        given = inputs.as_csr(given, name, imaginary=True)
        inputs.require_indices(given, given.shape[1], name)
    entries = scipy.sparse.coo_array(given)
    if not (finite := np.isfinite(entries.data)).all():
        raise _refuse(name, _NOT_FINITE, f"row {entries.coords[0][np.argmin(finite)]}")
    if entries.dtype.kind != "c":
        return _checked_real(inputs.matrix(given, name), tolerance, name, 1)
    real = _checked_real(inputs.matrix(real_entries(entries), name), tolerance, name, 2)
    return _real_if_it_can(real[::2, ::2] + 1j * real[1::2, ::2])


def _checked_real(matrix: Sparse, tolerance: float, name: str, width: int) -> Sparse:
    """In the real form of a complex matrix, each of the caller's rows has a `width` of 2."""
    if (wrong := ((variances := matrix.diagonal()) < 0) | (variances > _LARGEST)).any():
        raise _refuse(name, _OUT_OF_RANGE, f"row {np.argmax(wrong) // width}")
    std, lengths = _deviations(variances), np.diff(matrix.indptr)
    scaled = with_values(matrix, matrix.data / std.repeat(lengths) / std[matrix.indices])
    if (skew := abs(scaled - scaled.T).tocoo()).nnz and skew.data.max() > tolerance:
        i, j = (index[np.argmax(skew.data)] // width for index in skew.coords)
        fault = "differ: it is not symmetric" if width == 1 else "are not conjugates"
        raise _refuse(name, f"and entry [{j}, {i}] {fault}", f"entry [{i}, {j}]")
    shift = 1 + tolerance * (lengths + 1) - scaled.diagonal()
    try:
        whitening(((scaled + scaled.T) / 2 + scipy.sparse.diags_array(shift)).tocsr())
    except Singular as error:
        raise _refuse(name, _INDEFINITE, f"the block of row {error.row // width}") from None
    return inputs.canonical(((matrix + matrix.T) / 2).tocsr(), name, copy=False)


def _is_ragged(given: Any) -> bool:
    if not isinstance(given, list | tuple) or not all(hasattr(b, "__len__") for b in given):
        return False
    if any(map(scipy.sparse.issparse, given)):
        return True
    nested = any(len(block) and np.ndim(np.asarray(block, object)[0]) for block in given)
    return nested and len(set(map(len, given))) > 1


def _block_diagonal(stack: Array) -> Sparse:
    m, k, _ = stack.shape
    blocks = scipy.sparse.bsr_array((stack, np.arange(m), np.arange(m + 1)), shape=(m * k, m * k))
    matrix = blocks.tocsr()
    matrix.eliminate_zeros()
    return matrix if stack.dtype.kind == "c" else inputs.canonical(matrix, "cov", copy=False)


def is_diagonal(matrix: Sparse) -> bool:
    return bool(matrix.nnz == np.count_nonzero(matrix.diagonal()))


def labelled(given: Any) -> Any:
    """A copy of a pandas object, whose labels must agree with those of the data. Else None."""
    return given.copy() if hasattr(type(given), "iloc") else None
