"""Each unknown's own condition number."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errstate import quietly
from .._base.failures import Stalled, reporting_stalls
from .._base.monitor import Callback
from .._linalg.rownorm import ratio
from .._problem import inputs
from .._problem.noise.shared import Shared
from .._solution import Solution, unwrapped
from .cauchy import PROBES, intervals
from .condition import responses
from .request import make_request

_RTOL = 1e-2  # a `Request` needs one, but neither the exact sums nor the probes depend on it


@dataclass(frozen=True, eq=False)
class ComponentConditions:
    """The result of `component_conditions`. Each array has the shape of x.

    Attributes
    ----------
    value
        The best figure for each unknown. It is infinite for one that is 0 and can move.
    lower, upper
        Each pair encloses its own number with probability 0.99 or more. So about one in a hundred
        does not.
    exact
        Whether the values are right to rounding. The three arrays are then equal.
    """

    value: Array
    lower: Array
    upper: Array
    exact: bool


@quietly
def component_conditions(
    solution: Solution,
    *,
    perturb: Any = "AbCd",
    structure: Shared | None = None,
    exact: bool | None = None,
    probes: int = PROBES,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
) -> ComponentConditions:
    """gᵢ/|xᵢ| for every unknown, with g = |K_{L,h}| vec([|L| |h|]).

    If each entry of the data changes by up to ε times itself, xᵢ changes by up to ε times this
    number times itself, to first order. The largest is the componentwise number. The other
    arguments and the failures are those of `condition`.

    Parameters
    ----------
    probes
        The solves behind an estimate, however many unknowns there are. Each end lies a factor of
        2.06 from the value for 32, and of 1.66 for 64. Exact numbers take a solve each.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> A = [[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]]
    >>> solution = solve(A, [7, 5, 4, 11, 6, 5], C=[1, 1, 1], d=6)
    >>> component_conditions(solution).value.round(1).tolist()
    [10.5, 5.4, 6.2]
    """
    probes = inputs.count(probes, "probes", 1)
    request = make_request(solution, None, perturb, exact, _RTOL, rng, callback)
    operator = responses(request, structure, "componentwise")
    with reporting_stalls("the condition numbers"):
        if request.exact:
            sums = np.tile(operator.sums_of(request.components), (3, 1))
        else:
            sums = intervals(operator, probes)
        if np.isnan(sums).any():
            raise Stalled("they overflowed")
    lower, value, upper = (
        end.reshape(unwrapped(solution).x.shape, order="F") for end in ratio(sums, request.x)
    )
    return ComponentConditions(value, lower, upper, request.exact)
