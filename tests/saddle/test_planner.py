"""The route that each family of problems takes, and the work that it leaves until it is read."""

import dataclasses
import logging
import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import lsmr

import tlse_sparse as tlse
from benchmarks.families import FAMILIES, build
from tlse_sparse._cli.main import main
from tlse_sparse._saddle.costs import Cost
from tlse_sparse._saddle.nullspace.factored import factored
from tlse_sparse._saddle.nullspace.iterative import iterative
from tlse_sparse._saddle.nullspace.scaled import ScaledRows
from tlse_sparse._saddle.planner.candidates import Candidate, cheapest
from tlse_sparse._saddle.planner.projection import Projection

from ..inputs import Counted, operator
from ..reference import relative_error

# The unknowns, the preconditioner, the form of the null space, and a cap on the products.
ROUTES = {
    "hierarchy": (20_000, "jacobi", "Seminormal", 16),
    "street_flows": (10_000, "jacobi", "Seminormal", 16),
    "workers_and_firms": (10_000, "cholesky", "Seminormal", 40),
    "tomography": (4000, "jacobi", "Seminormal", 2000),
    "random_flows": (20_000, "jacobi", "Iterative", 16),
    "heavy_rows": (8000, "jacobi", "Seminormal", 200),
    "sources": (5000, "cholesky", "Seminormal", 80),
    "table_margins": (5000, "jacobi", "Seminormal", 16),
    "crossed_effects": (10_000, "jacobi", "Seminormal", 120),
    "power_law_rows": (4000, "jacobi", "Seminormal", 2000),
    "heat_history": (2000, "cholesky", "Seminormal", 60),
    "surface": (5000, "cholesky", "Seminormal", 120),
    "drifting_survey": (30_000, "amg", "Seminormal", 150),
    "rankings": (10_000, "jacobi", "Seminormal", 120),
    "pipe_flows": (5000, "jacobi", "Seminormal", 16),
    "measured_sums": (10_000, "cholesky", "Seminormal", 80),
    "rates": (5000, "cholesky", "Seminormal", 80),
    "photographs": (2500, "cholesky", "Seminormal", 90),
    "power_grid": (5000, "cholesky", "Householder", 60),
    "poses": (20_000, "cholesky", "Seminormal", 60),
    "smoother": (5000, "cholesky", "Seminormal", 30),
    "space_network": (3000, "cholesky", "Seminormal", 40),
}


def solved(name, size, **options):
    family = build(name, size, seed=1)
    return family, tlse.solve(*family.problem, **family.options | options)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_route_of_each_family(name):
    size, preconditioner, form, cap = ROUTES[name]
    ((A, b, C, d), options), solution = solved(name, size)
    assert (solution.report.preconditioner, type(solution._minimum.nullspace).__name__) == (
        preconditioner,
        form,
    )
    assert solution.report.products <= cap

    x, squares = solution.x, options.get("weights", 1) ** 2
    gradient = A.T @ (squares * (A @ x - b)) - options["std_A"] * solution.sigma**2 * x
    assert (
        np.abs(gradient + C.T @ solution.multipliers).max()
        <= 1e-10 * np.abs(A.T @ (squares * b)).max()
    )
    assert np.abs(C @ x - d).max(initial=0) <= 1e-12 * (abs(C) @ abs(x)).max(initial=0)


def test_heavy_rows_cost_few_more_products_than_none():
    heavy, even = (
        solved("heavy_rows", 8000, **o)[1].report.products for o in ({}, {"weights": None})
    )
    assert heavy <= 3 * even


@pytest.mark.parametrize(
    ("name", "size", "redundant"),
    [("street_flows", 5000, 1), ("table_margins", 8000, 59), ("pipe_flows", 12_288, 4097)],
)
@pytest.mark.parametrize("form", [scipy.sparse.csr_array, operator])
@pytest.mark.slow(keep=3)
def test_the_rank_and_the_least_multipliers_of_redundant_constraints(name, size, redundant, form):
    (A, b, C, d), options = build(name, size)
    solution = tlse.solve(A, b, form(C), d, **options)
    assert solution.report.rank == C.shape[0] - redundant
    least = lsmr(C.T, C.T @ solution.multipliers, atol=1e-14, btol=1e-14, maxiter=5000)[0]
    assert relative_error(solution.multipliers, least) < 1e-9


