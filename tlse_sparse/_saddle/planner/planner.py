"""One rule for the route through the saddle-point system: take what is predicted to be cheapest.

A route is a preconditioner and a way to project on null(C). An iteration is estimated at its best
case, so the first route is a cheap one. Its measured pace then predicts the work that is left, and
it is given up only for a stronger route that is predicted to do the whole task in less.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from ..._base.arrays import Array, Matrix
from ..._base.failures import Breakdown, RouteFailed, Stalled
from ..._base.monitor import Monitor
from ..._linalg.threaded import Threaded
from ..._rows.rows import Rows
from .. import costs
from ..costs import Cost
from ..hessian import Hessian
from ..normal import NormalMatrix
from ..preconditioners.base import Jacobi, Preconditioner, Strength
from ..preconditioners.direct import Direct
from ..preconditioners.reduced import Reduced, reduced
from ..system import KKTSystem
from .candidates import Candidate, cheapest, log, seconds
from .catalogue import Catalogue
from .pace import Pace
from .projection import Projection, projection_cost
from .route import Route, resumed

T = TypeVar("T")
# The least that a sparse factor costs. A dense basis of null(C) below this is taken at once.
_LEAST_SPARSE_COST = 2 * costs.SET_UP + costs.WHOLE_SOLVE * costs.FACTOR_PACE * costs.STEP
# Refactor with the shift if that costs less than this many steps: those that it saves in a solve
# and its condition numbers, however small the shift; and if the certificate is slow (empirical).
_STEPS_SAVED, _STEPS_SAVED_IF_SLOW = 4, 20


class _Switched(Exception):
    """The route has changed, so the task must start again. No task may take it for a stall."""


def _total(folds: float, shared: float, measured: float, cost: Cost) -> float:
    """The cost of a route that would follow one with this measured pace."""
    return cost.set_up + folds * max(cost.pace, measured / cost.max_speedup) * (cost.step + shared)


class Planner:
    def __init__(
        self,
        normal: NormalMatrix,
        projection: Projection,
        choice: str | Matrix,
        earlier: Route | None = None,
    ) -> None:
        """An `earlier` route must have had the same C and the same choice."""
        self.rows, self.column_norms, self.projection = normal.rows, normal.column_norms, projection
        self.catalogue = Catalogue(normal, projection.C, choice, projection)
        self._automatic = isinstance(choice, str) and choice == "auto"
        self._candidate: Candidate[Preconditioner] | None = None
        self.route: Route | None = None
        self._earlier = earlier
        self._pace: Pace | None = None  # while a task runs

    def prepare(self) -> None:
        """Build the first route, unless that is done."""
        if self.route is not None or self._resume():
            return
        if not self.catalogue.bare.banded:  # a band is made so soon that a thread only costs memory
            self.projection.start()
        candidates = self.catalogue.candidates
        shared = costs.of_step(self.rows) + 2 * self.projection.least_cost
        total = partial(_total, costs.WHOLE_SOLVE, shared, 0.0)
        # Heavy rows are looked for only when Jacobi proves slow. A factor that the caller named is
        # tried before its fallback.
        light = [candidate for candidate in candidates if candidate.strength != Strength.HEAVY_ROWS]
        first = light if self._automatic else self.catalogue.twins(candidates[0])
        if self._adopt(self.catalogue.basis, total, _LEAST_SPARSE_COST):
            return
        if not (self._adopt(first, total) or self._adopt(candidates, total)):
            raise Breakdown(self._failures())

    def _resume(self) -> bool:
        earlier, self._earlier = self._earlier, None
        with suppress(RouteFailed, MemoryError):
            if earlier is not None and (found := resumed(earlier, self.catalogue)):
                self._candidate, self.route = found
                log.info("%s: resumed", self._candidate.name)
        return self.route is not None

    @property
    def _preconditioner(self) -> Preconditioner | None:
        return self.route and self.route.preconditioner

    def run(self, task: Callable[[KKTSystem], T], monitor: Monitor, maxiter: int | None) -> T:
        """Run `task` on one route after another, until one is neither slow nor stalled."""
        self.prepare()
        while True:
            assert self._candidate is not None and self._preconditioner is not None
            candidate, self._pace = self._candidate, Pace()
            system = KKTSystem(
                Hessian(self.rows),
                self.projection(),
                self._preconditioner,
                self.column_norms,
                monitor=monitor,
                maxiter=maxiter,
                review=self._review,
                gram=self._gram(),
                refactor=self._refactor(_STEPS_SAVED_IF_SLOW),
                inverts=candidate.cost.perfect or self._refactor(_STEPS_SAVED) is not None,
            )
            began, before, outcome = time.perf_counter(), monitor.iterations, "ended"
            try:
                result = task(system)
                outcome = "finished"
                return result
            except _Switched:
                outcome = "was given up"
            except RouteFailed as error:
                outcome, candidate.refusal = "stalled", f"with {candidate.name}, {error}"
                total = partial(_total, costs.WHOLE_SOLVE, self._shared(), 0.0)
                if not self._adopt(self._stronger(), total):
                    raise Stalled(self._failures()) from None
            finally:
                self._pace = None
                steps, took = monitor.iterations - before, time.perf_counter() - began
                log.info("%s %s after %d steps and %.2g s", candidate.name, outcome, steps, took)

    def _stronger(self) -> list[Candidate[Preconditioner]]:
        assert self._candidate is not None
        strength = self._candidate.strength
        return [other for other in self.catalogue.candidates if other.strength > strength]

    def _shared(self) -> float:
        """The cost of a step, apart from the preconditioner."""
        return costs.of_step(self.rows) + 2 * projection_cost(self.projection())

    def _adopt(
        self,
        candidates: list[Candidate[Preconditioner]],
        total: Callable[[Cost], float],
        below: float = float("inf"),
    ) -> bool:
        """Build the cheapest candidate that can be built, if its cost is below a limit."""
        switching = self._candidate is not None and below < float("inf")
        rival = f", against {seconds(below)} to go on" if switching else ""
        while candidate := cheapest(candidates, total, below):
            predicted, megabytes = total(candidate.cost) / 1e9, candidate.cost.memory / 1e6
            log.info(
                "%s: predicted %.2g s and %.0f MB%s", candidate.name, predicted, megabytes, rival
            )
            try:
                built, bare = candidate.build(), self.catalogue.bare
                place = (every := self.catalogue.candidates).index(candidate)
                own = built, self.rows.origin, bare.known.census
                self.route = Route(place, len(every), candidate.cost, *own)
                self._candidate = candidate
                return True
            except (RouteFailed, MemoryError) as error:
                log.info("%s failed: %s", candidate.name, error)
                # Keeping other rows apart would not help.
                for twin in self.catalogue.twins(candidate):
                    if twin.open:
                        twin.withdraw(str(error))
        return False

    def _review(self, residual: float, taken: int) -> None:
        """After each step: is any other route now predicted to finish sooner?"""
        assert self._candidate is not None and self._preconditioner is not None
        if (pace := self._pace) is None:  # the task is over, and its system is in other hands
            return
        if (measured := pace.note(taken, residual)) <= costs.JACOBI_PACE / 2:
            return
        # The e-folds that are left on this route, and those of a restart on another.
        left = max(costs.WHOLE_SOLVE - pace.done, pace.done / 2)
        restart = left + pace.done
        shared, own = self._shared(), costs.ENTRY * self._preconditioner.entries
        to_go_on = left * measured * (shared + own)
        stronger = [] if self._candidate.cost.perfect else self._stronger()
        if self._adopt(stronger, partial(_total, restart, shared, measured), to_go_on):
            raise _Switched
        # The same preconditioner, with a factor of C in place of the inner iteration.
        if (factor := self.projection.factor) is None:
            return
        steps, rest = restart * measured, costs.of_step(self.rows) + own
        if cheapest([factor], lambda cost: cost.set_up + steps * (cost.step + rest), to_go_on):
            self.projection.factor = None
            with suppress(MemoryError):  # the iteration is slower, but still works
                if (space := factor.build()).decided:
                    self.projection.adopt(space)
                    raise _Switched

    def _failures(self) -> str:
        refusals = (candidate.refusal for candidate in self.catalogue.candidates)
        return "; ".join(dict.fromkeys(filter(None, refusals)))

    def renew(self, system: KKTSystem, rows: Rows, column_norms: Array) -> Preconditioner:
        """The same kind of preconditioner for new row weights, or the old one if that fails."""
        current = system.preconditioner
        with suppress(RouteFailed, MemoryError):
            if isinstance(current, Jacobi):
                return Jacobi(column_norms)
            if isinstance(current, Reduced):
                return reduced(rows, system.nullspace)
            if self._candidate in self.catalogue.recipes and rows.entries is not None:
                normal, build = self.catalogue.recipes[self._candidate]
                return build(normal().variant(rows, column_norms, normal().policy))
        return current

    def _refactor(self, steps: int) -> Callable[[Array], Preconditioner] | None:
        """A way to factor M plus a diagonal, if that costs less than so many steps."""
        assert self._candidate is not None
        if not isinstance(self._preconditioner, Direct):
            return None
        cost, normal = self._candidate.cost, self.catalogue.recipes[self._candidate][0]
        saving = steps * (cost.step + self._shared())
        return partial(Direct, normal()) if cost.set_up < saving else None

    def _gram(self) -> Threaded | None:
        """JᵀJ, if it has been formed anyway, and saves enough to make up for its rounding."""
        normal = self.catalogue.bare
        if not normal.formed or normal.apart[0] or self.rows.correlated:
            return None
        saving = costs.of_pass(self.rows) - costs.ENTRY * normal.gram.nnz
        return Threaded(normal.gram) if saving > costs.STEP else None
