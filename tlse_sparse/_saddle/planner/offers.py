"""The preconditioners that are on offer for one problem."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._base.arrays import Array, Matrix
from ..._rows.rows import Rows, readable, with_entries
from .. import costs
from ..costs import Price
from ..normal import NormalMatrix
from ..nullspace.space import NullSpace
from ..preconditioners import factored
from ..preconditioners.banded import Band
from ..preconditioners.base import Diagonal, Preconditioner
from ..preconditioners.heavy import HeavyRows
from ..preconditioners.reduced import reduced
from .market import Offer
from .quotes import (
    Quotes,
    banded_quotes,
    cholesky_quotes,
    heavy_quotes,
    jacobi_quotes,
    multigrid_quotes,
    qr_quotes,
    reduced_quotes,
)

Builder = Callable[[NormalMatrix], Preconditioner]
NAMES = ("auto", "cholesky", "qr", "amg", "jacobi", "none")
BASIS = "qr on a basis of null(C)"
JACOBI, HEAVY, MULTIGRID, CHOLESKY, ORTHOGONAL = range(5)  # rising in strength


def _read(rows: Rows, C: Matrix, column_norms: Array) -> NormalMatrix:
    return NormalMatrix(rows.transform(with_entries), C, column_norms)


def _cautious(normal: Callable[[], NormalMatrix]) -> NormalMatrix:
    return normal().variant(normal().rows, normal().column_norms, cautious=True)


def _quoted(
    rows: Rows,
    quotes: Callable[[NormalMatrix], Quotes],
    normal: Callable[[], NormalMatrix],
    unlike: Callable[[], NormalMatrix] | None = None,
) -> Quotes:
    """The quotes for a matrix whose entries may first have to be read. A twin is not offered."""
    q, n = rows.shape
    if rows.entries is None:
        yield Price(
            n * (costs.of_pass(rows) + costs.STEP + costs.UNKNOWN * q) / 2, 0.0, costs.FACTOR_PACE
        )
    if unlike is not None and normal().apart == unlike().apart:
        yield None
    yield from quotes(normal())


class Catalogue:
    """The offers that the caller's choice allows for one J and C."""

    def __init__(
        self,
        rows: Rows,
        C: Matrix,
        column_norms: Array,
        choice: str | Matrix,
        space: Callable[[], NullSpace],
    ) -> None:
        self.offers: list[Offer[Preconditioner]] = []
        # How to build an offer again, for other row weights.
        self.recipes: dict[object, tuple[Callable[[], NormalMatrix], Builder]] = {}
        self.rows, self.bare = rows, (bare := NormalMatrix(rows, C, column_norms))
        self.normal = cache(
            partial(_read, rows, C, column_norms) if rows.entries is None else lambda: bare
        )
        known: Quotes = iter(())
        if not isinstance(choice, str):
            self._add("operator", known, partial(factored.given, choice, bare))
        elif choice == "none":
            self._add(
                "none",
                known,
                partial(Diagonal, "none", np.full(bare.n, column_norms.max() ** -2.0)),
            )
        elif choice == "amg":
            self._add_factor(
                "amg", partial(multigrid_quotes, forced=True), factored.multigrid, MULTIGRID
            )
        elif choice in ("auto", "jacobi"):
            quotes = jacobi_quotes(bare) if choice == "auto" else known
            self._add("jacobi", quotes, partial(Diagonal, "jacobi", column_norms**-2.0))
        if not isinstance(choice, str):
            return
        if choice in ("auto", "cholesky") and readable(rows):
            self._add_factor("cholesky", cholesky_quotes, factored.cholesky, CHOLESKY)
        if choice in ("auto", "cholesky", "qr") and readable(rows):
            self._add_factor("qr", qr_quotes, factored.orthogonal, ORTHOGONAL)
        if choice != "auto":
            return
        self._add(
            BASIS,
            reduced_quotes(rows, C, space),
            lambda: reduced(rows, space()),
            ORTHOGONAL,
        )
        if rows.entries is None:
            band = Band(bare)
            self._add("banded", banded_quotes(band), partial(factored.banded, band), MULTIGRID)
        else:
            heavy = cache(partial(HeavyRows, bare))
            self._add(
                "jacobi with heavy rows apart",
                heavy_quotes(bare, heavy),
                lambda: heavy().build(),
                HEAVY,
            )
        if readable(rows):
            self._add_factor(
                "amg", partial(multigrid_quotes, forced=False), factored.multigrid, MULTIGRID
            )

    def _add(
        self, name: str, quotes: Quotes, build: Callable[[], Preconditioner], strength: int = JACOBI
    ) -> None:
        self.offers.append(Offer(name, quotes, build, strength))

    def _add_factor(
        self, name: str, quotes: Callable[[NormalMatrix], Quotes], build: Builder, strength: int
    ) -> None:
        """A factor is offered with few rows kept apart, and again with all that might fill it."""
        variants = [(self.normal, None), (cache(partial(_cautious, self.normal)), self.normal)]
        for normal, unlike in variants[: 1 if strength == MULTIGRID else 2]:
            self._add(
                name,
                _quoted(self.rows, quotes, normal, unlike),
                partial(_built, build, normal),
                strength,
            )
            self.recipes[self.offers[-1]] = normal, build


def _built(build: Builder, normal: Callable[[], NormalMatrix]) -> Preconditioner:
    return build(normal())
