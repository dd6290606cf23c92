"""The rows of the data with further rows below them: a penalty, damping or a barrier."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import EPS, Array
from .rows import Block, Rows, add

T = TypeVar("T")


@dataclass(eq=False)
class Stacked(Rows):
    """The rows of the data, above one more block."""

    data: Rows
    below: Block
    # Results for the data that take no vector, if other blocks are to take the place of this one.
    known: dict[Any, Any] | None = None

    def __post_init__(self) -> None:
        (q, n), above, below = self.data.shape, self.data.entries, self.below.entries
        self.shape, self.remote = (q + len(self.below.b), n), self.data.remote
        self.precision = max(self.data.precision, getattr(self.below.A, "precision", EPS))
        self.correlated = self.data.correlated
        self.entries = None if above is None or below is None else above + below

    @property
    def observed(self) -> Rows:
        return self.data.observed

    @property
    def magnification(self) -> float:
        return self.data.magnification

    @property
    def longest(self) -> int:
        return max(self.data.longest, len(self.below.b))

    def _once(self, key: Any, compute: Callable[[], T]) -> T:
        if self.known is None:
            return compute()
        if key not in self.known:
            self.known[key] = compute()
        found: T = self.known[key]
        return found

    def sum(self, function: Callable[..., T], *arguments: Any) -> T:
        if all(isinstance(argument, float) for argument in arguments):
            above = self._once((function, arguments), lambda: self.data.sum(function, *arguments))
        else:
            above = self.data.sum(function, *arguments)
        total: T = add(above, function(self.below, *arguments))
        return total

    def stack(self, function: Callable[..., Array], *arguments: Any, width: int) -> Any:
        above = self.data.stack(function, *arguments, width=width)
        return np.concatenate([above, function(self.below, *arguments)])

    def transform(self, function: Callable[..., Block], *arguments: Any) -> Rows:
        if arguments:
            data = self.data.transform(function, *arguments)
        else:
            data = self._once(function, lambda: self.data.transform(function))
        return Stacked(data, function(self.below, *arguments))

    def attach(self, function: Callable[..., Block], parts: Sequence[Any], *rest: Any) -> Rows:
        return Stacked(self.data.attach(function, parts, *rest), self.below)
