"""Large sparse total least squares with equality constraints, and its condition numbers."""

from ._cli import main as _main

# Python imports the package before it runs the command, and the imports below take a while.
if _main.is_this_program():
    _main.end_on_signals()

from . import gallery, noise
from ._base.errors import (
    ConvergenceError,
    FitWarning,
    InconsistentConstraintsError,
    InputError,
    NongenericError,
    TLSEError,
)
from ._base.monitor import Progress
from ._files import read
from ._files.blocks import open_blocks
from ._fitting.piecewise import fit_piecewise
from ._fitting.result import PiecewiseFit
from ._paper_methods.inverse_iteration import InverseIteration
from ._paper_methods.nystrom import Nystrom
from ._plots import plot
from ._problem.penalty import Penalty
from ._problem.polytope import Active
from ._regression.groups import Regressions
from ._regression.regress import regress
from ._regression.result import Regression
from ._sensitivity.classical import tls_condition
from ._sensitivity.components import ComponentConditions, component_conditions
from ._sensitivity.condition import condition, condition_bound
from ._sensitivity.derivative import Derivative
from ._sensitivity.error_bound import error_bound
from ._sensitivity.gradient import Gradient
from ._solution import Estimate, Report, Solution
from ._solutions import Solutions
from ._solve.many import solve_many
from ._solve.solve import solve
from ._solve.update import update
from ._statistics.covariance import covariance, standard_errors
from ._statistics.diagnostics import Diagnostics, diagnostics
from ._statistics.routes import EstimatedErrors

__all__ = [
    "Active",
    "ComponentConditions",
    "ConvergenceError",
    "Derivative",
    "Diagnostics",
    "Estimate",
    "EstimatedErrors",
    "FitWarning",
    "Gradient",
    "InconsistentConstraintsError",
    "InputError",
    "InverseIteration",
    "NongenericError",
    "Nystrom",
    "Penalty",
    "PiecewiseFit",
    "Progress",
    "Regression",
    "Regressions",
    "Report",
    "Solution",
    "Solutions",
    "TLSEError",
    "component_conditions",
    "condition",
    "condition_bound",
    "covariance",
    "diagnostics",
    "error_bound",
    "fit_piecewise",
    "gallery",
    "noise",
    "open_blocks",
    "plot",
    "read",
    "regress",
    "solve",
    "solve_many",
    "standard_errors",
    "tls_condition",
    "update",
]
