"""A and b as Dask arrays. Each block is checked where it lives, in the first pass."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.values import require_finite
from .._rows.rows import Block, Rows
from . import inputs


def require_dask() -> None:
    try:
        import dask.array  # noqa: F401
    except ImportError:
        raise InputError("this needs the dask extra: pip install 'tlse-sparse[dask]'") from None


def sized(array: Any) -> Any:
    """A Dask array with known chunk sizes. The caller's own stays as it is."""
    if inputs.is_lazy(array) and np.isnan(array.shape).any():
        return array.copy().compute_chunk_sizes()
    return array


class _Build:
    """Makes a `Block` of two chunks. Only the first pass needs to look at their values."""

    def __init__(self, n: int, k: int, entries: dict[int, int] | None = None) -> None:
        """The first pass counts the `entries` of each block, by its first row."""
        self.n, self.k, self.check, self.entries = n, k, entries is None, entries or {}

    def __call__(self, number: int, span: slice, A: Any, b: Any) -> Block:
        where, q = f"block {number} (rows {span.start} to {span.stop - 1})", span.stop - span.start
        if np.shape(A) != (q, self.n) or np.shape(b) not in ((q, self.k), (q,) * (self.k == 1)):
            raise InputError(
                f"{where} should have {q} rows and {self.n} columns, but its chunks of A and b "
                f"have shapes {np.shape(A)} and {np.shape(b)}"
            )
        # Indices are checked in every pass, since a chunk may be loaded anew.
        if not isinstance(A := inputs.stored(A, f"{where} of A"), np.ndarray):
            seen = A.nnz == self.entries.get(span.start)  # so it stores no zeros to drop
            A = inputs.canonical(A, f"{where} of A", copy=False, seen=seen)
        elif self.check:
            require_finite(A, f"{where} of A")
        if not inputs.is_aligned_float(b):
            b = inputs.array(b, f"{where} of b")
        elif self.check:
            require_finite(b, f"{where} of b")
        return Block(A, b.reshape(q, self.k), span.start)


def dask_rows(A: Any, b: Any, k: int, *wanted: Callable[[Block], Any]) -> Rows:
    """The rows, after one pass that checks them and sums the functions `wanted`."""
    from .._rows.remote import DaskRows, cut, spans_of

    spans = {i: span for i, span in enumerate(spans_of(A)) if span.stop > span.start}
    chunks = zip(*(cut(part, list(spans.values())) for part in (A, b)), strict=True)
    rows = DaskRows(A.shape, spans, list(chunks), _Build(A.shape[1], k))
    try:
        return rows.opened(partial(_Build, A.shape[1], k), *wanted)
    except FileNotFoundError as error:  # from the caller's own loader
        raise InputError(f"a block is missing: {error}") from error
