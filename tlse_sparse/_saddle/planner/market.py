"""Finding the cheapest offer without paying for exact prices.

An exact price can be dear: a factor's needs JᵀJ and an ordering. So an offer quotes in stages.
Each quote is a low estimate, and includes the work of making the next. Only the lowest offer is
asked again, and so pricing never costs much more than the route that wins.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Generic, TypeVar

from ..._base.failures import RouteFailed
from ..._base.memory import fits
from ..costs import Price

T = TypeVar("T")
U = TypeVar("U")
log = logging.getLogger("tlse_sparse")


class Offer(Generic[T]):
    """A way to do a job. `quotes` yields None to withdraw it."""

    def __init__(
        self, name: str, quotes: Iterator[Price | None], build: Callable[[], T], strength: int = 0
    ) -> None:
        self.name, self.build, self._quotes = name, build, quotes
        self.strength = strength  # one that is stronger needs no more steps, on any problem
        self.price, self.final, self.open = Price(0.0, 0.0, 0.0), False, True
        self.refusal: str | None = None

    def requote(self) -> None:
        try:
            price = next(self._quotes)
        except StopIteration:
            self.final = True
        except (RouteFailed, MemoryError) as error:
            self.withdraw(str(error))
        else:
            if price is None:
                self.open = False
            elif fits(price.memory):
                self.price = price
            else:
                self.withdraw(f"{self.name} would need about {price.memory / 1e9:.3g} GB")

    def then(self, use: Callable[[Callable[[], T]], U]) -> "Offer[U]":
        """The same prices, for a job that needs what this offer builds."""
        return Offer(self.name, self._quotes, partial(use, self.build), self.strength)

    def withdraw(self, reason: str) -> None:
        self.open, self.refusal = False, reason
        log.debug("%s is ruled out: %s", self.name, reason)


def cheapest(
    offers: Iterable[Offer[T]], total: Callable[[Price], float], below: float = float("inf")
) -> Offer[T] | None:
    """The open offer with the least `total`, if that is below a limit."""
    offers = list(offers)
    while offers := [offer for offer in offers if offer.open]:
        best = min(offers, key=lambda offer: total(offer.price))
        if not total(best.price) < below:
            break
        if best.final:
            return best
        best.requote()
    return None


def seconds(nanoseconds: float) -> str:
    return f"{nanoseconds / 1e9:.2g} s"
