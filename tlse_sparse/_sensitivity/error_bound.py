"""From the size of the errors in the data to a bound on the error of x.

The mixed and componentwise bounds are condition numbers, with each part of the data weighted by its
error. The normwise bound adds up those of the parts, by the triangle inequality.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.errstate import quietly
from .._problem import inputs
from .._solution import Estimate, Solution
from .condition import KINDS, Kind, condition
from .normwise import derivative_norm, normwise
from .request import Amounts, amounts, estimate, make_request


@quietly
def error_bound(
    solution: Solution,
    error: float | Mapping[str, float],
    kind: Kind = "mixed",
    *,
    absolute: bool = False,
    components: Any = None,
    exact: bool | None = None,
    rtol: float = 1e-2,
    rng: int | np.random.Generator | None = 0,
) -> Estimate:
    """A first-order bound on the relative error of x, for data with this relative error.

    `error` is one number for all the data, or one for each part, as in ``{"A": 1e-4, "b": 1e-2}``.
    A part that is left out is exact.

    =============== ============================== ================
    kind            `error` bounds                 the result bounds
    =============== ============================== ================
    "mixed"         |ΔA_ij/A_ij| in every entry    ‖Δx‖_∞/‖x‖_∞
    "componentwise" the same                       max |Δx_i/x_i|
    "normwise"      ‖ΔA‖_F/‖A‖_F                   ‖Δx‖₂/‖x‖₂
    =============== ============================== ================

    With ``absolute=True`` and "normwise", `error` bounds ‖ΔA‖_F and the result bounds ‖Δx‖₂. A
    single number then bounds the changes of all four parts together, in one Frobenius norm. The
    bound neglects terms of second order, so it says little unless it is well below 1. The other
    arguments, the failures and the cost are those of `condition` with ``upper=True``. If it is
    estimated, `value` is the upper end, which is a bound with probability 0.99.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> A = [[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]]
    >>> solution = solve(A, [7, 5, 4, 11, 6, 5], C=[1, 1, 1], d=6)
    >>> print(f"{error_bound(solution, 1e-3):.4f}")
    0.0062
    """
    inputs.choice(kind, "kind", KINDS)
    if isinstance(error, Mapping):
        sizes = amounts(error, "error")
        parts = [Amounts(*row) for row in np.diag(sizes).tolist() if any(row)]
    else:
        sizes = Amounts(*[inputs.number(error, "error")] * 4)
        parts = [sizes]

    if kind == "normwise":
        request = make_request(solution, components, "AbCd", exact, rtol, rng, None)

        def effect(part: Amounts) -> Array:
            if absolute:
                return derivative_norm(request, part)
            return normwise(replace(request, perturb=part), 1.0, 1.0)

        found = estimate(request, lambda: sum(map(effect, parts), np.zeros(3)))
    elif absolute:
        raise InputError("absolute errors are measured in norm: pass kind='normwise'")
    else:
        how: dict[str, Any] = {"exact": exact, "upper": True, "rtol": rtol, "rng": rng}
        found = condition(solution, kind, components=components, perturb=sizes._asdict(), **how)
    return replace(found, value=found.upper, is_bound=True)
