"""Shapes and bounds hold along the whole curve, at the least cost that Bernstein's rows allow."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from scipy.interpolate import BPoly

import tlse_sparse as tlse
from tlse_sparse._fitting.basis import Basis
from tlse_sparse._fitting.shapes import Shape

_rng = np.random.default_rng(0)
T = np.linspace(0, 6, 150)
Y = np.sin(2 * T) + 0.3 * T + 0.2 * _rng.standard_normal(150)
BREAKS, FINE = np.array([0, 0.7, 2.5, 3, 4.8, 6]), np.linspace(0, 6, 1201)
SIGNS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
WISHES = [
    (["increasing"], (None, None)),
    (["decreasing"], (None, 0.5)),
    (["convex"], (0.6, 1.2)),
    (["concave"], (0.8, None)),
    (["increasing", "concave"], (0.5, 1.1)),
    ([], (0, 1.5)),
]


def reference(degree, smoothness, periodic, names, bounds):
    """The fitted values, from SciPy's Bernstein basis with every row kept, and from BVLS."""
    pieces, n = len(BREAKS) - 1, (len(BREAKS) - 1) * (degree + 1)
    curve = BPoly(np.eye(n).reshape(degree + 1, pieces, n), BREAKS)
    c = [curve.derivative(k).c for k in range(max(degree, 2) + 1)]
    jumps = [np.roll(of[0], -1, axis=0) - of[-1] for of in c]
    C = [jump if periodic else jump[:-1] for jump in jumps[: smoothness + 1]]
    G, h = [], []
    for order, sign in map(SIGNS.get, names):
        G.append(sign * np.vstack([*c[order], jumps[order - 1][:-1]]))
        h.append(np.zeros(len(G[-1])))
        C += [jumps[0] if periodic else jumps[0][:-1]] * (order == 2)
    for end, sign in zip(bounds, (1, -1), strict=True):
        if end is not None:
            G.append(sign * np.vstack(c[0]))
            h.append(np.full(n, sign * end))
    Z = scipy.linalg.null_space(np.vstack([np.zeros(n), *C]))
    Q, R = np.linalg.qr(curve(T) @ Z)
    # The shortest step u with Eu ≥ f, by Lawson and Hanson's reduction. Rounding needs some room.
    E = np.vstack(G) @ Z @ np.linalg.inv(R)
    M = np.vstack([E.T, np.concatenate(h) - E @ Q.T @ Y - 1e-10])
    last = np.eye(len(M))[-1]
    r = M @ scipy.optimize.lsq_linear(M, last, (0, np.inf), "bvls", tol=1e-14).x - last
    return Q @ (Q.T @ Y - r[:-1] / r[-1])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("degree", "smoothness"), [(0, -1), (1, 0), (1, 1), (2, -1), (2, 1), (3, 0), (3, 2), (5, 3)]
)
def test_against_all_the_bernstein_conditions(degree, smoothness, periodic):
    for names, bounds in WISHES:
        options = {"degree": degree, "smoothness": smoothness, "periodic": periodic}
        fit = tlse.fit_piecewise(T, Y, BREAKS, shape=names, bounds=bounds, **options)
        expected = reference(degree, smoothness, periodic, names, bounds)
        # The last t of a periodic curve is read as the first, which differs if the curve jumps.
        assert fit(T[:-1]) == pytest.approx(expected[:-1], abs=1e-6), names
        curve = fit(FINE[:-1])
        for order, sign in map(SIGNS.get, names):
            assert (sign * np.diff(curve, order)).min() > -1e-11, names
        assert bounds[0] is None or curve.min() > bounds[0] - 1e-11
        assert bounds[1] is None or curve.max() < bounds[1] + 1e-11


@pytest.mark.parametrize(
    ("shape", "bounds", "degree"),
    [(("increasing", "decreasing"), None, 0), (("convex", "concave"), (None, np.inf), 1)],
)
def test_opposite_shapes_leave_a_line(shape, bounds, degree):
    fit = tlse.fit_piecewise(T, Y, BREAKS, shape=shape, bounds=bounds)
    assert fit(T) == pytest.approx(np.polyval(np.polyfit(T, Y, degree), T))


