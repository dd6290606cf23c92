"""What every method is given, and what it must return."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from .._base.arrays import Array, Matrix
from .._base.monitor import Monitor, Stalled
from .._problem.problem import Problem
from .._saddle.normal import NormalMatrix
from .._saddle.nullspace.space import NullSpace
from .._saddle.planner.planner import Planner
from .._saddle.planner.projection import Projection, readable_constraints
from .._saddle.system import Saddle
from .consistency import require_consistent, require_decided
from .quotient import Point

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome:
    point: Point
    system: Saddle  # certified, unless `sigma_bar` is given and shows a nongeneric problem
    error: float  # what the iteration left, as far as double precision shows
    sigma_bar: float | None = None
    generic: bool = True
    proved: bool = True  # that no other minimum is lower


@dataclass
class Work:
    """One call of `solve`: the problem, the caller's wishes, and factorizations made on demand."""

    problem: Problem
    preconditioner: str | Matrix
    rtol: float | None
    rng: np.random.Generator
    monitor: Monitor
    start: Array | None = None
    checked: NullSpace | None = None
    thorough: bool = False  # the multipliers are wanted beyond the rounding in the residual

    @cached_property
    def C(self) -> Matrix:
        return readable_constraints(self.problem.C)

    @cached_property
    def projection(self) -> Projection:
        return Projection(self.C, self.problem.column_norms)

    @cached_property
    def planner(self) -> Planner:
        normal = NormalMatrix(self.problem.rows, self.C, self.problem.column_norms)
        return Planner(normal, self.projection, self.preconditioner)

    @property
    def nullspace(self) -> NullSpace:
        """Once it is known that the constraints have a rank, and a solution."""
        space = self.projection()
        if space is not self.checked:
            self.checked = require_decided(space)
            require_consistent(self.problem, space)
        return space

    def attempt(self, task: Callable[[Saddle], T]) -> T:
        """Run `task` on the cheapest route, or on the next if that one disappoints."""
        with suppress(Stalled):  # it comes again below, and a fault of C matters more
            self.planner.prepare()
        _ = self.nullspace
        return self.planner.run(task, self.monitor)


class Method(ABC):
    """A way to solve a problem."""

    name: ClassVar[str]
    several: ClassVar[bool] = False  # whether it takes several right-hand sides
    preconditioner: ClassVar[str] = "auto"  # what "auto" means for it
    refined: ClassVar[bool] = False  # whether x may be improved; the paper's methods keep their own

    @property
    def sets_accuracy(self) -> bool:
        """Whether the caller chose the accuracy through this method's settings."""
        return False

    @abstractmethod
    def run(self, work: Work) -> Outcome: ...

    def minimum_norm(self, work: Work) -> Outcome | None:
        """The classical answer to a nongeneric problem, if this method can find it."""
        return None
