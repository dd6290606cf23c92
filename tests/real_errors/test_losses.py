"""Huber's and Tukey's losses, against dense reweighting and against known truths."""

import pickle

import numpy as np
import pytest
import scipy.linalg

import tlse_sparse as tlse
from tlse_sparse import noise
from tlse_sparse.sklearn import TLSERegressor

from ..inputs import chunked, operator
from .lines import TRUTH, dense_irls, huber, line, tukey

SIZES = {"std_A": [0, 0.2], "std_b": 0.3}


@pytest.mark.parametrize("form", [np.asarray, operator, chunked])
@pytest.mark.parametrize(("loss", "weight"), [("huber", huber), ("tukey", tukey)])
def test_least_squares(loss, weight, form):
    A, b, gross = line(0, sx=0, outliers="b")
    x, weights = dense_irls(A, b, weight, TRUTH)
    found = tlse.solve(form(A), b, std_A=0, loss=loss)
    assert found.x == pytest.approx(x, rel=1e-6)
    assert np.asarray(found.robust_weights) == pytest.approx(weights, abs=1e-5)
    assert np.array_equal(np.asarray(found.outliers), gross)
    assert found.variance_factor == pytest.approx(0.3**2, rel=0.3)


def models(q):
    stack = np.tile([[0.04, 0.0], [0.0, 0.09]], (q, 1, 1)) * np.linspace(0.9, 1.1, q)[:, None, None]
    stack[:, 0, 1] = stack[:, 1, 0] = 0.005
    return {
        "by column": SIZES,
        "error bars": {"std_A": np.c_[np.zeros(q), stack[:, 0, 0] ** 0.5], "std_b": 0.3},
        "stored": {"noise": noise.Stored([0, 0.2], 0.3)},
        "one covariance": {"noise": noise.ByRow(stack[0], columns=[1, 2])},
        "a stack": {"noise": noise.ByRow(stack, columns=[1, 2])},
        "constrained": SIZES | {"C": [1, 1], "d": 3},
        "bounded": SIZES | {"bounds": (0, 2.5)},
    }


@pytest.mark.parametrize("where", ["A", "b"])
@pytest.mark.parametrize("name", models(1))
def test_tukey_survives(name, where):
    A, b, gross = line(1, outliers=where)
    found = tlse.solve(A, b, **models(200)[name], loss="tukey")
    assert np.array_equal(found.outliers, gross)
    assert not found.robust_weights[gross].any()
    assert (abs(found.x - TRUTH) < 3 * tlse.standard_errors(found)).all()
    assert (abs(tlse.diagnostics(found).standardized[gross]) > 10).all()


def test_it_is_a_stationary_point_of_the_loss():
    A, b, _ = line(3, outliers="b")
    x = tlse.solve(A, b, **SIZES, loss="tukey").x

    def deviates(x):
        return abs(A @ x - b) / np.hypot(0.2 * x[1], 0.3)

    def loss(y):
        t = deviates(y) / (np.median(deviates(x)) / 0.67448975)
        return (1 - tukey(t) ** 1.5).sum()

    assert all(loss(x + h) > loss(x) for h in 1e-5 * np.r_[np.eye(2), -np.eye(2)])


def test_far_points_that_would_hold_hubers_fit():
    A, b, _ = line(4, 100)
    A[:30, 1], b[:30] = A[:30, 1] / 10 + 60, b[:30] / 10
    assert tlse.solve(A, b, std_A=0, loss="huber").x[1] < 0.5
    assert tlse.solve(A, b, std_A=0, loss="tukey").x[1] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_exact_data_with_outliers(loss):
    A, b, gross = line(5, 50, sx=0, sy=0, outliers="b")
    found = tlse.solve(A, b, std_A=0, loss=loss)
    assert found.x == pytest.approx(TRUTH)
    assert np.array_equal(found.outliers, gross)
    exact = tlse.solve(A, A @ TRUTH, loss=loss)
    assert not exact.outliers.any()
    assert exact.robust_weights == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_a_network_of_low_redundancy(loss):
    rng, A = np.random.default_rng(0), tlse.gallery.grid(30).A.sign()
    x, gross = np.r_[0, rng.normal(size=899)], rng.random(A.shape[0]) < 0.01
    gross &= abs(A) @ (abs(A).sum(axis=0) == 2) == 0  # a corner's two lines can't be told apart
    b = A @ x + rng.normal(0, 0.01, len(gross)) + gross * rng.choice([-1, 1], len(gross))
    found = tlse.solve(A, b, np.eye(1, 900), std_A=0, loss=loss)
    assert found.outliers[gross].all()
    assert found.outliers.sum() <= gross.sum() + 3
    assert np.median(abs(found.x - x - np.median(found.x - x))) < 0.02


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_tied_data_warn_and_true_sizes_keep_their_errors(loss):
    y = np.round(np.random.default_rng(0).normal(5, 0.55, 200))
    with pytest.warns(tlse.FitWarning, match="more than half of the rows fit exactly"):
        tlse.solve(np.ones((200, 1)), y, std_A=0, loss=loss)
    A = line(0, 40, sx=0)[0]
    exact = (tlse.solve(A, A @ TRUTH, std_A=0, loss=one, absolute=True) for one in (loss, None))
    assert np.allclose(*map(tlse.standard_errors, exact), rtol=0.1)


