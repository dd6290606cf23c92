"""The records that the library returns."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError, InputError
from .._base.errstate import quietly
from .._base.monitor import Monitor, Progress, Stalled
from .._saddle.nullspace.iterative import Iterative
from .._saddle.nullspace.space import NullSpace
from .._saddle.spectrum import smallest_singular_value
from .._saddle.system import Saddle
from .correction import adjustments, residual, separable_correction, varying_correction
from .polytope import Active
from .problem import Problem

__all__ = ["Estimate", "Progress", "Report", "Solution"]


class _WhenRead:
    """A field that may be given a function, which is then called when the field is first read."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, record: object, owner: type | None = None) -> int:
        if record is None:
            raise AttributeError(self.name)
        fields = vars(record)
        if callable(fields[self.name]):
            fields[self.name] = fields[self.name]()
        return int(fields[self.name])

    def __set__(self, record: object, value: int | Callable[[], int]) -> None:
        vars(record)[self.name] = value


@quietly
def _rank(space: NullSpace, width: int) -> int:
    with reporting_stalls("the rank of C"):
        return space.rank // width


def rank_of(space: NullSpace, width: int) -> Any:
    """The rank, or where that would take more work, a function that finds it."""
    return partial(_rank, space, width) if isinstance(space, Iterative) else space.rank // width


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
        "global" where it is proved that no x has a smaller correction, and else "local".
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


setattr(Report, "rank", _WhenRead("rank"))  # noqa: B010


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `solve`. It keeps its factorizations for the sensitivity functions.

    A pickle is for moving a solution between processes, not for keeping it: save `x` instead.

    Attributes
    ----------
    x
        The solution, read-only.
    sigma
        σ = ‖[E f]‖_F, the size of the least correction, in units of the error sizes.
    report
        A `Report`.
    """

    x: Array
    sigma: float
    report: Report
    _problem: Problem
    _nullspace: NullSpace
    _multipliers: Array  # any that fit
    _system: Saddle | None  # certified at the solution; None if the problem is nongeneric
    _largest: float  # the singular value that σ̄ must exceed: σ, for one right-hand side
    _mended: float  # the relative error of x before it was refined
    _gradient_error: float  # in the scaled unknowns
    _exact_sides: int  # combinations of exact right-hand sides on which no correction acts
    _history: tuple[Progress, ...]
    _cache: dict[Any, Any] = field(default_factory=dict)
    _held: tuple[Active, Array] | None = None  # with the multipliers of C that go with those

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
        every = self._held[1] if self._held else self._all_multipliers
        least: Array = self._problem.shaped(every[: self._problem.given_constraints])
        least.flags.writeable = False
        return least

    @cached_property
    def _all_multipliers(self) -> Array:
        """With those of the active inequalities, as if they were equalities."""
        with reporting_stalls("the multipliers"):
            return self._nullspace.attainable(self._multipliers)

    @property
    def active(self) -> Active:
        """The bounds and inequalities that hold with equality, and their multipliers."""
        return self._held[0] if self._held else Active.none(len(self.x))

    @property
    def _X(self) -> Array:
        """x as a real block."""
        return self._problem.sides.reals(self.x.reshape(len(self.x), -1))

    @property
    @quietly
    def sigma_bar(self) -> float | None:
        """σ̄, the smallest singular value of A on null(C). It and σ̄ − σ are right to 1%.

        `solve` has already confirmed σ̄ > σ. The digits are computed when first read, which may
        cost a few solves. It is None where the error sizes are not separable.
        """
        if self._problem.varying:
            return None
        if "sigma_bar" not in self._cache:
            assert self._system is not None
            system = replace(self._system, monitor=Monitor())
            with reporting_stalls("σ̄"):
                value = smallest_singular_value(system, self._problem.D, self._largest)
            self._cache["sigma_bar"] = value
        return float(self._cache["sigma_bar"])

    @property
    def degrees_of_freedom(self) -> int:
        """q − n + rank C for each right-hand side. Rows of weight 0 don't count."""
        problem = self._problem
        return problem.k * (
            (problem.observations - problem.n) // problem.sides.width + self.report.rank
        )

    @property
    def variance_factor(self) -> float:
        """σ² over the degrees of freedom, or NaN without any. True error sizes give about 1."""
        return self.sigma**2 / self.degrees_of_freedom if self.degrees_of_freedom > 0 else np.nan

    @cached_property
    @quietly
    def residual(self) -> Any:
        """r = Ax − b."""
        problem = self._problem
        return problem.shaped(problem.rows.stack(residual, self._X, width=problem.k))

    @quietly
    def correction(self) -> tuple[Any, Any]:
        """The least (E, f) with (A + E)x = b + f.

        In the plain model E = −r xᴴ/ρ² and f = r/ρ², where ρ² = 1 + ‖x‖². E is a `LinearOperator`,
        unless the entries have errors of their own: then it is a sparse array with that pattern.
        """
        if self._problem.varying:
            assert self._system is not None
            E, F = varying_correction(self._system.rows, self._problem.labels)
        else:
            E, F = separable_correction(self._problem, self._X, self._exact_sides)
        return E, self._problem.shaped(F)

    @quietly
    def adjusted(self) -> Array:
        """The measurements of a `noise.Shared`, changed as little as makes Ax = b hold.

        It raises `InputError` unless that model was given its `values`.
        """
        if (values := self._problem.model.measurements) is None or self._system is None:
            raise InputError(
                "only a solution with noise=Shared(..., values=...) has measurements to adjust. "
                "correction() gives the changes to A and b"
            )
        return np.asarray(values + self._system.rows.sum(adjustments))

    def __repr__(self) -> str:
        x = np.array2string(self.x, precision=6, threshold=6, edgeitems=2, max_line_width=200)
        return (
            f"Solution(x={' '.join(x.split())}, sigma={self.sigma:.6g}, "
            f"method={self.report.method!r}, iterations={self.report.iterations})"
        )


@dataclass(frozen=True)
class Estimate:
    """A computed or estimated quantity. ``float(estimate)`` is its value.

    Attributes
    ----------
    value
        The best figure. An estimate of an upper bound is not itself a bound.
    exact
        Whether `value` is right to rounding.
    lower, upper
        They enclose the quantity with probability 0.99 or more. `upper` is infinite where nothing
        is known.
    solves
        The saddle-point solves that it took.
    is_bound
        Whether the quantity is an upper bound, for a condition number or an error.
    """

    value: float
    exact: bool
    lower: float
    upper: float
    solves: int
    is_bound: bool = False

    def __float__(self) -> float:
        return self.value

    def __format__(self, specification: str) -> str:
        return format(self.value, specification) if specification else str(self)

    def __str__(self) -> str:
        if self.exact:
            return f"{self.value:.6g}"
        what = "an estimate of a bound, not a bound" if self.is_bound else "an estimate"
        return f"about {self.value:.3g} ({what}, in [{self.lower:.3g}, {self.upper:.3g}])"


@contextmanager
def reporting_stalls(what: str) -> Iterator[None]:
    """Turn a stalled iteration after the solve into the public error."""
    try:
        yield
    except Stalled as error:
        raise ConvergenceError(
            f"{what} could not be computed: {error}. Solve with a stronger preconditioner"
        ) from None