def test_an_iteration_finds_the_rank_only_when_it_is_read():
    ((_, _, C, _), _), solution = solved("random_flows", 20_000)
    assert callable(vars(solution.report)["rank"]) and "multipliers" not in vars(solution)
    parts = scipy.sparse.csgraph.connected_components(C @ C.T)[0]
    for report in (pickle.loads(pickle.dumps(solution)).report, solution.report):
        assert dataclasses.asdict(report)["rank"] == report.rank == C.shape[0] - parts
    assert "factored" not in vars(solution._minimum.nullspace)


@pytest.mark.parametrize(("name", "size"), [("random_flows", 20_000), ("street_flows", 5000)])
def test_flows_that_do_not_balance_are_refused(name, size):
    (A, b, C, d), options = build(name, size)
    with pytest.raises(tlse.InconsistentConstraintsError) as caught:
        tlse.solve(A, b, C, d + 1e-5 * (np.arange(len(d)) == 3), **options)
    assert 3 in caught.value.rows
    assert np.abs(C[list(caught.value.rows)].sum(axis=0)).max() == 0  # they add up to nothing


@pytest.mark.parametrize("distance", [1e-4, 1e-7, 1e-10])
def test_a_nearly_dependent_row_is_kept_on_every_route(distance):
    (_, _, C, _), _ = build("random_flows", 2000)
    rank, n = np.linalg.matrix_rank(C.toarray()), C.shape[1]
    C = scipy.sparse.vstack(
        [C, C[[0]] + distance * scipy.sparse.eye_array(1, n, k=7)], format="csr"
    )
    assert iterative(C, np.ones(n), lambda *_: None) is None
    assert factored(ScaledRows(C, np.ones(n))).rank == rank + 1


@pytest.mark.parametrize("shared", [0, 2])
def test_the_forms_of_the_null_space_agree(shared):
    (_, _, C, _), _ = build("random_flows", 4000)
    rng = np.random.default_rng(0)
    if shared:  # unknowns that every row holds
        C = C[np.diff(C.indptr) > 0]
        C = scipy.sparse.hstack(
            [C, scipy.sparse.csr_array(0.1 * rng.random((C.shape[0], shared)))], format="csr"
        )
    scale, (V, G) = rng.uniform(0.5, 2, C.shape[1]), rng.standard_normal((2, C.shape[1], 2))
    first, second = factored(ScaledRows(C, scale)), iterative(C, scale, lambda *_: None)
    for space in (first, second):
        projected, reduced = space.project(V.copy()), space.reduce(G.copy())
        assert np.abs(C @ projected).max() < 1e-11
        assert G.T @ projected == pytest.approx(reduced.T @ V, abs=1e-9)
        assert G.T @ space.lift(C @ V) == pytest.approx(space.multipliers(G).T @ (C @ V), abs=1e-9)
    assert relative_error(first.project(V.copy()), second.project(V.copy())) < 1e-11


def test_a_small_null_space_gives_exact_standard_errors(caplog):
    _, solution = solved("sources", 5000)
    with caplog.at_level(logging.INFO, "tlse_sparse"):
        errors = tlse.standard_errors(solution)
    assert "standard errors by a basis of null(C)" in caplog.text
    assert type(errors) is np.ndarray
    some = [0, 1234, 4924]
    assert errors[some] ** 2 == pytest.approx(
        (tlse.covariance(solution) @ np.eye(len(errors))[:, some])[some].diagonal(), rel=1e-8
    )


def test_only_the_lowest_offer_is_asked_again():
    asked = []

    def quotes(name, *set_ups):
        for set_up in set_ups:
            asked.append((name, set_up))
            yield Cost(set_up, 0, 0)

    given = {"dear": (50, 60), "deceptive": (1, 40, 45), "fair": (10, 20)}
    offers = [Candidate(name, quotes(name, *set_ups), int) for name, set_ups in given.items()]
    assert cheapest(offers, lambda price: price.set_up, below=5) is None
    assert cheapest(offers, lambda price: price.set_up).name == "fair"
    assert not {("dear", 60), ("deceptive", 45)} & set(asked)


def test_the_log_has_each_route_with_its_prediction_and_outcome(caplog, capsys):
    solved("heavy_rows", 8000)
    assert not caplog.records and capsys.readouterr() == ("", "")
    with caplog.at_level(logging.INFO, "tlse_sparse"):
        solved("heavy_rows", 8000)
    starts = [
        "jacobi: predicted",
        "jacobi with heavy rows apart: predicted",
        "jacobi was given up after",
        "jacobi with heavy rows apart finished after",
    ]
    assert len(caplog.messages) == len(starts)
    assert all(map(str.startswith, caplog.messages, starts))


