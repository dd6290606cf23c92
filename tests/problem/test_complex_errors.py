"""Complex data with correlated errors. test_pairs.py compares their x with a dense oracle."""

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse
from tlse_sparse.noise import ByRow, Observations, Relative, Shared

from ..sides import Differences, draw, example

A, b, C, d = PROBLEM = example(noise=0.1)


def hermitian(k, seed=0):
    root = draw(np.random.default_rng(seed), (k, k)) + 2 * np.eye(k)
    return root @ root.conj().T


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, np.real, np.complex64])
def test_observations_are_whitened_least_squares(form):
    cov = form(hermitian(12))
    root = np.linalg.cholesky(scipy.sparse.csr_array(cov).toarray().astype(complex))
    ours = tlse.solve(*PROBLEM, noise=Observations(cov))
    plain = tlse.solve(np.linalg.solve(root, A), np.linalg.solve(root, b), C, d, std_A=0)
    assert ours.x == pytest.approx(plain.x)
    assert ours.degrees_of_freedom == plain.degrees_of_freedom == 9
    assert tlse.covariance(ours).toarray() == pytest.approx(tlse.covariance(plain).toarray())
    assert tlse.diagnostics(ours).redundancy.sum() == pytest.approx(9)


def test_one_covariance_is_a_change_of_columns():
    """The errors of a row are eᵀ, so [A b]L⁻ᵀ has independent ones."""
    inverse = np.linalg.inv(np.linalg.cholesky(cov := hermitian(5))).T
    _, values, Vh = np.linalg.svd(np.c_[A, b] @ inverse)
    z = inverse @ Vh[-1].conj()
    solution = tlse.solve(A, b, noise=ByRow(cov))
    assert solution.x == pytest.approx(-z[:-1] / z[-1])
    assert (solution.sigma, solution.report.minimum) == (pytest.approx(values[-1]), "global")
    E, f = solution.correction()
    assert np.linalg.norm(np.c_[E @ np.eye(4), f] @ inverse) == pytest.approx(values[-1])


@pytest.mark.parametrize(
    "noise",
    [
        Observations([hermitian(3, seed) for seed in range(4)]),
        ByRow(hermitian(5)),
        ByRow([hermitian(2, seed) for seed in range(12)], columns=[4, 1]),
        ByRow([hermitian(2, seed) for seed in range(12)], columns=[0, 1]),
    ],
)
def test_condition_numbers_against_finite_differences(noise):
    reference = Differences(PROBLEM, lambda *data: tlse.solve(*data, noise=noise).x)
    solution = tlse.solve(*PROBLEM, noise=noise)
    for kind in ("normwise", "mixed"):
        found = tlse.condition(solution, kind, exact=True).value
        assert found == pytest.approx(reference.condition(kind), rel=1e-5)


@pytest.mark.parametrize("kind", ["ByRow", "Relative"])
def test_standard_errors_against_simulation(kind):
    rng, cov, x = np.random.default_rng(0), 1e-3 * hermitian(3), np.array([1 + 2j, -1j])
    M = np.c_[true := draw(rng, (30, 2)), true @ x]
    noise, misses = ByRow(cov) if kind == "ByRow" else Relative(0.03, 0.03), []
    for _ in range(300):
        e = draw(rng, M.shape)
        seen = M + (e @ np.linalg.cholesky(cov).T if kind == "ByRow" else 0.03 * abs(M) * e)
        solution = tlse.solve(seen[:, :2], seen[:, 2], noise=noise)
        misses.append(abs(solution.x - x) / tlse.standard_errors(solution, absolute=True))
    assert np.mean(np.square(misses)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Observations([[2, 1j], [1j, 2]]), r"entry \[0, 1\].*not conjugates"),
        (lambda: ByRow([[[2, 1j], [1j, 2]]]), "not Hermitian"),
        (lambda: Observations([[1, 2j], [-2j, 1]]), "not positive semidefinite"),
        (lambda: tlse.solve(A.real, b.real, noise=ByRow(hermitian(5))), "make b complex"),
        (lambda: Shared([0, 1], [0, 0], [0, 1], cov=hermitian(2)), "real data"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(tlse.InputError, match=message):
        call()
