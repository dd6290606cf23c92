"""Leverages and covariances keep their digits, on every route, or are refused."""

import gc
import logging
from decimal import localcontext

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse
from tlse_sparse._linalg.triangular import Triangular
from tlse_sparse._saddle.system import KKTSystem
from tlse_sparse._statistics import routes, sandwich

from ..exact import DIGITS, decimals, eliminate
from ..inputs import chunked, operator

STEPS = np.arange(10.0)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, operator, chunked])
@pytest.mark.parametrize("origin", [0, 2_460_000.5, 1.7e9, 1.7e12])
def test_a_line_through_timestamps(origin, form):
    y = 2 * STEPS + 0.01 * np.random.default_rng(0).standard_normal(10) + 0.2 * (STEPS == 4)
    line = tlse.solve(form(np.c_[np.ones(10), origin + STEPS]), y, std_A=0)
    for exact in (True, None):
        found = tlse.diagnostics(line, exact=exact)
        expected = 1 - 1 / 10 - (STEPS - 4.5) ** 2 / 82.5
        assert np.asarray(found.redundancy) == pytest.approx(expected, abs=1e-8)
        assert np.abs(np.asarray(found.standardized)).argmax() == 4
    assert tlse.standard_errors(line, absolute=True)[1] == pytest.approx(82.5**-0.5, rel=1e-8)


def test_the_terms_of_several_blocks_cancel_before_they_round():
    A = chunked(np.c_[np.ones(10), 1.7e9 + STEPS])
    line = tlse.solve(A, 2 * STEPS + np.sin(STEPS), std_A=0, preconditioner="qr")
    assert tlse.standard_errors(line, absolute=True)[1] == pytest.approx(82.5**-0.5, rel=1e-10)


def test_a_summary_finds_the_blunder_among_timestamps():
    t = np.arange(30.0)
    y = 2 * t + 0.01 * np.random.default_rng(0).standard_normal(30) + 0.2 * (t == 4)
    summaries = [tlse.regress({"t": t + o, "y": y}, "y", ["t"]).summary() for o in (0, 1.7e9)]
    near, far = ([line for line in str(s).splitlines() if "suspect" in line] for s in summaries)
    assert near == far != []


