"""Multigrid on networks whose smooth vectors are not constant, and on several threads."""

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse
from benchmarks.families import build
from tlse_sparse._rows.rows import stored_rows
from tlse_sparse._saddle.normal import NormalMatrix
from tlse_sparse._saddle.preconditioners.multigrid.cycle import Multigrid
from tlse_sparse._saddle.preconditioners.multigrid.near_null import near_null

from ..reference import relative_error


@pytest.mark.parametrize(("workload", "side"), [("grid", 70), ("cube", 17)])
def test_turning_each_unknown_costs_few_more_steps(workload, side):
    A, b, C, d = getattr(tlse.gallery, workload)(side)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(A.shape[1]))
    turned = (scipy.sparse.csr_array(scipy.sparse.csr_array(M) * phases) for M in (A, C))
    real = tlse.solve(A, b, C, d, preconditioner="amg")
    found = tlse.solve(next(turned), b, next(turned), d, preconditioner="amg")
    assert relative_error(found.x * phases, real.x) < 1e-10
    assert found.report.iterations <= 2 * real.report.iterations


def steps(A, b, C, d):
    solution = tlse.solve(A, b, C, d, std_A=0, preconditioner="amg")
    direct = tlse.solve(A, b, C, d, std_A=0, preconditioner="cholesky")
    assert relative_error(solution.x, direct.x) < 1e-9
    return solution.report.iterations


@pytest.mark.parametrize("layout", ["by point", "by axis"])
def test_a_network_in_space_converges_much_as_a_scalar_one(layout):
    A, b, C, d = build("space_network", 12_000).problem
    order = np.arange(12_000).reshape(-1, 3).ravel("C" if layout == "by point" else "F")
    scalar = steps(*tlse.gallery.cube(23))
    assert steps(A[:, order], b, C[:, order], d) <= 2.5 * scalar
    pins = scipy.sparse.eye_array(30, 12_000, format="csr")
    assert steps(A[:, order], b, pins[:, order], np.zeros(30)) <= 4 * scalar


@pytest.mark.parametrize("k", [1, 2, 3, 7])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("family", ["drifting_survey", "space_network"])
def test_a_cycle_is_symmetric_and_contracts(loops, monkeypatch, family, threads, k):
    monkeypatch.setenv("TLSE_NUM_THREADS", str(threads))
    monkeypatch.setattr("tlse_sparse._linalg.threaded.SHARE", 1000)
    A, _, C, _ = build(family, 3300).problem
    normal = NormalMatrix(stored_rows(A), C, np.ones(A.shape[1]))
    M = normal.assemble(1.0, np.full(A.shape[1], 1e-2))
    cycle = Multigrid(M, near_null(normal))
    assert len(cycle.hierarchy.levels[0].smoother.ranges) == threads
    U, V = np.random.default_rng(k).standard_normal((2, A.shape[1], k))
    assert U.T @ cycle.solve(V) == pytest.approx(cycle.solve(U).T @ V, rel=1e-8, abs=1e-8)
    assert relative_error(cycle.solve(V)[:, -1:], cycle.solve(V[:, -1:])) < 1e-12
    error = V - cycle.solve(M @ V)
    assert (np.diag(error.T @ (M @ error)) < 0.25 * np.diag(V.T @ (M @ V))).all()


@pytest.mark.parametrize("ground", [1e-8, 1e-2, 1.0, 2.0, 100.0])
def test_smoothing_keeps_an_aggregate_that_is_a_weak_eigenvector(ground):
    """Separate triangles, on each of which the constant has the eigenvalue `ground`."""
    triangle = (3 + ground) * np.eye(3) - 1
    M = scipy.sparse.csr_array(scipy.sparse.kron(scipy.sparse.eye_array(400), triangle))
    V = np.c_[np.ones(1200), np.random.default_rng(0).standard_normal(1200)]
    error = V - Multigrid(M).solve(M @ V)
    assert (np.diag(error.T @ (M @ error)) < 0.25 * np.diag(V.T @ (M @ V))).all()


def test_many_easy_components_do_not_slow_a_hard_one():
    grid = tlse.gallery.grid(60).A
    hard = scipy.sparse.vstack([grid, 1e-2 * scipy.sparse.eye_array(3600)], format="csr")
    triangle = np.vstack([np.eye(3) - np.roll(np.eye(3), 1, axis=1), 0.7 * np.eye(3)])
    both = scipy.sparse.block_diag([hard, *[triangle] * 9000], format="csr")
    alone, beside = (steps(A, np.cos(np.arange(A.shape[0])), None, None) for A in (hard, both))
    assert beside <= 1.3 * alone


def test_an_unknown_that_only_a_constraint_holds():
    A = scipy.sparse.eye_array(5, 6, format="csr")
    found = tlse.solve(A, np.ones(5), [0, 0, 0, 0, 0, 1], 2, std_A=0, preconditioner="amg")
    assert found.x == pytest.approx([1, 1, 1, 1, 1, 2])
