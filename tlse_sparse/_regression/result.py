"""The record that `regress` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse
from numpy.polynomial import Polynomial

from .._base.arrays import Array, Indices, Sparse
from .._base.caching import cached_property
from .._base.errors import InputError
from .._base.errstate import quietly
from .._base.probes import stream
from .._files.tables import Levels
from .._files.text import quote
from .._problem import inputs
from .._problem.noise.sizes import checked_sizes
from .._report.answer import LEVEL, Answer, half_width, on_bounds, shown, t_table
from .._report.findings import digits_only
from .._report.summary import Context, Summary, summarize
from .._solution import Solution, call_of, minimum_of
from .._statistics.covariance import standard_errors
from .._statistics.options import Options, WithOptions
from .._statistics.routes import EstimatedErrors, deviations
from .._statistics.sandwich import Sandwich
from .calibration import Readings, inverse
from .design import Design
from .errors import Errors
from .table import Table, take

NAMED = 8  # coefficients that fit in a message


class Prediction(NamedTuple):
    value: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False, repr=False)
class Regression(WithOptions):
    """The result of `regress`.

    Attributes
    ----------
    coefficients, standard_errors
        Mappings by name. The errors are all computed when first read, and are NaN if the fit is
        exact by construction and the sizes are not `absolute`. `standard_error` gives one alone.
    solution
        The `Solution`, for `diagnostics`, `covariance` and `condition`. Its rows are those that
        were used, and its x holds the coefficients in order. A polynomial far from 0 is held there
        in powers about the middle of its data.
    dropped
        The number of rows that were left out for a missing value.
    """

    solution: Solution
    _design: Design
    _errors: Errors
    _table: Table
    _options: Options
    _limited: bool

    @property
    def _to_named(self) -> Sparse | None:
        return self._design.to_named

    @property
    def _values(self) -> Array:
        return self.solution.x if self._to_named is None else self._to_named @ self.solution.x

    @cached_property
    def coefficients(self) -> dict[str, float]:
        return dict(zip(self._design.names, self._values.tolist(), strict=True))

    @cached_property
    def _deviations(self) -> Array:
        return self._computed(np.arange(len(self.solution.x)))

    def _computed(self, some: Indices) -> Array:
        if not self._has_errors:
            return np.full(len(some), np.nan)
        return standard_errors(self, some, callback=call_of(self.solution).arguments["callback"])

    @property
    def _has_errors(self) -> bool:
        return self._options.absolute or self.solution.degrees_of_freedom > 0

    def _deviations_of(self, some: Indices) -> Array:
        """It does not wait for the others, unless all are few."""
        n = len(self.solution.x)
        if shown(n) == n or ("_deviations" in vars(self) and self.standard_errors_exact):
            return self._deviations[some]
        return self._computed(some)

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self._design.names, self._deviations.tolist(), strict=True))

    @property
    def standard_errors_exact(self) -> bool:
        """False if exact ones would have been slow, and they are simulated to about 5%."""
        return not isinstance(self._deviations, EstimatedErrors)

    @property
    def dropped(self) -> int:
        return self._table.dropped

    @property
    def scatter(self) -> float | None:
        """The further standard deviation of y, if it was asked for. `solution` has its error."""
        return self.solution.scatter

    @property
    def outliers(self) -> np.ndarray:
        """`Solution.outliers`, with an entry for each row of the table. A dropped row is none."""
        mask = np.zeros(len(self._table.kept), bool)
        mask[self._table.kept] = self.solution.outliers
        return mask

    def standard_error(self, name: str) -> float:
        """That of one coefficient, for the cost of one solve. `InputError` if there is none."""
        if name not in (names := self._design.names):
            listed = ", ".join(map(quote, names[:NAMED])) + ", …" * (len(names) > NAMED)
            raise InputError(f"there is no coefficient {quote(str(name))}; they are {listed}")
        return float(self._deviations_of(np.array([names.index(name)]))[0])

    @quietly
    def table(self, level: float = LEVEL) -> dict[str, Any]:
        """The columns name, value, standard_error, lower, upper and p_value, for a frame.

        The interval is value ± t · standard_error, with the chance `level`, and p_value tests a
        value of 0 on both sides. t is Student's, or normal if the sizes are `absolute`. A
        coefficient on a bound has no interval.

        Examples
        --------
        >>> from tlse_sparse import regress
        >>> fit = regress({"t": [0, 1, 2, 3], "y": [1, 3, 4, 7]}, "y", "t", std={"y": 1})
        >>> fit.table()["name"], fit.table(0.9)["upper"].round(2).tolist()
        (['intercept', 't'], [2.35, 2.67])
        """
        inputs.number(level, "level", 0, 1)  # before the work
        solution, errors = self.solution, np.asarray(self._deviations)
        freedom = self._options.freedom(solution)
        columns = t_table(self._values, errors, freedom, level, on_bounds(solution))
        return {"name": list(self._design.names)} | columns

    @quietly
    def predict(
        self,
        table: Any,
        *,
        interval: Literal["confidence", "prediction"] | None = None,
        level: float = 0.95,
    ) -> Any:
        """The fitted y for each row: NaN where an input is missing, though a file drops that row.

        Parameters
        ----------
        interval
            Return ``(value, lower, upper)`` too. "confidence" encloses the true line at the inputs
            as given. "prediction" encloses a new measurement of y, and counts the errors of that
            row, so the table needs any columns that `std` and `correlation` name.
        level
            The chance that an interval holds what it should.

        Raises
        ------
        InputError
            A column is absent, or a factor has a level that the fit has not seen.
        """
        inputs.choice(interval or "confidence", "interval", ("confidence", "prediction"))
        design, level = self._design, inputs.number(level, "level", 0, 1)
        sources = self._errors.sources * (interval == "prediction")
        labels = [term.input.factor for term in design.terms if term.levels is not None]
        wanted = [*design.numeric, *labels, *sources] or [self._errors.y]
        rows = take(table, wanted, labels, design.numeric + sources)
        A, found = design.matrix(rows), np.full((3, len(rows.kept)), np.nan)
        found[:, rows.kept] = A @ self.solution.x
        if interval is None:
            return found[0]
        if len(rows):
            variances = np.square(self._spread(A))
            if interval == "prediction":
                solution, fitted = self.solution, found[0, rows.kept]
                noise = 1.0 if call_of(solution).absolute else solution.variance_factor
                variances += noise * self._errors.residual_variances(
                    design, rows, solution.x, fitted
                )
                variances += (solution.scatter or 0.0) ** 2
            half = half_width(self.solution, self._options, level) * np.sqrt(variances)
            found[1:, rows.kept] += [-half, half]
        return Prediction(*found)

    @quietly
    def invert(self, y: Any, std: Any = 0.0) -> Readings:
        """The input that each reading y stands for: the arrays `value` and `standard_error`.

        `std` is the standard deviation of a reading. The error is √(std² + τ² + s²)/|f′|, where s
        is the standard error of the curve there, and τ any scatter. A missing y gives NaN.

        Raises
        ------
        InputError
            The fit has other inputs than one numeric column; or a reading has no root within the
            range of the calibration, or has two.

        Examples
        --------
        >>> from tlse_sparse import regress
        >>> table = {"c": [0, 1, 2, 3, 4], "signal": [0.0, 2.1, 4.4, 6.9, 9.6]}
        >>> fit = regress(table, "signal", "c", degree={"c": 2}, std={"signal": 1})
        >>> [part.round(3).tolist() for part in fit.invert([5.625], std=0.05)]
        [[2.5], [0.02]]
        """
        design, table, x = self._design, self._table, self.solution.x
        if len(design.terms) != 1 or design.terms[0].levels is not None:
            raise InputError("invert needs a fit with one numeric input, and no factor")
        y, std = inputs.array(y, "y", gaps=True), checked_sizes(std, "std")
        if std.shape not in ((), y.shape):
            raise InputError(f"std must be a number or have the shape of y, not {std.shape}")
        (term,), key = design.terms, design.numeric[0]
        coefficients = x[term.first :] @ term.basis
        coefficients[0] += x[: term.first].sum()
        curve = Polynomial(coefficients)
        measured, observed = (np.asarray(table.columns[name]) for name in (key, self._errors.y))
        found, name = np.full((2, y.size), np.nan), quote(table.names[key])
        found[0] = inverse(curve, term.centre, measured, observed, y.ravel(), name)
        if len(roots := found[0, known := ~np.isnan(found[0])]) and self._has_errors:
            rows = np.c_[np.ones((len(roots), term.first)), term.values(roots)]
            own = np.broadcast_to(std, y.shape).ravel()[known] ** 2 + (self.scatter or 0.0) ** 2
            slopes = np.abs(curve.deriv()(roots - term.centre))
            found[1, known] = np.sqrt(own + np.square(self._spread(rows))) / slopes
        return Readings(*found.reshape(2, *y.shape))

    def _spread(self, A: Any) -> Array:
        """The standard errors of Ax."""
        sandwich = Sandwich(minimum_of(self.solution), self._options)
        return deviations(sandwich, scipy.sparse.csr_array(A), None, stream())

    def _context(self, *, whole: bool) -> Context:
        """With every coefficient, or with those that a summary shows."""
        design, table, n = self._design, self._table, len(self.solution.x)
        some = slice(n if whole else shown(n))
        errors = self._deviations if whole else self._deviations_of(np.arange(n)[some])
        answer = design.names[some], self._values[some], errors
        inputs = design.in_words(table)
        dropped = (
            f", without {table.dropped:,} that {'is' if table.dropped == 1 else 'are'} incomplete"
        )
        return Context(
            f"Regression of {quote(table.names[self._errors.y])} on {inputs}: {len(table):,} rows"
            + dropped * bool(table.dropped),
            Answer(*answer, self._options, n, on_bounds(self.solution)[some]),
            self._errors.in_words(design, table),
            self._errors.std is not None,
            table.where,
            [table.notes] if table.notes else [],
            self._limited,
            "the largest coefficients" + " of the centred powers" * (self._to_named is not None),
            "the columns with errors",
            [*self._unjudged()],
            design.names,
        )

    def _unjudged(self) -> Iterator[str]:
        """The residuals of a level sum to 0, so one cluster can't show how its effect errs."""
        options, table = self._options, self._table
        clusters = np.arange(len(table)) if options.clusters is None else options.clusters
        for term in self._design.factors if options.formula == "robust" else ():
            name = term.input.factor
            if isinstance(column := table.columns[name], Levels):
                one = np.zeros(len(column.names), int)
                one[column.codes] = clusters
                spread = np.bincount(column.codes, clusters != one[column.codes]) > 0
                if alone := int((~spread).sum()):
                    yield (
                        f"{alone:,} of the levels of {quote(table.names[name])} lie within one "
                        f"{'cluster' if options.count else 'row'} each, so the robust errors of "
                        "its coefficients and of the intercept are too small. Read only the others"
                    )

    @quietly
    def summary(self) -> Summary:
        """The coefficients with their errors and intervals, and how far to trust them.

        It is a string, and a notebook shows it as a table.
        """
        return summarize(digits_only(self.solution), self._context(whole=False))

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        shown = [
            f"{name!r}: {value:.6g}"
            for name, value in zip(self._design.names[:NAMED], self._values, strict=False)
        ]
        return f"Regression({{{', '.join(shown)}{', …' * (len(self.solution.x) > NAMED)}}})"
