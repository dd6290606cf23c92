"""The objective of any error model at a point, and moves that lower it within the polytope."""

import numpy as np

from .._base.arrays import Array, dots, multiply, norm
from .._problem.problem import Problem
from .._rows.rows import Block
from .._solver.descent import TIE, State
from .faces import Faces

_FAR = 1e7  # near 1/√ε. When x has grown by this, b no longer shows in the objective
_PARALLEL = 1e-6  # the share of a direction that a projection must leave, to be more than rounding
_HALVINGS = 16  # of the longest move, by a factor of 4 each: down to 1e-10 of it


def _least_squares(block: Block, x: Array) -> tuple[Array, Array]:
    return block.gradient(x, block.b[:, 0])


def least_squares_state(problem: Problem, x: Array) -> State:
    gradient, squares = problem.rows.sum(_least_squares, x)
    return State(x, problem.rows, float(squares[0]), gradient, np.zeros_like(x), 0.0)


def state_at(problem: Problem, x: Array) -> State:
    """For separable sizes, the gradient and the Hessian are those of ‖Ax − b‖² − σ²ρ²."""
    if problem.varying:
        return State.at(problem.rows, x)
    plain, D = least_squares_state(problem, x), problem.D[:, None]
    value = float(plain.objective / (dots(x, D * x)[0] + problem.D_b)) if plain.objective else 0.0
    return State(x, plain.rows, value, plain.gradient - value * D * x, value * D, 0.0)


def size(problem: Problem, x: Array) -> float:
    return norm(problem.column_norms[:, None] * x) + float(problem.b_norms[0])


def has_run_off(problem: Problem, x: Array, first: Array) -> bool:
    return size(problem, x) > _FAR * size(problem, first)


def along(faces: Faces, state: State, v: Array, held: np.ndarray) -> State | None:
    """The lowest of some feasible points on a line, if that is lower. It keeps the rows `held`."""
    space, length = faces.nullspace(held), norm(v)
    if not norm(v := space.project(space.project(v.copy(order="F")))) > _PARALLEL * length:
        return None
    problem, best = faces.work.problem, state
    slack, rates = np.maximum(faces.slack(state.x)[0], 0)[~held], multiply(faces.K, v)[~held, 0]
    far = np.sqrt(_FAR) * size(problem, state.x) / (norm(problem.column_norms[:, None] * v) or 1.0)
    for sign in (1, -1):
        closing = sign * rates > 0
        longest = min(far, (slack[closing] / np.abs(rates[closing])).min(initial=np.inf))
        for length in longest * 0.25 ** np.arange(_HALVINGS * (longest > 0)):
            trial = state_at(problem, state.x + sign * length * v)
            best = trial if trial.objective < best.objective else best
    return best if best.objective < (1 - TIE) * state.objective else None


def toward(problem: Problem, state: State, x: Array) -> State | None:
    """The first lower point on the way back from x."""
    for length in 0.25 ** np.arange(_HALVINGS):
        trial = state_at(problem, state.x + length * (x - state.x))
        if trial.objective < (1 - TIE) * state.objective:
            return trial
    return None
