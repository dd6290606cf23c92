"""Where rounding can hide a wrong x, it is mended, or its error says so, or it is refused."""

from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import tlse_sparse as tlse
from tlse_sparse._linalg.doubled import doubled_product

from .. import problems
from ..exact import Exact, hard
from ..inputs import chunked, operator
from ..reference import KINDS, relative_error

METHODS = ("nullspace", "qr-svd", "closed-form", "pencil", "inverse-iteration", "nystrom")


def assert_covered(solution, truth):
    assert relative_error(solution.x, truth) <= max(100 * solution.report.error, 1e-9)
    assert solution.report.error <= 1e-3


def differences(n, order=4):
    """Constraints that leave a polynomial, and the least squares one."""
    t, steps = np.linspace(0, 1, n), np.poly(np.ones(order))
    C = scipy.sparse.diags_array(steps, offsets=range(order + 1), shape=(n - order, n))
    b = 1 + t - 2 * t**2 + 0.3 * np.sin(7 * t)
    return (scipy.sparse.eye_array(n), b, C), np.polynomial.Legendre.fit(t, b, order - 1)(t)


@pytest.mark.parametrize(("n", "order"), [(10_000, 4), (1000, 4), (300, 8), (2000, 5)])
def test_high_differences_leave_the_polynomial(n, order):
    problem, expected = differences(n, order)
    solution = tlse.solve(*problem, std_A=0)
    assert solution.report.rank == n - order
    assert relative_error(solution.x, expected) < 1e-12


def test_rtol_is_met_through_an_ill_conditioned_C():
    problem, expected = differences(5000)
    assert relative_error(tlse.solve(*problem, std_A=0, rtol=1e-10).x, expected) < 1e-10


@pytest.mark.parametrize(("n", "order"), [(40_000, 4), (3000, 6), (400, 12)])
def test_a_spectrum_that_sinks_into_rounding_has_no_rank(n, order):
    with pytest.raises(tlse.ConvergenceError, match=r"rank of C is undecidable.*ill-conditioned"):
        tlse.solve(*differences(n, order)[0], std_A=0)


def test_a_repeated_row_of_an_ill_conditioned_C_is_dropped():
    (A, b, C), expected = differences(3000, 3)
    solution = tlse.solve(A, b, scipy.sparse.vstack([C, C.tocsr()[[7]]]), std_A=0)
    assert solution.report.rank == 2997
    assert relative_error(solution.x, expected) < 1e-9


def test_rows_that_were_dependent_before_they_were_saved_with_15_digits():
    for seed in range(20):
        A, b, C, d = problems.FAMILIES["redundant constraints"](40, seed)
        saved = np.vectorize(lambda value: float(f"{value:.15g}"))(C.toarray())
        assert relative_error(tlse.solve(A, b, saved, d).x, tlse.solve(A, b, C, d).x) < 1e-12


def test_a_huge_column_does_not_excuse_a_conflict():
    A, _, _, _ = problems.P()
    A = A * [1e13, 1, 1]
    with pytest.raises(tlse.InconsistentConstraintsError):
        tlse.solve(A, A @ np.ones(3), [[0, 1, 1], [0, 2, 2]], [2, 4.001], std_A=0)


def incidence(side):
    edges = tlse.gallery.grid(side).A
    return scipy.sparse.csr_array(edges.sign().T)


@pytest.mark.parametrize("side", [12, 50])
@pytest.mark.parametrize("seed", range(3))
def test_flows_over_eight_orders_of_magnitude(side, seed):
    C, rng = incidence(side), np.random.default_rng(seed)
    flows = 10 ** rng.uniform(-4, 4, C.shape[1])
    b = flows * (1 + 0.01 * rng.standard_normal(len(flows)))
    A, sizes = scipy.sparse.eye_array(len(b)), 0.01 * abs(b)
    solution = tlse.solve(A, b, C, C @ flows, std_A=0, std_b=sizes)
    assert solution.report.iterations <= 20
    assert solution.report.rank == side**2 - 1
    assert np.abs(C @ (solution.x - flows)).max() < 1e-10
    # Optimal where the weighted corrections are the differences of a potential.
    pulls = (solution.x - b) / sizes**2 + C.T @ solution.multipliers
    assert np.abs(pulls * sizes).max() < 1e-6


ROWS = np.array(
    [[1, 0, 2, 2], [0, 1, 1, 1], [2, 1, 0, 1], [1, 3, 1, 0], [1, 1, 1, 3], [3, 0, 1, 1]]
)


def in_units(first, last):
    C = np.array([[1.0, 1, 1, 1], [1, -1, 2, 3]])
    return ROWS * [first, 1, 1, last], np.array([7.0, 5, 4, 11, 6, 5]), C, np.array([6.0, 5])


@pytest.mark.parametrize("units", [(1e12, 1e-12), (1e11, 1e-11), (1e10, 1e-4), (1e20, 1e-20)])
def test_columns_in_extreme_units(units):
    problem = in_units(*units)
    solution = tlse.solve(*problem, std_A=0)
    exact = Exact(*problem, solution.x, std_A=0)
    assert solution.x == pytest.approx(exact.x, rel=1e-12, abs=0)
    assert solution.sigma == pytest.approx(0.6613, abs=1e-4)
    assert solution.report.iterations <= 20
    mixed = tlse.condition(solution, "mixed", exact=True).value
    assert mixed == pytest.approx(exact.conditions()[1], rel=1e-6)


