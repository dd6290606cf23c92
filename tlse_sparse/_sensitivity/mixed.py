"""The mixed and componentwise numbers: the largest of the row sums g, each over a size.

An exact number sums every row. An estimate sums those that the block norm estimator of
`_linalg/rownorm.py` picks, and is so a lower end. Cauchy probes add upper ends for the other rows.
The number is reached in one row, so the largest of those ends fails no more often than that row's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Indices
from .._base.failures import reporting_stalls
from .._linalg.rownorm import largest_row_sums, ratio
from .._solution import Estimate
from .cauchy import PROBES, upper_ends
from .request import estimate
from .responses import Responses

# An exact number screens its rows with this tolerance, which errs by under 1% in a sum of 10,000
# terms. It then solves again for those within the second share of the largest.
_SCREENING_RTOL, _NEAR = 1e-4, 0.8
_FEW_ROWS = 64  # one block, which costs less than the overhead of screening it
_CHEAP_ERROR = 1e-7  # on a cheap problem a sum is right to this, whatever `rtol` is
_WIDTHS = (12, 6, 2)  # rows tried in a round, on a cheap, a medium and a large problem (empirical)
# With an upper end: so many sign probes, and so many more rows after the rounds, on a medium and on
# a large problem (empirical).
_THOROUGH = 32, 4
_IF_DIRECT = 3  # times as many rows on a medium problem whose solves need no iteration (empirical)
_GLANCED = 3  # rows for the componentwise number. With the mixed number's, they fill one sweep


class Found(NamedTuple):
    """One search serves both numbers, since a sweep takes several vectors for little more than one.

    Each array of figures has a column for the mixed number, and one for the componentwise number.
    """

    rows: Indices  # the entries of vec(X) that were summed
    ratios: Array  # their sums over their sizes
    rest: Array  # an upper end for those of all other entries


def _every_row(operator: Responses, sizes: Array) -> Found:
    rows, at = operator.request.components, operator.at
    # One step of refinement gives each sum to a few digits. Only those near the top need more.
    screened = at.system.is_direct and not at.refining and len(rows) > _FEW_ROWS
    sums = (operator.rough(_SCREENING_RTOL) if screened else operator).sums_of(rows)
    rough = np.full(len(rows), screened)
    while True:
        ratios = ratio(sums[:, None], sizes)
        if not (near := rough & (ratios >= _NEAR * ratios.max(axis=0)).any(axis=1)).any():
            return Found(rows, ratios, np.zeros(2))
        sums[near], rough[near] = operator.sums_of(rows[near]), False


def _width(operator: Responses) -> int:
    return _WIDTHS[0 if operator.request.cheap else 1 if operator.medium else 2]


def _by_signs(operator: Responses, sizes: Array) -> Found:
    request, rows, width = operator.request, operator.request.components, _width(operator)
    rankings = operator.ranking(width)[rows], operator.guess[rows]
    if request.cheap or request.at.system.is_direct:  # further digits cost next to nothing
        tried, sums = largest_row_sums(operator.sums, rows, sizes, *rankings, width)
    else:
        rough = operator.rough(operator.ranking_tolerance)
        tried, sums = largest_row_sums(rough.sums, rows, sizes, *rankings, width)
        tried = np.unique(tried[ratio(sums[:, None], sizes[tried]).argmax(axis=0)])
        sums = operator.sums(rows[tried])[0]
    return Found(rows[tried], ratio(sums[:, None], sizes[tried]), np.full(2, np.inf))


def _by_cauchy_probes(operator: Responses, sizes: Array, probes: int) -> Found:
    rows, width = operator.request.components, _width(operator)
    ends, thorough = upper_ends(operator, probes)[rows], _THOROUGH[0 if operator.medium else 1]
    # Signs give a steadier figure, but for the 2-norm. The two together rank better than either.
    prior = np.cbrt(ends) * np.cbrt(operator.ranking(thorough)[rows]) ** 2
    tried, sums = largest_row_sums(operator.sums, rows, sizes, prior, operator.guess[rows], width)
    ends[tried] = 0.0
    could_win = ratio(ends[:, None], sizes) > ratio(sums[:, None], sizes[tried]).max(axis=0)
    ranks = np.argsort(-np.where(could_win, ratio(prior[:, None], sizes), -1), axis=0)
    ranks = ranks[
        : thorough * (_IF_DIRECT if operator.medium and operator.at.system.is_direct else 1)
    ]
    if len(more := np.unique(ranks[np.take_along_axis(could_win, ranks, 0)])):
        tried, sums = np.append(tried, more), np.append(sums, operator.sums_of(rows[more]))
        ends[more] = 0.0
    rest = ratio(ends[:, None], sizes).max(axis=0)
    return Found(rows[tried], ratio(sums[:, None], sizes[tried]), rest)


def _at_a_glance(operator: Responses, sizes: Array, probes: int) -> Found:
    """For few probes, beside which a search would cost more than all the rest."""
    rows = operator.request.components
    ends = upper_ends(operator, probes)[rows]
    best = np.argsort(-ratio(ends[:, None], sizes), axis=0)
    tried = np.union1d(best[:1, 0], best[:_GLANCED, 1])
    sums, ends[tried] = operator.sums_of(rows[tried]), 0.0
    rest = ratio(ends[:, None], sizes).max(axis=0)
    return Found(rows[tried], ratio(sums[:, None], sizes[tried]), rest)


def search(operator: Responses, probes: int) -> Found:
    """With no `probes`, an estimate has no upper end."""
    request, x = operator.request, operator.request.x

    def compute() -> Found:
        sizes = np.array([np.full(len(x), x.max()), x]).T
        if request.exact:
            return _every_row(operator, sizes)
        if not probes:
            return _by_signs(operator, sizes)
        return (_at_a_glance if probes < PROBES else _by_cauchy_probes)(operator, sizes, probes)

    with reporting_stalls("the condition number"):
        return operator.remember(("search", request.key, 0 if request.exact else probes), compute)


def mixed(operator: Responses, kind: str, probes: int, *, bound: bool = False) -> Estimate:
    """‖g‖_∞/‖x‖_∞ or ‖g/|x|‖_∞."""
    request, found = operator.request, search(operator, probes)
    column = int(kind == "componentwise")
    best = found.ratios[:, column].argmax()
    value = found.ratios[best, column]
    error = 1 + (0.0 if request.exact else _CHEAP_ERROR if request.cheap else request.rtol)
    ends = np.array([value / error, value, np.maximum(value * error, found.rest[column])])
    component = request.index_of(found.rows[best])
    return replace(estimate(request, lambda: ends, bound=bound), component=component)
