"""Every pair of features agrees with a dense oracle, or is refused from the one table.

The oracle knows a model only as the covariance of all entries of [A B]. It minimises rᴴΓ⁻¹r with
SciPy, on each set of active rows in turn.
"""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

import tlse_sparse as tlse
from tlse_sparse import noise
from tlse_sparse._problem.combinations import REFUSED

from .inputs import chunked
from .sides import draw, vec

Q, N, SIZE = 30, 3, 0.02
FEATURES = {
    "model": "least squares, exact column, weights, entrywise, Stored, Relative, Observations, "
    "one ByRow, many ByRow, Shared",
    "form": "sparse, operator, Dask",
    "method": "qr-svd, pencil, inverse-iteration",
    "loss": "huber, tukey",
}
KIND = {name: kind for kind, names in FEATURES.items() for name in names.split(", ")}
ALONE = "complex, sides, constraint, bounds, inequality, penalty, scatter, minimum_norm"
KIND |= {name: name for name in ALONE.split(", ")}
PAIRS = [pair for pair in itertools.combinations(KIND, 2) if KIND[pair[0]] != KIND[pair[1]]]
PAIRS.sort(key=lambda pair: not {"complex", "penalty", "sides", "scatter", "tukey"} & set(pair))


def positive(rng, k, dtype):
    root = draw(rng, (k, k), dtype) + 2 * np.eye(k)
    return root @ root.conj().T


