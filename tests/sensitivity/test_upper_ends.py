"""Cauchy probes: upper ends, and each unknown's own number, against dense formulas."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import tlse_sparse as tlse
from tlse_sparse._sensitivity.cauchy import factor

from .. import problems, sides
from ..inputs import INPUTS, convert, magnitudes
from ..models import MODELS
from ..models import PROBLEM as ONE
from ..reference import KINDS, Reference

PROBLEM = problems.sparse(60, 5)
REFERENCE = Reference(*PROBLEM)
each_kind = pytest.mark.parametrize("kind", KINDS[1:])


def assert_encloses(found, truth):
    assert not found.exact
    assert found.lower <= truth * (1 + 1e-6)
    assert 0.7 * truth <= found.value <= 1.001 * truth
    assert truth * (1 - 1e-6) <= found.upper <= 6 * truth


@pytest.mark.parametrize("probes", [1, 8, 32])
def test_the_quantile_by_simulation(probes):
    logs = np.log(abs(np.random.default_rng(0).standard_cauchy((200_000, probes)))).mean(axis=1)
    assert np.mean(logs < -np.log(factor(probes, 0.01))) == pytest.approx(0.01, rel=0.08)


def test_the_quantile_of_one_probe():
    assert factor(1, 0.01) == pytest.approx(1 / np.tan(0.01 * np.pi / 2), rel=1e-3)


@each_kind
@pytest.mark.parametrize("form", INPUTS)
def test_each_form(form, kind):
    solution, given = tlse.solve(*convert(PROBLEM, form)), magnitudes(PROBLEM, form)
    bound = tlse.condition_bound(solution, kind, exact=False, **given)
    assert_encloses(bound, REFERENCE.condition_bound(kind))
    if not given:
        found = tlse.condition(solution, kind, exact=False, upper=True)
        assert_encloses(found, REFERENCE.condition(kind))


@each_kind
def test_the_component_is_named(kind):
    solution, sizes = tlse.solve(*PROBLEM), abs(REFERENCE.x) if kind == "componentwise" else 1
    for options in ({"exact": True}, {"exact": False}, {"exact": False, "upper": True}):
        assert tlse.condition(solution, kind, **options).component == np.argmax(REFERENCE.g / sizes)
    some = np.argsort(REFERENCE.g / sizes)[:30]
    assert tlse.condition(solution, kind, components=some, exact=False).component == some[-1]
    assert tlse.condition(solution).component is None


def test_the_component_of_a_matrix():
    solution = tlse.solve(*sides.example(float, 3))
    found, own = tlse.condition(solution, "componentwise"), tlse.component_conditions(solution)
    assert own.value[found.component] == own.value.max() == pytest.approx(found.value)


def test_no_upper_end_unless_it_is_asked_for():
    solution = tlse.solve(*PROBLEM)
    assert tlse.condition(solution, "mixed", exact=False).upper == np.inf
    assert tlse.condition_bound(solution, "mixed", exact=False, upper=False).upper == np.inf
    with pytest.raises(tlse.InputError, match="upper must be True or False"):
        tlse.condition(solution, "mixed", upper="yes")


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_bound_is_a_bound(kind):
    solution = tlse.solve(*tlse.gallery.spline(100))
    found, truth = (tlse.error_bound(solution, 1e-6, kind, exact=e) for e in (False, True))
    assert truth.value <= found.value == found.upper < 6 * truth.value
    assert "a bound, with probability" in str(found)


def test_the_exact_components():
    found = tlse.component_conditions(tlse.solve(*PROBLEM))
    assert found.exact
    for end in (found.lower, found.value, found.upper):
        assert_allclose(end, REFERENCE.g / abs(REFERENCE.x), rtol=1e-8)


def misses_and_bias(solution, seeds=20, **options):
    truth = tlse.component_conditions(solution, exact=True, **options).value
    found = [
        tlse.component_conditions(solution, exact=False, rng=seed, **options)
        for seed in range(seeds)
    ]
    assert not any(own.exact for own in found)
    misses = np.mean([(truth < own.lower) | (truth > own.upper) for own in found])
    return misses, np.exp(np.mean([np.log(own.value / truth) for own in found]))


@pytest.mark.parametrize("model", MODELS)
def test_the_intervals_of_each_model(model):
    # Twice the problem, since 16 unknowns or fewer are never estimated.
    def twice(M):
        if scipy.sparse.issparse(M) or (np.ndim(M) == 2 and np.shape(M)[1] > 1):
            return scipy.sparse.block_diag([M, M], format="csr")
        return np.concatenate([M, M]) if np.ndim(M) else M

    solution = tlse.solve(*map(twice, ONE), **{k: twice(v) for k, v in MODELS[model].items()})
    misses, bias = misses_and_bias(solution, perturb={"A": 2, "b": 0.5, "C": 1, "d": 3})
    assert misses <= 0.04
    assert bias == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("dtype", "k"), [(complex, None), (float, 3), (complex, 2)])
@pytest.mark.parametrize("perturb", ["AbCd", "b", {"A": 3, "d": 1}])
def test_complex_data_and_several_sides(dtype, k, perturb):
    solution = tlse.solve(*sides.example(dtype, k, q=60, n=18, p=2, noise=0.05))
    misses, bias = misses_and_bias(solution, 10, perturb=perturb)
    assert misses <= 0.04
    assert 0.88 < bias < 1.4
    for function in (tlse.condition, tlse.condition_bound):
        found, truth = (
            function(solution, "mixed", perturb=perturb, exact=exact, upper=True)
            for exact in (False, True)
        )
        assert_encloses(found, truth.value)


def test_a_structure():
    A, b, C, d = tlse.gallery.spline(10)
    solution, both = tlse.solve(A, b, C, d), scipy.sparse.hstack([A, b[:, None]], format="coo")
    structure = tlse.noise.Shared(both.row, both.col, np.arange(both.nnz), values=both.data)
    truth = tlse.condition(solution, "mixed", perturb="Ab").value
    found = tlse.condition(solution, "mixed", structure=structure, exact=False, upper=True)
    assert_encloses(found, truth)
    assert misses_and_bias(solution, structure=structure)[0] <= 0.04


@pytest.mark.parametrize("preconditioner", ["auto", "jacobi"])
def test_an_unknown_that_is_fixed_at_zero(preconditioner):
    A, b = PROBLEM[:2]
    solution = tlse.solve(A, b, np.eye(2, 60), [0, 1], preconditioner=preconditioner)
    found = tlse.component_conditions(solution, exact=False, perturb="Ab")
    assert found.upper[0] == found.lower[1] == 0
    assert found.upper[1] < 1e-6
    assert tlse.condition(solution, "componentwise", exact=False, upper=True).upper < np.inf


def test_an_unknown_that_is_zero_and_can_move():
    A, b = scipy.sparse.kron(scipy.sparse.eye_array(20), np.ones((2, 1))), np.ones(40)
    b[7] = -1
    solution = tlse.solve(A, b, std_A=0)
    assert solution.x[3] == 0
    assert tlse.component_conditions(solution, exact=False).value[3] == np.inf
    assert tlse.condition(solution, "componentwise", exact=False, upper=True).component == 3


def test_bad_arguments():
    with pytest.raises(tlse.InputError, match="probes must be a whole number, 1 or more"):
        tlse.component_conditions(tlse.solve(*PROBLEM), probes=0)
    with pytest.raises(tlse.InputError, match="needs the entries of A"):
        tlse.component_conditions(tlse.solve(*convert(PROBLEM, "operator-A")))


def test_gnss(data):
    solution, truth = tlse.solve(*problems.real(data, "gnss")[0]), 38.9  # by all 9,519 solves
    for seed in range(3):
        found = tlse.condition(solution, "mixed", upper=True, rng=seed)
        assert 0.9 * truth <= found.value <= 1.005 * truth <= found.upper
