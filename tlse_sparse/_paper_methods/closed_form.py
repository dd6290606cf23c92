"""Equation (2.4), x = C_A†d + 𝒦Aᵀb, with dense matrices. It squares the condition of A.

An SVD gives σ. With a basis Q₂ of null(C), x = C†d + Q₂y then solves the normal equations, shifted
by σ²D.
"""

import numpy as np

from .._base.arrays import TINY
from .._objectives.quotient.svd import dense_data, null_basis, singular_pairs
from .._solver.objective import Outcome
from .._solver.work import Method, Work
from .verification import conclude


class ClosedForm(Method):
    name = "closed-form"

    def run(self, work: Work) -> Outcome:
        problem, n = work.problem, work.problem.n
        R, C = dense_data(work, self.name)
        A, b = R[:, :n], R[:, n:]
        Q2, x_C = null_basis(C[:, :n]), np.linalg.lstsq(C[:, :n], C[:, n:])[0]

        # [A b] on this basis of null([C d]) is [AQ₂, ζ(AC†d − b)].
        zeta = 1 / np.hypot(1, np.linalg.norm(x_C))
        basis = np.block([[Q2, zeta * x_C], [np.zeros((1, Q2.shape[1])), -zeta]])
        values = singular_pairs(R, basis, problem.D_joint)[0]
        shift = values[:1].sum() ** 2 * problem.D[:, None]

        AQ2 = A @ Q2
        S = AQ2.T @ AQ2 - Q2.T @ (shift * Q2)
        y = np.linalg.lstsq(S, AQ2.T @ (b - A @ x_C) + Q2.T @ (shift * x_C), rcond=TINY)[0]
        return conclude(work, np.vstack([x_C + Q2 @ y, -1]))
