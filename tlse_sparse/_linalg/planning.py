"""Which preconditioner to try first, and which when that one stalls."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from . import preconditioners
from .arrays import Array, Matrix, read_entries
from .banded import Band
from .machine import memory_limit
from .monitor import Exhausted, Monitor, Stalled
from .normal import NormalMatrix
from .nullspace import NullSpace
from .preconditioners import Diagonal, TooCostly
from .rows import Block, Rows, Threaded
from .saddle import Preconditioner, Saddle

T = TypeVar("T")
Builder = Callable[[], Preconditioner]
NAMES = ("auto", "cholesky", "qr", "amg", "jacobi", "none")
_TRIAL = 150  # steps that a solve may take while another preconditioner is waiting
_NARROW = 12  # diagonals on each side of a band
_BUILDERS: dict[str, Callable[[NormalMatrix], Preconditioner]] = {
    "cholesky": preconditioners.cholesky,
    "qr": preconditioners.orthogonal,
    "amg": preconditioners.multigrid,
}


def readable(rows: Rows) -> bool:
    """Whether the entries are stored, or few enough to read through products."""
    return rows.entries is not None or rows.shape[0] * rows.shape[1] <= 30_000_000


def with_entries(block: Block) -> Block:
    """A block of an operator, with its entries read column by column."""
    return replace(block, A=read_entries(block.A.T).T.tocsr())


class Planner:
    """Builds saddle-point systems for one J and C, each with the next preconditioner to try."""

    def __init__(self, rows: Rows, C: Matrix, column_norms: Array, choice: str | Matrix) -> None:
        self.rows, self.C, self.column_norms, self.choice = rows, C, column_norms, choice
        self._builders = self._plan()
        self._failures: list[str] = []
        self._too_costly = self._last = False
        self._current: Preconditioner | None = None

    @cached_property
    def normal(self) -> NormalMatrix:
        rows = self.rows.transform(with_entries) if self.rows.entries is None else self.rows
        return NormalMatrix(rows, self.C, self.column_norms)

    def _plan(self) -> Iterator[Builder]:
        n, choice = self.rows.shape[1], self.choice
        jacobi = partial(Diagonal, "jacobi", self.column_norms**-2.0)
        if not isinstance(choice, str):
            normal = NormalMatrix(self.rows, self.C, self.column_norms)
            yield partial(preconditioners.given, choice, normal)
            return
        if choice == "none":
            yield partial(Diagonal, "none", np.full(n, self.column_norms.max() ** -2.0))
            return
        if choice == "jacobi":
            yield jacobi
            return
        if choice == "auto" and self._gram_is_dear():
            if not readable(self.rows):
                yield from self._without_entries(jacobi)
                return
            yield jacobi
        cholesky = partial(preconditioners.cholesky, self.normal)
        amg = partial(preconditioners.multigrid, self.normal)
        if choice == "amg":
            yield amg
            return
        if choice == "auto" and n > 5000 and not self._gram_is_dear():
            # A factor may cost as much as the few hundred passes that multigrid would take.
            budget = 5000.0 * max(self.normal.gram.nnz, 1e6)
            promising = n < 50_000 or self._factor_beats_multigrid(budget)
            if promising:
                yield partial(cholesky, most_flops=budget)
            if not promising or self._too_costly:
                yield amg
                yield cholesky
        elif choice != "qr":
            yield cholesky
        yield partial(preconditioners.orthogonal, self.normal)
        if choice == "auto" and self._current is None:
            yield jacobi

    def _without_entries(self, jacobi: Builder) -> Iterator[Builder]:
        band = Band(NormalMatrix(self.rows, self.C, self.column_norms))
        if band.width is not None:
            # Reading a narrow band costs less than Jacobi takes on even an easy problem.
            covers_C = not band.normal.unread and band.far.shape[0] <= preconditioners.FEW_ROWS
            if band.width > _NARROW or not covers_C:
                yield jacobi
            yield partial(preconditioners.banded, band)
        self._last = True
        yield jacobi

    def _factor_beats_multigrid(self, budget: float) -> bool:
        normal = self.normal
        flops = normal.separator() ** 3
        pins_only = (np.diff(normal.constraints[0].indptr) <= 1).all()
        # On a network multigrid needs so few steps that only a thin one is worth factoring.
        thick = flops > 30 * normal.gram.nnz
        return flops < budget and not (thick and pins_only and normal.is_network())

    def _gram_is_dear(self) -> bool:
        if self.rows.entries is None:
            return self.rows.shape[1] > 100 or not readable(self.rows)
        # From a cluster AᵀA must also travel, and then fit on the client.
        share = 0.25 if self.rows.remote else 4
        limit = max(min(share * self.rows.entries, memory_limit() / 100), 2e6)
        return self.normal.gram_entries(limit) > limit

    def prepare(self) -> None:
        """Build the first preconditioner, unless that is done."""
        if self._current is None:
            self._advance()

    def _advance(self) -> bool:
        """Build the next preconditioner that can be built. False if none is left."""
        for build in self._builders:
            try:
                self._current = build()
                return True
            except (Stalled, MemoryError) as error:
                self._too_costly = isinstance(error, TooCostly | MemoryError)
                self._failures.append(str(error))
        return False

    def run(self, task: Callable[[Saddle], T], nullspace: NullSpace, monitor: Monitor) -> T:
        """Run `task` on one system after another until it does not stall."""
        patience = _TRIAL
        self.prepare()
        while self._current is not None:
            system = Saddle(self.rows, nullspace, self._current, self.column_norms)
            final = not isinstance(self.choice, str) or self.choice not in ("auto", "cholesky")
            if final or self._current.name == "qr" or self._last:
                patience = system.patience
            try:
                return task(replace(system, gram=self._gram(), patience=patience, monitor=monitor))
            except Exhausted:
                raise
            except Stalled as error:
                self._failures.append(f"with {self._current.name}, {error}")
            if patience > _TRIAL:
                break
            if not self._advance():
                patience = system.patience  # nothing better exists: give this one time
        raise Stalled("; ".join(dict.fromkeys(self._failures)))

    def renew(self, current: Preconditioner, rows: Rows, column_norms: Array) -> Preconditioner:
        """The same kind of preconditioner for new row weights, or the old one if that fails."""
        if current.name == "jacobi":
            return Diagonal("jacobi", column_norms**-2.0)
        if current.name in _BUILDERS and rows.entries is not None:
            with suppress(Stalled, MemoryError):
                return _BUILDERS[current.name](self.normal.reweighted(rows, column_norms))
        return current

    def _gram(self) -> Threaded | None:
        """JᵀJ, if it has been formed anyway and is worth using for products."""
        normal = self.__dict__.get("normal")
        if normal is None or "gram" not in normal.__dict__ or normal.split:
            return None
        entries = self.rows.entries or 0
        worthwhile = entries > 50_000 and normal.gram.nnz < 1.5 * entries
        return Threaded(normal.gram) if worthwhile or self.rows.remote else None
