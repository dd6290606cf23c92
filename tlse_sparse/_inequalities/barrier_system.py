"""The Newton system of the barrier, H + KᵀΘK, as least squares with further rows.

√Θ K and a small multiple of the identity are stacked below J, so that every preconditioner for JᵀJ
applies. Once the planner has chosen a Cholesky factor, later steps factor again without asking it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse
from .._base.failures import RouteFailed
from .._rows.rows import Block, Rows, column_squares
from .._rows.stacked import Stacked
from .._saddle.normal import GAMMA, Apart, NormalMatrix
from .._saddle.planner.planner import Planner
from .._saddle.preconditioners.base import Strength
from .._saddle.preconditioners.direct import Direct
from .._saddle.system import KKTSystem
from .._solver.workspace import Workspace

T = TypeVar("T")

# The primal regularization: this times the squared column norms is added to H. It keeps a step
# finite where only the bounds fix x, and is far above the rounding of a factor. The factor alone
# also adds this share of its own diagonal, which includes KᵀΘK.
_DAMPING = 1e-13
_MAX_STEPS = 100  # empirical: a factor that needs more conjugate gradient steps is too inaccurate
# The preconditioner's penalty on C keeps γ² ≥ this · max(Θ), and γ is raised by this factor.
# Empirical: a larger one enforces C better, and adds rounding to the factor.
_PENALTY_RATIO = 10


class BarrierSystem:
    """Runs a task on the system for each Θ in turn. K has rows of norm 1 in the scaled unknowns."""

    def __init__(self, workspace: Workspace, rows: Rows, K: Sparse, scale: Array) -> None:
        self.workspace, self.rows, self.scale = workspace, rows, scale
        self.below = scipy.sparse.vstack([K, scipy.sparse.diags_array(scale)], format="csr")
        self.known: dict[Any, Any] = {}
        self.constraint_norms = scale.copy()
        self.last: NormalMatrix | None = None  # of the last step, if that used a factor

    def run(self, theta: Array, task: Callable[[KKTSystem], T]) -> T:
        weights = np.sqrt(np.append(theta, np.full(len(self.scale), _DAMPING)))
        below = Block(self.below, np.zeros((len(weights), 1)), self.rows.shape[0], weights)
        rows, norms = Stacked(self.rows, below, self.known), self.scale**2 + column_squares(below)
        normal = NormalMatrix(
            rows,
            self.workspace.C,
            np.sqrt(norms),
            damping=_DAMPING,
            policy=Apart.UNKNOWNS,
        )
        # Against the new column norms, C would be so heavy that its rounding hid A.
        least = _PENALTY_RATIO * theta.max()
        while (GAMMA * self.constraint_norms[0] / self.scale[0]) ** 2 < least:
            self.constraint_norms = _PENALTY_RATIO * self.constraint_norms
        normal.constraint_norms = self.constraint_norms
        normal.inherit(self.last)
        if self.last is not None:  # Θ only spreads, so a factor that was the best stays so
            with suppress(RouteFailed):
                factor, self.last = Direct(normal), normal
                return task(self.workspace.system(factor, normal).with_max_steps(_MAX_STEPS))

        def recorded(system: KKTSystem) -> T:
            factored = system.preconditioner.strength == Strength.CHOLESKY
            self.last = normal if factored and rows.entries is not None else None
            return task(system)

        return self.workspace.run(recorded, Planner(normal, self.workspace.projection, "auto"))
