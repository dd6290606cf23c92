"""Several right-hand sides with one shared correction."""

import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import norm

import tlse_sparse as tlse

from .. import problems
from ..inputs import INPUTS, PRECONDITIONERS, convert
from ..reference import dense, relative_error


def several(k=3, noise=0.1, seed=0):
    A, _, C, _ = problems.sparse(40, 5, seed=seed)
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((40, k))
    return A, A @ X + np.multiply(noise, rng.standard_normal((160, k))), C, C @ X


def by_svd(A, B, C, D):
    basis, k = scipy.linalg.null_space(np.hstack([dense(C), D])), B.shape[1]
    _, values, Vt = np.linalg.svd(np.hstack([dense(A), B]) @ basis)
    V = basis @ Vt[-k:].T
    return -V[:-k] @ np.linalg.inv(V[-k:]), norm(values[-k:])


@pytest.mark.parametrize("noise", [0, 0.1, 0.6, (0, 1e-3, 1)], ids=str)
@pytest.mark.parametrize(
    ("form", "options"),
    [(form, {}) for form in INPUTS]
    + [("sparse", {"preconditioner": choice}) for choice in PRECONDITIONERS[1:]]
    + [("dense", {"method": "qr-svd"})],
    ids=str,
)
def test_against_the_svd(form, options, noise):
    A, B, C, D = problem = several(noise=noise)
    solution, (X, sigma) = tlse.solve(*convert(problem, form), **options), by_svd(*problem)
    assert relative_error(solution.x, X) < 1e-11
    assert solution.sigma == pytest.approx(sigma, abs=1e-11)
    E, F = solution.correction()
    assert norm((A + dense(E)) @ X - B - F) < 1e-10
    assert np.hypot(norm(dense(E)), norm(F)) == pytest.approx(sigma, abs=1e-11)
    assert solution.multipliers.shape == D.shape == (C.shape[0], 3)


@pytest.mark.parametrize("method", ["nullspace", "qr-svd"])
def test_separable_sizes(method):
    A, B, C, D = several()
    rows, columns = np.linspace(1, 3, 160), np.linspace(0.5, 2, 40)
    X = by_svd(rows[:, None] * dense(A) / columns, rows[:, None] * B, dense(C) / columns, D)[0]
    solution = tlse.solve(A, B, C, D, std_A=columns, weights=rows, method=method)
    assert relative_error(solution.x, X / columns[:, None]) < 1e-11

    apart = [tlse.solve(A, b, C, d, std_A=0).x for b, d in zip(B.T, D.T, strict=True)]
    assert relative_error(tlse.solve(A, B, C, D, std_A=0, method=method).x.T, apart) < 1e-12


@pytest.mark.parametrize("method", ["nullspace", "qr-svd"])
def test_a_repeated_column(method):
    A, B, C, D = several(1)
    twice = A, np.tile(B, 2), C, np.tile(D, 2)
    assert relative_error(tlse.solve(*twice, method=method).x, by_svd(*twice)[0]) < 1e-11


@pytest.mark.parametrize("method", ["nullspace", "qr-svd"])
def test_genericity_is_judged_by_the_largest_discarded_value(method):
    A, B = np.diag([1.0, 0, 0])[:, :1], np.diag([0.0, 0.5, 2])[:, 1:]
    with pytest.raises(tlse.NongenericError):
        tlse.solve(A, B, method=method)


def test_one_column_stays_a_column():
    solution = tlse.solve(*several(1))
    assert solution.x.shape == (40, 1)
    assert tlse.standard_errors(solution).shape == (40,)


def test_entrywise_sizes_are_refused():
    with pytest.raises(tlse.InputError, match="separable"):
        tlse.solve(*several(), std_A=several()[0] != 0)


@pytest.mark.parametrize("seed", [20, 24, 73])
def test_sides_with_very_different_noise_converge_fully(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((14, 4))
    B = A @ rng.standard_normal((4, 4)) + rng.standard_normal((14, 4)) * [0.01, 0.1, 0.5, 1]
    V = np.linalg.svd(np.hstack([A, B]))[2][-4:].T
    assert relative_error(tlse.solve(A, B).x, -V[:4] @ np.linalg.inv(V[4:])) < 1e-12
