"""Intrinsic scatter, against a search over plain solves."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import tlse_sparse as tlse
from tlse_sparse import noise

from ..inputs import chunked
from .lines import line

A, B, _ = line(0, 60, scatter=0.8)
SX, SY = np.random.default_rng(1).uniform(0.1, 0.3, (2, 60))
STACK = np.c_[SX, SY][:, :, None] * [[1, 0.4], [0.4, 1]] * np.c_[SX, SY][:, None]
COV = scipy.linalg.block_diag(*STACK[:30])
I, CORNER = np.arange(60), np.diag([0, 1])


def shared(t):
    rows, columns = np.tile(I, 3), np.repeat([1, 2, 2], 60)
    sources = np.r_[I // 2, 30 + I, 90 + I]
    return {"noise": noise.Shared(rows, columns, sources, std=np.r_[SX[:30], SY, t + 0 * SY])}


# Each gives the arguments with the scatter t already in them.
MODELS = {
    "least squares": lambda t: {"std_A": 0, "std_b": np.hypot(0.3, t)},
    "weighted": lambda t: {"std_A": 0, "std_b": np.hypot(SY, t)},
    "by column": lambda t: {"std_A": [0, 0.2], "std_b": np.hypot(0.3, t)},
    "exact b": lambda t: {"std_A": [0, 0.2], "std_b": t},
    "weights": lambda t: {"std_A": [0, 1], "std_b": np.hypot(2, t / SY), "weights": 1 / SY},
    "zero weights": lambda t: {"std_A": [0, 0.2], "std_b": np.hypot(0.3, t), "weights": I % 7 > 0},
    "error bars": lambda t: {"std_A": np.c_[0 * SX, SX], "std_b": np.hypot(SY, t)},
    "stored": lambda t: {"noise": noise.Stored([0, 0.2], np.hypot(SY, t))},
    "one covariance": lambda t: {"noise": noise.ByRow(STACK[0] + t**2 * CORNER, columns=[1, 2])},
    "a stack": lambda t: {"noise": noise.ByRow(STACK + t**2 * CORNER, columns=[1, 2])},
    "observations": lambda t: {"noise": noise.Observations(COV + t**2 * np.eye(60))},
    "shared": shared,
    "constrained": lambda t: MODELS["error bars"](t) | {"C": [1, 1], "d": 3},
    "bounded": lambda t: MODELS["error bars"](t) | {"bounds": (None, 1.9)},
}


@pytest.mark.parametrize("name", MODELS)
def test_each_model(name):
    def at(t):
        return tlse.solve(A, B, **MODELS[name](t))

    tau = scipy.optimize.brentq(lambda t: at(t).variance_factor - 1, 0.01, 5, xtol=1e-12)
    found, fixed = tlse.solve(A, B, **MODELS[name](0.0), scatter=True), at(tau)
    assert found.scatter == pytest.approx(tau, rel=1e-6)
    assert found.x == pytest.approx(fixed.x, rel=1e-6)
    assert found.correction()[1] == pytest.approx(fixed.correction()[1], abs=1e-5)

    up, down = (at(np.sqrt(tau**2 + h)) for h in (1e-5, -1e-5))
    error = np.sqrt(2 * fixed.degrees_of_freedom) * 2e-5 / (down.sigma**2 - up.sigma**2)
    assert found.scatter_error == pytest.approx(error / (2 * tau), rel=1e-4)
    moved = error * (up.x - down.x) / 2e-5
    expected = tlse.covariance(fixed, absolute=True).toarray() + np.outer(moved, moved)
    assert tlse.covariance(found).toarray() == pytest.approx(expected, rel=1e-4, abs=1e-12)
    assert tlse.standard_errors(found) == pytest.approx(np.sqrt(np.diag(expected)), rel=1e-4)


def test_none_is_found_where_the_sizes_suffice():
    sizes = {"std_A": [0, 1], "std_b": 2}
    found, plain = tlse.solve(A, B, **sizes, scatter=True), tlse.solve(A, B, **sizes)
    assert found.scatter == 0 < found.scatter_error < np.inf
    assert found.x == pytest.approx(plain.x)
    assert tlse.standard_errors(found) == pytest.approx(tlse.standard_errors(plain, absolute=True))
    assert plain.scatter is plain.scatter_error is None


def test_an_exact_fit():
    assert tlse.solve(A, A @ [1, 2], scatter=True).scatter == 0


def test_with_relative_sizes():
    rng, true = np.random.default_rng(0), np.linspace(1, 10, 2000)
    x, y = true * rng.normal(1, 0.05, 2000), rng.normal(2 * true, np.hypot(0.1 * true, 0.7))
    found = tlse.solve(x[:, None], y, noise=noise.Relative(0.05, 0.05), scatter=True)
    assert abs(found.scatter - 0.7) < 3 * found.scatter_error < 0.1


def test_with_outliers():
    A, b, gross = line(2, 1000, scatter=0.8, outliers="b")
    found = tlse.solve(A, b, std_A=[0, 0.2], std_b=0.3, scatter=True, loss="tukey")
    assert np.array_equal(found.outliers, gross)
    assert abs(found.scatter - 0.8) < 3 * found.scatter_error < 0.1


def test_far_points_do_not_pass_for_scatter():
    A, b, _ = line(4, 1000, scatter=4)
    A[:50, 1] += 30
    found = tlse.solve(A, b, std_A=[0, 0.2], std_b=0.3, scatter=True, loss="tukey")
    assert found.x[1] == pytest.approx(2, abs=0.15)
    assert found.report.minimum == "local"


@pytest.mark.parametrize("name", ["by column", "weighted", "error bars"])
def test_on_dask(name):
    lazy, local = (tlse.solve(M, B, **MODELS[name](0.0), scatter=True) for M in (chunked(A), A))
    assert lazy.scatter == pytest.approx(local.scatter)
    assert tlse.standard_errors(lazy) == pytest.approx(tlse.standard_errors(local))


def test_an_update():
    sizes, b = MODELS["error bars"](0.0), line(0, 60, scatter=2)[1]
    again = tlse.update(tlse.solve(A, B, **sizes, scatter=True), b=b)
    assert again.scatter == pytest.approx(tlse.solve(A, b, **sizes, scatter=True).scatter)
    assert tlse.update(again, scatter=False).x == pytest.approx(tlse.solve(A, b, **sizes).x)


def test_a_prediction_includes_it():
    fit = tlse.regress({"x": A[:, 1], "y": B}, "y", "x", std={"y": 0.3}, scatter=True)
    plain = tlse.regress({"x": A[:, 1], "y": B}, "y", "x", std={"y": 1})
    intervals = (one.predict({"x": [5.0]}, interval="prediction") for one in (fit, plain))
    assert np.allclose(*intervals)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"A": A[:2], "b": B[:2]}, "no degrees of freedom"),
        ({"b": 1j * B}, "one real right-hand side"),
        ({"b": np.c_[B, B + 1]}, "one real right-hand side"),
        ({"scatter": 0.5}, "scatter must be True or False"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(tlse.InputError, match=cause):
        tlse.solve(**{"A": A, "b": B, "scatter": True} | arguments)
