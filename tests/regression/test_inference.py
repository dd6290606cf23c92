"""What a `Regression` offers for a paper, against statsmodels."""

import csv

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import tlse_sparse as tlse
from tlse_sparse import InputError, regress
from tlse_sparse._cli.main import main
from tlse_sparse._statistics import routes
from tlse_sparse.sklearn import TLSERegressor

OLS = {"std": {"y": 1}}


def table(q=60, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"x": rng.normal(3, 1, q), "z": rng.normal(size=q), "site": np.arange(q) % 12}
    )
    frame["g"], frame["s"] = np.array(list("abc"))[frame.site % 3], rng.uniform(0.5, 2, q)
    frame["y"] = rng.normal(1 + frame.x * (1 + frame.site % 3 / 5) + frame.site / 9, frame.s / 3)
    frame.loc[5, "y"] = np.nan
    return frame


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (OLS, {}),
        ({"std": {"y": "s"}}, {}),
        (OLS | {"formula": "robust"}, {"cov_type": "HC1", "use_t": True}),
        (OLS | {"cluster": "site"}, {"cov_type": "cluster", "use_t": True}),
        (OLS | {"absolute": True}, {"cov_type": "fixed scale", "use_t": False}),
    ],
)
def test_against_statsmodels(ours, theirs):
    frame = table()
    levels = ["g[a] = 0", "x:g[a] = 0"]
    fit = regress(frame, "y", ["g", "x", "x:g", "z"], constraints=levels, **ours)
    whole = frame.dropna()
    more = {"cov_kwds": {"groups": whole.site}} if "cluster" in ours else {}
    weights = whole.s ** (-2.0 if ours["std"]["y"] == "s" else 0)
    expected = smf.wls("y ~ g + x + x:g + z", whole, weights=weights).fit(**theirs, **more)
    found, free = pd.DataFrame(fit.table(0.9)), [0, 2, 3, 4, 6, 7, 8]
    assert list(found.name[4:8]) == ["x", "x:g[a]", "x:g[b]", "x:g[c]"]
    columns = expected.params, expected.bse, *expected.conf_int(0.1).T.values, expected.pvalues
    assert_allclose(found.iloc[free, 1:].T, columns, rtol=1e-7)
    assert_allclose(fit.covariance[np.ix_(free, free)], expected.cov_params(), rtol=1e-7)
    assert_allclose(fit.residuals, expected.resid.reindex(frame.index), atol=1e-10)
    assert fit.reduced_chi_square == pytest.approx(expected.ssr / expected.df_resid)
    test = fit.test("x = 1", "2 z + intercept = 0.5", "x:g[b] = x:g[c]")
    R = np.array([[0, 0, 0, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0, 2], [0, 0, 0, 0, 1, -1, 0]])
    theirs = expected.wald_test((R, [1, 0.5, 0]), use_f="absolute" not in ours, scalar=True)
    assert test[:2] == pytest.approx((theirs.statistic, theirs.pvalue), rel=1e-7)


def test_hypotheses_that_repeat_each_other_or_the_constraints():
    fit = regress(table(), "y", ["g", "x"], **OLS)
    expected = smf.ols("y ~ g + x", table()).fit().f_test("g[T.b] = 0, g[T.c] = 0")
    for texts in (["g[a] = 0", "g[b] = 0", "g[c] = 0"], ["g[a] = g[b] = g[c]", "g[a] = g[c]"]):
        assert fit.test(*texts)[:2] == pytest.approx((expected.fvalue, expected.pvalue))
        assert fit.test(*texts).degrees_of_freedom == (2, 55)
    for texts, cause in (
        (["x = 1", "x = 2"], "contradict"),
        (["g[a] + g[b] + g[c] = 1"], "contradict"),
        (["g[a] + g[b] + g[c] = 0"], "fix all"),
        (["x >= 0"], "must be an equality"),
        ([], "needs a hypothesis"),
        (["w = 0"], "can't be used"),
    ):
        with pytest.raises(InputError, match=cause):
            fit.test(*texts)


def test_a_test_of_a_polynomial_far_from_zero():
    near, how = table(), {"degree": {"x": 2}, **OLS}
    far = regress(near.assign(x=near.x + 1e6), "y", "x", **how).test("x = 0", "x^2 = 0")
    assert far.statistic == pytest.approx(smf.ols("y ~ x + I(x**2)", near).fit().fvalue, rel=1e-6)


