"""The sensitivity of a complex x, against finite differences in real and imaginary parts."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import tlse_sparse as tlse

from ..sides import Differences, adjoint_mismatch, draw, example, stacked, vec

KINDS = ["normwise", "mixed", "componentwise"]
CLOSE = 1e-6  # what the differences and the grid of phases allow
REAL = example(float)
CASES = {
    "plain": (example(p=0), {}),
    "constrained": (example(), {}),
    "exact fit": (example(noise=0), {}),
    "real A": ((REAL[0], REAL[1] + 0.3j * REAL[1][::-1], *REAL[2:]), {}),
    "separable": (example(), {"std_A": [0, 1, 0.5, 2], "weights": np.linspace(1, 2, 12)}),
    "least squares": (example(), {"std_A": 0}),
}


@cache
def case(name):
    problem, sizes = CASES[name]
    return tlse.solve(*problem[: 4 if len(problem[2]) else 2], **sizes), Differences(
        problem, **sizes
    )


def changes(problem):
    rng = np.random.default_rng(2)
    names = ("dA", "db", "dC", "dd")
    return {name: draw(rng, part.shape) for name, part in zip(names, problem, strict=True)}


@pytest.mark.parametrize("name", CASES)
def test_the_derivative(name):
    (solution, oracle), moved = case(name), changes(CASES[name][0])
    derivative, change = tlse.Derivative(solution), vec(stacked(*moved.values()))
    given = {name: part for name, part in moved.items() if part.size}
    assert_allclose(derivative(**given), oracle(change), rtol=CLOSE)
    assert_allclose(derivative.kronecker @ change, oracle(change), rtol=CLOSE)
    for operator in (derivative.K, derivative.H1, derivative.kronecker, derivative.compact(2, 3)):
        assert adjoint_mismatch(operator, complex) < 1e-12


def test_the_factors_of_the_derivative():
    (solution, oracle), problem = case("constrained"), CASES["constrained"][0]
    derivative, change = tlse.Derivative(solution), stacked(*changes(problem).values())
    t, dL = np.append(solution.multipliers, solution.residual), change[:, :-1]
    moved = derivative.H1 @ (dL @ solution.x - change[:, -1]) - derivative.K @ (dL.conj().T @ t)
    assert_allclose(moved, oracle(vec(change)), rtol=CLOSE)


@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (3, 0.5)])
@pytest.mark.parametrize("name", ["constrained", "exact fit", "separable"])
def test_the_compact_operator_has_the_norm_of_the_derivative(name, alpha, beta):
    solution, oracle = case(name)
    Z = tlse.Derivative(solution).compact(alpha, beta)
    images = Z @ np.kron([1, 1j], np.eye(Z.shape[1]))
    expected = oracle.norm(np.where(np.isin(oracle.parts, ["A", "C"]), 1 / alpha, 1 / beta))
    assert norm(np.vstack([images.real, images.imag]), 2) == pytest.approx(expected, rel=CLOSE)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CASES)
def test_the_numbers_and_their_bounds(name, kind):
    solution, oracle = case(name)
    found, expected = tlse.condition(solution, kind, exact=True), oracle.condition(kind)
    assert found.exact
    assert found.value == pytest.approx(expected, rel=CLOSE)
    bound = tlse.condition_bound(solution, kind, exact=True).value
    assert bound >= expected * (1 - CLOSE)
    if kind == "normwise":
        assert tlse.condition_bound(solution, split=True, exact=True).value >= bound * (1 - CLOSE)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options",
    [
        {"components": [3, 1]},
        {"components": np.arange(4) == 2},
        {"perturb": "A"},
        {"perturb": "bd"},
        {"perturb": "C", "components": slice(2)},
        {"alpha": 3, "beta": 0.5},
    ],
    ids=str,
)
def test_options(options, kind):
    solution, oracle = case("constrained")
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


def test_entrywise_sizes():
    problem = example(q=7, n=3, noise=0.1)
    S = np.random.default_rng(1).uniform(0.2, 2, (7, 3))
    solution, moved = tlse.solve(*problem, std_A=S), changes(problem)
    oracle = Differences(problem, lambda *data: tlse.solve(*data, std_A=S, x0=solution.x).x)
    expected = oracle(vec(stacked(*moved.values())))
    assert_allclose(tlse.Derivative(solution)(**moved), expected, rtol=CLOSE)
    for kind in KINDS:
        found = tlse.condition(solution, kind, exact=True)
        assert found.value == pytest.approx(oracle.condition(kind), rel=CLOSE)


@pytest.mark.parametrize("kind", KINDS)
def test_sparse_matrices_and_operators(kind):
    (A, b, C, d), (solution, oracle) = CASES["constrained"][0], case("constrained")
    sparse = tlse.solve(scipy.sparse.csr_array(A), b, scipy.sparse.csr_array(C), d)
    assert tlse.condition(sparse, kind).value == pytest.approx(oracle.condition(kind), rel=CLOSE)
    free = tlse.solve(aslinearoperator(A), b, aslinearoperator(C), d)
    given = {} if kind == "normwise" else {"abs_A": aslinearoperator(abs(A)), "abs_C": abs(C)}
    bound = tlse.condition_bound(free, kind, exact=True, **given)
    assert bound.value == pytest.approx(tlse.condition_bound(solution, kind, exact=True).value)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("function", [tlse.condition, tlse.condition_bound])
def test_estimates(function, kind):
    solution = tlse.solve(*example(q=70, n=36, p=5))
    exact, found = (function(solution, kind, exact=flag) for flag in (True, False))
    assert not found.exact
    assert found.lower * (1 - CLOSE) <= exact.value <= found.upper * (1 + CLOSE)
    assert found.value == pytest.approx(exact.value, rel=0.01 if kind == "normwise" else 0.2)


def test_the_classical_numbers():
    (A, b, _, _), (solution, _) = CASES["plain"][0], case("plain")
    inverse, size = np.linalg.inv(A.conj().T @ A - solution.sigma**2 * np.eye(4)), norm(solution.x)
    gain = norm(inverse @ A.conj().T, 2)
    of_A = norm(A, 2) * (norm(solution.residual) * norm(inverse, 2) / size + gain)
    assert tlse.tls_condition(solution, "b").value == pytest.approx(norm(b) * gain / size)
    assert tlse.tls_condition(solution, "A").value == pytest.approx(of_A)


def test_the_covariance_propagates_the_errors():
    solution, oracle = case("exact fit")
    expected, covariance = oracle.covariance(), tlse.covariance(solution, absolute=True)
    assert_allclose(covariance.toarray(), expected, atol=1e-8)
    assert_allclose(covariance @ np.full(4, 1 + 2j), expected @ np.full(4, 1 + 2j), atol=1e-7)
    assert_allclose(covariance.diagonal(), expected.diagonal().real, rtol=CLOSE)
    errors = tlse.standard_errors(solution, [2, 0], absolute=True)
    assert_allclose(errors, np.sqrt(expected.diagonal().real[[2, 0]]), rtol=CLOSE, strict=True)


def test_the_statistics_of_least_squares():
    (A, b, C, _), (solution, _) = CASES["least squares"][0], case("least squares")
    N, r = scipy.linalg.null_space(C), A @ solution.x - b
    inverse, s2 = N @ np.linalg.inv((A @ N).conj().T @ A @ N) @ N.conj().T, norm(r) ** 2 / 9
    assert_allclose(tlse.covariance(solution).toarray(), s2 * inverse, atol=1e-14)
    found, redundancy = tlse.diagnostics(solution), 1 - (A @ inverse @ A.conj().T).diagonal().real
    assert_allclose(found.redundancy, redundancy)
    assert_allclose(found.standardized, r / np.sqrt(s2 * redundancy))
    assert (found.chi_square, found.degrees_of_freedom) == (pytest.approx(2 * norm(r) ** 2), 18)
    assert found.p_value == pytest.approx(scipy.special.chdtrc(18, 2 * norm(r) ** 2))


def test_a_structure_is_refused():
    structure = tlse.noise.Shared(np.arange(12), 4, np.arange(12), values=np.ones(12))
    with pytest.raises(tlse.InputError, match="complex"):
        tlse.condition(case("plain")[0], structure=structure)
