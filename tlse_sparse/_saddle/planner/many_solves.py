"""Many solves with one system may repay a better preconditioner than `solve` needed."""

from collections.abc import Callable
from functools import cache, partial

from ..._base.arrays import Array
from ..._base.probes import stream
from ..._rows.rows import with_entries
from .. import costs
from ..costs import Cost
from ..normal import Apart, NormalMatrix
from ..preconditioners.base import Preconditioner
from ..preconditioners.direct import Direct
from ..preconditioners.factored import orthogonal
from ..preconditioners.reduced import Reduced, reduced
from ..system import CertifiedSystem, KKTSystem
from .candidates import Candidate, cheapest, log, seconds
from .estimates import Estimates, cholesky_estimates, reduced_estimates
from .projection import projection_cost


def _step(system: CertifiedSystem, count: int) -> float:
    """The cost of a step for each of so many vectors, which share the interpreter's overhead."""
    rows, share = system.rows, 1 / min(count, costs.BLOCK)
    saved = (1 - share) * (costs.STEP + rows.remote * costs.REMOTE_PASS)
    return costs.of_step(rows) - saved + 2 * projection_cost(system.nullspace, share)


def solves_cost(system: CertifiedSystem, count: int, folds: float = costs.ONE_SOLVE) -> float:
    """The cost of so many solves, of `folds` e-folds each, at the certificate's measured pace."""
    steps = max(folds * system.pace, 1.0)
    return count * steps * (_step(system, count) + costs.ENTRY * system.preconditioner.entries)


def ways_to_solve(system: CertifiedSystem, count: int) -> list[Candidate[CertifiedSystem]]:
    """The system as it is, and with preconditioners that include its shift.

    The `set_up` of each cost covers the solves too.
    """
    rows, space, shift = system.rows, system.nullspace, system.hessian.shift
    assert shift is not None

    def with_preconditioner(
        name: str, estimates: Estimates, build: Callable[[], Preconditioner]
    ) -> Candidate[CertifiedSystem]:
        certified = cache(lambda: system.with_preconditioner(build()).certify(stream()))

        def totals() -> Estimates:
            folds, step = count * costs.ONE_SOLVE, _step(system, count)
            for cost in estimates:
                yield cost and Cost(cost.total(folds, step), 0.0, 0.0, cost.memory)
            yield Cost(solves_cost(certified(), count), 0.0, 0.0)  # at the measured pace

        return Candidate(f"{count} solves with {name}", totals(), certified)

    unchanged = Cost(solves_cost(system, count), 0.0, 0.0)
    ways = [Candidate(f"{count} solves", iter([unchanged]), lambda: system)]
    estimates = reduced_estimates(rows, space.C, lambda: space)
    basis = partial(reduced, rows, space, system.hessian.second_order)
    ways.append(with_preconditioner("a basis of null(C)", estimates, basis))
    if rows.entries is not None and not system.is_direct:
        normal = NormalMatrix(rows, space.C, system.column_norms, policy=Apart.UNKNOWNS)
        factor = partial(Direct, normal, -shift[:, 0])
        ways.append(with_preconditioner("a new factor", cholesky_estimates(normal), factor))
    return ways


def for_solves(system: CertifiedSystem, count: int) -> CertifiedSystem:
    """The system that is cheapest for so many solves."""
    if solves_cost(system, count) < costs.WHOLE_SET_UP:  # less than any set-up
        return system
    candidate = cheapest(ways_to_solve(system, count), lambda cost: cost.set_up)
    assert candidate is not None
    log.info("%s: predicted %s", candidate.name, seconds(candidate.cost.set_up))
    return candidate.build()


def damped_factor(system: KKTSystem, damping: Array | float) -> Preconditioner:
    """An orthogonal factor like the system's own, damped by these shares of the column norms."""
    rows, space = system.rows, system.nullspace
    if isinstance(system.preconditioner, Reduced):
        return reduced(rows, space, damping=damping * system.column_norms)
    rows = rows.transform(with_entries) if rows.entries is None else rows
    return orthogonal(NormalMatrix(rows, space.C, system.column_norms), damping)
