"""Problems with inequalities, and Clarabel as the peer."""

import numpy as np
import scipy.sparse


def nonnegative_grid(side, seed=0):
    """A, b, C, d: a grid's differences above 0.3 I, and the sum. A third of x ≥ 0 is active."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, side)
    line, identity = (
        scipy.sparse.eye_array(side - 1, side, k=1) - scipy.sparse.eye_array(side - 1, side),
        scipy.sparse.eye_array(side),
    )
    parts = scipy.sparse.kron(line, identity), scipy.sparse.kron(identity, line)
    A = scipy.sparse.vstack([*parts, 0.3 * scipy.sparse.eye_array(side**2)], format="csr")
    field = (np.outer(np.sin(17 * t), np.cos(13 * t)) - 0.36).ravel()
    b = A @ field + 0.1 * rng.standard_normal(A.shape[0])
    return A, b, np.ones((1, side**2)), np.array([field.clip(0).sum()])


def staircase(pieces, seed=0):
    """t, y and the breaks: 40 points a piece, and a step every 100 pieces."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, pieces, 40 * pieces))
    return t, np.floor(t / 100) + 0.1 * rng.standard_normal(len(t)), np.arange(pieces + 1.0)


def clarabel_nonnegative(A, b, C, d):
    """At its defaults, which leave about 6 digits; on AᵀA, which is its fastest form."""
    import clarabel

    n, settings = A.shape[1], clarabel.DefaultSettings()
    settings.verbose = False
    rows = scipy.sparse.vstack(
        [scipy.sparse.csr_array(C), -scipy.sparse.eye_array(n)], format="csc"
    )
    cones = [clarabel.ZeroConeT(len(d)), clarabel.NonnegativeConeT(n)]
    upper, sides = scipy.sparse.triu(A.T @ A, format="csc"), np.append(d, np.zeros(n))
    return np.array(
        clarabel.DefaultSolver(upper, -(A.T @ b), rows, sides, cones, settings).solve().x
    )


PROBLEMS = {"nonnegative": nonnegative_grid, "staircase": staircase}
