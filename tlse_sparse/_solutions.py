"""The record that `solve_many` returns."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._base.arrays import Array
from ._base.errors import TLSEError
from ._solution import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Solutions:
    """The result of `solve_many`. ``result[i]`` is a whole `Solution`, or raises ``errors[i]``.

    So a loop over it stops at the first problem that was refused: see `solved`.

    Attributes
    ----------
    x
        (m, n), and NaN for a problem that was refused. It and the other arrays are read-only.
    sigma, degrees_of_freedom
        (m,), as in `Solution`, and NaN likewise.
    solved
        A mask of the problems that have an answer.
    errors
        For each of the others, by its index: the exception that `solve` raises for it.
    """

    x: Array
    sigma: Array
    degrees_of_freedom: Array
    solved: np.ndarray
    errors: dict[int, TLSEError]
    _variances: Array  # as in `Known`, for each problem
    _general: dict[int, Solution]  # of the problems that the kernel left
    _solution: Callable[[int], Solution]  # of any other

    def __post_init__(self) -> None:
        for array in (self.x, self.sigma, self.degrees_of_freedom, self.solved):
            array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def variance_factor(self) -> Array:
        """σ² over the degrees of freedom, or NaN without any."""
        freedom = self.degrees_of_freedom
        return np.asarray(self.sigma**2 / np.where(freedom > 0, freedom, np.nan))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: int) -> Solution:
        i = range(len(self))[operator.index(index)]
        if i in self.errors:
            raise self.errors[i].with_traceback(None)
        return self._general[i] if i in self._general else self._solution(i)

    def __iter__(self) -> Iterator[Solution]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        m, n = self.x.shape
        return f"Solutions({m:,} problems in {n:,} unknowns, {len(self.errors):,} refused)"


def refusal(error: TLSEError) -> TLSEError:
    """An exception to keep, without the frames that would keep the solver's arrays."""
    error.__context__ = None
    return error.with_traceback(None)


def parts_of(solutions: Solutions) -> tuple[Array, dict[int, Solution]]:
    """The variances that the kernel found, and the solutions for which it found none."""
    return solutions._variances, solutions._general
