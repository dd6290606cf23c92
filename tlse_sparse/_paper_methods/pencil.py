"""Schaffrin's dense eigenproblem, with Ã = [A b] and C̃ = [C d]. It squares the condition of A.

[ ÃᵀÃ  C̃ᵀ ] [ z ]      [ I  0 ] [ z ]
[ C̃    0  ] [ μ ] = σ² [ 0  0 ] [ μ ]
"""

import numpy as np
import scipy.linalg

from .._objectives.quotient.svd import dense_data
from .._solver.objective import Outcome
from .._solver.work import Method, Work
from .verification import conclude

_SQUARES = 12  # the n×n arrays that a pencil and its complex vectors hold


class Pencil(Method):
    name = "pencil"

    def run(self, work: Work) -> Outcome:
        R, C = dense_data(work, self.name, squares=_SQUARES)
        R, D, p = R / (np.abs(R).max() or 1.0), work.problem.D_joint, len(C)
        left = np.block([[R.T @ R, C.T], [C, np.zeros((p, p))]])
        right = np.diag(np.append(D / D.max(), np.zeros(p)))
        (top, bottom), vectors = scipy.linalg.eig(left, right, homogeneous_eigvals=True)
        least = np.argmin(np.arctan2(np.abs(top), np.abs(bottom)))  # infinite ones come last
        return conclude(work, vectors[: len(D), [least]].real)