@pytest.mark.parametrize(("pieces", "degree", "shape"), [(200, 3, "convex"), (50, 5, "increasing")])
def test_long_straight_stretches(pieces, degree, shape):
    t, (order, sign) = np.linspace(0, 1, 10 * pieces), SIGNS[shape]
    y = np.sin(12 * t) + 0.05 * np.random.default_rng(0).standard_normal(len(t))
    curve = tlse.fit_piecewise(t, y, pieces, degree=degree, shape=shape)(t)
    assert (sign * np.diff(curve, order)).min() > -1e-11
    # The curves of one shape form a cone, so the residual is orthogonal to the best of them.
    assert (curve - y) @ curve == pytest.approx(0, abs=1e-8 * y @ y)


def test_equal_bounds_leave_a_constant():
    assert tlse.fit_piecewise(T, Y, 4, shape="convex", bounds=(2, 2))(FINE) == pytest.approx(2)


def test_a_shape_that_the_data_have_changes_nothing():
    fit = tlse.fit_piecewise(T, np.exp(T / 3), 5, shape=("increasing", "convex"), bounds=(0, 99))
    assert fit(FINE) == pytest.approx(tlse.fit_piecewise(T, np.exp(T / 3), 5)(FINE), rel=1e-12)
    assert not fit.solution.active.rows.any()


@pytest.mark.parametrize(("across", "up"), [(1e-9, 1e9), (1e9, 1e-9)])
def test_units_do_not_matter(across, up):
    options = {"shape": "convex", "smoothness": 0}
    fit = tlse.fit_piecewise(T * across, Y * up, BREAKS * across, **options)
    assert fit(T * across) / up == pytest.approx(tlse.fit_piecewise(T, Y, BREAKS, **options)(T))


@pytest.mark.parametrize(
    ("shape", "bounds", "rows"),
    [
        ("increasing", None, 102),
        ("convex", None, 101),
        (None, (0, None), 202),
        ("increasing", (0, 1), 104),
        (("increasing", "concave"), (0, 1), 104),
    ],
)
def test_redundant_rows_are_left_out(shape, bounds, rows):
    _, [(G, _)] = Shape.of(shape, bounds).rows(Basis(np.arange(101.0), 3, False), 2)
    assert G.shape[0] == rows


def test_with_points_to_meet_and_a_band():
    fit = tlse.fit_piecewise(T, Y, 8, shape="increasing", through=[(0, 0)], slopes=[(6, 0)])
    assert (fit(0), fit(6, 1)) == pytest.approx((0, 0), abs=1e-12)
    assert fit(FINE, 1).min() > -1e-12
    low, high = fit.band(T[1:])
    assert (low < high).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": "increasing", "through": [(1, 1), (5, 0)]}, "conflicts with the shape:"),
        ({"shape": "decreasing", "slopes": [(2, 1)]}, "conflicts with the shape:"),
        ({"shape": "increasing", "slopes": [(2, 1)], "periodic": True}, "with the shape:"),
        ({"bounds": (0, 1), "through": [(2, 3)]}, "conflicts with the bounds"),
        ({"bounds": (0, 9), "through": [(2, 3), (2, 4)]}, "no such curve"),
        ({"bounds": (1, 0)}, "at least 1 and at most 0"),
    ],
)
def test_conflicts(options, words):
    with pytest.raises(tlse.InconsistentConstraintsError, match=words):
        tlse.fit_piecewise(T, Y, BREAKS, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"shape": "monotone"},
        {"shape": 1},
        {"shape": ["convex", None]},
        {"bounds": 0},
        {"bounds": "01"},
        {"bounds": (0, 1, 2)},
        {"bounds": (np.nan, 1)},
        {"bounds": (0, [1, 2])},
        {"shape": "convex", "inequalities": (np.ones(20), 0)},
    ],
)
def test_bad_input(options):
    with pytest.raises(tlse.InputError, match=r"shape|bounds"):
        tlse.fit_piecewise(T, Y, BREAKS, **options)


def test_a_gap_in_the_data_is_named():
    t = T[(T < 2.5) | (T >= 3)]
    with pytest.raises(tlse.NongenericError, match=r"2\.5 to 3 "):
        tlse.fit_piecewise(t, t, BREAKS, degree=0, shape="increasing")


def test_other_methods_work_without_a_shape():
    fit = tlse.fit_piecewise(T, Y, 3, shape=(), bounds=(None, np.inf), method="qr-svd")
    assert fit(T) == pytest.approx(tlse.fit_piecewise(T, Y, 3)(T))
