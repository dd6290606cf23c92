"""A linear model of one column of a table by others."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse

from .._base.arrays import Array
from .._base.caching import cached_property
from .._base.errors import InconsistentConstraintsError, InputError, NongenericError
from .._base.errstate import quietly
from .._base.monitor import Callback
from .._base.probes import stream
from .._files.text import quote
from .._problem import inputs
from .._report.answer import Answer, half_width
from .._report.findings import digits_only
from .._report.summary import Context, Summary, summarize
from .._solution import Solution
from .._solve import solve
from .._statistics.covariance import Formula, standard_errors
from .._statistics.routes import EstimatedErrors, deviations
from .._statistics.sandwich import FORMULAS, Sandwich
from .design import Design
from .errors import Errors
from .table import Table, take

_NAMED = 8  # coefficients that fit in a message


class Prediction(NamedTuple):
    value: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """The result of `regress`.

    Attributes
    ----------
    coefficients, standard_errors
        Mappings by name. The errors are computed when first read, and are NaN if the fit is exact
        by construction and the sizes are not `absolute`.
    solution
        The `Solution`, for `diagnostics`, `covariance` and `condition`. Its rows are those that
        were used, and its x holds the coefficients in order.
    dropped
        The number of rows that were left out for a missing value.
    """

    solution: Solution
    _design: Design
    _errors: Errors
    _table: Table
    _absolute: bool
    _formula: Formula
    _limited: bool

    @cached_property
    def coefficients(self) -> dict[str, float]:
        return dict(zip(self._design.names, self.solution.x.tolist(), strict=True))

    @cached_property
    def _deviations(self) -> Array:
        if not (self._absolute or self.solution.degrees_of_freedom > 0):
            return np.full(len(self.solution.x), np.nan)
        return standard_errors(self.solution, absolute=self._absolute, formula=self._formula)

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
        labels = [name for name, own in design.levels.items() if own is not None]
        rows = take(
            table, [*design.levels, *sources] or [self._errors.y], labels, design.numeric + sources
        )
        A, found = design.matrix(rows), np.full((3, len(rows.kept)), np.nan)
        found[:, rows.kept] = A @ self.solution.x
        if interval is None:
            return found[0]
        if len(rows):
            variances = np.square(self._spread(A))
            if interval == "prediction":
                noise = 1.0 if self._absolute else self.solution.variance_factor
                variances += noise * self._errors.residual_variances(design, rows, self.solution.x)
            half = half_width(self.solution, self._absolute, level) * np.sqrt(variances)
            found[1:, rows.kept] += [-half, half]
        return Prediction(*found)

    def _spread(self, A: Any) -> Array:
        """The standard errors of Ax."""
        sandwich = Sandwich(self.solution, self._absolute, self._formula)
        return deviations(sandwich, scipy.sparse.csr_array(A), None, stream())

    @property
    def _context(self) -> Context:
        design, table = self._design, self._table
        inputs = ", ".join(quote(table.names[name]) for name in design.levels) or "a constant"
        dropped = (
            f", without {table.dropped:,} that {'is' if table.dropped == 1 else 'are'} incomplete"
        )
        return Context(
            f"Regression of {quote(table.names[self._errors.y])} on {inputs}: {len(table):,} rows"
            + dropped * bool(table.dropped),
            Answer(design.names, self.solution.x, self._deviations, self._absolute, self._formula),
            self._errors.in_words(design, table),
            self._absolute or self._errors.claims_sizes,
            table.where,
            [table.notes] if table.notes else [],
            self._limited,
            "true error sizes (std), least squares (a size for y alone)",
            "the largest coefficients",
            "the columns with errors",
        )

    @quietly
    def summary(self) -> Summary:
        """The coefficients with their errors and intervals, and how far to trust them.

        It is a string, and a notebook shows it as a table.
        """
        return summarize(digits_only(self.solution), self._context)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        shown = [
            f"{name!r}: {value:.6g}"
            for name, value in zip(self._design.names[:_NAMED], self.solution.x, strict=False)
        ]
        return f"Regression({{{', '.join(shown)}{', …' * (len(self.solution.x) > _NAMED)}}})"


@quietly
def regress(
    table: Any,
    y: Any,
    x: Any,
    *,
    intercept: bool = True,
    std: Mapping[Any, Any] | None = None,
    correlation: Mapping[tuple[Any, Any], Any] | None = None,
    constraints: Iterable[str] = (),
    factors: Sequence[Any] = (),
    absolute: bool = False,
    formula: Formula = "sandwich",
    callback: Callback | None = None,
) -> Regression:
    """Fit y = intercept + Σ coefficient · x to a table in which any column may be noisy.

    Parameters
    ----------
    table : a pandas or Polars frame, a mapping of columns, or a path
        A row with a missing value in any column used is dropped, and counted.
    y, x : a column's name, and a list of them
        A column of text is a factor: each level gets an exact column, named like "feed[casein]".
        Its coefficients sum to 0, except those of the first factor when there is no intercept.
    std : ``{column: a number, or the name of a column}``
        Standard deviations, and not variances or weights. A column left out is exact, so
        ``{y: 1}`` is least squares. None gives y and each numeric x one size, which is
        orthogonal regression.
    correlation : ``{(column, column): a number, or the name of a column}``
        Of the errors within a row.
    constraints : strings such as "p + q = 1" or "0 <= p <= 1"
        They are linear in the coefficients' names, which may be put between backticks.
    factors : names of columns
        Treat these as labels, even if they hold numbers. They are added to x if they are not there.
    absolute, formula
        As in `covariance`: whether the sizes are true standard deviations, and which formula.
    callback : function, optional
        As in `solve`.

    Raises
    ------
    InputError
        A column is absent or mixes numbers with text, or an argument can't be used.
    NongenericError
        The data do not determine the coefficients that the message names.
    InconsistentConstraintsError
        The constraints that the message names can't all hold.

    Notes
    -----
    It builds a sparse problem for `solve`, whose cost it has. A factor may have 100,000 levels.

    Examples
    --------
    >>> table = {"load": [1, 2, 3, 4, 5], "length": [2.9, 5.2, 6.8, 9.1, 11.0]}
    >>> fit = regress(table, "length", ["load"], std={"load": 0.1, "length": 0.2})
    >>> round(fit.coefficients["load"], 3), round(fit.standard_errors["load"], 3)
    (2.012, 0.058)
    """
    inputs.choice(formula, "formula", FORMULAS)
    factors, texts = _listed(factors), _listed(constraints)
    x = _listed(x)
    x += [name for name in dict.fromkeys(factors) if name not in x]
    if not isinstance(y, Hashable) or not all(isinstance(name, Hashable) for name in x):
        raise InputError("y must be the name of one column, and x a list of names")
    if y in x or len(set(x)) < len(x) or not (x or intercept):
        raise InputError("x must name one column or more, each once, and not y")
    errors = Errors.of(y, x, std, correlation)
    if not all(isinstance(name, Hashable) for name in errors.sources):
        raise InputError("a size or a correlation must be a number, or the name of a column")
    rows = take(table, [y, *x, *errors.sources], factors, [y, *errors.sources])
    if not len(rows):
        raise InputError("no row has a value in every column that is used")
    design = Design.of(rows, x, bool(intercept))
    limits, (of_rows, of_bounds) = design.constraints(texts)
    noise = errors.arguments(design, rows)
    try:
        solution = solve(design.matrix(rows), rows.columns[y], **limits, **noise, callback=callback)
    except NongenericError as error:
        names = ", ".join(quote(design.names[j]) for j in error.unknowns[:_NAMED])
        error.args = (
            f"the data do not determine {names}{' and others' * (len(error.unknowns) > _NAMED)}. "
            "There are too few rows, or those columns depend on each other or vary by no more than "
            "their errors. Drop one, add a constraint, or check std",
        )
        raise
    except InconsistentConstraintsError as error:
        culprits = [of_rows[i] for i in error.rows] + [of_bounds[j] for j in error.unknowns]
        error.args = (
            f"these constraints can't all hold: {', '.join(map(repr, dict.fromkeys(culprits)))}",
        )
        raise
    return Regression(
        solution,
        design,
        errors,
        rows,
        bool(absolute),
        formula,
        bool({"bounds", "inequalities"} & set(limits)),
    )


def _listed(given: Any) -> list[Any]:
    """One name or one constraint needs no list."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)
