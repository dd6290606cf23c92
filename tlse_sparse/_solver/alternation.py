"""The one outer loop, for an objective that is revised from its own minimum.

Revise at x, minimise, and repeat, until x moves by a small share of its standard error. Each round
starts from the set-up of the last. For a loss or a curve that is slow, so between the rounds x
descends by nonlinear conjugate gradients, with the last round's system as the preconditioner. The
answer always comes from a whole, checked round.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._base.arrays import EPS, Array, dots, norm
from .._base.errors import ConvergenceError, NongenericError
from .._base.failures import RouteFailed
from .._linalg.krylov import reduced
from .._rows.rows import image_squares
from .._saddle.preconditioners.base import Strength
from .minimum import Minimum
from .objective import TIE, LocalModel, Objective
from .work import Nearby, Work
from .workspace import Workspace

SETTLED = 0.1  # standard errors: a bias this small changes the coverage of an interval by 0.1%
_LEAST, _MOST = 2, 50  # rounds. One can settle by chance; at 50% noise each gains a factor of 2
# Under a loss, x need move by no less than this, in the root mean square over its directions. After
# so many rounds `SETTLED` will do, as a large network has a few that drift for long (empirical).
_TYPICAL, _PATIENCE = 0.03, 6
_DESCENTS, _ROUGH_RTOL = 24, 0.1  # steps between two rounds, and their solves' accuracy (empirical)
# The limits of the factor on a step of the weighted objective. Any below 2 lowers the loss at a
# fixed scale. One below 1 is needed where the scale swings with x (empirical).
_RELAXATION = 0.2, 1.8
_HALVINGS = 3  # of a step that rises, after which it gives way to a short one down the gradient
_UNRESOLVED = 50  # times the rounding in the residual, which an iteration may leave in it
_LEAST_SHARE = 0.25  # of a full revision, to which under-relaxation may fall (empirical)


class Reviser(Protocol):
    @property
    def gradual(self) -> bool:
        """Whether an objective builds on the last, and is not a function of X alone."""

    @property
    def slow(self) -> bool:
        """Whether the rounds converge only linearly, and perhaps by little."""

    @property
    def linearised(self) -> bool:
        """Whether an objective holds only near its own X, as the tangents of a curve do."""

    @property
    def exact(self) -> bool:
        """Whether each objective has, at its own X, the value of the one to be minimised."""

    def at(self, X: Array, share: float, last: Minimum | None = None) -> Objective:
        """The objective that X calls for, or if `gradual`, one this share of the way there.

        What is costly to revise waits for a whole round, which gives the `last` minimum. The column
        norms may be out of date.
        """

    def noise(self, minimum: Minimum) -> float:
        """The variance factor at the minimum of that objective."""

    @property
    def unsettled(self) -> str:
        """What to tell the caller if x never settles."""


def resumed(work: Work, minimum: Minimum, objective: Objective) -> Work:
    """The work for a similar objective, with all of a minimum's set-up that is still valid."""
    old, set_up = work.workspace, minimum.set_up
    problem = objective.problem.measured()
    problem = problem if set_up is None else set_up.in_own_scale(problem)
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

    `goal` is the move to aim for, in standard errors.
    """
    share, last = 1.0, np.inf
    if reviser.exact and X is minimum.X:  # far from the minimum, a whole round may leave its valley
        work = replace(work, start=(X := _descend(reviser, minimum, work, goal / 2, None)))
    for count in range(1, _MOST + 1):
        objective, previous = reviser.at(X, share, minimum), X
        try:
            minimum = minimize(resumed(work, minimum, objective))
        except (NongenericError, RouteFailed):
            if not reviser.linearised:
                raise
            break  # these tangents have no minimum, which says nothing of the curve
        step, noise, X = minimum.X - X, reviser.noise(minimum), minimum.X
        before, last = last, _standard_errors_moved(minimum, step, noise, work.rtol) / share
        if reviser.slow and (goal >= SETTLED or count >= _PATIENCE):
            free = max(work.problem.n - len(minimum.nullspace.kept), 1)
            goal = max(goal, (_TYPICAL if count < _PATIENCE else SETTLED) * free**0.5)
        if (count >= _LEAST or reviser.exact) and last <= goal:
            return minimum
        if reviser.gradual and last > before / 2:  # it overshoots, and x swings to and fro
            share = max(share / 2, _LEAST_SHARE)
        if reviser.slow and not reviser.gradual and last > goal:
            feasible = reviser.exact and minimum.face is None
            safe = objective.at(previous) if feasible else None
            X = _descend(reviser, minimum, work, goal / 2, safe)
            if np.array_equal(X, previous):  # the next round would be this one again
                break
        work = replace(work, start=X)
    raise ConvergenceError(reviser.unsettled, minimum.problem.shaped(minimum.X))


def _descend(
    reviser: Reviser, minimum: Minimum, work: Work, goal: float, safe: LocalModel | None
) -> Array:
    """Polak and Ribière's method on this minimum's active rows, with no line search.

    The objective that is revised at X has the gradient of the loss there, and more curvature. So
    its own step is safe, and the last step's change of slope tells by what factor it is off.
    Tangents may have less curvature than their curve, so a step above a `safe` point is halved.
    """
    if minimum.system is None:
        return minimum.X
    system = minimum.system.detached(work.monitor, work.workspace.maxiter)
    X, relaxation, rises = minimum.X, 1.0, 0
    direction = previous = np.zeros_like(X)
    energy = slope = 0.0
    factored = system.preconditioner.strength >= Strength.BAND
    for _ in range(_DESCENTS):
        model = reviser.at(X, 1.0).at(X)
        if safe is not None and not model.value <= (1 + TIE) * safe.value:
            direction, energy, rises = 0 * direction, 0.0, rises + 1
            if rises % _HALVINGS:
                X = (X + safe.X) / 2
                continue
            model, X, relaxation = safe, safe.X, relaxation / 2**_HALVINGS
        if not np.isfinite(model.value):
            break
        safe = model if reviser.exact else None
        g = reduced(system.nullspace.reduce, model.gradient / model.rho**2)
        z = minimum.rho2[0] * (
            system.precondition(g.copy()) if factored else system.inverse(g, _ROUGH_RTOL)
        )
        if not (now := dots(g, z)[0]) > goal**2 * reviser.noise(minimum):
            break
        if energy:
            gained = max(1 - dots(g, direction)[0] / slope, EPS)
            relaxation = float(np.clip(relaxation / gained, *_RELAXATION))
        direction = direction * (max(now - dots(previous, z)[0], 0.0) / (energy or 1.0)) - z
        direction = direction if dots(g, direction)[0] < 0 else -z
        H, slope, previous, energy = model.hessian(), dots(g, direction)[0], g, now
        curvature = H.rows.sum(image_squares, direction) - dots(
            direction, H.second_order(direction)
        )
        if not (curvature[0] > 0 > slope):
            break
        X = X - relaxation * slope * model.rho**2 / curvature * direction
    return X if safe is None else safe.X


def _standard_errors_moved(
    minimum: Minimum, step: Array, noise: float, rtol: float | None
) -> float:
    """No function of x moves by more standard errors than ‖J step‖ over the noise."""
    rows = minimum.problem.rows if minimum.system is None else minimum.system.rows
    moved = float(np.sqrt(rows.sum(image_squares, np.asfortranarray(step))[0]))
    within_error = norm(step) <= 2 * minimum.error * norm(minimum.X)
    rounding = minimum.rounding_of_fit
    if moved <= rounding or (within_error and (rtol or moved <= _UNRESOLVED * rounding)):
        return 0.0
    return float(moved / np.sqrt(minimum.rho2[0] * noise)) if noise else 0.0
