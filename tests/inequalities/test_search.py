"""Under heavy noise a bounded problem has several minima, and the lowest is found."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import tlse_sparse as tlse

from .oracle import Case, assert_optimal


def nonnegative(A, b):
    none, n = A[:0], A.shape[1]
    return Case(A, b, none, b[:0], none, b[:0], np.zeros(n), np.full(n, np.inf), 1)


def noisy(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    A = rng.standard_normal((n + int(rng.integers(2, 10)), n))
    b = A @ rng.standard_normal(n) + rng.choice([0.3, 1, 3]) * rng.standard_normal(len(A))
    return nonnegative(A, b)


def hankel(seed):
    series = np.random.default_rng(seed).standard_normal(16)
    H = scipy.linalg.hankel(series[:12], series[11:])
    return nonnegative(H[:, :4], H[:, 4])


@pytest.mark.parametrize("draw", [noisy, hankel])
@pytest.mark.slow
def test_the_lowest_of_every_active_set(draw):
    searched = 0
    for seed in range(60):
        value, x = (case := draw(seed)).best()
        try:
            solution = tlse.solve(**case.arguments(), maxiter=500)
        except tlse.NongenericError:
            assert x is None, seed
            continue
        assert_optimal(case, solution)
        if x is None:
            assert solution.report.minimum == "local", seed
        else:
            assert solution.sigma**2 == pytest.approx(value, rel=1e-9), seed
            searched += solution.report.minimum == "local"
    assert searched >= 10


def test_a_distant_bound_is_not_infinity():
    case = next(case for case in map(noisy, range(60)) if case.best()[1] is None)
    solution = tlse.solve(case.A, case.b, bounds=(0, 1e5))
    assert solution.active.upper.any()
    assert solution.sigma**2 == pytest.approx(case.best()[0], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow(keep=1)
def test_a_series_against_descents_from_many_starts(seed):
    case, rng = hankel(seed), np.random.default_rng(0)

    def objective(x):
        G = scipy.linalg.convolution_matrix(np.append(x, -1)[::-1], 16, "valid")
        return (r := case.A @ x - case.b) @ np.linalg.solve(G @ G.T, r)

    starts = rng.exponential(size=(8, 4)) * (rng.random((8, 4)) < 0.7)
    best = min(scipy.optimize.minimize(objective, x, bounds=[(0, 5)] * 4).fun for x in starts)
    solution = tlse.solve(case.A, case.b, noise=tlse.noise.Shared.hankel((12, 4)), bounds=(0, 5))
    assert solution.sigma**2 == pytest.approx(objective(solution.x))
    assert solution.sigma**2 <= best * (1 + 1e-8)