@pytest.mark.parametrize("form", [np.asarray, operator, chunked])
def test_a_datum_that_only_a_very_light_row_holds(form):
    A = np.array([[1.0, 0, 0], [-1, 1, 0], [0, -1, 1], [-1, 0, 1]])
    solution = tlse.solve(form(A), [0, 1, 2, 3.003], std_A=0, std_b=[1e6, 1e-3, 1e-3, 1e-3])
    assert solution.x == pytest.approx([0, 1.001, 3.002], abs=1e-12)


@pytest.mark.parametrize("std_A", [0, 1e-3])
def test_several_sides_are_refined_too(std_A):
    (A, b, C, d), weights = problems.gaussian(6, 2), np.geomspace(1e-4, 1e4, 18)
    C[1], d[1] = C[0] + 1e-9 * C[1], d[0] + 1e-9 * d[1]
    both = tlse.solve(A, np.c_[b, -b], C, np.c_[d, -d], weights=weights, std_A=std_A)
    # Equal sides share the correction that one would get with half the variance in b.
    expected = Exact(A, b, C, d, both.x[:, 0], std_A, np.sqrt(0.5), weights).x
    assert relative_error(both.x, np.c_[expected, -expected]) < 1e-11


def test_an_x_of_zero_is_answered():
    A, b, _, _ = problems.gaussian(5, 0)
    for weights in (np.ones(15), np.linspace(1, 3, 15)):
        left = -tlse.solve(A, b, std_A=0, weights=weights).residual
        assert np.abs(tlse.solve(A, left, std_A=0, weights=weights).x).max() < 1e-14


def test_an_rtol_beyond_reach_is_refused_with_its_x():
    with pytest.raises(tlse.ConvergenceError, match="rtol") as caught:
        tlse.solve(*problems.P(), rtol=1e-18)
    assert caught.value.x == pytest.approx(problems.P_X)


def test_a_chosen_accuracy_is_reported_and_not_refused():
    problem = problems.planted(np.geomspace(3, 1, 20), misfit=0.95)
    solution = tlse.solve(*problem, method=tlse.Nystrom(samples=1, single_pass=True))
    error = relative_error(solution.x, tlse.solve(*problem).x)
    assert 1e-3 < error < 100 * solution.report.error


@pytest.mark.parametrize("first", range(0, 240, 60))
@pytest.mark.parametrize("preconditioner", ["auto", "cholesky"])
@pytest.mark.slow(keep=2)
def test_drawn_problems_against_150_digits(first, preconditioner):
    answered = numbers = 0
    for seed in range(first, first + 60):
        problem, sizes = hard(seed)
        try:
            solution = tlse.solve(*problem, **sizes, preconditioner=preconditioner)
        except tlse.ConvergenceError as error:
            assert "ill-conditioned" in str(error), seed
            continue
        exact, answered = Exact(*problem, solution.x, **sizes), answered + 1
        assert_covered(solution, exact.x)
        for kind, truth in zip(KINDS, exact.conditions(), strict=True):
            with suppress(tlse.ConvergenceError):
                assert tlse.condition(solution, kind).value == pytest.approx(truth, rel=1e-2), seed
                numbers += 1
    assert answered >= 58
    assert numbers >= 3 * 56


@pytest.mark.parametrize("method", METHODS[1:])
def test_the_other_methods_pass_the_same_check(method):
    answered = 0
    for seed in range(30):
        problem, sizes = hard(seed)
        with suppress(tlse.ConvergenceError, tlse.InputError):
            solution = tlse.solve(*problem, **sizes, method=method)
            assert_covered(solution, Exact(*problem, solution.x, **sizes).x)
            answered += 1
    assert answered >= 5


@pytest.mark.parametrize("transposed", [False, True])
def test_doubled_products_against_fractions(transposed):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((9, 9)) * 10 ** rng.uniform(-6, 6, (9, 9)) * (rng.random((9, 9)) < 0.7)
    A[[0, 4, 8]], V, exact = 0, rng.standard_normal((9, 2)), np.vectorize(Fraction, "O")
    found = doubled_product(scipy.sparse.csr_array(A), V, transposed=transposed)
    A = A.T if transposed else A
    error = exact(found.high) + exact(found.low) - exact(A) @ exact(V)
    assert (abs(error.astype(float)) <= 1e-30 * (abs(A) @ abs(V))).all()


@pytest.mark.parametrize("seed", [100_045, 100_441, 101_683])
def test_a_repeated_row_beside_nearly_dependent_ones(seed):
    (A, b, C, d), sizes = hard(seed)
    solution = tlse.solve(A, b, np.vstack([C, 2 * C[:1]]), np.append(d, 2 * d[0]), **sizes)
    assert solution.report.rank == len(d)
    assert_covered(solution, Exact(A, b, C, d, solution.x, **sizes).x)
