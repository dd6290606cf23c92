"""The quotient, behind the interface of an objective."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.arrays import Array, Matrix
from ..._base.errors import NongenericError
from ..._base.failures import Indefinite
from ..._problem.noise.varying import Outer
from ..._rows.rows import Block
from ..._saddle.nullspace.space import NullSpace
from ..._saddle.system import KKTSystem
from ..._solver.no_answer import no_correction
from ..._solver.objective import ROUNDING, LocalModel, Objective, Outcome, Restriction
from ..._solver.work import DEFAULT, Work
from .genericity import certify
from .minimize import minimize_quotient
from .model import quotient_at
from .new_side import resolve


def _variances(D: Array, D_b: float, block: Block) -> tuple[Outer, Array]:
    return Outer(np.ones(len(block.b)), D), np.full(len(block.b), D_b)


class Quotient(Objective):
    needs_start = sparse_change = False
    complex_linear = True

    @property
    def quadratic(self) -> bool:
        return not self.problem.D.any()

    def at(self, X: Array, space: NullSpace | None = None) -> LocalModel:
        return quotient_at(self.problem, X, space)

    def minimize(self, work: Work) -> Outcome:
        return resolve(work) or work.workspace.run(partial(minimize_quotient, work))

    def is_global(self, model: LocalModel, system: KKTSystem, rng: np.random.Generator) -> bool:
        """Below σ̄ there is only one stationary point."""
        with suppress(Indefinite):
            return bool(certify(self.problem, system, model.largest, rng))
        return False

    def least_squares(self) -> "Quotient":
        model = self.problem.model._replace(D=np.zeros(self.problem.n), D_b=1.0)
        return Quotient(replace(self.problem, model=model))

    def prepared(self, work: Work) -> Work:
        """With an exact b, C may leave all rows no error at once. Then they must all fit."""
        problem = self.problem
        if problem.D_b or not len(problem.d):
            return work
        space = work.workspace.nullspace
        if problem.D[~space.zeros(problem.d)].any():
            return work
        with suppress(NongenericError):  # the minimiser reports that, or `minimum_norm` answers it
            fit = DEFAULT.run(replace(work.with_objective(self.least_squares()), rtol=None)).model
            if (fit.sigmas > ROUNDING * problem.rows.precision * space.condition * fit.size).any():
                raise no_correction()
        return work

    def variances(self) -> Callable[[Block], tuple[Matrix, Array]]:
        return partial(_variances, self.problem.D, self.problem.D_b)

    def noisy_parts(self) -> tuple[str, bool]:
        D = self.problem.D
        return "A" * bool(D.any()) + "b" * bool(self.problem.D_b), bool(D.any() and not D.all())

    def restricted(self, centre: Array, W: Array, squares: float) -> tuple[Restriction, float]:
        """‖r‖² is `squares` + ‖y‖², which needs no pass over A."""

        def at(y: Array) -> tuple[float, Array]:
            Dx = self.problem.D * (x := centre[:, 0] + W @ y)
            r2, rho2 = squares + y @ y, Dx @ x + self.problem.D_b
            return float(r2 / rho2), 2 * (y / r2 - Dx @ W / rho2)

        return at, 0.0
