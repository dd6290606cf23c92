"""Derivatives and condition numbers with correlated errors, and for a structure."""

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse

from ..inputs import operator
from ..reference import KINDS, dense, relative_error
from ..structured import NAMES, Adjustment, case, condition_numbers, in_columns, scattered


def assert_operator(actual, matrix):
    rng = np.random.default_rng(1)
    for block in ((), (3,)):
        v, u = (rng.standard_normal((size, *block)) for size in matrix.shape[::-1])
        assert relative_error(actual @ v, matrix @ v) < 1e-8
        assert relative_error(actual.H @ u, matrix.T @ u) < 1e-8


@pytest.mark.parametrize("name", NAMES)
def test_central_differences(name):
    problem, noise, fit = case(name)
    rng = np.random.default_rng(2)
    dA, db, dC, dd = changes = [rng.standard_normal(part.shape) for part in problem]
    up, down = (
        Adjustment(
            *(part + h * change for part, change in zip(problem, changes, strict=True)),
            *(fit.S, fit.Sigma, fit.x),
        ).x
        for h in (1e-6, -1e-6)
    )
    stacked = np.column_stack([np.vstack([dC, dA]), np.append(dd, db)])
    expected = np.tensordot(fit.kronecker, stacked)
    assert relative_error((up - down) / 2e-6, expected) < 1e-6
    derivative = tlse.Derivative(tlse.solve(*problem, noise=noise))
    assert relative_error(derivative(dA=dA, db=db, dC=dC, dd=dd), expected) < 1e-8
    K = fit.kronecker.transpose(0, 2, 1).reshape(4, -1)
    assert_operator(derivative.kronecker, K)
    assert_operator(derivative.H1, -fit.kronecker[:, :, -1])
    assert_operator(derivative.K, dense(derivative.K).T)
    Z = dense(derivative.compact(1.0, 1.0))
    assert_operator(derivative.compact(1.0, 1.0), Z)
    assert relative_error(Z @ Z.T, K @ K.T) < 1e-8


@pytest.mark.parametrize("name", NAMES)
def test_condition_numbers(name):
    (A, b, C, d), noise, fit = case(name)
    solution = tlse.solve(scipy.sparse.csr_array(A), b, C, d, noise=noise)
    data = np.column_stack([np.vstack([C, A]), np.append(d, b)])
    expected = condition_numbers(fit.kronecker.reshape(4, -1), data.ravel(), fit.x)
    for kind in KINDS:
        assert tlse.condition(solution, kind).value == pytest.approx(expected[kind], rel=1e-7)
        assert tlse.condition_bound(solution, kind).value >= expected[kind] * (1 - 1e-7)


def measured(S, rng):
    """Any measurements that enter through S, as a model and as values."""
    (sources, rows, columns), values = S.nonzero(), rng.standard_normal(len(S))
    return tlse.noise.Shared(rows, columns, sources, S[S != 0], values=values), values


@pytest.mark.parametrize("name", NAMES)
def test_a_structure_on_a_solution_of_any_model(name):
    problem, noise, fit = case(name)
    solution, rng = tlse.solve(*problem, noise=noise), np.random.default_rng(0)
    other = scattered((24, 4), *rng.integers([[24], [5]], size=(2, 60)), np.arange(60) % 9, -2.0)
    for S in (fit.S, other):
        structure, values = measured(S, rng)
        expected = condition_numbers(fit.by_measurements(S), values, fit.x)
        for kind in KINDS:
            found = tlse.condition(solution, kind, structure=structure)
            assert found.value == pytest.approx(expected[kind], rel=1e-7)


@pytest.mark.parametrize("form", [np.array, operator])
@pytest.mark.parametrize("std_A", [0, 1, np.arange(96).reshape(24, 4) % 3], ids=range(3))
def test_a_hankel_structure_on_a_solution_with_error_sizes(std_A, form):
    (A, b, C, d), _, hankel = case("hankel: next column")
    values = np.append(A[0], b)
    std = np.column_stack([np.broadcast_to(std_A, A.shape), np.ones(24)]).ravel()
    fit = Adjustment(A, b, C, d, in_columns(A.shape, range(5)), np.diag(std**2))
    solution, M = tlse.solve(form(A), b, C, d, std_A=std_A), fit.by_measurements(hankel.S)
    structure = tlse.noise.Shared.hankel(A.shape, values=values)
    for kind in KINDS:
        found = tlse.condition(solution, kind, structure=structure)
        assert found.value == pytest.approx(condition_numbers(M, values, fit.x)[kind], rel=1e-7)
        found = tlse.condition(solution, kind, structure=structure, components=[0, 2])
        expected = condition_numbers(M[[0, 2]], values, fit.x[[0, 2]])
        assert found.value == pytest.approx(expected[kind], rel=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_structure_of_single_entries_is_no_structure(kind):
    A, b, C, d = tlse.gallery.spline(20)
    solution, both = tlse.solve(A, b, C, d), scipy.sparse.hstack([A, b[:, None]], format="coo")
    structure = tlse.noise.Shared(both.row, both.col, np.arange(both.nnz), values=both.data)
    exact, estimate = (
        tlse.condition(solution, kind, structure=structure, exact=exact) for exact in (True, False)
    )
    plain = tlse.condition(solution, kind, perturb="Ab", exact=True).value
    # The plain normwise number lets the zeros change too.
    assert exact.value <= plain if kind == "normwise" else exact.value == pytest.approx(plain)
    assert estimate.lower * (1 - 1e-6) <= exact.value <= estimate.upper * (1 + 1e-6)
    assert estimate.value == pytest.approx(exact.value, rel=0.02 if kind == "normwise" else 0.5)
