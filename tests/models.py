"""One problem under each error model, and a dense reference that knows only the objective."""

import numpy as np
import scipy.linalg
import scipy.sparse

from . import problems
from .reference import dense

PROBLEM = problems.sparse(12, 3)
_rng = np.random.default_rng(1)
_ROWS, _COLUMNS = _rng.uniform(0.5, 2, 48), _rng.uniform(0.5, 2, 12)
_PATTERN = scipy.sparse.csr_array(PROBLEM[0] != 0)

SEPARABLE = {
    "plain": {},
    "least squares": {"std_A": 0},
    "weighted least squares": {"std_A": 0, "std_b": _ROWS},
    "exact columns": {"std_A": np.arange(12) % 2},
    "exact b": {"std_b": 0},
    "column sizes": {"std_A": _COLUMNS, "std_b": 0.3},
    "row weights": {"weights": _ROWS},
    "rows and columns": {"std_A": np.outer(_ROWS, _COLUMNS), "std_b": 3 * _ROWS},
}
ENTRYWISE = {
    "stored entries": {"std_A": _PATTERN},
    "relative": {"std_A": 0.5 * abs(PROBLEM[0]), "std_b": _ROWS, "weights": _ROWS[::-1]},
    "stored entries, exact b": {"std_A": _PATTERN, "std_b": 0},
    "dense": {"std_A": _rng.uniform(0, 1, (48, 12))},
    "rows against b": {"std_A": _ROWS[:, None]},
    "columns against b": {"std_A": _COLUMNS, "std_b": _ROWS},
}
MODELS = SEPARABLE | ENTRYWISE


class Fit:
    """Gauss-Newton for Σr²/w on a dense basis of null(C), and the covariance by its formula."""

    def __init__(self, A, b, C, d, std_A=1.0, std_b=1.0, weights=1.0):
        A, C = dense(A), dense(C)
        self.S = np.broadcast_to(dense(std_A), A.shape) / np.c_[weights]
        self.s = np.broadcast_to(std_b / weights, b.shape)
        V, Q, x = self.S**2, scipy.linalg.null_space(C), np.linalg.pinv(C) @ d
        x += Q @ np.linalg.lstsq(A @ Q, b - A @ x)[0]
        for _ in range(60):
            r, w = A @ x - b, V @ x**2 + self.s**2
            self.E, self.f = -(r / w)[:, None] * V * x, self.s**2 * r / w
            J = (A + self.E) @ Q / np.sqrt(w)[:, None]
            x = x - Q @ np.linalg.lstsq(J, r / np.sqrt(w))[0]
        self.x, self.sigma = x, np.sqrt(r @ (r / w))
        B = A + 2 * self.E
        K = Q @ np.linalg.inv(Q.T @ (B.T / w @ B - np.diag((r / w) ** 2 @ V)) @ Q)
        self.covariance = K @ J.T @ J @ K.T
        self.variance_factor = self.sigma**2 / (len(b) - Q.shape[1])
