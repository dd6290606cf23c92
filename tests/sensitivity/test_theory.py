"""The paper's identities and bounds, and the questions that users put with them."""

import numpy as np
import pytest
from numpy.linalg import norm

import tlse_sparse as tlse

from .. import problems
from ..reference import KINDS, Reference, dense, relative_error

PROBLEM = problems.gaussian(5, 2)
REFERENCE = Reference(*PROBLEM)


def kronecker(*problem):
    return dense(tlse.Derivative(tlse.solve(*problem)).kronecker)


def entry_amounts(reference, amounts):
    """The amount for each column of K_{L,h}."""
    A, b, C, d = (amounts.get(part, 0) for part in "AbCd")
    sizes = np.repeat([[C, d], [A, b]], [len(reference.C), len(reference.A)], axis=0)
    return np.repeat(sizes, [len(reference.x), 1], axis=1).ravel(order="F")


def test_theorem_3_5():
    x, H1, K, t = REFERENCE.x, REFERENCE.H1, REFERENCE.K, REFERENCE.t
    blocks = np.hstack([np.kron(x, H1) - K @ np.kron(np.eye(5), t), -H1])
    assert relative_error(kronecker(*PROBLEM), blocks) < 1e-12


def test_without_constraints_it_is_the_matrix_of_li_and_jia_and_of_baboulin_and_gratton():
    L, h = PROBLEM[:2]
    (m, n), x = L.shape, Reference(L, h).x
    r, rho2 = L @ x - h, 1 + x @ x
    inverse = np.linalg.inv(L.T @ L - r @ r / rho2 * np.eye(n))
    reflected = 2 * np.outer(L.T @ r, r) / (r @ r) - L.T
    LJ = inverse @ (reflected @ np.kron(np.append(x, -1), np.eye(m)) - np.kron(np.eye(n, n + 1), r))
    D = inverse @ (L.T - 2 * np.outer(x, r) / rho2)
    transposing = np.eye(m * n)[np.arange(m * n).reshape(n, m).T.ravel()]
    BG = np.hstack([-np.kron(x, D) - np.kron(r, inverse) @ transposing, D])
    assert relative_error(kronecker(L, h), LJ) < 1e-12
    assert relative_error(kronecker(L, h), BG) < 1e-12


def test_it_is_the_limit_of_the_weighted_derivative():
    errors = []
    for epsilon in (1e-1, 1e-2, 1e-3):
        weights = np.append([1 / epsilon] * 2, np.ones(15))
        weighted = kronecker(weights[:, None] * REFERENCE.L, weights * REFERENCE.h)
        errors.append(relative_error(weighted * np.tile(weights, 6), kronecker(*PROBLEM)))
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([100, 100], rel=0.2)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (3, 0.5)])
def test_the_second_normwise_bound(alpha, beta, exact):
    problem = problems.sparse()
    r, solution = Reference(*problem), tlse.solve(*problem)
    x = norm(r.x)
    s = np.sqrt(max(1, (beta / alpha) ** 2 + 1 / x**2) + beta / alpha)
    s *= np.hypot(alpha * norm(r.L), beta * norm(r.h)) / x
    inverses = x / beta * (norm(r.C_A_plus, 2) + norm(r.K_At, 2))
    truth = s * (inverses + (2 / beta + 1 / alpha) * norm(r.K, 2) * norm(r.t))
    found = tlse.condition_bound(solution, alpha=alpha, beta=beta, split=True, exact=exact)
    assert found.value == pytest.approx(truth, rel=1e-9 if exact else 2e-2)
    assert truth >= r.condition_bound("normwise", alpha, beta)


