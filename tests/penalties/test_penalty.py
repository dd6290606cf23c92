"""A penalty with every error model, against dense formulas and a general minimiser."""

import json
import pickle

import dask.array
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy.linalg import inv, norm
from scipy.sparse.linalg import aslinearoperator

import tlse_sparse as tlse
from tlse_sparse import Penalty, noise
from tlse_sparse._cli.main import main

from ..inputs import chunked

N, STRENGTH = 6, 3.0
L = np.diff(np.eye(N), axis=0)
CENTRE = np.linspace(1, 0, N)
PENALTY = Penalty(L, STRENGTH, CENTRE)


def problem(q, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((q, N)) * (rng.random((q, N)) < 0.8), np.linspace(1, 2, N)
    return A, A @ x + 0.2 * rng.standard_normal(q), np.ones((1, N)), np.array([9.0])


def models(A):
    """The arguments for each, and the covariance of its residuals at x."""
    q, rng = len(A), np.random.default_rng(1)
    S, s, R = rng.uniform(0.02, 0.1, A.shape), rng.uniform(0.1, 0.3, q), rng.normal(0, 0.03, (7, 7))
    cov = 0.04 * scipy.linalg.toeplitz(0.5 ** np.arange(q))
    rows = np.arange(q)
    places = np.r_[rows, rows], np.repeat([0, N], q), np.r_[q + rows // 2, rows]
    shared = noise.Shared(*places, np.repeat([0.1, 0.2], q))
    pairs = np.equal.outer(np.arange(q) // 2, np.arange(q) // 2)
    return {
        "least squares": ({"std_A": 0, "std_b": 0.2}, lambda x: 0.04 * np.eye(q)),
        "plain": ({}, lambda x: (1 + x @ x) * np.eye(q)),
        "exact b": ({"std_A": 0.1, "std_b": 0}, lambda x: 0.01 * x @ x * np.eye(q)),
        "weights": ({"weights": 1 / s}, lambda x: np.diag((1 + x @ x) * s**2)),
        "entrywise": ({"std_A": S, "std_b": s}, lambda x: np.diag(S**2 @ x**2 + s**2)),
        "stored": (
            {"noise": noise.Stored(0.1, 0.2)},
            lambda x: np.diag(0.01 * (A != 0) @ x**2 + 0.04),
        ),
        "observations": ({"noise": noise.Observations(cov)}, lambda x: cov),
        "by row": (
            {"noise": noise.ByRow(R.T @ R)},
            lambda x: norm(R @ np.append(x, -1)) ** 2 * np.eye(q),
        ),
        "shared": ({"noise": shared}, lambda x: 0.01 * x[0] ** 2 * pairs + 0.04 * np.eye(q)),
    }


NAMES = list(models(np.eye(N)))


def minimised(A, b, C, d, covariance, start):
    Z, base = scipy.linalg.null_space(C), np.linalg.lstsq(C, d)[0]

    def terms(y):
        x = base + Z @ y
        whitened = np.linalg.solve(np.linalg.cholesky(covariance(x)), A @ x - b)
        return np.r_[whitened, STRENGTH**0.5 * L @ (x - CENTRE)]

    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    return base + Z @ scipy.optimize.least_squares(terms, Z.T @ start, "3-point", **tight).x


@pytest.mark.parametrize("q", [4, 20])
@pytest.mark.parametrize("name", NAMES)
def test_the_answer_and_its_statistics(name, q):
    A, b, C, d = problem(q)
    errors, covariance = models(A)[name]
    solution = tlse.solve(A, b, C, d, **errors, penalty=PENALTY)
    x = solution.x
    assert x == pytest.approx(minimised(A, b, C, d, covariance, np.linspace(1, 2, N)), abs=1e-6)
    r, precision, (E, f) = A @ x - b, inv(covariance(x)), solution.correction()
    corrected = A + E @ np.eye(N)
    assert corrected @ x == pytest.approx(b + f)
    assert solution.residual == pytest.approx(r)
    assert (solution.sigma**2, solution.strength) == pytest.approx((r @ precision @ r, STRENGTH))

    Z = scipy.linalg.null_space(C)
    inverse = Z @ inv(Z.T @ (corrected.T @ precision @ corrected + STRENGTH * L.T @ L) @ Z) @ Z.T
    hat = corrected @ inverse @ corrected.T @ precision
    assert solution.degrees_of_freedom == pytest.approx(q - hat.trace())
    assert solution.variance_factor == pytest.approx(solution.sigma**2 / (q - hat.trace()))
    assert tlse.diagnostics(solution).redundancy == pytest.approx(1 - hat.diagonal(), abs=1e-7)
    classical = tlse.covariance(solution, absolute=True, formula="classical").toarray()
    assert classical == pytest.approx(inverse, abs=1e-9)
    sandwich, noisy = tlse.standard_errors(solution, absolute=True), (corrected != A).any()
    assert sandwich == pytest.approx(inverse.diagonal() ** 0.5, rel=0.3 if noisy else 1e-9)
    assert "Penalty: strength 3," in solution.summary()


@pytest.mark.parametrize("name", [name for name in NAMES if name != "stored"])
def test_the_derivative_and_the_condition_numbers(name):
    A, b, C, d = problem(8)
    errors, data = models(A)[name][0], np.c_[np.r_[C, A], np.r_[d, b]]

    def solved(M):
        return tlse.solve(M[1:, :N], M[1:, N], M[:1, :N], M[:1, N], **errors, penalty=PENALTY)

    solution, change = solved(data), np.random.default_rng(2).standard_normal(data.shape)
    K = (tlse.Derivative(solution).kronecker.T @ np.eye(N)).T
    moved = (solved(data + 1e-6 * change).x - solved(data - 1e-6 * change).x) / 2e-6
    assert K @ change.ravel("F") == pytest.approx(moved, abs=1e-6)
    normwise = norm(K, 2) * norm(data) / norm(solution.x)
    assert tlse.condition(solution).value == pytest.approx(normwise)
    mixed = (abs(K) @ abs(data).ravel("F")).max() / abs(solution.x).max()
    assert tlse.condition(solution, "mixed").value == pytest.approx(mixed)
    assert tlse.Derivative(solution).adjoint(np.eye(N)[2]).b == pytest.approx(K[2, -8:])


def test_a_stiff_penalty_keeps_the_digits_of_the_derivative():
    A, b, _, _ = problem(12)
    solution = tlse.solve(A, b, std_A=0, penalty=Penalty(L, 1e18))
    a = A.sum(axis=1)  # x is all but constant
    assert solution.x == pytest.approx(np.full(N, a @ b / (a @ a)), rel=1e-12)
    assert tlse.Derivative(solution).adjoint(np.eye(N)[0]).b == pytest.approx(a / (a @ a))
    assert tlse.Derivative(solution)(db=a) == pytest.approx(np.ones(N))
    assert solution.degrees_of_freedom == pytest.approx(11)


@pytest.mark.parametrize("std_A", [0, 0.1])
@pytest.mark.parametrize("form", ["A", "L", "both", "Dask"])
def test_operators_and_dask(form, std_A):
    A, b, C, d = problem(20)
    expected = tlse.solve(A, b, C, d, std_A=std_A, penalty=PENALTY)
    given = {"A": aslinearoperator(A), "both": aslinearoperator(A), "L": A}.get(form)
    own = aslinearoperator(L) if form in ("L", "both") else scipy.sparse.coo_array(L)
    with dask.config.set(scheduler="synchronous"):
        given = chunked(A, 3) if form == "Dask" else given
        found = tlse.solve(given, b, C, d, std_A=std_A, penalty=Penalty(own, STRENGTH, CENTRE))
        assert found.x == pytest.approx(expected.x)
        assert found.degrees_of_freedom == pytest.approx(expected.degrees_of_freedom)
        assert tlse.standard_errors(found) == pytest.approx(tlse.standard_errors(expected))
        assert tlse.condition(found).value == pytest.approx(tlse.condition(expected).value, 1e-3)
        redundancy = np.asarray(tlse.diagnostics(found).redundancy)
        assert redundancy == pytest.approx(tlse.diagnostics(expected).redundancy)


@pytest.mark.parametrize("std_A", [0, 0.1])
def test_bounds(std_A):
    A, b, _, _ = problem(4)
    found = tlse.solve(A, b, std_A=std_A, std_b=0.2, penalty=PENALTY, bounds=(None, 1.5))

    def objective(x):
        misfit = norm(A @ x - b) ** 2 / (0.04 + std_A**2 * x @ x)
        return misfit + STRENGTH * norm(L @ (x - CENTRE)) ** 2

    limits = {"bounds": [(None, 1.5)] * N, "jac": "3-point", "tol": 1e-15}
    assert found.active.upper.any()
    assert found.x == pytest.approx(
        scipy.optimize.minimize(objective, CENTRE, **limits).x, abs=1e-5
    )


@pytest.mark.parametrize("std_A", [0, 0.1])
def test_complex_data_are_their_real_form(std_A):
    (A, b, _, _), (iA, ib, _, _) = problem(5), problem(5, 1)
    found = tlse.solve(A + 1j * iA, b + 1j * ib, std_A=std_A, penalty=Penalty(L, 2, 1j * CENTRE))
    real, twice = np.block([[A, -iA], [iA, A]]), scipy.linalg.block_diag(L, L)
    penalty = Penalty(twice, 2, np.r_[0 * CENTRE, CENTRE])
    expected = tlse.solve(real, np.r_[b, ib], std_A=std_A, penalty=penalty)
    assert found.x == pytest.approx(expected.x[:N] + 1j * expected.x[N:])
    E, f = found.correction()
    assert (A + 1j * iA) @ found.x + E @ found.x == pytest.approx(b + 1j * ib + f)
    assert found.degrees_of_freedom == pytest.approx(expected.degrees_of_freedom / 2, rel=0.01)


def test_several_right_hand_sides():
    A, b, _, _ = problem(5)
    B = np.c_[b, b[::-1]]
    found = tlse.solve(A, B, std_A=0, penalty=Penalty(strength=2))
    assert found.x == pytest.approx(np.linalg.solve(A.T @ A + 2 * np.eye(N), A.T @ B))
    with pytest.raises(tlse.InputError, match="one right-hand side"):
        tlse.solve(A, B, penalty=Penalty())


def test_the_robust_formula_keeps_the_prior():
    A, b, _, _ = problem(40)
    found = tlse.solve(A, b, std_A=0, penalty=PENALTY)
    inverse, scores = inv(A.T @ A + STRENGTH * L.T @ L), A * found.residual[:, None]
    middle = 40 / found.degrees_of_freedom * scores.T @ scores
    expected = inverse @ (middle + found.variance_factor * STRENGTH * L.T @ L) @ inverse
    assert tlse.covariance(found, formula="robust").toarray() == pytest.approx(expected)
    assert tlse.standard_errors(found, clusters=np.arange(40)) == pytest.approx(
        expected.diagonal() ** 0.5
    )


def test_updates_and_pickles():
    A, b, C, d = problem(20)
    last = tlse.solve(A, b, C, d, std_A=0, std_b=0.5)
    arguments = {"A": A, "b": b, "C": C, "d": d, "std_A": 0, "std_b": 0.5}
    steps = "penalty", PENALTY, "b", -b, "penalty", Penalty(L), "b", b, "std_A", 1, "penalty", None
    for name, value in zip(steps[::2], steps[1::2], strict=True):
        arguments[name] = value
        last, fresh = tlse.update(last, **{name: value}), tlse.solve(**arguments)
        assert last.x == pytest.approx(fresh.x)
        assert last.strength == pytest.approx(fresh.strength)
        moved = pickle.loads(pickle.dumps(last))
        assert tlse.standard_errors(moved) == pytest.approx(tlse.standard_errors(fresh))


def test_a_strength_of_zero_is_no_penalty():
    found = tlse.solve(*problem(20), penalty=Penalty(strength=0))
    assert (found.strength, tlse.solve(*problem(20)).strength) == (0, None)
    assert found.x == pytest.approx(tlse.solve(*problem(20)).x)


def test_the_callers_arrays_are_copied():
    own, centre = L.copy(), CENTRE.copy()
    penalty = Penalty(own, STRENGTH, centre)
    own[:], centre[:] = 0, 0
    expected = tlse.solve(*problem(4), penalty=PENALTY).x
    assert tlse.solve(*problem(4), penalty=penalty).x == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: {"penalty": 0.1}, "must be a tlse_sparse.Penalty"),
        (lambda: {"penalty": Penalty(strength=-1)}, "strength must be 'auto' or"),
        (lambda: {"penalty": Penalty(strength="gcv")}, "strength must be 'auto' or"),
        (lambda: {"penalty": Penalty(strength=np.nan)}, "strength must be 'auto' or"),
        (lambda: {"penalty": Penalty(np.eye(3))}, "A's 6 columns"),
        (lambda: {"penalty": Penalty(np.nan * L)}, "L holds a NaN"),
        (lambda: {"penalty": Penalty(centre=[1, 2])}, "the shape of x"),
        (lambda: {"penalty": Penalty(1j * L)}, "penalty is complex"),
        (lambda: {"penalty": PENALTY, "method": "qr-svd"}, "takes no penalty"),
        (lambda: {"penalty": PENALTY, "minimum_norm": True}, "give one"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(tlse.InputError, match=cause):
        tlse.solve(*problem(20), **make())


@pytest.mark.parametrize("strength", [1, "auto"])
def test_a_direction_that_nothing_fixes(strength):
    with pytest.raises(tlse.NongenericError, match="neither Ax nor the penalty"):
        tlse.solve(L, np.arange(5.0), std_A=0, penalty=Penalty(L, strength))


def test_the_filter_of_hodrick_and_prescott(data):
    case = json.loads((data / "published" / "hp_filter_stata.json").read_text())
    identity = np.eye(len(y := case["data"]["y"]))
    penalty = Penalty(np.diff(identity, 2, axis=0), case["data"]["lam"])
    found = tlse.solve(identity, y, std_A=0, penalty=penalty)
    assert found.x == pytest.approx(case["published"]["trend"], rel=1e-9)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    A, b, _, _ = problem(4)
    for name, value in {"A": A, "b": b, "L": L, "c": CENTRE}.items():
        np.savetxt(f"{name}.txt", value)
    flags = "-L L.txt --strength 3 --centre c.txt --json"
    assert main(["solve", "A.txt", "b.txt", *flags.split()]) == 0
    found, expected = json.loads(capsys.readouterr().out), tlse.solve(A, b, penalty=PENALTY)
    assert found["x"] == pytest.approx(expected.x)
    assert found["effective_unknowns"] == pytest.approx(4 - expected.degrees_of_freedom)
