"""What a preconditioner is, and the simplest one."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

from ..._base.arrays import Array


class Strength(IntEnum):
    """Kinds of preconditioner. One that is stronger needs no more steps, on any problem."""

    DIAGONAL = 0  # or unknown, as the caller's own is
    HEAVY_ROWS = 1
    MULTIGRID = 2
    BAND = 3  # from here on they are factors, and each step adds several digits
    CHOLESKY = 4
    ORTHOGONAL = 5


class Preconditioner(Protocol):
    name: str  # for the report
    strength: Strength
    entries: float  # that one use reads

    def __call__(self, R: Array) -> Array:
        """A new block near (JᵀJ)⁻¹R."""


class Solver(Protocol):
    """A preconditioner before it has its border and its name."""

    entries: float

    def solve(self, B: Array, /) -> Array: ...


@dataclass
class Diagonal:
    """A diagonal. A multiple of the identity is no preconditioner at all."""

    inverse: Array
    name: str = "none"
    strength: Strength = Strength.DIAGONAL
    entries: float = 0.0

    def __call__(self, R: Array) -> Array:
        return self.inverse[:, None] * R

    solve = __call__


class Jacobi(Diagonal):
    def __init__(self, column_norms: Array) -> None:
        super().__init__(column_norms**-2.0, "jacobi")
