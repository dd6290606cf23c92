"""The default method at the edges, against Newton's method in 60-digit arithmetic."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
import pytest

import tlse_sparse as tlse

from ..reference import Reference, relative_error

U = np.finfo(float).eps / 2


def _eliminate(M, y):
    M = np.column_stack([M, y])
    for j in range(len(M)):
        pivot = j + np.argmax(abs(M[j:, j]))
        M[[j, pivot]] = M[[pivot, j]]
        row = M[j, j:] / M[j, j]
        M[:, j:] -= np.outer(M[:, j], row)
        M[j, j:] = row
    return M[:, -1]


def precise(problem, start):
    """The solution for the data as stored. Each step minimises ‖Ax − b‖² − σ²(1 + ‖x‖²)."""
    with localcontext(prec=60):
        A, b, C, d, x = (np.vectorize(Decimal, "O")(part) for part in (*problem, start))
        n, p, gram = len(x), len(d), A.T @ A
        for _ in range(10):
            shift = sum((A @ x - b) ** 2) / (1 + x @ x) * np.eye(n, dtype=object)
            saddle = np.block([[gram - shift, C.T], [C, np.zeros((p, p), object)]])
            x, last = _eliminate(saddle, np.append(A.T @ b, d))[:n], x
            if max(abs(x - last)) < Decimal("1e-25") * max(abs(x)):
                break
        return x.astype(float)


def hard(cond_A, cond_C, gap, seed=0, n=10, p=3):
    """A problem with these condition numbers and σ̄/σ − 1 = gap, and nearly its solution."""
    rng = np.random.default_rng(seed)
    V, W, Y = (np.linalg.qr(rng.standard_normal(s))[0] for s in ((n, n), (3 * n, n + 1), (p, p)))
    values = np.append(np.geomspace(1, 1 / cond_A, n - p), np.ones(p))
    A, C = W[:, :n] * values @ V.T, Y * np.geomspace(1, 1 / cond_C, p) @ V[:, n - p :].T
    sigma, y = 1 / cond_A / (1 + gap), rng.standard_normal(n)
    y[n - p - 1] *= min(1, np.sqrt(gap))
    # The residual that makes x stationary, filled up to the length σρ by a part that A can't see.
    y[: n - p] *= 0.5
    inside = sigma**2 * y / values
    inside[n - p :] = 0
    r = W @ np.append(inside, np.sqrt(sigma**2 * (1 + y @ y) - inside @ inside))
    x = V @ y
    return (A, A @ x - r, C, C @ x), x


def check(problem, start, **options):
    x = tlse.solve(*problem, **options).x
    limit = max(10 * U * Reference(*problem).condition("normwise"), 1e-12)
    assert relative_error(x, precise(problem, start)) <= limit


EDGES = list(itertools.product([1, 1e4, 1e7, 1e10], [1, 1e4, 1e8], [10, 1e-2, 1e-6]))


@pytest.mark.parametrize("n", [10, 34])
@pytest.mark.parametrize(("cond_A", "cond_C", "gap"), EDGES)
def test_the_error_is_what_the_condition_number_allows(cond_A, cond_C, gap, n):
    problem, x = hard(cond_A, cond_C, gap, n=n)
    try:
        check(problem, x)
    except (tlse.NongenericError, tlse.ConvergenceError):
        # Right only where rounding A or C could close the gap.
        assert gap / cond_A < 200 * U or cond_C * U > gap / cond_A / 100


@pytest.mark.parametrize("gap", [1e-9, 1e-10, 1e-11])
def test_the_direct_route_tells_a_narrow_gap_from_none(gap):
    check(*hard(10, 1, gap), preconditioner="cholesky")


@pytest.mark.parametrize(
    ("cond_A", "cond_C", "gap"), [(1e12, 1, 10), (1e14, 1, 10), (1, 1e11, 10), (10, 1, 1e-10)]
)
def test_beyond_that_it_is_as_accurate_or_raises(cond_A, cond_C, gap):
    try:
        check(*hard(cond_A, cond_C, gap))
    except (tlse.NongenericError, tlse.ConvergenceError):
        assert cond_A > 1e12 or cond_C > 1  # the others must be answered
