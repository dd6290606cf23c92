"""The rows of the data with further rows below them, as for damping or a barrier."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array
from .rows import Block, Rows, add

T = TypeVar("T")


@dataclass(eq=False)
class Stacked(Rows):
    """The rows of the data, above one more block."""

    data: Rows
    below: Block
    known: dict[Any, Any] = field(default_factory=dict)  # sums over the data that take no vector

    def __post_init__(self) -> None:
        q, n = self.data.shape
        self.shape, self.remote = (q + len(self.below.b), n), self.data.remote
        self.precision, self.correlated = self.data.precision, self.data.correlated
        self.entries = None if self.data.entries is None else self.data.entries + self.below.A.nnz

    def sum(self, function: Callable[..., T], *arguments: Any) -> T:
        if not all(isinstance(argument, float) for argument in arguments):
            above = self.data.sum(function, *arguments)
        elif (key := (function, arguments)) in self.known:
            above = self.known[key]
        else:
            above = self.known[key] = self.data.sum(function, *arguments)
        total: T = add(above, function(self.below, *arguments))
        return total

    def stack(self, function: Callable[..., Array], *arguments: Any, width: int) -> Array:
        return np.vstack(self.collect(function, *arguments))

    def transform(self, function: Callable[..., Block], *arguments: Any) -> Rows:
        if not arguments and function not in self.known:
            self.known[function] = self.data.transform(function)
        data = self.data.transform(function, *arguments) if arguments else self.known[function]
        return Stacked(data, function(self.below, *arguments))

    def attach(self, function: Callable[..., Block], parts: Sequence[Any], *rest: Any) -> Rows:
        return Stacked(self.data.attach(function, parts, *rest), self.below)
