"""What one solve leaves for a later one, and when each part of it is still valid.

======================== ==========================================================
null(C)                  while C is the same, and the columns of J keep their sizes
the symbolic factors     while the pattern is the same
JᵀJ, the preconditioner  while J and C are the same; a hierarchy while it is fast
the certificate          while they are, and σ is no higher
======================== ==========================================================
"""

from dataclasses import dataclass, replace
from typing import Any

from .._base.arrays import Array, Matrix
from .._problem import inputs
from .._problem.problem import Problem
from .._saddle.normal import Analyses
from .._saddle.nullspace.space import NullSpace
from .._saddle.planner.route import Route
from .._saddle.preconditioners.direct import Direct
from .._saddle.system import CertifiedSystem
from .rounding import ConstraintProbe

# The column norms may fall and rise by these factors, and still serve as the scale. The margins for
# rounding have room for the rise, and a fall only makes them cautious (empirical).
_FALL, _RISE = 8.0, 2.0


@dataclass(frozen=True)
class SetUp:
    """It is never changed, so any number of updates may share it."""

    C: Matrix
    scale: Array  # of the unknowns, in which null(C) is held
    space: NullSpace
    analyses: Analyses
    route: Route | None
    certified: CertifiedSystem | None
    probe: ConstraintProbe | None  # of that system

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle leaves it behind."""
        return type(None), ()

    def has_null_space_of(self, problem: Problem) -> bool:
        if not inputs.are_equal(problem.C, self.C):
            return False
        if problem.column_norms is self.scale:
            return True
        ratios = problem.column_norms / self.scale
        return bool(ratios.min() * _FALL >= 1 and ratios.max() <= _RISE)

    def in_own_scale(self, problem: Problem) -> Problem:
        """The problem, in the scale of this null(C) if the direct route needs the two to agree."""
        direct = self.route is not None and isinstance(self.route.preconditioner, Direct)
        fits = direct and self.has_null_space_of(problem)
        return replace(problem, column_norms=self.scale) if fits else problem
