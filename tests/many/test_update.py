"""`update`, against fresh calls of `solve`."""

import copy
import gc
import pickle
import tracemalloc

import dask
import numpy as np
import pytest
import scipy.sparse
from dask.callbacks import Callback

import tlse_sparse as tlse
from tlse_sparse import gallery, noise
from tlse_sparse._solution import minimum_of

from .. import problems
from ..inputs import INPUTS, PRECONDITIONERS, Counted, chunked, convert
from ..models import MODELS
from ..reference import Reference, dense, relative_error
from ..solver.test_accuracy import EDGES, U, hard


def outcome(function, *arguments, **options):
    try:
        return function(*arguments, **options)
    except tlse.TLSEError as error:
        return type(error)


def check(solution, arguments, changes, tolerance=1e-9):
    """The updated solution, or the old one if both ways refuse."""
    found = outcome(tlse.update, solution, **changes)
    expected = outcome(tlse.solve, **arguments | changes)
    if isinstance(expected, type):
        assert found is expected
        return solution
    assert relative_error(found.x, expected.x) <= tolerance
    assert found.sigma == pytest.approx(expected.sigma, rel=1e-8, abs=1e-11)
    assert found.degrees_of_freedom == expected.degrees_of_freedom
    assert found.report.rank == expected.report.rank
    arguments |= changes
    return found


def nudged(rng, value, share=1e-3):
    if scipy.sparse.issparse(value):
        value = value.copy()
        value.data = nudged(rng, value.data, share)
        return value
    return value * (1 + share * rng.standard_normal(value.shape))


def each_change(rng, A, b, C, d):
    x, weights = rng.standard_normal(A.shape[1]), np.ones(len(b))
    weights[rng.choice(len(b), 2)] = 0
    yield {"b": nudged(rng, b)}
    yield {"A": nudged(rng, A), "b": b}
    yield {"d": d + 1e-4 * (C @ x)}
    yield {"weights": weights}
    yield {"C": C[1:], "d": d[1:]}
    yield {"A": A[:-1], "b": b[:-1], "weights": None}
    yield {"std_A": 0}
    yield {"b": 1e6 * rng.standard_normal(len(b) - 1)}


@pytest.mark.parametrize("seed", range(20))
def test_a_chain_of_changes_agrees_with_fresh_solves(seed):
    problem = problems.varied(seed)[1]
    arguments, solution = dict(zip("AbCd", problem, strict=True)), tlse.solve(*problem)
    for changes in each_change(np.random.default_rng(seed), *problem):
        solution = check(solution, arguments, changes, 1e-7)


@pytest.mark.parametrize("preconditioner", PRECONDITIONERS)
def test_on_every_route(preconditioner):
    problem = gallery.grid(14, rng=1)
    arguments = dict(zip("AbCd", problem, strict=True), preconditioner=preconditioner)
    solution = tlse.solve(**arguments)
    for changes in each_change(np.random.default_rng(0), *problem):
        solution = check(solution, arguments, changes)


@pytest.mark.parametrize("form", INPUTS)
def test_in_every_form(form):
    rng, problem = np.random.default_rng(0), problems.sparse(40, 5)
    arguments = dict(zip("AbCd", convert(problem, form), strict=True))
    solution = tlse.solve(**arguments)
    other = convert([nudged(rng, part) for part in problem], form)
    for name, part in zip("AbCd", other, strict=True):
        solution = check(solution, arguments, {name: part})
    check(solution, arguments, {"weights": rng.uniform(0.5, 2, 160)})


def _models():
    rng = np.random.default_rng(2)
    A, b, _, d = problem = problems.sparse(12, 3)
    real = dict(zip("AbCd", problem, strict=True), preconditioner="cholesky")
    x = tlse.solve(*problem).x
    root = np.eye(13) + 0.1 * rng.standard_normal((13, 13))
    free = {"A": scipy.sparse.hstack([A, A[:, :1]], format="csr"), "C": None, "d": None}
    more = {
        "complex": {"A": A * (1 + 0.5j), "b": b * (1 + 0.5j)},
        "several sides": {"b": np.c_[b, 2 * b + 0.1], "d": np.c_[d, 2 * d]},
        "complex sides": {"b": np.c_[b, 2j * b + 0.1], "d": np.c_[d, 2j * d]},
        "bounds": {"bounds": (np.minimum(x + 0.02, 0.5) - 0.1 * (np.arange(12) > 2), np.inf)},
        "inequalities": {"inequalities": (np.ones((1, 12)), [x.sum() - 0.1])},
        "minimum norm": free | {"minimum_norm": True, "std_A": 0},
        "by row": {"noise": noise.ByRow(root @ root.T)},
        "relative": {"noise": noise.Relative(0.01, 0.01)},
        "a method of the paper": {"method": "qr-svd", "preconditioner": "auto"},
    }
    return {name: real | model for name, model in (MODELS | more).items()}


