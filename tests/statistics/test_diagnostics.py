"""Both covariances, redundancy numbers, standardized residuals and the χ² test."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import tlse_sparse as tlse

from .. import problems
from ..inputs import operator
from ..reference import dense, relative_error
from ..structured import NAMES, Adjustment, case, in_columns, positive


def assert_statistics(solution, fit):
    for formula in ("sandwich", "classical"):
        expected = fit.covariance(formula)
        cov = tlse.covariance(solution, absolute=True, formula=formula)
        for found in (cov.toarray(), dense(cov), dense(cov.H)):
            assert relative_error(found, expected) < 1e-8
        assert cov.diagonal() == pytest.approx(expected.diagonal(), rel=1e-7)
        errors = np.sqrt(fit.variance_factor * expected.diagonal())
        assert tlse.standard_errors(solution, formula=formula) == pytest.approx(errors, rel=1e-7)
    for absolute, s in ((True, 1), (False, fit.variance_factor**0.5)):
        found = tlse.diagnostics(solution, absolute=absolute)
        assert isinstance(found, tlse.Diagnostics)
        assert found.exact is True
        assert found.redundancy == pytest.approx(fit.redundancy, abs=1e-7)
        assert found.standardized == pytest.approx(fit.standardized / s, abs=1e-6)
        assert found.degrees_of_freedom == fit.degrees_of_freedom
        assert (found.chi_square, found.p_value) == pytest.approx((fit.value, fit.p_value))


@pytest.mark.parametrize(("form", "p"), [(np.array, 0), (scipy.sparse.csr_array, 2), (operator, 1)])
@pytest.mark.parametrize("name", NAMES)
def test_against_the_reference(name, form, p):
    (A, *rest), noise, fit = case(name, p)
    assert fit.redundancy.sum() == pytest.approx(fit.degrees_of_freedom)
    assert_statistics(tlse.solve(form(A), *rest, noise=noise), fit)


ROWS, ENTRIES = np.linspace(0.05, 0.2, 24), 0.05 * (np.arange(96).reshape(24, 4) % 3)


@pytest.mark.parametrize(
    "sizes",
    [
        {"std_A": 1, "std_b": 1},
        {"std_A": 0, "std_b": ROWS},
        {"std_A": [0, 0.1, 0.2, 0.1], "std_b": 0},
        {"std_A": 0.1, "std_b": 0.2, "weights": 10 * ROWS},
        {"std_A": ENTRIES, "std_b": ROWS},
    ],
    ids=["plain", "least squares", "columns", "weights", "entrywise"],
)
def test_with_error_sizes(sizes):
    problem, std = case("ByRow: each")[0], np.empty((24, 5))
    std[:, :4], std[:, 4] = sizes["std_A"], sizes["std_b"]
    std /= np.reshape(sizes.get("weights", 1), (-1, 1))
    fit = Adjustment(*problem, in_columns((24, 4), range(5)), np.diag(std.ravel() ** 2))
    assert_statistics(tlse.solve(*problem, **sizes), fit)


@pytest.mark.parametrize(
    "name", ["Observations: band", "ByRow: one", "ByRow: each", "Shared: common source"]
)
def test_simulated_figures(name):
    problem, noise, fit = case(name)
    solution = tlse.solve(*problem, noise=noise)
    for formula in ("sandwich", "classical"):
        errors = tlse.standard_errors(solution, absolute=True, exact=False, formula=formula)
        assert np.asarray(errors) == pytest.approx(fit.covariance(formula).diagonal() ** 0.5, 0.2)
    found, again = (tlse.diagnostics(solution, absolute=True, exact=False) for _ in range(2))
    assert found.exact is False
    assert (found.redundancy == again.redundancy).all()
    assert found.redundancy == pytest.approx(fit.redundancy, abs=0.2)
    assert found.standardized == pytest.approx(fit.standardized, rel=0.2)
    assert found.chi_square == pytest.approx(fit.value)


def test_a_row_that_nothing_checks_and_a_row_of_weight_0():
    A, b = [[1, 0], [1, 0], [1, 0], [1, 0], [-1, 1]], [1, 2, 6, 100, 5]
    found = tlse.diagnostics(tlse.solve(A, b, std_A=0, weights=[1, 1, 1, 0, 1]), absolute=True)
    assert found.redundancy == pytest.approx([2 / 3, 2 / 3, 2 / 3, 0, 0])
    assert found.standardized[:3] == pytest.approx(np.array([2, 1, -3]) * 1.5**0.5)
    assert np.isnan(found.standardized[3:]).all()
    assert (found.chi_square, found.degrees_of_freedom) == pytest.approx((14, 2))
    assert found.p_value == pytest.approx(np.exp(-7))


def test_correlated_rows_may_have_numbers_outside_0_and_1():
    noise = tlse.noise.Observations([[1, 1.8], [1.8, 4]])
    found = tlse.diagnostics(tlse.solve([[1], [1]], [1, 2], noise=noise))
    assert found.redundancy == pytest.approx([-4 / 7, 11 / 7])


def test_a_large_network_of_baselines_gives_away_its_blunder():
    rng, grid = np.random.default_rng(0), np.arange(900).reshape(30, 30)
    starts = np.concatenate([grid[:-1].ravel(), grid[:, :-1].ravel(), grid[:-1, :-1].ravel(), [5]])
    ends = np.concatenate([grid[1:].ravel(), grid[:, 1:].ravel(), grid[1:, 1:].ravel(), [900]])
    points = scipy.sparse.eye_array(901, format="csr")  # the last hangs on one baseline
    A = scipy.sparse.kron(points[ends] - points[starts], np.eye(3), format="csr")
    blocks = np.array([positive(rng, 3) for _ in starts])
    errors = np.linalg.cholesky(blocks) @ rng.standard_normal((len(blocks), 3, 1))
    b = A @ rng.uniform(0, 1000, 2703) + errors.ravel()
    b[4000] += 2
    C = scipy.sparse.eye_array(3, 2703)
    solution = tlse.solve(A, b, C, np.zeros(3), noise=tlse.noise.Observations(blocks))
    found = tlse.diagnostics(solution, absolute=True)
    assert found.exact
    assert found.redundancy.sum() == pytest.approx(len(b) - 2700)
    assert np.nanargmin(found.standardized) == np.nanargmax(abs(found.standardized)) == 4000
    assert np.isnan(found.standardized).nonzero()[0].tolist() == list(range(len(b) - 3, len(b)))

    W, free = scipy.sparse.block_diag(np.linalg.inv(blocks), format="csr"), A[:, 3:]
    factor = scipy.sparse.linalg.splu((free.T @ W @ free).tocsc())
    some, u = np.arange(0, len(b) - 3, 250), W @ (free @ factor.solve(free.T @ (W @ b)) - b)
    weighted = (W @ free)[some].toarray()
    solved = factor.solve(weighted.T).T
    redundancy = 1 - (free[some].toarray() * solved).sum(axis=1)
    cofactors = W.diagonal()[some] - (weighted * solved).sum(axis=1)
    assert found.redundancy[some] == pytest.approx(redundancy, abs=1e-5)
    assert found.standardized[some] == pytest.approx(u[some] / cofactors**0.5, abs=1e-4)
    variances = factor.solve(np.eye(2700, 5))[:5].diagonal()
    assert tlse.standard_errors(solution, absolute=True)[3:8] ** 2 == pytest.approx(variances, 1e-4)


def test_all_of_gnss(data):
    A, b, C, d = problems.real(data, "gnss")[0]
    solution = tlse.solve(A, b, C, d, std_A=0)
    found, some = tlse.diagnostics(solution), A.tocsr()[::1000].toarray()
    assert found.exact
    assert found.redundancy.sum() == pytest.approx(solution.degrees_of_freedom)
    leverages = (some.T * (tlse.covariance(solution, absolute=True) @ some.T)).sum(axis=0)
    assert found.redundancy[::1000] == pytest.approx(1 - leverages, abs=1e-5)
