"""Error sizes that depend on the solution, as relative ones do.

They are found by iterative reweighting: `resized` gives the objective for the next round.
Sizes taken from noisy data also bias x, and `warn_of_bias` estimates by how much.
"""

import numpy as np

from .._base.arrays import dots
from .._base.errors import warn
from .._base.failures import reporting_stalls
from .._problem.problem import Problem
from .._solver.minimum import Minimum
from .._solver.objective import Objective
from . import objective_of
from .varying.damped_newton import ROUGH_RTOL

# Warn if the bias exceeds this many standard errors. A 95% interval then covers only 92%.
_MAX_BIAS = 0.5


def resized(problem: Problem, minimum: Minimum, share: float) -> Objective | None:
    """The caller's objective, with error sizes this share of the way to the minimum's own."""
    revised = minimum.problem.model.revised
    return None if revised is None else objective_of(problem.under(revised(minimum.X, share)))


def warn_of_bias(minimum: Minimum) -> None:
    """A mean gradient g moves x by 𝒦g, which is √(gᵀ𝒦g) standard errors in the worst direction."""
    bias, system = minimum.problem.model.bias, minimum.system
    if bias is None or system is None or minimum.degrees_of_freedom <= 0:
        return
    with reporting_stalls("the bias"):
        g = bias(minimum.X)
        energy = minimum.rho2[0] * abs(dots(g, system.inverse(g, ROUGH_RTOL))[0])
    # If the true fractions are s times those given, the bias grows as s⁴ and the errors as s.
    if (size := np.sqrt(energy) * minimum.variance_factor**1.5) > _MAX_BIAS:
        warn(
            f"relative errors this large bias x, by about {size:.1f} standard errors, and "
            "inflate χ². Take the intervals as too narrow by that much, or give std_A and std_b "
            "sizes that don't depend on the noisy data"
        )
