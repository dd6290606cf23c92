"""Robust losses: minimise Σρ(eᵢ/s), by giving row i's term in σ² the weight ψ(eᵢ/s)/(eᵢ/s).

eᵢ is the residual over its error size, ψ is ρ′, and s is the robust scale of the eᵢ.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._problem.noise.derived import reweighted
from .._problem.noise.model import Model
from .._problem.noise.sizes import counted
from .._solver.deviates import OUTLYING, groups_of, pooled, robust_scale, squares
from .._solver.minimum import Minimum, Robust
from .._statistics.diagnostics import at_a_glance

_HUBER = 1.345  # where Huber's loss turns linear, which makes it 95% efficient
# A rejected row keeps the weight this/(e/s)². That moves x by under 10⁻⁸ standard errors, but lets
# an unknown that no other row measures stay determined, with a standard error that says how badly.
_RESIDUAL_WEIGHT = 1e-8
# Below this mean redundancy, which is three rows for each unknown, residuals are standardized.
_LOW_REDUNDANCY = 2 / 3
# Among few rows, rejecting one shrinks the median, and so leads to rejecting more. Rousseeuw and
# Leroy (1987) widen the scale by 5/ν. Here that fades out at so many degrees of freedom.
_ENOUGH = 16
_COLLAPSED = 100  # a scale within this factor of rounding says that most rows fit exactly
_SUITED = 2.5  # standard deviations, within which 99% of sound rows lie
_UNCHECKED = 1e-3  # a row of less redundancy hardly shows its error, and is not judged


class Law(NamedTuple):
    """Functions of |e|/s."""

    weight: Callable[[Any], Any]  # ψ(t)/t
    slope: Callable[[Any], Any]  # ψ′(t)
    few_rows: float = 0.0  # c: with ν < `_ENOUGH` degrees of freedom, s is widened by about c/ν


def _inside(t: Any) -> Any:
    return 1 - np.minimum(t / OUTLYING, 1.0) ** 2


def _total(t: Any) -> float:
    """Tukey's Σρ, in which an outlier counts 1."""
    return float((1 - _inside(t) ** 3).sum())


LAWS = {
    "huber": Law(lambda t: _HUBER / np.maximum(t, _HUBER), lambda t: 1.0 * (t <= _HUBER)),
    "tukey": Law(lambda t: _inside(t) ** 2, lambda t: _inside(t) * (5 * _inside(t) - 4), 5.0),
}


