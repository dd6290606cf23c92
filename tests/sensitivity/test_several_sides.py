"""The sensitivity of a matrix X, real or complex, against finite differences of a dense SVD."""

import pickle
from functools import cache

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import tlse_sparse as tlse

from ..sides import Differences, adjoint_mismatch, draw, example, stacked, vec

KINDS = ["normwise", "mixed", "componentwise"]
CLOSE = 1e-6  # what the differences and the grid of phases allow
SEPARABLE = {"std_A": [0, 1, 0.5, 2], "std_b": 0.7, "weights": np.linspace(1, 2, 12)}
CASES = {
    "plain": (example(float, 2, p=0), {}),
    "constrained": (example(float, 3), {}),
    "one column": (example(float, 1), {}),
    "a repeated column": (
        tuple(np.tile(part, 2) if i % 2 else part for i, part in enumerate(example(float, 1))),
        {},
    ),
    "more sides than unknowns": (example(float, 4, n=2, noise=0.1), {}),
    "exact fit": (example(float, 2, noise=0), {}),
    "separable": (example(float, 2), SEPARABLE),
    "least squares": (example(float, 2), {"std_A": 0}),
    "complex": (example(complex, 2), {}),
    "complex, exact fit": (example(complex, 2, noise=0), {}),
    "complex, separable": (example(complex, 2), SEPARABLE),
    "complex, least squares": (example(complex, 2), {"std_A": 0}),
}


@cache
def case(name):
    problem, sizes = CASES[name]
    return tlse.solve(*problem[: 4 if len(problem[2]) else 2], **sizes), Differences(
        problem, **sizes
    )


@pytest.mark.parametrize("name", CASES)
def test_the_derivative(name):
    (solution, oracle), rng = case(name), np.random.default_rng(2)
    dtype = complex if "complex" in name else float
    parts = [draw(rng, part.shape, dtype) for part in CASES[name][0]]
    given = {f"d{name}": part for name, part in zip("AbCd", parts, strict=True) if part.size}
    derivative, change = tlse.Derivative(solution), vec(stacked(*parts))
    assert derivative(**given).shape == solution.x.shape
    assert_allclose(vec(derivative(**given)), oracle(change), rtol=CLOSE)
    assert_allclose(derivative.kronecker @ change, oracle(change), rtol=CLOSE)
    of_h = change * np.isin(oracle.parts, ["b", "d"])
    assert_allclose(-(derivative.H1 @ vec(np.vstack(parts[::-2]))), oracle(of_h), rtol=CLOSE)
    for operator in (derivative.K, derivative.H1, derivative.kronecker):
        assert operator.shape[0] == solution.x.size
        assert adjoint_mismatch(operator, dtype) < 1e-12


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CASES)
def test_the_numbers_and_their_bounds(name, kind):
    solution, oracle = case(name)
    found, expected = tlse.condition(solution, kind, exact=True), oracle.condition(kind)
    assert found.exact
    assert found.value == pytest.approx(expected, rel=CLOSE)
    assert tlse.condition_bound(solution, kind, exact=True).value >= expected * (1 - CLOSE)
    if kind == "normwise":
        assert tlse.condition_bound(solution, split=True).value >= expected * (1 - CLOSE)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["constrained", "complex"])
@pytest.mark.parametrize(
    "options",
    [{"components": [3, 1]}, {"perturb": "AC"}, {"perturb": "b"}, {"alpha": 3, "beta": 0.5}],
    ids=str,
)
def test_options(options, name, kind):
    solution, oracle = case(name)
    expected = oracle.condition(kind, **options)
    found = tlse.condition(solution, kind, exact=True, **options)
    assert found.value == pytest.approx(expected, rel=CLOSE)
    assert tlse.condition_bound(solution, kind, exact=True, **options).value >= expected * (
        1 - CLOSE
    )


def test_error_bounds():
    (solution, oracle), error = case("constrained"), {"A": 1e-4, "b": 1e-3}
    expected = oracle.condition("mixed", perturb=error)
    assert tlse.error_bound(solution, error).value == pytest.approx(expected, rel=CLOSE)
    found = tlse.error_bound(solution, 1e-3, "normwise", absolute=True)
    assert found.value == pytest.approx(1e-3 * oracle.norm(), rel=CLOSE)


