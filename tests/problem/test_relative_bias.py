"""The bias that relative errors leave is predicted, and warned of from where it matters."""

import re

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse
from tlse_sparse._problem.noise.bias import mean_gradient


def drawn(seed, q, fraction):
    rng = np.random.default_rng(seed)
    A = rng.uniform(1, 3, (q, 2))
    return A * rng.normal(1, fraction, A.shape), A @ [1, 2] * rng.normal(1, fraction, q)


@pytest.mark.parametrize("seed", range(5))
def test_the_mean_gradient_against_quadrature(seed):
    rng = np.random.default_rng(seed)
    a, x, f = rng.uniform(1, 3, 3), rng.uniform(1, 2, 3) * [1, 1, -0.3], rng.uniform(1, 3, 4) / 400
    f[0] *= seed % 2  # an exact entry
    t, z = np.append(a, a @ x), np.append(x, -1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    index = np.indices((5,) * 4).reshape(4, -1).T
    corrected = data = t * (1 + f * nodes[index])
    for _ in range(30):
        V = (f * corrected) ** 2
        u = (data @ z / (V @ z**2))[:, None]
        corrected = data - V * z * u
    mean = (weights / weights.sum())[index].prod(axis=1) @ (corrected * u)[:, :3]
    found = mean_gradient(scipy.sparse.csr_array(t[None]), (f * t) ** 2, x)[:, 0]
    assert found == pytest.approx(mean, abs=3e-3 * abs(mean).max())


def test_twenty_percent_on_many_rows_warns():
    with pytest.warns(UserWarning, match="bias x"):
        tlse.solve(*drawn(2, 20_000, 0.2), noise=tlse.noise.Relative(0.2, 0.2))


@pytest.mark.slow
def test_the_warning_gives_the_size_of_the_bias():
    with pytest.warns(UserWarning, match="bias x") as caught:
        solution = tlse.solve(*drawn(0, 400_000, 0.2), noise=tlse.noise.Relative(0.2, 0.2))
    error = solution.x - [1, 2]
    actual = np.sqrt(error @ np.linalg.solve(tlse.covariance(solution).toarray(), error))
    assert 0.5 < float(re.search(r"about ([\d.]+)", str(caught[0].message))[1]) / actual < 2


@pytest.mark.parametrize(("q", "fraction"), [(20_000, 0.02), (20_000, 0.05), (100, 0.2)])
@pytest.mark.slow(keep=1)
def test_without_a_warning_the_intervals_hold(q, fraction):
    noise = tlse.noise.Relative(fraction, fraction)
    solutions = [tlse.solve(*drawn(seed, q, fraction), noise=noise) for seed in range(16)]
    scores = np.array([(s.x - [1, 2]) / tlse.standard_errors(s) for s in solutions])
    assert np.abs(scores.mean(axis=0)).max() < 0.75
