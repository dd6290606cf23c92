"""Answers with bounds and inequalities, against published ones and independent solvers."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import tlse_sparse as tlse

from ..structured import published
from .oracle import assert_optimal, draw

KINDS = [
    "plain",
    "duplicate",
    "dependent",
    "opposite",
    "zero",
    "equal",
    "repeats",
    "vertex",
    "integer",
    "touching",
]


def test_matlabs_example(data):
    given, printed = published(data, "lsqlin_matlab")
    solution = tlse.solve(
        *(given[name] for name in "AbCd"),
        std_A=0,
        bounds=(given["lower"], given["upper"]),
        inequalities=(given["G"], given["h"]),
    )
    assert solution.x == pytest.approx(printed["x"], abs=5e-8)
    assert solution.sigma**2 == pytest.approx(printed["squared_residual"], abs=5e-8)
    assert solution.active.lower.tolist() == [True, True, False, False]
    assert solution.report.minimum == "global"


def test_statas_hodrick_prescott_trend(data):
    given, printed = published(data, "hp_filter_stata")
    n = len(given["y"])
    penalty = given["lam"] ** 0.5 * np.diff(np.eye(n), 2, axis=0)
    A = scipy.sparse.csr_array(np.vstack([np.eye(n), penalty]))
    solution = tlse.solve(A, np.r_[given["y"], np.zeros(n - 2)], std_A=0)
    assert solution.x == pytest.approx(printed["trend"], rel=1e-10)
    smoother = np.linalg.inv(np.eye(n) + penalty.T @ penalty)
    assert solution.degrees_of_freedom == n - 2
    assert tlse.diagnostics(solution).redundancy[:n].sum() == pytest.approx(n - np.trace(smoother))


@pytest.mark.parametrize("noisy", [0, 1], ids=["least squares", "total"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow(keep=8)
def test_against_every_active_set(kind, noisy):
    for seed in range(10):
        case = draw(seed, noisy, kind)
        (value, x), solution = case.best(), tlse.solve(**case.arguments())
        assert_optimal(case, solution)
        if value < 0.9 * scipy.linalg.svdvals(case.A)[-1] ** 2 or not noisy:  # it can be proved
            assert solution.report.minimum == "global", seed
        if solution.report.minimum == "global":
            assert solution.sigma**2 == pytest.approx(value, rel=1e-9), seed
            assert solution.x == pytest.approx(x, abs=1e-8), seed


def test_heavy_noise_is_called_global_only_when_it_is():
    proved = 0
    for seed in range(20):
        case = draw(seed, 1, noise=8)
        value, x = case.best()
        try:
            solution = tlse.solve(**case.arguments())
        except tlse.NongenericError:
            assert x is None, seed
            continue
        assert_optimal(case, solution)
        if solution.report.minimum == "global":
            assert solution.sigma**2 == pytest.approx(value, rel=1e-9), seed
            proved += 1
    assert proved >= 2


def blurred(n=60):
    rng, at = np.random.default_rng(1), np.arange(n)
    A = np.vstack([np.exp(-0.5 * (at[:, None] - at) ** 2 / 4), 0.05 * np.eye(n)])
    return A, np.r_[A[:n] @ (rng.random(n) < 0.2) + 0.02 * rng.standard_normal(n), np.zeros(n)]


def on_dask(A):
    return pytest.importorskip("dask.array").from_array(A, chunks=(len(A) // 2, -1))


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, aslinearoperator, on_dask])
def test_non_negative_least_squares(form):
    A, b = blurred(20 if form is on_dask else 60)
    solution = tlse.solve(form(A), b, std_A=0, bounds=(0, None))
    x, size = scipy.optimize.nnls(A, b)
    assert solution.x == pytest.approx(x, abs=1e-9)
    assert solution.sigma == pytest.approx(size)
    assert solution.active.lower.tolist() == (x == 0).tolist()


def test_an_operator_too_large_to_read():
    rng, n = np.random.default_rng(2), 6000
    scales, b = rng.uniform(1, 3, n), rng.standard_normal(2 * n)
    A = aslinearoperator(scipy.sparse.vstack([scipy.sparse.diags_array(scales)] * 2))
    solution = tlse.solve(A, b, std_A=0, bounds=(0, 0.5))
    assert solution.x == pytest.approx(np.clip((b[:n] + b[n:]) / 2 / scales, 0, 0.5), abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_box_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, b, units = rng.standard_normal((50, 30)), rng.standard_normal(50), np.logspace(-6, 6, 30)
    x = scipy.optimize.lsq_linear(A, b, (-0.1, 0.05), method="bvls", tol=1e-14).x
    solution = tlse.solve(A * units, b, std_A=0, bounds=(-0.1 / units, 0.05 / units))
    assert solution.x * units == pytest.approx(x, abs=1e-10)


def test_nearly_dependent_columns_that_the_bounds_keep_apart():
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((rows, 40)))[0] for rows in (80, 40))
    A = U * np.logspace(0, -13, 40) @ V
    b = A @ np.maximum(rng.standard_normal(40), 0) + 1e-3 * rng.standard_normal(80)
    size = scipy.optimize.nnls(A, b, maxiter=10_000)[1]
    assert tlse.solve(A, b, std_A=0, bounds=(0, None)).sigma == pytest.approx(size, rel=1e-8)


def test_isotonic_regression():
    rng, n = np.random.default_rng(3), 1000
    y, eye = np.linspace(0, 3, n) + rng.standard_normal(n), scipy.sparse.eye_array(n, format="csr")
    solution = tlse.solve(eye, y, std_A=0, inequalities=(eye[:-1] - eye[1:], 0))
    assert solution.x == pytest.approx(scipy.optimize.isotonic_regression(y).x, abs=1e-10)


@pytest.mark.parametrize("std_A", [0, 1])
def test_slack_limits_change_nothing(std_A):
    case = draw(0, std_A)
    free = tlse.solve(case.A, case.b, std_A=std_A)
    limited = tlse.solve(case.A, case.b, std_A=std_A, bounds=(-99, 99), inequalities=(case.G, 1e3))
    assert limited.x == pytest.approx(free.x, rel=1e-12)
    for active in (free.active, limited.active):
        assert active.smooth
        assert not np.r_[active.lower, active.upper, active.rows].any()


def test_a_multiplier_of_zero_is_not_smooth():
    solution = tlse.solve(np.eye(3), [1, 0, -1], std_A=0, bounds=(0, None))
    assert solution.x.tolist() == pytest.approx([1, 0, 0])
    assert solution.active.lower_multipliers == pytest.approx([0, 0, 1])
    assert not solution.active.smooth


@pytest.mark.parametrize(
    ("A", "b", "limits", "x"),
    [
        ([[1, 1]], [-1], {"bounds": (0, None)}, [0, 0]),
        ([[1, 1]], [0], {"bounds": (0, None)}, [0, 0]),  # although the multipliers are 0
        ([[1, 1], [1, 1]], [5, 6], {"bounds": (None, [1, 2])}, [1, 2]),
        ([[1, 0], [2, 0]], [1, 2], {"bounds": ([0, 3], [9, 3])}, [1, 3]),
        ([[1, 0], [2, 0]], [-1, -2], {"inequalities": ([[-1, 1], [-1, -1]], 0)}, [0, 0]),
    ],
)
def test_unique_only_through_the_limits(A, b, limits, x):
    assert tlse.solve(A, b, std_A=0, **limits).x == pytest.approx(x, abs=1e-12)


def test_fewer_equations_than_unknowns():
    rng = np.random.default_rng(4)
    A, b = rng.random((10, 30)), rng.standard_normal(10) + 1
    solution = tlse.solve(A, b, std_A=0, bounds=(0, None))
    assert solution.x == pytest.approx(scipy.optimize.nnls(A, b)[0], abs=1e-10)


@pytest.mark.parametrize(
    ("A", "b", "bounds"),
    [([[1, 1], [1, 1]], [1, 2], (0, None)), ([[1, 0], [2, 0]], [-1, -1], (0, 1))],
)
def test_many_solutions(A, b, bounds):
    with pytest.raises(tlse.NongenericError) as caught:
        tlse.solve(A, b, std_A=0, bounds=bounds)
    assert caught.value.solutions == "many"


def test_a_maximum_on_the_bound_is_no_answer():
    # The quotient is (x² + 4)/(x² + 1), which is level at 0 and falls from there.
    with pytest.raises(tlse.NongenericError):
        tlse.solve([[1], [0]], [0, 2], bounds=(0, None))
    assert tlse.solve([[1], [0]], [0, 2], bounds=(0, 3)).x.tolist() == [3]
