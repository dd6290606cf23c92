"""Least squares of minimum norm, with no dense matrix."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import lsmr

import tlse_sparse as tlse
from tlse_sparse._paper_methods import nongeneric

from ..inputs import chunked, operator
from ..reference import relative_error

LEAST_NORM = {"std_A": 0, "minimum_norm": True}


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, operator, chunked])
@pytest.mark.parametrize("parts", [1, 4])
def test_a_free_network(parts, form):
    A, b, _, _ = tlse.gallery.grid(60)
    x = lsmr(A, b, atol=1e-15, btol=1e-15, maxiter=10_000)[0]
    A = scipy.sparse.block_diag([A] * parts, format="csr")
    solution = tlse.solve(form(A), np.tile(b, parts), **LEAST_NORM)
    assert relative_error(solution.x, np.tile(x, parts)) < 1e-11
    assert solution.report.method == "nullspace"
    assert (solution.report.generic, solution.sigma_bar) == (False, 0)
    assert solution.report.iterations < 200


def test_a_long_chain_needs_less_damping():
    n = 300_000
    A = scipy.sparse.eye_array(n - 1, n, k=1) - scipy.sparse.eye_array(n - 1, n)
    x = np.random.default_rng(0).standard_normal(n).cumsum()
    assert relative_error(tlse.solve(A, A @ x, **LEAST_NORM).x, x - x.mean()) < 1e-10


def test_a_problem_with_one_solution_is_unaffected():
    problem = tlse.gallery.grid(50)
    solution = tlse.solve(*problem, **LEAST_NORM)
    assert solution.report.generic
    assert relative_error(solution.x, tlse.solve(*problem, std_A=0).x) < 1e-11


def network(rng, n, parts):
    i = np.r_[np.arange(n - parts), rng.integers(n, size=n)]
    j = i + parts * np.r_[np.ones(n - parts, int), rng.integers(1, 5, n)]
    i, j = i[j < n], j[j < n]
    return (np.eye(n)[i] - np.eye(n)[j]) * rng.uniform(0.5, 2, (len(i), 1))


def graded(rng, n, rank):
    U, V = (np.linalg.qr(rng.standard_normal((m, rank)))[0] for m in (2 * n, n))
    return U * np.geomspace(1, 10 ** -rng.uniform(0, 5), rank) @ V.T


DEFICIENT = {
    "networks": lambda rng, n: network(rng, n, int(rng.integers(1, 8))),
    "wide": lambda rng, n: rng.standard_normal((n // 2, n)) * (rng.random((n // 2, n)) < 0.1),
    "graded": lambda rng, n: graded(rng, n, n - int(rng.integers(1, 6))),
    "units": lambda rng, n: network(rng, n, 2) * 10 ** rng.uniform(-1, 1, n),
    "empty columns": lambda rng, n: rng.standard_normal((2 * n, n)) * (np.arange(n) % 7 > 0),
    "complex": lambda rng, n: network(rng, n, 3) * np.exp(1j * rng.random(n)),
}


@pytest.mark.parametrize("kind", DEFICIENT)
def test_drawn_problems_against_the_pseudoinverse(kind, monkeypatch):
    monkeypatch.setattr(nongeneric, "_SVD_UNKNOWNS", 0)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A = DEFICIENT[kind](rng, n := int(rng.integers(20, 90)))
        k, p, weights = 1 + seed % 2, 2 * (seed % 3 == 0), rng.uniform(0.3, 3, (len(A), 1))
        b = A @ rng.standard_normal((n, k)) + 1e-4 * rng.standard_normal((len(A), k))
        C, d = rng.standard_normal((p, len(A))) @ A, rng.standard_normal((p, k))
        Z, start = scipy.linalg.null_space(C) if p else np.eye(n), np.linalg.pinv(C) @ d
        x = start + Z @ np.linalg.pinv(weights * A @ Z, 1e-11) @ (weights * (b - A @ start))
        solution = tlse.solve(scipy.sparse.csr_array(A), b, C, d, weights=weights, **LEAST_NORM)
        assert solution.report.method == "nullspace", seed
        assert relative_error(solution.x, x) < min(max(10 * solution.report.error, 1e-10), 1e-8)


def test_a_small_singular_value_is_not_taken_for_zero(monkeypatch):
    monkeypatch.setattr(nongeneric, "fits", lambda _: False)
    for least in (1e-4, 1e-7):
        A = scipy.sparse.diags_array(np.r_[0, least, np.ones(2500)])
        solution, x = tlse.solve(A, np.ones(2502), **LEAST_NORM), np.r_[0, 1 / least, np.ones(2500)]
        assert relative_error(solution.x, x) < min(solution.report.error, 1e-14 / least)
    A = scipy.sparse.diags_array(np.r_[0, 1e-11, np.ones(2500)])
    with pytest.raises(tlse.NongenericError, match="rank is not clear"):
        tlse.solve(A, np.ones(2502), **LEAST_NORM)


def test_what_needs_a_dense_matrix_does_not_advise_the_method_in_use():
    A, b, _, _ = tlse.gallery.grid(200)
    with pytest.raises(tlse.NongenericError, match="would not fit") as caught:
        tlse.solve(A, b, std_b=0, minimum_norm=True)
    assert "nullspace" not in str(caught.value)


@pytest.mark.parametrize(("side", "copies"), [(4, 1), (4, 3), (50, 1), (22, 5), (15, 12)])
def test_free_directions_are_no_fitted_unknowns(side, copies):
    one, rng = tlse.gallery.grid(side)[0], np.random.default_rng(0)
    A = scipy.sparse.block_diag([one] * copies, format="csr")
    b, pins = rng.standard_normal(A.shape[0]), scipy.sparse.eye_array(A.shape[1], format="csr")
    pinned = tlse.solve(A, b, pins[:: side**2], std_A=0)
    free = pickle.loads(pickle.dumps(tlse.solve(A, b, std_A=0, minimum_norm=True)))
    assert free.degrees_of_freedom == pinned.degrees_of_freedom
    assert free.variance_factor == pytest.approx(pinned.variance_factor)


def test_very_many_free_directions_are_estimated():
    A = scipy.sparse.block_diag([tlse.gallery.grid(3)[0]] * 400, format="csr")
    free = tlse.solve(A, np.ones(A.shape[0]), std_A=0, minimum_norm=True)
    assert free.degrees_of_freedom == pytest.approx(A.shape[0] - A.shape[1] + 400, abs=3 * 5)


@pytest.mark.parametrize("method", ["qr-svd", "nystrom"])
def test_a_repeated_noisy_column_is_no_fitted_unknown(method):
    X = np.random.default_rng(0).standard_normal((12, 3))
    found = tlse.solve(X[:, [0, 1, 1]], X @ [1, 2, 0.1], minimum_norm=True, method=method)
    assert found.degrees_of_freedom == 10
