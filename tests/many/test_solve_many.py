"""`solve_many` and its kernel, against the general solver and against dense formulas."""

import pickle

import numpy as np
import pytest

import tlse_sparse as tlse
from tlse_sparse._base import kernels

from .. import problems
from ..models import Fit
from ..reference import Reference, relative_error
from ..solver.test_accuracy import EDGES, U, hard, precise
from .test_update import outcome


@pytest.fixture
def general(monkeypatch):
    """`solve`, without the kernel."""

    def solve(*problem, **options):
        with monkeypatch.context() as patch:
            patch.setattr("tlse_sparse._solve.solve.single", lambda _: None)
            return outcome(tlse.solve, *problem, **options)

    return solve


def stack(seed, m=12, noise=0.05):
    """Arguments with sizes of every shape, in turn."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 7))
    q, p = 2 * n + int(rng.integers(2, 12)), int(rng.integers(0, n))
    A, x = rng.standard_normal((m, q, n)) * 10 ** rng.uniform(-1, 1, n), rng.standard_normal((m, n))
    C = rng.standard_normal((m, p, n))
    shape = [(1, 1, 1), (1, 1, n), (m, 1, n), (m, q, 1), (m, q, n), (1, q, n)][seed % 6]
    std_A = rng.uniform(0.5, 2, shape) * (rng.random(shape) < 0.8)
    std_b = rng.uniform(0.5, 2, [(1, 1), (m, 1), (m, q), (1, q), (1, 1)][seed % 5])
    b = np.matvec(A, x) + noise * std_b * rng.standard_normal((m, q))
    A = A + noise * std_A * rng.standard_normal(A.shape)
    weights = rng.uniform(0.5, 2, (m, q)) * (rng.random((m, q)) < 0.9) if seed % 4 else np.ones(q)
    sizes = {"std_A": std_A, "std_b": std_b, "weights": np.broadcast_to(weights, (m, q))}
    return {"A": A, "b": b, "C": C, "d": np.matvec(C, x)} | sizes


def one(arguments, i):
    return {name: part[min(i, len(part) - 1)] for name, part in arguments.items()}


@pytest.mark.parametrize("seed", range(30))
def test_each_answer_is_that_of_the_general_solver(seed, general):
    fits = tlse.solve_many(**(arguments := stack(seed, m=6)))
    for i in range(6):
        expected = general(**one(arguments, i))
        if isinstance(expected, type):
            assert type(fits.errors[i]) is expected
            continue
        assert relative_error(fits.x[i], expected.x) < 1e-9
        assert fits.sigma[i] == pytest.approx(expected.sigma, rel=1e-9)
        assert fits.degrees_of_freedom[i] == expected.degrees_of_freedom
        assert fits[i].report.minimum == expected.report.minimum
        for options in ({}, {"absolute": True, "formula": "classical"}):
            errors = tlse.standard_errors(expected, **options)
            assert tlse.standard_errors(fits, **options)[i] == pytest.approx(errors, rel=1e-6)


@pytest.mark.skipif(not kernels.loops.COMPILED, reason="the kernels were not compiled")
def test_ordinary_problems_never_reach_the_general_solver(monkeypatch):
    monkeypatch.setattr("tlse_sparse._solve.many.solve", None)
    for seed in range(0, 60, 4):
        assert tlse.solve_many(**stack(seed, m=100)).solved.all()


@pytest.mark.parametrize("seed", range(0, 24, 4))
def test_against_gauss_newton(seed, loops):
    fits = tlse.solve_many(**(arguments := stack(seed, m=2)))
    own = one(arguments, 1)
    expected = Fit(**own | {"C": own["C"] if len(own["C"]) else np.zeros((0, len(fits.x[1])))})
    assert relative_error(fits.x[1], expected.x) < 1e-9
    errors = np.sqrt(expected.variance_factor * expected.covariance.diagonal())
    assert tlse.standard_errors(fits)[1] == pytest.approx(errors, rel=1e-6)


def test_plain_problems_match_the_svd():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((3000, 20, 4))  # no signal at all, so some gaps are narrow
    V = np.linalg.svd(data)[2][:, -1]
    fits = tlse.solve_many(data[:, :, :3], data[:, :, 3])
    expected = -V[:, :3] / V[:, 3:]
    errors = np.linalg.norm(fits.x - expected, axis=1) / np.linalg.norm(expected, axis=1)
    assert np.median(errors) < 1e-14
    for i in np.flatnonzero(~(errors < 1e-11)):  # x is huge, and the report says what that costs
        assert errors[i] < 3 * fits[i].report.error


def test_it_finds_the_lowest_of_several_minima():
    rng, m, q = np.random.default_rng(0), 300, 6
    t, y = rng.standard_normal((2, m, q))
    std_t, std_y = 10 ** rng.uniform(-1.5, 1, (2, m, q))
    A, std_A = np.stack([1 + 0 * t, t], 2), np.stack([0 * t, std_t], 2)
    fits = tlse.solve_many(A, y, std_A=std_A, std_b=std_y)
    slopes = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 2001)[1:-1])[:, None, None]
    w, r = 1 / (std_y**2 + (slopes * std_t) ** 2), y - slopes * t
    r -= (w * r).sum(2, keepdims=True) / w.sum(2, keepdims=True)
    costs = (w * r**2).sum(2)
    dips = (costs[1:-1] < np.minimum(costs[:-2], costs[2:])).sum(axis=0)
    assert (dips > 1).sum() > 50
    assert fits.solved.all()
    assert np.all(fits.sigma**2 <= costs.min(axis=0) * (1 + 1e-9))


def test_hard_problems_are_as_accurate_or_refused_alike(general):
    cases = [hard(*edge) for edge in EDGES]
    fits = tlse.solve_many(*map(np.array, zip(*(problem for problem, _ in cases), strict=True)))
    for i, (problem, x) in enumerate(cases):
        if not fits.solved[i]:
            assert general(*problem) is type(fits.errors[i])
            continue
        limit = max(10 * U * Reference(*problem).condition("normwise"), 1e-12)
        assert relative_error(fits.x[i], precise(problem, x)) <= limit


def test_one_bad_problem_spoils_no_other():
    good = problems.gaussian(5, 2)
    A, b, C, d = (np.array([part] * 8) for part in good)
    std_b = np.ones((8, 1))
    b[1, 0], A[2, 3, 1], A[3], std_b[4] = np.nan, np.inf, 0, -1
    C[5, 1], C[6, 1], d[6, 1] = C[5, 0], C[6, 0], d[6, 0]
    given = [part.copy() for part in (A, b, C, d)]
    fits = tlse.solve_many(A, b, C, d, std_b=std_b)
    assert {i: type(error).__name__ for i, error in fits.errors.items()} == {
        1: "InputError",
        2: "InputError",
        3: "NongenericError",
        4: "InputError",
        5: "InconsistentConstraintsError",
    }
    assert fits.solved.tolist() == [True] + [False] * 5 + [True] * 2
    assert np.isnan(fits.x[1:6]).all()
    assert np.isnan(tlse.standard_errors(fits)[1:6]).all()
    assert relative_error(fits.x[7], Reference(*good).x) < 1e-12
    assert fits[6].report.rank == 1
    assert tlse.standard_errors(fits)[6] == pytest.approx(tlse.standard_errors(fits[6]))
    with pytest.raises(tlse.NongenericError):
        fits[3]
    for part, copy in zip((A, b, C, d), given, strict=True):
        assert np.array_equal(part, copy, equal_nan=True)


def test_a_weight_of_zero_pads():
    A, b, C, d = problems.P()
    padded = np.r_[A, np.full((2, 3), 7.0)], np.r_[b, 1e9, 0]
    fits = tlse.solve_many(*([part] * 2 for part in padded), C, d, weights=[1] * 6 + [0] * 2)
    assert fits.x == pytest.approx(np.array([problems.P_X] * 2))
    expected = tlse.standard_errors(tlse.solve(A, b, C, d))
    assert tlse.standard_errors(fits, [0, 2])[1] == pytest.approx(expected[::2])


def test_an_item_is_a_whole_solution_of_its_own():
    A, b, C, d = problems.P()
    stacked = np.array([A, A])
    fits = pickle.loads(pickle.dumps(tlse.solve_many(stacked, [b + 1, b], C, d)))
    stacked[:] = 0
    assert tlse.condition(fits[-1]).value == pytest.approx(problems.KNOWN_CONDITIONS[0][1][0])
    assert tlse.update(fits[0], b=b).x == pytest.approx(problems.P_X)
    assert len(list(fits)) == len(fits) == 2
    with pytest.raises(IndexError):
        fits[2]
    with pytest.raises(ValueError, match="read-only"):
        fits.x[0] = 0


def test_complex_problems_and_none():
    A, b, C, d = problems.P()
    fits = tlse.solve_many([1j * A], [1j * b], C, d)
    assert fits.x[0] == pytest.approx(problems.P_X)
    empty = tlse.solve_many(np.zeros((0, 5, 2)), np.zeros((0, 5)))
    assert empty.x.shape == tlse.standard_errors(empty).shape == (0, 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"A": np.ones((5, 2))}, "stack of matrices"),
        ({"A": [[[1, 2]], [[1]]]}, "A"),
        ({"b": np.ones(5)}, "b must have shape"),
        ({"std_A": [0, 1]}, "all the axes"),
        ({"std_b": np.ones(5)}, "all the axes"),
        ({"weights": np.ones(3)}, "weights"),
        ({"C": np.ones((2, 1, 2))}, "C must have shape"),
        ({"C": np.ones((1, 2)), "d": [1, 2]}, "d must have shape"),
        ({"d": [1]}, "without C"),
    ],
)
def test_shapes_that_do_not_match(changes, words):
    with pytest.raises(tlse.InputError, match=words):
        tlse.solve_many(**{"A": np.ones((3, 5, 2)), "b": np.ones((3, 5))} | changes)
