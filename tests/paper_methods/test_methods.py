"""The paper's other methods, against the dense reference."""

import numpy as np
import pytest

import tlse_sparse as tlse
from benchmarks.accuracy import optimality_error

from .. import problems
from ..inputs import convert
from ..reference import Reference, relative_error

ITERATIVE = ("inverse-iteration", "nystrom")
METHODS = ("nullspace", "qr-svd", "closed-form", "pencil", *ITERATIVE)
PROBLEMS = {
    "P": problems.P(),
    "dependent": problems.dependent(),
    "unconstrained": problems.gaussian(p=0),
    "exact fit": problems.gaussian(noise=0),
    "one unknown": ([[1], [2], [3]], [2, 4, 6.1]),
    "determined": (*problems.P()[:2], np.eye(3), [1, 2, 3]),
    "sparse": problems.sparse(),
    "network": tlse.gallery.grid(8),
    "planted": problems.planted(np.geomspace(30, 1, 12)),
    "large units": tuple(1e30 * part for part in problems.P()),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("method", METHODS)
def test_all_methods_agree(method, name):
    solution, reference = tlse.solve(*PROBLEMS[name], method=method), Reference(*PROBLEMS[name])
    assert solution.report.method == method
    assert relative_error(solution.x, reference.x) < 1e-11
    assert solution.report.error < 1e-11
    assert solution.sigma_bar == pytest.approx(reference.sigma_bar, rel=1e-2)
    assert tlse.condition(solution).value == pytest.approx(reference.condition("normwise"))


@pytest.mark.parametrize("method", METHODS)
def test_a_zero_right_hand_side(method):
    assert np.abs(tlse.solve(problems.P()[0], np.zeros(6), method=method).x).max() < 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_operators(method):
    solution = tlse.solve(*convert(problems.sparse(), "operators"), method=method)
    assert relative_error(solution.x, Reference(*problems.sparse()).x) < 1e-10


@pytest.mark.parametrize("problem", [tlse.gallery.grid(70), tlse.gallery.spline(1000)])
@pytest.mark.parametrize("method", ITERATIVE)
def test_the_weighted_methods_run_on_sparse_qr(method, problem):
    solution = tlse.solve(*problem, method=method)
    assert solution.report.preconditioner == "qr"
    assert optimality_error(problem, solution.x) < 1e-11


@pytest.mark.parametrize("method", [tlse.InverseIteration, tlse.Nystrom])
def test_epsilon_gives_the_weighted_solution_and_the_report_its_error(method):
    A, b, C, d = problems.P()
    weighted = Reference(np.vstack([C / 1e-2, A]), np.append(d / 1e-2, b)).x
    solution = tlse.solve(A, b, C, d, method=method(epsilon=1e-2))
    # What is returned is moved onto the constraints, in the metric of the column norms.
    normal = C[0] / (A**2).sum(axis=0)
    assert relative_error(solution.x, weighted + normal * (d - C @ weighted) / (C @ normal)) < 1e-9
    error = relative_error(solution.x, Reference(A, b, C, d).x)
    assert 1e-8 < error == pytest.approx(solution.report.error, rel=0.1)


def test_a_single_pass_reports_its_error():
    problem = problems.planted(np.linspace(1.5, 1, 30), misfit=0.05)
    solution = tlse.solve(*problem, method=tlse.Nystrom(samples=2, single_pass=True))
    error = relative_error(solution.x, Reference(*problem).x)
    assert 1e-8 < error < 1e-3
    assert solution.report.error == pytest.approx(error, rel=0.1)
    with pytest.raises(tlse.ConvergenceError, match="relative error"):
        tlse.solve(*problem, method=tlse.Nystrom(samples=2, single_pass=True), rtol=1e-10)


@pytest.mark.parametrize("method", ITERATIVE)
def test_falling_short_raises(method):
    with pytest.raises(tlse.ConvergenceError, match="maxiter"):
        tlse.solve(*problems.sparse(), method=method, maxiter=10)


def test_a_narrow_gap_defeats_inverse_iteration_loudly():
    problem = np.diag([3, 1.001, 1.0]) @ np.linalg.qr(np.vander([1, 2, 3]))[0]
    with pytest.raises(tlse.ConvergenceError, match="power steps") as caught:
        tlse.solve(problem[:, :2], problem[:, 2], method="inverse-iteration")
    assert caught.value.x.shape == (2,)


@pytest.mark.parametrize("method", ["closed-form", "pencil"])
def test_a_squared_condition_number_is_not_passed_off(method):
    with pytest.raises(tlse.ConvergenceError, match="nullspace"):
        tlse.solve(*problems.planted(np.geomspace(1, 1e-8, 10)), method=method)


@pytest.mark.parametrize(
    "problem",
    [
        ([[1], [0], [0]], [0, 2, 0]),
        (np.zeros((4, 2)), np.zeros(4)),
        problems.planted([4, 3, 1], misfit=1.5, hidden=True),
        tlse.gallery.grid(5)[:2],
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_refuses_a_nongeneric_problem(method, problem):
    with pytest.raises(tlse.NongenericError):
        tlse.solve(*problem, method=method)


@pytest.mark.parametrize("settings", [{"epsilon": 0}, {"epsilon": np.nan}, {"samples": 0}])
def test_bad_settings(settings):
    with pytest.raises(tlse.InputError, match=next(iter(settings))):
        tlse.Nystrom(**settings)
