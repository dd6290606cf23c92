"""One minimisation that is asked for, and the methods that can do it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._base.arrays import Array, Sparse
from .._base.errors import ConvergenceError
from .._base.failures import RouteFailed
from .._base.monitor import Monitor
from .._problem.problem import Problem
from .objective import Objective, Outcome
from .workspace import Workspace


class Abandoned(Exception):
    """`Work.give_up` was true of an iterate."""


class Nearby(NamedTuple):
    """The answer to a similar problem, as a start. It matters only among several minima."""

    X: Array
    sigma: float  # the largest, if there are several right-hand sides
    face: tuple[np.ndarray, Array] | None  # as in `Minimum`
    mu: Array | None = None  # with Cᵀμ = the gradient there
    d: Array = np.zeros(0)  # for which CX = d


@dataclass(frozen=True)
class Work:
    objective: Objective
    workspace: Workspace  # for the objective's problem
    rtol: float | None
    rng: np.random.Generator
    start: Array | None = None
    nearby: Nearby | None = None
    thorough: bool = False  # the multipliers are wanted in doubled precision
    give_up: Callable[[Array], bool] | None = None  # is asked of the iterates of a slow start

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @property
    def monitor(self) -> Monitor:
        return self.workspace.monitor

    def with_objective(self, objective: Objective) -> "Work":
        """For the same A, so that the set-up is reused."""
        return replace(
            self, objective=objective, workspace=self.workspace.reused(objective.problem)
        )

    def with_problem(self, problem: Problem) -> "Work":
        return self.with_objective(replace(self.objective, problem=problem))

    def constrained(self, K: Sparse, h: Array) -> "Work":
        """With Kx = h too."""
        return self.with_problem(self.problem.constrained(K, h))


class Method(ABC):
    """A way to minimise an objective on Cx = d."""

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


class _NullSpaceMethod(Method):
    """The objective's own minimiser."""

    name = "nullspace"
    several = refined = True

    def run(self, work: Work) -> Outcome:
        return work.objective.minimize(work)


DEFAULT = _NullSpaceMethod()


def not_converged(work: Work, failure: Exception, method: Method = DEFAULT) -> ConvergenceError:
    """The public error for a failure, with advice and the last iterate."""
    other = "Try another preconditioner" if method is DEFAULT else "Use method='nullspace'"
    advice = f"{other}, or raise maxiter or rtol"
    if isinstance(failure, RouteFailed):
        space = work.workspace.checked
        advice = (space and space.complaint) or f"{other}, or rescale the problem"
    message = f"the solve did not converge: {failure}. {advice}"
    X = work.monitor.iterate
    return ConvergenceError(message, None if X is None else work.problem.shaped(X))
