"""What changes when A or C has no entries."""

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm

import tlse_sparse as tlse

from .. import problems
from ..inputs import INPUTS, Counted, convert, magnitudes, operator
from ..reference import Reference, relative_error

FORMS = [form for form in INPUTS if form != "pylops" and magnitudes(problems.P(), form)]
entrywise = pytest.mark.parametrize("kind", ["mixed", "componentwise"])


@entrywise
@pytest.mark.parametrize("form", FORMS)
def test_true_entrywise_numbers_point_to_the_bound(form, kind):
    solution = tlse.solve(*convert(problems.P(), form))
    with pytest.raises(tlse.InputError, match="condition_bound") as caught:
        tlse.condition(solution, kind)
    assert any(name in str(caught.value) for name in magnitudes(problems.P(), form))


@entrywise
@pytest.mark.parametrize("name", ["abs_A", "abs_C"])
def test_a_missing_or_misshapen_magnitude_is_named(name, kind):
    solution = tlse.solve(*convert(problems.P(), "operators"))
    for bad in (None, operator(np.ones((2, 2)))):
        with pytest.raises(tlse.InputError, match=name):
            tlse.condition_bound(
                solution, kind, **magnitudes(problems.P(), "operators") | {name: bad}
            )


@pytest.mark.parametrize("preconditioner", ["cholesky", "qr", "amg"])
def test_a_large_operator_cannot_be_factored(preconditioner):
    A, b, C, d = tlse.gallery.blur(2**16)
    counted = Counted(A)
    with pytest.raises(tlse.InputError, match="entries"):
        tlse.solve(counted, b, C, d, preconditioner=preconditioner)
    assert counted.products < 20


def test_blur_matches_the_reference():
    problem = tlse.gallery.blur(128)
    solution, reference = tlse.solve(*problem), Reference(*problem)
    assert relative_error(solution.x, reference.x) < 1e-11
    abs_A = tlse.gallery.blur(128, absolute=True).A
    bound = tlse.condition_bound(solution, "mixed", exact=True, abs_A=abs_A).value
    assert bound == pytest.approx(reference.condition_bound("mixed"), rel=1e-8)


def test_an_estimated_frobenius_norm_is_carried_into_the_interval():
    A, b, C, d = tlse.gallery.cube(17)
    truth = tlse.condition(
        tlse.solve(A, b, C, d, preconditioner="cholesky"), exact=False, rtol=1e-6
    ).value
    counted = Counted(A)
    solution = tlse.solve(counted, b, C, d, preconditioner="none")
    counted.products = 0
    estimate = tlse.condition(solution, exact=False)
    assert counted.products < A.shape[1]
    assert not estimate.exact
    assert estimate.value == pytest.approx(truth, rel=2e-2)
    assert estimate.lower <= truth <= estimate.upper < np.inf


def test_many_constraints_without_entries():
    A, b, C, d = tlse.gallery.scatter(6000)
    pairs = scipy.sparse.kron(scipy.sparse.eye_array(3000), [[1.0, -1.0]], "csr")
    x = tlse.solve(A, b, C, d).x
    expected = tlse.solve(A, b, pairs, pairs @ x).x
    found = tlse.solve(A, b, operator(pairs), pairs @ x).x
    assert relative_error(found, expected) < 1e-9
    assert norm(pairs @ (found - x)) < 1e-11 * norm(x)


def test_an_operator_may_return_its_argument():
    b = np.arange(1.0, 31)
    identity = scipy.sparse.linalg.LinearOperator((30, 30), lambda v: v, lambda u: u, dtype=float)
    solution = tlse.solve(identity, b, np.ones(30), [460], preconditioner=identity)
    assert relative_error(solution.x, Reference(np.eye(30), b, np.ones(30), [460]).x) < 1e-11
