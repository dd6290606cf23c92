"""What a report says of the rows: which fit worst, and whether the error sizes are believable.

Rows are ranked by their standardized residuals, and tested by Pope's τ with a Bonferroni
correction. The error sizes are judged by the χ² test of the variance factor s².
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from .._solution import Solution, minimum_of
from .diagnostics import at_a_glance, p_value

_MIN_ROWS, _MAX_ROWS = 3, 10  # named in a report. Beyond the minimum, only suspects are
_FALSE_ALARM = 0.01  # the chance that a report calls any good row suspect is ≤ this
# Error sizes are implausible if a tail of the χ² test is < the first, and s² or 1/s² is > the
# second, which changes an interval by a factor √2. Both are choices of what is worth a warning.
_SIGNIFICANCE, _MAX_FACTOR = 1e-3, 2.0


class Row(NamedTuple):
    row: int
    standardized: float
    redundancy: float
    suspect: bool


class Worst(NamedTuple):
    rows: list[Row]
    exact: bool  # if not, each residual is judged as if its row had the mean redundancy


def suspect_beyond(solution: Solution) -> float:
    """The standardized residual that the largest of good rows seldom reaches (Pope's τ)."""
    problem = minimum_of(solution).problem
    width, freedom = problem.sides.width, solution.degrees_of_freedom
    if freedom < 2:
        return np.inf
    # Its square, over the degrees of freedom, has a beta distribution.
    chance = _FALSE_ALARM * width / (problem.observations * problem.k)
    quantile = scipy.special.betainccinv(width / 2, width * (freedom - 1) / 2, chance)
    return float(np.sqrt(freedom * quantile))


def worst_rows(solution: Solution) -> Worst:
    """A row of several values is judged by its largest, and a complex one by its magnitude."""
    found = at_a_glance(solution)
    table = np.nan_to_num(found.standardized).reshape(len(found.redundancy), -1)
    sizes, limit = abs(table).max(axis=1), suspect_beyond(solution)
    count = min(_MAX_ROWS, len(sizes))
    top = sizes.argtopk(count) if hasattr(sizes, "argtopk") else np.argpartition(-sizes, count - 1)
    top = np.sort(np.asarray(top[:count]))
    table, shares = np.asarray(table[top]), np.asarray(found.redundancy[top])
    values = table[np.arange(count), abs(table).argmax(axis=1)]
    values = abs(values) if np.iscomplexobj(values) else values
    rows = [
        Row(int(top[i]), float(values[i]), float(shares[i]), bool(abs(values[i]) > limit))
        for i in np.argsort(-abs(values), kind="stable")
        if abs(values[i]) > 0
    ]
    return Worst([row for i, row in enumerate(rows) if row.suspect or i < _MIN_ROWS], found.exact)


def implausible_sizes(solution: Solution) -> str | None:
    """What is wrong, if the error sizes are far from being the true standard deviations."""
    factor, chance = solution.variance_factor, p_value(solution)
    if factor > _MAX_FACTOR and chance < _SIGNIFICANCE:
        fault = f"{np.sqrt(factor):.2g} times as large as the error sizes given allow"
        advice = "The sizes are too small, the model is wrong, or a row holds a blunder"
    elif factor < 1 / _MAX_FACTOR and 1 - chance < _SIGNIFICANCE:
        fault = f"only {np.sqrt(factor):.2g} times what the error sizes given imply"
        advice = "The sizes are too large, or in other units"
    else:
        return None
    return f"the residuals are {fault} (variance factor {factor:.3g}). {advice}"
