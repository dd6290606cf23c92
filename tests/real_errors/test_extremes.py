"""Fill values, columns of odd size, and features that could feed on each other."""

import numpy as np
import pytest

import tlse_sparse as tlse

rng = np.random.default_rng


@pytest.mark.parametrize("loss", ["huber", "tukey"])
@pytest.mark.parametrize("fill", [1e11, 1e20, 9.96921e36])
def test_a_fill_value_is_one_more_outlier(loss, fill):
    t = np.linspace(0, 1, 50)
    A, b = np.c_[t**0, t], rng(0).normal(1 + 2 * t, 0.01) + (np.arange(50) == 20)
    mild, wild = (
        tlse.solve(A, np.where(np.arange(50) == 7, value, b), std_A=0, loss=loss)
        for value in (100, fill)
    )
    assert np.flatnonzero(wild.outliers).tolist() == [7, 20]
    assert wild.x == pytest.approx(mild.x, abs=1e-4)
    assert tlse.standard_errors(wild) == pytest.approx(tlse.standard_errors(mild), rel=0.01)
    assert not wild.warnings


@pytest.mark.parametrize("column", [9, 12, 13, 29])
def test_one_unknown_with_a_tiny_column_is_never_missed(column):
    A = (random := rng(0)).normal(size=(3000, 30))
    A[:, column] *= 1e-6
    solution = tlse.solve(A, random.normal(A.sum(axis=1), 0.1), std_A=0)
    loose = np.linalg.norm(tlse.standard_errors(solution)) > np.linalg.norm(solution.x) / 3
    assert any("meaningless" in sentence for sentence in solution.warnings) == loose


def test_the_scatter_counts_the_bounds_that_end_up_active():
    A, std = (random := rng(1)).normal(size=(30, 15)), 10 ** random.uniform(-2, 0.7, 30)
    b = A[:, :3].sum(axis=1) + np.hypot(std, 0.1) * random.normal(size=30)
    solution = tlse.solve(A, b, std_A=0, std_b=std, scatter=True, bounds=(0, None))
    assert solution.scatter > 0
    assert solution.variance_factor == pytest.approx(1)


@pytest.mark.parametrize("seed", [1, 18])
def test_rejected_rows_do_not_weaken_a_penalty(seed):
    A = np.exp(-(np.subtract.outer(np.linspace(0, 1, 60), np.linspace(0, 1, 20)) ** 2) / 0.01)
    x, penalty = 1 + np.sin(np.linspace(0, 3, 20)), tlse.Penalty(np.diff(np.eye(20), 2, axis=0))
    solution = tlse.solve(A, rng(seed).normal(A @ x, 0.05), std_A=0, penalty=penalty, loss="tukey")
    assert abs(solution.x - x).max() < 0.2


@pytest.mark.parametrize("loss", ["huber", "tukey"])
@pytest.mark.parametrize("fill", [-999, -9999])
def test_an_outlier_has_no_say_in_the_smoothing(loss, fill):
    y = rng(0).normal(np.sin(t := np.linspace(0, 10, 200)), 0.1)
    clean = tlse.fit_piecewise(t, y, 30, smoothing="auto")
    y[77] = fill
    fit = tlse.fit_piecewise(t, y, 30, smoothing="auto", loss=loss)
    assert fit.smoothing == pytest.approx(clean.smoothing, rel=0.3)
    assert abs(fit(t) - clean(t)).max() < 0.05


@pytest.mark.parametrize("smoothing", [1e16, 1e22, 1e24])
def test_very_strong_smoothing_gives_the_line(smoothing):
    y = (t := np.linspace(0, 10, 200)) + np.sin(t)
    fit = tlse.fit_piecewise(t, y, 100, smoothing=smoothing)
    assert fit(t) == pytest.approx(np.polyval(np.polyfit(t, y, 1), t), abs=1e-7)


def test_smoothing_beyond_rounding_is_named():
    with pytest.raises(tlse.NongenericError, match="smoothing"):
        tlse.fit_piecewise(t := np.linspace(0, 10, 200), t + np.sin(t), 100, smoothing=1e40)


def test_a_strength_is_chosen_at_any_scale():
    A = np.exp(-(np.subtract.outer(np.linspace(0, 1, 40), np.linspace(0, 1, 20)) ** 2) / 0.02)
    b = rng(0).normal(A.sum(axis=1), 0.05)
    x = [tlse.solve(s * A, s * b, std_A=0, penalty=tlse.Penalty()).x for s in (1, 1e-60, 1e120)]
    assert np.array(x[1:]) == pytest.approx(np.array([x[0]] * 2), rel=1e-3)


@pytest.mark.parametrize(("std_t", "biased"), [(0.02, False), (0.25, True)])
def test_a_curve_that_bends_within_its_errors_warns(std_t, biased):
    true, random = np.linspace(0, 10, 2000), rng(0)
    t, y = random.normal(true, std_t), random.normal(np.sin(true), 0.05)
    fit = tlse.fit_piecewise(t, y, 12, std_t=std_t, std_b=0.05)
    low, high = fit.band(inside := np.linspace(0.5, 9.5, 100))
    assert (np.mean((low < np.sin(inside)) & (np.sin(inside) < high)) < 0.75) == biased
    assert any("bends within" in sentence for sentence in fit.solution.warnings) == biased


def test_update_takes_the_model_that_a_warning_advises():
    A, b = np.array([[1, 0], [2, 0], [0, 1], [0, 3.0]]), [2, 5, 1, 2]
    again = tlse.update(tlse.solve(A, b, std_A=0.1), noise=tlse.noise.Stored())
    assert again.x == pytest.approx(tlse.solve(A, b, noise=tlse.noise.Stored()).x)
    with pytest.raises(tlse.InputError, match="weights"):  # which may have switched rows off
        tlse.update(tlse.solve(A, b, weights=[1, 1, 1, 0]), noise=tlse.noise.Stored())


@pytest.mark.parametrize("value", ["no", np.ones(2)])
def test_flags_are_checked(value):
    with pytest.raises(tlse.InputError, match="True or False"):
        tlse.standard_errors(tlse.solve([[1], [2]], [1, 3]), absolute=value)
    with pytest.raises(tlse.InputError, match="True, False or None"):
        tlse.solve([[1], [2]], [1, 3], minimum_norm=value, maxiter=9)
