"""Condition numbers and their bounds, exact and estimated."""

from itertools import permutations

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse
from benchmarks import estimators

from .. import problems
from ..reference import KINDS, Reference

FUNCTIONS = ("condition", "condition_bound")
every_way = pytest.mark.parametrize("exact", [None, True, False])


def numbers(solution, function="condition", **options):
    return [float(getattr(tlse, function)(solution, kind, **options)) for kind in KINDS]


@every_way
@pytest.mark.parametrize("method", ["nullspace", "qr-svd"])
@pytest.mark.parametrize(("problem", "expected"), problems.KNOWN_CONDITIONS)
def test_known_numbers(problem, expected, method, exact):
    solution = tlse.solve(*problem, method=method)
    assert numbers(solution, exact=exact) == pytest.approx(expected, abs=1e-6)


def test_bounds_of_P():
    bounds = numbers(tlse.solve(*problems.P()), "condition_bound")
    assert bounds == pytest.approx([22.835446, 6.536310, 11.225565], abs=1e-6)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_order_of_dependent_constraints_does_not_matter(order):
    A, b, C, d = problems.dependent()
    solution = tlse.solve(A, b, C[order, :], d[list(order)])
    assert numbers(solution) == pytest.approx([15.138703, 6.314183, 8.623851], abs=1e-6)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("family", problems.FAMILIES)
def test_exact_numbers_match_the_reference(family, function):
    problem = problems.FAMILIES[family](60, 2)
    solution, reference = tlse.solve(*problem), Reference(*problem)
    for kind in KINDS:
        estimate = getattr(tlse, function)(solution, kind, exact=True)
        assert estimate.exact
        figures = [estimate.lower, estimate.value, estimate.upper]
        assert figures == pytest.approx(3 * [getattr(reference, function)(kind)], rel=1e-6)


@pytest.mark.parametrize("p", [0, 3])
@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-9), (False, 2e-2)])
def test_alpha_and_beta(p, exact, tolerance):
    problem = problems.gaussian(20, p)
    solution, reference = tlse.solve(*problem), Reference(*problem)
    # One solution serves all the weights, so a cache that ignores them shows.
    for alpha, beta in ((1.0, 1.0), (0.3, 7.0), (100.0, 0.01)):
        options = {"alpha": alpha, "beta": beta, "exact": exact}
        expected = reference.normwise_from_kronecker(alpha, beta)
        assert tlse.condition(solution, **options).value == pytest.approx(expected, rel=tolerance)
        bound = tlse.condition_bound(solution, "normwise", **options).value
        assert bound == pytest.approx(
            reference.condition_bound("normwise", alpha, beta), rel=tolerance
        )


@every_way
@pytest.mark.parametrize("function", FUNCTIONS)
def test_zero_solution(function, exact):
    solution = tlse.solve(problems.P()[0], np.zeros(6))
    assert numbers(solution, function, exact=exact) == [np.inf, 0, 0]


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("joint", [0.05, 0.5, 0.9])
def test_two_cubics(joint, smooth):
    problem = problems.two_cubics(joint, smooth=smooth)
    expected = [Reference(*problem).condition(kind) for kind in KINDS]
    assert numbers(tlse.solve(*problem), exact=True) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_equal_singular_values(seed):
    solution = tlse.solve(scipy.sparse.eye_array(101, 100), np.append(np.ones(100), 0))
    assert numbers(solution, exact=False, rng=seed) == pytest.approx([14.212670, 2, 2], abs=1e-6)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(("exact", "least"), [(True, 1 - 1e-8), (False, 0.5)])
@pytest.mark.parametrize(
    "pins", [[[3.0, 0], [0, 1]], [[1.0, 2], [3, -1]]], ids=["alone", "jointly"]
)
def test_components_pinned_to_zero_add_no_noise(pins, exact, least, function):
    A, b, C, d = problems.gaussian(40, 4)
    extra = np.random.default_rng(1).standard_normal((len(b) + len(d), 2))
    wider = np.block([[np.array(pins), np.zeros((2, 40))], [extra[:4], C]])
    solution = tlse.solve(np.hstack([extra[4:], A]), b, wider, np.append([0, 0], d))
    assert not solution.x[:2].any()
    # Columns that multiply exact zeros leave the entrywise numbers as they were.
    expected = getattr(Reference(A, b, C, d), function)("componentwise")
    value = getattr(tlse, function)(solution, "componentwise", exact=exact).value
    assert least <= value / expected <= (1 + 1e-8 if exact else 1.02)


def test_a_tiny_pinned_component_keeps_its_digits():
    A, b, C, d = problems.gaussian(40, 4)
    solution = tlse.solve(A, b, np.vstack([C, 4 * np.eye(1, 40)]), np.append(d, 4e-30))
    assert solution.x[0] == pytest.approx(1e-30, rel=1e-14, abs=0)
    expected = Reference(A[:, 1:], b, C[:, 1:], d).condition("componentwise")
    value = tlse.condition(solution, "componentwise", exact=True).value
    assert value == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_estimates_repeat(function):
    first, second = (tlse.solve(*problems.sparse(120)) for _ in range(2))
    assert np.array_equal(first.x, second.x)
    estimates = numbers(first, function, exact=False)
    assert numbers(first, function, exact=False) == estimates
    assert numbers(second, function, exact=False) == estimates


def test_a_generator_can_seed_the_solve_and_the_estimate():
    problem, rng = problems.sparse(120), np.random.default_rng(5)
    value = tlse.condition(tlse.solve(*problem, rng=rng), exact=False, rng=rng).value
    assert value == pytest.approx(Reference(*problem).condition("normwise"), rel=2e-2)


def test_a_tighter_rtol_is_met_after_a_loose_one():
    problem = tlse.gallery.spline(40, points=10)
    solution = tlse.solve(*problem)
    tlse.condition(solution, exact=False, rtol=0.3)
    value = tlse.condition(solution, exact=False, rtol=1e-6).value
    assert value == pytest.approx(Reference(*problem).condition("normwise"), rel=2e-6)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("name", "value"), [("kind", "worst"), ("alpha", 0.0), ("beta", np.nan), ("rtol", -1.0)]
)
def test_a_bad_argument_is_named(function, name, value):
    with pytest.raises(tlse.InputError, match=name):
        getattr(tlse, function)(tlse.solve(*problems.P()), **{"kind": "normwise", name: value})


@pytest.mark.parametrize("seed", [*range(15), 30, 33, 42, 51, 54, 70])
def test_estimates_over_varied_problems(seed):
    trials = estimators.trials(seed)
    assert len(trials) == 8
    for trial in trials:
        assert trial.enclosed and trial.value > (0.98 if "normwise" in trial.quantity else 0.7)


def test_the_searches_for_the_number_and_its_bound_agree_on_rows_of_like_size():
    solution = tlse.solve(*tlse.gallery.scatter(6000, rng=9))
    number, bound = (
        getattr(tlse, name)(solution, "mixed", exact=False, upper=False) for name in FUNCTIONS
    )
    assert number.value <= bound.value
    assert max(number.solves, bound.solves) <= 20  # of which all but two are rough
    steps = []
    tlse.condition(solution, "componentwise", exact=False, callback=steps.append)
    assert not steps  # those solves served it too
