"""A minimum whose error model depends on it.

At each x the model is revised in this order: relative sizes follow the corrected data, or tangents
the curve; the scatter follows χ²; the loss weighs the rows; and a penalty's strength suits the rows
that it keeps. With scatter or a loss, the stated model may have no useful minimum, so the rounds
start from least squares.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, dots
from .._base.errors import ConvergenceError, NongenericError
from .._objectives import objective_of
from .._problem.correction import residual
from .._problem.noise.derived import least_squares, with_scatter
from .._problem.noise.model import Model
from .._problem.problem import Problem
from .._rows.rows import Block
from .._solver.alternation import SETTLED, alternate
from .._solver.minimum import Minimum
from .._solver.objective import FEW_UNKNOWNS, Objective
from .._solver.work import Work
from .loss import LAWS, Loss
from .scatter import ScatterSearch
from .strength import StrengthSearch
from .subsets import trimmed_fit

Minimize = Callable[[Work], Minimum]
# A problem with no more `Rows.work` than the first goes on until x moves by the second, in standard
# errors. That takes milliseconds, and lets its digits be compared with those of other programs.
_SMALL, _POLISHED = 50_000, 1e-7
_CURVED = 1e-4  # the same for a large curve with noisy abscissae, where a digit costs one step
_AS_A_START = 1.0  # standard errors, to which Huber's loss settles if Tukey's is to follow
_LOWER = 0.5  # of one outlier's loss: by so much a second minimum must be lower, to be another
# A strength is chosen under so many sets of weights before a solve, and in so many rounds after it.
# Then it stays, so that the rest can settle (empirical).
_FIRST_CHOICES, _LATER_CHOICES = 3, 4
# A chosen strength is halved at most four times. A 16th of it harms the fit little (empirical).
_WEAKENINGS, _WEAKER = 4, 2.0
_RECOUNTS = 8  # rounds in which the active rows are counted anew. One might come and go for ever


@dataclass
class _Revisions:
    problem: Problem
    model: Model  # the stated one, or its last revision if its sizes are relative
    scatter: ScatterSearch | None = None
    loss: Loss | None = None
    strength: StrengthSearch | None = None
    rounds: int = 0

    @property
    def gradual(self) -> bool:
        return self.model.relative and not self.model.curved

    @property
    def slow(self) -> bool:
        return self.loss is not None or self.model.curved

    @property
    def linearised(self) -> bool:
        return self.model.curved

    @property
    def exact(self) -> bool:
        return self.model.curved and not (self.scatter or self.loss or self.model.relative)

    def at(self, X: Array, share: float, last: Minimum | None = None) -> Objective:
        if last is not None:
            self._follow(last)
        if self.model.revised is not None:
            self.model = self.model.revised(
                X, share, self.scatter.variance if self.scatter else 0.0
            )
        model = self.model
        if self.scatter is not None:
            model = self.scatter.revised(model, X, self.loss and self.loss.outliers)
        weighted = model if self.loss is None else self.loss.revised(model, X)
        if last is not None and self.strength is not None and self.rounds <= _LATER_CHOICES:
            model = model if self.loss is None else self.loss.without_outliers(model)
            self.problem = self.strength.chosen(replace(self.problem, model=model), X)[0]
        return objective_of(replace(self.problem, model=weighted))

    def _follow(self, last: Minimum) -> None:
        """A penalty's weight and the active rows both move the degrees of freedom."""
        self.rounds += 1
        recount = self.problem.penalty or (last.face is not None and self.rounds <= _RECOUNTS)
        for part in (self.scatter, self.loss):
            if part is not None and recount:
                part.freedom = last.degrees_of_freedom
        if self.loss is not None:
            self.loss.follow(last)

    def noise(self, minimum: Minimum) -> float:
        if self.loss is not None:
            return self.loss.scale**2
        return minimum.misfit**2 / max(minimum.degrees_of_freedom, 1)

    @property
    def unsettled(self) -> str:
        if self.loss is not None:
            return "the robust weights did not settle. Remove the worst rows, or try another loss"
        if self.model.curved:
            return (
                "the true abscissae did not settle, as the curve bends too much within their "
                "errors. Use a lower degree, fewer pieces or more smoothing; and where the curve "
                "turns, y needs an error too"
            )
        return (
            "the error sizes did not settle, as the corrections are as large as the data. Remove "
            "the blunders, or give fixed sizes by std_A and std_b"
        )

    def copy(self) -> "_Revisions":
        return replace(
            self, scatter=copy(self.scatter), loss=copy(self.loss), strength=copy(self.strength)
        )

    def recorded(self, minimum: Minimum) -> Minimum:
        minimum = replace(minimum, lowest=False) if self.model.curved else minimum
        minimum = minimum if self.loss is None else self.loss.recorded(minimum)
        return minimum if self.scatter is None else replace(minimum, scatter=self.scatter.found)


