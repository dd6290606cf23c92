"""Many solves with one system may repay a better preconditioner than `solve` needed."""

from collections.abc import Callable
from functools import cache

from ..._base.arrays import Array, stream
from ..._rows.rows import with_entries
from .. import costs
from ..costs import Cost
from ..normal import NormalMatrix
from ..preconditioners.base import Preconditioner
from ..preconditioners.factored import cholesky, orthogonal
from ..preconditioners.reduced import Reduced, reduced
from ..system import CertifiedSystem, KKTSystem
from .candidates import Candidate, cheapest, log, seconds
from .estimates import Estimates, cholesky_estimates, reduced_estimates
from .projection import projection_cost


def _step(system: CertifiedSystem, count: int) -> float:
    """For each of so many vectors, which share the interpreter's part."""
    rows, share = system.rows, 1 / min(count, costs.BLOCK)
    overhead = costs.STEP + rows.remote * costs.REMOTE_PASS
    return (
        costs.of_step(rows) - (1 - share) * overhead + 2 * projection_cost(system.nullspace, share)
    )


def solves_cost(system: CertifiedSystem, count: int, folds: float = costs.ONE_SOLVE) -> float:
    """Of so many solves, at the pace that the certificate met."""
    steps = max(folds * system.spectrum.pace, 1.0)
    return count * steps * (_step(system, count) + costs.ENTRY * system.preconditioner.entries)


def _improved(
    system: CertifiedSystem,
    count: int,
    name: str,
    estimates: Estimates,
    build: Callable[[], Preconditioner],
) -> Candidate[CertifiedSystem]:
    """The solves with another preconditioner, whose last price rests on its measured pace."""

    @cache
    def better() -> CertifiedSystem:
        return system.with_preconditioner(build()).certify(stream())

    def in_stages() -> Estimates:
        for cost in estimates:
            total = cost and cost.total(count * costs.ONE_SOLVE, _step(system, count))
            yield cost and Cost(total or 0.0, 0.0, 0.0, cost.memory)
        yield Cost(solves_cost(better(), count), 0.0, 0.0)

    return Candidate(f"{count} solves with {name}", in_stages(), better)


def ways_to_solve(system: CertifiedSystem, count: int) -> list[Candidate[CertifiedSystem]]:
    """The system as it is, and with preconditioners that know its shift. Prices are whole."""
    rows, space, shift = system.rows, system.nullspace, system.hessian.shift
    assert shift is not None
    ways: list[tuple[str, Estimates, Callable[[], Preconditioner]]] = [
        (
            "a basis of null(C)",
            reduced_estimates(rows, space.C, lambda: space),
            lambda: reduced(rows, space, system.hessian.second_order),
        )
    ]
    if rows.entries is not None:
        normal = NormalMatrix(rows, space.C, system.column_norms)
        ways.append(
            ("a new factor", cholesky_estimates(normal), lambda: cholesky(normal, -shift[:, 0]))
        )
    same = Candidate(
        f"{count} solves", iter([Cost(solves_cost(system, count), 0.0, 0.0)]), lambda: system
    )
    return [same] + [_improved(system, count, *way) for way in ways]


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
