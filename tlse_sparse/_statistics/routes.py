"""The standard errors of Fx, by the route that is predicted to be cheapest.

A simulation has two digits, where the other routes have four or more. So it is taken only if they
would all be slow, and far slower than it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array, Sparse
from .._base.failures import reporting_stalls
from .._problem import inputs
from .._saddle import costs
from .._saddle.costs import Cost
from .._saddle.planner.candidates import Candidate, cheapest, log, seconds
from .._saddle.planner.estimates import Estimates, reduced_estimates
from .._saddle.planner.many_solves import solves_cost, ways_to_solve
from .._saddle.system import CertifiedSystem
from .sandwich import ROUGH, Sandwich
from .selection import Selection

T = TypeVar("T")

SAMPLES = 200
_PATIENCE = 1e10  # nanoseconds that are worth waiting for exact figures
_EXACTNESS = 10  # or so many times the cost of a simulation, if that is more


class EstimatedErrors(np.ndarray[Any, Any]):
    """Standard errors from a simulation. Each is uncertain by the share `relative_error`."""

    relative_error = (2 * SAMPLES) ** -0.5


def _solved(sandwich: Sandwich, F: Sparse, system: Callable[[], CertifiedSystem]) -> Array:
    sandwich.system = system()
    return sandwich.solved(F)


def basis_estimates(system: CertifiedSystem) -> Estimates:
    """The basis is multiplied by J twice: for the Hessian, and for the covariance."""
    for cost in reduced_estimates(system.rows, system.nullspace.C, lambda: system.nullspace):
        yield cost and cost._replace(set_up=2 * cost.set_up)


def _candidates(
    sandwich: Sandwich, F: Sparse, *, to_rounding: bool
) -> list[Candidate[Array | None]]:
    system = sandwich.system
    candidates: list[Candidate[Array | None]] = [
        candidate.then(partial(_solved, sandwich, F))
        for candidate in ways_to_solve(system, F.shape[0])
    ]
    candidates.append(
        Candidate("a basis of null(C)", basis_estimates(system), partial(sandwich.by_basis, F))
    )
    if not to_rounding:
        selection = Selection(sandwich)
        candidates.append(
            Candidate("selected inversion", selection.estimates(), partial(selection.variances, F))
        )
    return candidates


def _total(cost: Cost) -> float:
    return cost.set_up


def simulation_cost(system: CertifiedSystem) -> float:
    return solves_cost(system, SAMPLES, -np.log(ROUGH))


def time_limit(system: CertifiedSystem, exact: bool | None) -> float:
    """What exact figures may cost, before a simulation does instead."""
    if exact is None:
        return max(_PATIENCE, _EXACTNESS * simulation_cost(system))
    return np.inf if exact else 0.0


def exactly(what: str, candidates: list[Candidate[T | None]], limit: float) -> T | None:
    """From the cheapest offer that proves accurate, if there is one below the limit."""
    while candidate := cheapest(candidates, _total, limit):
        log.info("%s by %s: predicted %s", what, candidate.name, seconds(candidate.cost.set_up))
        if (found := candidate.build()) is not None:
            return found
        candidate.withdraw("it is not accurate enough")
    return None


def deviations(
    sandwich: Sandwich, F: Sparse, exact: bool | None, rng: np.random.Generator | None
) -> Array:
    """With no `rng` they are never simulated."""
    exact = inputs.check_exact(exact)
    system, count = sandwich.system, F.shape[0]
    with reporting_stalls("the standard errors"):
        if exact is not False and solves_cost(system, count) < costs.WHOLE_SET_UP:
            return np.sqrt(sandwich.solved(F))  # for less than any set-up
        candidates = _candidates(sandwich, F, to_rounding=bool(exact))
        variances = exactly(
            "standard errors", candidates, time_limit(system, exact if rng else True)
        )
        if variances is not None:
            return np.asarray(np.sqrt(np.maximum(variances, 0)))
        assert rng is not None  # solves never withdraw
        log.info("standard errors by simulation: predicted %s", seconds(simulation_cost(system)))
        return np.sqrt(sandwich.sampled(F, SAMPLES, rng)).view(EstimatedErrors)