def _residual_squares(block: Block, X: Array) -> float:
    r = residual(block, X)
    return float(dots(r, r)[0])


def minimize_revised(minimize: Minimize, work: Work, scatter: bool, loss: str | None) -> Minimum:
    """`minimize` gives one checked minimum of one objective."""
    penalty = work.problem.penalty
    search = StrengthSearch(work) if penalty and penalty.origin == "to be chosen" else None
    work = work if search is None else _with_first_strength(work, search)
    problem = work.problem
    revisions = _Revisions(problem, problem.model, strength=search)
    goal = _POLISHED if problem.rows.work <= _SMALL and not revisions.gradual else SETTLED
    if not (scatter or loss):
        first = minimize(work)
        if problem.model.revised is None:
            return first
        X = work.start if problem.model.curved and work.start is not None else first.X
        goal = min(goal, _CURVED) if problem.model.curved else goal
        return revisions.recorded(
            alternate(minimize, revisions, replace(work, start=X), first, X, goal)
        )

    plain = objective_of(problem.under(least_squares(problem.model)))
    fit = minimize(work.with_objective(plain))
    if scatter:  # all of the misfit is the first guess
        guess = problem.model.rows.sum(_residual_squares, fit.X) / problem.observations
        revisions.scatter = ScatterSearch(fit.degrees_of_freedom, guess)
    revisions.loss = Loss(loss, problem.model, fit) if loss else None
    if loss == "tukey":
        return _under_tukey(minimize, revisions, work, fit, goal)
    return revisions.recorded(alternate(minimize, revisions, work, fit, fit.X, goal))


def _under_tukey(
    minimize: Minimize, revisions: _Revisions, work: Work, fit: Minimum, goal: float
) -> Minimum:
    """A chosen strength is lowered for as long as it makes the loss reject sound rows."""
    for _ in range(_WEAKENINGS + 1):
        own, found = _lowest_of_tukey(minimize, revisions, work, fit)
        if goal != SETTLED:
            found = alternate(minimize, own, replace(work, start=found.X), found, found.X, goal)
        penalty = own.problem.penalty
        if not (penalty and penalty.origin == "chosen" and own.loss and own.loss.rejects_signal):
            break
        weaker = replace(own.problem, penalty=replace(penalty, strength=penalty.strength / _WEAKER))
        revisions = replace(revisions, problem=weaker, strength=None)
    return own.recorded(found)


def _with_first_strength(work: Work, search: StrengthSearch) -> Work:
    problem, X = work.problem, None
    for _ in range(1 if work.objective.quadratic else _FIRST_CHOICES):
        problem, X = search.chosen(problem, X)
    problem = problem.measured()
    workspace = work.workspace.fresh(problem)  # null(C) must be in the scale of these columns
    workspace.analyses = work.workspace.analyses
    return replace(work, objective=objective_of(problem), workspace=workspace)


def _lowest_of_tukey(
    minimize: Minimize, revisions: _Revisions, work: Work, fit: Minimum
) -> tuple[_Revisions, Minimum]:
    """That loss is not convex. Descend from Huber's fit, and for few unknowns a trimmed one."""

    def from_huber(own: _Revisions) -> tuple[Minimum, Array]:
        assert own.loss is not None
        own.loss.law = LAWS["huber"]
        near = alternate(minimize, own, work, fit, fit.X, _AS_A_START)
        own.loss.law = LAWS["tukey"]
        own.loss.convex = own.loss.deviates if own.problem.penalty else None
        return near, near.X

    def descend(start: Array | None) -> tuple[_Revisions, Minimum]:
        own = revisions.copy()
        near, X = from_huber(own) if start is None else (fit, start)
        return own, alternate(minimize, own, replace(work, start=X), near, X)

    if work.start is not None:  # the caller has chosen the valley
        return descend(work.start)
    few = work.problem.n <= FEW_UNKNOWNS
    if not few or (trimmed := trimmed_fit(fit, work.rng)) is None:
        return descend(None)
    found = []
    with suppress(ConvergenceError, NongenericError):
        found.append(descend(trimmed))
    try:
        found.insert(0, descend(None))
    except (ConvergenceError, NongenericError):
        if not found:
            raise
    return found[_lowest(found)]


def _lowest(found: list[tuple[_Revisions, Minimum]]) -> int:
    """The losses of several minima compare only under one scatter and one scale: the least."""
    own = min((own for own, _ in found), key=lambda own: own.scatter.variance if own.scatter else 0)
    model = own.model if own.scatter is None else with_scatter(own.model, own.scatter.variance)
    losses = [copy(each.loss) for each, _ in found if each.loss is not None]
    for loss, (_, minimum) in zip(losses, found, strict=True):
        loss.revised(model, minimum.X)
    totals = [loss.total(min(other.scale for other in losses)) for loss in losses]
    return int(np.argmin(totals + _LOWER * np.arange(len(found))))
