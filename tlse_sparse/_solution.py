"""The records that the library returns. A `Solution` is a facade for a `Minimum`."""

from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any, Literal, NamedTuple

import numpy as np

from ._base.arrays import TINY, Array, Sparse
from ._base.caching import cached_property
from ._base.deferred import Deferred
from ._base.errors import InputError
from ._base.errstate import quietly
from ._base.failures import reporting_stalls
from ._base.monitor import Monitor, Progress
from ._problem.call import Call
from ._problem.combinations import require_supported
from ._problem.correction import residual
from ._problem.noise.sizes import counted
from ._problem.polytope import Active
from ._saddle.nullspace.iterative import Iterative
from ._saddle.nullspace.space import NullSpace
from ._solver.deviates import OUTLYING, groups_of, pooled, robust_scale, squares
from ._solver.minimum import Minimum


@quietly
def _rank(space: NullSpace, width: int) -> int:
    with reporting_stalls("the rank of C"):
        return int(space.rank // width)


@dataclass(frozen=True)
class Report:
    """How a solution was reached, and how well it was.

    Attributes
    ----------
    method, preconditioner
        Those that gave the result, after any fallback.
    rank
        The numerical rank of C, with any active bounds and inequalities. If C was never factored,
        it is found when first read.
    iterations
        All iterations, with those of the genericity check.
    products
        The vectors multiplied by A or by Aᵀ. Products with a formed AᵀA are not counted.
    error
        An estimate of the relative error of x, against the exact solution for the data as given. It
        counts rounding, and may be pessimistic. The effect of errors in the data is the business of
        `condition`.
    constraint_residual
        The largest misfit of a row of Cx = d, relative to that row and to x.
    gradient_residual
        ‖Aᵀr + Cᵀλ − σ²x‖, relative to the sizes of A, x and b.
    generic
        False if `minimum_norm` chose x, as the problem has no solution or many.
    minimum
        "global" where it is proved that no x has a smaller correction, and else "local". The proof
        is randomised, and passes a false claim with a chance below 1 in 1,000.
    """

    method: str
    preconditioner: str
    rank: int
    iterations: int
    products: int
    error: float
    constraint_residual: float
    gradient_residual: float
    generic: bool = True
    minimum: Literal["global", "local"] = "global"


setattr(Report, "rank", Deferred("rank"))  # noqa: B010


class Known(NamedTuple):
    """What the kernel finds for a small problem, whose `Minimum` is made only if it is needed."""

    degrees_of_freedom: int
    variances: Array  # of x for a variance factor of 1: by the sandwich, then the classical formula


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `solve`. It keeps its factorizations, for `update` and the condition numbers.

    A pickle is for moving a solution between processes, not for keeping it: save `x` instead.

    Attributes
    ----------
    x
        The solution, read-only.
    sigma
        σ = ‖[E f]‖_F, the size of the least correction, in units of the error sizes. It leaves out
        any penalty.
    report
        A `Report`.
    warnings
        Sentences that say why x should not be trusted, each with a remedy. Usually there is none.
    """

    x: Array
    sigma: float
    report: Report
    _minimum: Minimum
    _history: tuple[Progress, ...]
    _call: Call
    _known: Known | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.x.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__dict__.pop("multipliers", None)  # it would come back writeable
        self.__post_init__()

    @cached_property
    @quietly
    def multipliers(self) -> Array:
        """λ, of least norm, with Aᵀr + Cᵀλ = σ²x. It is computed when first read."""
        minimum, problem = self._minimum, self._minimum.problem
        every = minimum.active[1] if minimum.active else minimum.multipliers
        least: Array = problem.shaped(every[: problem.given_constraints])
        least.flags.writeable = False
        return least

    @property
    def active(self) -> Active:
        """The bounds and inequalities that hold with equality, and their multipliers."""
        active = None if self._known else self._minimum.active
        return active[0] if active else Active.none(len(self.x))

    @property
    @quietly
    def sigma_bar(self) -> float | None:
        """σ̄, the smallest singular value of A on null(C). It and σ̄ − σ are right to 1%.

        `solve` has already confirmed σ̄ > σ. The digits are computed when first read, which may
        cost a few solves. It is None under a penalty, and where the error sizes are not separable.
        """
        minimum = self._minimum
        if minimum.system is not None and "sigma_bar" not in minimum.cache:
            with reporting_stalls("σ̄"):
                minimum.cache["sigma_bar"] = minimum.model.sigma_bar(minimum.system.detached())
        return None if (value := minimum.cache["sigma_bar"]) is None else float(value)

    @property
    @quietly
    def degrees_of_freedom(self) -> float:
        """q − n + rank C for each right-hand side, as an int. Rows of weight 0 don't count.

        Nor do the directions of x that `minimum_norm` settles. Under a penalty it is the float
        q − edf, where edf is the trace of the hat matrix. That takes a solve for each row of A or
        of L, or is estimated to about √edf if they are many.
        """
        return (self._known or self._minimum).degrees_of_freedom

    @property
    @quietly
    def variance_factor(self) -> float:
        """σ² over the degrees of freedom, or NaN without any. True error sizes give about 1.

        With a loss, it is that of the rows that are not `outliers`, at their full weight.
        """
        if not self._known:
            return self._minimum.variance_factor
        freedom = self.degrees_of_freedom
        return self.sigma**2 / freedom if freedom > 0 else np.nan

    @property
    def strength(self) -> float | None:
        """That of the penalty, as it was given or chosen. None if there is no penalty."""
        if self._call.arguments["penalty"] is None:
            return None
        return 0.0 if (penalty := self._minimum.problem.penalty) is None else penalty.strength

    @property
    def scatter(self) -> float | None:
        """τ, the further standard deviation of b that ``scatter=True`` found. Otherwise None."""
        found = None if self._known else self._minimum.scatter
        return None if found is None else float(found.variance**0.5)

    @property
    def scatter_error(self) -> float | None:
        """Its standard error. Where τ can't be told from 0, it is the τ that could go unseen."""
        if (found := None if self._known else self._minimum.scatter) is None:
            return None
        return float(found.error / max(2 * found.variance**0.5, found.error**0.5, TINY))

    @property
    def robust_weights(self) -> Any:
        """The share of its weight that the loss leaves each row, from 0 to 1.

        It is 1 with no loss, and for a row of weight 0.
        """
        robust = self._minimum.robust
        return np.ones(len(self.residual)) if robust is None else robust.weights.copy()

    @property
    @quietly
    def outliers(self) -> Any:
        """A mask of the rows whose residual is beyond 4.685 robust standard deviations.

        Without a loss they have pulled the fit toward themselves, and some may hide.
        """
        minimum, model = self._minimum, self._minimum.problem.model
        if minimum.robust is not None:
            return minimum.robust.outliers.copy()
        require_supported(minimum.problem.features | {"scatter or loss": True})
        groups, judged = groups_of(model.rows), model.rows.stack(counted, width=1)[:, 0] > 0
        sizes = 1.0 if groups is None else pooled(np.ones(len(groups)), groups)
        deviates = np.sqrt(squares(model, minimum.X, groups) / sizes)
        floor = minimum.rounding / np.sqrt(minimum.rho2[0])
        return deviates > OUTLYING * max(robust_scale(deviates, sizes, judged), floor)

    def summary(self) -> str:
        """What the command line prints: x with its errors, the fit, warnings and the conditioning.

        A notebook shows it with a table. It costs the three condition numbers with upper ends.
        """
        return summary_of(self)

    @cached_property
    @quietly
    def residual(self) -> Any:
        """r = Ax − b."""
        problem = self._minimum.problem
        return problem.shaped(problem.model.rows.stack(residual, self._minimum.X, width=problem.k))

    @quietly
    def correction(self) -> tuple[Any, Any]:
        """The least (E, f) with (A + E)x = b + f.

        In the plain model E = −r xᴴ/ρ² and f = r/ρ², where ρ² = 1 + ‖x‖². E is a `LinearOperator`,
        unless the entries have errors of their own: then it is a sparse array with that pattern.
        """
        E, F = self._minimum.model.correction()
        return E, self._minimum.problem.shaped(F)

    @quietly
    def adjusted(self) -> Array:
        """The measurements of a `noise.Shared`, changed as little as makes Ax = b hold.

        It raises `InputError` unless that model was given its `values`.
        """
        if (values := self._minimum.problem.model.measurements) is None:
            raise InputError(
                "only a solution with noise=Shared(..., values=...) has measurements to adjust. "
                "correction() gives the changes to A and b"
            )
        return np.asarray(values + self._minimum.model.adjustments())

    def __repr__(self) -> str:
        x = np.array2string(self.x, precision=6, threshold=6, edgeitems=2, max_line_width=200)
        return (
            f"Solution(x={' '.join(x.split())}, sigma={self.sigma:.6g}, "
            f"method={self.report.method!r}, iterations={self.report.iterations})"
        )


setattr(Solution, "_minimum", Deferred("_minimum"))  # noqa: B010


@dataclass(frozen=True)
class Estimate:
    """A computed or estimated quantity. ``float(estimate)`` is its value.

    Attributes
    ----------
    value
        The best figure. An estimate of an upper bound is not itself a bound, so `error_bound` gives
        the upper end here.
    exact
        Whether `value` is right to rounding.
    lower, upper
        They enclose the quantity with probability 0.99 or more. `upper` is infinite where nothing
        is known.
    solves
        The saddle-point solves behind it, even those that an earlier call made and kept.
    is_bound
        Whether the quantity is an upper bound, for a condition number or an error.
    component
        The index of x at which a mixed or componentwise number is reached, as far as is known, and
        otherwise None. With several right-hand sides it is a pair.
    """

    value: float
    exact: bool
    lower: float
    upper: float
    solves: int
    is_bound: bool = False
    component: int | tuple[int, int] | None = None

    def __float__(self) -> float:
        return self.value

    def __format__(self, specification: str) -> str:
        return format(self.value, specification) if specification else str(self)

    def __str__(self) -> str:
        if self.exact:
            return f"{self.value:.6g}"
        if self.is_bound and self.value == self.upper:
            return f"{self.value:.3g} (a bound, with probability 0.99)"
        what = "an estimate of a bound, not a bound" if self.is_bound else "an estimate"
        return f"about {self.value:.3g} ({what}, in [{self.lower:.3g}, {self.upper:.3g}])"


def solution_of(minimum: Minimum, monitor: Monitor, call: Call, counted: int) -> Solution:
    """An operator had `counted` so many products before this call."""
    problem, space, width = minimum.problem, minimum.nullspace, minimum.problem.sides.width
    rank: Any = partial(_rank, space, width)  # an iteration finds it only with more work
    report = Report(
        *minimum.route,
        rank if isinstance(space, Iterative) else rank(),
        monitor.iterations,
        (problem.model.rows.tally() or 0) - counted or monitor.products,
        minimum.error,
        *minimum.residuals,
        generic=minimum.system is not None,
        minimum="global" if minimum.lowest else "local",
    )
    x = problem.shaped(np.array(minimum.X, order="C"))
    history = tuple(monitor.history or ())
    return Solution(x, minimum.misfit, report, minimum, history, call)


@singledispatch
def summary_of(result: object) -> str:
    """The report layer lies above the records, and registers its own function for each."""
    raise NotImplementedError


class Wrapping:
    """A result that holds a `Solution`, and may stand for it."""

    solution: Solution

    @property
    def _to_named(self) -> Sparse | None:
        """The map from the solution's x to the result's own coefficients, if they differ."""
        return None


def to_named(result: Solution | Wrapping) -> Sparse | None:
    return result._to_named if isinstance(result, Wrapping) else None


def require_own_unknowns(result: Solution | Wrapping) -> None:
    """For a figure that describes x, and could pass for one of the named coefficients."""
    if to_named(result) is not None:
        raise InputError(
            "this polynomial was fitted in powers about the middle of its data, and this figure "
            "would be of their coefficients, not of the named ones. Pass its `solution` for that"
        )


def unwrapped(solution: Solution | Wrapping) -> Solution:
    if isinstance(solution, Wrapping):
        return solution.solution
    if not isinstance(solution, Solution):
        remedy = ". Pass its attribute `solution`" * hasattr(solution, "ppoly")
        raise InputError(
            f"solution must come from solve or regress, not be a {type(solution).__name__}{remedy}"
        )
    return solution


def minimum_of(solution: Solution | Wrapping) -> Minimum:
    """What lies behind a solution, for the functions that take one."""
    return unwrapped(solution)._minimum


def call_of(solution: Solution) -> Call:
    return unwrapped(solution)._call


def known_of(solution: Solution | Wrapping) -> Known | None:
    return unwrapped(solution)._known
