"""Moves along a line that lower the objective, and stay within Kx ≤ h."""

import numpy as np

from .._base.arrays import Array, multiply, norm
from .._problem.problem import Problem
from .._solver.objective import TIE, LocalModel
from .faces import Faces

_FAR = 1e7  # near 1/√ε. When x has grown by this, b no longer shows in the objective
_PARALLEL = 1e-6  # the share of a direction that a projection must leave, to be more than rounding
_HALVINGS = 16  # of the longest move, by a factor of 4 each: down to 1e-10 of it


def size(problem: Problem, x: Array) -> float:
    return norm(problem.column_norms[:, None] * x) + float(problem.b_norms[0])


def has_run_off(problem: Problem, x: Array, first: Array) -> bool:
    return size(problem, x) > _FAR * size(problem, first)


def along(faces: Faces, state: LocalModel, v: Array, held: np.ndarray) -> LocalModel | None:
    """The lowest of some feasible points on a line, if that is lower. It keeps the rows `held`."""
    space, length = faces.nullspace(held), norm(v)
    if not norm(v := space.project(space.project(v.copy(order="F")))) > _PARALLEL * length:
        return None
    problem, best = faces.work.problem, state
    slack, rates = np.maximum(faces.slack(state.X)[0], 0)[~held], multiply(faces.K, v)[~held, 0]
    far = np.sqrt(_FAR) * size(problem, state.X) / (norm(problem.column_norms[:, None] * v) or 1.0)
    for sign in (1, -1):
        closing = sign * rates > 0
        longest = min(far, (slack[closing] / np.abs(rates[closing])).min(initial=np.inf))
        for length in longest * 0.25 ** np.arange(_HALVINGS * (longest > 0)):
            trial = faces.work.objective.at(state.X + sign * length * v)
            best = trial if trial.value < best.value else best
    return best if best.value < (1 - TIE) * state.value else None


def toward(faces: Faces, state: LocalModel, x: Array) -> LocalModel | None:
    """The first lower point on the way back from x."""
    for length in 0.25 ** np.arange(_HALVINGS):
        trial = faces.work.objective.at(state.X + length * (x - state.X))
        if trial.value < (1 - TIE) * state.value:
            return trial
    return None
