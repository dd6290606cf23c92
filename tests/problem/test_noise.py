"""The models of `tlse.noise` against the dense reference, and against each other."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy.linalg import norm

import tlse_sparse as tlse

from ..inputs import PRECONDITIONERS, operator
from ..reference import dense, relative_error
from ..structured import (
    NAMES,
    Adjustment,
    Point,
    case,
    in_columns,
    model,
    positive,
    scattered,
    series,
)

SOME = [
    "Observations: permuted band",
    "ByRow: one",
    "ByRow: each, some columns",
    "Shared: common source",
    "toeplitz: own b",
]


def assert_agrees(solution, fit):
    assert relative_error(solution.x, fit.x) < 1e-9
    assert solution.sigma**2 == pytest.approx(fit.value, rel=1e-9)
    assert solution.degrees_of_freedom == fit.degrees_of_freedom
    assert solution.residual == pytest.approx(fit.r, abs=1e-8)
    E, f = solution.correction()
    assert dense(E) == pytest.approx(fit.E, abs=1e-8)
    assert dense(E.T) == pytest.approx(fit.E.T, abs=1e-8)
    assert f == pytest.approx(fit.f, abs=1e-8)


@pytest.mark.parametrize("name", SOME)
def test_the_reference_finds_the_least_errors_that_make_the_equations_hold(name):
    (A, b, C, d), _, fit = case(name)
    n, root = len(fit.x), np.linalg.cholesky(fit.Sigma)

    def equations(v):
        both = np.column_stack([A, b]) + np.tensordot(root @ v[n:], fit.S, 1)
        return np.append(both @ np.append(v[:n], -1), C @ v[:n] - d)

    found = scipy.optimize.minimize(
        lambda v: v[n:] @ v[n:],
        np.append(model(name).x, np.zeros(len(root))),
        jac=lambda v: np.append(np.zeros(n), 2 * v[n:]),
        constraints={"type": "eq", "fun": equations},
        method="SLSQP",
        options={"ftol": 1e-10},
    )
    assert found.fun == pytest.approx(fit.value, rel=1e-7)
    assert found.x[:n] == pytest.approx(fit.x, abs=1e-5)
    assert root @ found.x[n:] == pytest.approx(fit.e, abs=1e-5)


@pytest.mark.parametrize("p", [0, 2])
@pytest.mark.parametrize("name", NAMES)
def test_against_the_reference(name, p):
    problem, noise, fit = case(name, p)
    solution = tlse.solve(*problem, noise=noise)
    assert_agrees(solution, fit)
    assert relative_error(solution.x, fit.x) <= max(100 * solution.report.error, 1e-9)
    if name.startswith(("Observations", "ByRow: one")):
        assert solution.report.minimum == "global"


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, operator])
@pytest.mark.parametrize("name", NAMES)
def test_any_form_of_the_matrices(name, form):
    (A, b, C, d), noise, fit = case(name)
    assert_agrees(tlse.solve(form(A), b, form(C), d, noise=noise), fit)


@pytest.mark.parametrize("preconditioner", PRECONDITIONERS[1:])
@pytest.mark.parametrize("name", SOME)
def test_any_preconditioner(name, preconditioner):
    (A, *rest), noise, fit = case(name)
    A = scipy.sparse.csr_array(A)
    assert_agrees(tlse.solve(A, *rest, noise=noise, preconditioner=preconditioner), fit)


@pytest.mark.parametrize("name", SOME)
def test_a_starting_point_and_dependent_constraints(name):
    (A, b, C, d), noise, fit = case(name)
    twice = np.vstack([C, 2 * C]), np.append(d, 2 * d)
    assert_agrees(tlse.solve(A, b, *twice, noise=noise, x0=fit.x + 0.01), fit)


@pytest.mark.parametrize("name", SOME)
def test_data_that_fit_exactly(name):
    A, x, _, _, noise = model(name)
    solution = tlse.solve(A, A @ x, noise=noise)
    assert relative_error(solution.x, x) < 1e-12
    assert solution.sigma < 1e-10


@pytest.mark.parametrize("name", SOME)
def test_constraints_that_leave_no_freedom(name):
    (A, b, _, _), noise, fit = case(name)
    solution = tlse.solve(A, b, np.eye(4), fit.x, noise=noise)
    assert solution.sigma**2 == pytest.approx(fit.value)
    assert solution.degrees_of_freedom == 24


@pytest.mark.parametrize("name", SOME)
def test_pickling(name):
    problem, noise, fit = case(name)
    solution = tlse.solve(*problem, noise=pickle.loads(pickle.dumps(noise)))
    errors, copy = tlse.standard_errors(solution), pickle.loads(pickle.dumps(solution))
    assert_agrees(copy, fit)
    assert tlse.standard_errors(copy) == pytest.approx(errors)
    record = pickle.loads(pickle.dumps(tlse.diagnostics(copy)))
    assert record.redundancy == pytest.approx(fit.redundancy)


def test_each_spelling_of_independent_errors_is_one_problem():
    (A, b, C, d), _, _ = case("ByRow: each")
    std = np.random.default_rng(0).uniform(0.05, 0.2, (24, 5))
    rows, columns = np.indices(std.shape).reshape(2, -1)
    expected = tlse.solve(A, b, C, d, std_A=std[:, :4], std_b=std[:, 4])
    for noise in (
        tlse.noise.ByRow(std[:, :, None] ** 2 * np.eye(5)),
        tlse.noise.Shared(rows, columns, np.arange(120), std=std.ravel()),
        tlse.noise.Shared(rows, columns, np.arange(120), std.ravel()),
        tlse.noise.Shared(rows, columns, np.arange(120), cov=np.diag(std.ravel() ** 2)),
    ):
        solution = tlse.solve(A, b, C, d, noise=noise)
        assert relative_error(solution.x, expected.x) < 1e-10
        assert solution.sigma == pytest.approx(expected.sigma)
        assert tlse.standard_errors(solution) == pytest.approx(tlse.standard_errors(expected))


@pytest.mark.parametrize("seed", range(5))
def test_one_covariance_for_all_rows_gives_the_lowest_eigenvector_of_pure_noise(seed):
    rng = np.random.default_rng(seed)
    both, cov = rng.standard_normal((20, 4)), positive(rng, 4)
    values, vectors = scipy.linalg.eigh(both.T @ both, cov)
    solution = tlse.solve(both[:, :3], both[:, 3], noise=tlse.noise.ByRow(cov))
    assert relative_error(solution.x, -vectors[:3, 0] / vectors[3, 0]) < 1e-8
    assert solution.sigma**2 == pytest.approx(values[0])
    assert solution.report.minimum == "global"


@pytest.mark.parametrize("seed", range(10))
def test_a_line_through_a_cloud_is_the_lowest_minimum(seed):
    rng = np.random.default_rng(seed)
    t, y = rng.standard_normal((2, 8))
    cov = np.array([positive(rng, 2, 2) * 10 ** rng.uniform(0, 2) for _ in t])
    slopes = np.tan(np.linspace(-1.57, 1.57, 4001))[:, None]
    weights = 1 / (cov[:, 0, 0] * slopes**2 - 2 * cov[:, 0, 1] * slopes + cov[:, 1, 1])
    r = slopes * t - y
    r -= np.average(r, 1, weights, keepdims=True)
    solution = tlse.solve(
        np.column_stack([t**0, t]), y, noise=tlse.noise.ByRow(cov, columns=[1, 2])
    )
    assert solution.sigma**2 <= (weights * r**2).sum(axis=1).min() * (1 + 1e-9)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_of_the_covariance_does_not_matter(scale):
    (A, b, C, d), _, fit = case("Shared: dense covariance")
    sources, rows, columns = fit.S.nonzero()
    noise = tlse.noise.Shared(rows, columns, sources, fit.S[fit.S != 0], cov=scale * fit.Sigma)
    solution = tlse.solve(A, b, C, d, noise=noise)
    assert relative_error(solution.x, fit.x) < 1e-9
    assert solution.sigma**2 * scale == pytest.approx(fit.value)


@pytest.mark.parametrize("pattern", ["hankel", "toeplitz"])
@pytest.mark.parametrize("kind", ["next column", "own b"])
def test_the_adjusted_samples_make_the_equations_hold(pattern, kind):
    (A, b, C, d), _, fit = case(f"{pattern}: {kind}")
    values = np.tensordot(fit.S, np.column_stack([A, b])) / fit.S.sum(axis=(1, 2))
    std, own_b = fit.Sigma.diagonal() ** 0.5, kind == "own b"
    sizes = {"std_A": std[:27], "std_b": std[27:]} if own_b else {"std_A": std}
    build = getattr(tlse.noise.Shared, pattern)
    solution = tlse.solve(A, b, C, d, noise=build(A.shape, values=values, **sizes))
    assert solution.adjusted() == pytest.approx(values + fit.e, abs=1e-9)
    both = np.tensordot(solution.adjusted(), fit.S, 1)
    assert norm(both @ np.append(solution.x, -1)) < 1e-10
    if own_b:
        solution = tlse.solve(A, b, C, d, noise=build(A.shape, values=values[:27], **sizes))
        assert solution.adjusted()[:27] == pytest.approx((values + fit.e)[:27], abs=1e-9)


def test_the_patterns_are_those_of_scipy():
    p = np.arange(9.0)
    hankel, toeplitz = scipy.linalg.hankel(p[:6], p[5:]), scipy.linalg.toeplitz(p[3:], p[3::-1])
    assert (np.tensordot(p, series("hankel", (6, 3), False), 1) == hankel).all()
    assert (np.tensordot(p, series("toeplitz", (6, 3), False), 1) == toeplitz).all()
    assert (np.tensordot(p, series("toeplitz", (6, 4), True)[:9, :, :4], 1) == toeplitz).all()


def test_a_similarity_between_two_noisy_frames():
    rng, m = np.random.default_rng(0), 15
    (u, v), x = rng.uniform(-100, 100, (2, m)), np.array([0.8, 0.6, 500, -200])
    i, even, odd = np.arange(m), np.arange(0, 2 * m, 2), np.arange(1, 2 * m, 2)
    rows = np.concatenate([even, odd, even, odd, even, odd])
    entries = rows, np.repeat([0, 1, 1, 0, 4, 4], m), np.repeat([0, 0, 1, 1, 2, 3], m) * m
    entries = *entries[:2], entries[2] + np.tile(i, 6), np.repeat([1, 1, -1, 1, 1, 1], m)
    S, shifts = scattered((2 * m, 4), *entries), np.tile(np.eye(2, 5, 2), (m, 1))
    true = [u, v, x[0] * u - x[1] * v + x[2], x[1] * u + x[0] * v + x[3]]
    values = np.ravel(true) + 0.1 * rng.standard_normal(4 * m)
    both = shifts + np.tensordot(values, S, 1)
    A, b = both[:, :4], both[:, 4]
    solution = tlse.solve(A, b, noise=tlse.noise.Shared(*entries, std=0.1, values=values))
    fit = Adjustment(A, b, None, None, S, 0.01 * np.eye(4 * m))
    assert_agrees(solution, fit)
    assert solution.adjusted() == pytest.approx(values + fit.e, abs=1e-9)
    assert (abs(solution.x - x) < 4 * tlse.standard_errors(solution)).all()


def test_a_long_filter_needs_nothing_dense():
    rng, q, taps = np.random.default_rng(0), 30_000, np.array([1, -0.5, 0.25, 0.8])
    signal = rng.standard_normal(q + 3)
    b = np.convolve(signal, taps, "valid") + 0.3 * rng.standard_normal(q)
    seen = signal + 0.3 * rng.standard_normal(q + 3)
    A = np.lib.stride_tricks.sliding_window_view(seen, 4)[:, ::-1]
    noise = tlse.noise.Shared.toeplitz(A.shape, std_A=0.3, std_b=0.3, values=seen)
    solution = tlse.solve(A, b, noise=noise)
    assert (abs(solution.x - taps) < 4 * tlse.standard_errors(solution)).all()
    assert solution.variance_factor == pytest.approx(1, abs=0.04)
    adjusted = np.convolve(solution.adjusted()[: q + 3], solution.x, "valid")
    assert adjusted == pytest.approx(b + solution.correction()[1], abs=1e-9)


@pytest.mark.parametrize("frequencies", [[0.1, 0.2], [0.05, 0.1]], ids=str)
@pytest.mark.slow(keep=1)
def test_two_slow_tones_in_a_long_series(frequencies):
    clean = np.cos(np.outer(np.arange(1004), frequencies)).sum(axis=1)
    p = clean + 0.05 * np.random.default_rng(0).standard_normal(1004)
    both, noise = scipy.linalg.hankel(p[:1000], p[999:]), tlse.noise.Shared.hankel((1000, 4))
    solution = tlse.solve(both[:, :4], both[:, 4], noise=noise)
    assert solution.sigma <= norm(p - clean)
    angles = np.sort(np.angle(np.roots(np.append(-1, solution.x[::-1]))))
    assert angles[2:] == pytest.approx(frequencies, abs=1e-4)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("fractions", [(0.03, 0.02), (0, 0.03), (0.03, 0)])
def test_relative_sizes_are_those_of_the_corrected_data(form, fractions):
    rng, shares = np.random.default_rng(0), np.repeat(fractions, [3, 1])
    A = rng.uniform(1, 3, (40, 3)) * (np.arange(120).reshape(40, 3) % 5 > 0)
    both = np.column_stack([A, A @ [1, 2, 3]]) * (1 + shares * rng.standard_normal((40, 4)))
    A, b, S = both[:, :3], both[:, 3], in_columns((40, 3), range(4))
    solution = tlse.solve(form(A), b, [1, 1, 1], 6, noise=tlse.noise.Relative(*fractions))
    corrected = both
    for _ in range(8):
        fit = Adjustment(A, b, [1, 1, 1], 6, S, np.diag((shares * corrected).ravel() ** 2))
        corrected = both + np.column_stack([fit.E, fit.f])
    errors = fit.covariance("sandwich").diagonal() ** 0.5
    assert (abs(solution.x - fit.x) < 0.1 * errors).all()
    assert tlse.standard_errors(solution, absolute=True) == pytest.approx(errors, rel=0.01)
    E, f = solution.correction()
    assert not dense(E)[A == 0].any()
    assert (A + dense(E)) @ solution.x == pytest.approx(b + f)
    assert pickle.loads(pickle.dumps(solution)).correction()[1] == pytest.approx(f)


@pytest.mark.parametrize("name", SOME)
def test_the_reference_has_the_derivatives_of_its_objective(name):
    (A, b, _, _), _, fit = case(name)
    x, v = fit.x + 0.1, np.random.default_rng(0).standard_normal(4)
    up, here, down = (Point(A, b, fit.S, fit.Sigma, x + h * v) for h in (1e-6, 0, -1e-6))
    assert (up.value - down.value) / 4e-6 == pytest.approx(here.gradient @ v, rel=1e-6)
    assert relative_error((up.gradient - down.gradient) / 2e-6, here.hessian @ v) < 1e-6
