"""The classical condition numbers of plain total least squares, for A alone and for b alone.

They are products of the 2-norms ‖A‖, ‖P⁻¹‖ = ‖𝒦‖ and ‖P⁻¹Aᵀ‖, each found as in `normwise`.
"""

from typing import Literal

import numpy as np

from .._base.arrays import Array, norm
from .._base.errors import InputError
from .._base.errstate import quietly
from .._problem import inputs
from .._solution import Estimate, Solution
from .normwise import derivative_norm, inverse_norm, spectral_norm, u_norm, vector_norms
from .request import Amounts, estimate, make_request


@quietly
def tls_condition(
    solution: Solution,
    part: Literal["A", "b"],
    *,
    exact: bool | None = None,
    rtol: float = 1e-2,
    rng: int | np.random.Generator | None = 0,
) -> Estimate:
    """κ_A or κ_b of a problem with no constraints and no error sizes. With P = AᵀA − σ²I,

        κ_b = ‖b‖ ‖P⁻¹Aᵀ‖₂/‖x‖,        κ_A = ‖A‖₂ (‖r‖ ‖P⁻¹‖₂ + ‖x‖ ‖P⁻¹Aᵀ‖₂)/‖x‖.

    They leave out a term that vanishes with the residual. ``condition(solution, perturb="b")``
    keeps it, and takes any problem; other problems raise `InputError` here. Each 2-norm costs as
    much as a normwise number, and the other arguments are those of `condition`.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> solution = solve([[1], [2], [3]], [2, 4, 6])
    >>> print(tls_condition(solution, "A"), tls_condition(solution, "b"))
    1 1
    """
    inputs.choice(part, "part", ("A", "b"))
    request = make_request(solution, None, "Ab", exact, rtol, rng, None)
    at = request.at
    if at.minimum.nullspace.binding or not at.problem.plain or at.sides.k > 1:
        raise InputError(
            "κ_A and κ_b are defined with one right-hand side, no constraints and no error sizes. "
            f"Use condition(solution, perturb={part!r})"
        )

    def compute() -> Array:
        if not (x := norm(at.x)):
            return np.full(3, np.inf)
        pinv_norm = derivative_norm(request, Amounts(0, 1, 0, 0), coupled=False)  # ‖P⁻¹Aᵀ‖₂
        if part == "b":
            return vector_norms(at)[0] * pinv_norm / x
        size = spectral_norm(request, at.system.normal)
        return size * (u_norm(at) * inverse_norm(request) / x + pinv_norm)

    return estimate(request, compute)
