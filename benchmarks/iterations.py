"""What a careful user would write with SciPy and PyAMG where no factor fits, tuned for speed."""

import numpy as np
import pyamg
import scipy.sparse
from numpy.linalg import norm
from scipy.sparse.linalg import cg, splu

FORCING = (
    1e-5  # the tolerance of a Newton step. Three then reach the rounding, in the fewest passes
)
ACCURACY = 1e-14  # of the gradient
SMOOTHERS = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}


def _newton(A, b, x, normal, reduce, precondition, squares=1.0, rest=1.0):
    """Newton's method on ‖Ax − b‖²/(rest + Σ squares·x²) from a feasible x, by projected CG."""
    goal, shift = ACCURACY * norm(A.T @ b), 0.0
    for count in range(20):
        r = A @ x - b
        shift = count and r @ r / (rest + x @ (squares * x))
        g = reduce(A.T @ r - shift * squares * x)
        if (size := norm(g)) <= 2 * goal:
            break
        p = z = precondition(g)
        rz = g @ z
        while True:
            Hp = normal(p) - shift * squares * p
            alpha = rz / (p @ Hp)
            x, g = x - alpha * p, reduce(g - alpha * Hp)
            if norm(g) <= max(FORCING * size, goal):
                break
            z = precondition(g)
            before, rz = rz, g @ z
            p = z + rz / before * p
    return x


def jacobi_recipe(A, b, C, d):
    """On columns of unit length, with `splu` of CCᵀ."""
    scale = 1 / np.sqrt(np.bincount(A.indices, A.data**2, A.shape[1]))
    A, C = (
        scipy.sparse.csr_array((M.data * scale[M.indices], M.indices, M.indptr), M.shape)
        for M in (A, C)
    )
    At, Ct, gram = A.T, C.T, splu((C @ C.T).tocsc())

    def reduce(g):
        return g - Ct @ gram.solve(C @ g)

    x = Ct @ gram.solve(d)
    return scale * _newton(A, b, x, lambda v: At @ (A @ v), reduce, lambda g: g, scale**2)


def pyamg_recipe(A, b, C, d):
    """For a network whose C is pins and then one sum. The pins are eliminated by hand."""
    pinned, free = C[:-1].indices, np.ones(A.shape[1], bool)
    x, free[pinned] = np.zeros(A.shape[1]), False
    x[pinned] = d[:-1]
    A, b = A[:, free], b - A @ x
    M = (A.T @ A).tocsr()
    cycle = pyamg.ruge_stuben_solver(M, **SMOOTHERS).aspreconditioner()
    response = cycle @ np.ones(M.shape[0])

    def precondition(g):
        z = cycle @ g
        return z - response * (z.sum() / response.sum())

    start = np.full(M.shape[0], (d[-1] - x.sum()) / M.shape[0])
    x[free] = _newton(A, b, start, M.dot, lambda g: g - g.mean(), precondition, rest=1 + x @ x)
    return x


def pyamg_with_modes(A, b, C, d):
    """Least squares for a free network in space, whose rigid motions are the rows of C."""
    M, motions = (A.T @ A).tobsr((3, 3)), C.toarray().T
    M.indices, M.indptr = M.indices.astype(np.int32), M.indptr.astype(np.int32)
    sweeps = {name: ("block_gauss_seidel", how) for name, (_, how) in SMOOTHERS.items()}
    levels = pyamg.smoothed_aggregation_solver(
        M, motions, improve_candidates=None, max_coarse=100, **sweeps
    )
    Q, R = np.linalg.qr(motions)
    cycle = levels.aspreconditioner()

    def precondition(g):
        z = cycle @ (g - Q @ (Q.T @ g))
        return z - Q @ (Q.T @ z)

    projected = scipy.sparse.linalg.LinearOperator(M.shape, precondition, dtype=float)
    return cg(M, A.T @ b, rtol=ACCURACY, M=projected)[0] + Q @ np.linalg.solve(R.T, d)
