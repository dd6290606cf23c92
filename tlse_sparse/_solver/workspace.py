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
from .._saddle.preconditioners.direct import Direct
from .._saddle.system import CertifiedSystem, KKTSystem
from .consistency import require_consistent, require_decided
from .rounding import ConstraintProbe
from .set_up import SetUp

T = TypeVar("T")


class Workspace:
    """The set-up for one problem. Each part is made when it is first needed."""

    def __init__(
        self,
        problem: Problem,
        preconditioner: str | Matrix,
        monitor: Monitor,
        maxiter: int | None,
        earlier: SetUp | None = None,
    ) -> None:
        """The set-up of an `earlier` solve is used as far as it is valid."""
        self.problem, self.preconditioner = problem, preconditioner
        self.monitor, self.maxiter, self._offered = monitor, maxiter, earlier
        self.analyses = Analyses()
        if earlier is not None:
            same = earlier.route is not None and earlier.route.origin is problem.rows.origin
            self.analyses = earlier.analyses.lasting(same_rows=same)
        self.checked: NullSpace | None = None  # the form of null(C) that is known to be sound

    def fresh(self, problem: Problem) -> "Workspace":
        """One with the same settings, and no set-up."""
        return Workspace(problem, self.preconditioner, self.monitor, self.maxiter)

    def reused(self, problem: Problem) -> "Workspace":
        """For the same A, with other weights or constraints. It keeps what is still valid.

        That is the symbolic factors; JᵀJ while the weights are the same; and null(C) while C is.
        """
        other = self.fresh(problem)
        other.analyses, other._offered = self.analyses, self._offered
        if problem.C is self.problem.C:
            other.C, other.projection = self.C, self.projection
        return other

    @cached_property
    def earlier(self) -> SetUp | None:
        """The earlier set-up, if it has this null(C)."""
        offered = self._offered
        return offered if offered and offered.has_null_space_of(self.problem) else None

    def set_up(
        self, certified: CertifiedSystem | None, probe: ConstraintProbe | None
    ) -> SetUp | None:
        """What is left for a later solve, after one that ended with this system."""
        if self.checked is None:
            return None
        route = None if self.earlier is None else self.earlier.route
        route = self.planner.route if "planner" in vars(self) else route
        final = certified and certified.preconditioner
        if route is not None and isinstance(final, Direct) and final.is_for(self.problem.rows):
            route = route._replace(preconditioner=final)  # it has the shift too
        analyses = self.analyses.lasting(same_rows=True)
        return SetUp(
            self.problem.C, self.projection.scale, self.checked, analyses, route, certified, probe
        )

    @cached_property
    def C(self) -> Matrix:
        return self.earlier.space.C if self.earlier else readable_constraints(self.problem.C)

    @cached_property
    def projection(self) -> Projection:
        if self.earlier is not None:
            return Projection(self.C, self.earlier.scale, known=self.earlier.space)
        by_qr = isinstance(self.preconditioner, str) and self.preconditioner == "qr"
        return Projection(self.C, self.problem.column_norms, by_qr=by_qr)

    @property
    def nullspace(self) -> NullSpace:
        """Once it is known that the constraints have a rank, and a solution."""
        space = self.projection()
        if space is not self.checked:
            require_consistent(self.problem, require_decided(space))
            self.checked = space
        return space

    @cached_property
    def planner(self) -> Planner:
        rows, norms = self.problem.rows, self.problem.column_norms
        normal = NormalMatrix(rows, self.C, norms, known=self.analyses)
        route = None if self.earlier is None else self.earlier.route
        return Planner(normal, self.projection, self.preconditioner, route)

    @property
    def proved(self) -> CertifiedSystem | None:
        """What the earlier solve certified, if that was for this J and this null(C)."""
        known = None if self.earlier is None else self.earlier.certified
        return known if known and known.rows.origin is self.problem.rows.origin else None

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
