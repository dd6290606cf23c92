"""Rows that Dask holds. A pass is one task for each block, and a tree of sums in a fixed order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeVar

import dask
import dask.array
import numpy as np
import scipy.sparse

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.machine import ignoring_warning
from .._base.values import require_unmasked
from .rows import Block, Rows, add

T = TypeVar("T")
Call = tuple[Callable[..., Any], tuple[Any, ...]]

_FAN_IN = 4  # results that one task adds. Empirical: more means fewer tasks, but more held at once


@dataclass(frozen=True)
class _Step:
    """`function(block, *this block's rows of the parts, *rest)`, redone in every pass."""

    function: Callable[..., Block]
    parts: tuple[float | None, ...]  # None for a part that is cut into blocks
    rest: tuple[Any, ...]


class _Plan:
    """What the tasks of a pass share. Dask sends it to each worker once, and looks no deeper."""

    def __init__(self, build: Callable[..., Block], steps: Sequence[_Step], call: Call) -> None:
        self.build, self.steps, self.call = build, steps, call


def _run(plan: _Plan, number: int, span: slice, A: Any, b: Any, *pieces: Any) -> Any:
    with np.errstate(all="ignore"):  # the client checks what comes back
        for piece in pieces:  # one row would broadcast
            _as_declared(piece, (span.stop - span.start, *np.shape(piece)[1:]), span.start)
        block, remaining = plan.build(number, span, A, b), iter(pieces)
        for step in plan.steps:
            parts = [next(remaining) if part is None else part for part in step.parts]
            block = step.function(block, *parts, *step.rest)
        return plan.call[0](block, *plan.call[1])


def _total(*results: Any) -> Any:
    return reduce(add, results)


def _each(block: Block, *functions: Callable[[Block], Any]) -> tuple[Any, ...]:
    return tuple(function(block) for function in functions)


def _entries(block: Block) -> list[tuple[int, int]]:
    return [(block.start, block.entries or 0)]


def _as_declared(chunk: Any, shape: tuple[int, ...], first: int) -> Any:
    """Cutting or joining would hide a wrong shape or a mask."""
    where = f"the block of rows {first} to {first + shape[0] - 1}"
    if np.shape(chunk) != shape:
        raise InputError(f"{where} has shape {np.shape(chunk)}, but its Dask array says {shape}")
    require_unmasked(chunk, where)
    return chunk


def _rows_of(chunk: Any, first: int, last: int) -> Any:
    return (chunk.tocsr() if scipy.sparse.issparse(chunk) else chunk)[first:last]


def _join(axis: int, *chunks: Any) -> Any:
    if any(map(scipy.sparse.issparse, chunks)):
        return (scipy.sparse.vstack, scipy.sparse.hstack)[axis](chunks, format="csr")
    return np.concatenate(chunks, axis)


def _task(function: Callable[..., Any], *arguments: Any) -> Any:
    return dask.delayed(function)(*arguments)


def spans_of(array: Any) -> list[slice]:
    ends = np.cumsum(array.chunks[0]).tolist()
    return [slice(end - size, end) for end, size in zip(ends, array.chunks[0], strict=True)]


def cut(array: Any, spans: Sequence[slice]) -> list[Any]:
    """The lazy rows of `array` in each span, whatever its own chunks are."""
    if not dask.is_dask_collection(array):
        # Persisted, so that a cluster receives these once and not in every pass.
        return list(dask.persist(*(dask.delayed(array[span], traverse=False) for span in spans)))
    # An optimised graph would not keep the chunks of a persisted array alive.
    chunks = array.to_delayed(optimize_graph=False).reshape(array.numblocks[0], -1)
    own = spans_of(array)
    if chunks.shape[1] > 1 or [span for span in own if span.stop > span.start] != list(spans):
        for i, j in np.ndindex(chunks.shape):
            shape = (array.chunks[0][i], *(widths[j] for widths in array.chunks[1:]))
            chunks[i, j] = _task(_as_declared, chunks[i, j], shape, own[i].start)
    whole = [_task(_join, 1, *row) if len(row) > 1 else row[0] for row in chunks]
    starts, found = [span.start for span in own], []
    for span in spans:
        pieces = []
        lowest = np.searchsorted(starts, span.start, "right") - 1
        for i in range(lowest, np.searchsorted(starts, span.stop)):
            first, last = max(span.start, own[i].start), min(span.stop, own[i].stop)
            if slice(first, last) == own[i]:
                pieces.append(whole[i])
            else:
                pieces.append(_task(_rows_of, whole[i], first - starts[i], last - starts[i]))
        found.append(_task(_join, 0, *pieces) if len(pieces) > 1 else pieces[0])
    return found


@dataclass(eq=False)  # rows are compared by identity: the fields hold arrays and lazy values
class DaskRows(Rows):
    """It keeps no block: what the caller has not persisted is loaded again in each pass."""

    shape: tuple[int, int]
    spans: dict[int, slice]  # by the number of A's chunk
    inputs: list[tuple[Any, ...]]  # for each block: A, b and the parts of the steps, all lazy
    build: Callable[..., Block]
    steps: tuple[_Step, ...] = ()
    entries: int | None = None
    known: dict[Callable[..., Any], Any] = field(default_factory=dict)

    remote = True

    @property
    def longest(self) -> int:
        """Only a few blocks are in work at once, and costly passes favour wider batches."""
        return max(self.shape[1], *(span.stop - span.start for span in self.spans.values())) // 8

    def opened(
        self, later: Callable[[dict[int, int]], Callable[..., Block]], *sums: Callable[[Block], Any]
    ) -> "DaskRows":
        """Make a first pass, which keeps these `sums`, and counts the entries of each block.

        From those counts, by each block's first row, `later` makes the `build` of other passes.
        """
        counts, *found = self.sum(_each, _entries, *sums)
        entries, known = dict(counts), dict(zip(sums, found, strict=True))
        return replace(self, build=later(entries), entries=sum(entries.values()), known=known)

    def _tasks(self, call: Call) -> list[Any]:
        plan = dask.delayed(_Plan(self.build, self.steps, call), traverse=False)
        blocks = zip(self.spans.items(), self.inputs, strict=True)
        return [_task(_run, plan, *place, *inputs) for place, inputs in blocks]

    def sum(self, function: Callable[..., T], *arguments: Any) -> T:
        if function in self.known:
            return self.known[function]  # type: ignore[no-any-return]
        tasks = self._tasks((function, arguments))
        while len(tasks) > 1:
            tasks = [_task(_total, *tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
        # Vectors travel in the graph on purpose: scattered ones would die with their worker.
        with ignoring_warning("Sending large graph"):
            total: T = tasks[0].compute(optimize_graph=False)
        return total

    def stack(self, function: Callable[..., Array], *arguments: Any, width: int) -> Any:
        shapes = [(span.stop - span.start, width) for span in self.spans.values()]
        blocks = zip(self._tasks((function, arguments)), shapes, strict=True)
        return dask.array.concatenate([dask.array.from_delayed(*block, float) for block in blocks])

    def transform(self, function: Callable[..., Block], *arguments: Any) -> Rows:
        return self.attach(function, (), *arguments)

    def attach(self, function: Callable[..., Block], parts: Sequence[Any], *rest: Any) -> Rows:
        step = _Step(function, tuple(p if isinstance(p, float) else None for p in parts), rest)
        pieces = [cut(p, list(self.spans.values())) for p in parts if not isinstance(p, float)]
        inputs = [(*old, *new) for old, *new in zip(self.inputs, *pieces, strict=True)]
        return replace(self, inputs=inputs, steps=(*self.steps, step), known={})
