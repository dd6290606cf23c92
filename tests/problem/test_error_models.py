"""Error sizes: every model against a dense minimisation, and its derivative against differences."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm

import tlse_sparse as tlse
from tlse_sparse._linalg.cholesky import analyze

from .. import problems
from ..inputs import INPUTS, PRECONDITIONERS, convert
from ..models import ENTRYWISE, MODELS, PROBLEM, SEPARABLE, Fit
from ..reference import KINDS, dense, relative_error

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
    analysed, factored = [], []

    def watched(M, negative):
        symbolic = analyze(M, negative)
        real = symbolic.factor
        symbolic.factor = lambda M, *rest: (factored.append(M.shape), real(M, *rest))[1]
        analysed.append(M.shape)
        return symbolic

    monkeypatch.setattr("tlse_sparse._saddle.normal.analyze", watched)
    A, b, C, d = tlse.gallery.grid(20)
    tlse.solve(A, b, C[:-1], d[:-1], std_A=A != 0, preconditioner="cholesky")
    assert analysed.count((400, 400)) == 1 < factored.count((400, 400))


@pytest.mark.parametrize("name", problems.REAL)
def test_least_squares_on_the_real_problems(name, data):
    expected = tlse.read(data / "problems" / name / "x_lse.mtx.gz").ravel()
    solution = tlse.solve(*problems.real(data, name)[0], std_A=0)
    assert relative_error(solution.x, expected) < 1e-11


def noisy(seed):
    """A, b and entrywise sizes for A."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((30, 5)), rng.standard_normal(5)
    return A, A @ x + 0.1 * rng.standard_normal(30), rng.uniform(0.5, 1, A.shape)


@pytest.mark.parametrize("preconditioner", ["auto", "jacobi"])
@pytest.mark.parametrize("seed", range(4))
def test_heavy_rows_do_not_end_the_descent_early(seed, preconditioner):
    A, b, S = noisy(seed)
    weights = np.where(np.arange(30) < 2, 1e7, 1)
    solution = tlse.solve(A, b, std_A=S, weights=weights, preconditioner=preconditioner)
    # As constraints, the heavy rows give the same x but for 1/weight².
    assert relative_error(solution.x, Fit(A[2:], b[2:], A[:2], b[:2], S[2:]).x) < 1e-12


@pytest.mark.parametrize("model", ["least squares", "plain", "entrywise"])
def test_heavy_rows_get_the_right_derivative(model):
    A, b, S = noisy(0)
    std_A = {"least squares": 0, "plain": 1, "entrywise": S}[model]
    light, heavy, extreme = (
        tlse.solve(A, b, std_A=std_A, weights=np.where(np.arange(30) < 2, weight, 1))
        for weight in (1e4, 1e6, 1e10)
    )
    for kind in KINDS:
        assert tlse.condition(heavy, kind).value == pytest.approx(
            tlse.condition(light, kind).value, rel=1e-4
        )
        assert tlse.condition(extreme, kind).value == pytest.approx(
            tlse.condition(heavy, kind).value, rel=1e-6
        )
    assert tlse.standard_errors(extreme) == pytest.approx(tlse.standard_errors(light), rel=1e-6)


def test_weights_that_even_out_the_rows_are_not_heavy():
    (A, b, _), scale = noisy(0), np.logspace(-6, 6, 30)
    scaled = tlse.solve(A * scale[:, None], b * scale, weights=1 / scale)
    expected = tlse.condition(tlse.solve(A, b), "mixed").value
    assert tlse.condition(scaled, "mixed").value == pytest.approx(expected)


def test_rows_that_fit_and_have_no_error_at_x():
    A, b, S = noisy(0)
    solution = tlse.solve(A, 0 * b, std_A=S, std_b=0)
    assert not solution.x.any()
    assert solution.sigma == abs(solution.correction()[0]).max() == 0
    for function in (tlse.condition, tlse.standard_errors):
        with pytest.raises(tlse.InputError, match="std_b"):
            function(solution)
    both, right = scipy.sparse.block_diag([scipy.sparse.csr_array(A)] * 2), np.append(b, 0 * b)
    x = tlse.solve(both, right, std_A=abs(both), std_b=abs(right)).x
    assert x == pytest.approx(np.pad(tlse.solve(A, b, std_A=abs(A), std_b=abs(b)).x, (0, 5)))


def test_rows_that_misfit_and_have_no_error_at_the_start():
    A, b = [[1, 0], [1, 0], [0, 1], [0, 1]], [1, -1, 1, 1]
    sizes = {"std_A": [[1, 0], [2, 0], [0, 1], [0, 1]], "std_b": 0}
    assert tlse.solve(A, b, **sizes).x == pytest.approx([5 / 3, 1])
    with pytest.raises(tlse.InputError, match="std_b"):
        tlse.solve(A, b, [1, 0], 0, **sizes)


def test_a_b_that_is_zero_but_for_rounding_may_have_a_relative_error():
    A, b, _ = noisy(0)
    exact, rounded = (np.append(first, b[1:]) for first in (0, 1e-17))
    x, expected = (tlse.solve(A, v, std_A=abs(A), std_b=abs(v)).x for v in (rounded, exact))
    assert relative_error(x, expected) < 1e-12


def test_an_ignored_row_needs_no_error():
    (A, b, S), keep = noisy(0), np.arange(30) > 0
    solution = tlse.solve(A, b, std_A=S * keep[:, None], std_b=keep, weights=keep)
    assert solution.x == pytest.approx(tlse.solve(A[1:], b[1:], std_A=S[1:]).x)


def test_the_unit_of_the_sizes_does_not_matter():
    A, b, S = noisy(0)
    plain = tlse.solve(A, b, std_A=S)
    for data, unit in ((1, 1e-60), (1, 1e60), (1e-99, 1e-99), (1e99, 1e99), (1, 1e-99), (1, 1e99)):
        solution = tlse.solve(data * A, data * b, std_A=unit * S, std_b=unit)
        assert relative_error(solution.x, plain.x) < 1e-12
        assert tlse.standard_errors(solution) == pytest.approx(tlse.standard_errors(plain))
        if 1e-61 < unit / data < 1e61:
            assert tlse.condition(solution).value == pytest.approx(tlse.condition(plain).value)
        else:
            with pytest.raises(tlse.InputError, match="one factor"):
                tlse.condition(solution)
    for sizes in ({"std_A": 1e-160, "std_b": 1e-160}, {"weights": np.full(30, 1e-200)}):
        with pytest.raises(tlse.InputError, match="one factor"):
            tlse.solve(A, b, **sizes)
