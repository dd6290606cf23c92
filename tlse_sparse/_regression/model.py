"""What `regress` was asked for, and its fit to some rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._base.errors import InconsistentConstraintsError, InputError, NongenericError
from .._files.text import quote
from .._problem.call import DECLARED, OWN_UNITS
from .._solution import Solution
from .._statistics.options import Formula, options_of
from .design import Design
from .errors import Errors
from .result import NAMED, Regression
from .table import Table
from .terms import Input


@dataclass(frozen=True)
class Model:
    x: list[Input]
    intercept: bool
    errors: Errors
    constraints: list[str]
    absolute: bool
    formula: Formula
    cluster: Any
    scatter: bool
    loss: str | None

    @property
    def settings(self) -> dict[str, Any]:
        """For `solve`."""
        return {
            "scatter": self.scatter,
            "loss": self.loss,
            OWN_UNITS: True,
            DECLARED: self.absolute,
        }

    @property
    def is_plain(self) -> bool:
        """Whether the kernel for stacks takes its errors."""
        beyond = self.scatter, self.loss, self.errors.correlation, self.errors.relative
        linear = all(given.degree == 1 and given.factor is None for given in self.x)
        return linear and not any(beyond) and self.formula != "robust"

    def design(self, rows: Table) -> Design:
        if not len(rows):
            raise InputError("no row has a value in every column that is used")
        return Design.of(rows, self.x, self.intercept, self.constraints)

    def fit(self, rows: Table, solve: Callable[..., Solution]) -> Regression:
        """A refusal names coefficients and constraints, and not unknowns and rows."""
        design = self.design(rows)
        limits, (of_rows, of_bounds) = design.constraints()
        noise = self.errors.arguments(design, rows)
        try:
            solution = solve(
                A=design.matrix(rows),
                b=rows.columns[self.errors.y],
                **limits,
                **noise,
                **self.settings,
            )
        except NongenericError as error:
            names = ", ".join(quote(design.names[j]) for j in error.unknowns[:NAMED])
            names += " and others" * (len(error.unknowns) > NAMED)
            error.args = (
                f"the data do not determine {names}. There are too few rows, or those columns "
                "depend on each other or vary by no more than their errors. Drop one, add a "
                "constraint, or check std",
            )
            raise
        except InconsistentConstraintsError as error:
            culprits = [of_rows[i] for i in error.rows] + [of_bounds[j] for j in error.unknowns]
            listed = ", ".join(map(repr, dict.fromkeys(culprits)))
            error.args = (f"these constraints can't all hold: {listed}",)
            raise
        limited = bool({"bounds", "inequalities"} & set(limits))
        labels = None if self.cluster is None else rows.columns[self.cluster]
        options = options_of(
            solution, self.absolute or None, self.formula, getattr(labels, "codes", labels)
        )
        return Regression(solution, design, self.errors, rows, options, limited)
