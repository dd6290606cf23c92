"""Robust and clustered covariances, against scores from finite differences."""

from functools import partial

import numpy as np
import pandas
import pytest
import scipy.linalg

import tlse_sparse as tlse

from .. import problems
from ..inputs import chunked, operator
from ..models import MODELS, PROBLEM, Fit
from ..reference import dense
from ..sides import adjoint_mismatch
from .lines import line, tukey

LABELS = np.random.default_rng(0).integers(9, size=48)


def by_differences(terms, x, Q, labels):
    """H⁻¹SᵀSH⁻¹ with its factor, for an objective that is the sum of these terms."""

    def scores(y, h=1e-5):
        return np.array([terms(y + h * v) - terms(y - h * v) for v in Q.T]).T / (2 * h)

    H = np.array([(scores(x + 1e-4 * v) - scores(x - 1e-4 * v)).sum(0) for v in Q.T]) / 2e-4
    S, q = scores(x), len(terms(x))
    factor = q / (q - len(H))
    if labels is not None:
        S = np.array([S[labels == one].sum(axis=0) for one in set(labels)])
        factor = len(S) * (q - 1) / ((len(S) - 1) * (q - len(H)))
    root = Q @ np.linalg.solve(H, S.T)
    return factor * root @ root.T


@pytest.mark.parametrize("labels", [None, LABELS])
@pytest.mark.parametrize("name", MODELS)
def test_each_model(name, labels):
    fit, (A, b, C, _) = Fit(*PROBLEM, **MODELS[name]), PROBLEM

    def terms(x):
        return (A @ x - b) ** 2 / (fit.S**2 @ x**2 + fit.s**2)

    expected = by_differences(terms, fit.x, scipy.linalg.null_space(dense(C)), labels)
    solution, how = tlse.solve(*PROBLEM, **MODELS[name]), {"formula": "robust", "clusters": labels}
    found = tlse.covariance(solution, **how)
    assert found.toarray() == pytest.approx(expected, abs=1e-4 * abs(expected).max())
    assert tlse.standard_errors(solution, **how) == pytest.approx(np.diag(expected) ** 0.5, 1e-4)
    assert adjoint_mismatch(found, float) < 1e-10


@pytest.mark.parametrize("labels", [None, np.arange(200) % 20])
def test_with_a_loss(labels):
    A, b, _ = line(0, outliers="b")
    solution = tlse.solve(A, b, std_A=[0, 0.2], std_b=0.3, loss="tukey")

    def deviates(x):
        return abs(A @ x - b) / np.hypot(0.2 * x[1], 0.3)

    scale = np.median(deviates(solution.x)) / 0.67448975
    expected = by_differences(
        lambda x: -(tukey(deviates(x) / scale) ** 1.5), solution.x, np.eye(2), labels
    )
    found = tlse.covariance(solution, formula="robust", clusters=labels).toarray()
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("form", [operator, chunked, lambda A: A])
def test_each_route_and_form(form, clustered):
    A, b, C, d = problems.sparse(150, 3)
    how = (
        {"clusters": [f"site {i % 60}" for i in range(600)]} if clustered else {"formula": "robust"}
    )
    expected = np.diag(tlse.covariance(tlse.solve(A, b, C, d), **how).toarray()) ** 0.5
    solution = tlse.solve(form(A), b, C, d)
    assert tlse.standard_errors(solution, **how) == pytest.approx(expected, rel=1e-6)
    assert tlse.standard_errors(solution, **how, exact=False) == pytest.approx(expected, rel=0.25)


def test_correlated_rows_are_clusters():
    A, b, _ = line(1, 60)
    cov = [[[1, 0.5], [0.5, 1]]] * 30
    root = np.linalg.inv(np.linalg.cholesky(scipy.linalg.block_diag(*cov)))
    solution = tlse.solve(A, b, noise=tlse.noise.Observations(cov))
    whitened = tlse.solve(root @ A, root @ b, std_A=0)
    expected = tlse.standard_errors(whitened, clusters=np.arange(60) // 2)
    assert tlse.standard_errors(solution, formula="robust") == pytest.approx(expected)


def test_a_regression_stands_for_its_solution():
    A, b, _ = line(2, 48)
    fit = tlse.regress({"x": A[:, 1], "y": b, "g": LABELS}, "y", "x", cluster="g")
    expected = tlse.standard_errors(fit.solution, clusters=LABELS)
    assert np.sqrt(tlse.covariance(fit).diagonal()) == pytest.approx(expected)
    assert list(fit.standard_errors.values()) == pytest.approx(expected)
    assert "robust, from the residuals of 9 clusters" in fit.summary()
    assert tlse.condition(fit).value == tlse.condition(fit.solution).value
    assert tlse.diagnostics(fit).degrees_of_freedom == 46


def test_a_factor_within_the_clusters_is_named():
    table = {"y": line(2, 48)[1], "g": LABELS, "h": np.arange(48) % 2}
    summary = tlse.regress(table, "y", [], factors=["g", "h"], cluster="g").summary()
    assert "9 of the levels of 'g' lie within one cluster" in summary
    assert "levels of 'h'" not in summary


def test_absolute_is_the_default_only_of_the_result_that_was_told():
    A, b, _ = line(3, 30, sx=0)
    fit = tlse.regress({"x": A[:, 1], "y": b}, "y", "x", std={"y": 0.35}, absolute=True)
    told, scaled = (tlse.solve(A, b, std_A=0, std_b=0.35, absolute=a) for a in (True, None))
    assert tlse.standard_errors(fit) == pytest.approx(tlse.standard_errors(told))
    assert tlse.standard_errors(fit.solution) == pytest.approx(tlse.standard_errors(scaled))
    assert tlse.standard_errors(told, absolute=False) == pytest.approx(tlse.standard_errors(scaled))
    assert tlse.standard_errors(told) != pytest.approx(tlse.standard_errors(scaled))


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"clusters": [1, 2]}, "a label for each of 48 rows"),
        ({"clusters": np.zeros(48)}, "one label"),
        ({"clusters": [None, *LABELS[1:]]}, "no label for row 0"),
        ({"clusters": np.r_[LABELS[1:], np.nan]}, "no label for row 47"),
        ({"clusters": LABELS, "formula": "classical"}, "imply formula='robust'"),
        ({"clusters": pandas.Series(LABELS)[::-1]}, "order"),
    ],
)
def test_refusals(how, cause):
    with pytest.raises(tlse.InputError, match=cause):
        tlse.standard_errors(tlse.solve(PROBLEM[0], pandas.Series(PROBLEM[1])), **how)


def test_a_regression_keeps_its_clusters_and_its_true_sizes():
    rng, g = np.random.default_rng(0), np.arange(200) // 10
    table = {"x": rng.normal(size=20)[g], "y": rng.normal(rng.normal(size=20)[g]), "g": g}
    fit = partial(tlse.regress, table, "y", "x", std={"y": 0.1}, absolute=True)
    plain, clustered = fit(), fit(cluster="g")
    found = tlse.standard_errors(clustered, formula="robust")
    assert found == pytest.approx(tlse.standard_errors(plain, clusters=g))
    found = tlse.standard_errors(clustered, formula="sandwich")
    assert found == pytest.approx(tlse.standard_errors(plain))
    found = tlse.diagnostics(clustered).standardized
    assert found == pytest.approx(tlse.diagnostics(plain).standardized)
