"""Everything that a report says of a solution, computed before any of it is printed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from .._core.errors import TLSEError
from .._core.solution import Estimate, Solution
from .._sensitivity.condition import condition
from .progress import ProgressBar

Kind: TypeAlias = Literal["normwise", "mixed", "componentwise"]

KINDS: tuple[Kind, ...] = ("normwise", "mixed", "componentwise")


@dataclass(frozen=True)
class Findings:
    """A string in place of a figure is the reason that there is none."""

    solution: Solution
    constraints: int
    sigma_bar: float | str
    conditions: dict[Kind, Estimate | str]


def examine(
    solution: Solution, constraints: int, bar: ProgressBar, kinds: Iterable[Kind] = KINDS
) -> Findings:
    """Find σ̄ and the condition numbers. A failure here does not cost the user a good x."""
    bar.announce("σ̄")
    sigma_bar: float | str | None
    try:
        sigma_bar = solution.sigma_bar
    except (TLSEError, MemoryError) as error:
        sigma_bar = _reason(error)
    if sigma_bar is None:
        sigma_bar = "it is not defined for this error model"

    conditions: dict[Kind, Estimate | str] = {}
    for kind in kinds:
        bar.announce(f"{kind} condition number")
        try:
            conditions[kind] = condition(solution, kind, callback=bar)
        except (TLSEError, MemoryError) as error:
            conditions[kind] = _reason(error)
    return Findings(solution, constraints, sigma_bar, conditions)


def _reason(error: Exception) -> str:
    return "there is not enough memory" if isinstance(error, MemoryError) else str(error)
