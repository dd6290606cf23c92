"""Constraints that leave few unknowns free, many of them redundant."""

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse

from ..reference import Reference, relative_error


def scattered(seed, n=200, p=240):
    """Three entries in each row of C, at random places."""
    rng = np.random.default_rng(seed)
    values, places = rng.random(3 * p), (np.repeat(np.arange(p), 3), rng.integers(0, n, 3 * p))
    C, x = scipy.sparse.csr_array((values, places), (p, n)), rng.standard_normal(n)
    A = np.vstack([np.eye(n)] * 2)
    return A, A @ x + 0.1 * rng.standard_normal(2 * n), C, C @ x


@pytest.mark.parametrize("seed", [12, 14, 314, 353])
def test_the_choice_among_redundant_rows_does_not_matter(seed):
    problem = scattered(seed)
    solution, reference = tlse.solve(*problem), Reference(*problem)
    assert relative_error(solution.x, reference.x) < 1e-11
    assert relative_error(solution.multipliers, reference.multipliers) < 1e-9


@pytest.mark.parametrize("seed", [12, 21, 50])
def test_one_free_direction_and_one_observation(seed):
    rng = np.random.default_rng(seed)
    C, A, x = (rng.standard_normal(shape) for shape in ((34, 35), (1, 35), 35))
    solution = tlse.solve(A, A @ x, C, C @ x)
    assert relative_error(solution.x, x) < 1e-11
    expected = np.abs(np.linalg.inv(np.vstack([A, C]))[:, 0]) * np.sqrt(1 + x @ x)
    assert tlse.standard_errors(solution, absolute=True) == pytest.approx(expected)
