"""Stiff problems: a few rows far heavier than the rest, by their weights or by their entries."""

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse
from tlse_sparse._saddle import refined

from ..exact import Exact
from ..inputs import chunked, operator
from ..reference import KINDS, relative_error


def line(weight):
    rng = np.random.default_rng(17)
    A = np.column_stack([np.ones(12), rng.standard_normal(12)])
    b = A @ rng.standard_normal(2)
    b[1:] += 1e-3 * rng.standard_normal(11)
    return A, b, np.r_[weight, np.ones(11)]


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, chunked])
@pytest.mark.parametrize("weight", [1e4, 1e8, 1e9, 1e11])
def test_a_line_through_one_heavy_point(weight, form):
    A, b, weights = line(weight)
    solution = tlse.solve(form(A), b, std_A=0, weights=weights)
    assert tlse.condition(solution, "mixed", exact=True).value == pytest.approx(3.036, abs=5e-4)


def stiff(seed):
    """The heavy rows may be graded, dependent, sparse, or heavy in their entries."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    q, p = n + int(rng.integers(4, 10)), int(rng.integers(n - 1))
    A, x, C = rng.standard_normal((q, n)), rng.standard_normal(n), rng.standard_normal((p, n))
    m, w = int(rng.integers(1, n - p)), np.ones(q)
    w[:m] = 10 ** rng.uniform(3, 11, m if seed % 4 == 1 else 1)
    if seed % 4 == 2:
        A[m], w[m] = rng.standard_normal(m) @ A[:m], w[0]
    if seed % 4 == 3:
        A *= (rng.random((q, n)) < 0.6) | np.eye(q, n, dtype=bool)
    b = A @ x + 1e-3 * rng.standard_normal(q) / w * (rng.random() < 0.5 or w == 1)
    std_A = (0.0, 1.0, 0.1 * rng.random((q, n)))[rng.integers(3)]
    if rng.random() < 0.3:
        A, b, w = A * w[:, None], b * w, np.ones(q)
    return (A, b, C, C @ x), {"weights": w, "std_A": std_A}


@pytest.mark.slow
def test_drawn_problems_against_150_digits():
    for seed in range(100):
        problem, sizes = stiff(seed)
        solution = tlse.solve(*problem, **sizes)
        truths = Exact(*problem, solution.x, **sizes).conditions()
        found = [tlse.condition(solution, kind).value for kind in KINDS]
        assert found == pytest.approx(truths, rel=1e-3), seed


@pytest.mark.parametrize(
    ("k", "phase", "preconditioner"),
    [(1, 1, "jacobi"), (2, 1, "auto"), (1, 1j, "auto"), (2, 1j, "auto")],
)
@pytest.mark.slow(keep=1)
def test_every_result_is_that_of_a_moderate_weight(k, phase, preconditioner):
    rng = np.random.default_rng(0)
    A, C = rng.standard_normal((90, 20)) + phase * rng.standard_normal((90, 20)), np.ones(20)
    b, db = A @ rng.standard_normal((20, k)) + 0.01 * rng.standard_normal((90, k)), A[:, :k] ** 2

    def results(weight):
        weights = np.where(np.arange(90) < 2, weight, 1)
        solution = tlse.solve(A, b, C, weights=weights, preconditioner=preconditioner)
        functions = tlse.condition, tlse.condition_bound
        found = [f(solution, kind, exact=False).value for f in functions for kind in KINDS[:2]]
        found.append(tlse.condition_bound(solution, split=True, exact=False).value)
        return found, tlse.Derivative(solution)(db=db)

    (numbers, change), (moderate, expected) = results(1e9), results(3e3)
    assert numbers == pytest.approx(moderate, rel=2e-2)
    assert relative_error(change, expected) < 1e-5


def test_an_operator_is_read_if_it_is_small_and_else_refused(monkeypatch):
    A, b, weights = line(1e9)
    expected = tlse.condition(tlse.solve(A, b, std_A=0, weights=weights)).value
    found = tlse.condition(tlse.solve(operator(A), b, std_A=0, weights=weights)).value
    assert found == pytest.approx(expected)
    monkeypatch.setattr(refined, "readable", lambda _: False)
    with pytest.raises(tlse.ConvergenceError, match="move them to C"):
        tlse.condition(tlse.solve(operator(A), b, std_A=0, weights=weights))
