"""Published cases in which the stated sizes don't explain the errors."""

import numpy as np
import pytest

import tlse_sparse as tlse

pytestmark = pytest.mark.filterwarnings("error::tlse_sparse.FitWarning")


def test_the_scatter_of_galaxies(published):
    case = published("scatter_gama")
    expected = next(iter(case["published"]["computed by"].values()))  # LtsFit
    model = case["data"], "logrekpc", "logmstar"
    std = {"logrekpc": "logrekpc_err", "logmstar": "logmstar_err"}
    with pytest.warns(tlse.FitWarning, match="slopes are biased.*scatter=True"):
        assert tlse.regress(*model, std=std).coefficients["logmstar"] == pytest.approx(0.64, 0.01)
    fit = tlse.regress(*model, std=std, scatter=True)
    for name, own in (("intercept", "intercept"), ("slope", "logmstar")):
        assert fit.coefficients[own] == pytest.approx(expected[name][0], rel=1e-4)
        assert fit.standard_errors[own] == pytest.approx(expected[name][1], rel=0.15)
    assert fit.scatter == pytest.approx(expected["scatter"][0], rel=1e-4)
    assert fit.solution.scatter_error == pytest.approx(expected["scatter"][1], rel=0.05)


def test_huber_on_the_stack_loss(published):
    case = published("outliers_hogg_stackloss")
    table = case["data"]["stackloss"]
    fit = tlse.regress(table, "stack.loss", list(table)[:3], std={"stack.loss": 1}, loss="huber")
    expected = case["published"]["computed by"]["stackloss statsmodels RLM"]
    assert fit.solution.x == pytest.approx(expected, rel=1e-6)


def test_tukey_on_hoggs_table(published):
    table = published("outliers_hogg_stackloss")["data"]["hogg"]
    errors = {"std": {"x": "x_err", "y": "y_err"}, "correlation": {("x", "y"): "corxy"}}
    fit = tlse.regress(table, "y", "x", **errors, loss="tukey")
    assert np.flatnonzero(fit.outliers).tolist() == [1, 2, 3]
    assert fit.coefficients["x"] == pytest.approx(2.24, abs=0.11)  # theirs, without those rows


def test_robust_errors_of_engels_law(published):
    case = published("robust_se_engel_grunfeld")
    expected = case["published"]["computed by"]["engel foodexp ~ income"]
    model = case["data"]["engel"], "foodexp", "income"
    fit = tlse.regress(*model, std={"foodexp": 1}, formula="robust")
    assert list(fit.standard_errors.values()) == pytest.approx(expected["HC1"], rel=1e-9)


def test_grunfelds_firms_as_clusters(published):
    case = published("robust_se_engel_grunfeld")
    expected = list(case["published"]["computed by"].values())[1]["cluster by firm"]
    model = case["data"]["grunfeld"], "invest", ["value", "capital", "firm"]
    fit = tlse.regress(*model, std={"invest": 1}, cluster="firm")
    assert [fit.standard_error(name) for name in ("value", "capital")] == pytest.approx(expected)
    table = fit.table()
    width = (table["upper"] - table["value"])[1] / table["standard_error"][1]
    assert width == pytest.approx(2.228139)  # Student's t for 11 firms


def test_creatinine_with_a_constant_share_of_error(published):
    case = published("deming_creatinine")
    model, printed = (case["data"], "plasma.crea", "serum.crea"), case["published"]["printed"]
    plain = [printed["deming"][name][0] for name in ("intercept", "slope")]
    assert tlse.regress(*model).solution.x == pytest.approx(plain, rel=1e-5)
    fit = tlse.regress(*model, std=dict.fromkeys(case["data"], "10%"))
    # Theirs gives both values of a pair one size, from their mean.
    expected = list(printed["weighted deming (constant CV)"].values())
    assert fit.solution.x == pytest.approx(expected, abs=0.01)
