"""What every method is given, and what it must return."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Matrix, read_entries
from .._base.errors import ConvergenceError
from .._base.machine import Task, thread_count
from .._base.monitor import Monitor
from .._problem.problem import Problem
from .._saddle.nullspace.space import NullSpace, null_space, worth_reading
from .._saddle.planner.attempts import Attempts
from .._saddle.planner.planning import Plan
from .._saddle.system import Saddle
from .consistency import require_consistent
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

    @cached_property
    def C(self) -> Matrix:
        C = self.problem.C
        return read_entries(C) if worth_reading(C) else C

    @cached_property
    def attempts(self) -> Attempts:
        rows, scale = self.problem.rows, self.problem.column_norms
        return Attempts(Plan(rows, self.C, scale, self.preconditioner))

    @cached_property
    def nullspace(self) -> NullSpace:
        space = null_space(self.C, self.problem.column_norms)
        if not space.decided:
            raise ConvergenceError(
                "the rank of C is undecidable: C is so ill-conditioned that some rows are neither "
                "clearly independent of the others nor dependent to within rounding. Drop the "
                "nearly dependent rows, or write the constraints in a better-conditioned form"
            )
        require_consistent(self.problem, space)
        return space

    def attempt(self, task: Callable[[Saddle], T]) -> T:
        """Run `task` with one preconditioner after another, until it does not stall."""
        if scipy.sparse.issparse(self.C) and self.C.nnz > 20_000 and thread_count() > 1:
            factored = Task(lambda: self.nullspace)  # beside the preconditioner
            self.attempts.prepare()
            factored.result()
        return self.attempts.run(task, self.nullspace, self.monitor)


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
