"""The candidate preconditioners for one problem, each with its cost estimates and its builder.

"auto" lists all that apply. A name lists only that method, with QR as the fallback for Cholesky.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._base.arrays import Matrix
from ..._rows.rows import Rows, readable, with_entries
from .. import costs
from ..costs import Cost
from ..normal import Apart, NormalMatrix
from ..nullspace.space import NullSpace
from ..preconditioners import factored
from ..preconditioners.banded import Band
from ..preconditioners.base import Diagonal, Jacobi, Preconditioner, Strength
from ..preconditioners.direct import Direct
from ..preconditioners.heavy import HeavyRows
from ..preconditioners.reduced import reduced
from .candidates import Candidate
from .estimates import (
    Estimates,
    banded_estimates,
    cholesky_estimates,
    heavy_estimates,
    jacobi_estimates,
    multigrid_estimates,
    qr_estimates,
    reduced_estimates,
)

Build = Callable[[], Preconditioner]
Builder = Callable[[NormalMatrix], Preconditioner]
Estimator = Callable[[NormalMatrix], Estimates]
LazyNormal = Callable[[], NormalMatrix]
NAMES = ("auto", "cholesky", "qr", "amg", "jacobi", "none")


def _read(normal: NormalMatrix) -> NormalMatrix:
    rows, known = normal.rows, normal.known
    if known.read is None or known.read[0] is not rows.origin:
        known.read = rows.origin, rows.transform(with_entries)
    return normal.on(known.read[1], normal.column_norms)


def _variant(normal: LazyNormal, policy: Apart) -> NormalMatrix:
    return normal().variant(normal().rows, normal().column_norms, policy)


def _estimates(
    rows: Rows, estimator: Estimator, normal: LazyNormal, usual: LazyNormal
) -> Estimates:
    """Those of `estimator`, after the cost of reading an operator's entries."""
    q, n = rows.shape
    if rows.entries is None:
        reading = n * (costs.of_pass(rows) + costs.STEP + costs.UNKNOWN * q) / 2
        yield Cost(reading, 0.0, costs.FACTOR_PACE)
    if normal().policy is Apart.CAUTIOUS and normal().apart == usual().apart:
        yield None  # the cautious variant is the same matrix
    yield from estimator(normal())


class Catalogue:
    """The candidates that the caller's choice allows for one J and C."""

    def __init__(
        self, bare: NormalMatrix, C: Matrix, choice: str | Matrix, space: Callable[[], NullSpace]
    ) -> None:
        self.candidates: list[Candidate[Preconditioner]] = []
        self.basis: list[Candidate[Preconditioner]] = []  # the one with no sparse set-up, if any
        # How to build a candidate again, for other row weights.
        self.recipes: dict[Candidate[Preconditioner], tuple[LazyNormal, Builder]] = {}
        self.rows, self.bare = bare.rows, bare
        self.normal = cache(partial(_read, bare) if bare.rows.entries is None else lambda: bare)
        if not isinstance(choice, str):
            self._add("operator", iter(()), partial(factored.given, choice, bare))
        elif choice == "auto":
            self._add_all(C, space)
        else:
            self._add_named(choice)

    def twins(self, candidate: Candidate[Preconditioner]) -> list[Candidate[Preconditioner]]:
        """The candidate, and the same factorization with other rows kept apart."""
        if candidate not in self.recipes:
            return [candidate]
        return [other for other in self.recipes if other.strength == candidate.strength]

    def _add_named(self, name: str) -> None:
        """Cholesky is followed by QR, in case it breaks down."""
        norms = self.bare.column_norms
        if name == "jacobi":
            self._add(name, iter(()), partial(Jacobi, norms))
        if name == "none":
            self._add(name, iter(()), partial(Diagonal, np.full(len(norms), norms.max() ** -2.0)))
        if name == "amg":
            self._add_multigrid(forced=True)
        if name == "cholesky":
            self._add_factor(
                "cholesky", cholesky_estimates, Direct, Strength.CHOLESKY, Apart.UNKNOWNS
            )
        if name in ("cholesky", "qr"):
            for policy in (Apart.FEW, Apart.CAUTIOUS):  # a row's length does not tell what it fills
                self._add_factor(
                    "qr", qr_estimates, factored.orthogonal, Strength.ORTHOGONAL, policy
                )

    def _add_all(self, C: Matrix, space: Callable[[], NullSpace]) -> None:
        rows, bare = self.rows, self.bare
        self._add("jacobi", jacobi_estimates(bare), partial(Jacobi, bare.column_norms))
        if readable(rows):
            self._add_named("cholesky")
        name, estimates = "qr on a basis of null(C)", reduced_estimates(rows, C, space)
        self._add(name, estimates, lambda: reduced(rows, space()), Strength.ORTHOGONAL)
        self.basis = self.candidates[-1:]
        if rows.entries is None:
            band = Band(bare)
            build = partial(factored.banded, band)
            # It ranks with multigrid, so that neither is tried after the other has failed.
            self._add("banded", banded_estimates(band), build, Strength.MULTIGRID)
        else:
            heavy = cache(partial(HeavyRows, bare))
            name, estimates = "jacobi with heavy rows apart", heavy_estimates(bare, heavy)
            self._add(name, estimates, lambda: heavy().build(), Strength.HEAVY_ROWS)
        if readable(rows):
            self._add_multigrid(forced=False)

    def _add(
        self, name: str, estimates: Estimates, build: Build, strength: int = Strength.DIAGONAL
    ) -> None:
        self.candidates.append(Candidate(name, estimates, build, strength))

    def _add_multigrid(self, *, forced: bool) -> None:
        estimator = partial(multigrid_estimates, forced=forced)
        self._add_factor("amg", estimator, factored.multigrid, Strength.MULTIGRID, Apart.FEW)

    def _add_factor(
        self, name: str, estimator: Estimator, builder: Builder, strength: int, policy: Apart
    ) -> None:
        normal = (
            self.normal
            if policy is self.bare.policy
            else cache(partial(_variant, self.normal, policy))
        )
        estimates = _estimates(self.rows, estimator, normal, self.normal)
        self._add(name, estimates, lambda: builder(normal()), strength)
        self.recipes[self.candidates[-1]] = normal, builder
