"""Curves through points whose t is noisy, against ODRPACK and a search by brute force."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.interpolate import BSpline

import tlse_sparse as tlse
from benchmarks.richer import odrpack_spline
from tlse_sparse._problem.noise.directed import Directed

BREAKS, GRID = np.linspace(-0.5, 6.5, 7), np.linspace(0, 6, 31)


def points(seed, q=150, curve=np.sin, std_t=0.1, std_y=0.1):
    rng = np.random.default_rng(seed)
    t = rng.uniform(0, 6, q)
    return rng.normal(t, std_t), rng.normal(curve(t), std_y)


def distance(curve, t, y, std_t, std_y):
    """The true objective, with each point's foot sought on a grid that is refined thrice."""
    best, width = t, 6 * std_t
    for _ in range(4):
        near = best + np.linspace(-width, width, 201)[:, None]
        terms = ((near - t) / std_t) ** 2 + ((curve(near) - y) / std_y) ** 2
        best, width = near[terms.argmin(axis=0), np.arange(len(t))], width / 50
    return terms.min(axis=0).sum()


@pytest.mark.parametrize("seed", range(8))
def test_against_odrpack(seed):
    rng = np.random.default_rng(100 + seed)
    std_t, std_y = rng.uniform(0.03, 0.12, (2, 150))
    t, y = points(seed, curve=lambda t: np.sin(t + seed) + t / 5, std_t=std_t, std_y=std_y)
    fit, knots = (
        tlse.fit_piecewise(t, y, BREAKS, std_t=std_t, std_b=std_y),
        np.pad(BREAKS, 3, "edge"),
    )
    theirs = odrpack_spline(t, y, knots, std_t, std_y, sstol=1e-15, partol=1e-15, maxit=500)
    if fit.solution.sigma**2 < 0.99 * theirs.sum_square:  # there are two minima
        assert seed == 6
        theirs = odrpack_spline(t, y, knots, std_t, std_y, fit, sstol=1e-15, partol=1e-15)
    assert fit(GRID) == pytest.approx(BSpline(knots, theirs.beta, 3)(GRID), abs=1e-6)
    assert fit.solution.sigma**2 == pytest.approx(theirs.sum_square, rel=1e-9)
    B = BSpline.design_matrix(GRID, knots, 3).toarray()
    errors = np.sqrt(theirs.res_var * (B @ theirs.cov_beta * B).sum(axis=1))
    assert fit.standard_error(GRID, formula="classical") == pytest.approx(errors, rel=1e-4)
    assert fit.solution.report.minimum == "local"


def test_a_line_is_yorks():
    t, y = points(0, curve=lambda t: 1 + 2 * t)
    sizes = np.linspace(0.05, 0.3, len(t))
    fit = tlse.fit_piecewise(t, y, 1, degree=1, std_t=sizes, std_b=0.1)
    line = tlse.regress({"t": t, "y": y, "s": sizes}, "y", "t", std={"t": "s", "y": 0.1})
    assert fit(GRID) == pytest.approx(line.predict({"t": GRID}))
    assert fit.standard_error(0) == pytest.approx(line.standard_errors["intercept"])


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 1},
        {"degree": 0},
        {"degree": 2, "smoothness": 0},
        {"degree": 1, "smoothness": -1},
        {"degree": 5},
        {"periodic": True},
        {"through": [(3, 0.2)], "slopes": [(1, 0.5)]},
        {"bounds": (-0.9, 0.9)},
        {"smoothing": 50.0},
    ],
    ids=str,
)
def test_each_option_gives_the_true_objective_and_lowers_it(options):
    t, y = points(1, std_t=0.15)
    fit = tlse.fit_piecewise(t, y, BREAKS, std_t=0.15, std_b=0.1, **options)
    plain = tlse.fit_piecewise(t, y, BREAKS, std_b=0.1, **options)
    assert fit.solution.sigma**2 == pytest.approx(distance(fit, t, y, 0.15, 0.1), rel=1e-4)
    assert "smoothing" in options or fit.solution.sigma**2 < distance(plain, t, y, 0.15, 0.1)
    assert "orthogonal distance" in fit.summary()


def test_a_broken_line_is_a_minimum_though_some_feet_are_at_its_kink():
    t, y = points(2, curve=lambda t: 2 * abs(t - 3), std_t=0.2, std_y=0.2)
    breaks = np.array([-2.0, 3, 8])
    fit = tlse.fit_piecewise(t, y, breaks, degree=1, std_t=0.2, std_b=0.2)

    def objective(values):
        return distance(lambda u: np.interp(u, breaks, values), t, y, 0.2, 0.2)

    best = scipy.optimize.minimize(objective, fit(breaks), method="Nelder-Mead")
    assert fit(breaks) == pytest.approx(best.x, abs=1e-3)


