"""Smoothing splines, and bands that hold what they say."""

import json

import numpy as np
import pytest
import scipy.interpolate

import tlse_sparse as tlse
from tlse_sparse._cli.main import main


def points(seed, q=120, curve=np.sin):
    rng = np.random.default_rng(seed)
    t = np.sort(np.r_[0, rng.uniform(0, 6, q - 2), 6])
    return t, rng.normal(curve(t), 0.2)


@pytest.mark.parametrize("more", [{}, {"bounds": (-9, 9)}])
def test_a_knot_at_each_point_is_scipys_smoothing_spline(more):
    t, y = points(0, 40)
    weights, grid = np.linspace(1, 2, 40), np.linspace(0, 6, 50)
    fit = tlse.fit_piecewise(t, y, t, smoothing=0.3, weights=weights, **more)
    expected = scipy.interpolate.make_smoothing_spline(t, y, weights**2, lam=0.3)
    assert fit(grid) == pytest.approx(expected(grid), abs=1e-7)
    assert fit.smoothing == fit.solution.strength == 0.3


def test_the_motorcycle(data):
    case = json.loads((data / "published" / "smooth_mcycle.json").read_text())
    expected = next(iter(case["published"]["computed by"].values()))
    fit = tlse.fit_piecewise(*case["data"].values(), 30, smoothing="auto")
    assert (abs(fit(expected["at"]) - expected["fit"]) < np.array(expected["se"]) / 2).all()
    assert fit.standard_error(expected["at"]) == pytest.approx(expected["se"], rel=0.1)
    assert 133 - fit.solution.degrees_of_freedom == pytest.approx(expected["edf"], abs=1)
    assert fit.solution.variance_factor == pytest.approx(expected["sigma2"], rel=0.02)
    assert fit.solution.strength == fit.smoothing
    assert "chosen by cross-validation" in fit.summary()


def test_a_gap_is_bridged_by_a_wide_band():
    t, y = points(1, 300)
    kept, breaks = abs(t - 3) > 1, np.linspace(0, 6, 41)
    with pytest.raises(tlse.NongenericError, match="give smoothing"):
        tlse.fit_piecewise(t[kept], y[kept], breaks)
    fit = tlse.fit_piecewise(t[kept], y[kept], breaks, smoothing="auto")
    assert fit.standard_error(3) > 3 * fit.standard_error(1)
    assert abs(fit(3) - np.sin(3)) < 2 * fit.standard_error(3)
    errors = tlse.standard_errors(fit.solution)
    assert np.isfinite(errors).all()


def test_far_more_pieces_than_points():
    t, y = points(2)
    few, many = (tlse.fit_piecewise(t, y, pieces, smoothing=0.5) for pieces in (60, 2000))
    assert many(t) == pytest.approx(few(t), abs=1e-3)
    assert many.solution.degrees_of_freedom == pytest.approx(few.solution.degrees_of_freedom, 1e-3)


def step(t):
    return np.clip(t - 3, 0, 2) ** 2 / 4


@pytest.mark.parametrize(
    ("curve", "pieces", "options"),
    [
        (np.sin, 25, {"smoothing": "auto"}),
        (step, 8, {"shape": "increasing"}),
        (step, 8, {"bounds": (0, 1)}),
        (step, 25, {"shape": "increasing", "smoothing": 0.1}),
    ],
)
def test_bands_cover(curve, pieces, options):
    grid, hits = np.linspace(0, 6, 40), []
    for seed in range(25):
        low, high = tlse.fit_piecewise(*points(seed, curve=curve), pieces, **options).band(grid)
        hits.append((low <= curve(grid)) & (curve(grid) <= high))
    assert 0.92 < np.mean(hits) < 0.995


def test_a_band_that_must_hold_the_shape_fixed_says_so():
    fit = tlse.fit_piecewise(
        [0, 0.1, 2, 2.1], [2, 2.2, 1, 1.1], [0, 1, 1.5, 3], degree=0, shape="increasing"
    )
    with pytest.warns(tlse.FitWarning, match="too small"):
        fit.band([0.5])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"smoothing": -1}, "smoothing must be 'auto' or"),
        ({"smoothing": True}, "smoothing must be 'auto' or"),
        ({"smoothing": 1, "degree": 1}, "degree of 2 or more"),
        ({"smoothing": 1, "penalty": tlse.Penalty()}, "either"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(tlse.InputError, match=cause):
        tlse.fit_piecewise(*points(0), 5, **options)


def test_the_command(tmp_path, capsys):
    t, y = points(3)
    np.savetxt(path := tmp_path / "t.csv", np.c_[t, y, 0.05 + 0 * t], "%.17g", ",", header="t,y,s")
    flags = "--x 1 --y 2 --pieces 12 --smoothing auto --std-t s --std-b 0.2 --json"
    assert main(["fit", str(path), *flags.split()]) == 0
    expected = tlse.fit_piecewise(t, y, 12, smoothing="auto", std_t=0.05, std_b=0.2)
    assert json.loads(capsys.readouterr().out)["strength"] == pytest.approx(expected.smoothing)
