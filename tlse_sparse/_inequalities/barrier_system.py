"""The Newton system of the barrier, H + KᵀΘK, as least squares with further rows."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse
from .._base.failures import RouteFailed
from .._rows.rows import Block, Rows, column_squares
from .._rows.stacked import Stacked
from .._saddle.normal import GAMMA, NormalMatrix
from .._saddle.planner.planner import Planner
from .._saddle.preconditioners.base import Strength
from .._saddle.preconditioners.factored import cholesky
from .._saddle.system import KKTSystem
from .._solver.workspace import Workspace

T = TypeVar("T")

# Of the scaled diagonal. It keeps a step finite where only the bounds fix x, and is far above the
# rounding of a factor. In the factor alone, it is a share of the heavy rows too.
_DAMPING = 1e-13
_MAX_STEPS = 100  # with a factor, beyond which rounding has spoilt it
_FIRMER = 10  # C in the preconditioner, than the stiffest row


class BarrierSystem:
    """Runs a task on the system for each Θ in turn. K has rows of norm 1 in the scaled unknowns."""

    def __init__(self, workspace: Workspace, rows: Rows, K: Sparse, scale: Array) -> None:
        self.workspace, self.rows, self.scale = workspace, rows, scale
        self.below = scipy.sparse.vstack([K, scipy.sparse.diags_array(scale)], format="csr")
        self.known: dict[Any, Any] = {}
        self.firm = scale.copy()
        self.last: NormalMatrix | None = None

    def run(self, theta: Array, task: Callable[[KKTSystem], T]) -> T:
        weights = np.sqrt(np.append(theta, np.full(len(self.scale), _DAMPING)))
        below = Block(self.below, np.zeros((len(weights), 1)), self.rows.shape[0], weights)
        rows, norms = Stacked(self.rows, below, self.known), self.scale**2 + column_squares(below)
        normal = NormalMatrix(rows, self.workspace.C, np.sqrt(norms), damping=_DAMPING)
        # Against the new column norms, C would be so heavy that its rounding hid A.
        while _FIRMER * theta.max() > (GAMMA * self.firm[0] / self.scale[0]) ** 2:
            self.firm = _FIRMER * self.firm
        normal.constraint_norms = self.firm
        normal.inherit(self.last)
        if self.last is not None:  # Θ only spreads, so a factor that was the best stays so
            with suppress(RouteFailed):
                factor, self.last = cholesky(normal), normal
                return task(self.workspace.system(factor, normal).with_max_steps(_MAX_STEPS))

        def noting(system: KKTSystem) -> T:
            factored = system.preconditioner.strength == Strength.CHOLESKY
            self.last = normal if factored and rows.entries is not None else None
            return task(system)

        return self.workspace.run(noting, Planner(normal, self.workspace.projection, "auto"))
