"""Each kernel in NumPy and SciPy: its definition, its test oracle, and its stand-in.

Sparse matrices are stored by rows. Blocks come back in Fortran order.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

Array = np.ndarray[Any, Any]
Sparse = Any

INTERFACE = 2
COMPILED = False
CORRUPT, UNTIDY, NOT_FINITE = 1, 2, 4
_FEW = 4  # up to so many vectors, SciPy's kernel for one is faster than its kernel for a block
_RUN = 2**16  # numbers in a temporary array, so that it stays in the cache
SAFE = 1e280  # a sum of squares between this and its inverse lost nothing to the range


def _on(A: Sparse, values: Array) -> Sparse:
    return scipy.sparse.csr_array((values, A.indices, A.indptr), shape=A.shape)


def _times(A: Sparse, V: Array) -> Array:
    return np.array([A @ v for v in V.T]).T if 1 < V.shape[1] <= _FEW else np.asfortranarray(A @ V)


def inspect(starts: Array, columns: Array, values: Array, n: int) -> int:
    """CORRUPT if an index is out of range. Else UNTIDY for disorder or zeros, plus NOT_FINITE."""
    if starts[0] or starts[-1] != len(columns) or len(values) != len(columns):
        return CORRUPT
    if (np.diff(starts) < 0).any() or (
        len(columns) and not 0 <= columns.min() <= columns.max() < n
    ):
        return CORRUPT
    A = scipy.sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, n))
    tidy = A.has_canonical_format and values.all()
    return UNTIDY * (not tidy) + NOT_FINITE * (not np.isfinite(values).all())


def product(A: Sparse, V: Array, out: Array, keep: float, factor: float) -> None:
    """out = keep · out + factor · AV, where `keep` is 0 or 1."""
    out[:] = (out if keep else 0.0) + factor * _times(A, V)


def transposed_product(A: Sparse, U: Array, out: Array, keep: float, factor: float) -> None:
    """The same with Aᵀ."""
    product(A.T, U, out, keep, factor)


def normal(A: Sparse, weights: Array | None, V: Array, b: Array | None) -> tuple[Array, Array]:
    """JᵀR and the squared norms of R = JV − diag(weights)b, for J = diag(weights)A."""
    R = _times(A, V) if b is None else _times(A, V) - b[:, None]
    R = R if weights is None else weights[:, None] * R
    return _times(A.T, R if weights is None else weights[:, None] * R), np.einsum("ij,ij->j", R, R)


def column_squares(A: Sparse, weights: Array | None) -> Array:
    """The squared column norms of J."""
    values = A.data if weights is None else A.data * np.repeat(weights, np.diff(A.indptr))
    return np.asarray(_on(A, values**2).T @ np.ones(A.shape[0]))


def gram(A: Sparse, weights: Array | None) -> tuple[Array, Array, Array]:
    """The values, columns and starts of JᵀJ, with sorted rows."""
    J = A if weights is None else _on(A, A.data * np.repeat(weights, np.diff(A.indptr)))
    M = J.T.tocsr() @ J
    M.sort_indices()
    return M.data, M.indices, M.indptr


def relax(M: Sparse, R: Array, X: Array, forward: bool) -> None:
    """One Gauss-Seidel sweep for MX = R, in place. M is symmetric and sorted, with no zero pivot.

    A forward sweep starts from 0, and leaves its defect in R. A backward one spoils R.
    """
    from pyamg.relaxation.relaxation import gauss_seidel  # slow to import, and seldom needed

    if forward:
        X[:] = 0.0
    for x, r in zip(X.T, R.T, strict=True):
        gauss_seidel(M, x, r, sweep="forward" if forward else "backward")
    if forward:
        R -= _times(M, X)


def add_scaled(Y: Array, keep: Array | None, factors: Array, X: Array) -> None:
    """Y = keep ∘ Y + factors ∘ X. `keep` is by column, and the others broadcast."""
    if keep is not None:
        Y *= keep
    Y += factors * X


def norms(V: Array) -> Array:
    """The 2-norms of the columns, safe from overflow and underflow."""
    squares = np.einsum("ij,ij->j", V, V)
    if ((squares > 1 / SAFE) & (squares < SAFE)).all():
        return np.asarray(np.sqrt(squares))
    peak = np.maximum(np.abs(V).max(axis=0, initial=0.0), np.finfo(float).tiny)
    return np.asarray(peak * np.sqrt(np.einsum("ij,ij->j", V / peak, V / peak)))


def _terms(L: Sparse, x: Array, t: Array, H: Array, Y: Array) -> Iterator[tuple[slice, Array]]:
    """Hᵢxⱼ − Yⱼtᵢ for each stored entry (i, j), a run of entries at a time."""
    marks = np.arange(0, L.nnz, max(_RUN // Y.shape[1], 1))
    for first, last in pairwise(np.unique(np.append(np.searchsorted(L.indptr, marks), L.shape[0]))):
        run, counts = slice(L.indptr[first], L.indptr[last]), np.diff(L.indptr[first : last + 1])
        terms = np.repeat(H.T[:, first:last], counts, axis=1) * x.take(L.indices[run])
        yield run, terms - Y.T.take(L.indices[run], axis=1) * np.repeat(t[first:last], counts)


def entry_sums(L: Sparse, x: Array, t: Array, h: Array, H: Array, Y: Array) -> Array:
    """Σ |Hᵢxⱼ − Yⱼtᵢ| |Lᵢⱼ| + Σ |Hᵢhᵢ|, for each column of H and Y."""
    parts = (np.abs(terms) @ np.abs(L.data[run]) for run, terms in _terms(L, x, t, H, Y))
    return sum(parts, np.asarray(np.abs(h) @ np.abs(H)))


def _change(L: Sparse, x: Array, t: Array, negative: Array) -> tuple[Array, Array]:
    changes = (_on(L, np.where(flags, -1.0, 1.0) * np.abs(L.data)) for flags in negative)
    V, W = zip(*((change @ x, change.T @ t) for change in changes), strict=True)
    return np.array(V).T, np.array(W).T


def worst_change(L: Sparse, x: Array, t: Array, H: Array, Y: Array) -> tuple[Array, Array]:
    """ΔL x and ΔLᵀt, where ΔL is |L| with the signs of the terms of `entry_sums`."""
    negative = np.empty((Y.shape[1], L.nnz), bool)
    for run, terms in _terms(L, x, t, H, Y):
        negative[:, run] = terms < 0
    return _change(L, x, t, negative)


def signed_change(L: Sparse, x: Array, t: Array, signs: Array, count: int) -> tuple[Array, Array]:
    """The same, for up to 8 changes whose signs are the bits of one byte for each entry."""
    return _change(L, x, t, (signs >> np.arange(count, dtype=np.uint8)[:, None]) & 1)


def decimals(text: bytes, mark: int, size: int) -> Array | None:
    """Lines of `size` decimal numbers with `mark` between them, or None for any other text."""
    number, between = rb" *+[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?", bytes([mark])
    if not re.fullmatch(
        rb"(?:(?:%b%b){%d}%b\n)*+" % (number, re.escape(between), size - 1, number), text
    ):
        return None
    return np.fromiter(map(float, text.replace(between, b" ").split()), float).reshape(-1, size)
