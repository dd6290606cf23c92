"""Dense formulas of Liu and Jia (arXiv:2008.08233), sharing no code with the package."""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm

KINDS = ("normwise", "mixed", "componentwise")


def dense(matrix):
    """The entries of an array, a sparse array or an operator."""
    if scipy.sparse.issparse(matrix):
        return matrix.toarray()
    if hasattr(matrix, "matvec"):
        return matrix @ np.eye(matrix.shape[1])
    return np.asarray(matrix, float)


def relative_error(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    return norm(np.subtract(actual, expected)) / norm(expected)


def _null_space(C):
    return scipy.linalg.null_space(C, rcond=1e-12) if len(C) else np.eye(C.shape[1])


def _divide(top, bottom):
    """Division with 0/0 = 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top == 0, 0.0, np.divide(top, bottom))


class Reference:
    """The solution of a small generic problem by QR-SVD, and all that derives from it."""

    def __init__(self, A, b, C=None, d=None):
        self.A, self.b = A, b = dense(A), dense(b)
        self.C = C = np.zeros((0, A.shape[1])) if C is None else np.atleast_2d(dense(C))
        self.d = d = np.zeros(len(C)) if d is None else dense(d)
        self.L, self.h = np.vstack([C, A]), np.concatenate([d, b])

        basis = _null_space(np.column_stack([C, d]))
        triangle = np.linalg.qr(np.column_stack([A, b]) @ basis, mode="r")
        z = basis @ np.linalg.svd(triangle)[2][-1]
        self.x = x = -z[:-1] / z[-1]
        self.residual = r = A @ x - b
        self.rho_squared = 1 + x @ x
        self.sigma = norm(r) / np.sqrt(self.rho_squared)

        self.C_plus = np.linalg.pinv(C, rcond=1e-12)
        self.multipliers = self.C_plus.T @ (self.sigma**2 * x - A.T @ r)
        self.t = np.concatenate([self.multipliers, r])

        Q2 = _null_space(C)
        U, s, Vt = np.linalg.svd(A @ Q2, full_matrices=False)
        self.sigma_bar = s.min(initial=np.inf)
        # Built from the SVD of AQ₂, since AᵀA would lose the small singular values.
        V = Q2 @ Vt.T
        scaled = V / ((s - self.sigma) * (s + self.sigma))
        self.K, self.K_At = scaled @ V.T, (scaled * s) @ U.T
        self.C_A_plus = self.C_plus - self.K_At @ (A @ self.C_plus)
        self.H1 = np.outer(2 * self.K @ x / self.rho_squared, self.t)
        self.H1 -= np.hstack([self.C_A_plus, self.K_At])

    @cached_property
    def kronecker(self):
        """K_{L,h} of Theorem 3.4, which acts on the stacked columns of [ΔL Δh]."""
        padded = np.column_stack([self.K, np.zeros(len(self.x))])
        return np.kron(np.append(self.x, -1), self.H1) - np.kron(padded, self.t)

    def compact(self, alpha=1.0, beta=1.0):
        """Z of Theorem 4.2, multiplied out so that it holds at t = 0 and x = 0."""
        length = norm(self.t)
        unit = self.t / length if length else self.t
        c = np.hypot(norm(self.x) / alpha, 1 / beta)
        along = self.H1 @ unit
        left = (c + 1 / beta) * np.outer(along, unit) - c * self.H1
        return np.hstack([left, (length * self.K - np.outer(along, self.x)) / alpha])

    def normwise_from_kronecker(self, alpha=1.0, beta=1.0):
        """The normwise number by its definition, with no use of Theorem 4.2."""
        weights = np.repeat([alpha, beta], [self.L.size, self.h.size])
        return norm(self.kronecker / weights, 2) * self._relative(alpha, beta)

    @cached_property
    def g(self):
        """|K_{L,h}| vec([|L| |h|]), a row of K_{L,h} at a time."""
        k, j = np.nonzero(self.L)
        x, t, sizes = self.x[j], self.t[k], abs(self.L[k, j])
        rows = [abs(H[k] * x - K[j] * t) @ sizes for H, K in zip(self.H1, self.K, strict=True)]
        return np.array(rows) + abs(self.H1) @ abs(self.h)

    def condition(self, kind, alpha=1.0, beta=1.0):
        if kind != "normwise":
            return self._entrywise(kind, self.g)
        return norm(self.compact(alpha, beta), 2) * self._relative(alpha, beta)

    def condition_bound(self, kind, alpha=1.0, beta=1.0):
        L, x, t = abs(self.L), abs(self.x), abs(self.t)
        if kind != "normwise":
            return self._entrywise(
                kind, abs(self.H1) @ (L @ x + abs(self.h)) + abs(self.K) @ (t @ L)
            )
        factor = np.sqrt(max(1, (beta / alpha) ** 2 + 1 / (x @ x)) + beta / alpha)
        norms = norm(x) / beta * norm(self.H1, 2) + norm(t) / alpha * norm(self.K, 2)
        return factor * norms * self._relative(alpha, beta)

    def _relative(self, alpha, beta):
        return np.hypot(alpha * norm(self.L), beta * norm(self.h)) / norm(self.x)

    def _entrywise(self, kind, g):
        sizes = {"mixed": abs(self.x).max(), "componentwise": abs(self.x)}[kind]
        return float(_divide(g, sizes).max())