class Loss:
    """It takes what it needs to know of the rows from their least squares fit."""

    def __init__(self, law: str, model: Model, fit: Minimum) -> None:
        self.law, self.groups = LAWS[law], groups_of(model.rows)
        self.sizes = 1.0 if self.groups is None else pooled(np.ones(len(self.groups)), self.groups)
        count, self.freedom = fit.problem.observations, fit.degrees_of_freedom
        if np.max(self.sizes) > count / 2 > 1:
            raise InputError(
                "a loss weighs rows whose errors are linked together, and here most rows are "
                "linked. Find the blunders with diagnostics, and take them out"
            )
        self.counted = model.rows.stack(counted, width=1)[:, 0] > 0
        # A row that no other checks has no residual, and would draw the median toward 0.
        self.judged = squares(fit.problem.model, fit.X, self.groups) > fit.rounding**2 / count
        self.redundancy: Any = None
        if fit.system is not None and 0 < self.freedom < _LOW_REDUNDANCY * count:
            self.redundancy = pooled(at_a_glance(fit).redundancy, self.groups) / self.sizes
            self.judged = self.judged & (self.redundancy > _UNCHECKED)
        # Rounding over the misfit: in the units of any later model, that bounds the scale below.
        self.resolution = fit.rounding / max(fit.misfit, fit.rounding) if fit.rounding else 1.0
        self.floor: float | None = None
        self.scale, self.collapsed = 0.0, False
        self.applied: Any = 1.0
        self.outliers: Any = None
        self.convex: Any = None  # the deviates at Huber's fit, if Tukey's descended from that

    def follow(self, last: Minimum) -> None:
        """Take the rounding from a fit under these weights, which a huge outlier does not swell."""
        if self.scale:
            count = last.problem.observations
            self.floor = last.rounding_of_fit / float(np.sqrt(count * last.rho2[0]))

    def revised(self, model: Model, X: Array) -> Model:
        """With the weights that X calls for."""
        self.squares = squares(model, X, self.groups) / self.sizes
        self.deviates = e = self._standardized(np.sqrt(self.squares))
        floor = self.floor or self.resolution * float(np.sqrt(self.squares.mean()))
        widening = 1 + self.law.few_rows * max(1 / max(self.freedom, 1) - 1 / _ENOUGH, 0.0)
        self.scale = max(widening * robust_scale(e, self.sizes, self.judged), floor)
        self.collapsed = self.scale <= _COLLAPSED * floor
        t = e / (self.scale or np.inf)
        self.weights, self.outliers = self.law.weight(t), t > OUTLYING
        self.applied = np.maximum(self.weights, self._least_weights)
        return reweighted(model, self.applied)

    def without_outliers(self, model: Model) -> Model:
        """The other rows at full weight. Cross-validation under the loss's own would feed on it."""
        kept = reweighted(model, np.where(self.outliers, self._least_weights, 1.0))
        return kept._replace(ignored=model.ignored + int(self.outliers.sum()))

    @property
    def _least_weights(self) -> Any:
        return _RESIDUAL_WEIGHT / np.maximum(self.deviates / (self.scale or np.inf), 1.0) ** 2

    def _standardized(self, e: Any) -> Any:
        """The residual that a row would have at full weight, over the root of its redundancy.

        Its own lower weight has raised its residual, and must not count against it again.
        """
        if (r := self.redundancy) is None:
            return e
        restored = e * (r + (1 - r) * self.applied)
        return np.where(r > _UNCHECKED, restored / np.sqrt(np.maximum(r, _UNCHECKED)), 0.0)

    def total(self, scale: float) -> float:
        """Tukey's Σρ at the last X, for any scale."""
        return _total(self.deviates / (scale or np.inf))

    @property
    def rejects_signal(self) -> bool:
        """Whether rows that Huber's fit suits have been rejected, though that raised the loss.

        Only a penalty can pay for that, when it is cheaper to give up a peak than to follow it.
        """
        if self.convex is None or not self.scale:
            return False
        before = self.convex / self.scale
        raised = self.total(self.scale) > _total(before) + 1
        return bool(raised and (self.outliers & (before < _SUITED)).any())

    def recorded(self, minimum: Minimum) -> Minimum:
        """With the weights behind this minimum, and the noise that its covariance should assume.

        That is Huber's (1981, section 7.6), for a Hessian in which the rows keep their weights.
        """
        t, count = self.deviates / (self.scale or np.inf), minimum.problem.observations
        slopes = self.weights + (self.law.slope(t) - self.weights) / self.sizes
        kept = self.counted & ~self.outliers
        terms = slopes, slopes**2, self.weights, (self.weights * self.deviates) ** 2
        sums = np.stack([*terms, self.squares * kept, kept], axis=1).T @ (1.0 * self.counted)
        slope, square, weight, psi2, chi_square, inliers = np.asarray(sums) / count
        freedom = minimum.degrees_of_freedom
        small_sample = 1 + (1 - freedom / count) * (square / slope**2 - 1)
        psi2 *= count / max(freedom, 1) if self.redundancy is None else 1.0
        noise = float(small_sample**2 * psi2 * weight / slope**2)
        left = freedom - round(count * (1 - inliers))
        rows = self.weights, self.applied, slopes, self.outliers
        convex = self.law is LAWS["huber"] and minimum.objective.quadratic
        robust = Robust(
            *rows, float(count * chi_square), left, noise, self.collapsed, self.rejects_signal
        )
        return replace(minimum, robust=robust, lowest=minimum.lowest and convex)
