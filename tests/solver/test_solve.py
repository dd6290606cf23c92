"""What `solve` returns, and when it refuses."""

import dataclasses
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm

import tlse_sparse as tlse

from .. import problems
from ..inputs import PRECONDITIONERS
from ..reference import KINDS, Reference, dense, relative_error

both_methods = pytest.mark.parametrize("method", ["nullspace", "qr-svd"])


@both_methods
def test_P(method):
    solution = tlse.solve(*problems.P(), method=method)
    assert solution.x == pytest.approx(problems.P_X, abs=1e-9)
    assert solution.sigma == pytest.approx(0.159327811, abs=1e-9)
    assert solution.sigma_bar == pytest.approx(2, rel=1e-2)
    assert solution.multipliers == pytest.approx([0.859319447], abs=1e-9)
    assert (solution.report.method, solution.report.rank) == (method, 1)
    assert solution.report.constraint_residual < 1e-13
    assert solution.report.gradient_residual < 1e-12


@both_methods
@pytest.mark.parametrize("family", problems.FAMILIES)
def test_families_match_the_reference(family, method):
    problem = problems.FAMILIES[family](60, 1)
    solution, reference = tlse.solve(*problem, method=method), Reference(*problem)
    assert relative_error(solution.x, reference.x) < 1e-10
    assert solution.sigma == pytest.approx(reference.sigma, rel=1e-6, abs=1e-13)
    assert solution.residual == pytest.approx(reference.residual, abs=1e-9)
    assert solution.multipliers == pytest.approx(reference.multipliers, abs=1e-8)
    assert solution.sigma_bar == pytest.approx(reference.sigma_bar, rel=1e-2)
    gap = reference.sigma_bar - reference.sigma
    assert solution.sigma_bar - solution.sigma == pytest.approx(gap, rel=1e-2)


@pytest.mark.parametrize("preconditioner", ["auto", "qr"])
@pytest.mark.parametrize("condition", [1e5, 1e7, 1e10])
def test_accuracy_is_that_of_an_orthogonal_method(condition, preconditioner):
    problem = problems.planted(np.geomspace(1, 1 / condition, 50), misfit=1e-3)
    solution = tlse.solve(*problem, preconditioner=preconditioner)
    assert relative_error(solution.x, Reference(*problem).x) < 1e-14 * condition
    assert solution.sigma_bar == pytest.approx(1 / condition, rel=1e-2)


@both_methods
def test_the_correction_makes_the_equations_exact(method):
    A, b, C, d = problems.gaussian()
    solution = tlse.solve(A, b, C, d, method=method)
    E, f = solution.correction()
    assert relative_error((A + dense(E)) @ solution.x, b + f) < 1e-13
    assert np.hypot(norm(dense(E)), norm(f)) == pytest.approx(solution.sigma, rel=1e-12)


@both_methods
def test_constraints_that_leave_no_freedom(method):
    solution = tlse.solve(*problems.P()[:2], np.eye(3), [1, 2, 3], method=method)
    assert solution.x == pytest.approx([1, 2, 3], abs=1e-14)
    assert solution.sigma_bar == np.inf


@both_methods
def test_empty_constraints_change_nothing(method):
    A, b, C, d = problems.P()
    for rows in (0, 1):
        solution = tlse.solve(A, b, np.zeros((rows, 3)), np.zeros(rows), method=method)
        assert relative_error(solution.x, Reference(A, b).x) < 1e-13
        assert solution.report.rank == 0
    solution = tlse.solve(A, b, np.vstack([0 * C, C]), np.append(0, d), method=method)
    assert solution.x == pytest.approx(problems.P_X, abs=1e-9)


def test_d_defaults_to_zeros():
    problem = problems.gaussian()[:3]
    assert relative_error(tlse.solve(*problem).x, Reference(*problem).x) < 1e-11


@both_methods
def test_exact_fits(method):
    solution = tlse.solve([[1], [2], [3]], [2, 4, 6], method=method)
    assert (*solution.x, solution.sigma) == pytest.approx((2, 0), abs=1e-14)
    assert not tlse.solve(problems.P()[0], np.zeros(6), method=method).x.any()


@both_methods
def test_redundant_constraints(method):
    solution = tlse.solve(*problems.dependent(), method=method)
    assert solution.x == pytest.approx([1.025990179, 2.025990179, 2.948019642], abs=1e-9)
    assert solution.report.rank == 2
    assert (
        relative_error(solution.multipliers, Reference(*problems.dependent()).multipliers) < 1e-11
    )


@both_methods
def test_inconsistent_constraints_are_named(method):
    with pytest.raises(tlse.InconsistentConstraintsError, match="row") as caught:
        tlse.solve(*problems.dependent(5.5), method=method)
    assert sorted(caught.value.rows) == [0, 1, 2]


def test_only_the_rows_that_conflict_are_named():
    A, b, C, d = problems.sparse(40, 10)
    with pytest.raises(tlse.InconsistentConstraintsError) as caught:
        tlse.solve(A, b, scipy.sparse.vstack([C, 3 * C[[4]]]), np.append(d, 3 * d[4] + 1e-6))
    assert sorted(caught.value.rows) == [4, 10]
    with pytest.raises(tlse.InconsistentConstraintsError) as caught:
        tlse.solve(A, b, scipy.sparse.vstack([C, 0 * C[[4]]]), np.append(d, 1))
    assert list(caught.value.rows) == [10]


