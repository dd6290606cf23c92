"""The standard errors of Fx, by the route that is predicted to be cheapest.

The exact routes are a basis of null(C), one solve for each row of F, and selected inversion. One
that fails its check gives way to the next. A simulation has two digits, where they have four or
more. So it is taken only if they would all be slow, and far slower than it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array, Sparse
from .._base.failures import reporting_stalls
from .._problem import inputs
from .._saddle import costs
from .._saddle.planner.candidates import Candidate, cheapest, log, seconds
from .._saddle.planner.estimates import Estimates, reduced_estimates
from .._saddle.planner.many_solves import solves_cost, ways_to_solve
from .._saddle.system import CertifiedSystem
from .sandwich import SAMPLE_RTOL, Sandwich
from .selection import Selection

T = TypeVar("T")

SAMPLES = 200  # of a simulation. A standard error is then uncertain by 1/√(2 · this) = 5%
# By default an exact route is taken if its cost < max(the first, the second · a simulation's cost).
# Both are empirical, and trade time against digits. Costs are in nanoseconds.
_TIME_LIMIT, _MAX_SLOWDOWN = 1e10, 10
# So many solves share their passes, and take about as long as `solve` did on the route that it
# found best. To price another route would cost as much as that could save (empirical).
_FEW = 8


class EstimatedErrors(np.ndarray[Any, Any]):
    """Standard errors from a simulation. Each is uncertain by the share `relative_error`."""

    relative_error = (2 * SAMPLES) ** -0.5


def basis_estimates(system: CertifiedSystem) -> Estimates:
    """The basis is multiplied by J twice: for the Hessian, and for the covariance."""
    for cost in reduced_estimates(system.rows, system.nullspace.C, lambda: system.nullspace):
        yield cost and cost._replace(set_up=2 * cost.set_up)


def exact_routes(
    sandwich: Sandwich,
    count: int,
    by_basis: Callable[[], T],
    by_solves: Callable[[], T],
    by_selection: Callable[[Selection], T] | None,
) -> list[Candidate[T]]:
    """The candidates, with the basis first. `by_solves` takes `count` solves."""

    def solve_with(build: Callable[[], CertifiedSystem]) -> T:
        sandwich.system = build()
        return by_solves()

    routes = [Candidate("a basis of null(C)", basis_estimates(sandwich.system), by_basis)]
    routes += [way.then(solve_with) for way in ways_to_solve(sandwich.system, count)]
    if by_selection is not None:
        selection = Selection(sandwich)
        build = partial(by_selection, selection)
        routes.append(Candidate("selected inversion", selection.estimates(), build))
    return routes


def simulation_cost(system: CertifiedSystem) -> float:
    return solves_cost(system, SAMPLES, -np.log(SAMPLE_RTOL))


def time_limit(system: CertifiedSystem, exact: bool | None) -> float:
    """What exact figures may cost, before a simulation does instead."""
    if exact is None:
        return max(_TIME_LIMIT, _MAX_SLOWDOWN * simulation_cost(system))
    return np.inf if exact else 0.0


def exactly(what: str, candidates: list[Candidate[T | None]], limit: float) -> T | None:
    """From the cheapest candidate that proves accurate, if there is one below the limit."""
    while candidate := cheapest(candidates, lambda cost: cost.set_up, limit):
        log.info("%s by %s: predicted %s", what, candidate.name, seconds(candidate.cost.set_up))
        if (found := candidate.build()) is not None:
            return found
        candidate.withdraw("it is not accurate enough")
    return None


def deviations(
    sandwich: Sandwich, F: Sparse, exact: bool | None, rng: np.random.Generator | None
) -> Array:
    """The standard errors of Fx. With no `rng` they are never simulated."""
    with reporting_stalls("the standard errors"):
        found, z = (
            _at_fixed_scatter(sandwich, F, inputs.optional_flag(exact, "exact"), rng),
            sandwich.of_scatter,
        )
    return found if z is None else np.hypot(found, F @ z[:, 0])


def _at_fixed_scatter(
    sandwich: Sandwich, F: Sparse, exact: bool | None, rng: np.random.Generator | None
) -> Array:
    system, count = sandwich.system, F.shape[0]
    few = count <= _FEW or solves_cost(system, count) < costs.WHOLE_SET_UP
    if exact is not False and few:
        return np.sqrt(sandwich.solved(F))
    by_selection = None if exact or sandwich.robust else partial(Selection.variances, F=F)
    by_basis, by_solves = partial(sandwich.by_basis, F), partial(sandwich.solved, F)
    routes = exact_routes(sandwich, count, by_basis, by_solves, by_selection)
    limit = time_limit(system, exact) if rng else np.inf
    if (variances := exactly("standard errors", routes, limit)) is not None:
        return np.asarray(np.sqrt(np.maximum(variances, 0)))
    assert rng is not None  # solves never withdraw
    log.info("standard errors by simulation: predicted %s", seconds(simulation_cost(system)))
    return np.sqrt(sandwich.sampled(F, SAMPLES, rng)).view(EstimatedErrors)
