"""An iteration that is hindered gives the right x or an error, and it reports its progress."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import tlse_sparse as tlse
from tlse_sparse._objectives.quotient import minimize as nullspace

from .. import problems
from ..inputs import Counted, operator
from ..reference import Reference, relative_error
from . import test_accuracy

N = 120
PROBLEM = problems.sparse(N, decades=1)
X = Reference(*PROBLEM).x

HINDRANCES = {
    "badly scaled": np.diag(np.geomspace(1e-8, 1e8, N)),
    "indefinite": np.diag((-1.0) ** np.arange(N)),
    "negative": -np.eye(N),
    "singular": np.diag(np.arange(N) >= 10).astype(float),
    "nearly singular": np.diag(np.where(np.arange(N) >= 10, 1, 1e-20)),
    "unsymmetric": np.random.default_rng(0).standard_normal((N, N)),
    "uneven": np.diag(np.geomspace(1e-1, 1e1, N)),
    "tiny": 1e-30 * np.eye(N),
    "zero": np.zeros((N, N)),
    "NaN": np.full((N, N), np.nan),
}
HARMLESS = ("tiny", "uneven")  # these must be answered


@pytest.mark.parametrize("name", HINDRANCES)
def test_a_poor_preconditioner_never_gives_a_wrong_answer(name):
    with suppress(*() if name in HARMLESS else (tlse.ConvergenceError, tlse.InputError)):
        solution = tlse.solve(*PROBLEM, preconditioner=operator(HINDRANCES[name]), maxiter=5000)
        assert relative_error(solution.x, X) < 1e-9
        truth = Reference(*PROBLEM).condition("normwise")
        assert tlse.condition(solution, exact=False).value == pytest.approx(truth, rel=2e-2)


def free_chain(n):
    """Differences, whose null vector only the constraints remove."""
    rng, identity = np.random.default_rng(0), scipy.sparse.eye_array(n, format="csr")
    A = scipy.sparse.vstack([scale * (identity[1:] - identity[:-1]) for scale in (1, 2)]).tocsr()
    C, x = identity[: n // 7] + identity[n // 2 : n // 2 + n // 7], rng.standard_normal(n)
    return A, A @ x + 1e-7 * rng.standard_normal(A.shape[0]), C, C @ x


@pytest.mark.parametrize("outlier", [1e8, 1e19])
def test_an_outlier_in_the_preconditioner_does_not_end_the_iteration(outlier):
    problem = free_chain(700)
    inverse = np.linalg.pinv((problem[0].T @ problem[0]).toarray(), hermitian=True)
    preconditioner = LinearOperator(inverse.shape, lambda r: inverse @ r + outlier * r.sum())
    solution = tlse.solve(*problem, preconditioner=preconditioner)
    assert relative_error(solution.x, tlse.solve(*problem).x) < 1e-9


def test_a_generic_problem_is_not_blamed_when_the_eigenvalue_iteration_stops_high(monkeypatch):
    problem = problems.planted(np.append(np.linspace(30, 10, 60), 1), misfit=1.5)
    assert tlse.solve(*problem).sigma < 0.999  # and σ̄ is 1
    monkeypatch.setattr(nullspace, "_least_singular_value", lambda *given: (1.0, given[4]))
    with pytest.raises(tlse.ConvergenceError, match="stopped above"):
        tlse.solve(*problem, preconditioner="jacobi")


@pytest.mark.parametrize("preconditioner", ["cholesky", "qr"])
def test_a_factor_that_lacks_an_operator_C_may_be_singular(preconditioner):
    A, b, C, d = free_chain(5400)
    solution = tlse.solve(A, b, operator(C), d, preconditioner=preconditioner)
    assert relative_error(solution.x, tlse.solve(A, b, C, d).x) < 1e-11


@pytest.mark.parametrize("blind", [0, 1e-12])
def test_a_preconditioner_cannot_hide_a_nongeneric_problem(blind):
    problem = problems.planted(np.append(np.linspace(30, 10, 60), 1), misfit=1.5, hidden=True)
    weakest = np.linalg.svd(problem[0])[2][-1]
    preconditioner = operator(np.eye(len(weakest)) - (1 - blind) * np.outer(weakest, weakest))
    with pytest.raises(tlse.TLSEError):
        tlse.solve(*problem, preconditioner=preconditioner)


@pytest.mark.parametrize("preconditioner", ["auto", "none"])
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.9])
def test_an_operator_that_turns_to_nan(share, preconditioner):
    A, b, C, d = PROBLEM
    counted = Counted(A)
    tlse.solve(counted, b, C, d, preconditioner=preconditioner)
    failing = Counted(A, healthy=share * counted.products)
    with pytest.raises((tlse.InputError, tlse.ConvergenceError), match=r"NaN|finite"):
        tlse.solve(failing, b, C, d, preconditioner=preconditioner)


def test_an_operator_that_turns_to_nan_after_the_solve():
    A = Counted(PROBLEM[0])
    solution = tlse.solve(A, *PROBLEM[1:], preconditioner="none")
    A.healthy = 0
    with pytest.raises(tlse.InputError, match="NaN"):
        tlse.condition(solution, exact=False)


def test_too_few_iterations_raise_with_the_last_iterate():
    with pytest.raises(tlse.ConvergenceError, match="maxiter") as caught:
        tlse.solve(*PROBLEM, preconditioner="none", maxiter=5)
    assert 1e-9 < relative_error(caught.value.x, X) < 2


@pytest.mark.parametrize("preconditioner", ["auto", "jacobi", "none"])
def test_any_maxiter_gives_the_right_x_or_an_error(preconditioner):
    needed = tlse.solve(*PROBLEM, preconditioner=preconditioner).report.iterations
    for maxiter in (1, 3, 10, 30, 100, 300, needed):
        with suppress(*(tlse.ConvergenceError,) if maxiter < needed else ()):
            solution = tlse.solve(*PROBLEM, preconditioner=preconditioner, maxiter=maxiter)
            assert relative_error(solution.x, X) < 1e-9
            assert solution.report.iterations <= maxiter


def test_a_dense_method_that_fails_advises_no_preconditioner():
    (A, b, C, d), _ = test_accuracy.hard(1e10, 1, 10)
    with pytest.raises(tlse.ConvergenceError, match="nullspace") as caught:
        tlse.solve(A, b, C, d, method="closed-form")
    assert "preconditioner" not in str(caught.value)


@pytest.mark.parametrize("preconditioner", ["jacobi", "none"])
def test_rtol_bounds_the_error_and_saves_work(preconditioner):
    products = []
    for rtol in (1e-3, 1e-6, 1e-10):
        solution = tlse.solve(*PROBLEM, preconditioner=preconditioner, rtol=rtol)
        assert relative_error(solution.x, X) <= rtol
        products.append(solution.report.products)
    assert products[0] < products[-1]


def test_the_callback_sees_the_residual_fall():
    progress = []
    solution = tlse.solve(*PROBLEM, preconditioner="jacobi", callback=progress.append)
    assert np.array_equal(solution.x, tlse.solve(*PROBLEM, preconditioner="jacobi").x)
    stages = [step.stage for step in progress]
    longest = [step for step in progress if step.stage == max(stages, key=stages.count)]
    iterations = [step.iteration for step in longest]
    assert len(iterations) > 5
    assert iterations == sorted(iterations)
    assert longest[-1].residual < 1e-2 * max(step.residual for step in longest)


def test_an_interrupt_stops_the_solve_and_leaves_no_trace():
    def interrupt(progress):
        if progress.iteration >= 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tlse.solve(*PROBLEM, preconditioner="jacobi", callback=interrupt)
    assert relative_error(tlse.solve(*PROBLEM).x, X) < 1e-11