@pytest.mark.parametrize("common", [[], ["x"]])
@pytest.mark.parametrize("correlation", [None, {("x", "y"): 0.4}])
def test_a_slope_for_each_group_is_each_groups_own_fit(common, correlation):
    frame, how = table(), {"std": {"x": 0.2, "y": "s"}, "correlation": correlation}
    fit, alone = (
        regress(frame, "y", ["g", *common, "x:g"], **how),
        regress(frame, "y", "x", **how, by="g"),
    )
    for level, own in alone.items():
        slope = fit.coefficients[f"x:g[{level}]"] + fit.coefficients.get("x", 0)
        assert slope == pytest.approx(own.coefficients["x"])
        assert fit.predict({"x": [2], "g": [level]}) == pytest.approx(own.predict({"x": [2]}))


def test_a_real_column_with_a_colon_wins(tmp_path):
    frame = table().assign(**{"x:g": np.arange(60)})
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    for own in (frame, path):
        assert list(regress(own, "y", "x:g", **OLS).coefficients) == ["intercept", "x:g"]
        assert "z:site[11]" in regress(own, "y", "z:site", **OLS).coefficients
        with pytest.raises(InputError, match="holds labels"):
            regress(own, "y", "g:site")


def test_a_reference_level():
    means = {"g": list("abc"), "y": [1, 3, 6]}
    assert regress(means, "y", "g", constraints="g[a] = 0").solution.x == pytest.approx(
        [1, 0, 2, 5]
    )
    tied = regress(means, "y", "g", constraints="g[a] = g[b]").solution.x
    assert tied == pytest.approx([10 / 3, -4 / 3, -4 / 3, 8 / 3])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("order", [["g", "site"], ["site", "g"]])
@pytest.mark.parametrize("constraints", [[], ["g[b] = 0", "site[4] = 0"]])
def test_nested_factors(order, intercept, constraints):
    frame = table()
    if not intercept and constraints:
        constraints = constraints[1:]
    how = {"factors": ["site"], "intercept": intercept, "constraints": constraints, **OLS}
    fit, expected = (
        regress(frame, "y", ["x", *order], **how),
        smf.ols("y ~ x + C(site)", frame).fit(),
    )
    assert fit.coefficients["x"] == pytest.approx(expected.params["x"])
    assert fit.standard_error("x") == pytest.approx(expected.bse["x"])
    assert "'site' is nested in 'g'" in fit.summary()


@pytest.mark.parametrize("std_X", [0, [0, 0, 0, 0.1], 0.01])
def test_a_positive_fit_on_one_hot_columns(std_X):
    group, x = np.arange(30) % 3, np.random.default_rng(0).normal(size=30)
    X, y = np.c_[np.eye(3)[group], x], np.array([2, -3, 5])[group] + 2 * x
    with pytest.warns(UserWarning, match="features 1 are held at 0"):
        model = TLSERegressor(positive=True, std_X=std_X).fit(X, y + 1e-3 * np.cos(np.arange(30)))
    assert [*model.coef_, model.intercept_] == pytest.approx([5, 0, 8, 2, -3], abs=1e-2)


def test_plots_on_the_callers_axes():
    frame, figure = table().dropna().rename(columns={"x": "$x$"}), matplotlib.figure.Figure()
    line, two = (regress(frame, "y", x, **OLS) for x in ("$x$", ["$x$", "z"]))
    results = line, two, two.solution, tlse.fit_piecewise(frame["$x$"], frame.y, 2)
    for axes, result in zip(figure.subplots(4), results, strict=True):
        assert tlse.plot(result, ax=axes) is figure
        assert axes.lines
    assert len(figure.axes) == 4
    assert not figure.axes[0].xaxis.label.get_parse_math()
    with pytest.raises(InputError, match="one Matplotlib Axes"):
        tlse.plot(line, ax=figure)


@pytest.fixture
def command(tmp_path):
    table().to_csv(tmp_path / "t.csv", index=False)

    def run():
        flags = ["--y", "y", "--x", "x", "--factor", "site", "-o", str(tmp_path / "o.csv")]
        assert main(["regress", str(tmp_path / "t.csv"), *flags]) == 0
        return next(csv.reader((tmp_path / "o.csv").read_text().splitlines()))

    return run


def test_the_output_marks_simulated_errors(command, monkeypatch):
    columns = ["name", "value", "standard_error", "lower_95", "upper_95"]
    assert command() == columns
    simulated = lambda fit, some, **_: tlse.standard_errors(fit, some, exact=False)  # noqa: E731
    monkeypatch.setattr("tlse_sparse._regression.result.standard_errors", simulated)
    assert command() == [*columns, "simulated"]


def test_the_coefficients_outlive_their_errors(command, monkeypatch, capsys):
    def fails(*_):
        raise tlse.ConvergenceError("rounding would swamp them")

    monkeypatch.setattr(routes, "_at_fixed_scatter", fails)
    monkeypatch.setattr("tlse_sparse._statistics.covariance.known_of", lambda _: None)
    assert command() == ["name", "value"]
    output = capsys.readouterr().out
    assert "site[11]" in output
    assert "Standard errors are unavailable: rounding would swamp them" in output
