"""What a careful user would write with LAPACK or SciPy alone, tuned for speed."""

import numpy as np
import odrpack
import qdldl
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, eigsh, splu


def _orthogonal_split(C):
    """Q₁, Q₂ and R of Cᵀ = Q₁R."""
    Q, R = np.linalg.qr(C.T, mode="complete")
    return Q[:, : len(C)], Q[:, len(C) :], R[: len(C)]


def qr_svd(A, b, C, d):
    """x from the SVD of the triangle of [A b]Q̃₂, which spares the tall singular vectors."""
    Q2 = _orthogonal_split(np.column_stack([C, d]))[1]
    triangle = np.linalg.qr(A @ Q2[:-1] + np.outer(b, Q2[-1]), mode="r")
    z = Q2 @ np.linalg.svd(triangle)[2][-1]
    return -z[:-1] / z[-1]


def _derivative(A, b, C, x):
    """𝒦, H₁ and t. Products go through the thin AQ₂ wherever they can."""
    Q1, Q2, R = _orthogonal_split(C)
    r, rho_squared = A @ x - b, 1 + x @ x
    shift = r @ r / rho_squared
    C_plus = scipy.linalg.solve_triangular(R, Q1.T).T
    t = np.concatenate([C_plus.T @ (shift * x - A.T @ r), r])
    AQ2 = A @ Q2
    left = np.linalg.solve(AQ2.T @ AQ2 - shift * np.eye(Q2.shape[1]), Q2.T).T
    K = left @ Q2.T
    H1 = np.outer(2 * K @ x / rho_squared, t)
    H1[:, : len(C)] -= C_plus - left @ (AQ2.T @ A @ C_plus)
    H1[:, len(C) :] -= left @ AQ2.T
    return K, H1, t


def _normwise(gram, problem, x):
    """The 2-norm comes from the top eigenvalue of the Gram matrix, far sooner than by an SVD."""
    top = scipy.linalg.eigvalsh(gram, subset_by_index=[len(x) - 1] * 2, overwrite_a=True)[0]
    return np.sqrt(top) * norm([norm(part) for part in problem]) / norm(x)


def compact(A, b, C, d):
    """The normwise number by QR-SVD and Theorem 4.2, with ZZᵀ multiplied out."""
    x = qr_svd(A, b, C, d)
    K, H1, t = _derivative(A, b, C, x)
    cross = np.outer(H1 @ t, K @ x)
    gram = (1 + x @ x) * (H1 @ H1.T) + (t @ t) * (K @ K.T) - cross - cross.T
    return _normwise(gram, (A, b, C, d), x)


def kronecker(A, b, C, d):
    """The normwise number by QR-SVD and the formed K_{L,h}, filled without a second copy."""
    x = qr_svd(A, b, C, d)
    K, H1, t = _derivative(A, b, C, x)
    formed = np.append(x, -1)[:, None] * H1[:, None, :]
    for blocks, row in zip(formed, K, strict=True):
        blocks[:-1] -= np.outer(row, t)
    formed = formed.reshape(len(x), -1)
    return _normwise(formed @ formed.T, (A, b, C, d), x)


def _inverse_iteration(A, b, d, solve, ncv):
    """x by `eigsh` on the inverse of [A b]ᵀ[A b] on null([C d]), given a saddle-point solver."""
    n = A.shape[1]
    z0 = np.append(solve(np.append(A.T @ b, d))[:n], -1)
    misfit = norm(A @ z0[:n] - b) ** 2

    def product(z):
        image = solve(np.append(z[:n], np.zeros(len(d))))[:n]
        return np.append(image, 0) + z0 * (z0 @ z / misfit)

    operator = LinearOperator((n + 1, n + 1), product, dtype=float)
    z = eigsh(operator, 1, which="LA", v0=z0, ncv=ncv, tol=1e-12)[1][:, 0]
    return -z[:n] / z[n]


def recipe(A, b, C, d, ordering):
    """x by `splu` of the saddle-point matrix and `eigsh`. It checks nothing."""
    saddle = scipy.sparse.block_array([[A.T @ A, C.T], [C, None]], format="csc")
    # Loose pivoting and narrow panels save about a third of SuperLU's time on these matrices.
    symmetric = {"SymmetricMode": ordering == "MMD_AT_PLUS_A"}
    factors = splu(saddle, ordering, 0.01, relax=1, panel_size=4, options=symmetric)
    return _inverse_iteration(A, b, d, factors.solve, 8)


def _qdldl_solver(A, C):
    """`qdldl` does not pivot: so the blocks are shifted, and each solve is refined."""
    saddle = scipy.sparse.block_array([[A.T @ A, C.T], [C, None]], format="csc")
    shifts = scipy.sparse.diags_array(np.repeat([1e-11, -1e-9], C.shape[::-1]), format="csc")
    factors = qdldl.Solver(saddle + shifts)

    def solve(g):
        y = factors.solve(g)
        return y + factors.solve(g - saddle @ y)

    return solve


def qdldl_recipe(A, b, C, d):
    """`recipe`, with `qdldl` for SuperLU."""
    return _inverse_iteration(A, b, d, _qdldl_solver(A, C), 5)


def qdldl_least_squares(A, b, C, d):
    return _qdldl_solver(A, C)(np.append(A.T @ b, d))[: A.shape[1]]


def banded_spline(t, y, breaks):
    """The least squares cubic spline, from B-splines and a banded Cholesky factorization."""
    knots = np.pad(breaks, 3, "edge")
    B = scipy.interpolate.BSpline.design_matrix(
        t, knots, 3, extrapolate=True
    )  # which skips a slow check of t
    gram = B.T @ B
    band = np.array([np.pad(gram.diagonal(k), (k, 0)) for k in (3, 2, 1, 0)])
    return scipy.interpolate.BSpline(
        knots, scipy.linalg.solveh_banded(band, B.T @ y, check_finite=False), 3
    )


def odr_line(t, y, std_t, std_y):
    """The intercept and slope with their standard errors, by ODRPACK from least squares."""
    start = np.polynomial.polynomial.polyfit(t, y, 1)
    weights = {"weight_x": std_t**-2.0, "weight_y": std_y**-2.0}
    fit = odrpack.odr_fit(lambda t, line: line[0] + line[1] * t, t, y, start, **weights)
    return fit.beta, fit.sd_beta
