"""Every absolute row sum gᵢ at once, from a few products with Cauchy variables.

A sum of independent standard Cauchy variables with coefficients aₖ is ‖a‖₁ times another. So if
each entry of the data changes by its own such variable, xᵢ moves by gᵢ times one. The geometric
mean of k such moves, over gᵢ, has a law that depends on k alone. That gives intervals (Li, Hastie
and Church, 2007).

A complex xᵢ is read along four directions, of which one lies within π/8 of its worst. And its data
move within octagons. Each of those two facts costs a factor of `OCTAGON` at one end.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.special

from .._base.arrays import Array
from .linearization import MIN_RTOL
from .random_changes import DIRECTIONS, OCTAGON
from .responses import Responses

PROBES = 32  # for which the upper end is 1.9 times the estimate. Twice as many would give 1.6
RISK = 0.01
_GRID = 4001  # points for the integral behind a quantile, which is then right to five digits
_TAIL = 30  # standard deviations, beyond which even one probe has a chance below 1e-20


@cache
def factor(probes: int, risk: float) -> float:
    """The t for which the geometric mean is below gᵢ/t with this risk, and above t gᵢ likewise.

    log|Cauchy| has the density sech(s)/π and the deviation π/2. A sum of k has a density in
    proportion to |Γ(k/2 + is/π)|² (Baten, 1934).
    """
    s = np.linspace(_TAIL * np.pi / 2 * np.sqrt(probes), 0, _GRID)
    logs = 2 * scipy.special.loggamma(probes / 2 + 1j * s / np.pi).real
    density = np.exp(logs - logs[-1])
    beyond = np.cumsum(density) - density / 2
    return float(np.exp(np.interp(risk, beyond / beyond[-1] / 2, s) / probes))


def _error(operator: Responses, sizes: Array) -> Array:
    """How far the solves may have left each entry of these responses.

    The largest variable is about as large as their count, so an error that is small beside a whole
    response need not be small beside one entry. An entry that is 0 and did not move has none.
    """
    scale, share = operator.scale[:, None], operator.at.error_of_solve(MIN_RTOL)
    largest = np.minimum((scale * sizes).max(axis=0) / scale, sizes.max(axis=0))
    return np.where(operator.zero[:, None] & (sizes == 0), 0.0, share * largest)


def _geometric_means(
    operator: Responses, probes: int, *ends: Callable[[Array, Array], Array]
) -> Array:
    """For each of `ends`, which makes a figure of a move and its error: an array like vec(X)."""
    sides, logs = operator.at.sides, np.zeros(())
    for draw in operator.draws(probes, cauchy=True):
        moved = operator.respond(draw, MIN_RTOL)
        error = _error(operator, sizes := operator.magnitudes(moved))
        along = [sizes]
        if sides.width > 1:
            along = [(sizes > 0) * np.abs((sides.entries(moved) / z).real) for z in DIRECTIONS]
        logs = logs + [[np.log(end(own, error)).sum(axis=1) for own in along] for end in ends]
    return np.asarray(np.exp(logs.max(axis=1) / probes))


def _least(move: Array, error: Array) -> Array:
    return np.maximum(move - error, 0.0)


def _slack(operator: Responses) -> float:
    return float(OCTAGON) if operator.at.sides.width > 1 else 1.0


def upper_ends(operator: Responses, probes: int) -> Array:
    """For each gᵢ, a figure that is below it with a chance of `RISK` at most."""
    means: Array = _geometric_means(operator, probes, np.add)[0]
    return means * factor(probes, RISK) * _slack(operator)


def intervals(operator: Responses, probes: int) -> Array:
    """Lower ends, estimates and upper ends. Each gᵢ lies outside with a chance ≤ `RISK`."""
    lower, value, upper = _geometric_means(operator, probes, _least, lambda move, _: move, np.add)
    slack, readings = _slack(operator), len(DIRECTIONS) if operator.at.sides.width > 1 else 1
    below, above = factor(probes, RISK / 2 / readings), factor(probes, RISK / 2)
    return np.array([lower / below / slack, value, upper * above * slack])
