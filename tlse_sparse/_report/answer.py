"""Named values with their standard errors: what a report leads with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from .._base.arrays import Array
from .._problem import inputs
from .._solution import Solution
from .._statistics.covariance import standard_errors
from .._statistics.options import Options, options_of
from .._statistics.routes import EstimatedErrors
from .findings import or_reason

LEVEL = 0.95
DEFAULT_OPTIONS = Options()
_WHOLE, _SHOWN = 30, 6  # a table up to the first is shown whole; of a longer one, so many rows
_DIGITS = 7, 15  # of a value: the least, and all that there are
_BEYOND = 4  # digits shown of a value beyond the first of its standard error


def half_width(solution: Solution, options: Options, level: float = LEVEL) -> float:
    """Of an interval, or the radius of a disc, in standard errors."""
    width, freedom = 1 + np.iscomplexobj(solution.x), options.freedom(solution)
    if freedom == np.inf:
        return float(np.sqrt(scipy.special.chdtri(width, 1 - level) / width))
    return float(np.sqrt(scipy.special.fdtri(width, width * freedom, level)))


def on_bounds(solution: Solution) -> np.ndarray:
    """These unknowns have a standard error of 0 only while their bound holds, so no interval."""
    return np.asarray(solution.active.lower | solution.active.upper)


def t_table(
    values: Array, errors: Array, freedom: Any, level: float, bounded: Any
) -> dict[str, Any]:
    """Intervals, and two-sided tests of 0. An infinite `freedom` gives the normal distribution."""
    level = inputs.number(level, "level", 0, 1)
    distinct, places = np.unique(freedom, return_inverse=True)  # a quantile is slow
    half = -scipy.special.stdtrit(distinct, (1 - level) / 2)[places] * np.where(
        bounded, np.nan, errors
    )
    t = np.abs(values) / np.where(errors > 0, errors, np.nan)  # what is fixed is not tested
    return {
        "value": np.array(values),
        "standard_error": np.array(errors),
        "lower": values - half,
        "upper": values + half,
        "p_value": 2 * scipy.special.stdtr(freedom, -t),
    }


def cells(value: Any, error: float, half: float) -> list[str]:
    """A value with the digits that its error leaves, that error, and the interval or the disc."""
    spare = math.log10(abs(value) / error) if error > 0 and value else _DIGITS[0] - 2
    digits = int(np.clip(math.ceil(spare) + _BEYOND, *_DIGITS))
    ends = (f"{end:.{digits - 2}g}" for end in (value - half, value + half))
    interval = f"radius {half:.3g}" if np.iscomplexobj(value) else " to ".join(ends)
    return [f"{value:.{digits}g}", f"{error:.4g}", interval]


def how_found(options: Options) -> str:
    if options.count:
        return f"robust, from the residuals of {options.count:,} clusters"
    if options.formula == "robust":
        return "robust, from the residuals, whatever their variances"
    scale = "with the sizes taken as true" if options.absolute else "scaled by √MSWD"
    classical = " by the classical formula," * (options.formula == "classical")
    return f"trusting the error model,{classical} {scale}"


def shown(count: int) -> int:
    return count if count <= _WHOLE else _SHOWN


@dataclass(frozen=True)
class Answer:
    """The first values of `count`, or all. A string in place of `errors` is why there are none."""

    names: Sequence[str]
    values: Any
    errors: Array | str
    options: Options = DEFAULT_OPTIONS
    count: int | None = None
    bounded: Any = False  # a mask of the values that are `on_bounds`

    @property
    def known(self) -> bool:
        return not isinstance(self.errors, str) and not np.isnan(self.errors).any()

    @property
    def remark(self) -> str:
        if not self.known:
            reason = (
                self.errors if isinstance(self.errors, str) else "there are no degrees of freedom"
            )
            return reason and f"Standard errors are unavailable: {reason}"
        rough = "simulated to 5%, " * isinstance(self.errors, EstimatedErrors)
        return f"Standard errors: {rough}{how_found(self.options)}"

    def columns(self, solution: Solution) -> dict[str, Any]:
        """Every value, for a file."""
        found = {"name": np.array(self.names, object), "value": self.values}
        if not self.known:
            return found
        half = half_width(solution, self.options) * np.where(self.bounded, np.nan, self.errors)
        ends = {"lower_95": self.values - half, "upper_95": self.values + half}
        simulated = isinstance(self.errors, EstimatedErrors)
        marks = {"simulated": np.ones(len(self.values), int)} if simulated else {}
        return found | {"standard_error": self.errors} | ends | marks

    def rows(self, solution: Solution) -> list[list[str]]:
        """The cells of a table, with its header."""
        count, is_complex = self.count or len(self.names), np.iscomplexobj(self.values)
        known = self.known
        errors = np.asarray(self.errors) if known else np.zeros(len(self.names))
        factor = half_width(solution, self.options) if known else 0.0
        table = [
            [
                "name",
                "value",
                *["standard error", "95% disc" if is_complex else "95% interval"] * known,
            ]
        ]
        bounded = np.broadcast_to(self.bounded, len(errors))
        for j, name in enumerate(self.names[: shown(count)]):
            own = cells(self.values[j], errors[j], factor * errors[j])
            own = [own[0], "", "on its bound"] if bounded[j] else own
            table.append([name, *own[: 3 if known else 1]])
        if count >= len(table):
            table.append([f"… and {count - len(table) + 1:,} more"] + [""] * (len(table[0]) - 1))
        return table


def usable(names: Sequence[str] | None) -> Sequence[str] | None:
    """The names of the unknowns, if they tell them apart."""
    return names if names is not None and len(set(names)) == len(names) and all(names) else None


def name_of(index: int | tuple[int, int], names: Sequence[str] | None) -> str:
    """Of an entry of x."""
    if isinstance(index, tuple):
        return f"{name_of(index[0], names)} for b[{index[1]}]"
    return f"x[{index}]" if names is None else names[index]


def answer_of(solution: Solution, names: Sequence[str] | None, most: int = 0) -> Answer:
    """Of x itself: all of it if it has at most so many entries, and else what a table shows."""
    X = solution.x.reshape(len(solution.x), -1)
    n, k = X.shape
    count = n if X.size <= most else -(-shown(X.size) // k)
    named = [name_of(i if k == 1 else (i, j), names) for i in range(count) for j in range(k)]
    errors = or_reason(lambda: standard_errors(solution, np.arange(count)).ravel())
    options, bounded = options_of(solution, None, None, None), on_bounds(solution)[:count].repeat(k)
    return Answer(named, X[:count].ravel(), errors, options, X.size, bounded)
