"""Backtracking line searches that lower the objective, and stay within Kx ≤ h.

They only compare values, at step lengths that fall by a factor of 4 from the longest one.
"""

import numpy as np

from .._base.arrays import Array, multiply, norm
from .._problem.problem import Problem
from .._solver.objective import TIE, LocalModel
from .faces import Faces

_FAR = 1e7  # near 1/√ε. When x has grown by this, b no longer shows in the objective
_MIN_PROJECTION = 1e-6  # empirical: a direction v with ‖Pv‖ ≤ this · ‖v‖ on a face is rounding
_STEP_LENGTHS = 0.25 ** np.arange(16)  # over the longest, down to 1e-9. Empirical


def _size(problem: Problem, x: Array) -> float:
    return norm(problem.column_norms[:, None] * x) + float(problem.b_norms[0])


def has_diverged(problem: Problem, x: Array, first: Array) -> bool:
    return _size(problem, x) > _FAR * _size(problem, first)


def line_search(faces: Faces, model: LocalModel, v: Array, held: np.ndarray) -> LocalModel | None:
    """The lowest of some feasible points on a line, if that is lower. It keeps the rows `held`."""
    space, length = faces.nullspace(held), norm(v)
    if not norm(v := space.project(space.project(v.copy(order="F")))) > _MIN_PROJECTION * length:
        return None
    problem, best = faces.work.problem, model
    slack, rates = np.maximum(faces.slack(model.X)[0], 0)[~held], multiply(faces.K, v)[~held, 0]
    far = np.sqrt(_FAR) * _size(problem, model.X) / (norm(problem.column_norms[:, None] * v) or 1.0)
    for sign in (1, -1):
        closing = sign * rates > 0
        longest = min(far, (slack[closing] / np.abs(rates[closing])).min(initial=np.inf))
        for length in longest * _STEP_LENGTHS if longest > 0 else ():
            trial = faces.work.objective.at(model.X + sign * length * v)
            best = trial if trial.value < best.value else best
    return best if best.value < (1 - TIE) * model.value else None


def backtrack(faces: Faces, model: LocalModel, x: Array) -> LocalModel | None:
    """The first lower point on the segment from x back to the model's own point."""
    for length in _STEP_LENGTHS:
        trial = faces.work.objective.at(model.X + length * (x - model.X))
        if trial.value < (1 - TIE) * model.value:
            return trial
    return None