def test_tukey_on_a_few_clean_points():
    fits = [tlse.solve(*line(seed, 7)[:2], **SIZES, loss="tukey") for seed in range(40)]
    assert np.mean([fit.outliers.any() for fit in fits]) <= 0.15


def test_correlated_rows_are_weighted_together():
    A, b, _ = line(6, 120, sx=0)
    b[[10, 51]] += 20
    cov = scipy.linalg.block_diag(*[0.09 * np.array([[1, 0.3], [0.3, 1]])] * 60)
    rows = np.arange(120)
    same = noise.Shared(rows, 2, rows, cov=cov)
    first, second = (
        tlse.solve(A, b, noise=n, loss="tukey") for n in (noise.Observations(cov), same)
    )
    assert np.flatnonzero(first.outliers).tolist() == [10, 11, 50, 51]
    assert np.array_equal(first.robust_weights[::2], first.robust_weights[1::2])
    assert first.x == pytest.approx(second.x, rel=1e-6)
    assert tlse.standard_errors(first) == pytest.approx(tlse.standard_errors(second), rel=1e-5)


def test_rows_of_weight_zero_have_no_say():
    A, b, _ = line(7, outliers="b")
    kept = np.arange(200) % 3 > 0
    masked = tlse.solve(A, b + 100 * ~kept, **SIZES, weights=kept, loss="tukey")
    without = tlse.solve(A[kept], b[kept], **SIZES, loss="tukey")
    assert masked.x == pytest.approx(without.x, rel=1e-6)
    assert tlse.standard_errors(masked) == pytest.approx(tlse.standard_errors(without), rel=1e-5)
    assert not masked.outliers[~kept].any()


def test_condition_numbers_hold_the_weights_fixed():
    A, b, _ = line(8, outliers="b")
    found = pickle.loads(pickle.dumps(tlse.solve(A, b, **SIZES, loss="huber")))
    fixed = tlse.solve(A, b, **SIZES, weights=np.sqrt(found.robust_weights))
    assert tlse.condition(found, "mixed").value == pytest.approx(
        tlse.condition(fixed, "mixed").value
    )
    assert "with the robust weights held fixed" in found.summary()


def test_without_a_loss():
    A, b, _ = line(9)
    b[7] += 20
    found = tlse.solve(A, b, **SIZES)
    assert np.flatnonzero(found.outliers).tolist() == [7]
    assert (found.robust_weights == 1).all()


def test_the_other_interfaces():
    A, b, gross = line(10, outliers="b")
    x = tlse.solve(A, b, **SIZES, loss="tukey").x
    model = TLSERegressor(std_X=0.2, std_y=0.3, loss="tukey").fit(A[:, 1:], b)
    assert [model.intercept_, *model.coef_] == pytest.approx(x, rel=1e-6)
    table = {"x": np.r_[np.nan, A[:, 1]], "y": np.r_[0, b], "g": np.zeros(201, int)}
    how = {"std": {"x": 0.2, "y": 0.3}, "loss": "tukey"}
    fit = tlse.regress(table, "y", "x", **how)
    assert np.array_equal(fit.outliers, np.r_[False, gross])
    assert tlse.regress(table, "y", "x", **how, by="g").table()["value"] == pytest.approx(x)
    curve = tlse.fit_piecewise(A[:, 1], b, 4, loss="tukey")
    assert np.array_equal(curve.solution.outliers, gross)
    assert "Tukey's, which finds 20 outliers" in curve.summary()


def test_refusals():
    A, b, _ = line(0, 30)
    with pytest.raises(tlse.InputError, match="loss must be one of 'huber', 'tukey'"):
        tlse.solve(A, b, loss="l1")
    with pytest.raises(tlse.InputError, match="most rows are linked"):
        tlse.solve(A, b, noise=noise.Shared.hankel(A.shape), loss="huber")
