"""Best-first search for the cheapest candidate, which avoids computing most costs exactly.

An exact cost can be expensive: that of a factor needs JᵀJ and an ordering. So a candidate yields
a sequence of estimates. Each is low, and includes the work of making the next. Only the lowest is
refined, and so the search never costs much more than the route that wins.
"""

import heapq
import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Generic, TypeVar

from ..._base.failures import RouteFailed
from ..._base.memory import fits
from ..costs import Cost

T = TypeVar("T")
U = TypeVar("U")
log = logging.getLogger("tlse_sparse")


class Candidate(Generic[T]):
    """A way to do a job. `estimates` yields None to withdraw it."""

    def __init__(
        self, name: str, estimates: Iterator[Cost | None], build: Callable[[], T], strength: int = 0
    ) -> None:
        self.name, self.build, self._estimates = name, build, estimates
        self.strength = strength  # one that is stronger needs no more steps, on any problem
        self.cost, self.final, self.open = Cost(0.0, 0.0, 0.0), False, True
        self.refusal: str | None = None

    def refine_estimate(self) -> None:
        try:
            cost = next(self._estimates)
        except StopIteration:
            self.final = True
        except (RouteFailed, MemoryError) as error:
            self.withdraw(str(error))
        else:
            if cost is None:
                self.open = False
            else:
                self.cost = cost

    def then(self, use: Callable[[Callable[[], T]], U]) -> "Candidate[U]":
        """The same estimates, for a job that needs what this candidate builds."""
        return Candidate(self.name, self._estimates, partial(use, self.build), self.strength)

    def withdraw(self, reason: str) -> None:
        self.open, self.refusal = False, reason
        log.debug("%s is ruled out: %s", self.name, reason)


def cheapest(
    candidates: Iterable[Candidate[T]], total: Callable[[Cost], float], below: float = float("inf")
) -> Candidate[T] | None:
    """The open candidate with the least `total`, if that is below a limit."""
    queue = [(total(c.cost), place, c) for place, c in enumerate(candidates) if c.open]
    heapq.heapify(queue)
    while queue and queue[0][0] < below:
        _, place, best = heapq.heappop(queue)
        if not fits(best.cost.memory):
            best.withdraw(f"{best.name} would need about {best.cost.memory / 1e9:.3g} GB")
        elif best.final:
            return best
        else:
            best.refine_estimate()
        if best.open:
            heapq.heappush(queue, (total(best.cost), place, best))
    return None


def seconds(nanoseconds: float) -> str:
    return f"{nanoseconds / 1e9:.2g} s"
