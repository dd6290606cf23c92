"""Every error model takes inequalities, and what follows from a solution holds them fixed."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import tlse_sparse as tlse

Q, N = 14, 4
_rng = np.random.default_rng(5)
A = _rng.uniform(1, 2, (Q, N)) + 3 * np.eye(N)[np.arange(Q) % N]
B = A @ [1, -0.2, 2, 1.5] + 0.05 * _rng.standard_normal(Q)
C, D = np.array([[1.0, 1, 1, 1]]), np.array([4.3])
G, H = np.array([[0.0, 0, 1, -1], [1, 0, 0, 0]]), np.array([0.3, 5])
LIMITS = {"bounds": (0, None), "inequalities": (G, H)}
HELD = np.vstack([C, G[0], np.eye(N)[1]]), np.r_[D, H[0], 0]

SIZES, WEIGHTS = _rng.uniform(0.5, 1.5, (Q, N)), _rng.uniform(0.5, 2, Q)
SERIAL = scipy.linalg.toeplitz(0.5 ** np.arange(Q))
ROW = scipy.linalg.toeplitz(0.4 ** np.arange(N + 1))


def hankel(x):
    spread = scipy.linalg.convolution_matrix(np.r_[x, -1], Q)
    return spread.T @ spread


# The options of `solve`, and the covariance of Ax − b that they mean.
MODELS = {
    "plain": ({}, lambda x: (1 + x @ x) * np.eye(Q)),
    "least squares": ({"std_A": 0}, lambda x: np.eye(Q)),
    "columns": ({"std_A": [0, 1, 2, 0]}, lambda x: (1 + x[1] ** 2 + 4 * x[2] ** 2) * np.eye(Q)),
    "weights": ({"weights": WEIGHTS}, lambda x: np.diag((1 + x @ x) / WEIGHTS**2)),
    "entries": ({"std_A": SIZES}, lambda x: np.diag(1 + SIZES**2 @ x**2)),
    "observations": ({"noise": tlse.noise.Observations(SERIAL)}, lambda x: SERIAL),
    "by row": (
        {"noise": tlse.noise.ByRow(ROW)},
        lambda x: np.r_[x, -1] @ ROW @ np.r_[x, -1] * np.eye(Q),
    ),
    "shared": ({"noise": tlse.noise.Shared.hankel((Q, N))}, hankel),
}
OPTIONS = {name: options for name, (options, _) in MODELS.items()}
OPTIONS["relative"] = {"noise": tlse.noise.Relative(0.02, 0.05)}


@pytest.mark.parametrize("name", MODELS)
def test_against_a_general_minimiser(name):
    options, covariance = MODELS[name]

    def value(x):
        return (A @ x - B) @ np.linalg.solve(covariance(x), A @ x - B)

    found = scipy.optimize.minimize(
        value,
        np.ones(N),
        method="SLSQP",
        jac="3-point",
        bounds=[(0, None)] * N,
        constraints=[
            {"type": "eq", "fun": lambda x: C @ x - D},
            {"type": "ineq", "fun": lambda x: H - G @ x},
        ],
        tol=1e-13,
    )
    solution = tlse.solve(A, B, C, D, **LIMITS, **options)
    assert solution.x == pytest.approx(found.x, abs=1e-6)
    assert solution.sigma**2 == pytest.approx(found.fun, rel=1e-8)


@pytest.mark.parametrize("name", OPTIONS)
def test_as_if_the_active_rows_were_constraints(name):
    solution = tlse.solve(A, B, C, D, **LIMITS, **OPTIONS[name])
    twin = tlse.solve(A, B, *HELD, **OPTIONS[name])
    assert solution.active.lower.tolist() == [False, True, False, False]
    assert solution.active.rows.tolist() == [True, False]
    assert solution.active.smooth
    assert solution.multipliers == pytest.approx(twin.multipliers[:1])
    assert solution.active.row_multipliers[0] == pytest.approx(twin.multipliers[1])
    assert solution.active.lower_multipliers[1] == pytest.approx(-twin.multipliers[2])
    assert (solution.report.rank, solution.degrees_of_freedom) == (3, Q - N + 3)
    for figure in (
        lambda fit: fit.x,
        lambda fit: tlse.condition(fit, "normwise", exact=True).value,
        lambda fit: tlse.condition(fit, "mixed", exact=True).value,
        lambda fit: np.asarray(tlse.standard_errors(fit)),
        lambda fit: tlse.covariance(fit).toarray(),
        lambda fit: tlse.diagnostics(fit).redundancy,
        lambda fit: tlse.diagnostics(fit).standardized,
    ):
        assert figure(solution) == pytest.approx(figure(twin), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("name", ["plain", "least squares", "entries"])
def test_the_derivative_against_differences(name):
    rng, step = np.random.default_rng(6), 1e-5
    changes = [rng.standard_normal(part.shape) for part in (A, B, C, D)]

    def moved(by):
        parts = (part + by * change for part, change in zip((A, B, C, D), changes, strict=True))
        return tlse.solve(*parts, **LIMITS, **OPTIONS[name])

    found = tlse.Derivative(moved(0))(**dict(zip(("dA", "db", "dC", "dd"), changes, strict=True)))
    assert found == pytest.approx((moved(step).x - moved(-step).x) / (2 * step), abs=1e-7)
