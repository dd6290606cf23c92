"""Large sparse total least squares with equality constraints, and its condition numbers."""

from . import gallery
from ._core.errors import (
    ConvergenceError,
    InconsistentConstraintsError,
    InputError,
    NongenericError,
    TLSEError,
)
from ._core.solution import Estimate, Progress, Report, Solution
from ._files import read
from ._methods.solve import solve
from ._sensitivity.condition import condition, condition_bound
from ._sensitivity.derivative import Derivative

__all__ = [
    "ConvergenceError",
    "Derivative",
    "Estimate",
    "InconsistentConstraintsError",
    "InputError",
    "NongenericError",
    "Progress",
    "Report",
    "Solution",
    "TLSEError",
    "condition",
    "condition_bound",
    "gallery",
    "read",
    "solve",
]
