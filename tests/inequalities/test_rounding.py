"""The active set does not depend on heavy rows, on the origin or on the units."""

from decimal import localcontext
from itertools import combinations

import numpy as np
import pytest

import tlse_sparse as tlse

from ..exact import DIGITS, Exact, decimals
from .oracle import Case


def lowest(A, b, lower, start, std_A, weights):
    """σ² and x, from every active set in 150 digits."""
    found, n = [], len(lower)
    for held in (list(c) for size in range(n + 1) for c in combinations(range(n), size)):
        exact = Exact(A, b, np.eye(n)[held], lower[held], start, std_A, weights=weights)
        if (exact.x >= lower - 1e-40).all():
            with localcontext(prec=DIGITS):
                x, V = exact._parts[3], decimals(np.broadcast_to(std_A, A.shape)) ** 2
                r = (decimals(A) @ x - decimals(b)) * decimals(weights)
                found.append((float((r**2 / (V @ x**2 + 1)).sum()), exact.x))
    return min(found, key=lambda pair: pair[0])


def heavy(seed, weight):
    rng, x = np.random.default_rng(seed), np.array([1.0, 1, 0, 0])
    b = (A := rng.standard_normal((10, 4))) @ x
    b[2:] += 1e-5 * rng.standard_normal(8)
    return A, b, x - 3e-6 * rng.random(4), x, np.where(np.arange(10) < 2, weight, 1)


def test_two_heavy_rows_are_as_constraints():
    A, b, lower, _, weights = heavy(20, 1e8)
    solution = tlse.solve(A, b, weights=weights, bounds=(lower, None))
    assert solution.sigma == pytest.approx(2.01698e-5, rel=1e-5)
    held = tlse.solve(A[2:], b[2:], A[:2], b[:2], bounds=(lower, None))
    assert solution.x == pytest.approx(held.x, abs=1e-9)


def test_drawn_heavy_rows_against_150_digits():
    for seed in range(30):
        A, b, lower, start, weights = heavy(seed, 10.0 ** (6 + seed % 5))
        std_A = (1.0, 0.0, 0.1 * np.abs(A))[seed % 3]
        value, x = lowest(A, b, lower, start, std_A, weights)
        solution = tlse.solve(A, b, std_A=std_A, weights=weights, bounds=(lower, None))
        assert solution.x == pytest.approx(x, abs=1e-11), seed
        assert solution.sigma**2 == pytest.approx(value, rel=1e-3), seed


@pytest.mark.parametrize("change", ["origin", "units", "both"])
@pytest.mark.slow(keep=1)
def test_a_change_of_origin_or_unit_changes_no_slope(change):
    compared = 0
    for seed in range(50):
        rng, noisy = np.random.default_rng(seed), seed % 2
        n = int(rng.integers(2, 5))
        X = np.round(64 * rng.standard_normal((12, n))) / 64  # so that no change rounds
        b = np.round(64 * (X @ rng.standard_normal(n) + 0.2 * rng.standard_normal(12))) / 64
        lower = np.where(rng.random(n) < 0.7, 0, -np.inf)
        upper = np.where(rng.random(n) < 0.4, 0.5, np.inf)
        G, h = rng.standard_normal((seed % 3, n)), 0.2 * rng.random(seed % 3)
        centred = Case(X - X.mean(axis=0), b - b.mean(), G[:0], h[:0], G, h, lower, upper, noisy)
        if (x := centred.best()[1]) is None:
            continue
        origin = np.round(10 ** rng.uniform(5, 10, n + 1)) * (change != "units")
        units = 2.0 ** (rng.integers(-40, 40, n + 1) * (change != "origin"))
        data, slope = (np.c_[X, b] + origin) * units, units[-1] / units[:-1]
        solution = tlse.solve(
            np.c_[np.ones(12), data[:, :-1]],
            data[:, -1],
            std_A=np.r_[0, noisy * units[:-1]],
            std_b=units[-1],
            bounds=(np.r_[-np.inf, lower * slope], np.r_[np.inf, upper * slope]),
            inequalities=(np.c_[0 * h, G / slope], h),
        )
        assert solution.x[1:] / slope == pytest.approx(x, abs=1e-5), seed
        compared += 1
    assert compared >= 40
