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
from ._methods.solve import solve
