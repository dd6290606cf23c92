"""Which rows the others can check, which look wrong, and whether the error sizes are plausible.

The redundancies are 1 minus the leverages. The diagonal of Q is that of Γ⁻¹ minus the leverages'
second column, and a row where that is within their error bound of 0 counts as unchecked.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from .._base.arrays import Array, multiply
from .._base.errstate import quietly
from .._base.failures import reporting_stalls
from .._base.monitor import Callback
from .._problem import inputs
from .._rows.rows import Block
from .._saddle.planner.many_solves import solves_cost
from .._saddle.preconditioners.base import Strength
from .._solution import Solution, minimum_of
from .._solver.minimum import Minimum
from .leverages import Leverages, averaged, leverages, precision_diagonal, simulated
from .options import Options, is_absolute
from .routes import time_limit
from .sandwich import Sandwich

# A report gives the leverages the longer of so many nanoseconds and so many solves. Both are
# empirical, and meant to be less than its other figures take.
_REPORT_TIME, _REPORT_SOLVES = 2e9, 20
_LARGE = 2_000_000  # `Rows.work` from which forming JᵀJ takes tenths of a second
CLASSICAL = Options(True, "classical")


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The result of `diagnostics`. On Dask its arrays may be lazy, as `Solution.residual` is.

    Attributes
    ----------
    redundancy
        For each row, the share of a blunder in it that shows in its own residual. They sum to the
        degrees of freedom of one right-hand side, and lie in [0, 1] unless rows are correlated.
    standardized
        Each row's residual in its own standard deviations, shaped and signed as Ax − b. It is NaN
        in a row that no other checks, or that has weight 0. In an exact fit it is 0.
    chi_square, degrees_of_freedom
        σ², and the mean that it has if the error sizes are true. For complex data both are doubled.
    p_value
        The chance of a larger σ² in that case. Near 0 the sizes are too small, or there is a
        blunder; near 1 they are too large. It is NaN with no degrees of freedom.
    exact
        False if the arrays come from a simulation, and are good to about 5%. The redundancy of
        strongly correlated rows is then much rougher.
    """

    redundancy: Any
    standardized: Any
    chi_square: float
    degrees_of_freedom: float
    p_value: float
    exact: bool = True


def _weighted_residual(block: Block, x: Array) -> Array:
    """Γ⁻¹r."""
    return block.apply_precision(multiply(block.A, x) - block.b)


def _chi_square_test(minimum: Minimum) -> tuple[float, float, float]:
    """χ², its degrees of freedom and its p. A complex error has two parts, of half its variance."""
    width = minimum.problem.sides.width
    chi_square, freedom = width * minimum.chi_square[0], width * minimum.chi_square[1]
    p = float(scipy.special.chdtrc(freedom, chi_square)) if freedom > 0 else np.nan
    return chi_square, freedom, p


def p_value(solution: Solution) -> float:
    return _chi_square_test(minimum_of(solution))[2]


@quietly
def diagnostics(
    solution: Solution,
    *,
    absolute: bool | None = None,
    exact: bool | None = None,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
) -> Diagnostics:
    """Redundancy numbers, standardized residuals and the χ² test, for any error model.

    Let Γ be the covariance of r = Ax − b, Â = A + E, N the inverse of ÂᵀΓ⁻¹Â on null(C), and
    Q = Γ⁻¹ − Γ⁻¹ÂNÂᵀΓ⁻¹. Row i has the redundancy (ΓQ)ᵢᵢ and the standardized residual
    (Γ⁻¹r)ᵢ/(s√Qᵢᵢ), which is Baarda's test for a blunder in that row alone. Under a loss, a row's
    residual is judged by its stated error, and χ² leaves the outliers out. A penalty adds
    strength · LᵀL to ÂᵀΓ⁻¹Â.

    Parameters
    ----------
    absolute
        Take the error sizes as true standard deviations, so that s = 1. Unless the fit was told
        so, or has scatter, s² is `solution.variance_factor`.
    exact, rng, callback
        As in `standard_errors`, whose routes and cost these are. On every route but a simulation,
        the redundancies must sum to the degrees of freedom.

    Raises
    ------
    InputError
        The solution is nongeneric.
    ConvergenceError
        An inner solve fell short, or rounding would leave fewer than four digits.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> found = diagnostics(solve([[1]] * 4, [1, 2, 3, 10], std_A=0), absolute=True)
    >>> found.redundancy.round(9).tolist(), found.standardized.round(1).tolist()
    ([0.75, 0.75, 0.75, 0.75], [3.5, 2.3, 1.2, -6.9])
    """
    exact, generator = inputs.optional_flag(exact, "exact"), inputs.generator(rng)
    sandwich = Sandwich(minimum_of(solution), CLASSICAL, exact=True, callback=callback)
    absolute = is_absolute(solution, absolute)
    limit = time_limit(sandwich.system, exact)
    with reporting_stalls("the diagnostics"):
        found = leverages(sandwich, limit, to_rounding=bool(exact))
        return _record(sandwich, found or simulated(sandwich, generator), absolute)


@quietly
def at_a_glance(minimum: Minimum, absolute: bool = False) -> Diagnostics:
    """For a report or a picture. If it would be slow, every row is given the mean redundancy."""
    sandwich = Sandwich(minimum, CLASSICAL)
    limit = max(_REPORT_TIME, solves_cost(sandwich.system, _REPORT_SOLVES))
    system = sandwich.system
    # Selected inversion needs a factor, which the planner has declined, and is costly to price.
    hopeless = system.rows.work > _LARGE and system.preconditioner.strength < Strength.BAND
    with reporting_stalls("the diagnostics"):
        found = leverages(sandwich, limit, to_rounding=hopeless)
    return _record(sandwich, found or averaged(sandwich), absolute)


def _record(sandwich: Sandwich, found: Leverages, absolute: bool) -> Diagnostics:
    at, minimum, width = sandwich.at, sandwich.at.minimum, sandwich.at.sides.width
    rows, (values, error, exact) = sandwich.rows.observed, found
    values, precision = values[: rows.shape[0]], rows.stack(precision_diagonal, width=1)[::width, 0]
    values = values if width == 1 else (values[::2] + values[1::2]) / 2
    Q, redundancy = precision - values[:, 1], 1 - values[:, 0]
    checked = error * precision < Q  # by the other rows
    redundancy = np.where(checked | (abs(redundancy) > error), redundancy, 0.0) * (precision > 0)

    s = np.sqrt(minimum.rho2 * (1.0 if absolute else minimum.variance_factor))
    u = at.sides.numbers(rows.stack(_weighted_residual, at.x, width=at.sides.k))
    u = u * (0.0 if minimum.fits_to_rounding else 1 / np.where(s == 0, np.inf, s))
    standardized = u / np.sqrt(np.where(checked, Q, np.nan))[:, None]
    if minimum.robust is not None:
        standardized = standardized / np.sqrt(minimum.robust.applied)[:, None]
    standardized = standardized[:, 0] if at.problem.vector else standardized
    return Diagnostics(redundancy, standardized, *_chi_square_test(minimum), exact)
