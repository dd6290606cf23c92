"""Printed answers with correlated and shared errors, from the package and from the reference."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import tlse_sparse as tlse

from ..structured import Adjustment, in_columns, line, niemeier, published, series, york


@pytest.fixture(params=["reference", "package"])
def fit(request):
    """The same figures from either source. `noise` makes the package's model."""

    def package(problem, S, Sigma, noise, start=None):
        solution = tlse.solve(*problem, noise=noise())
        return SimpleNamespace(
            x=solution.x,
            value=solution.sigma**2,
            variance_factor=solution.variance_factor,
            covariance=lambda name: tlse.covariance(
                solution, absolute=True, formula=name
            ).toarray(),
            by_measurements=lambda S: np.transpose(
                [tlse.Derivative(solution)(dA=part[:, :-1], db=part[:, -1]) for part in S]
            ),
        )

    def reference(problem, S, Sigma, noise, start=None):
        return Adjustment(*problem, S, Sigma, start)

    return package if request.param == "package" else reference


@pytest.mark.parametrize("variant", ["correlated", "uncorrelated", "correlated_fixed_point"])
@pytest.mark.parametrize("name", ["york_ceresfit_set1", "york_ceresfit_set3"])
def test_york(name, variant, fit, data):
    points, answers = published(data, name)
    (problem, cov), printed = york(points, variant), answers[variant]
    S, Sigma = in_columns(problem[0].shape, [1, 2]), scipy.linalg.block_diag(*cov)
    found = fit(problem, S, Sigma, lambda: tlse.noise.ByRow(cov, columns=[1, 2]))
    assert found.x == pytest.approx([printed["intercept"], printed["slope"]], rel=1e-10, abs=0)
    assert found.variance_factor == pytest.approx(printed["mswd"], rel=1e-10)
    # The printed errors are propagated at the observed points, as the derivative does.
    errors, M = [printed["intercept_se"], printed["slope_se"]], found.by_measurements(S)
    propagated = abs(M @ Sigma @ M.T).diagonal() ** 0.5
    assert propagated[1] == pytest.approx(errors[1], rel=1e-8)
    assert propagated[0] == pytest.approx(errors[0], rel=3e-3)
    # The two formulas work at the adjusted points, and differ from that by up to 1.5% and 9%.
    for formula, share in (("sandwich", 0.02), ("classical", 0.1)):
        assert abs(found.covariance(formula).diagonal()) ** 0.5 == pytest.approx(errors, share)


@pytest.mark.parametrize("name", ["iso28037_section7", "iso28037_section10"])
def test_iso_28037(name, fit, data):
    points, printed = published(data, name)
    (A, b), Sigma = line(points), scipy.linalg.block_diag(points["Ux"], points["Uy"])
    S = np.concatenate([in_columns(A.shape, [1]), in_columns(A.shape, [2])])
    sources, rows, columns = S.nonzero()
    found = fit(
        (A, b, None, None), S, Sigma, lambda: tlse.noise.Shared(rows, columns, sources, cov=Sigma)
    )
    cov = found.covariance("classical")
    figures = np.round([*found.x, *cov.diagonal() ** 0.5, cov[0, 1]], 4).tolist()
    assert figures == [printed[key] for key in ("a", "b", "se_a", "se_b", "cov_ab")]
    assert round(found.value, 3) == printed["chi2"]


def test_slra(fit, data):
    samples, printed = published(data, "slra_hankel_sine")
    p = np.array(samples["p"])
    A = np.column_stack([p[:-2], p[1:-1]])
    S = series("hankel", A.shape, own_b=False)
    # From least squares a plain descent runs off, so the reference is told where to start.
    problem, start = (A, p[2:], None, None), [-1, 1.9]
    found = fit(problem, S, np.eye(len(p)), lambda: tlse.noise.Shared.hankel(A.shape), start)
    # The file has 15 digits of an iteration that stopped after about 7.
    assert found.x == pytest.approx(printed["x"], rel=1e-6)
    assert round(found.value, 7) == printed["min_squared_norm"]


def assert_niemeier(printed, variances, x, value, cov, redundancy, standardized, residual):
    heights = [1000 * height for (height,) in printed["adjusted"].values()]
    assert x[:5] == pytest.approx(heights, rel=1e-13)
    assert round(value, 6) == printed["sum_of_squares"]
    assert cov[np.triu_indices(5)] == pytest.approx(printed["cov_upper_by_rows_mm2"], rel=1e-7)
    assert (redundancy * variances).round(3).tolist() == printed["qrr"]
    assert (100 - 100 * np.sqrt(1 - redundancy)).round(3).tolist() == printed["f_percent"]
    signed = np.copysign(printed["std_residual"], printed["err_obs_mm"])
    assert standardized.round(3).tolist() == signed.tolist()
    assert (residual / redundancy).round(3).tolist() == printed["err_obs_mm"]


def test_niemeier_by_the_reference(data):
    network, printed = published(data, "snooping_niemeier")
    problem, variances = niemeier(network)
    fit = Adjustment(*problem, in_columns((9, 6), [6]), np.diag(variances))
    cov, standardized = fit.variance_factor * fit.N, fit.standardized / fit.variance_factor**0.5
    assert_niemeier(printed, variances, fit.x, fit.value, cov, fit.redundancy, standardized, fit.r)


@pytest.mark.parametrize(
    "sizes",
    [
        lambda v: {"std_A": 0, "std_b": v**0.5},
        lambda v: {"noise": tlse.noise.Observations(scipy.sparse.diags_array(v))},
        lambda v: {"noise": tlse.noise.ByRow(v[:, None, None], columns=[6])},
        lambda v: {"noise": tlse.noise.Shared(range(9), [6] * 9, range(9), std=v**0.5)},
    ],
    ids=["sizes", "Observations", "ByRow", "Shared"],
)
def test_niemeier(sizes, data):
    network, printed = published(data, "snooping_niemeier")
    problem, variances = niemeier(network)
    solution = tlse.solve(*problem, **sizes(variances))
    found, cov = tlse.diagnostics(solution), tlse.covariance(solution).toarray()
    rows = found.redundancy, found.standardized, solution.residual
    assert_niemeier(printed, variances, solution.x, found.chi_square, cov, *rows)
    assert found.degrees_of_freedom == printed["dof"]
    assert (found.p_value > 0.05) == printed["global_test_passed"]
