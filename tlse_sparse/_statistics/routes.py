"""The standard errors of Fx, by the route that is predicted to be cheapest.

A simulation has two digits, where the other routes have four or more. So it is taken only if they
would all be slow, and far slower than it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Sparse
from .._problem import inputs
from .._problem.solution import reporting_stalls
from .._saddle import costs
from .._saddle.costs import Price
from .._saddle.planner.market import Offer, cheapest, log, seconds
from .._saddle.planner.quotes import Quotes, reduced_quotes
from .._saddle.planner.reuse import solves_cost, solving_offers
from .._saddle.system import Saddle
from .sandwich import ROUGH, Sandwich
from .selection import Selection

_SAMPLES = 200
_PATIENCE = 1e10  # nanoseconds that are worth waiting for exact figures
_EXACTNESS = 10  # or so many times the cost of a simulation, if that is more
_PROMISED = 5e8  # functions times entries, up to which callers can count on exact figures


class EstimatedErrors(np.ndarray[Any, Any]):
    """Standard errors from a simulation. Each is uncertain by the share `relative_error`."""

    relative_error = (2 * _SAMPLES) ** -0.5


def _solved(sandwich: Sandwich, F: Sparse, system: Callable[[], Saddle]) -> Array:
    sandwich.at.system = system()
    return sandwich.solved(F)


def _basis_quotes(system: Saddle) -> Quotes:
    """The basis is multiplied by J twice: for the Hessian, and for the covariance."""
    for price in reduced_quotes(system.rows, system.nullspace.C, lambda: system.nullspace):
        yield price and price._replace(set_up=2 * price.set_up)


def _offers(sandwich: Sandwich, F: Sparse, *, to_rounding: bool) -> list[Offer[Array | None]]:
    system = sandwich.at.system
    offers: list[Offer[Array | None]] = [
        offer.then(partial(_solved, sandwich, F)) for offer in solving_offers(system, F.shape[0])
    ]
    offers.append(Offer("a basis of null(C)", _basis_quotes(system), partial(sandwich.by_basis, F)))
    if not to_rounding:
        selection = Selection(sandwich, F)
        offers.append(Offer("selected inversion", selection.quotes(), selection.variances))
    return offers


def _total(price: Price) -> float:
    return price.set_up


def deviations(
    sandwich: Sandwich, F: Sparse, exact: bool | None, rng: np.random.Generator
) -> Array:
    inputs.check_exact(exact)
    system, count = sandwich.at.system, F.shape[0]
    simulation = solves_cost(system, _SAMPLES, -np.log(ROUGH))
    promised = count <= _SAMPLES or count * system.rows.work <= _PROMISED
    with reporting_stalls("the standard errors"):
        if exact is None or exact:
            if solves_cost(system, count) < costs.WHOLE_SET_UP:  # less than any set-up
                return np.sqrt(sandwich.solved(F))
            offers = _offers(sandwich, F, to_rounding=bool(exact))
            limit = np.inf if exact or promised else max(_PATIENCE, _EXACTNESS * simulation)
            while offer := cheapest(offers, _total, limit):
                log.info(
                    "standard errors by %s: predicted %s", offer.name, seconds(offer.price.set_up)
                )
                if (variances := offer.build()) is not None:
                    return np.sqrt(np.maximum(variances, 0))
                offer.withdraw("it is not accurate enough")
        log.info("standard errors by simulation: predicted %s", seconds(simulation))
        return np.sqrt(sandwich.sampled(F, _SAMPLES, rng)).view(EstimatedErrors)