@pytest.mark.parametrize("name", ["constrained", "complex"])
def test_other_inputs_and_methods(name):
    (A, B, C, D), (stored, oracle) = CASES[name][0], case(name)
    free = tlse.solve(aslinearoperator(A), B, aslinearoperator(C), D)
    sparse = tlse.solve(scipy.sparse.csr_array(A), B, C, D)
    copy = pickle.loads(pickle.dumps(sparse))
    for solution in (free, sparse, copy, tlse.solve(A, B, C, D, method="qr-svd")):
        found = tlse.condition(solution, exact=True)
        assert found.value == pytest.approx(oracle.condition("normwise"), rel=CLOSE)
        assert_allclose(tlse.standard_errors(solution), tlse.standard_errors(stored))
    bound = tlse.condition_bound(free, "mixed", abs_A=abs(A), abs_C=abs(C), exact=True)
    assert bound.value == pytest.approx(tlse.condition_bound(stored, "mixed", exact=True).value)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_estimates(dtype, kind):
    solution = tlse.solve(*example(dtype, 2, q=50, n=20, p=4))
    exact, found = (tlse.condition(solution, kind, exact=flag) for flag in (True, False))
    assert not found.exact
    assert found.lower * (1 - CLOSE) <= exact.value <= found.upper * (1 + CLOSE)
    assert found.value == pytest.approx(exact.value, rel=0.01 if kind == "normwise" else 0.2)


@pytest.mark.parametrize("name", ["exact fit", "complex, exact fit"])
def test_the_covariance_propagates_the_errors(name):
    solution, oracle = case(name)
    expected = oracle.covariance()
    assert_allclose(tlse.covariance(solution, absolute=True).toarray(), expected, atol=1e-7)
    errors = np.sqrt(expected.diagonal().real).reshape(solution.x.shape, order="F")
    for rows in (slice(None), [2, 0]):
        found = tlse.standard_errors(solution, rows, absolute=True)
        assert_allclose(found, errors[rows], rtol=CLOSE, strict=True)


@pytest.mark.parametrize("name", ["constrained", "separable", "complex", "complex, separable"])
def test_standard_errors_by_every_route(name):
    solution, _ = case(name)
    errors = np.sqrt(tlse.covariance(solution).toarray().diagonal().real)
    assert_allclose(vec(tlse.standard_errors(solution)), errors)
    assert_allclose(vec(tlse.standard_errors(solution, exact=True)), errors)
    # Four times the 5% that a simulation promises.
    assert_allclose(vec(tlse.standard_errors(solution, exact=False)), errors, rtol=0.2)


@pytest.mark.parametrize("name", ["least squares", "complex, least squares"])
def test_the_statistics_of_least_squares(name):
    (A, B, C, _), (solution, _) = CASES[name][0], case(name)
    N, R = scipy.linalg.null_space(C), A @ solution.x - B
    inverse, s2 = N @ np.linalg.inv((A @ N).conj().T @ A @ N) @ N.conj().T, norm(R) ** 2 / 18
    expected = np.kron(np.eye(2), s2 * inverse)
    assert_allclose(tlse.covariance(solution).toarray(), expected, atol=1e-14)
    found, redundancy = tlse.diagnostics(solution), 1 - (A @ inverse @ A.conj().T).diagonal().real
    assert_allclose(found.standardized, R / np.sqrt(s2 * redundancy)[:, None], strict=True)
    assert found.degrees_of_freedom == (36 if "complex" in name else 18)


def test_what_needs_one_side_says_so():
    solution, _ = case("plain")
    with pytest.raises(tlse.InputError, match="right-hand side"):
        tlse.Derivative(solution).compact()
    with pytest.raises(tlse.InputError, match="right-hand side"):
        tlse.tls_condition(solution, "A")
    with pytest.raises(tlse.InputError, match="shape"):
        tlse.Derivative(solution)(db=np.ones(12))
