"""Many solves with one system may repay a better preconditioner than `solve` needed."""

from collections.abc import Callable
from functools import cache

from ..._base.arrays import Array, stream
from ..._rows.rows import with_entries
from .. import costs
from ..costs import Price
from ..normal import NormalMatrix
from ..preconditioners.base import Preconditioner
from ..preconditioners.factored import cholesky, orthogonal
from ..preconditioners.reduced import Reduced, reduced
from ..system import CertifiedSystem, KKTSystem
from .market import Offer, cheapest, log, seconds
from .projection import projection_cost
from .quotes import Quotes, cholesky_quotes, reduced_quotes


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
    quotes: Quotes,
    build: Callable[[], Preconditioner],
) -> Offer[CertifiedSystem]:
    """The solves with another preconditioner, whose last price rests on its measured pace."""

    @cache
    def better() -> CertifiedSystem:
        return system.with_preconditioner(build()).certify(stream())

    def prices() -> Quotes:
        for price in quotes:
            total = price and price.total(count * costs.ONE_SOLVE, _step(system, count))
            yield price and Price(total or 0.0, 0.0, 0.0, price.memory)
        yield Price(solves_cost(better(), count), 0.0, 0.0)

    return Offer(f"{count} solves with {name}", prices(), better)


def solving_offers(system: CertifiedSystem, count: int) -> list[Offer[CertifiedSystem]]:
    """The system as it is, and with preconditioners that know its shift. Prices are whole."""
    rows, space, shift = system.rows, system.nullspace, system.hessian.shift
    assert shift is not None
    ways: list[tuple[str, Quotes, Callable[[], Preconditioner]]] = [
        (
            "a basis of null(C)",
            reduced_quotes(rows, space.C, lambda: space),
            lambda: reduced(rows, space, system.hessian.second_order),
        )
    ]
    if rows.entries is not None:
        normal = NormalMatrix(rows, space.C, system.column_norms)
        ways.append(
            ("a new factor", cholesky_quotes(normal), lambda: cholesky(normal, -shift[:, 0]))
        )
    same = Offer(
        f"{count} solves", iter([Price(solves_cost(system, count), 0.0, 0.0)]), lambda: system
    )
    return [same] + [_improved(system, count, *way) for way in ways]


def for_solves(system: CertifiedSystem, count: int) -> CertifiedSystem:
    """The system that is cheapest for so many solves."""
    if solves_cost(system, count) < costs.WHOLE_SET_UP:  # less than any set-up
        return system
    offer = cheapest(solving_offers(system, count), lambda price: price.set_up)
    assert offer is not None
    log.info("%s: predicted %s", offer.name, seconds(offer.price.set_up))
    return offer.build()


def damped_factor(system: KKTSystem, damping: Array | float) -> Preconditioner:
    """An orthogonal factor like the system's own, damped by these shares of the column norms."""
    rows, space = system.rows, system.nullspace
    if isinstance(system.preconditioner, Reduced):
        return reduced(rows, space, damping=damping * system.column_norms)
    rows = rows.transform(with_entries) if rows.entries is None else rows
    return orthogonal(NormalMatrix(rows, space.C, system.column_norms), damping)
