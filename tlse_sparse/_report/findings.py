"""Everything that a report says of a solution, computed before any of it is printed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar

from .._base.errors import TLSEError
from .._base.monitor import Progress
from .._sensitivity.condition import KINDS, Kind, condition
from .._sensitivity.noisy import Growth, growth
from .._solution import Estimate, Solution, minimum_of
from .._statistics.suspects import Worst, worst_rows

T = TypeVar("T")
DATA_ERROR = 1e-6  # of data that were written down with six digits


class Bar(Protocol):
    """A progress bar."""

    def __call__(self, progress: Progress) -> None: ...

    def announce(self, task: str) -> None: ...


@dataclass(frozen=True)
class Findings:
    """A string in place of a figure is the reason that there is none."""

    solution: Solution
    data_error: float
    sigma_bar: float | str | None  # None if it was not asked for
    conditions: dict[Kind, Estimate | str]
    changing: str  # the data that `data_error` is in
    growth: Growth | str  # of errors in those
    worst: Worst | str | None = None

    @property
    def digits(self) -> float | str:
        """Of the largest components of x, after the worst change of `data_error` in the data.

        It rests on the upper end of the mixed number.
        """
        found = self.growth
        if isinstance(found, str):
            return found
        error = max(found.mixed.upper * self.data_error, self.solution.report.error, 1e-16)
        return -math.log10(error) if error < 1 else 0.0


def examine(
    solution: Solution,
    data_error: float,
    bar: Bar | None,
    perturb: dict[str, float] | None = None,
) -> Findings:
    """Find σ̄ and the condition numbers. A failure here does not cost the user a good x.

    The digits are for a change in the parts of `perturb`, or by default in what carries an error.
    """
    sigma_bar = _attempt(bar, "σ̄", lambda: solution.sigma_bar)
    if sigma_bar is None:
        where = "under a penalty" if solution.strength else "for entrywise error sizes"
        sigma_bar = f"it is not defined {where}"
    conditions: dict[Kind, Estimate | str] = {
        kind: _attempt(
            bar,
            f"{kind} condition number",
            partial(condition, solution, kind, upper=True, callback=bar),
        )
        for kind in KINDS
    }
    worst = _attempt(bar, "the worst rows", partial(worst_rows, solution))
    return replace(_judged(solution, data_error, bar, perturb, sigma_bar, conditions), worst=worst)


def digits_only(
    solution: Solution, data_error: float = DATA_ERROR, bar: Bar | None = None
) -> Findings:
    """The worst rows and the digits that survive, without the three condition numbers."""
    worst = _attempt(bar, "the worst rows", partial(worst_rows, solution))
    return replace(_judged(solution, data_error, bar, None, None, {}), worst=worst)


def _judged(
    solution: Solution,
    data_error: float,
    bar: Bar | None,
    perturb: dict[str, float] | None,
    sigma_bar: float | str | None,
    conditions: dict[Kind, Estimate | str],
) -> Findings:
    parts = perturb or dict.fromkeys(minimum_of(solution).objective.noisy_parts()[0], 1.0)
    whole = bool(perturb) or not minimum_of(solution).objective.noisy_parts()[1]
    brief = "mixed" not in conditions  # whose probes it could share
    found = _attempt(bar, "digits", partial(growth, solution, perturb, bar, brief=brief))
    changing = _listed(parts) if whole else f"the inexact entries of {_listed(parts)}"
    return Findings(solution, data_error, sigma_bar, conditions, changing, found)


def _attempt(bar: Bar | None, what: str, compute: Callable[[], T]) -> T | str:
    if bar is not None:
        bar.announce(what)
    return or_reason(compute)


def or_reason(compute: Callable[[], T]) -> T | str:
    """A figure, or why there is none."""
    try:
        return compute()
    except TLSEError as error:
        return str(error)
    except MemoryError:
        return "there is not enough memory"


def _listed(parts: dict[str, float]) -> str:
    *first, last = (part if size == 1 else f"{part} (× {size:g})" for part, size in parts.items())
    return f"{', '.join(first)} and {last}" if first else last
