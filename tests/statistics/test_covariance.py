"""Standard errors: against the dense formula, between their routes, and in simulations."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

import tlse_sparse as tlse
from tlse_sparse._solution import minimum_of
from tlse_sparse._statistics.options import Options
from tlse_sparse._statistics.sandwich import Sandwich
from tlse_sparse._statistics.selection import Selection

from .. import problems
from ..inputs import chunked
from ..models import MODELS, PROBLEM, Fit
from ..reference import dense, relative_error


@pytest.mark.parametrize("name", MODELS)
def test_against_the_dense_formula(name):
    solution, fit = tlse.solve(*PROBLEM, **MODELS[name]), Fit(*PROBLEM, **MODELS[name])
    assert solution.degrees_of_freedom == 48 - 12 + 3
    assert solution.variance_factor == pytest.approx(fit.variance_factor)
    operator = tlse.covariance(solution, absolute=True)
    assert relative_error(dense(operator), fit.covariance) < 1e-10
    assert relative_error(dense(operator.H), fit.covariance) < 1e-10
    expected = np.sqrt(fit.variance_factor * fit.covariance.diagonal())
    assert tlse.standard_errors(solution) == pytest.approx(expected, rel=1e-9)
    assert tlse.standard_errors(solution, [5, -1, 5]) == pytest.approx(expected[[5, -1, 5]])
    simulated = tlse.standard_errors(solution, exact=False)
    assert isinstance(simulated, tlse.EstimatedErrors)
    assert np.asarray(simulated) == pytest.approx(expected, rel=4 * simulated.relative_error)


def test_a_levelling_loop():
    solution = tlse.solve([[-1, 1, 0], [0, -1, 1], [-1, 0, 1]], [1, 2, 3.3], [1, 0, 0], std_A=0)
    assert solution.x == pytest.approx([0, 1.1, 3.2])
    assert tlse.standard_errors(solution, absolute=True) ** 2 == pytest.approx([0, 2 / 3, 2 / 3])


def test_no_degrees_of_freedom():
    solution = tlse.solve(np.eye(2), [1, 2], std_A=0, std_b=3)
    assert tlse.standard_errors(solution, absolute=True) == pytest.approx([3, 3])
    with pytest.raises(tlse.InputError, match="absolute=True"):
        tlse.standard_errors(solution)


def free_network():
    A, b, C, d = tlse.gallery.grid(20)
    return A, b, C[[-1]], d[-1:]


def dense_observation():
    A, b, C, d = free_network()
    return scipy.sparse.vstack([A, C], format="csr"), np.append(b, d)


@pytest.mark.parametrize("model", ["least squares", "plain", "stored entries"])
@pytest.mark.parametrize(
    "build",
    [
        lambda: tlse.gallery.spline(60),
        lambda: tlse.gallery.grid(20),
        free_network,
        dense_observation,
    ],
)
def test_the_selected_inverse_agrees_with_solves(build, model):
    problem = build()
    std_A = {"least squares": 0, "plain": 1, "stored entries": problem[0] != 0}[model]
    scatter = Sandwich(minimum_of(tlse.solve(*problem, std_A=std_A)), Options())
    F = scipy.sparse.eye_array(problem[0].shape[1], format="csr")
    selected = Selection(scatter).variances(F)
    if build is dense_observation and model == "stored entries":
        assert selected is None
    else:
        assert selected == pytest.approx(scatter.solved(F), rel=1e-5, abs=0)


def test_all_of_gnss(data):
    solution = tlse.solve(*problems.real(data, "gnss")[0], std_A=0)
    every, some = tlse.standard_errors(solution), np.arange(0, 9519, 97)
    assert type(every) is np.ndarray
    assert np.count_nonzero(every == 0) == 612
    assert every[some] == pytest.approx(tlse.standard_errors(solution, some, exact=True), rel=1e-8)


def test_a_large_operator_gets_a_labelled_estimate():
    solution = tlse.solve(*tlse.gallery.blur(2**13))
    every = tlse.standard_errors(solution)
    assert "EstimatedErrors" in repr(every)
    assert np.asarray(every[:20]) == pytest.approx(
        tlse.standard_errors(solution, slice(20)), rel=0.2
    )


def simulate(noise, stored_only, seed, q=600, n=20):
    """The true x, and a problem with three entries a row and noise in A and b."""
    rng = np.random.default_rng(seed)
    pattern = rng.permuted(np.tile(np.arange(n) < 3, (q, 1)), axis=1)
    A, x, C = pattern * rng.normal(0, 1, (q, n)), rng.normal(0, 1, n), np.ones((1, n))
    S = noise * (pattern if stored_only else np.full((q, n), 0.3))
    b = A @ x + noise * rng.standard_normal(q)
    return x, (A + S * rng.standard_normal((q, n)), b, C, C @ x), {"std_A": S, "std_b": noise}


@pytest.mark.parametrize("noise", [0.01, 0.4])
@pytest.mark.parametrize("stored_only", [False, True], ids=["separable", "entrywise"])
def test_intervals_cover_95_percent(noise, stored_only):
    covered = []
    for seed in range(50):
        x, problem, sizes = simulate(noise, stored_only, seed, q=1200, n=40)
        solution = tlse.solve(*problem, **sizes)
        half = scipy.stats.t.ppf(0.975, solution.degrees_of_freedom) * tlse.standard_errors(
            solution
        )
        covered.append(abs(solution.x - x) <= half)
    assert 0.93 <= np.mean(covered) <= 0.97


def test_the_entrywise_estimator_is_best_when_only_stored_entries_are_noisy():
    x, problem, sizes = simulate(0.25, True, 0, q=40_000, n=40)
    entrywise, *others = (
        relative_error(tlse.solve(*problem, **model).x, x) for model in (sizes, {"std_A": 0}, {})
    )
    assert entrywise < 0.5 * min(others)


def test_the_selected_inverse_finds_what_only_dense_rows_determine():
    rng = np.random.default_rng(0)
    A = np.vstack([np.eye(300)[2:], np.eye(300)[2:], rng.standard_normal((2, 300))])
    scatter = Sandwich(minimum_of(tlse.solve(A, rng.standard_normal(598), std_A=0)), Options(True))
    selected = Selection(scatter).variances(scipy.sparse.eye_array(300, format="csr"))
    assert selected == pytest.approx(np.linalg.inv(A.T @ A).diagonal())


def test_exact_errors_on_dask_do_not_square_the_condition_number():
    rng = np.random.default_rng(1)
    U, _, Vt = np.linalg.svd(rng.standard_normal((40, 5)), full_matrices=False)
    values, b = np.logspace(0, -4, 5), rng.standard_normal(40)
    solution = tlse.solve(chunked(scipy.sparse.csr_array(U * values @ Vt), 2), b, std_A=0)
    expected = Vt.T / values**2 @ Vt
    errors = tlse.standard_errors(solution, absolute=True, exact=True)
    assert relative_error(errors**2, expected.diagonal()) < 1e-11
    assert relative_error(tlse.covariance(solution, absolute=True) @ np.eye(5), expected) < 1e-11
