"""Noise models and diagnostics on Dask, which takes those that keep the rows independent."""

import dask.array
import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse

from ..inputs import chunked
from ..reference import dense, relative_error
from ..structured import case


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize(
    "name",
    ["Observations: diagonal", "ByRow: one", "ByRow: each", "ByRow: each, some columns"],
)
def test_against_the_reference(name):
    (A, b, C, d), noise, fit = case(name)
    solution = tlse.solve(chunked(A, 3), dask.array.from_array(b, 7), C, d, noise=noise)
    assert relative_error(solution.x, fit.x) < 1e-9
    assert solution.sigma**2 == pytest.approx(fit.value)
    for formula in ("sandwich", "classical"):
        errors = tlse.standard_errors(solution, absolute=True, formula=formula)
        assert errors == pytest.approx(fit.covariance(formula).diagonal() ** 0.5, rel=1e-6)
    found, (E, f) = tlse.diagnostics(solution, absolute=True), solution.correction()
    assert np.asarray(found.redundancy) == pytest.approx(fit.redundancy, abs=1e-6)
    assert np.asarray(found.standardized) == pytest.approx(fit.standardized, abs=1e-5)
    assert dense(E) == pytest.approx(fit.E, abs=1e-8)
    assert np.asarray(f) == pytest.approx(fit.f, abs=1e-8)
    here = tlse.solve(A, b, C, d, noise=noise)
    assert tlse.condition(solution).value == pytest.approx(tlse.condition(here).value, rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        lambda: {"noise": tlse.noise.Relative(0.02, 0.03)},
        dict,
        lambda: {"std_A": 0, "weights": np.arange(60) % 4},
    ],
    ids=["Relative", "plain", "weights"],
)
def test_the_same_as_in_memory(model):
    rng = np.random.default_rng(0)
    A = rng.uniform(1, 3, (60, 3))
    b = A @ [1, 2, 3] * (1 + 0.03 * rng.standard_normal(60))
    lazy, here = (tlse.solve(form(A), b, **model()) for form in (chunked, scipy.sparse.csr_array))
    assert relative_error(lazy.x, here.x) < 1e-8
    found, expected = tlse.diagnostics(lazy), tlse.diagnostics(here)
    assert np.asarray(found.redundancy) == pytest.approx(expected.redundancy, abs=1e-6)
    assert np.asarray(found.standardized) == pytest.approx(expected.standardized, 1e-5, nan_ok=True)
    assert found.p_value == pytest.approx(expected.p_value)


@pytest.mark.parametrize("name", ["Observations: band", "Shared: scattered", "hankel: own b"])
def test_errors_that_tie_rows_together_are_refused(name):
    (A, b, C, d), noise, _ = case(name)
    with pytest.raises(tlse.InputError, match="Dask"):
        tlse.solve(chunked(A), b, C, d, noise=noise)


def test_a_row_with_no_error_is_counted_from_the_first_block():
    (A, b, C, d), _, _ = case("ByRow: each")
    cov = np.eye(5) * (np.arange(24) != 19)[:, None, None]
    with pytest.raises(tlse.InputError, match=r"(row|block)s? 19\b"):
        tlse.solve(chunked(A, 3), b, C, d, noise=tlse.noise.ByRow(cov))


def test_a_factor_is_renewed_as_the_weights_move():
    rng = np.random.default_rng(0)
    A = rng.uniform(1, 3, (60, 3))
    b = A @ [1, 2, 3] + 4.5 * rng.standard_normal(60)
    options = {"std_A": rng.uniform(0.1, 1, A.shape), "preconditioner": "cholesky"}
    lazy, here = (tlse.solve(form(A), b, **options) for form in (chunked, scipy.sparse.csr_array))
    assert relative_error(lazy.x, here.x) < 1e-8
