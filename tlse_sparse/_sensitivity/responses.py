"""An operator from changes in the data to changes in x, as the estimators of g see it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from copy import copy
from typing import Self, TypeVar

import numpy as np

from .._base.arrays import EPS, Array, Indices, batches, norms
from .._base.caching import cached_property
from .._base.probes import SEEDS, stream
from .._linalg.rownorm import Follow
from .linearization import EXACT_RTOL
from .random_changes import Draw
from .request import Request

T = TypeVar("T")

# These are empirical. Most trade solves against the chance of a miss.
_RANKING_RTOL, _LARGE_RANKING_RTOL = 1e-2, 1e-1  # of a solve that only ranks the rows
# A row sum's solve has a tolerance ≤ the first on a cheap problem, and ≤ the second on any other.
_CHEAP_RTOL, _MAX_RTOL = 1e-10, 1e-3
_MEDIUM_WORK = 400_000  # a problem is medium if `Rows.work` ≤ this
_ZERO = 500 * EPS  # where x_i = 0, a scaled response ≤ this · the largest is taken for rounding
# Follow the guess if std(log(probe/guess)) < this · std(log(probe)), over the components.
_EXPLAINED = 0.8
# Then a probe counts only where it is above this/(number of probes) times the fitted guess.
_OUTLIER = 12


class Responses(ABC):
    """Its absolute row sums g are the most that each entry of X can move."""

    def __init__(self, request: Request) -> None:
        self.request, self.at = request, request.at
        # The error of a row is measured in the 2-norm, and its sum is a 1-norm.
        needed = 3 * request.rtol / np.sqrt(self.at.problem.rows.shape[0])
        self.medium = self.at.problem.rows.work <= _MEDIUM_WORK
        self.ranking_tolerance = _RANKING_RTOL if self.medium else _LARGE_RANKING_RTOL
        ceiling = _CHEAP_RTOL if request.cheap else _MAX_RTOL
        self.tolerance = EXACT_RTOL if request.exact else min(needed, ceiling)

    @abstractmethod
    def respond(self, draw: Draw, tolerance: float) -> Array:
        """The stack of ΔX for random changes in the data."""

    @abstractmethod
    def sums(self, rows: Indices) -> tuple[Array, Follow]:
        """g for a few entries, and a way to get |ΔX| for the worst change of some of them."""

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        return compute()

    def rough(self, tolerance: float) -> Self:
        """The same, with sums that are only good enough to rank the rows."""
        other = copy(self)
        other.tolerance = max(self.tolerance, tolerance)
        return other

    def in_batches(self, indices: Indices) -> list[Indices]:
        """For a solve with each."""
        return batches(
            indices, self.at.problem.rows.longest * self.at.sides.k * self.at.sides.width
        )

    def draws(self, count: int, *, cauchy: bool) -> Iterator[Draw]:
        """So many independent changes, in batches."""
        for batch in self.in_batches(np.arange(count)):
            seed = stream(self.request.seed, batch[0], 2 + cauchy).integers(SEEDS)
            yield Draw(int(seed), len(batch), cauchy)

    def sums_of(self, rows: Indices) -> Array:
        """g for any number of entries."""
        return np.concatenate([self.sums(group)[0] for group in self.in_batches(rows)])

    def magnitudes(self, moved: Array) -> Array:
        """|ΔX|. Rounding in an entry that is exactly 0 must not look like an infinite ratio."""
        sizes: Array = np.abs(self.at.sides.entries(moved))
        scaled = sizes * self.scale[:, None]
        return np.where(self.zero[:, None] & (scaled <= _ZERO * scaled.max(axis=0)), 0.0, sizes)

    @cached_property
    def scale(self) -> Array:
        return np.tile(self.at.problem.column_norms[:: self.at.sides.width], self.at.sides.k)

    @cached_property
    def zero(self) -> np.ndarray:
        return np.asarray(self.at.sides.entries(self.at.x)[:, 0] == 0)

    @cached_property
    def guess(self) -> Array:
        """Rough sums. An unknown with a small column is weakly observed, unless C fixes it at 0."""
        return np.where(self.zero, 0.0, 1 / self.scale)

    def ranking(self, count: int) -> Array:
        """The 2-norms of the rows, roughly and up to a factor, from so many changes of random sign.

        A few such probes rank rows of like size by chance. So where the guess explains them, the
        result mostly follows it, and only a probe far above it prevails.
        """
        sizes = np.zeros(len(self.scale))
        for draw in self.draws(count, cauchy=False):
            moved = self.magnitudes(self.respond(draw, self.ranking_tolerance))
            sizes = np.hypot(sizes, norms(moved.T))
        known = (sizes > 0) & (self.guess > 0)
        if self.request.cheap or not known.any():
            return sizes
        log_ratios = np.log(sizes[known] / self.guess[known])
        if not log_ratios.std() < _EXPLAINED * np.log(sizes[known]).std():
            return sizes
        return np.asarray(
            np.maximum(sizes, _OUTLIER / count * np.exp(log_ratios.mean()) * self.guess)
        )
