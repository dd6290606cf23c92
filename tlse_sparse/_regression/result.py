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
from .._base.failures import reporting_stalls
from .._base.probes import stream
from .._files.tables import Levels, Meaning
from .._files.tables.frames import unit_of
from .._files.text import quote
from .._problem import inputs
from .._problem.noise.sizes import checked_sizes
from .._report.answer import LEVEL, Answer, half_width, on_bounds, shown, t_table
from .._report.findings import digits_only, or_reason
from .._report.summary import Context, Summary, summarize
from .._solution import Solution, call_of, minimum_of
from .._statistics.covariance import covariance, standard_errors
from .._statistics.options import Options, WithOptions
from .._statistics.routes import EstimatedErrors, deviations
from .._statistics.sandwich import Sandwich
from .calibration import Readings, inverse
from .design import Design
from .errors import Errors
from .sums import note
from .table import Table, converted, take
from .wald import Test, wald

NAMED = 8  # coefficients that fit in a message


class Prediction(NamedTuple):
    value: Array
    lower: Array
    upper: Array


def _readings(y: Any, std: Any, unit: Any) -> tuple[Array, Array]:
    """In the unit of the fit's y, and with NaN for what is missing."""
    y, std = (np.ma.filled(v.astype(float), np.nan) if np.ma.isMA(v) else v for v in (y, std))
    y, std = (
        converted(
            inputs.array(given, name, gaps=True), unit_of(given), unit, name, "the fit", error
        )
        for given, name, error in ((y, "y", False), (std, "std", True))
    )
    if std.shape not in ((), y.shape):
        raise InputError(f"std must be a number or have the shape of y, not {std.shape}")
    return y, checked_sizes(np.where(np.isnan(y), 0.0, std), "std")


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
    def reduced_chi_square(self) -> float:
        """χ² over its degrees of freedom, which is `Solution.variance_factor`."""
        return self.solution.variance_factor

    @cached_property
    def covariance(self) -> Array:
        """Of the coefficients, in their order. `InputError` if so large an array would not fit."""
        n = len(self.solution.x)
        found = covariance(self).toarray() if self._has_errors else np.full((n, n), np.nan)
        found.flags.writeable = False
        return found

    @property
    def residuals(self) -> Array:
        """y minus the fit at the inputs as measured, for each row of the table; NaN if dropped.

        The table of one group of ``by=`` is that group's complete rows.
        """
        table, found = self._table, np.full(len(self._table.kept), np.nan)
        fitted = self._design.matrix(table) @ self.solution.x
        found[table.kept] = np.asarray(table.columns[self._errors.y]) - fitted
        return found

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
    def test(self, *hypotheses: str) -> Test:
        """Wald's test that these equalities all hold: a `statistic` and a `p_value`.

        They are written as constraints are. The statistic is F, or χ² if the sizes are `absolute`.
        It uses the fit's own `covariance`, at two solves for each hypothesis.

        Raises
        ------
        InputError
            A hypothesis can't be read, or contradicts the others or the constraints; or there are
            no degrees of freedom.

        Examples
        --------
        >>> from tlse_sparse import regress
        >>> fit = regress({"t": [0, 1, 2, 3], "y": [1, 3, 4, 7]}, "y", "t", std={"y": 1})
        >>> found = fit.test("t = 1", "intercept = 0")
        >>> round(found.statistic, 2), round(found.p_value, 3)
        (34.71, 0.028)
        """
        listed = len(hypotheses) == 1 and isinstance(hypotheses[0], list | tuple)
        if not len(
            (relations := self._design.relations(hypotheses[0] if listed else hypotheses))[1]
        ):
            raise InputError("test needs a hypothesis, such as 'x = 1'")
        (R, r), minimum = relations, minimum_of(self)
        space, freedom = minimum.nullspace, self._options.freedom(self.solution)
        with reporting_stalls("the test"):
            product = Sandwich(minimum, self._options, exact=True).product
            return wald(
                R.toarray(), r, self.solution.x, space.scale, space.project, product, freedom
            )

    @quietly
    def predict(
        self,
        table: Any,
        *,
        interval: Literal["confidence", "prediction"] | None = None,
        level: float = 0.95,
    ) -> Any:
        """The fitted y for each row, and NaN where an input is missing.

        Each column is read as it was for the fit: as labels, dates or numbers, and in its unit.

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
            A column is absent, or a factor has a level that the fit has not seen, or has seen only
            within another level of the factor that it is nested in.
        """
        inputs.choice(interval or "confidence", "interval", ("confidence", "prediction"))
        design, level = self._design, inputs.number(level, "level", 0, 1)
        keys = [key for term in design.terms for key in term.input[:2] if key is not None]
        asked = self._errors.asked if interval == "prediction" else {}
        known = self._table.meanings
        keys = [*keys, *asked] or [self._errors.y]
        rows = take(table, {key: known.get(key, Meaning())._replace(fitted=True) for key in keys})
        design.require_nested(rows)
        found = self._predicted(rows, interval, level)
        return found[0] if interval is None else Prediction(*found)

    def _predicted(self, rows: Table, interval: str | None, level: float) -> Array:
        design, solution = self._design, self.solution
        A, found = design.matrix(rows), np.full((3, len(rows.kept)), np.nan)
        found[:, rows.kept] = fitted = A @ solution.x
        if interval is not None and len(rows):
            variances = np.square(self._spread(A))
            if interval == "prediction":
                noise = 1.0 if call_of(solution).absolute else solution.variance_factor
                own = self._errors.residual_variances(design, rows, solution.x, fitted)
                variances += noise * own + (solution.scatter or 0.0) ** 2
            half = half_width(solution, self._options, level) * np.sqrt(variances)
            found[1:, rows.kept] += [-half, half]
        return found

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
        y, std = _readings(y, std, table.meanings[self._errors.y].unit)
        (term,), key = design.terms, design.numeric[0]
        coefficients = x[term.first :] @ term.basis
        coefficients[0] += x[: term.first].sum()
        curve = Polynomial(coefficients)
        standards = ~self.solution.outliers if call_of(self.solution).arguments["loss"] else ...
        measured, observed = (
            np.asarray(table.columns[k])[standards] for k in (key, self._errors.y)
        )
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
        errors = or_reason(
            lambda: self._deviations if whole else self._deviations_of(np.arange(n)[some])
        )
        nested = (
            note(table, t, design.nested[t.first]) for t in design.terms if t.first in design.nested
        )
        answer = design.names[some], self._values[some], errors
        inputs = design.in_words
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
            [table.notes],
            self._limited,
            "the largest coefficients" + " of the centred powers" * (self._to_named is not None),
            "the columns with errors",
            [*nested, *self._unjudged()],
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
