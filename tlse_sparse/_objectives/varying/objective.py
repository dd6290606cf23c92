"""Weights that vary with x, behind the interface of an objective."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import methodcaller

import numpy as np

from ..._base.arrays import Array, Matrix
from ..._base.failures import Indefinite
from ..._rows.rows import Block
from ..._saddle.nullspace.space import NullSpace
from ..._saddle.system import KKTSystem
from ..._solver.objective import LocalModel, Objective, Outcome
from ..._solver.work import Work
from ..quotient.objective import Quotient
from .exact_rows import with_exact_rows
from .global_search import is_global, lowest
from .model import varying_at


class VaryingWeights(Objective):
    needs_start = sparse_change = True
    complex_linear = quadratic = False

    def at(self, X: Array, space: NullSpace | None = None) -> LocalModel:
        return varying_at(self.problem, X)

    def minimize(self, work: Work) -> Outcome:
        return work.workspace.run(partial(lowest, work))

    def is_global(self, model: LocalModel, system: KKTSystem, rng: np.random.Generator) -> bool:
        with suppress(Indefinite):
            return is_global(system.with_hessian(model.hessian()).certify(rng), model.largest, rng)
        return False

    def least_squares(self) -> Objective:
        """Until the blocks are linearised, they are those of least squares."""
        return Quotient(self.problem)

    def prepared(self, work: Work) -> Work:
        work = with_exact_rows(work)
        # If no row is left, there are no weights to vary.
        return work if work.problem.observations else work.with_objective(Quotient(work.problem))

    def variances(self) -> Callable[[Block], tuple[Matrix, Array]]:
        return methodcaller("noisy")

    def noisy_parts(self) -> tuple[str, bool]:
        return "Ab", True