def test_verbose_writes_the_log_to_standard_error(tmp_path, capsys):
    A, b, C, d = tlse.gallery.grid(12)
    np.savez(tmp_path / "grid.npz", A=A.toarray(), b=b, C=C.toarray(), d=d)
    outputs = []
    for flags in (["--verbose"], []):
        assert main(["solve", str(tmp_path / "grid.npz"), "--json", *flags]) == 0
        outputs.append(capsys.readouterr())
    assert outputs[0].out == outputs[1].out and not outputs[1].err
    assert "predicted" in outputs[0].err and "finished after" in outputs[0].err


def test_a_large_operator_of_constraints_is_not_read():
    C = Counted(scipy.sparse.eye_array(400, 10**5, format="csr"))
    solution = tlse.solve(scipy.sparse.eye_array(10**5), np.ones(10**5), C, std_A=0)
    assert solution.x == pytest.approx(np.repeat([0, 1], [400, 99_600]), abs=1e-12)
    assert type(solution._minimum.nullspace).__name__ == "Iterative"


def test_the_rank_is_not_read_from_a_factor_that_was_ruled_out_for_its_memory(monkeypatch):
    (_, _, C, _), _ = build("random_flows", 20_000)
    monkeypatch.setattr("tlse_sparse._saddle.planner.candidates.fits", lambda _: False)
    space = Projection(C, np.ones(C.shape[1]))()
    parts = scipy.sparse.csgraph.connected_components(C @ C.T)[0]
    assert space.rank == C.shape[0] - parts
    assert "factored" not in vars(space)


@pytest.mark.parametrize("size", [8000, 12_000], ids=["at first", "in the course of the solve"])
def test_the_projections_iterate_if_a_factor_of_C_runs_out_of_memory(monkeypatch, size):
    (_, _, C, d), _ = build("random_flows", size)
    n, attempts = C.shape[1], []
    differences = scipy.sparse.eye_array(n - 1, n) - scipy.sparse.eye_array(n - 1, n, k=1)
    A = scipy.sparse.vstack([0.2 * scipy.sparse.eye_array(n), differences], format="csr")
    b = np.random.default_rng(0).standard_normal(2 * n - 1)
    expected = tlse.solve(A, b, C, d, std_A=0, preconditioner="jacobi")

    def too_large(rows):
        attempts.append(rows)
        raise MemoryError

    monkeypatch.setattr("tlse_sparse._saddle.planner.projection.factored", too_large)
    solution = tlse.solve(A, b, C, d, std_A=0, preconditioner="jacobi")
    assert len(attempts) == 1
    assert relative_error(solution.x, expected.x) < 1e-9


def noisy_grid(noise=0.1):
    A, _, C, _ = tlse.gallery.grid(100)
    rng = np.random.default_rng(0)
    x = 1 + rng.standard_normal(10_000)
    b = A @ x + noise * rng.standard_normal(A.shape[0])
    A.data += noise * rng.standard_normal(A.nnz)
    return A, b, C, x


def test_the_first_factor_serves_if_a_second_runs_out_of_memory(monkeypatch):
    (A, b, C, x), attempts = noisy_grid(), []
    expected = tlse.solve(A, b, C, C @ x)

    def refactor(diagonal):
        attempts.append(diagonal)
        raise MemoryError

    monkeypatch.setattr(
        "tlse_sparse._saddle.planner.planner.Planner._refactor", lambda *_: refactor
    )
    assert relative_error(tlse.solve(A, b, C, C @ x).x, expected.x) < 1e-8
    assert attempts


def test_a_factor_that_certifies_but_cannot_solve_alone_is_made_again(monkeypatch):
    A, b, C, x = noisy_grid(0.01)
    monkeypatch.setattr("tlse_sparse._saddle.planner.planner._STEPS_SAVED", 0)
    found = tlse.solve(A, b, C, C @ x)
    assert found._minimum.system.is_direct
    assert relative_error(found.x, tlse.solve(A, b, C, C @ x, preconditioner="amg").x) < 1e-8


def test_a_factor_that_proves_slow_is_made_again_with_the_shift(monkeypatch):
    (A, b, C, x), steps = noisy_grid(), ([], [])
    monkeypatch.setattr("tlse_sparse._saddle.planner.planner._STEPS_SAVED", 0)
    found = tlse.solve(A, b, C, C @ x, callback=steps[0].append)
    monkeypatch.setattr("tlse_sparse._saddle.planner.planner._STEPS_SAVED_IF_SLOW", 0)
    expected = tlse.solve(A, b, C, C @ x, callback=steps[1].append)
    assert len(steps[0]) < len(steps[1]) / 2
    assert relative_error(found.x, expected.x) < 1e-8