def test_a_shape_holds():
    t, y = points(3, curve=lambda t: np.tanh(3 * (t - 3)))
    fit = tlse.fit_piecewise(t, y, 12, std_t=0.1, std_b=0.1, shape="increasing")
    assert fit(GRID[1:-1], 1).min() > -1e-9
    assert fit.solution.sigma**2 == pytest.approx(distance(fit, t, y, 0.1, 0.1), rel=1e-4)


def test_an_exact_y_and_points_of_no_weight():
    t, y = points(4, curve=np.exp, std_y=0)
    y[0], weights = 1e6, np.arange(len(t)) > 0
    fit = tlse.fit_piecewise(t, y, 4, std_t=0.1, std_b=0, weights=weights)
    assert fit(GRID[5:-1]) == pytest.approx(np.exp(GRID[5:-1]), rel=0.1)
    assert fit.solution.degrees_of_freedom == 149 - 7


def test_scatter_and_outliers():
    t, y = points(5, 1500, std_y=0.2)
    fit = tlse.fit_piecewise(t, y, 6, std_t=0.1, std_b=0.05, scatter=True)
    total = np.hypot(fit.solution.scatter, 0.05)
    assert total == pytest.approx(0.2, abs=0.012)
    assert fit(GRID) == pytest.approx(
        tlse.fit_piecewise(t, y, 6, std_t=0.1, std_b=total)(GRID), abs=2e-3
    )
    y[:75] += 3
    robust = tlse.fit_piecewise(t, y, 6, std_t=0.1, std_b=0.2, loss="tukey")
    assert robust.solution.outliers[:75].all()
    assert robust(GRID) == pytest.approx(fit(GRID), abs=0.05)


def test_it_removes_the_bias_of_least_squares():
    t, y = points(6, 5000, curve=lambda t: t + t**2 / 20, std_t=0.5)
    ours, plain = (tlse.fit_piecewise(t, y, 2, degree=2, std_t=s, std_b=0.1) for s in (0.5, 0))
    errors = [abs(fit(GRID) - GRID - GRID**2 / 20).max() for fit in (ours, plain)]
    assert errors[0] < errors[1] / 3
    assert ours.solution.warnings == ()


def test_a_curve_that_swings_to_meet_the_points_warns():
    with pytest.warns(tlse.FitWarning, match="swings far beyond the data"):
        tlse.fit_piecewise(*points(0, 400, std_t=0.3, std_y=0.3), 12, std_t=0.3, std_b=0.3)


def test_the_units_and_the_origin_of_t_do_not_matter():
    t, y = points(7)
    fit = tlse.fit_piecewise(t, y, 5, std_t=0.1, std_b=0.1)
    other = tlse.fit_piecewise(1.7e9 + 1e3 * t, 1e-6 * y, 5, std_t=100, std_b=1e-7)
    assert 1e6 * pickle.loads(pickle.dumps(other))(1.7e9 + 1e3 * GRID) == pytest.approx(
        fit(GRID), abs=1e-6
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"std_t": -1}, "std_t must not be negative"),
        ({"std_t": [1, 2]}, "std_t must be a number or have one entry"),
        ({"std_t": 1, "std_A": 1}, "leave out std_A"),
        ({"std_t": np.arange(150), "std_b": 0}, "point 0 .* has no error"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(tlse.InputError, match=cause):
        tlse.fit_piecewise(*points(0), 5, **options)


def test_directed_rows_pass_the_adjoint_test_and_give_the_hessian():
    rng = np.random.default_rng(0)
    B = tuple(scipy.sparse.csr_array(0.2 * rng.standard_normal((9, 4))) for _ in range(2))
    A, b, c = (rng.standard_normal((9, width)) for width in (4, 1, 2))
    block = Directed(A, b, 0, np.ones(9), B=B, c=c, s2=np.ones(9), given=rng.random(9))
    x, v, u = (rng.standard_normal((length, 1)) for length in (4, 4, 9))
    at = block.at(x)
    assert u.T @ at.forward(v) == pytest.approx(at.backward(u).T @ v)
    values = [block.at(x + step * v).misfit()[0] for step in (-1e-4, 0, 1e-4)]
    term, shift, coupling = at.curvature()
    assert (A.T @ at.misfit()[1] - term).T @ v == pytest.approx((values[2] - values[0]) / 4e-4)
    second = v.T @ (at.normal(v) - shift * v - coupling @ v)
    assert second == pytest.approx(np.diff(values, 2)[0] / 2e-8, rel=1e-5)
