"""The strength of a penalty, by generalized cross-validation (Golub, Heath and Wahba, 1979).

It minimises ‖r‖²/(q − edf)² for a least squares fit, where edf is the effective number of unknowns.
The same score of σ² itself fails if A is noisy, since a larger x then lowers σ². So A is taken as
exact, under the weights that the last x gave.

1. Start where the columns of L weigh as much as those of A, or at the last choice.
2. Step by factors of 10 each way, until the score has turned up or the fit no longer changes.
3. Close in on the lowest score until it has near neighbours, and take the vertex of their parabola.
4. That score judges Ax, which hides much of the noise in x. So estimate the error of x itself for
   greater strengths, with the x of step 3 as the pilot, and move on if that error falls by much.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from .._base.arrays import TINY, Array, norm
from .._base.failures import RouteFailed
from .._objectives.quotient.model import evaluate
from .._objectives.quotient.newton import least_squares
from .._objectives.quotient.objective import Quotient
from .._problem.column_norms import measure
from .._problem.noise.derived import frozen
from .._problem.penalty import Limit
from .._problem.problem import Problem
from .._rows.rows import LocalRows
from .._saddle.preconditioners import base as preconditioners
from .._saddle.system import KKTSystem
from .._solver.influence import MOST_PROBES, ROUGH_RTOL, effective_unknowns, probe_gradients
from .._solver.minimum import weighted_squares
from .._solver.work import Work

T = TypeVar("T")

# Powers of 10 from the balance of A and L. Beyond them rounding hides one of the two in the other.
_RANGE = -14, 18
# A trial's trace may take this much `Rows.work`, and on a large problem so many probes (empirical).
_TRACE_WORK, _TRACE_PROBES = 2e6, 2
_FLAT = 0.01  # a step that changes edf by less than so many unknowns has changed nothing
# Steps with no change, after which a walk ends. Without a factor each step triples the cost of a
# trial, so it also ends after so many that were no better.
_PATIENCE = 2
_RISE = 2.0  # a score so many times the best shows a fit to noise, which less strength can't mend
_SURE = 3.0  # standard deviations of the logarithm of a χ², by which a score may be too low
_CLOSE = 0.3  # powers of 10 between the last trials: so near, the score is all but a parabola
_CLOSINGS = 5  # enough for such steps to cross a power of 10
# The estimate of step 4 can't see the pilot's bias. So the squared error must fall to this share
# (empirical: with a half, the cases that gain do so, and the others stay).
_GAIN = 0.5


class _Trial(NamedTuple):
    score: float
    squares: float  # ‖r‖²
    edf: float
    X: Array
    factored: bool


class _Trials(dict[float, _Trial]):
    """The fits under one set of weights, by the power of 10 in their strength over `balance`."""

    def __init__(self, work: Work, problem: Problem, X: Array | None) -> None:
        assert problem.penalty is not None
        model, self.penalty = frozen(problem.model, X), replace(problem.penalty, sums={})
        self.work, self.problem = work, replace(problem, model=model)
        self.start = np.zeros((problem.n, problem.k)) if X is None else X
        alone = replace(self.penalty.fixed, start=0, weights=None)
        of_A, of_L = (np.median(measure(rows)[0]) for rows in (model.rows, LocalRows([alone])))
        self.balance = float(of_A / of_L) ** 2

    def _run(self, power: float, figures: Callable[[Problem, Array, KKTSystem], T]) -> T:
        """`figures` of the fit at this strength, which starts from the nearest that is known."""
        penalty = replace(self.penalty, strength=self.balance * 10.0**power)
        problem = replace(self.problem, penalty=penalty).measured()
        work = self.work.with_objective(Quotient(problem))
        X = self[min(self, key=lambda known: abs(known - power))].X if self else self.start

        def task(system: KKTSystem) -> T:
            fit = least_squares(work, system, start=evaluate(problem, system, X))
            return figures(problem, fit.X, system)

        return work.workspace.run(task)

    def solve_at(self, power: float) -> _Trial:
        if power not in self:
            self[power] = self._run(power, _trial)
        return self[power]

    @property
    def best(self) -> float:
        """Of the local minima, the lowest once the chance in its score is allowed for.

        With few degrees of freedom left, a score can be low by luck alone.
        """
        powers = sorted(self, reverse=True)
        scores = np.array([np.inf, *(self[power].score for power in powers), np.inf])
        local = (scores[1:-1] <= scores[:-2]) & (scores[1:-1] <= scores[2:])
        freedom = self.problem.observations - np.array([self[power].edf for power in powers])
        luck = _SURE * np.sqrt(2 / np.maximum(freedom, _FLAT))
        return powers[int(np.argmin(np.where(local, np.log(scores[1:-1]) + luck, np.inf)))]

    def walk(self, power: float, step: int) -> None:
        """Step 2, in one direction."""
        flat = worse = 0
        while _RANGE[0] <= power + step <= _RANGE[1] and max(flat, worse) < _PATIENCE:
            last, power = self[power], power + step
            # ‖r‖ grows with the strength, so the first bounds the score of all stronger ones.
            floor = last.squares / self.problem.observations**2 if step > 0 else last.score / _RISE
            if floor > self[self.best].score:
                return
            try:
                trial = self.solve_at(power)
            except RouteFailed:  # it is too ill-conditioned
                return
            flat = flat + 1 if abs(trial.edf - last.edf) < _FLAT else 0
            worse = 0 if trial.factored or power == self.best else worse + 1

    def close_in(self) -> float:
        """Step 3. The best trial must have a neighbour on each side."""
        wanted = [self._vertex()]
        with suppress(RouteFailed):
            for _ in range(_CLOSINGS):
                for power in wanted:
                    apart = all(abs(power - known) > _CLOSE / 3 for known in self)
                    if apart and min(self) < power < max(self):
                        self.solve_at(power)
                best = self.best
                sides = (
                    s for s in (-1, 1) if not any(0 < s * (p - best) < 1.5 * _CLOSE for p in self)
                )
                wanted = [best + side * _CLOSE for side in sides]
        return self._vertex()

    def _vertex(self) -> float:
        """Of the parabola through the best trial and its neighbours."""
        powers, best = sorted(self), self.best
        three = powers[max((place := powers.index(best)) - 1, 0) : place + 2]
        scores = np.log([self[power].score for power in three])
        if len(three) < 3 or not np.isfinite(scores).all():
            return best
        curvature, slope, _ = np.polyfit(np.subtract(three, best), scores, 2)
        return best - float(slope / (2 * curvature)) if curvature > 0 else best

    def for_x(self, power: float) -> float:
        """Step 4. Y is how x answers to noise like the residuals, so ‖Y‖² is its variance."""
        best = self[self.best]
        size = np.sqrt(best.squares / (self.problem.observations - best.edf))
        X0, Y0 = self._run(power, responses := partial(_responses, size))
        risks = {power: norm(Y0) ** 2}
        with suppress(RouteFailed):
            for stronger in np.arange(power + _CLOSE, max(self), _CLOSE).tolist():
                X, Y = self._run(stronger, responses)
                bias = max(norm(X - X0) ** 2 - _by_chance(Y - Y0), 0.0)  # squared
                if (risk := bias + norm(Y) ** 2) >= min(risks.values()):
                    break
                risks[stronger] = risk
        return max(risks) if risks[max(risks)] < _GAIN * risks[power] else power


def _trial(problem: Problem, X: Array, system: KKTSystem) -> _Trial:
    squares = max(problem.model.rows.sum(weighted_squares, X), TINY)
    edf = effective_unknowns(system, _TRACE_WORK, _TRACE_PROBES)
    freedom = problem.observations - edf
    score = squares / freedom**2 if freedom > _FLAT else np.inf
    factored = system.preconditioner.strength >= preconditioners.Strength.BAND
    return _Trial(score, squares, edf, X, factored)


def _responses(size: float, problem: Problem, X: Array, system: KKTSystem) -> tuple[Array, Array]:
    count = int(np.clip(_TRACE_WORK / system.rows.work, _TRACE_PROBES, MOST_PROBES))
    noise = problem.model.rows.sum(probe_gradients, np.arange(count))
    return X, system.inverse(noise, ROUGH_RTOL) * size / np.sqrt(count)


def _by_chance(Y: Array) -> float:
    """The squared length of such a response: its mean, and one standard deviation more.

    That matters where few directions carry it, since one that is large by chance looks like signal.
    """
    products, count = Y.T @ Y, Y.shape[1]
    across = norm(products - np.diag(products.diagonal())) ** 2 * count / (count - 1)
    return float(products.trace() + np.sqrt(2 * across))


class StrengthSearch:
    """It keeps null(C) and the symbolic factors of a workspace for all its trials."""

    def __init__(self, work: Work) -> None:
        self.work, self.power = replace(work, give_up=None), 0.0

    def chosen(self, problem: Problem, X: Array | None) -> tuple[Problem, Array | None]:
        """The problem with the strength that suits the weights at X, and the fit under those."""
        trials = _Trials(self.work, problem, X)
        limit: Limit | None = None
        try:
            trials.solve_at(self.power)
        except RouteFailed:  # no strength would help, and the solve will say why
            return _with_strength(problem, trials.balance, None), X
        for step in (1, -1):
            trials.walk(self.power, step)
        self.power, best = trials.best, trials[trials.best]
        if abs(best.edf - trials[max(trials)].edf) < _FLAT:
            limit = "strongest"
        elif abs(best.edf - trials[min(trials)].edf) < _FLAT:
            limit = "weakest"
        else:
            self.power = trials.close_in()
        for_x = limit is None and not trials.penalty.smooths
        strength = trials.balance * 10.0 ** (trials.for_x(self.power) if for_x else self.power)
        return _with_strength(problem, strength, limit), trials[trials.best].X


def _with_strength(problem: Problem, strength: float, limit: Limit | None) -> Problem:
    assert problem.penalty is not None
    penalty = replace(problem.penalty, strength=strength, origin="chosen", limit=limit)
    return replace(problem, penalty=penalty)
