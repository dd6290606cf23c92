"""The preconditioners that are on offer for one problem."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._base.arrays import Matrix
from ..._rows.rows import Rows, readable, with_entries
from .. import costs
from ..costs import Cost
from ..normal import NormalMatrix
from ..nullspace.space import NullSpace
from ..preconditioners import factored
from ..preconditioners.banded import Band
from ..preconditioners.base import Diagonal, Jacobi, Preconditioner, Strength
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

Builder = Callable[[NormalMatrix], Preconditioner]
NAMES = ("auto", "cholesky", "qr", "amg", "jacobi", "none")


def _read(normal: NormalMatrix) -> NormalMatrix:
    return normal.on(normal.rows.transform(with_entries), normal.column_norms)


def _cautious(normal: Callable[[], NormalMatrix]) -> NormalMatrix:
    return normal().variant(normal().rows, normal().column_norms, cautious=True)


def _estimated(
    rows: Rows,
    estimates: Callable[[NormalMatrix], Estimates],
    normal: Callable[[], NormalMatrix],
    unlike: Callable[[], NormalMatrix] | None = None,
) -> Estimates:
    """The quotes for a matrix whose entries may first have to be read. A twin is not offered."""
    q, n = rows.shape
    if rows.entries is None:
        yield Cost(
            n * (costs.of_pass(rows) + costs.STEP + costs.UNKNOWN * q) / 2, 0.0, costs.FACTOR_PACE
        )
    if unlike is not None and normal().apart == unlike().apart:
        yield None
    yield from estimates(normal())


class Catalogue:
    """The offers that the caller's choice allows for one J and C."""

    def __init__(
        self, bare: NormalMatrix, C: Matrix, choice: str | Matrix, space: Callable[[], NullSpace]
    ) -> None:
        self.candidates: list[Candidate[Preconditioner]] = []
        self.basis: list[
            Candidate[Preconditioner]
        ] = []  # the one that needs no sparse set-up, if any
        # How to build an offer again, for other row weights.
        self.recipes: dict[object, tuple[Callable[[], NormalMatrix], Builder]] = {}
        self.rows, self.bare = bare.rows, bare
        self.normal = cache(partial(_read, bare) if bare.rows.entries is None else lambda: bare)
        if not isinstance(choice, str):
            self._add("operator", iter(()), partial(factored.given, choice, bare))
        elif choice == "auto":
            self._add_all(C, space)
        else:
            self._add_named(choice)

    def twins(self, candidate: Candidate[Preconditioner]) -> list[Candidate[Preconditioner]]:
        """It, and the same factor with other rows kept apart."""
        factors = [
            o for o in self.candidates if o in self.recipes and o.strength == candidate.strength
        ]
        return factors if candidate in factors else [candidate]

    def _add_named(self, name: str) -> None:
        """Behind a Cholesky factor stands an orthogonal one, in case it breaks down."""
        norms = self.bare.column_norms
        if name in ("jacobi", "none"):
            plain = Diagonal(np.full(len(norms), norms.max() ** -2.0))
            self._add(name, iter(()), lambda: Jacobi(norms) if name == "jacobi" else plain)
        if name == "amg":
            estimates = partial(multigrid_estimates, forced=True)
            self._add_factor("amg", estimates, factored.multigrid, Strength.MULTIGRID)
        if name == "cholesky":
            self._add_factor("cholesky", cholesky_estimates, factored.cholesky, Strength.CHOLESKY)
        if name in ("cholesky", "qr"):
            self._add_factor("qr", qr_estimates, factored.orthogonal, Strength.ORTHOGONAL)

    def _add_all(self, C: Matrix, space: Callable[[], NullSpace]) -> None:
        rows, bare = self.rows, self.bare
        self._add("jacobi", jacobi_estimates(bare), partial(Jacobi, bare.column_norms))
        if readable(rows):
            self._add_named("cholesky")
        estimates, name = reduced_estimates(rows, C, space), "qr on a basis of null(C)"
        self._add(name, estimates, lambda: reduced(rows, space()), Strength.ORTHOGONAL)
        self.basis = self.candidates[-1:]
        if rows.entries is None:
            band = Band(bare)
            self._add(
                "banded", banded_estimates(band), partial(factored.banded, band), Strength.MULTIGRID
            )
        else:
            heavy = cache(partial(HeavyRows, bare))
            estimates = heavy_estimates(bare, heavy)
            self._add(
                "jacobi with heavy rows apart",
                estimates,
                lambda: heavy().build(),
                Strength.HEAVY_ROWS,
            )
        if readable(rows):
            cycle = partial(multigrid_estimates, forced=False)
            self._add_factor("amg", cycle, factored.multigrid, Strength.MULTIGRID)

    def _add(
        self,
        name: str,
        estimates: Estimates,
        build: Callable[[], Preconditioner],
        strength: int = Strength.DIAGONAL,
    ) -> None:
        self.candidates.append(Candidate(name, estimates, build, strength))

    def _add_factor(
        self,
        name: str,
        estimates: Callable[[NormalMatrix], Estimates],
        build: Builder,
        strength: int,
    ) -> None:
        """A factor is offered with few rows kept apart, and again with all that might fill it."""
        variants = [(self.normal, None), (cache(partial(_cautious, self.normal)), self.normal)]
        for normal, unlike in variants[: 1 if strength == Strength.MULTIGRID else 2]:
            self._add(
                name,
                _estimated(self.rows, estimates, normal, unlike),
                partial(_built, build, normal),
                strength,
            )
            self.recipes[self.candidates[-1]] = normal, build


def _built(build: Builder, normal: Callable[[], NormalMatrix]) -> Preconditioner:
    return build(normal())
