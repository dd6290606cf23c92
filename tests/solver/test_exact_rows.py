"""Rows that the constraints leave no error: they hold exactly, or no correction exists."""

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse

from ..exact import Exact
from ..inputs import chunked, operator
from ..reference import dense

A3, THRICE = [[1, 2], [3, 1], [2, 5]], [[1], [2], [3]]


@pytest.mark.parametrize(
    ("problem", "std_A"),
    [
        ((A3, [1, 2, 3], [[1, 1], [1, -3]], [0.1, -0.3]), [1, 0]),
        ((A3, [1, 2, 3], [[1, 1], [1, -3]], [0.1, -0.3]), [[1, 0], [2, 0], [3, 0]]),
        ((THRICE, [[1, 2], [2, 1], [3, 5]], [[1]], [[0.3, 0.7]]), 1),
        ((THRICE, [[1, 2], [2, 1], [3, 5]]), 1),
    ],
)
@pytest.mark.parametrize("preconditioner", ["auto", "cholesky", "jacobi"])
def test_no_correction_exists(problem, std_A, preconditioner):
    with pytest.raises(tlse.InputError, match="std_b"):
        tlse.solve(*problem, std_A=std_A, std_b=0, preconditioner=preconditioner)


def zeroed(seed):
    """A, C and x, where mixed rows of C fix the first two unknowns at 0 but for rounding."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 7))
    p, x = int(rng.integers(3, n + 1)), np.r_[0, 0, rng.standard_normal(n - 2)]
    units = 10 ** rng.uniform(-3, 3, n)
    C = rng.standard_normal((p, p)) @ np.eye(p, n)
    return rng, rng.standard_normal((n + 5, n)) * units, C * units, x / units


@pytest.mark.parametrize("by_entry", [False, True])
def test_drawn_problems_fit_exactly_or_are_refused(by_entry):
    for seed in range(60):
        rng, A, C, x = zeroed(seed)
        std_A = (rng.uniform(1, 2, A.shape) if by_entry else 1.0) * (np.arange(len(x)) < 2)
        solution = tlse.solve(A, A @ x, C, C @ x, std_A=std_A, std_b=0)
        assert A @ solution.x == pytest.approx(A @ x, abs=1e-10), seed
        assert solution.sigma == 0, seed
        with pytest.raises(tlse.InputError, match="std_b"):
            tlse.solve(A, A @ x + rng.standard_normal(len(A)), C, C @ x, std_A=std_A, std_b=0)


def test_a_tiny_unknown_that_is_no_rounding_carries_the_error():
    solution = tlse.solve(A3, [1, 2, 3], np.eye(2), [1e-20, 1], std_A=[1, 0], std_b=0)
    assert solution.sigma == pytest.approx(6**0.5 * 1e20)


@pytest.mark.parametrize("factor", [2, 3, 0.7])
def test_right_hand_sides_in_proportion(factor):
    b = np.outer([1, 2, 3.1], [1, factor])
    solution = tlse.solve(THRICE, b, [[1]], [[1, factor]], std_b=0)
    assert solution.sigma == pytest.approx(0.1)
    assert dense(solution.correction()[0]).ravel() == pytest.approx([0, 0, 0.1])
    for function in (tlse.condition, tlse.standard_errors, tlse.diagnostics, tlse.Derivative):
        with pytest.raises(tlse.InputError, match="no smooth function"):
            function(solution)
    tlse.plot(solution)


def idle_leaf():
    A = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0.05, 0, -1, 1, 0], [0, 0.04, 0, -1, 1]])
    sizes = {"std_A": 0.002 * np.isin(A, [0.05, 0.04]), "std_b": [0.03, 0.03, 0, 0]}
    return A, np.array([1.01, 0.02, 0, 0]), np.eye(5)[1:3], sizes


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, operator, chunked])
@pytest.mark.parametrize("bounds", [None, (-1, 2)])
def test_an_idle_leaf_bus(form, bounds):
    A, b, C, sizes = idle_leaf()
    solution = tlse.solve(form(A), b, C, bounds=bounds, **sizes)
    assert solution.x == pytest.approx([1.01, 0, 0, -0.0505, -0.0505], abs=1e-14)
    assert (solution.multipliers.shape, solution.degrees_of_freedom) == ((2,), 1)
    spread = np.hypot(0.05 * 0.03, 0.002 * 1.01)
    assert tlse.standard_errors(solution, absolute=True) == pytest.approx(
        [0.03, 0, 0, spread, spread]
    )
    with pytest.raises(tlse.InputError, match="row 3 of A"):
        tlse.Derivative(solution)


def test_an_idle_leaf_bus_with_phasors_and_with_a_fixed_unknown():
    A, b, C, sizes = idle_leaf()
    expected = np.array([1.01, 0, 0, -0.0505, -0.0505])
    assert tlse.solve(A, 1j * b, C, **sizes).x == pytest.approx(1j * expected)
    fixed = tlse.solve(A, b, C, bounds=([1, -9, -9, -9, -9], [1, 9, 9, 9, 9]), **sizes)
    assert fixed.x == pytest.approx(expected / 1.01)
    assert fixed.active.upper_multipliers == pytest.approx([0.01 / 0.03**2, 0, 0, 0, 0])


def test_the_row_that_cannot_hold_is_named():
    A, b, C, sizes = idle_leaf()
    with pytest.raises(tlse.InputError, match=r"row 3 of A .* does not fit"):
        tlse.solve(A, b, np.vstack([C, [0, 0, 0, -1, 1]]), [0, 0, 1], **sizes)


def test_drawn_exact_rows_are_constraints():
    for seed in range(60):
        rng, A, C, x = zeroed(seed)
        if len(C) == len(x):
            continue
        std_A, std_b = 0.01 * np.abs(A) * rng.uniform(1, 2, A.shape), np.full(len(A), 0.01)
        std_A[0, 2:] = std_b[0] = 0
        b, d = A @ x + 0.01 * rng.standard_normal(len(A)), C @ x
        solution = tlse.solve(A, b, C, d, std_A=std_A, std_b=std_b)
        held = np.vstack([C, A[0]]), np.append(d, b[0])
        exact = Exact(A[1:], b[1:], *held, solution.x, std_A[1:], std_b[1:]).x
        assert A @ solution.x == pytest.approx(A @ exact, abs=1e-9), seed


@pytest.mark.parametrize("minimum_norm", [False, True])
def test_an_exact_fit_with_many_solutions_is_nongeneric(minimum_norm):
    A = [[1, 1, 1], [3, 2, 2], [2, 3, 3]]
    with pytest.raises(tlse.NongenericError):
        tlse.solve(A, [2, 4, 6], [1, 0, 0], std_A=[1, 0, 0], std_b=0, minimum_norm=minimum_norm)
