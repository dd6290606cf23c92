"""The one outer loop, for an objective that is revised from its own minimum.

Minimise, revise, and minimise again from there, until x moves by a small share of its standard
error. Each round reuses the workspace.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.arrays import Array, norm
from .._base.errors import ConvergenceError
from .._rows.rows import image_squares
from .minimum import Minimum
from .objective import Objective
from .work import Work

# The objective that lies this share of the way to the one that a minimum calls for, if any.
Revise = Callable[[Minimum, float], Objective | None]

_SETTLED = 0.1  # standard errors: a bias this small changes the coverage of an interval by 0.1%
_LEAST, _MOST = 2, 50  # revisions. One can settle by chance; at 50% noise each gains a factor of 2
_LEAST_SHARE = 0.25  # of a full revision, to which under-relaxation may fall (empirical)


def alternate(minimize: Callable[[Work], Minimum], revise: Revise, work: Work) -> Minimum:
    minimum, share, last = minimize(work), 1.0, np.inf
    for count in range(1, _MOST + 1):
        if (objective := revise(minimum, share)) is None:
            return minimum
        work = replace(work.with_objective(objective), start=(before := minimum.X))
        minimum = minimize(work)
        moved = _standard_errors_moved(minimum, minimum.X - before) / share
        if count >= _LEAST and moved <= _SETTLED:
            return minimum
        if moved > last / 2:  # a large revision overshoots, and x swings to and fro
            share = max(share / 2, _LEAST_SHARE)
        last = moved
    raise ConvergenceError(
        "the error sizes did not settle, as the corrections are as large as the data. Remove the "
        "blunders, or give fixed sizes by std_A and std_b",
        minimum.problem.shaped(minimum.X),
    )


def _standard_errors_moved(minimum: Minimum, step: Array) -> float:
    """No function of x moves by more standard errors than ‖J step‖ over the noise."""
    if minimum.system is None or norm(step) <= 2 * minimum.error * norm(minimum.X):
        return 0.0
    noise = minimum.rho2[0] * minimum.sigma**2 / max(minimum.degrees_of_freedom, 1)
    moved = minimum.system.rows.sum(image_squares, np.asfortranarray(step))[0]
    return float(np.sqrt(moved / noise)) if noise else 0.0