@pytest.mark.parametrize("name", _models())
def test_under_every_model(name):
    rng, arguments = np.random.default_rng(0), _models()[name]
    solution = tlse.solve(**arguments)
    for part in "bAb":
        solution = check(solution, arguments, {part: nudged(rng, arguments[part])}, 1e-7)
    if name != "minimum norm":
        expected = tlse.standard_errors(tlse.solve(**arguments))
        assert tlse.standard_errors(solution) == pytest.approx(expected, rel=1e-5, abs=1e-12)


def test_from_one_model_to_the_next():
    arguments = _models()["plain"]
    solution = tlse.solve(**arguments)
    for model in [*MODELS.values(), {}]:
        solution = check(solution, arguments, {"std_A": 1, "std_b": 1, "weights": None} | model)


@pytest.mark.parametrize(("cond_A", "cond_C", "gap"), EDGES)
def test_from_an_easy_problem_to_a_hard_one_and_back(cond_A, cond_C, gap):
    easy, problem = hard(1, 1, 10, n=34)[0], hard(cond_A, cond_C, gap, n=34)[0]
    arguments = dict(zip("AbCd", easy, strict=True))
    tolerance = max(20 * U * Reference(*problem).condition("normwise"), 1e-11)
    changes = dict(zip("AbCd", problem, strict=True))
    solution = check(tlse.solve(*easy), arguments, changes, tolerance)
    check(solution, arguments, dict(zip("AbCd", easy, strict=True)))


@pytest.mark.parametrize("preconditioner", ["cholesky", "jacobi"])
@pytest.mark.parametrize("misfit", [0.5, 0.99, 1.01, 3])
def test_a_new_b_can_make_the_problem_nongeneric(misfit, preconditioner):
    values = np.append(np.linspace(30, 20, 40), 1)
    first = problems.planted(values, misfit=0.01, hidden=True)
    arguments = dict(zip("AbCd", first, strict=True), preconditioner=preconditioner)
    b = problems.planted(values, misfit=misfit, hidden=True)[1]
    solution = tlse.solve(**arguments)
    assert (check(solution, arguments, {"b": b}) is solution) == (misfit > 1)


@pytest.mark.parametrize("preconditioner", ["cholesky", "amg"])
def test_weights_that_cut_an_unknown_off_are_refused(preconditioner):
    A, b, *_ = gallery.grid(20, rng=0)
    solution = tlse.solve(A, b, np.eye(1, 400), [0], std_A=0, preconditioner=preconditioner)
    with pytest.raises(tlse.NongenericError):
        tlse.update(solution, weights=1.0 * (dense(A)[:, 50] == 0))


def test_a_new_d_can_be_inconsistent():
    A, b, C, d = problems.FAMILIES["redundant constraints"](50, 0)
    with pytest.raises(tlse.InconsistentConstraintsError):
        tlse.update(tlse.solve(A, b, C, d), d=d + np.eye(len(d))[0])


@pytest.mark.parametrize("n", [4, 60])
def test_bad_changes_are_named(n):
    A, b, C, d = problems.sparse(n, 2)
    solution = tlse.solve(A, b, C, d)
    for changes, words in [
        ({"B": b}, "'B' is no argument"),
        ({"b": b[1:]}, "b "),
        ({"b": b * np.nan}, "b "),
        ({"A": A[:, 1:]}, "C "),
        ({"C": C[:1]}, "d "),
        ({"weights": -1}, "weights"),
        ({"rtol": -1}, "rtol"),
    ]:
        with pytest.raises(tlse.InputError, match=words):
            tlse.update(solution, **changes)
    with pytest.raises(tlse.InputError, match="must come from solve"):
        tlse.update(solution.x, b=b)


@pytest.mark.parametrize("n", [4, 60])
@pytest.mark.parametrize("form", [dense, scipy.sparse.csr_array])
def test_arrays_may_change_in_place_and_the_old_solution_stays_whole(n, form):
    A, b, C, d = problems.sparse(n, 2)
    given = {"A": form(A), "b": b, "C": form(C), "d": d, "weights": np.linspace(1, 2, 4 * n)}
    kept = copy.deepcopy(given)
    first, rng = tlse.solve(**given), np.random.default_rng(0)
    for value in given.values():
        entries = value.data if scipy.sparse.issparse(value) else value
        entries[...] = nudged(rng, entries, 0.01)
    for name in given:
        check(first, dict(kept), {name: given[name]})
    check(first, dict(kept), given)
    fresh = tlse.solve(**kept)
    assert np.array_equal(first.x, fresh.x)
    assert tlse.standard_errors(first) == pytest.approx(tlse.standard_errors(fresh))
    assert tlse.condition(first).value == pytest.approx(tlse.condition(fresh).value)


