"""The dense baseline: a QR factorization of [C d]ᵀ, then an SVD of [A b] on its null space."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._base.errors import NongenericError
from .._objectives.quotient.svd import SINGULAR, dense_data, null_basis, singular_pairs
from .._saddle.preconditioners.base import Diagonal
from .._solver.objective import Outcome
from .._solver.work import Method, Work
from .minimum_norm import classical_vectors, conclude_nongeneric
from .verification import conclude


@dataclass(frozen=True)
class QRSVD(Method):
    name = "qr-svd"
    several = True

    def run(self, work: Work) -> Outcome:
        problem = work.problem
        R, C = dense_data(work, self.name)
        _, Z = singular_pairs(R, null_basis(C), problem.D_joint)
        return conclude(work, Z[:, : problem.k])

    def minimum_norm(self, work: Work) -> Outcome:
        problem, n = work.problem, work.problem.n
        R, C = dense_data(work, self.name)
        # Exact columns that depend on each other move nothing but x: rule that out first.
        exact = np.diag(problem.D > 0)[problem.D > 0]
        fixed = np.vstack([R[:, :n] / (np.abs(R[:, :n]).max() or 1.0), C[:, :n], exact])
        idle = scipy.linalg.null_space(fixed, rcond=SINGULAR).T
        basis = null_basis(np.vstack([C, np.pad(idle, ((0, 0), (0, problem.k)))]))

        values, Z = singular_pairs(R, basis, problem.D_joint)
        # Without the idle directions the problem may be generic, and the first k will do.
        first = problem.k if len(idle) else problem.k + 1
        z = classical_vectors(problem, values, Z, complete=True, first=first)
        if z is None:
            raise NongenericError("no singular vector gives a finite x, so none has least norm")
        weakest = singular_pairs(R[:, :n], null_basis(C[:, :n]), problem.D)[0]
        sigma_bar = 0.0 if len(idle) else weakest.min(initial=np.inf)
        system = work.workspace.system(Diagonal(np.ones(n)))
        return conclude_nongeneric(work, system, z.Z, z.error, sigma_bar)
