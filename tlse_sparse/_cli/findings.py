"""Everything that a report says of a solution, computed before any of it is printed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from .._core.errors import TLSEError
from .._core.solution import Estimate, Solution
from .._sensitivity.condition import KINDS, Kind, condition
from .progress import ProgressBar


@dataclass(frozen=True)
class Findings:
    """A string in place of a figure is the reason that there is none."""

    solution: Solution
    data_error: float
    sigma_bar: float | str
    conditions: dict[Kind, Estimate | str]

    @property
    def digits(self) -> float | str:
        """Of the largest components of x, after the worst change of `data_error` in the data."""
        found = self.conditions.get("mixed", self.conditions["normwise"])
        if isinstance(found, str):
            return found
        error = max(found.value * self.data_error, self.solution.report.error, 1e-16)
        return -math.log10(error) if error < 1 else 0.0

    @property
    def warning(self) -> str | None:
        if not self.solution.report.generic:
            return "the problem has no solution, or many: this is the minimum-norm answer"
        # From here on, the shift σ² more than doubles x along the weakest direction.
        if not isinstance(self.sigma_bar, str) and self.solution._largest > 0.7 * self.sigma_bar:
            model = "the plain model" if self.solution._problem.plain else "this error model"
            return (
                f"σ is close to σ̄, so {model} suits these data badly. Try true error sizes "
                "(--std-A, --std-b), least squares (--std-A 0) or more constraints"
            )
        return None


def examine(
    solution: Solution, data_error: float, bar: ProgressBar, kinds: Iterable[Kind] = KINDS
) -> Findings:
    """Find σ̄ and the condition numbers. A failure here does not cost the user a good x."""
    bar.announce("σ̄")
    sigma_bar: float | str | None
    try:
        sigma_bar = solution.sigma_bar
    except (TLSEError, MemoryError) as error:
        sigma_bar = _reason(error)
    if sigma_bar is None:
        sigma_bar = "it is not defined for entrywise error sizes"

    conditions: dict[Kind, Estimate | str] = {}
    for kind in kinds:
        bar.announce(f"{kind} condition number")
        try:
            conditions[kind] = condition(solution, kind, callback=bar)
        except (TLSEError, MemoryError) as error:
            conditions[kind] = _reason(error)
    return Findings(solution, data_error, sigma_bar, conditions)


def _reason(error: Exception) -> str:
    return "there is not enough memory" if isinstance(error, MemoryError) else str(error)