def model(has, M, rng):
    """The arguments of `solve`, and the covariance of vec(M), for M = [A B]."""
    width, dtype = M.shape[1], complex if "complex" in has else float
    S, arguments = np.ones(M.shape), {}
    if has & {"one ByRow", "many ByRow"}:
        stack = np.array([positive(rng, N + 1, dtype) for _ in range(Q)])
        stack[:] = stack[0] if "one ByRow" in has else stack
        whole = np.einsum("iab,ij->aibj", stack, np.eye(Q)).reshape(Q * (N + 1), -1)
        return {"noise": noise.ByRow(stack[0] if "one ByRow" in has else stack)}, whole
    if "Observations" in has:
        cov = scipy.linalg.block_diag(*(positive(rng, 2, dtype) for _ in range(Q // 2)))
        return {"noise": noise.Observations(cov)}, np.kron(np.diag(np.arange(width) >= N), cov)
    if "Shared" in has:  # each measurement stands in two rows
        rows, columns = (vec(index) for index in np.indices((Q, N + 1)))
        sources = np.where(columns < N, rows // 2 * N + columns, Q // 2 * N + rows)
        return {"noise": noise.Shared(rows, columns, sources)}, np.equal.outer(sources, sources)
    if has & {"least squares", "exact column"}:
        S[:, : N if "least squares" in has else 1] = 0
        arguments = {"std_A": S[0, :N]}
    elif "weights" in has:
        arguments = {"weights": rng.uniform(0.5, 2, Q)}
        S /= arguments["weights"][:, None]
    elif "entrywise" in has:
        S[:, :N] = rng.uniform(0.5, 2, (Q, N))
        arguments = {"std_A": S[:, :N]}
    elif "Stored" in has:
        S[:, :N], arguments = M[:, :N] != 0, {"noise": noise.Stored()}
    elif "Relative" in has:
        S, arguments = abs(M), {"noise": noise.Relative(1, 1)}
    return arguments, np.diag(vec(S) ** 2)


def posed(has):
    rng, dtype = np.random.default_rng(0), complex if "complex" in has else float
    k = 2 if "sides" in has else 1
    A = draw(rng, (Q, N), dtype) * (np.add.outer(range(Q), range(N)) % 4 > 0)
    X = 1 + np.add.outer(range(N), range(k)) + 0 * A[0, 0]
    B = A @ X + 5 * SIZE * draw(rng, (Q, k), dtype)
    B += (has & {"huber", "tukey"} != set()) * 2 * (np.arange(Q) == 7)[:, None]
    arguments, cov = model(has, np.c_[A, B], rng)
    if "scatter" in has:  # sizes that leave most of the misfit unexplained
        factor = SIZE / 10
        if isinstance(given := arguments.get("noise"), noise.Relative | noise.Stored):
            arguments["noise"] = type(given)(factor, factor)
        elif given is None:
            arguments["weights"] = arguments.get("weights", 1.0) / factor
        cov = cov * (
            1 if isinstance(given, noise.ByRow | noise.Observations | noise.Shared) else factor**2
        )
    forms = {"sparse": scipy.sparse.csr_array, "operator": aslinearoperator, "Dask": chunked}
    form = next((forms[name] for name in has & set(forms)), np.asarray)
    arguments |= {"A": form(A), "b": B if k > 1 else B[:, 0]}
    options = {
        "constraint": {"C": np.ones((1, N)), "d": X.sum(axis=0) if k == 1 else X.sum(axis=0)[None]},
        "bounds": {"bounds": (None, 2.95)},
        "inequality": {"inequalities": ([[1.0, 1.0, 0.0]], [2.97])},
        "penalty": {"penalty": tlse.Penalty(np.diff(np.eye(N), axis=0), 0.01)},
        "scatter": {"scatter": True},
        "minimum_norm": {"minimum_norm": True},
    }
    for name in has:
        arguments |= options.get(
            name, {KIND[name]: name} if KIND[name] in ("loss", "method") else {}
        )
    return arguments, np.c_[A, B], 1.0 * cov, X


def oracle(arguments, M, cov, start, weights):
    """x and its classical covariance. The `weights` of a loss are held fixed."""
    k, imaginary, penalty = start.shape[1], np.iscomplexobj(M), arguments.get("penalty")

    def parts(v):
        return np.r_[v.real, v.imag] if imaginary else v

    def numbers(v):
        return (np.array([1, 1j]) @ v.reshape(2, -1) if imaginary else v).reshape(N, k, order="F")

    def residuals(v):
        X = numbers(v)
        P = np.kron(np.r_[X, -np.eye(k)].T, np.eye(Q))
        root = np.linalg.cholesky(P @ cov @ P.conj().T)
        r = np.linalg.solve(root, P @ vec(M) * np.tile(weights, k) ** 0.5)
        return parts(r if penalty is None else np.r_[r, penalty.strength**0.5 * vec(penalty.L @ X)])

    limits = [([0, 0, 1], 2.95)] * ("bounds" in arguments)
    limits += [([1, 1, 0], 2.97)] * ("inequalities" in arguments)
    found = []
    for active in itertools.product((False, True), repeat=len(limits)):
        rows = [(np.ones(N), start.sum(axis=0))] * ("C" in arguments)
        rows += itertools.compress(limits, active)
        C = np.reshape([row for row, _ in rows], (-1, N))
        X0 = start + np.linalg.pinv(C) @ (
            np.reshape([d + np.zeros(k) for _, d in rows], (-1, k)) - C @ start
        )
        Z = np.kron(np.eye(k * (1 + imaginary)), scipy.linalg.null_space(C) if rows else np.eye(N))
        v0 = parts(vec(X0))
        fit = scipy.optimize.least_squares(
            lambda u, v0=v0, Z=Z: residuals(v0 + Z @ u),
            np.zeros(Z.shape[1]),
            "3-point",
            **dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14),
        )
        X = numbers(v0 + Z @ fit.x)
        if all((row @ X <= side + 1e-12).all() for row, side in limits):
            variances = np.diag(Z @ np.linalg.inv(fit.jac.T @ fit.jac) @ Z.T)
            variances = variances.reshape(1 + imaginary, -1).mean(axis=0)
            found.append((2 * fit.cost, X, np.sqrt(abs(variances))))
    return min(found, key=lambda own: own[0])


def is_from_the_table(error):
    patterns = (re.sub(r"\\{name(!r)?\\}", ".+", re.escape(text)) for text in REFUSED.values())
    return any(re.fullmatch(pattern, str(error)) for pattern in patterns)


@pytest.mark.slow(keep=100)
@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_a_pair_works_or_is_refused(pair):
    arguments, M, cov, truth = posed(has := set(pair))
    try:
        solution = tlse.solve(**arguments)
    except tlse.InputError as error:
        assert is_from_the_table(error)
        return
    E, f = solution.correction()
    corrected = M + np.c_[E @ np.eye(N), np.asarray(f)]
    X = solution.x.reshape(truth.shape)
    assert norm(corrected[:, :N] @ X - corrected[:, N:]) < 1e-10
    if "Relative" in has:
        cov = cov * np.diag(vec(abs(corrected) ** 2 / np.where(M == 0, 1, abs(M) ** 2)))
    cov[-Q:, -Q:] += (solution.scatter or 0) ** 2 * np.eye(Q)
    weights = np.asarray(solution.robust_weights) if "loss" in arguments else np.ones(Q)
    total, expected, errors = oracle(arguments, M, cov, truth, weights)
    spread = errors * solution.variance_factor**0.5
    # Relative sizes settle to a tenth of a standard error, and a rejected row keeps some weight.
    assert norm(X - expected) <= (0.1 * norm(spread) if "Relative" in has else 1e-6)
    if "loss" in arguments:
        assert weights[7] < 0.5
    elif not has & {"penalty", "Relative"}:
        assert solution.sigma**2 == pytest.approx(total, rel=1e-8)
        found = tlse.standard_errors(solution, formula="classical", absolute=True)
        assert vec(found) == pytest.approx(errors, rel=0.02, abs=1e-8)
    if solution.scatter:
        assert solution.variance_factor == pytest.approx(1, abs=1e-4)

    b = arguments["b"] + 0.01
    again, fresh = tlse.update(solution, b=b), tlse.solve(**arguments | {"b": b})
    assert norm(again.x - fresh.x) <= (0.2 * norm(spread) if "Relative" in has else 1e-6)
    if not has & {"huber", "tukey", "scatter", "Relative"}:  # which a derivative holds fixed
        change = tlse.solve(**arguments | {"b": arguments["b"] + 1e-6}).x - solution.x
        gradient = tlse.Derivative(solution).adjoint(np.ones_like(solution.x)).b
        assert 1e6 * change.sum().real == pytest.approx(np.asarray(gradient).sum().real, abs=1e-5)
    assert tlse.condition(solution).value > 0
    assert "standard error" in solution.summary()


def test_the_manual_shows_the_table():
    page = (Path(__file__).resolve().parents[1] / "docs" / "guides.md").read_text("utf-8")
    rows = re.findall(r"^\| (.*) \| (.*) \|$", page.partition("## What does not go")[2], re.M)[1:]
    shown = {frozenset([one, other]) for one, others in rows for other in others.split("; ")}
    assert shown == set(map(frozenset, REFUSED))
