"""The dense baseline: a QR factorization of [C d]ᵀ, then an SVD of [A b] on its null space."""

import numpy as np
import scipy.linalg

from .._base.errors import NongenericError
from .._objectives.quotient.svd import SINGULAR, dense_data, null_basis, singular_pairs
from .._saddle.preconditioners.base import Diagonal
from .._solver.objective import Outcome
from .._solver.work import Method, Work
from .minimum_norm import classical_vectors, conclude_nongeneric
from .verification import conclude


class QRSVD(Method):
    name = "qr-svd"
    several = True

    def run(self, work: Work) -> Outcome:
        R, C = dense_data(work, self.name)
        _, Z = singular_pairs(R, null_basis(C), work.problem.D_joint)
        return conclude(work, Z[:, : work.problem.k])

    def minimum_norm(self, work: Work) -> Outcome:
        problem, n = work.problem, work.problem.n
        R, C = dense_data(work, self.name)
        # Exact columns that depend on each other move nothing but x: rule that out first.
        noisy = np.diag(problem.D > 0)[problem.D > 0]
        stacked = np.vstack([R[:, :n] / (np.abs(R[:, :n]).max() or 1.0), C[:, :n], noisy])
        null = scipy.linalg.null_space(stacked, rcond=SINGULAR).T
        basis = null_basis(np.vstack([C, np.pad(null, ((0, 0), (0, problem.k)))]))

        values, Z = singular_pairs(R, basis, problem.D_joint)
        # Without those null vectors the problem may be generic, and the first k will do.
        first = problem.k if len(null) else problem.k + 1
        choice = classical_vectors(problem, values, Z, complete=True, first=first)
        if choice is None:
            raise NongenericError("no singular vector gives a finite x, so none has least norm")
        values = singular_pairs(R[:, :n], null_basis(C[:, :n]), problem.D)[0]
        sigma_bar = 0.0 if len(null) else float(values.min(initial=np.inf))
        system = work.workspace.system(Diagonal(np.ones(n)))
        nullity = len(null) + choice.used - problem.k
        return conclude_nongeneric(work, system, choice.Z, choice.error, sigma_bar, nullity)
