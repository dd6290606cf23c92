"""rᵀΓ⁻¹r at a point. The blocks of the error model supply the terms, as in `noise/varying.py`.

With u = Γ⁻¹r and the least correction E, half the gradient is (A + E)ᵀu. Half the Hessian is
JᵀJ − S, where J is the rows linearised at x.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._base.arrays import Array, Matrix, multiply_transposed
from ..._linalg.krylov import Iteration
from ..._problem.correction import adjustments, varying_correction
from ..._problem.noise.varying import Varying, linearized_at
from ..._problem.problem import Problem
from ..._rows.rows import Rows, gauss_newton
from ..._saddle.hessian import Hessian
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.objective import LocalModel


def _terms(block: Varying) -> tuple[float, Array, Array, Matrix]:
    """The objective, half its gradient, and the S of half its Hessian."""
    (value, u), (gradient_term, shift, coupling) = block.misfit(), block.curvature()
    return value, multiply_transposed(block.A, u) - gradient_term, shift, coupling


def _errorless(block: Varying) -> int:
    return block.errorless


@dataclass(frozen=True)
class VaryingModel(LocalModel):
    """The weights hold all of the residual's variance, so ρ is 1."""

    newton: Hessian  # its rows are linearised at x

    @property
    def rows(self) -> Rows:
        return self.newton.rows

    @property
    def precision(self) -> float:
        """Of the weighted residual."""
        return self.rows.precision * self.rows.magnification

    def hessian(self) -> Hessian:
        return self.newton

    def gauss_newton(self) -> Hessian:
        return Hessian(self.rows.transform(gauss_newton))

    def multiply(self, system: KKTSystem, V: Array) -> Array:
        return system.multiply(V)

    def solve(
        self, system: CertifiedSystem, G: Array, finished: Callable[[Iteration], np.ndarray]
    ) -> Iteration:
        return system.iterate(G, finished, "solve")

    def renewed(self) -> Self:
        return replace(self, newton=varying_at(self.problem, self.X).newton)

    def correction(self) -> tuple[Any, Array]:
        return varying_correction(self.rows.observed, self.problem.labels)

    def adjustments(self) -> Array:
        return self.rows.observed.sum(adjustments)

    def kink(self) -> str | None:
        if not self.rows.sum(_errorless):
            return None
        return "it is 0 wherever some row may carry an error. Give b an error in every row"


def varying_at(problem: Problem, x: Array, rows: Rows | None = None) -> VaryingModel:
    """For the problem's own rows, or for others with the same A."""
    rows = (rows or problem.rows).transform(linearized_at, x)
    value, gradient, shift, coupling = rows.sum(_terms)
    hessian = Hessian(rows, shift, None if isinstance(coupling, float) else coupling)
    W, rho = np.ones((1, 1)), np.ones(1)
    return VaryingModel(problem, x, W, rho, np.sqrt([value]), gradient, hessian)
