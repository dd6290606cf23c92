"""Which rows a report calls suspect.

Outliers inflate the variance factor, and so hide each other from a test of one row at a time. Among
few rows, the worst is therefore set aside and the test repeated, as in Rosner's (1983). Among many,
the noise is judged by the median. A loss has found its outliers already.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.special

from .._base.arrays import EPS
from .._base.errstate import quietly
from .._base.failures import reporting_stalls
from .._solution import Solution, call_of, minimum_of
from .._solver.deviates import OUTLYING, fetched
from .._solver.minimum import Minimum
from .diagnostics import CLASSICAL, Diagnostics, at_a_glance
from .leverages import residual_precision
from .sandwich import Sandwich

_MIN_ROWS, _MAX_ROWS = 3, 10  # named in a report. Beyond the minimum, only suspects are
_FALSE_ALARM = 0.01  # about the chance that a report calls any good row suspect
_FEW = 300  # rows, for which a dense matrix of their number takes milliseconds
_SET_ASIDE = 1 / 3  # of the degrees of freedom, at most. With fewer left, the test cries wolf
_EFFICIENCY = 0.37  # of a median absolute deviation: it is worth this share of the rows
_ALIKE = 1e-6  # rows whose tests agree to this can't be told apart, as in a series
_LOST = np.sqrt(EPS)  # a difference below this share of its terms is taken for 0


class Screening(NamedTuple):
    diagnostics: Diagnostics
    suspect: Any  # a mask of the rows
    limit: float  # a standardized residual beyond which a row is suspect, roughly
    others: float  # the standard deviation of the standardized residuals, were there no suspects


class Row(NamedTuple):
    row: int
    standardized: float
    redundancy: float
    suspect: bool


class Worst(NamedTuple):
    rows: list[Row]
    exact: bool  # if not, each residual is judged as if its row had the mean redundancy
    suspects: int
    others: float  # as in `Screening`


def _limit(minimum: Minimum, freedom: float) -> float:
    """The standardized residual that the largest of good rows seldom reaches (Pope's τ).

    Its square, over the degrees of freedom, has a beta distribution.
    """
    problem, width = minimum.problem, minimum.problem.sides.width
    chance = _FALSE_ALARM * width / (problem.observations * problem.k)
    if freedom == np.inf:
        return float(np.sqrt(scipy.special.chdtri(width, chance) / width))
    if freedom < 2:
        return np.inf
    quantile = scipy.special.betainccinv(width / 2, width * (freedom - 1) / 2, chance)
    return float(np.sqrt(freedom * quantile))


def _one_by_one(minimum: Minimum, found: Diagnostics, absolute: bool) -> Screening:
    """Setting a row aside is one step of elimination in Q, and lowers χ² by its test squared."""
    with reporting_stalls("the diagnostics"):
        Q = residual_precision(Sandwich(minimum, CLASSICAL))
    first, freedom = Q.diagonal().copy(), minimum.degrees_of_freedom
    tests = np.nan_to_num(np.asarray(found.standardized).ravel())
    u, total = tests * np.sqrt(np.abs(first)), found.chi_square if absolute else float(freedom)
    checked, left = np.isfinite(np.asarray(found.standardized).ravel()), total
    aside = suspect = np.zeros(len(u), bool)
    others = 1.0
    for free in np.arange(freedom, int(freedom * (1 - _SET_ASIDE)), -1):
        checked &= Q.diagonal() > _LOST * first
        tests = np.where(checked, np.abs(u) / np.sqrt(Q.diagonal()), 0.0)
        if not (tests[j := tests.argmax()] > 0 and left > _LOST * total):
            break
        limit = (
            _limit(minimum, np.inf) if absolute else _limit(minimum, free) * (left / free) ** 0.5
        )
        aside, left = aside | (tests >= (1 - _ALIKE) * tests[j]), left - tests[j] ** 2
        if tests[j] > limit:
            suspect, others = aside, 1.0 if absolute else (max(left, 0) / (free - 1)) ** 0.5
        u, Q = u - Q[:, j] * (u[j] / Q[j, j]), Q - np.outer(Q[:, j], Q[j] / Q[j, j])
    limit = _limit(minimum, np.inf if absolute else freedom)
    return Screening(found, suspect, limit if not suspect.any() else np.inf, others)


def _by_the_median(minimum: Minimum, found: Diagnostics, absolute: bool) -> Screening:
    table, freedom = _table(found), minimum.degrees_of_freedom
    limit = _limit(minimum, np.inf if absolute else freedom)
    suspect, others = (abs(table) > limit).any(axis=1), 1.0
    if absolute or not minimum.problem.sides.plain or freedom < 2:
        return Screening(found, suspect, limit, others)
    values = fetched(table[:, 0])
    if len(values := values[values != 0]):
        # Outliers to one side move all the other residuals to the other.
        centre = np.median(values)
        scale = float(np.median(np.abs(values - centre))) / scipy.special.ndtri(0.75)
        chance = _FALSE_ALARM / 2 / minimum.problem.observations
        far = -scipy.special.stdtrit(_EFFICIENCY * freedom, chance) * scale
        if 0 < far < limit:
            suspect = suspect | ((abs(table[:, 0] - centre) > far) & (table[:, 0] != 0))
            limit, others = far, scale
    return Screening(found, suspect, limit, others)


def _table(found: Diagnostics) -> Any:
    return np.nan_to_num(found.standardized).reshape(len(found.redundancy), -1)


@quietly
def screen(solution: Solution) -> Screening:
    minimum, absolute = minimum_of(solution), call_of(solution).absolute
    found = at_a_glance(minimum, absolute)
    if minimum.robust is not None:
        return Screening(found, minimum.robust.outliers, OUTLYING, 1.0)
    few = minimum.problem.sides.plain and minimum.problem.model.rows.shape[0] <= _FEW
    few = few and found.exact
    return (_one_by_one if few else _by_the_median)(minimum, found, absolute)


def worst_rows(solution: Solution) -> Worst:
    """A row of several values is judged by its largest, and a complex one by its magnitude."""
    found, suspect, _, others = screen(solution)
    table = _table(found)
    sizes = abs(table).max(axis=1)
    ranks = sizes + suspect * sizes.max()
    count = min(_MAX_ROWS, len(sizes))
    top = ranks.argtopk(count) if hasattr(ranks, "argtopk") else np.argpartition(-ranks, count - 1)
    top = np.sort(np.asarray(top[:count]))
    table, shares, flags = (np.asarray(part[top]) for part in (table, found.redundancy, suspect))
    values = table[np.arange(count), abs(table).argmax(axis=1)]
    values = abs(values) if np.iscomplexobj(values) else values
    rows = [
        Row(int(top[i]), float(values[i]), float(shares[i]), bool(flags[i]))
        for i in np.lexsort((-abs(values), ~flags))
        if abs(values[i]) > 0
    ]
    named = [row for i, row in enumerate(rows) if row.suspect or i < _MIN_ROWS]
    return Worst(named, found.exact, int(suspect.sum()), float(others))