@pytest.mark.parametrize("exact", [True, False])
def test_kappa_A_and_kappa_b(exact):
    A, b = problems.sparse()[:2]
    r, solution = Reference(A, b), tlse.solve(A, b)
    gain, x = norm(r.K_At, 2), norm(r.x)
    truths = {"b": norm(b) * gain / x}
    truths["A"] = norm(r.A, 2) * (norm(r.residual) * norm(r.K, 2) + x * gain) / x
    for part, truth in truths.items():
        found = tlse.tls_condition(solution, part, exact=exact)
        assert found.value == pytest.approx(truth, rel=1e-9 if exact else 2e-2)
    with pytest.raises(tlse.InputError, match="no constraints"):
        tlse.tls_condition(tlse.solve(*PROBLEM), "A")


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("components", [None, [3], [0, -1], slice(2, 22)])
@pytest.mark.parametrize(
    "amounts",
    [{"A": 1}, {"b": 1}, {"C": 1}, {"d": 1}, {"A": 1, "b": 1}, {"A": 2, "b": 0.1, "C": 5, "d": 1}],
    ids=str,
)
def test_chosen_components_and_parts(amounts, components, exact):
    problem = problems.sparse(24, 4)
    r, solution = Reference(*problem), tlse.solve(*problem)
    rows = slice(None) if components is None else components
    sizes, data = entry_amounts(r, amounts), np.column_stack([r.L, r.h]).ravel(order="F")
    K, x = r.kronecker[rows] * sizes, r.x[rows]
    g = abs(K) @ abs(data)
    truths = (norm(K, 2) * norm(data[sizes > 0]) / norm(x), g.max() / abs(x).max(), max(g / abs(x)))
    for kind, truth in zip(KINDS, truths, strict=True):
        options = {"components": components, "perturb": amounts}
        found = tlse.condition(solution, kind, exact=exact, **options)
        assert found.value == pytest.approx(truth, rel=1e-9 if exact else 2e-2), kind
        assert tlse.condition_bound(solution, kind, exact=True, **options).value >= truth * (
            1 - 1e-9
        )


@pytest.mark.parametrize(
    "options", [{"perturb": "Ax"}, {"perturb": ""}, {"perturb": {"A": -1}}, {"components": [9]}]
)
def test_bad_choices(options):
    with pytest.raises(tlse.InputError, match=next(iter(options))):
        tlse.condition(tlse.solve(*PROBLEM), **options)


def test_the_error_bound_is_attained_by_the_worst_change():
    errors = {"A": 1e-7, "b": 1e-6}
    r, solution = REFERENCE, tlse.solve(*PROBLEM)
    data = np.column_stack([r.L, r.h]).ravel(order="F")
    reach = entry_amounts(r, errors) * abs(data)
    worst = reach * np.sign(r.kronecker[np.argmax(abs(r.kronecker) @ reach)])
    moved = (data + worst).reshape(-1, 6, order="F")
    x = tlse.solve(moved[2:, :5], moved[2:, 5], moved[:2, :5], moved[:2, 5]).x
    actual = abs(x - r.x).max() / abs(r.x).max()
    assert tlse.error_bound(solution, errors).value == pytest.approx(actual, rel=1e-4)


def test_normwise_error_bounds():
    r, solution = REFERENCE, tlse.solve(*PROBLEM)
    gains = {part: norm(r.kronecker * entry_amounts(r, {part: 1}), 2) for part in "Ad"}
    errors = {"A": 1e-3, "d": 1e-2}
    absolute = tlse.error_bound(solution, errors, "normwise", absolute=True)
    assert absolute.value == pytest.approx(1e-3 * gains["A"] + 1e-2 * gains["d"])
    relative = (1e-3 * gains["A"] * norm(r.A) + 1e-2 * gains["d"] * norm(r.d)) / norm(r.x)
    assert tlse.error_bound(solution, errors, "normwise").value == pytest.approx(relative)
    whole = tlse.error_bound(solution, 1e-3, "normwise")
    assert whole.value == pytest.approx(1e-3 * r.condition("normwise"))
    with pytest.raises(tlse.InputError, match="normwise"):
        tlse.error_bound(solution, 1e-3, absolute=True)
