"""An answer that has passed the check. Inequalities, sensitivity and statistics work on it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, dots, norm
from .._base.caching import cached_property
from .._base.failures import reporting_stalls
from .._problem.correction import residual
from .._problem.polytope import Active
from .._problem.problem import Problem
from .._rows.rows import Block
from .._saddle.nullspace.space import NullSpace
from .._saddle.system import CertifiedSystem
from .influence import effective_unknowns
from .objective import ROUNDING, LocalModel, Objective
from .set_up import SetUp

# Under a penalty, the degrees of freedom may take this much `Rows.work`, which is a few tenths of a
# second with a factor; and on a large problem so many probes.
_FREEDOM_WORK, _FREEDOM_PROBES = 3e7, 4


def weighted_squares(block: Block, X: Array) -> float:
    R = block.whiten(residual(block, X))
    return float(dots(R, R).sum())


class Robust(NamedTuple):
    """What a loss made of the rows. On Dask the arrays are lazy."""

    weights: Any  # ψ(e)/e
    applied: Any  # the same, but never quite 0
    slopes: Any  # ψ′(e)
    outliers: Any
    chi_square: float  # of the other rows
    degrees_of_freedom: float  # likewise
    noise: float  # which stands for the variance factor in the covariance of x
    collapsed: bool  # most rows fit exactly, so that the scale is rounding
    rejects_signal: bool  # some outliers are rows that only the penalty can't follow


class Scatter(NamedTuple):
    variance: float  # τ²
    error: float  # the standard error of that


@dataclass(frozen=True, eq=False, kw_only=True)
class Minimum:
    objective: Objective  # its C includes any active inequalities
    model: LocalModel
    sigma: float  # the root of the objective, with any penalty
    nullspace: NullSpace
    system: CertifiedSystem | None  # with the model's Hessian; None if the problem is nongeneric
    any_multipliers: Array  # zero in the rows of C that were dropped
    lowest: bool  # it is proved that no other minimum is lower
    nullity: Callable[[], int]  # as in `Outcome`
    route: tuple[str, str]  # the names of the method and of the preconditioner
    error: float  # of X, relative to it
    unrefined_error: float  # how far working precision alone was off, if X was refined
    gradient_error: float  # behind the multipliers, in the scaled unknowns
    residuals: tuple[float, float]  # of the constraints and of the gradient
    active: tuple[Active, Array] | None = None  # with the multipliers of C that go with those
    face: tuple[np.ndarray, Array] | None = None  # the active rows of Kx ≤ h, and their multipliers
    set_up: SetUp | None = None
    robust: Robust | None = None
    scatter: Scatter | None = None
    cache: dict[Any, Any] = field(default_factory=dict)  # of results that later calls may share

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @property
    def X(self) -> Array:
        """x as a real block."""
        return self.model.X

    @cached_property
    def multipliers(self) -> Array:
        """Those of least norm."""
        with reporting_stalls("the multipliers"):
            return self.nullspace.attainable(self.any_multipliers)

    @cached_property
    def misfit(self) -> float:
        """σ, without any penalty."""
        if self.problem.penalty is None:
            return self.sigma
        return float(np.sqrt(self.model.hessian().rows.observed.sum(weighted_squares, self.X)))

    def effective_unknowns(self, work: float, probes: int) -> float:
        """Under a penalty, with the arguments of the function of this name."""
        assert self.system is not None
        own = self.objective.quadratic
        system = self.system if own else self.system.with_hessian(self.model.gauss_newton())
        with reporting_stalls("the degrees of freedom"):
            return effective_unknowns(system, work, probes)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """A whole number, unless there is a penalty."""
        problem = self.problem
        if problem.penalty is not None:
            used = self.effective_unknowns(_FREEDOM_WORK, _FREEDOM_PROBES)
            return problem.k * max(problem.observations - used, 0.0) / problem.sides.width
        with reporting_stalls("the rank of C"):
            free = problem.n - self.nullspace.rank - self.nullity()
        return problem.k * (max(problem.observations - free, 0) // problem.sides.width)

    @property
    def chi_square(self) -> tuple[float, float]:
        """With its degrees of freedom. A loss leaves its outliers out."""
        if self.robust is not None:
            return self.robust.chi_square, self.robust.degrees_of_freedom
        return self.misfit**2, self.degrees_of_freedom

    @property
    def variance_factor(self) -> float:
        total, freedom = self.chi_square
        return total / freedom if freedom > 0 else np.nan

    def noise(self, absolute: bool) -> float:
        """The s² in the covariance of x. A loss raises it, by the efficiency that it gives up."""
        if self.robust is None:
            return 1.0 if absolute else self.variance_factor
        if not absolute:
            return self.robust.noise
        if self.robust.collapsed or not self.variance_factor > 0:
            return 1.0
        return max(self.robust.noise / self.variance_factor, 1.0)

    @property
    def rho2(self) -> Array:
        """The variance of each column of the residual, over that of its row."""
        return dots(self.problem.D[:, None], self.X**2) + self.problem.D_b

    @property
    def fits_to_rounding(self) -> bool:
        """Whether the residuals are rounding, and so say nothing of the rows."""
        return bool(self.sigma * np.sqrt(self.rho2.max()) <= self.rounding)

    @property
    def rounding(self) -> float:
        """The most that rounding leaves in the norm of the weighted residuals."""
        problem = self.problem
        size = norm(problem.column_norms[:, None] * self.X) + problem.b_norms.sum()
        return float(ROUNDING * problem.rows.precision * size)

    @property
    def rounding_of_fit(self) -> float:
        """The same for the rows in which b is about Ax, which leaves any huge outlier out."""
        size = 2 * norm(self.problem.column_norms[:, None] * self.X)
        return float(ROUNDING * self.problem.rows.precision * size)

    def narrowed(self, problem: Problem) -> "Minimum":
        """From that of `problem.widened()`, in which each Ritz vector comes twice, and stays so."""
        model = replace(self.model, problem=problem, X=self.X[:, : problem.k])
        return replace(
            self,
            objective=replace(self.objective, problem=problem),
            model=model,
            sigma=self.sigma / 2**0.5,
            system=self.system and self.system.dominated_by(model.hessian()),
            any_multipliers=self.any_multipliers[:, : problem.k],
        )
