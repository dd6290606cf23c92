"""Which preconditioner to try first, and which when that one stalls."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._base.arrays import Array, Matrix, read_entries
from ..._base.machine import memory_limit
from ..._base.monitor import Stalled
from ..._rows.rows import Block, Rows
from ..normal import NormalMatrix
from ..preconditioners import builders as preconditioners
from ..preconditioners.banded import Band
from ..preconditioners.builders import Diagonal, TooCostly
from ..system import Preconditioner

Builder = Callable[[], Preconditioner]
NAMES = ("auto", "cholesky", "qr", "amg", "jacobi", "none")
_NARROW = 12  # diagonals on each side of a band


def readable(rows: Rows) -> bool:
    """Whether the entries are stored, or few enough to read through products."""
    return rows.entries is not None or rows.shape[0] * rows.shape[1] <= 30_000_000


def with_entries(block: Block) -> Block:
    """A block of an operator, with its entries read column by column."""
    return replace(block, A=read_entries(block.A.T).T.tocsr())


class Plan:
    """The preconditioners for one J and C, best first. Each is built when its turn comes."""

    def __init__(self, rows: Rows, C: Matrix, column_norms: Array, choice: str | Matrix) -> None:
        self.rows, self.C, self.column_norms, self.choice = rows, C, column_norms, choice
        self.failures: list[str] = []
        self.last = False  # whether the latest preconditioner is known to have no successor
        self._too_costly = self._built = False

    @cached_property
    def normal(self) -> NormalMatrix:
        rows = self.rows.transform(with_entries) if self.rows.entries is None else self.rows
        return NormalMatrix(rows, self.C, self.column_norms)

    def __iter__(self) -> Iterator[Preconditioner]:
        for build in self._builders():
            try:
                preconditioner = build()
            except (Stalled, MemoryError) as error:
                self._too_costly = isinstance(error, TooCostly | MemoryError)
                self.failures.append(str(error))
            else:
                self._built = True
                yield preconditioner

    def _builders(self) -> Iterator[Builder]:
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
        if choice == "auto" and not self._built:
            yield jacobi

    def _without_entries(self, jacobi: Builder) -> Iterator[Builder]:
        band = Band(NormalMatrix(self.rows, self.C, self.column_norms))
        if band.width is not None:
            # Reading a narrow band costs less than Jacobi takes on even an easy problem.
            covers_C = not band.normal.unread and band.far.shape[0] <= preconditioners.FEW_ROWS
            if band.width > _NARROW or not covers_C:
                yield jacobi
            yield partial(preconditioners.banded, band)
        self.last = True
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
