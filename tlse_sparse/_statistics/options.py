"""Which covariance of x is asked for."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base.arrays import Indices
from .._base.errors import InputError
from .._problem import inputs
from .._problem.combinations import require_supported
from .._problem.labels import LIKE_B
from .._problem.noise.sizes import counted
from .._solution import Solution, Wrapping, call_of, minimum_of, unwrapped
from .._solver.deviates import groups_of

Formula: TypeAlias = Literal["sandwich", "classical", "robust"]
FORMULAS = ("sandwich", "classical", "robust")


@dataclass(frozen=True, eq=False)
class Options:
    absolute: bool = False
    formula: str = "sandwich"
    clusters: Indices | None = None  # for each row, a number below their count
    count: int = 0

    def freedom(self, solution: Solution) -> float:
        """Of Student's t, for an interval. It is infinite if the noise is known."""
        if self.count:
            return self.count - 1
        known = self.absolute and not solution.scatter
        return np.inf if known else solution.degrees_of_freedom


class WithOptions(Wrapping):
    """A result whose own choice is the default."""

    _options: Options


def own_options(result: Solution | Wrapping) -> Options:
    if isinstance(result, WithOptions):
        return result._options
    return Options(call_of(unwrapped(result)).absolute_by_default)


def is_absolute(result: Solution | Wrapping, absolute: Any) -> bool:
    """None follows the fit. Its robust formula ignores that choice, but other statistics don't."""
    if absolute is not None:
        return inputs.flag(absolute, "absolute")
    own = own_options(result)
    return call_of(unwrapped(result)).absolute if own.formula == "robust" else own.absolute


def options_of(result: Solution | Wrapping, absolute: Any, formula: Any, clusters: Any) -> Options:
    """What is None is taken from the result."""
    solution = unwrapped(result)
    own = own_options(result)
    absolute = is_absolute(result, absolute)
    if formula is None:
        formula = own.formula if clusters is None else "robust"
    if inputs.choice(formula, "formula", FORMULAS) == own.formula == "robust" and clusters is None:
        return own  # with its clusters
    if formula != "robust" and clusters is None:
        return Options(absolute, formula)
    if formula == "classical":
        raise InputError("clusters imply formula='robust', so leave the formula out")
    problem = minimum_of(solution).problem
    rows = problem.model.rows
    require_supported(problem.features | {"the robust formula": True})
    problem.labels.matched("clusters", _index_only(clusters), LIKE_B)
    if (labels := groups_of(rows) if clusters is None else clusters) is None:
        return Options(False, "robust")
    codes = _coded(labels, rows.shape[0])
    present = np.unique(codes[np.asarray(rows.stack(counted, width=1))[:, 0] > 0])
    if len(present) < 2:
        fault = "clusters has one label" if clusters is not None else "all rows' errors are linked"
        raise InputError(f"the robust formula needs many independent clusters of rows, but {fault}")
    return Options(False, "robust", np.searchsorted(present[:-1], codes), len(present))


def _index_only(labels: Any) -> Any:
    """A Series of numbers with the same index, whose order can then be checked."""
    if not hasattr(type(labels), "factorize") or not hasattr(type(labels), "iloc"):
        return None
    return type(labels)(labels.factorize()[0], index=labels.index)


def _coded(labels: Any, q: int) -> Indices:
    if np.ma.is_masked(labels):
        raise InputError("clusters has masked entries: give each row a label")
    values = np.asarray(labels, object if isinstance(labels, list | tuple) else None)
    if values.shape != (q,):
        raise InputError(f"clusters must have a label for each of {q:,} rows, not {values.shape}")
    if values.dtype.kind in "iubUS":
        return np.unique(values, return_inverse=True)[1]
    index: dict[Any, int] = {}
    try:
        codes = np.array([index.setdefault(label, len(index)) for label in values.tolist()])
        missing = [code for label, code in index.items() if label is None or label != label]
    except TypeError:
        raise InputError("clusters must hold numbers or text, with none missing") from None
    if missing:
        row = int(np.argmax(codes == missing[0]))
        raise InputError(f"clusters has no label for row {row} (counted from 0)")
    return codes
