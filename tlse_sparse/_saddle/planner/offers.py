"""The preconditioners that are on offer for one problem."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._base.arrays import Matrix
from ..._rows.rows import Rows, readable, with_entries
from .. import costs
from ..costs import Price
from ..normal import NormalMatrix
from ..nullspace.space import NullSpace
from ..preconditioners import factored
from ..preconditioners.banded import Band
from ..preconditioners.base import Diagonal, Jacobi, Preconditioner, Strength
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


def _read(normal: NormalMatrix) -> NormalMatrix:
    return normal.on(normal.rows.transform(with_entries), normal.column_norms)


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
        self, bare: NormalMatrix, C: Matrix, choice: str | Matrix, space: Callable[[], NullSpace]
    ) -> None:
        self.offers: list[Offer[Preconditioner]] = []
        self.basis: list[Offer[Preconditioner]] = []  # the one that needs no sparse set-up, if any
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

    def twins(self, offer: Offer[Preconditioner]) -> list[Offer[Preconditioner]]:
        """It, and the same factor with other rows kept apart."""
        factors = [o for o in self.offers if o in self.recipes and o.strength == offer.strength]
        return factors if offer in factors else [offer]

    def _add_named(self, name: str) -> None:
        """Behind a Cholesky factor stands an orthogonal one, in case it breaks down."""
        norms = self.bare.column_norms
        if name in ("jacobi", "none"):
            plain = Diagonal(np.full(len(norms), norms.max() ** -2.0))
            self._add(name, iter(()), lambda: Jacobi(norms) if name == "jacobi" else plain)
        if name == "amg":
            quotes = partial(multigrid_quotes, forced=True)
            self._add_factor("amg", quotes, factored.multigrid, Strength.MULTIGRID)
        if name == "cholesky":
            self._add_factor("cholesky", cholesky_quotes, factored.cholesky, Strength.CHOLESKY)
        if name in ("cholesky", "qr"):
            self._add_factor("qr", qr_quotes, factored.orthogonal, Strength.ORTHOGONAL)

    def _add_all(self, C: Matrix, space: Callable[[], NullSpace]) -> None:
        rows, bare = self.rows, self.bare
        self._add("jacobi", jacobi_quotes(bare), partial(Jacobi, bare.column_norms))
        if readable(rows):
            self._add_named("cholesky")
        quotes, name = reduced_quotes(rows, C, space), "qr on a basis of null(C)"
        self._add(name, quotes, lambda: reduced(rows, space()), Strength.ORTHOGONAL)
        self.basis = self.offers[-1:]
        if rows.entries is None:
            band = Band(bare)
            self._add(
                "banded", banded_quotes(band), partial(factored.banded, band), Strength.MULTIGRID
            )
        else:
            heavy = cache(partial(HeavyRows, bare))
            quotes = heavy_quotes(bare, heavy)
            self._add(
                "jacobi with heavy rows apart", quotes, lambda: heavy().build(), Strength.HEAVY_ROWS
            )
        if readable(rows):
            cycle = partial(multigrid_quotes, forced=False)
            self._add_factor("amg", cycle, factored.multigrid, Strength.MULTIGRID)

    def _add(
        self,
        name: str,
        quotes: Quotes,
        build: Callable[[], Preconditioner],
        strength: int = Strength.DIAGONAL,
    ) -> None:
        self.offers.append(Offer(name, quotes, build, strength))

    def _add_factor(
        self, name: str, quotes: Callable[[NormalMatrix], Quotes], build: Builder, strength: int
    ) -> None:
        """A factor is offered with few rows kept apart, and again with all that might fill it."""
        variants = [(self.normal, None), (cache(partial(_cautious, self.normal)), self.normal)]
        for normal, unlike in variants[: 1 if strength == Strength.MULTIGRID else 2]:
            self._add(
                name,
                _quoted(self.rows, quotes, normal, unlike),
                partial(_built, build, normal),
                strength,
            )
            self.recipes[self.offers[-1]] = normal, build


def _built(build: Builder, normal: Callable[[], NormalMatrix]) -> Preconditioner:
    return build(normal())
