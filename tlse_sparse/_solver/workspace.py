"""All that outlives one KKT system: null(C), the planner with its factors, and the analyses."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from .._base.arrays import Matrix
from .._base.caching import cached_property
from .._base.failures import RouteFailed
from .._base.memory import warm_allocator
from .._base.monitor import Monitor
from .._problem.problem import Problem
from .._saddle.hessian import Hessian
from .._saddle.normal import Analyses, NormalMatrix
from .._saddle.nullspace.space import NullSpace
from .._saddle.planner.planner import Planner
from .._saddle.planner.projection import Projection, readable_constraints
from .._saddle.preconditioners.base import Preconditioner
from .._saddle.system import KKTSystem
from .consistency import require_consistent, require_decided

T = TypeVar("T")


class Workspace:
    """The set-up for one problem. Each part is made when it is first needed."""

    def __init__(
        self, problem: Problem, preconditioner: str | Matrix, monitor: Monitor, maxiter: int | None
    ) -> None:
        self.problem, self.preconditioner = problem, preconditioner
        self.monitor, self.maxiter = monitor, maxiter
        self.analyses = Analyses()
        self.checked: NullSpace | None = None  # the form of null(C) that is known to be sound

    def fresh(self, problem: Problem) -> "Workspace":
        """One with the same settings, and no set-up."""
        return Workspace(problem, self.preconditioner, self.monitor, self.maxiter)

    def reused(self, problem: Problem) -> "Workspace":
        """For the same A, with other weights or constraints. It keeps what is still valid.

        That is the symbolic factors; JᵀJ while the weights are the same; and null(C) while C is.
        """
        other = self.fresh(problem)
        other.analyses = self.analyses
        if problem.C is self.problem.C:
            other.C, other.projection = self.C, self.projection
        return other

    @cached_property
    def C(self) -> Matrix:
        return readable_constraints(self.problem.C)

    @cached_property
    def projection(self) -> Projection:
        by_qr = isinstance(self.preconditioner, str) and self.preconditioner == "qr"
        return Projection(self.C, self.problem.column_norms, by_qr=by_qr)

    @property
    def nullspace(self) -> NullSpace:
        """Once it is known that the constraints have a rank, and a solution."""
        space = self.projection()
        if space is not self.checked:
            self.checked = require_decided(space)
            require_consistent(self.problem, space)
        return space

    @cached_property
    def planner(self) -> Planner:
        rows, norms = self.problem.rows, self.problem.column_norms
        normal = NormalMatrix(rows, self.C, norms, known=self.analyses)
        return Planner(normal, self.projection, self.preconditioner)

    def run(self, task: Callable[[KKTSystem], T], planner: Planner | None = None) -> T:
        """Run `task` on the system of JᵀJ, by the cheapest route, or the next if that disappoints.

        So the task may be started several times. Another `planner` gives it other rows than A's.
        """
        planner = planner or self.planner
        size = planner.rows.work
        warm_allocator(size)
        with suppress(RouteFailed):  # it comes again below, and a fault of C matters more
            planner.prepare()
        warm_allocator(size)
        _ = self.nullspace
        warm_allocator(size)
        return planner.run(task, self.monitor, self.maxiter)

    def system(
        self, preconditioner: Preconditioner, normal: NormalMatrix | None = None
    ) -> KKTSystem:
        """That of JᵀJ, or of another matrix, with a preconditioner of the caller's own."""
        source = normal or self.problem
        parts = Hessian(source.rows), self.nullspace, preconditioner, source.column_norms
        return KKTSystem(*parts, monitor=self.monitor, maxiter=self.maxiter)
