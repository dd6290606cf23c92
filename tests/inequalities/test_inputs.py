"""The forms that bounds and inequalities take, and those that are refused."""

import copy
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import tlse_sparse as tlse

from .oracle import draw

A, B, INF = np.eye(3), np.array([-1.0, 0.5, 3]), np.inf


@pytest.mark.parametrize(
    ("limits", "x"),
    [
        ({"bounds": (0, 1)}, [0, 0.5, 1]),
        ({"bounds": [None, 1]}, [-1, 0.5, 1]),
        ({"bounds": (None, None)}, B),
        ({"bounds": (-INF, INF)}, B),
        ({"bounds": ([0, -INF, 4], INF)}, [0, 0.5, 4]),
        ({"bounds": (2, 2)}, [2, 2, 2]),
        ({"bounds": scipy.optimize.Bounds(0, 1)}, [0, 0.5, 1]),
        ({"bounds": scipy.optimize.Bounds(ub=[0, 0, INF])}, [-1, 0, 3]),
        ({"inequalities": ([1, 1, 1], -0.5)}, B - 1),
        ({"inequalities": (A, 0)}, [-1, 0, 0]),
        ({"inequalities": (scipy.sparse.coo_matrix(A), [INF, INF, 1])}, [-1, 0.5, 1]),
        ({"inequalities": (np.zeros((0, 3)), [])}, B),
        ({"inequalities": (np.diag([1, 1e-100, 1e100]), 0)}, [-1, 0, 0]),
    ],
)
def test_forms(limits, x):
    assert tlse.solve(A, B, std_A=0, **limits).x == pytest.approx(x, abs=1e-13)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": 0},
        {"bounds": (0, 1, 2)},
        {"bounds": "ab"},
        {"bounds": (np.nan, 1)},
        {"bounds": ([0, 0], 1)},
        {"bounds": (1j, 2)},
        {"inequalities": A},
        {"inequalities": (A[:, :2], 0)},
        {"inequalities": (A, [0, 0])},
        {"inequalities": (A, np.nan)},
        {"inequalities": ([INF, 0, 0], 1)},
        {"inequalities": (aslinearoperator(A), 0)},
        {"bounds": (0, 1), "method": "qr-svd"},
        {"bounds": (0, 1), "b": np.c_[B, B]},
    ],
)
def test_bad_input(options):
    with pytest.raises(tlse.InputError):
        tlse.solve(**{"A": A, "b": B, "std_A": 0, **options})


@pytest.mark.parametrize("std_A", [0, 1])
@pytest.mark.parametrize(
    ("options", "rows", "unknowns"),
    [
        ({"bounds": ([0, 2, 0], 1)}, [], [1]),
        ({"inequalities": ([[0, 0, 1], [0, 0, 0]], [1, -1])}, [1], []),
        ({"inequalities": ([[1, 1, 0], [0, 0, 1], [-1, -1, 0]], [1, 1, -2])}, [0, 2], []),
        ({"inequalities": ([[1, 1, 0], [-1, -1, 0]], [1, -1 - 1e-7])}, [0, 1], []),
        ({"C": [1, 1, 0], "d": -1, "bounds": (0, None)}, [0], [0, 1]),
        ({"C": [1, 1, 0], "d": 3, "inequalities": (A[::-1], 1)}, [0, 2, 3], []),
    ],
)
def test_an_empty_set_names_the_conflict(options, rows, unknowns, std_A):
    with pytest.raises(tlse.InconsistentConstraintsError) as caught:
        tlse.solve(np.vstack([A, A]), np.r_[B, B + 0.1], std_A=std_A, **options)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (sorted(error.rows), sorted(error.unknowns)) == (rows, unknowns)


def test_the_named_rows_conflict_by_themselves():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        G, h = rng.standard_normal((30, 3)), rng.standard_normal(30)
        with pytest.raises(tlse.InconsistentConstraintsError) as caught:
            tlse.solve(A, B, std_A=0, inequalities=(G, h))
        rows = list(caught.value.rows)
        assert not scipy.optimize.linprog(
            np.zeros(3), G[rows], h[rows], bounds=(None, None)
        ).success


def test_a_pickle_keeps_the_active_rows():
    solution = tlse.solve(**draw(1, 1).arguments())
    twin = pickle.loads(pickle.dumps(solution))
    assert np.r_[solution.active.lower, solution.active.upper, solution.active.rows].any()
    for name in ("lower", "upper", "rows", "lower_multipliers", "row_multipliers", "smooth"):
        assert np.array_equal(getattr(twin.active, name), getattr(solution.active, name))
    assert tlse.condition(twin).value == pytest.approx(tlse.condition(solution).value)


def test_the_inputs_are_left_alone():
    case = draw(1, 1, "duplicate")
    before, G = copy.deepcopy(case), scipy.sparse.csr_array(case.G)
    tlse.solve(**case.arguments() | {"inequalities": (G, case.h)})
    assert np.array_equal(G.toarray(), before.G)
    for name in ("A", "b", "C", "d", "h", "lower", "upper"):
        assert np.array_equal(getattr(case, name), getattr(before, name))
        assert getattr(case, name).flags.writeable
