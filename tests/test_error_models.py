"""Error sizes: every model against a dense minimisation, and its derivative against differences."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm

import tlse_sparse as tlse
from tlse_sparse._linalg.factors import SymbolicCholesky

from . import problems
from .inputs import INPUTS, PRECONDITIONERS, convert
from .models import ENTRYWISE, MODELS, PROBLEM, SEPARABLE, Fit
from .reference import KINDS, dense, relative_error

LINE = np.column_stack([np.ones(5), np.arange(5)]), [1, 3, 4, 8, 9]
FITS = {name: Fit(*PROBLEM, **sizes) for name, sizes in MODELS.items()}
each_model = pytest.mark.parametrize("name", MODELS)


@each_model
@pytest.mark.parametrize(
    ("form", "preconditioner"),
    [(form, "auto") for form in INPUTS] + [("sparse", choice) for choice in PRECONDITIONERS[1:]],
)
def test_solution(name, form, preconditioner):
    solution = tlse.solve(*convert(PROBLEM, form), **MODELS[name], preconditioner=preconditioner)
    assert relative_error(solution.x, FITS[name].x) < 1e-11
    assert solution.sigma == pytest.approx(FITS[name].sigma, rel=1e-10)
    assert (solution.sigma_bar is None) == (name in ENTRYWISE)
    assert np.asarray(solution.residual) == pytest.approx(PROBLEM[0] @ solution.x - PROBLEM[1])


@pytest.mark.parametrize("name", SEPARABLE)
@pytest.mark.parametrize(
    "method", ["qr-svd", "closed-form", "pencil", "inverse-iteration", "nystrom"]
)
def test_separable_sizes_suit_every_method(name, method):
    assert (
        relative_error(tlse.solve(*PROBLEM, **MODELS[name], method=method).x, FITS[name].x) < 1e-10
    )


@each_model
def test_correction(name):
    solution = pickle.loads(pickle.dumps(tlse.solve(*PROBLEM, **MODELS[name])))
    E, f = solution.correction()
    assert dense(E) == pytest.approx(FITS[name].E, abs=1e-11)
    assert dense(E.T) == pytest.approx(FITS[name].E.T, abs=1e-11)
    assert f == pytest.approx(FITS[name].f, abs=1e-11)
    if name == "stored entries":
        assert np.array_equal(E.indices, PROBLEM[0].indices)


@each_model
def test_derivative_and_condition_numbers(name):
    solution, rng = tlse.solve(*PROBLEM, **MODELS[name]), np.random.default_rng(0)
    data, derivative = [dense(part) for part in PROBLEM], tlse.Derivative(solution)
    dA, db, dC, dd = changes = [rng.standard_normal(part.shape) for part in data]
    up, down = (
        tlse.solve(*(a + h * b for a, b in zip(data, changes, strict=True)), **MODELS[name]).x
        for h in (1e-6, -1e-6)
    )
    moved = derivative(dA=dA, db=db, dC=dC, dd=dd)
    assert relative_error(moved, (up - down) / 2e-6) < 1e-7

    def stacked(A, b, C, d):
        return np.block([[C, d[:, None]], [A, b[:, None]]]).ravel(order="F")

    K, x = dense(derivative.kronecker.H).T, abs(solution.x)
    assert relative_error(K @ stacked(*changes), moved) < 1e-11
    g = abs(K) @ abs(stacked(*data))
    truths = norm(K, 2) * norm(stacked(*data)) / norm(x), g.max() / x.max(), (g / x).max()
    for kind, truth in zip(KINDS, truths, strict=True):
        assert tlse.condition(solution, kind).value == pytest.approx(truth, rel=1e-9)
        assert tlse.condition_bound(solution, kind).value >= truth


def test_sigma_bar_counts_the_sizes():
    A = np.diag([2.0, 6.0, 0.0])[:, :2]
    assert tlse.solve(A, [1, 1, 0.1], std_A=[0, 3]).sigma_bar == pytest.approx(2, rel=1e-2)
    assert tlse.solve(A, [1, 1, 0.1], std_A=0).sigma_bar == np.inf


@pytest.mark.parametrize(
    "spelling",
    [
        {"std_A": [[0, 2]], "std_b": np.full(5, 2)},
        {"std_A": np.tile([0, 2], (5, 1)), "std_b": 2},
        {"std_A": scipy.sparse.coo_array(np.tile([0, 2], (5, 1))), "std_b": 2},
        {
            "std_A": np.outer([1, 2, 3, 4, 5], [0, 0.2]),
            "std_b": np.arange(1, 6) / 5,
            "weights": np.arange(1, 6) / 10,
        },
    ],
)
def test_separable_sizes_are_known_by_their_values(spelling):
    solution, plain = tlse.solve(*LINE, **spelling), tlse.solve(*LINE, std_A=[0, 2], std_b=2)
    assert solution.x == pytest.approx([0.651558726, 2.174220637])
    assert (solution.sigma, solution.sigma_bar) == pytest.approx((plain.sigma, plain.sigma_bar))


def test_a_vector_of_sizes_is_by_column_for_a_square_A_too():
    A, b = problems.P()[0][:3], [7, 5, 4]
    solution = tlse.solve(A, b, [1, 1, 1], 6, std_A=[0, 1, 2])
    expected = Fit(A, np.array(b), np.ones((1, 3)), [6], std_A=np.tile([0, 1, 2], (3, 1)))
    assert solution.x == pytest.approx(expected.x)


@pytest.mark.parametrize("name", ["plain", "stored entries"])
def test_a_weight_of_zero_drops_the_row(name):
    (A, b, C, d), sizes = PROBLEM, MODELS[name]
    solution = tlse.solve(*PROBLEM, **sizes, weights=np.arange(48) < 45)
    short = tlse.solve(A[:45], b[:45], C, d, **{key: value[:45] for key, value in sizes.items()})
    assert solution.x == pytest.approx(short.x)
    assert tlse.standard_errors(solution) == pytest.approx(tlse.standard_errors(short))


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"std_A": -1}, "std_A must not be negative"),
        ({"std_A": -scipy.sparse.eye_array(5, 2)}, "std_A must not be negative"),
        ({"std_A": [1, np.nan]}, "std_A holds a NaN"),
        ({"std_A": np.ones(5)}, r"\(5, 1\) by row"),
        ({"std_b": [1, 1, 1, -1, 1]}, "std_b must not be negative"),
        ({"std_b": [1, 1]}, "std_b must be a number or"),
        ({"weights": np.full(5, np.inf)}, "weights holds"),
        ({"weights": np.zeros(5)}, "all weights are 0"),
        ({"std_A": 0, "std_b": 0}, "both 0"),
        ({"std_A": 0, "std_b": [1, 1, 0, 1, 1]}, "row 2 .* move it to C"),
        ({"std_b": [1, 2, 3, 4, 5], "method": "qr-svd"}, "separable"),
    ],
)
def test_bad_sizes(sizes, message):
    with pytest.raises(tlse.InputError, match=message):
        tlse.solve(*LINE, **sizes)


def test_a_stationary_point_that_is_no_minimum_is_left():
    # Least squares gives x = 0, where the objective has a maximum along the first unknown.
    A, b, S = [[1, 0], [0, 0], [0, 1]], [0, 3, 0], [[0, 0], [1, 0], [0, 0]]
    solution = tlse.solve(A, b, std_A=S)
    assert abs(solution.x) == pytest.approx([np.sqrt(2), 0], abs=1e-10)


def test_an_objective_with_no_minimum_raises():
    with pytest.raises(tlse.NongenericError):
        tlse.solve([[1], [0], [0]], [0, 3, 0], std_A=[[1], [2], [1]])


def test_the_descent_analyses_its_factor_once(monkeypatch):
    calls = []

    def watch(step, real):
        return lambda self, M: (calls.append((step, M.shape)), real(self, M))[1]

    for step in ("_analyze", "factor"):
        monkeypatch.setattr(SymbolicCholesky, step, watch(step, getattr(SymbolicCholesky, step)))
    A, b, C, d = tlse.gallery.spline(50)
    tlse.solve(A, b, C, d, std_A=A != 0)
    assert calls.count(("_analyze", (200, 200))) == 1 < calls.count(("factor", (200, 200)))


@pytest.mark.parametrize("name", problems.REAL)
def test_least_squares_on_the_real_problems(name, data):
    expected = tlse.read(data / "problems" / name / "x_lse.mtx.gz").ravel()
    solution = tlse.solve(*problems.real(data, name)[0], std_A=0)
    assert relative_error(solution.x, expected) < 1e-11
