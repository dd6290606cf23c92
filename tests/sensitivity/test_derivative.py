"""The operators of `Derivative` against formed matrices and central differences."""

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, svds

import tlse_sparse as tlse

from .. import problems
from ..reference import Reference, dense, relative_error

REGULAR = {
    "P": problems.P(),
    "constrained": problems.gaussian(),
    "p=0": problems.gaussian(p=0),
    "sparse": problems.sparse(20, 4),
}
PROBLEMS = REGULAR | {
    "dependent": problems.dependent(),
    "no freedom": (*problems.P()[:2], np.eye(3), [1, 2, 4]),
    "t=0": ([[1], [2], [3]], [2, 4, 6]),
    "t≈0": problems.gaussian(noise=0),
    "x=0": (np.eye(4, 2) * [2, 3], [0, 0, 1, 0]),
    "x=t=0": (problems.P()[0], np.zeros(6)),
}


def assert_close(actual, expected):
    assert actual.shape == expected.shape
    assert norm(actual - expected) <= 1e-10 * norm(expected) + 1e-14


def assert_products(operator, matrix):
    assert isinstance(operator, LinearOperator)
    assert (operator.shape, operator.dtype) == (matrix.shape, np.float64)
    rng = np.random.default_rng(0)
    for side, entries in ((operator, matrix), (operator.H, matrix.T), (operator.T, matrix.T)):
        for block in ((), (1,), (3,)):
            V = rng.standard_normal((entries.shape[1], *block))
            V.flags.writeable = False
            assert_close(side @ V, entries @ V)
        assert not (side @ np.zeros(entries.shape[1])).any()


@pytest.mark.parametrize("name", ["K", "H1", "kronecker"])
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_products(problem, name):
    derivative = tlse.Derivative(tlse.solve(*problem))
    assert_products(getattr(derivative, name), getattr(Reference(*problem), name))


@pytest.mark.parametrize("weights", [(1.0, 1.0), (0.3, 7.0)])
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_compact(problem, weights):
    reference = Reference(*problem)
    operator = tlse.Derivative(tlse.solve(*problem)).compact(*weights)
    Z = dense(operator)
    assert_products(operator, Z)
    # Z itself depends on the direction of t, which is noise after an exact fit. ZZᵀ does not.
    weighted = reference.kronecker / np.repeat(weights, [reference.L.size, reference.h.size])
    assert_close(Z @ Z.T, weighted @ weighted.T)
    if norm(reference.t) > 1e-8:
        assert_close(Z, reference.compact(*weights))


@pytest.mark.parametrize("problem", REGULAR.values(), ids=REGULAR)
def test_central_differences(problem):
    rng = np.random.default_rng(1)
    problem = [dense(part) for part in problem]
    dA, db, dC, dd = changes = [rng.standard_normal(part.shape) for part in problem]

    def moved(step):
        return tlse.solve(
            *(part + step * change for part, change in zip(problem, changes, strict=True))
        ).x

    difference = (moved(1e-6) - moved(-1e-6)) / 2e-6
    derivative = tlse.Derivative(tlse.solve(*problem))
    stacked = np.block([[dC, dd[:, None]], [dA, db[:, None]]]).ravel("F")
    assert relative_error(derivative.kronecker @ stacked, difference) < 1e-7
    assert relative_error(derivative(dA=dA, db=db, dC=dC, dd=dd), difference) < 1e-7
    dA, dC = scipy.sparse.csr_array(dA), scipy.sparse.coo_array(dC)
    parts = derivative(dA=dA) + derivative(db=db) + derivative(dC=dC) + derivative(dd=dd)
    assert relative_error(parts, difference) < 1e-7


def test_a_change_of_the_wrong_shape_is_named():
    with pytest.raises(tlse.InputError, match="dA"):
        tlse.Derivative(tlse.solve(*problems.P()))(dA=np.ones((3, 6)))


@pytest.mark.parametrize(("alpha", "beta"), [(1.0, 1.0), (5.0, 0.2)])
def test_svds_on_compact_gives_the_normwise_number(alpha, beta):
    A, b, C, d = problem = tlse.gallery.spline(30)
    solution = tlse.solve(*problem)
    Z = tlse.Derivative(solution).compact(alpha, beta)
    largest = svds(Z, k=1, return_singular_vectors=False, rng=0)[0]
    size = np.hypot(alpha * norm(np.append(A.data, C.data)), beta * norm(np.append(b, d)))
    expected = largest * size / norm(solution.x)
    for exact, tolerance in ((False, 2e-2), (True, 1e-8)):
        estimate = tlse.condition(solution, alpha=alpha, beta=beta, exact=exact)
        assert estimate.value == pytest.approx(expected, rel=tolerance)
