"""The direct route against dense formulas, compiled and not, and where it must hand over."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import tlse_sparse as tlse
from benchmarks.families import build
from benchmarks.held_out import HELD_OUT
from tlse_sparse._saddle.system import KKTSystem

from .. import problems
from ..inputs import chunked
from ..reference import KINDS, Reference, dense, relative_error


def with_long_rows(n=120):
    """Only a long row of C fixes the level, and A has a long row of its own."""
    rng = np.random.default_rng(0)
    steps = np.diff(np.eye(n), axis=0)
    A = np.vstack([steps, steps[::2], rng.standard_normal(n) @ steps.T @ steps])
    C, x = np.vstack([np.ones(n), steps[3], np.arange(n) % 9 == 0]), rng.standard_normal(n)
    return scipy.sparse.csr_array(A), A @ x + 1e-3 * rng.standard_normal(len(A)), C, C @ x


def redundant_long_rows():
    A, b, C, d = with_long_rows()
    return A, b, np.vstack([C, C[0] - 2 * C[2]]), np.append(d, d[0] - 2 * d[2])


PROBLEMS = {
    "band": lambda: tlse.gallery.spline(30),
    "pins": lambda: tlse.gallery.grid(11),
    "unconstrained": lambda: problems.sparse(120, 0, noise=1e-3),
    "short redundant rows": lambda: problems.FAMILIES["redundant constraints"](120, 0),
    "long rows": with_long_rows,
    "redundant long rows": redundant_long_rows,
    "singular A": lambda: build("smoother", 150).problem,
    "singular A, scattered": lambda: shuffled(*build("smoother", 150).problem),
}


def shuffled(A, b, C, d):
    order = np.random.default_rng(0).permutation(A.shape[1])
    return A[:, order], b, C[:, order], d


@pytest.mark.parametrize("k", [1, 3, 11])
@pytest.mark.parametrize("name", PROBLEMS)
def test_solves_against_a_dense_basis(loops, monkeypatch, name, k):
    A, b, C, d = PROBLEMS[name]()
    solution = tlse.solve(A, b, C, d, preconditioner="cholesky")
    system, rng = solution._minimum.system.without_gram(), np.random.default_rng(k)
    A, C = dense(A), dense(C)
    H = A.T @ A - solution.sigma**2 * np.eye(A.shape[1])
    Z = scipy.linalg.null_space(C) if len(C) else np.eye(len(H))
    K = Z @ np.linalg.solve(Z.T @ H @ Z, Z.T)
    G, E = rng.standard_normal((k, len(H))).T, C @ rng.standard_normal((len(H), k))
    assert system.is_direct
    monkeypatch.delattr(KKTSystem, "_conjugate_gradients")

    Y, normal, mu = system.adjoint(G, 1e-13)
    assert relative_error(Y, K @ G) < 1e-9
    assert relative_error(normal, A.T @ A @ Y) < 1e-9
    if len(C):
        assert relative_error(mu, np.linalg.pinv(C.T, 1e-10) @ (G - H @ K @ G)) < 1e-8
        lifted = np.linalg.pinv(C, 1e-10) @ E
        assert relative_error(system.solve(G, E, 1e-13), lifted + K @ (G - H @ lifted)) < 1e-9
    assert pytest.approx(Y.T @ G, abs=1e-10 * np.abs(G.T @ Y).max()) == G.T @ Y  # the adjoint test

    for tolerance in (1e-2, 1e-5, 1e-8):
        error = (rough := system.inverse(G, tolerance)) - K @ G
        assert (np.diag(error.T @ H @ error) <= tolerance**2 * np.diag(G.T @ K @ G)).all()
        assert np.abs(C @ rough).max(initial=0) < 1e-12 * np.abs(rough).max() * len(H)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_solution_and_its_numbers(loops, name):
    problem = PROBLEMS[name]()
    solution, reference = tlse.solve(*problem, preconditioner="cholesky"), Reference(*problem)
    assert solution.report.preconditioner == "cholesky"
    assert relative_error(solution.x, reference.x) < 1e-10
    for kind in KINDS:
        number = tlse.condition(solution, kind, exact=True).value
        assert number == pytest.approx(reference.condition(kind), rel=1e-7)


def test_a_solve_that_needs_few_digits_takes_one_step():
    system = tlse.solve(*tlse.gallery.spline(300))._minimum.system.detached()
    system.inverse(np.random.default_rng(0).standard_normal((5, 1200)).T, 1e-3)
    assert system.monitor.iterations == 1


def test_a_factor_that_lacks_the_shift_hands_over():
    """σ is so near σ̄ that refinement with the factor of AᵀA alone would take thousands of steps."""
    problem = problems.planted(np.append(np.linspace(30, 20, 60), 1), misfit=0.99, hidden=True)
    solution = tlse.solve(*problem, std_A=0, preconditioner="cholesky")
    system = solution._minimum.system.shifted(np.full((64, 1), 0.99)).detached()
    G, A, Z = np.ones((64, 1)), problem[0], scipy.linalg.null_space(problem[2])
    expected = Z @ np.linalg.solve(Z.T @ (A.T @ A - 0.99 * np.eye(64)) @ Z, Z.T @ G)
    assert not system.is_direct
    unwarned = system.with_spectrum(None)
    assert unwarned.is_direct
    assert relative_error(unwarned.inverse(G, 1e-12), expected) < 1e-9
    assert unwarned.monitor.iterations < 20


def test_a_right_hand_side_that_the_constraints_absorb():
    A, b, C, d = with_long_rows()
    system = tlse.solve(A, b, C, d, preconditioner="cholesky")._minimum.system
    assert np.abs(system.inverse(C.T.copy(order="F"), 1e-11)).max() < 1e-11


def test_on_dask_and_through_a_pickle():
    A, b, C, d = tlse.gallery.spline(100)
    local, remote = (tlse.solve(M, b, C, d, preconditioner="cholesky") for M in (A, chunked(A)))
    expected = tlse.condition(local, exact=False).value
    for solution in (remote, pickle.loads(pickle.dumps(tlse.solve(A, b, C, d)))):
        assert solution._minimum.system.is_direct
        assert tlse.condition(solution, exact=False).value == pytest.approx(expected, rel=1e-4)


def test_qr_on_request_factors_the_constraints_by_qr_too(monkeypatch):
    problem = tlse.gallery.spline(100)
    expected = tlse.solve(*problem).x
    monkeypatch.delattr("tlse_sparse._saddle.nullspace.factored.by_cholesky")
    assert relative_error(tlse.solve(*problem, preconditioner="qr").x, expected) < 1e-12


@pytest.mark.parametrize("misfit", [0.5, 0.9, 0.9999])
def test_a_narrow_gap_needs_no_search_for_the_weakest_direction(monkeypatch, misfit):
    problem = problems.planted(np.append(np.linspace(30, 5, 80), 1), misfit=misfit)
    monkeypatch.delattr("tlse_sparse._objectives.quotient.minimize._minimize_carefully")
    solution = tlse.solve(*problem, preconditioner="cholesky")
    assert relative_error(solution.x, Reference(*problem).x) < 1e-9


@pytest.mark.parametrize("name", HELD_OUT)
def test_the_families_that_nothing_was_tuned_to(name):
    (A, b, C, d), options = build(name, 3000)
    auto, by_qr = (tlse.solve(A, b, C, d, **options, preconditioner=p).x for p in ("auto", "qr"))
    assert relative_error(auto, by_qr) < 1e-9


@pytest.mark.parametrize("repeated", [False, True])
def test_the_first_step_beside_the_certificate(repeated, monkeypatch):
    A, b, C, d = tlse.gallery.grid(20)
    C, d = (scipy.sparse.vstack([C, C]), np.r_[d, d]) if repeated else (C, d)
    alone = tlse.solve(A, b, C, d, preconditioner="cholesky")
    for name, value in {"_THREADED": 0, "_FILLED": 0, "thread_count": lambda: 2}.items():
        monkeypatch.setattr(f"tlse_sparse._objectives.quotient.minimize.{name}", value)
    assert tlse.solve(A, b, C, d, preconditioner="cholesky").x == pytest.approx(alone.x, abs=1e-12)
    with pytest.raises(tlse.NongenericError):
        tlse.solve(A, b, preconditioner="cholesky")
