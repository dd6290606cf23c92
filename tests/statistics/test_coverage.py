"""Simulated fits with each noise model: intervals cover the truth as often as they say."""

import numpy as np
import pytest
import scipy.stats

import tlse_sparse as tlse

from ..structured import banded, positive

# Each case pools FITS × N intervals, so that a coverage of 95% is measured to about 0.55%.
FITS, Q, N = 40, 300, 40


def observations(rng, A, x):
    cov = banded(rng, Q)
    b = A @ x + np.linalg.cholesky(cov) @ rng.standard_normal(Q)
    return A, b, tlse.noise.Observations(cov)


def by_row(rng, A, x):
    cov = np.array([positive(rng, 7) for _ in range(Q)])
    both, columns = np.column_stack([A, A @ x]), [*range(6), N]
    both[:, columns] += (np.linalg.cholesky(cov) @ rng.standard_normal((Q, 7, 1)))[..., 0]
    return both[:, :N], both[:, N], tlse.noise.ByRow(cov, columns=columns)


def all_rows_alike(rng, A, x):
    cov = positive(rng, N + 1)
    both = np.column_stack([A, A @ x]) + rng.standard_normal((Q, N + 1)) @ np.linalg.cholesky(cov).T
    return both[:, :N], both[:, N], tlse.noise.ByRow(cov)


def shared(rng, A, x):
    """Each measurement of A serves four entries, in two neighbouring rows."""
    rows, columns = np.tile(np.arange(Q), 5), np.append(rng.integers(N, size=4 * Q), [N] * Q)
    sources = np.concatenate([*[np.arange(Q) // 2] * 2, *[Q // 2 + np.arange(Q) // 2] * 2])
    sources, both = np.append(sources, Q + np.arange(Q)), np.column_stack([A, A @ x])
    np.add.at(both, (rows, columns), 0.1 * rng.standard_normal(2 * Q)[sources])
    return both[:, :N], both[:, N], tlse.noise.Shared(rows, columns, sources, std=0.1)


def toeplitz(rng, _, x):
    signal, index = rng.standard_normal(Q + N - 1), np.arange(Q)[:, None] - np.arange(N) + N - 1
    seen, b = signal + 0.05 * rng.standard_normal(len(signal)), signal[index] @ x
    noise = tlse.noise.Shared.toeplitz((Q, N), std_A=0.05, std_b=0.1)
    return seen[index], b + 0.1 * rng.standard_normal(Q), noise


def relative(rng, A, x):
    seen, b = (part * (1 + 0.02 * rng.standard_normal(part.shape)) for part in (A, A @ x))
    return seen, b, tlse.noise.Relative(0.02, 0.02)


def simulate(spoil, fits=FITS):
    """The share of intervals that cover, and the mean variance factor."""
    covered, factors = [], []
    for seed in range(fits):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((Q, N)) * (rng.random((Q, N)) < 0.4)
        x, C = rng.standard_normal(N), np.ones((1, N))
        A, b, noise = spoil(rng, A, x)
        solution = tlse.solve(A, b, C, C @ x, noise=noise)
        quantile = scipy.stats.t.ppf(0.975, solution.degrees_of_freedom)
        covered.append(abs(solution.x - x) <= quantile * tlse.standard_errors(solution))
        factors.append(solution.variance_factor)
    return np.mean(covered), np.mean(factors)


@pytest.mark.parametrize(
    "spoil", [observations, by_row, all_rows_alike, shared, toeplitz, relative]
)
@pytest.mark.slow(keep=2)
def test_intervals_cover_95_percent(spoil):
    coverage, variance_factor = simulate(spoil)
    assert 0.93 <= coverage <= 0.97
    assert variance_factor == pytest.approx(1, abs=0.05)


def test_relative_has_none_of_the_bias_of_sizes_taken_from_the_data():
    rng, x = np.random.default_rng(0), np.array([1.0, 2, 3])
    A = rng.uniform(1, 3, (50_000, 3))
    A, b = (part * (1 + 0.1 * rng.standard_normal(part.shape)) for part in (A, A @ x))

    def standard_errors_off(**model):
        solution = tlse.solve(A, b, **model)
        return (solution.x - x).sum() / tlse.covariance(solution).toarray().sum() ** 0.5

    assert abs(standard_errors_off(noise=tlse.noise.Relative(0.1, 0.1))) < 3
    assert abs(standard_errors_off(std_A=0.1 * abs(A), std_b=0.1 * abs(b))) > 6
