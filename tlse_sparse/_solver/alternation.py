"""The one outer loop, for an objective that is revised from its own minimum.

Revise at x, minimise, and repeat, until x moves by a small share of its standard error. Each round
starts from the set-up of the last. That is a fixed-point iteration, and converges linearly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._base.arrays import Array, norm
from .._base.errors import ConvergenceError
from .._rows.rows import image_squares
from .minimum import Minimum
from .objective import Objective
from .work import Nearby, Work
from .workspace import Workspace

SETTLED = 0.1  # standard errors: a bias this small changes the coverage of an interval by 0.1%
_LEAST, _MOST = 2, 100  # rounds. One can settle by chance, and Huber's loss may gain 10% a round
_LEAST_SHARE = 0.25  # of a full revision, to which under-relaxation may fall (empirical)
_MEMORY = 5  # rounds that Anderson's method combines (empirical)
_LINEAR = 3.0  # standard errors: it waits for moves this small, lest it leap to another minimum


class Reviser(Protocol):
    @property
    def gradual(self) -> bool:
        """Whether an objective builds on the last, and is not a function of X alone."""

    def at(self, X: Array, share: float) -> Objective:
        """The objective that X calls for, or if `gradual`, one this share of the way there."""

    def noise(self, minimum: Minimum) -> float:
        """The variance factor at the minimum of that objective."""

    @property
    def unsettled(self) -> str:
        """What to tell the caller if x never settles."""


def resumed(work: Work, minimum: Minimum, objective: Objective) -> Work:
    """The work for a similar objective, with all of a minimum's set-up that is still valid."""
    old, set_up = work.workspace, minimum.set_up
    problem = objective.problem if set_up is None else set_up.in_own_scale(objective.problem)
    workspace = Workspace(problem, old.preconditioner, old.monitor, old.maxiter, set_up)
    nearby = Nearby(minimum.X, minimum.model.largest, minimum.face)
    objective = replace(objective, problem=problem)
    return replace(work, objective=objective, workspace=workspace, nearby=nearby)


def alternate(
    minimize: Callable[[Work], Minimum],
    reviser: Reviser,
    work: Work,
    minimum: Minimum,
    X: Array,
    goal: float = SETTLED,
) -> Minimum:
    """From the revision at X, with a minimum's set-up. The first descent has the work's own start.

    `goal` is the move to aim for, in standard errors. One below `SETTLED` is not insisted on.
    """
    share, last, history = 1.0, np.inf, _Anderson(work.problem.column_norms)
    for count in range(1, _MOST + 1):
        minimum = minimize(resumed(work, minimum, reviser.at(X, share)))
        moved = _standard_errors_moved(minimum, minimum.X - X, reviser.noise(minimum)) / share
        if count >= _LEAST and moved <= (goal if count < _MOST // 2 else max(goal, SETTLED)):
            return minimum
        if reviser.gradual and moved > last / 2:  # it overshoots, and x swings to and fro
            share = max(share / 2, _LEAST_SHARE)
        if reviser.gradual or moved > min(last, _LINEAR):
            history.forget()
        X, last = history.extrapolated(X, minimum.X), moved
        work = replace(work, start=X)
    raise ConvergenceError(reviser.unsettled, minimum.problem.shaped(minimum.X))


class _Anderson:
    """The combination of the last few results whose steps, so combined, are least."""

    def __init__(self, scale: Array) -> None:
        self.scale = scale
        self.rounds: list[tuple[Array, Array]] = []

    def forget(self) -> None:
        self.rounds.clear()

    def extrapolated(self, X: Array, result: Array) -> Array:
        self.rounds = [*self.rounds[-_MEMORY:], (self.scale * (result - X)[:, 0], result[:, 0])]
        if len(self.rounds) == 1:
            return result
        steps, results = (np.array(part).T for part in zip(*self.rounds, strict=True))
        shares = np.linalg.lstsq(np.diff(steps), steps[:, -1:])[0]
        return np.asfortranarray(result - np.diff(results) @ shares)


def _standard_errors_moved(minimum: Minimum, step: Array, noise: float) -> float:
    """No function of x moves by more standard errors than ‖J step‖ over the noise."""
    if norm(step) <= 2 * minimum.error * norm(minimum.X):
        return 0.0
    rows = minimum.problem.rows if minimum.system is None else minimum.system.rows
    moved, variance = rows.sum(image_squares, np.asfortranarray(step))[0], minimum.rho2[0] * noise
    return float(np.sqrt(moved / variance)) if variance else 0.0
