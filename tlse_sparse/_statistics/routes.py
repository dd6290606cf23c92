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
from .._saddle.costs import Price
from .._saddle.planner.market import Offer, cheapest, log, seconds
from .._saddle.planner.quotes import Quotes, reduced_quotes
from .._saddle.planner.reuse import solves_cost, solving_offers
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


def basis_quotes(system: CertifiedSystem) -> Quotes:
    """The basis is multiplied by J twice: for the Hessian, and for the covariance."""
    for price in reduced_quotes(system.rows, system.nullspace.C, lambda: system.nullspace):
        yield price and price._replace(set_up=2 * price.set_up)


def _offers(sandwich: Sandwich, F: Sparse, *, to_rounding: bool) -> list[Offer[Array | None]]:
    system = sandwich.system
    offers: list[Offer[Array | None]] = [
        offer.then(partial(_solved, sandwich, F)) for offer in solving_offers(system, F.shape[0])
    ]
    offers.append(Offer("a basis of null(C)", basis_quotes(system), partial(sandwich.by_basis, F)))
    if not to_rounding:
        selection = Selection(sandwich)
        offers.append(
            Offer("selected inversion", selection.quotes(), partial(selection.variances, F))
        )
    return offers


def _total(price: Price) -> float:
    return price.set_up


def simulation_cost(system: CertifiedSystem) -> float:
    return solves_cost(system, SAMPLES, -np.log(ROUGH))


def patience(system: CertifiedSystem, exact: bool | None) -> float:
    """What exact figures may cost, before a simulation does instead."""
    if exact is None:
        return max(_PATIENCE, _EXACTNESS * simulation_cost(system))
    return np.inf if exact else 0.0


def exactly(what: str, offers: list[Offer[T | None]], limit: float) -> T | None:
    """From the cheapest offer that proves accurate, if there is one below the limit."""
    while offer := cheapest(offers, _total, limit):
        log.info("%s by %s: predicted %s", what, offer.name, seconds(offer.price.set_up))
        if (found := offer.build()) is not None:
            return found
        offer.withdraw("it is not accurate enough")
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
        offers = _offers(sandwich, F, to_rounding=bool(exact))
        variances = exactly("standard errors", offers, patience(system, exact if rng else True))
        if variances is not None:
            return np.asarray(np.sqrt(np.maximum(variances, 0)))
        assert rng is not None  # solves never withdraw
        log.info("standard errors by simulation: predicted %s", seconds(simulation_cost(system)))
        return np.sqrt(sandwich.sampled(F, SAMPLES, rng)).view(EstimatedErrors)
