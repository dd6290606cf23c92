"""Surveys, a CO₂ spline, a GNSS network and a nearly nongeneric linear program."""

import pytest

import tlse_sparse as tlse

from ..problems import REAL, X_TOLERANCES, real
from ..reference import KINDS, relative_error

WITH_FIGURES = [name for name in REAL if name != "gnss"]


@pytest.mark.parametrize("name", REAL)
def test_solution(data, name):
    problem, expected = real(data, name)
    solution = tlse.solve(*problem)
    assert relative_error(solution.x, expected["x"]) <= X_TOLERANCES[name]
    assert solution.sigma == pytest.approx(expected["sigma"], rel=1e-6)
    assert solution.sigma_bar == pytest.approx(expected["sigma_bar"], rel=1e-2)
    gap = expected["sigma_bar"] - expected["sigma"]
    assert solution.sigma_bar - solution.sigma == pytest.approx(gap, rel=1e-2)
    assert solution.report.rank == expected["p"]


@pytest.mark.parametrize("name", WITH_FIGURES)
@pytest.mark.slow(keep=4)
def test_exact_condition_numbers(data, name):
    problem, expected = real(data, name)
    solution = tlse.solve(*problem)
    for function in (tlse.condition, tlse.condition_bound):
        figures = {kind: function(solution, kind, exact=True).value for kind in KINDS}
        assert figures == pytest.approx(expected[function.__name__], rel=1e-4)


@pytest.mark.parametrize("function", ["condition", "condition_bound"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", WITH_FIGURES)
def test_estimated_condition_numbers(data, name, kind, function):
    problem, expected = real(data, name)
    truth = expected[function][kind]
    estimate = getattr(tlse, function)(tlse.solve(*problem), kind, exact=False)
    assert (0.98 if kind == "normwise" else 0.5) <= estimate.value / truth <= 1.02
    # The reference figures have four digits.
    assert estimate.lower * (1 - 1e-4) <= truth <= estimate.upper * (1 + 1e-4)


def test_dense_method(data):
    problem, expected = real(data, "illc1033")
    solution = tlse.solve(*problem, method="qr-svd")
    assert relative_error(solution.x, expected["x"]) < 1e-9
    assert solution.sigma == pytest.approx(expected["sigma"], rel=1e-6)
