"""Running a task with one preconditioner of a plan after another."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from ..._base.arrays import Array
from ..._base.monitor import Exhausted, Monitor, Stalled
from ..._rows.rows import Rows, Threaded
from ..normal import NormalMatrix
from ..nullspace.space import NullSpace
from ..preconditioners import builders as preconditioners
from ..preconditioners.builders import Diagonal
from ..system import Preconditioner, Saddle
from .planning import Plan

T = TypeVar("T")
_TRIAL = 150  # steps that a solve may take while another preconditioner is waiting
_BUILDERS: dict[str, Callable[[NormalMatrix], Preconditioner]] = {
    "cholesky": preconditioners.cholesky,
    "qr": preconditioners.orthogonal,
    "amg": preconditioners.multigrid,
}


class Attempts:
    """A place in a `Plan`. Kept in the plan, it would form a cycle that outlives the solve."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._waiting = plan, iter(plan)
        self._current: Preconditioner | None = None

    def prepare(self) -> None:
        """Build the first preconditioner, unless that is done."""
        if self._current is None:
            self._advance()

    def _advance(self) -> bool:
        """Build the next preconditioner that can be built. False if none is left."""
        following = next(self._waiting, None)
        self._current = following or self._current
        return following is not None

    def run(self, task: Callable[[Saddle], T], nullspace: NullSpace, monitor: Monitor) -> T:
        """Run `task` on one system after another until it does not stall."""
        patience, choice = _TRIAL, self.plan.choice
        self.prepare()
        while self._current is not None:
            system = Saddle(self.plan.rows, nullspace, self._current, self.plan.column_norms)
            final = not isinstance(choice, str) or choice not in ("auto", "cholesky")
            if final or self._current.name == "qr" or self.plan.last:
                patience = system.patience
            try:
                return task(replace(system, gram=self._gram(), patience=patience, monitor=monitor))
            except Exhausted:
                raise
            except Stalled as error:
                self.plan.failures.append(f"with {self._current.name}, {error}")
            if patience > _TRIAL:
                break
            if not self._advance():
                patience = system.patience  # nothing better exists: give this one time
        raise Stalled("; ".join(dict.fromkeys(self.plan.failures)))

    def renew(self, current: Preconditioner, rows: Rows, column_norms: Array) -> Preconditioner:
        """The same kind of preconditioner for new row weights, or the old one if that fails."""
        if current.name == "jacobi":
            return Diagonal("jacobi", column_norms**-2.0)
        if current.name in _BUILDERS and rows.entries is not None:
            with suppress(Stalled, MemoryError):
                return _BUILDERS[current.name](self.plan.normal.reweighted(rows, column_norms))
        return current

    def _gram(self) -> Threaded | None:
        """JᵀJ, if it has been formed anyway and is worth using for products."""
        normal = self.plan.__dict__.get("normal")
        if normal is None or "gram" not in normal.__dict__ or normal.split:
            return None
        entries = self.plan.rows.entries or 0
        worthwhile = entries > 50_000 and normal.gram.nnz < 1.5 * entries
        return Threaded(normal.gram) if worthwhile or self.plan.rows.remote else None