def ill_conditioned(seed):
    """Least squares with offsets, a graded spectrum or heavy rows, and its exact statistics."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    q, p = n + int(rng.integers(3, 12)), int(rng.integers(n - 1))
    A, C, weights = rng.standard_normal((q, n)), rng.standard_normal((p, n)), np.ones(q)
    if seed % 3 == 0:
        A[:, 0], A[:, 1:] = 1, A[:, 1:] + 10 ** rng.uniform(3, 10)
    elif seed % 3 == 1:
        A = A * np.geomspace(1, 10 ** -rng.uniform(3, 11), n) @ np.linalg.qr(A[:n])[0]
    else:
        weights[: rng.integers(1, n - p)] = 10 ** rng.uniform(3, 11)
    with localcontext(prec=DIGITS):
        J, K = decimals(A) * decimals(weights)[:, None], decimals(C)
        saddle = np.block([[J.T @ J, K.T], [K, np.zeros((p, p), "O")]])
        N = eliminate(saddle, np.eye(n + p, dtype="O"))[:n, :n]
        redundancy = 1 - (J @ N * J).sum(axis=1)
    x = rng.standard_normal(n)
    b = A @ x + 1e-3 * rng.standard_normal(q) / weights
    solution = tlse.solve(A, b, C, C @ x, std_A=0, weights=weights)
    return solution, redundancy.astype(float), N.astype(float)


def no_basis(monkeypatch):
    monkeypatch.setattr(routes, "basis_estimates", lambda _: iter([None]))


@pytest.mark.parametrize("basis", [True, False])
@pytest.mark.slow(keep=1)
def test_drawn_problems_against_150_digits(basis, monkeypatch):
    if not basis:
        no_basis(monkeypatch)
    for seed in range(120):
        solution, redundancy, N = ill_conditioned(seed)
        found = tlse.diagnostics(solution, exact=True).redundancy
        assert found == pytest.approx(redundancy, abs=1e-6), seed
        errors = tlse.standard_errors(solution, absolute=True)
        assert errors == pytest.approx(np.sqrt(N.diagonal()), rel=1e-6, abs=0), seed
        covariance = tlse.covariance(solution, absolute=True).toarray()
        assert np.abs((covariance - N) / errors / errors[:, None]).max() < 1e-6, seed


@pytest.mark.parametrize("formula", ["sandwich", "classical"])
@pytest.mark.parametrize("by_entry", [False, True])
def test_an_offset_changes_no_statistic_of_a_noisy_slope(by_entry, formula):
    rng = np.random.default_rng(0)
    t = np.round(64 * rng.standard_normal((12, 2))) / 64
    y = t @ [1, 2] + 0.3 * rng.standard_normal(12)
    std_A = np.c_[np.zeros(12), rng.uniform(1, 2, (12, 2))] if by_entry else [0, 1, 1]
    near, far = (tlse.solve(np.c_[np.ones(12), t + o], y, std_A=std_A) for o in (0, 1e8))
    errors = [tlse.standard_errors(s, [1, 2], formula=formula) for s in (near, far)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-5)
    assert tlse.diagnostics(far).redundancy == pytest.approx(
        tlse.diagnostics(near).redundancy, 1e-5
    )


@pytest.mark.parametrize("exact", [True, False])
def test_a_solve_that_fails_its_identity_is_refused(exact, monkeypatch):
    solution, inverse = tlse.solve(*tlse.gallery.grid(5), std_A=0), KKTSystem.inverse
    monkeypatch.setattr(KKTSystem, "inverse", lambda *given: 1.3 * inverse(*given))
    no_basis(monkeypatch)
    for function in (tlse.standard_errors, tlse.diagnostics):
        with pytest.raises(tlse.ConvergenceError, match="swamp"):
            function(solution, exact=exact)


def test_a_basis_that_fails_its_identity_gives_way(monkeypatch):
    solution, reduced = tlse.solve(*tlse.gallery.grid(8), std_A=0), sandwich.reduced
    expected, spoilt = tlse.diagnostics(solution, exact=True).redundancy, []

    def spoil(*given):
        spoilt.append(reduced(*given))
        spoilt[-1].W *= 1.01
        return spoilt[-1]

    monkeypatch.setattr(sandwich, "reduced", spoil)
    monkeypatch.setattr(routes, "basis_estimates", lambda _: iter([]))  # for nothing
    assert tlse.diagnostics(solution, exact=True).redundancy == pytest.approx(expected)
    assert spoilt


def test_the_redundancies_of_a_factor_with_many_levels(caplog):
    rng = np.random.default_rng(0)
    g = np.r_[np.arange(1500), rng.integers(1500, size=6000)]
    fit = tlse.regress({"g": g.astype(str), "y": rng.standard_normal(7500)}, "y", "g", factors="g")
    with caplog.at_level(logging.INFO, "tlse_sparse"):
        found = tlse.diagnostics(fit.solution)
    assert "selected inversion" in caplog.messages[-1]
    assert found.redundancy == pytest.approx(1 - 1 / np.bincount(g)[g], abs=1e-6)


def noisy_grid():
    """σ is within 0.02% of σ̄, and no factor of the shifted Hessian exists without C."""
    A, _, C, _ = tlse.gallery.grid(100)
    x, rng = 1 + np.random.default_rng(100).standard_normal(10_000), np.random.default_rng(0)
    b = A @ x
    A.data += 0.1 * rng.standard_normal(A.nnz)
    return A, b + 0.1 * rng.standard_normal(len(b)), C, C @ x


def test_slow_solves_give_way_to_a_simulation():
    steps = []
    errors = tlse.standard_errors(tlse.solve(*noisy_grid()), callback=steps.append)
    assert isinstance(errors, tlse.EstimatedErrors)
    assert 0 < len(steps) < 1000


def test_some_components_take_no_more_steps_than_all():
    A, b, C, d = noisy_grid()
    solution, steps = tlse.solve(A, b, C, d, std_A=0.1 * (A != 0), std_b=0.1), ([], [])
    some = tlse.standard_errors(solution, slice(100), callback=steps[0].append)
    every = tlse.standard_errors(solution, callback=steps[1].append)
    assert some == pytest.approx(every[:100], rel=1e-4)
    assert len(steps[0]) <= 2 * len(steps[1])


@pytest.mark.parametrize("function", [tlse.standard_errors, tlse.diagnostics])
def test_a_callback_may_stop_the_work_and_is_not_kept(function):
    solution = tlse.solve(*tlse.gallery.grid(30), preconditioner="jacobi")
    with pytest.raises(ZeroDivisionError):
        function(solution, exact=False, callback=lambda progress: 1 / (progress.iteration < 5))
    function(solution, exact=False)


def test_exact_condition_numbers_keep_one_factor():
    def alive():
        gc.collect()
        return sum(isinstance(thing, Triangular) for thing in gc.get_objects())

    solution, counts = tlse.solve(*tlse.gallery.grid(40), preconditioner="jacobi"), []
    before = alive()
    for count in range(40, 46):
        tlse.condition(solution, "mixed", components=slice(count), exact=True)
        counts.append(alive() - before)
    assert counts == [1] * 6


@pytest.mark.parametrize("model", ["observations", "shared", "by row"])
def test_an_offset_changes_no_statistic_under_correlated_errors(model):
    rng, rows = np.random.default_rng(0), np.arange(12)
    t = np.round(64 * rng.standard_normal(12)) / 64
    y = 2 * t + 0.1 * rng.standard_normal(12)
    noise = {
        "observations": tlse.noise.Observations(0.5 ** abs(rows - rows[:, None])),
        "shared": tlse.noise.Shared(
            np.r_[rows, rows], np.repeat([1, 2], 12), np.r_[rows, rows + 1]
        ),
        "by row": tlse.noise.ByRow([[1, 0.3], [0.3, 1]], columns=[1, 2]),
    }[model]
    near, far = (tlse.solve(np.c_[np.ones(12), t + o], y, noise=noise) for o in (0, 1e8))
    for figure in (
        lambda s: tlse.standard_errors(s, [1]),
        lambda s: tlse.standard_errors(s, [1], formula="classical"),
        lambda s: tlse.covariance(s).toarray()[1, 1],
        lambda s: tlse.diagnostics(s).redundancy,
        lambda s: tlse.Derivative(s)(db=t)[1],
    ):
        assert figure(far) == pytest.approx(figure(near), rel=1e-4)