@both_methods
@pytest.mark.parametrize(
    "problem",
    [
        ([[1], [0], [0]], [0, 2, 0]),
        ([[1], [0], [0]], [0, 1, 0]),
        (np.zeros((4, 2)), np.zeros(4)),
        ([[1, 1], [2, 2], [3, 3]], [1, 2, 4]),
        ([[1, 0], [2, 0], [3, 0]], [1, 2, 3]),
    ],
    ids=["no solution", "no gap", "zeros", "equal columns", "empty column"],
)
def test_nongeneric(problem, method):
    with pytest.raises(tlse.NongenericError):
        tlse.solve(*problem, method=method)


@both_methods
def test_too_few_rows(method):
    with pytest.raises(tlse.NongenericError, match=r"(?s)rows.*unknowns|unknowns.*rows"):
        tlse.solve([[1, 2, 3]], [1], [[1, 0, 1]], [2], method=method)


@both_methods
@pytest.mark.parametrize("condition", [1e2, 1e5, 1e7])
@pytest.mark.parametrize("seed", range(4))
def test_a_wrong_eigenpair_is_never_returned(seed, condition, method):
    spectrum = np.append(np.geomspace(condition, 20, 40), 1)
    with pytest.raises(tlse.NongenericError):
        tlse.solve(*problems.planted(spectrum, misfit=1.5, hidden=True, seed=seed), method=method)


def test_a_free_network_reports_its_free_direction():
    A, b, _, _ = tlse.gallery.grid(12)
    with pytest.raises(tlse.NongenericError) as caught:
        tlse.solve(A, b)
    assert abs(caught.value.direction.sum()) == pytest.approx(12, rel=1e-6)


def test_dense_rows_in_A_and_C():
    A, b, C, d = tlse.gallery.grid(20)
    rows = np.random.default_rng(0).standard_normal((2, 400))
    x = Reference(A, b, C, d).x
    problem = scipy.sparse.vstack([A, rows]), np.append(b, rows @ x + 0.01), C, d
    expected = Reference(*problem).x
    for preconditioner in PRECONDITIONERS:
        x = tlse.solve(*problem, preconditioner=preconditioner).x
        assert relative_error(x, expected) < 1e-10, preconditioner


def test_the_solution_is_frozen_and_prints_briefly():
    solution = tlse.solve(*problems.sparse(200))
    with pytest.raises((dataclasses.FrozenInstanceError, AttributeError)):
        solution.sigma = 0
    assert len(repr(solution)) < 500


@both_methods
@pytest.mark.parametrize("build", [problems.gaussian, problems.sparse])
def test_the_caller_may_reuse_the_arrays(build, method):
    problem = build()
    solution, reference = tlse.solve(*problem, method=method), Reference(*build())
    for array in problem:
        (array.data if scipy.sparse.issparse(array) else array)[:] = np.nan
    assert relative_error(solution.residual, reference.residual) < 1e-10
    for kind in KINDS:
        value = tlse.condition(solution, kind, exact=True).value
        assert value == pytest.approx(reference.condition(kind), rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [{"method": "qr-svd"}, *({"preconditioner": name} for name in PRECONDITIONERS)],
    ids=str,
)
def test_pickle(options):
    problem = tlse.gallery.grid(12)
    solution, reference = tlse.solve(*problem, **options), Reference(*problem)
    tlse.condition(solution)
    copy = pickle.loads(pickle.dumps(solution))
    assert np.array_equal(copy.x, solution.x)
    assert copy.report == solution.report
    del solution  # the copy must not lean on its factors
    assert copy.sigma_bar == pytest.approx(reference.sigma_bar, rel=1e-2)
    mixed = tlse.condition(copy, "mixed", exact=True).value
    assert mixed == pytest.approx(reference.condition("mixed"), rel=1e-8)


@pytest.mark.parametrize("preconditioner", ["auto", "jacobi"])
@pytest.mark.parametrize("seed", [0, 7])
@pytest.mark.parametrize("as_given", [int, np.random.default_rng])
def test_data_from_the_solvers_own_seed(as_given, seed, preconditioner):
    """With equal column norms, a probe from that seed would be C's row, and see nothing."""
    rng = np.random.default_rng(seed)
    C, x = rng.standard_normal((1, 60)), rng.standard_normal(60)

    def solve(taps):
        blur = scipy.linalg.circulant(np.pad(taps, (0, 57)))
        A = np.vstack([blur, 2 * blur])
        problem = A, A @ x + 1e-3 * rng.standard_normal(120), C, C @ x
        return problem, tlse.solve(*problem, preconditioner=preconditioner, rng=as_given(seed))

    problem, solution = solve([3.0, 1, -1])
    assert relative_error(solution.x, Reference(*problem).x) < 1e-12
    with pytest.raises(tlse.NongenericError):
        solve([1.0, 0, -1])  # two null vectors, and one constraint
