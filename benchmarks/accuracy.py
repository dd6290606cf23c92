"""A check of x at any size, by SciPy alone."""

import numpy as np
from numpy.linalg import norm
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu


def optimality_error(problem, x, *, exact_A=False):
    """The larger relative residual of Cx = d and of Aᵀr + Cᵀλ = σ²x. C must have full rank.

    With an exact A, the last term is 0.
    """
    A, b, C, d = problem
    r = A @ x - b
    gradient = A.T @ r - (not exact_A) * (r @ r) / (1 + x @ x) * x
    gram = splu(csc_array(C @ C.T))
    for _ in range(2):  # the second projection removes the rounding of the first
        gradient -= C.T @ gram.solve(C @ gradient)
    infeasibility = norm(C @ x - d) / norm(abs(C) @ np.abs(x) + np.abs(d))
    return float(max(norm(gradient) / norm(A.T @ b), infeasibility))
