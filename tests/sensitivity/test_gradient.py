"""`Derivative.adjoint`, against finite differences of `solve` and against the forward product."""

import pickle

import dask.array
import numpy as np
import pandas
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import tlse_sparse as tlse

from .. import problems, sides, structured
from ..inputs import INPUTS, convert
from ..models import MODELS, PROBLEM
from ..reference import Reference, dense

STEP = 1e-6


def parts(gradient):
    return gradient.A, gradient.b, gradient.C, gradient.d


def entries(M):
    M = M.compute() if isinstance(M, dask.array.Array) else M
    return M if isinstance(M, np.ndarray) else M.toarray() if scipy.sparse.issparse(M) else dense(M)


def assert_matches_differences(problem, **options):
    """Along one random change of the nonzero entries of each part."""
    rng, solution = np.random.default_rng(3), tlse.solve(*problem, **options)
    dtype = complex if np.iscomplexobj(solution.x) else float
    v = sides.draw(rng, solution.x.shape, dtype)
    for i, own in enumerate(parts(tlse.Derivative(solution).adjoint(v))):
        change = sides.draw(rng, own.shape, dtype) * (entries(problem[i]) != 0)
        moved = (
            [*problem[:i], entries(problem[i]) + h * change, *problem[i + 1 :]]
            for h in (STEP, -STEP)
        )
        up, down = (tlse.solve(*each, **options).x for each in moved)
        expected = np.vdot(v, up - down).real / (2 * STEP)
        assert np.vdot(entries(own), change).real == pytest.approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_each_model(model):
    assert_matches_differences(PROBLEM, **MODELS[model])


@pytest.mark.parametrize("name", structured.NAMES)
def test_correlated_errors(name):
    problem, noise, fit = structured.case(name)
    v = np.arange(1.0, 5)
    A, b, C, d = map(entries, parts(tlse.Derivative(tlse.solve(*problem, noise=noise)).adjoint(v)))
    expected = np.tensordot(v, fit.kronecker, 1)  # which test_structured.py holds to differences
    if scipy.sparse.issparse(problem[0]):
        expected[1:, :-1] *= dense(problem[0]) != 0
    assert_allclose(sides.stacked(A, b, C, d), expected, atol=1e-8 * abs(expected).max())


@pytest.mark.parametrize(("dtype", "k"), [(complex, None), (float, 3), (complex, 2), (float, 1)])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("sizes", [{}, {"std_A": [0, 1, 2, 1], "weights": np.arange(12.0)}])
def test_complex_data_and_several_sides(dtype, k, form, sizes):
    A, b, C, d = sides.example(dtype, k)
    assert_matches_differences((form(A), b, form(C), d), **sizes)


def test_active_bounds_are_not_rows_of_C():
    assert tlse.solve(*PROBLEM, bounds=(None, 1)).active.upper.any()
    assert_matches_differences(PROBLEM, bounds=(None, 1))


@pytest.mark.parametrize("form", INPUTS)
def test_each_form_comes_back(form):
    given, v = convert(PROBLEM, form), np.arange(12.0)
    found = tlse.Derivative(tlse.solve(*given)).adjoint(v)
    whole = (v @ Reference(*PROBLEM).kronecker).reshape(13, -1).T
    expected = whole[3:, :-1], whole[3:, -1], whole[:3, :-1], whole[:3, -1]
    for own, like, truth, original in zip(parts(found), given, expected, PROBLEM, strict=True):
        assert isinstance(own, LinearOperator) == hasattr(like, "matvec")
        assert scipy.sparse.issparse(own) == scipy.sparse.issparse(like)
        if scipy.sparse.issparse(own) or (isinstance(own, dask.array.Array) and own.ndim == 2):
            truth = truth * (dense(original) != 0)
        assert_allclose(entries(own), truth, atol=1e-10)
        if isinstance(own, LinearOperator):
            assert sides.adjoint_mismatch(pickle.loads(pickle.dumps(own)), float) < 1e-12


@pytest.mark.parametrize("n", [5, 40])
def test_stored_zeros_keep_their_place(n):
    A, b, C, d = problems.sparse(n, 2)
    A.data[::5], C.data[-1] = 0, 0
    first = tlse.solve(A, b, C, d)
    for solution in (first, tlse.update(first, b=b)):
        found = tlse.Derivative(solution).adjoint(np.ones(n))
        whole = tlse.Derivative(tlse.solve(A.toarray(), b, C.toarray(), d)).adjoint(np.ones(n))
        for own, given, truth in ((found.A, A, whole.A), (found.C, C, whole.C)):
            assert_array_equal(own.indptr, given.indptr)
            assert_array_equal(own.indices, given.indices)
            assert_allclose(own.data, truth[given.tocoo().coords], atol=1e-10)


def test_the_result_is_the_callers_own():
    A, b = problems.sparse(40, 0)[:2]
    derivative = tlse.Derivative(tlse.solve(A, b))
    first = derivative.adjoint(np.ones(40))
    expected = first.A.toarray()
    first.A.indices[:] = 0
    assert_array_equal(derivative.adjoint(np.ones(40)).A.toarray(), expected)
    assert (first.C.shape, first.d.shape) == ((0, 40), (0,))


def test_a_full_dask_array_gets_a_full_one():
    A, b, C, d = problems.gaussian()
    lazy, local = (
        tlse.Derivative(tlse.solve(M, b, C, d, weights=np.arange(24))).adjoint(np.ones(8))
        for M in (dask.array.from_array(A, (7, -1)), A)
    )
    assert_allclose(lazy.A.compute(), local.A, atol=1e-12)


def test_a_bad_v():
    A, b = problems.P()[:2]
    derivative = tlse.Derivative(tlse.solve(pandas.DataFrame(A, columns=[*"pqr"]), b))
    reordered = pandas.Series([1.0, 0, 0], index=[*"rqp"])
    for v in ([1, 2], [1, 2, np.nan], [1j, 0, 0], np.ones((3, 2)), reordered):
        with pytest.raises(tlse.InputError, match=r"\bv\b"):
            derivative.adjoint(v)