@pytest.mark.parametrize("n", [4, 60])
def test_condition_numbers_are_those_of_the_new_problem(n):
    A, b, C, d = problems.sparse(n, 2)
    A2, b2 = nudged(np.random.default_rng(0), A, 0.05), b + 0.1
    first = tlse.solve(A, b, C, d)
    tlse.condition(first)
    second = tlse.update(first, A=A2, b=b2)
    for kind in ("normwise", "mixed", "componentwise"):
        expected = Reference(A2, b2, C, d).condition(kind)
        assert tlse.condition(second, kind, exact=True).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("n", [4, 60])
def test_a_solution_from_another_process_can_be_updated(n):
    problem = problems.sparse(n, 2)
    moved = pickle.loads(pickle.dumps(tlse.solve(*problem)))
    check(moved, dict(zip("AbCd", problem, strict=True)), {"b": problem[1] + 0.01})


@pytest.mark.parametrize("seed", range(6))
def test_new_sides_in_least_squares_have_honest_errors(seed):
    """A network with idle nodes and stiff links, whose rounding bound needs the probe of C."""
    rng, links = np.random.default_rng(seed), gallery.grid(7, rng=seed).A
    flows = scipy.sparse.diags_array(10 ** rng.uniform(0, seed, links.shape[0])) @ links
    nodes, idle = (links.T @ flows).tocsr(), np.arange(49) % 3 == 1
    A = scipy.sparse.vstack([flows, nodes[~idle]], format="csr")
    C = scipy.sparse.vstack([nodes[idle], scipy.sparse.eye_array(1, 49)], format="csr")
    options = {"std_A": 0, "preconditioner": "cholesky"}
    solution = tlse.solve(A, rng.standard_normal(A.shape[0]), C, **options)
    d = C @ (x := rng.standard_normal(49))
    for scale in (1, 1, 1, 1e-6, 1e6, 0):
        b = scale * (A @ x + rng.standard_normal(A.shape[0]))
        solution = tlse.update(solution, b=b, d=scale * d)
        fresh = tlse.solve(A, b, C, scale * d, **options)
        error = np.linalg.norm(solution.x - fresh.x)
        assert error <= (solution.report.error + fresh.report.error) * np.linalg.norm(fresh.x)
        assert solution.report.error < 3e-10
        assert solution.x[0] == pytest.approx(scale * d[-1], 1e-15)
        assert solution.multipliers == pytest.approx(
            fresh.multipliers, rel=1e-4, abs=1e-4 * scale + 1e-300
        )


def test_a_new_b_takes_fewer_products():
    A, b, C, d = problems.sparse(200, 5)
    first = tlse.solve(counted := Counted(A), b, C, d)
    fresh, counted.products = counted.products, 0
    tlse.update(first, b=b + 1e-4)
    assert counted.products < fresh / 2


def test_dask_takes_fewer_passes_and_no_new_chunks():
    A, b, C, d = problems.sparse(40, 5)
    passes, weights = [], np.linspace(1, 2, 160)
    with Callback(start=passes.append):
        first = tlse.solve(*dask.persist(chunked(A)), b, C, d)
        fresh = len(passes)
        second = tlse.update(first, b=b + 1e-3)
    assert len(passes) - fresh < fresh
    third = tlse.update(second, weights=weights)
    assert relative_error(third.x, tlse.solve(A, b + 1e-3, C, d, weights=weights).x) < 1e-10
    # A cluster knows a chunk by its key, and is sent it once.
    keys = [[A.key for A, *_ in minimum_of(one).problem.rows.inputs] for one in (first, third)]
    assert keys[0] == keys[1]


@pytest.mark.slow
def test_a_chain_neither_drifts_nor_grows():
    A, b, *_ = problem = gallery.grid(8, rng=0)
    rng, first = np.random.default_rng(0), tlse.solve(*problem)
    solution, sizes = first, []
    tracemalloc.start()
    try:
        for _ in range(3):
            for _ in range(20):
                solution = tlse.update(solution, A=nudged(rng, A))
                solution = tlse.update(solution, b=nudged(rng, b))
                solution = tlse.update(solution, weights=rng.uniform(1, 2, len(b)))
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[2] - sizes[1] < 60 * b.nbytes / 4
    assert relative_error(tlse.update(solution, A=A, b=b, weights=None).x, first.x) < 1e-12
