"""The dense baseline: a QR factorization of [C d]ᵀ, then an SVD of [A b] on its null space."""

from dataclasses import dataclass

import numpy as np

from .dense import dense_data, null_basis, singular_pairs
from .method import Method, Outcome, Work
from .verdict import conclude


@dataclass(frozen=True)
class QRSVD(Method):
    name = "qr-svd"
    several = True

    def run(self, work: Work) -> Outcome:
        problem = work.problem
        R, C = dense_data(work, self.name)
        D = np.append(problem.D, np.full(problem.k, problem.D_b))
        _, Z = singular_pairs(R, null_basis(C), D)
        return conclude(work, Z[:, : problem.k])
