"""Fits that estimate more than x, beside the same fits with that part given, or beside a peer."""

from functools import partial

import numpy as np
import scipy  # its parts load when used, and so weigh only on the cases that use them

import tlse_sparse as tlse
from tlse_sparse._statistics.cautions import cautions

from .ill_posed import picture

PIECES = 20


def _gross_errors(case, problem, **options):
    """1% of the rows are wrong by 20 to 100 of their standard deviations."""
    (A, b, C, d), rng = problem, np.random.default_rng(0)
    gross = rng.random(len(b)) < 0.01
    b = b + gross * rng.choice([-1, 1], len(b)) * rng.uniform(20, 100, len(b))
    return lambda: {"checked": tlse.solve(A, b, C, d, std_A=0, **options).report.error}


def _scattered(case, problem, **options):
    """An intercept and four noisy inputs, with a scatter of 0.5."""
    rng, true = np.random.default_rng(0), problem[0][:, :4]
    A = np.c_[np.ones(len(true)), rng.normal(true, 0.1)]
    b = rng.normal(1 + true @ [1, 2, 3, 4], np.hypot(0.1, 0.5))

    def run():
        solution = tlse.solve(A, b, std_A=[0, 0.1, 0.1, 0.1, 0.1], std_b=0.1, **options)
        assert not options or abs(solution.scatter - 0.5) < 4 * solution.scatter_error
        return {"checked": solution.report.error}

    return run


def _warnings(case, problem):
    solution = tlse.solve(*problem)
    return lambda: {"warnings": len(cautions(solution))}


def _deblurring(side):
    """A Gaussian blur of 2 pixels, and 1% of noise. A and L are PyLops operators."""
    import pylops

    rng, taps = np.random.default_rng(0), np.exp(-(np.arange(-6, 7) ** 2) / 8)
    kernel = np.outer(taps, taps) / taps.sum() ** 2
    A = pylops.signalprocessing.Convolve2D((side, side), kernel, offset=(6, 6))
    x, L = picture(side, rng), pylops.Gradient((side, side), kind="forward")
    return A, rng.normal(A @ x, 0.01), L, x


def _penalised(case, problem, *, given):
    A, b, L, x = problem
    solve = partial(tlse.solve, A, b, std_A=0, std_b=0.01)
    strength = solve(penalty=tlse.Penalty(L)).strength if given else "auto"

    def run():
        solution = solve(penalty=tlse.Penalty(L, strength))
        assert np.linalg.norm(solution.x - x) < np.linalg.norm(b - x)
        return {"checked": solution.report.error, "products": solution.report.products}

    return run


def _curve(points):
    rng, t = np.random.default_rng(0), np.linspace(0.2, 9.8, points)
    y = rng.normal(np.sin(t) + 0.3 * np.cos(2.5 * t), 0.05)
    return rng.normal(t, 0.05).clip(0, 10)[:, None], y, np.linspace(0, 10, PIECES + 1)


def _noisy_abscissae(case, problem):
    t, y, breaks = problem

    def run():
        fit = tlse.fit_piecewise(t[:, 0], y, breaks, std_t=0.05, std_b=0.05)
        return {"misfit": fit.solution.sigma**2}

    return run


def odrpack_spline(t, y, knots, std_t, std_y, start=None, **options):
    """On cubic B-splines, from least squares or a curve, with both derivatives given."""
    import odrpack

    def design(t):
        return scipy.interpolate.BSpline.design_matrix(t, knots, 3, extrapolate=True)

    B = design(t)
    return odrpack.odr_fit(
        lambda t, c: scipy.interpolate.BSpline(knots, c, 3)(t),
        t,
        y,
        np.linalg.solve((B.T @ B).toarray(), B.T @ (y if start is None else start(t))),
        weight_x=std_t**-2.0,
        weight_y=std_y**-2.0,
        jac_beta=lambda t, c: design(t).T.toarray(),
        jac_x=lambda t, c: scipy.interpolate.BSpline(knots, c, 3)(t, 1),
        **options,
    )


def _odrpack_spline(case, problem):
    t, y, breaks = problem
    knots = np.pad(breaks, 3, "edge")
    return lambda: {"misfit": odrpack_spline(t[:, 0], y, knots, 0.05, 0.05).sum_square}


PROBLEMS = {"deblurring": _deblurring, "curve": _curve}
TASKS = {
    "given_strength": partial(_penalised, given=True),
    "chosen_strength": partial(_penalised, given=False),
    "noisy_abscissae": _noisy_abscissae,
    "odrpack_spline": _odrpack_spline,
    "gross_errors": _gross_errors,
    "huber": partial(_gross_errors, loss="huber"),
    "as_stated": _scattered,
    "with_scatter": partial(_scattered, scatter=True),
    "warnings": _warnings,
}
