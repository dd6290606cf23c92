"""One suite for every preconditioner with every form of input."""

import pickle
from functools import cache

import dask
import numpy as np
import pytest

import tlse_sparse as tlse

from .. import problems
from ..inputs import INPUTS, PRECONDITIONERS, convert, magnitudes, operator
from ..reference import KINDS, Reference, dense, relative_error

pytestmark = [
    pytest.mark.parametrize("form", INPUTS),
    pytest.mark.parametrize("preconditioner", [*PRECONDITIONERS, "own"]),
]

PROBLEMS = {
    "sparse": problems.sparse(),
    "network": tlse.gallery.grid(12),
    "spline": tlse.gallery.spline(8, points=10),
    "redundant": problems.FAMILIES["redundant constraints"](30, 0),
}
SMALL = problems.sparse(20, 3)  # for the many solves of a condition number


@cache
def reference_for(name):
    return Reference(*(PROBLEMS | {"small": SMALL})[name])


@pytest.fixture(autouse=True)
def no_thread_pool():
    """Handing such small tasks to threads would take most of the time."""
    with dask.config.set(scheduler="synchronous"):
        yield


def solve(problem, form, preconditioner):
    if preconditioner == "own":
        A = dense(problem[0])
        preconditioner = operator(np.linalg.inv(A.T @ A + 0.1 * np.eye(A.shape[1])))
    return tlse.solve(*convert(problem, form), preconditioner=preconditioner)


@pytest.mark.parametrize("name", PROBLEMS)
def test_solution(name, form, preconditioner):
    solution, reference = solve(PROBLEMS[name], form, preconditioner), reference_for(name)
    # Half of 1e-9 each way makes any two paths agree to 1e-9.
    assert relative_error(solution.x, reference.x) < 5e-10
    assert solution.sigma == pytest.approx(reference.sigma, rel=1e-9)
    assert solution.sigma_bar == pytest.approx(reference.sigma_bar, rel=1e-2)
    assert relative_error(solution.multipliers, reference.multipliers) < 1e-6
    assert solution.report.rank == np.linalg.matrix_rank(reference.C)
    assert solution.report.preconditioner != "auto"
    if preconditioner not in ("auto", "own"):
        assert solution.report.preconditioner == preconditioner


@pytest.mark.parametrize("exact", [False, True])
def test_condition_numbers(form, preconditioner, exact):
    problem, reference = SMALL, reference_for("small")
    solution, sizes = solve(problem, form, preconditioner), magnitudes(problem, form)
    for kind in KINDS:
        pairs = [
            (
                tlse.condition_bound(solution, kind, exact=exact, **sizes),
                reference.condition_bound(kind),
            )
        ]
        if kind == "normwise" or not sizes:
            pairs.append((tlse.condition(solution, kind, exact=exact), reference.condition(kind)))
        for estimate, truth in pairs:
            assert estimate.lower * (1 - 1e-8) <= truth <= estimate.upper * (1 + 1e-8), kind
            if exact:
                assert estimate.value == pytest.approx(truth, rel=1e-8), kind
            else:
                assert (0.98 if kind == "normwise" else 0.5) <= estimate.value / truth <= 1.02, kind


def test_derivative(form, preconditioner):
    H1 = tlse.Derivative(solve(PROBLEMS["redundant"], form, preconditioner)).H1
    expected, rng = reference_for("redundant").H1, np.random.default_rng(0)
    V, U = (rng.standard_normal((size, 2)) for size in expected.shape)
    assert relative_error(H1 @ U, expected @ U) < 1e-9
    assert relative_error(H1.H @ V, expected.T @ V) < 1e-9


def test_a_hidden_weak_direction_is_found(form, preconditioner):
    spectrum = np.append(np.linspace(30, 10, 40), 1)
    A, _, C, _ = problem = problems.planted(spectrum, misfit=1.5, hidden=True)
    with pytest.raises(tlse.NongenericError) as caught:
        solve(problem, form, preconditioner)
    direction = caught.value.direction
    assert np.linalg.norm(direction) == pytest.approx(1)
    assert np.linalg.norm(C @ direction) < 1e-10
    assert np.linalg.norm(A @ direction) < 1.5


def test_inconsistent_constraints(form, preconditioner):
    with pytest.raises(tlse.InconsistentConstraintsError):
        solve(problems.dependent(5.5), form, preconditioner)


def test_no_side_effects(form, preconditioner, capfd):
    problem = tlse.gallery.grid(5)
    sizes = magnitudes(problem, form)  # SciPy's abs marks its argument as canonical

    def state():
        return pickle.dumps((problem, np.random.get_state()))  # noqa: NPY002

    before = state()
    solution = solve(problem, form, preconditioner)
    tlse.condition(solution, exact=False)
    tlse.condition_bound(solution, "mixed", exact=False, **sizes)
    assert state() == before
    assert capfd.readouterr() == ("", "")
