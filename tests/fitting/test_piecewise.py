"""Piecewise fits, against SciPy's B-splines."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.interpolate import BSpline, PPoly, make_lsq_spline

import tlse_sparse as tlse

RNG = np.random.default_rng(0)
T = np.append(RNG.uniform(0, 10, 400), [0, 10, 5, 5])
Y, WEIGHTS = np.sin(T) + 0.1 * RNG.standard_normal(404), RNG.uniform(0.5, 2, 404)
BREAKS, GRID = np.array([0, 1, 2.5, 3, 6, 8, 10]), np.linspace(0, 10, 301)


def knots(degree, smoothness):
    return np.r_[
        [0] * (degree + 1), np.repeat(BREAKS[1:-1], degree - smoothness), [10] * (degree + 1)
    ]


@pytest.mark.parametrize(
    ("degree", "smoothness"), [(0, -1), (1, 0), (2, -1), (3, 2), (3, 1), (3, 3), (7, 6)]
)
def test_against_b_splines(degree, smoothness):
    fit = tlse.fit_piecewise(T, Y, BREAKS, degree=degree, smoothness=smoothness, weights=WEIGHTS)
    design, at_grid = (
        BSpline.design_matrix(t, knots(degree, smoothness), degree).toarray() for t in (T, GRID)
    )
    inverse = np.linalg.pinv(WEIGHTS[:, None] * design)
    assert isinstance(fit.ppoly, PPoly)
    assert fit(GRID) == pytest.approx(at_grid @ inverse @ (WEIGHTS * Y), abs=1e-9)
    assert fit.solution.residual == pytest.approx(fit(T) - Y, abs=1e-10)
    assert fit.solution.degrees_of_freedom == 404 - design.shape[1]
    errors = np.linalg.norm(at_grid @ inverse, axis=1)
    assert fit.standard_error(GRID, absolute=True) == pytest.approx(errors, rel=1e-6)
    assert fit.standard_error(GRID[7], absolute=True) == pytest.approx(errors[7], rel=1e-6)
    low, high = fit.band(GRID, absolute=True)
    assert high - low == pytest.approx(2 * 1.959964 * errors, rel=1e-5)


@pytest.mark.parametrize(("offset", "unit"), [(1.7e9, 86400), (0, 1e-9)])
def test_the_units_of_t_do_not_matter(offset, unit):
    moved = tlse.fit_piecewise(offset + unit * T, Y, offset + unit * BREAKS)
    assert moved(offset + unit * GRID) == pytest.approx(
        tlse.fit_piecewise(T, Y, BREAKS)(GRID), abs=1e-9
    )


def test_a_band_over_many_pieces():
    t = np.linspace(0, 100, 20_000)
    fit = tlse.fit_piecewise(t, np.sin(t) + 0.1 * np.cos(1e4 * t**2), 1000, through=[(50, 0)])
    inner = np.r_[[0] * 3, fit.ppoly.x, [100] * 3]
    assert fit(t[:5000]) == pytest.approx(make_lsq_spline(t, fit.y, inner)(t[:5000]), abs=1e-9)
    every = fit.standard_error(t)
    assert type(every) is np.ndarray
    assert every[::1000] == pytest.approx(fit.standard_error(t[::1000]), rel=1e-4)


def test_points_slopes_and_periodic_ends():
    fit = tlse.fit_piecewise(T, Y, 8, through=[(0, 0.5), (4, -1)], slopes=(7, 0), periodic=True)
    assert [*fit([0, 4, 14]), fit(7, 1)] == pytest.approx([0.5, -1, -1, 0], abs=1e-12)
    for order in range(3):
        assert fit(0, order) == pytest.approx(fit(10 - 1e-10, order), abs=1e-8)
    assert fit.standard_error(4) < 1e-12 < fit.standard_error(4.5)
    with pytest.raises(tlse.InconsistentConstraintsError, match="through"):
        tlse.fit_piecewise(T, Y, 8, through=[(1, 0), (1, 1)])


def test_a_number_of_pieces_follows_the_data():
    t = np.r_[np.zeros(300), np.linspace(0, 1, 50), np.linspace(90, 100, 50)]
    fit = tlse.fit_piecewise(t, t**2, 10)
    assert np.histogram(np.unique(t), fit.ppoly.x)[0].min() >= 9
    assert fit(t) == pytest.approx(t**2, abs=1e-7)


def test_plain_tlse_can_be_asked_for():
    plain, default = (tlse.fit_piecewise(T, Y, BREAKS, std_A=size).solution for size in (1, 0))
    assert plain.sigma**2 == pytest.approx(sum(plain.residual**2) / (1 + plain.x @ plain.x))
    assert sum(default.residual**2) < sum(plain.residual**2)


def test_a_stretch_with_too_few_points_is_named():
    t = [0, 0.3, 0.6, 0.9, 3.1, 3.4, 3.7, 4]
    with pytest.raises(tlse.NongenericError, match="t = 1 to 3 has too few points"):
        tlse.fit_piecewise(t, t, [0, 1, 2, 3, 4], degree=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breaks": [0, 5, 5, 10]}, "strictly rising"),
        ({"breaks": [1, 10]}, "outside the breaks"),
        ({"breaks": 2.5}, "breaks must be a whole"),
        ({"breaks": 500}, "fewer pieces"),
        ({"breaks": 3, "smoothness": 4}, "smoothness"),
        ({"breaks": 3, "through": [1, 2, 3]}, "pairs"),
        ({"breaks": 3, "weights": [1, 2]}, "weights"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(tlse.InputError, match=message):
        tlse.fit_piecewise(T, Y, **options)


def test_a_high_degree_keeps_its_digits():
    t = np.cos(np.linspace(0, np.pi, 200))
    y = np.sign(t)
    expected = np.polynomial.Chebyshev.fit(t, y, 30)
    fit = tlse.fit_piecewise(t, y, 1, degree=30)
    assert fit(t) == pytest.approx(expected(t), abs=1e-11)
    assert fit(0.3, 1) == pytest.approx(expected.deriv()(0.3))


def test_joins_that_rounding_would_loosen_are_refused():
    breaks = [0, 1, 2.5, 2.5001, 6, 8, 10]
    assert tlse.fit_piecewise(T, Y, breaks).solution.report.rank == 15
    with pytest.raises(tlse.InputError, match="space the breaks more evenly"):
        tlse.fit_piecewise(T, Y, breaks, degree=8)
    constant = tlse.fit_piecewise(T, Y, BREAKS, smoothness=3, periodic=True)
    assert constant(GRID) == pytest.approx(Y.mean())


@pytest.mark.parametrize("conditions", [{}, {"through": [(4, 1)], "slopes": [(0, 0), (12, 1)]}])
@pytest.mark.parametrize(("degree", "smoothness"), [(1, 0), (3, 2), (3, 0), (5, 3)])
def test_b_splines_and_joins_give_one_fit(degree, smoothness, conditions):
    options = {"degree": degree, "smoothness": smoothness, "std_b": 1 / WEIGHTS} | conditions
    quick = tlse.fit_piecewise(T, Y, BREAKS, **options)
    joined = tlse.fit_piecewise(T, Y, BREAKS, **options, preconditioner="qr")
    assert quick(GRID, 1) == pytest.approx(joined(GRID, 1), abs=1e-9)
    assert np.array(quick.band(GRID)) == pytest.approx(np.array(joined.band(GRID)), abs=1e-8)
    assert callable(vars(quick)["solution"]) and not callable(vars(joined)["solution"])
    assert quick.solution.x == pytest.approx(joined.solution.x, abs=1e-9)
    assert quick.solution is quick.solution


def test_a_solution_that_waits_is_that_of_the_call():
    weights, t, y = WEIGHTS.copy(), T.copy(), Y.copy()
    fit = tlse.fit_piecewise(t, y, BREAKS, weights=weights)
    weights[:], t[:], y[:] = 1, 0, 0
    expected = tlse.fit_piecewise(T, Y, BREAKS, weights=WEIGHTS).solution
    for same in (pickle.loads(pickle.dumps(fit)), dataclasses.replace(fit), fit):
        assert np.array_equal(same.solution.x, expected.x)
