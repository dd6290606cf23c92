"""The dense reference against known figures and against the definitions."""

import numpy as np
import pytest

from . import problems
from .reference import KINDS, Reference, relative_error


def test_solution_of_P():
    reference = Reference(*problems.P())
    assert reference.x == pytest.approx(problems.P_X, abs=1e-9)
    figures = reference.sigma, reference.sigma_bar, *reference.multipliers
    assert figures == pytest.approx((0.159327811, 2, 0.859319447), abs=1e-9)
    bounds = [reference.condition_bound(kind) for kind in KINDS]
    assert bounds == pytest.approx([22.835446, 6.536310, 11.225565], abs=1e-6)


@pytest.mark.parametrize(("problem", "expected"), problems.KNOWN_CONDITIONS)
def test_known_condition_numbers(problem, expected):
    reference = Reference(*problem)
    assert [reference.condition(kind) for kind in KINDS] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["illc1033", "well1850"])
def test_real_problems(data, name):
    problem, expected = problems.real(data, name)
    reference = Reference(*problem)
    assert relative_error(reference.x, expected["x"]) < 1e-9
    assert reference.sigma_bar == pytest.approx(expected["sigma_bar"], rel=1e-8)
    for function in ("condition", "condition_bound"):
        figures = {kind: getattr(reference, function)(kind) for kind in KINDS}
        assert figures == pytest.approx(expected[function], rel=1e-4)


@pytest.mark.parametrize("p", [0, 3])
def test_short_formulas_match_the_kronecker_matrix(p):
    reference = Reference(*problems.gaussian(p=p))
    sizes = abs(np.column_stack([reference.L, reference.h])).ravel("F")
    assert relative_error(reference.g, abs(reference.kronecker) @ sizes) < 1e-13
    by_definition = reference.normwise_from_kronecker(0.3, 7)
    assert reference.condition("normwise", 0.3, 7) == pytest.approx(by_definition, rel=1e-12)
