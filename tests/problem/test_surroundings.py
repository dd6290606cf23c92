"""Results do not depend on the caller's `np.errstate`, and they pickle."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tlse_sparse as tlse

T = np.linspace(0, 1, 5000)


def results():
    """The influence of a step dies away along the curve, until it underflows."""
    fit = tlse.fit_piecewise(T, T > 0.999, 1000, degree=1)
    solution, first = fit.solution, np.eye(1, 2000)[0]
    derivative = tlse.Derivative(solution)
    found = [fit(T), fit(1e-320), fit.standard_error(T[:3]), fit.band(T[:3])]
    found += [tlse.standard_errors(solution, [0]), tlse.covariance(solution) @ first]
    found += [derivative(db=T == 0), derivative.K @ first, derivative.H1.T @ first]
    found += [derivative.compact().T @ first]
    for function in (tlse.condition, tlse.condition_bound):
        found += [function(solution, kind).value for kind in ("normwise", "mixed")]
    return [*found, tlse.error_bound(solution, 1e-320, "normwise").value]


@pytest.mark.parametrize("mode", ["raise", "warn"])
def test_errstate_changes_nothing(mode):
    with np.errstate(all=mode):
        found = results()
        assert set(np.geterr().values()) == {mode}
    for mine, expected in zip(found, results(), strict=True):
        assert_array_equal(mine, expected)


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("std_A", [1, np.arange(1, 21)[:, None] / 100])
def test_operators_pickle(std_A):
    solution = tlse.solve(*tlse.gallery.spline(2, points=10), std_A=std_A, callback=lambda _: None)
    derivative = tlse.Derivative(solution)
    operators = [tlse.covariance(solution), solution.correction()[0], derivative.compact(2, 3)]
    for operator in (*operators, derivative.K, derivative.H1, derivative.kronecker):
        dense = operator @ np.eye(operator.shape[1])
        assert_allclose(copied(operator) @ np.eye(operator.shape[1]), dense, atol=1e-12)
        assert_allclose(copied(operator.T) @ np.eye(len(dense)), dense.T, atol=1e-10)
    assert_allclose(copied(derivative)(db=np.arange(20)), derivative(db=np.arange(20)))


def test_fits_estimates_and_errors_pickle():
    fit = tlse.fit_piecewise(T[::50], np.cos(9 * T[::50]), 3)
    assert_allclose(fit.band(T[:3]), copied(fit).band(T[:3]))
    estimate = tlse.condition(fit.solution, "mixed")
    assert copied(estimate) == estimate
    errors = tlse.standard_errors(fit.solution, exact=False)
    assert copied(errors).relative_error == errors.relative_error
    for problem in (
        ([[1], [2]], [1, 2], [[1], [1]], [0, 1]),
        ([[1, 1], [2, 2], [3, 3]], [1, 2, 3]),
    ):
        with pytest.raises(tlse.TLSEError) as caught:
            tlse.solve(*problem)
        error = copied(caught.value)
        assert (type(error), str(error)) == (caught.type, str(caught.value))
        np.testing.assert_equal(vars(error), vars(caught.value))
