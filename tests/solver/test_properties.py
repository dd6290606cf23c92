"""Laws that hold for every problem, over random shapes, sparsity, scaling and rank."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.linalg import norm

import tlse_sparse as tlse

from ..reference import KINDS, Reference, dense, relative_error

seeded = settings(max_examples=40, derandomize=True, database=None, deadline=None)
seeds = st.integers(0, 2**32 - 1)


@st.composite
def generic_problems(draw):
    """A problem with a clear gap, and its reference. C may have dependent rows."""
    n, rng = draw(st.integers(1, 60)), np.random.default_rng(draw(seeds))
    q, rank = n + draw(st.integers(1, 80)), draw(st.integers(0, n // 2))
    density = draw(st.sampled_from([0.03, 0.1, 0.5, 1]))

    def rows(count):
        entries = rng.standard_normal((count, n)) * (rng.random((count, n)) < density)
        return entries + 2 * np.eye(count, n)[:, rng.permutation(n)]

    spread, unit = draw(st.integers(0, 3)), 10.0 ** draw(st.integers(-3, 3))
    A, C = unit * rows(q) * 10 ** rng.uniform(0, spread, n), rows(rank)
    C = np.vstack([C, rng.integers(1, 3, (draw(st.integers(0, 2)), rank)) @ C])
    x, noise = rng.standard_normal(n), draw(st.sampled_from([0, 1e-6, 1e-2, 0.5]))
    problem = A, A @ x + unit * noise * rng.standard_normal(q), C, C @ x
    reference = Reference(*problem)
    assume(reference.sigma < 0.99 * reference.sigma_bar and reference.condition("normwise") < 1e9)
    return problem, reference


def tolerance(reference):
    return 1e-12 + 1e-14 * reference.condition("normwise")


@seeded
@given(generic_problems())
def test_the_sparse_and_the_dense_method_agree(case):
    (A, b, C, d), reference = case
    sparse = tlse.solve(scipy.sparse.csr_array(A), b, scipy.sparse.csr_array(C), d)
    assert relative_error(sparse.x, tlse.solve(A, b, C, d, method="qr-svd").x) < tolerance(
        reference
    )
    assert relative_error(sparse.x, reference.x) < tolerance(reference)
    assert sparse.report.gradient_residual < 1e-11


@seeded
@given(generic_problems(), seeds)
def test_x_depends_on_the_constraints_and_not_on_their_rows(case, seed):
    (A, b, C, d), reference = case
    rng, p = np.random.default_rng(seed), len(d)
    scaled = np.diag(10 ** rng.uniform(-8, 8, p))
    mixed, repeated = np.linalg.qr(rng.standard_normal((p, p)))[0], np.vstack([np.eye(p)] * 2)
    for T in (scaled, mixed, repeated):
        order = rng.permutation(len(b))
        x = tlse.solve(A[order], b[order], T @ C, T @ d).x
        assert relative_error(x, reference.x) < 10 * tolerance(reference)


@seeded
@given(generic_problems())
def test_the_correction_makes_the_equations_hold(case):
    A, b, C, d = case[0]
    solution = tlse.solve(A, b, C, d)
    E, f = solution.correction()
    E, rounding = dense(E), 1e-13 * norm(A) * (1 + norm(solution.x))
    assert norm((A + E) @ solution.x - b - f) < rounding
    assert np.hypot(norm(E), norm(f)) == pytest.approx(solution.sigma, abs=rounding)


@seeded
@given(generic_problems(), st.sampled_from(KINDS))
def test_the_lower_end_the_number_and_the_bound_are_in_order(case, kind):
    solution = tlse.solve(*case[0])
    exact = tlse.condition(solution, kind, exact=True).value
    assert exact == pytest.approx(case[1].condition(kind), rel=1e-4)
    assert tlse.condition(solution, kind, exact=False).lower <= exact * (1 + 1e-6)
    assert exact <= tlse.condition_bound(solution, kind, exact=True).value * (1 + 1e-9)


@seeded
@given(generic_problems(), st.sampled_from(KINDS), seeds)
def test_real_changes_stay_inside_the_first_order_bound(case, kind, seed):
    problem, rng = case[0], np.random.default_rng(seed)
    solution = tlse.solve(*problem)
    # A change to dependent constraints would make them independent.
    parts = "AbCd" if solution.report.rank == len(problem[3]) else "Ab"
    size = 1e-4 / case[1].condition("normwise")
    moved = [
        part * (1 + size * (name in parts) * rng.choice([-1, 1], part.shape))
        for name, part in zip("AbCd", problem, strict=True)
    ]
    x, change = solution.x, tlse.solve(*moved).x - solution.x
    actual = {
        "normwise": norm(change) / norm(x),
        "mixed": abs(change).max() / abs(x).max(),
        "componentwise": abs(change / x).max(),
    }
    bound = tlse.error_bound(solution, dict.fromkeys(parts, size), kind, exact=True)
    assert actual[kind] <= 1.05 * bound.value
