"""What a preconditioner is, and the simplest one."""

from dataclasses import dataclass
from typing import Protocol

from ..._base.arrays import Array

FACTORS = ("cholesky", "qr", "banded")  # the names of those that gain digits at a step


class Preconditioner(Protocol):
    name: str
    entries: float  # that one use reads

    def __call__(self, R: Array) -> Array:
        """A new block near (JᵀJ)⁻¹R."""


class Solver(Protocol):
    """A preconditioner before it has its border and its name."""

    entries: float

    def solve(self, B: Array, /) -> Array: ...


@dataclass
class Diagonal:
    name: str
    inverse: Array
    entries: float = 0.0

    def __call__(self, R: Array) -> Array:
        return self.inverse[:, None] * R

    solve = __call__
