"""A linear model of one column of a table by others."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypedDict, Unpack, overload

from .._base.errors import FitWarning, InputError, warn
from .._base.errstate import quietly
from .._base.monitor import Callback
from .._files.columns import as_table, has_column
from .._files.tables import Meaning
from .._files.text import quote
from .._problem import inputs
from .._solve.answering import announced
from .._solve.posing import checked_settings
from .._solve.solve import DEFAULTS, solve_silently
from .._statistics.options import FORMULAS, Formula
from .errors import Errors
from .groups import Regressions, fit_groups
from .model import Model
from .result import Regression
from .table import Table, take
from .terms import Input


class _Options(TypedDict, total=False):
    intercept: bool
    degree: Mapping[Any, int] | None
    std: Mapping[Any, Any] | None
    correlation: Mapping[tuple[Any, Any], Any] | None
    constraints: Iterable[str]
    factors: Sequence[Any]
    absolute: bool
    formula: Formula
    cluster: Any
    scatter: bool
    loss: Literal["huber", "tukey"] | None
    callback: Callback | None


@overload
def regress(
    table: Any, y: Any, x: Any, *, by: None = None, **_: Unpack[_Options]
) -> Regression: ...
@overload
def regress(table: Any, y: Any, x: Any, *, by: str | int, **_: Unpack[_Options]) -> Regressions: ...
@quietly
def regress(
    table: Any,
    y: Any,
    x: Any,
    *,
    intercept: bool = True,
    degree: Mapping[Any, int] | None = None,
    std: Mapping[Any, Any] | None = None,
    correlation: Mapping[tuple[Any, Any], Any] | None = None,
    constraints: Iterable[str] = (),
    factors: Sequence[Any] = (),
    by: Any = None,
    absolute: bool = False,
    formula: Formula = "sandwich",
    cluster: Any = None,
    scatter: bool = False,
    loss: Literal["huber", "tukey"] | None = None,
    callback: Callback | None = None,
) -> Regression | Regressions:
    """Fit y = intercept + Σ coefficient · x to a table in which any column may be noisy.

    Parameters
    ----------
    table : a pandas, Polars, PyArrow or astropy table, a mapping of columns, or a path
        A row with a missing value in any column used is dropped, and counted. Dates count days
        since 1970, times and durations seconds (but ``timedelta64[D]`` days), and true and false 1
        and 0. "NA" is a blank in a file, but a label in a frame, which has its own blanks.
    y, x : a column's name, and a list of them
        Text that is none of those is a factor: each level gets an exact column, named like
        "feed[casein]". Its coefficients sum to 0, except those of the first factor when there is no
        intercept, or if a constraint fixes one. "x:g" is a slope of x for each level of g.
    degree : ``{column: a whole number}``
        A polynomial in that input, with coefficients named "x", "x^2" and so on. If the input is
        noisy, the curve is fitted to its true values, as ODRPACK does.
    std : ``{column: a number, the name of a column, or a percentage}``
        Standard deviations, and not variances or weights. A column left out is exact, so
        ``{y: 1}`` is least squares. None gives one size to y and each numeric x but booleans,
        which is orthogonal regression. "5%" is a share of the true value, as in `noise.Relative`.
        "±" is what follows that sign in the column's own cells.
    correlation : ``{(column, column): a number, or the name of a column}``
        Of the errors within a row.
    constraints : strings such as "p + q = 1" or "0 <= p <= 1"
        They are linear in the coefficients' names, which may be put between backticks.
    factors : names of columns
        Treat these as labels, even if they hold numbers. They are added to x if they are not there.
    by : a column's name
        One fit for each of its labels. The result is then a `Regressions`, and a group that can't
        be fitted is listed in its `errors`.
    absolute, formula
        As in `covariance`: whether the sizes are true standard deviations, and which formula.
    cluster : a column's name
        Labels of rows whose errors may be correlated, for robust standard errors.
    scatter, loss
        As in `solve`: estimate a further scatter of y, and lower the weight of outliers.
    callback : function, optional
        As in `solve`. It also follows the standard errors, when those are read.

    Raises
    ------
    InputError
        A column is absent or mixes numbers with text, or an argument can't be used.
    NongenericError
        The data do not determine the coefficients that the message names.
    InconsistentConstraintsError
        The constraints that the message names can't all hold.

    Warns
    -----
    FitWarning
        As `solve` does. With `by`, each fit only keeps its own, in ``solution.warnings``.

    Notes
    -----
    It builds a sparse problem for `solve`, whose cost it has. A factor may have 100,000 levels.
    Small groups with plain sizes, and no factor or inequality, are solved together by `solve_many`.

    Examples
    --------
    >>> table = {"load": [1, 2, 3, 4, 5], "length": [2.9, 5.2, 6.8, 9.1, 11.0]}
    >>> fit = regress(table, "length", ["load"], std={"load": 0.1, "length": 0.2})
    >>> round(fit.coefficients["load"], 3), round(fit.standard_errors["load"], 3)
    (2.012, 0.058)
    """
    inputs.choice(formula, "formula", FORMULAS)
    factors, texts = _listed(factors), _listed(constraints)
    x, table = _listed(x), as_table(table)
    x += [name for name in dict.fromkeys(factors) if name not in x]
    if not isinstance(y, Hashable) or not all(isinstance(name, Hashable) for name in x):
        raise InputError("y must be the name of one column, and x a list of names")
    if y in x or len(set(x)) < len(x) or not (x or intercept):
        raise InputError("x must name one column or more, each once, and not y")
    terms = _inputs(x, degree, is_column := partial(has_column, table))
    x = list(dict.fromkeys(term.number for term in terms))
    errors = Errors.of(y, x, std, correlation, is_column)
    if not all(isinstance(name, Hashable) for name in errors.sources):
        raise InputError("a size or a correlation must be a number, or the name of a column")
    inputs.callback(callback)
    checked_settings(DEFAULTS | {"scatter": scatter, "loss": loss})  # a fault here is no group's
    labels = [*factors, *(term.factor for term in terms if term.factor is not None)]
    asked = {y: Meaning("numbers")} | dict.fromkeys(x, Meaning()) | errors.asked
    if cluster is not None:
        if not isinstance(cluster, Hashable) or formula == "classical":
            raise InputError("cluster must be the name of one column, and implies formula='robust'")
        formula, labels = "robust", [*labels, *[cluster] * (cluster not in asked)]
    if y in labels:
        raise InputError("x must name one column or more, each once, and not y")
    asked |= dict.fromkeys(labels, Meaning("labels"))
    how = bool(absolute), formula, cluster, bool(scatter), loss
    model = Model(terms, bool(intercept), errors, texts, *how)
    if by is None:
        fit = model.fit(_announced(take(table, asked)), partial(solve_silently, callback=callback))
        announced(fit.solution)
        return fit
    if not isinstance(by, Hashable):
        raise InputError("by must be the name of one column")
    if by in asked:
        raise InputError(f"{quote(str(by))} labels the groups, so it can't also be in the fit")
    return fit_groups(model, _announced(take(table, asked | {by: Meaning("labels")})), by, callback)


def _announced(rows: Table) -> Table:
    for doubt in rows.notes.doubts:
        warn(doubt, FitWarning)
    return rows


def _input(name: Any, is_column: Callable[[str], bool]) -> Input:
    """A name with a colon is a slope for each level, unless a real column has it."""
    if isinstance(name, str) and ":" in name and not is_column(name):
        for place in (i for i, letter in enumerate(name) if letter == ":"):
            if is_column(number := name[:place]) and is_column(factor := name[place + 1 :]):
                return Input(number, factor)
    return Input(name)


def _inputs(x: list[Any], degree: Any, is_column: Callable[[str], bool]) -> list[Input]:
    if not isinstance(degree, Mapping | None):
        raise InputError(f"degree must be a mapping such as {{'x': 2}}, not {degree!r}")
    if absent := [name for name in degree or () if name not in x]:
        raise InputError(f"{quote(str(absent[0]))} is given a degree, but is not an x by itself")
    found = {name: _input(name, is_column) for name in x}
    for name, own in (degree or {}).items():
        if found[name].factor is not None:
            raise InputError(f"{quote(name)} is a slope for each level, which takes no degree")
        found[name] = Input(name, None, inputs.count(own, f"the degree of {quote(str(name))}", 1))
    return list(found.values())


def _listed(given: Any) -> list[Any]:
    """One name or one constraint needs no list."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)
