"""`regress` against dense formulas, and the tables and constraints that it takes."""

import html.parser
import pickle
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.optimize
import scipy.sparse
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

from tlse_sparse import InconsistentConstraintsError, InputError, NongenericError, plot, regress


def table(rows=40, seed=0):
    rng = np.random.default_rng(seed)
    p, q = rng.normal(size=(2, rows))
    feed = np.resize(["soy", "casein", "linseed"], rows)
    y = 1 + 0.3 * p + 0.7 * q + 0.1 * rng.normal(size=rows)
    sizes = rng.uniform(0.05, 0.2, (2, rows))
    return {"p": p, "q": q, "y": y, "feed": feed, "sp": sizes[0], "sy": sizes[1]}


def values(fit):
    return np.array(list(fit.coefficients.values()))


def test_least_squares_matches_the_textbook():
    data = table()
    fit = regress(data, "y", ["p", "q"], std={"y": 1})
    X = np.column_stack([np.ones(40), data["p"], data["q"]])
    x, (squares,), *_ = np.linalg.lstsq(X, data["y"])
    covariance = np.linalg.inv(X.T @ X) * (variance := squares / 37)
    assert list(fit.coefficients) == list(fit.standard_errors) == ["intercept", "p", "q"]
    assert_allclose(values(fit), x, rtol=1e-12)
    assert_allclose(list(fit.standard_errors.values()), np.diag(covariance) ** 0.5, rtol=1e-10)
    spread = np.einsum("ij,jk,ik->i", X, covariance, X)
    for interval, variances in (("confidence", spread), ("prediction", spread + variance)):
        value, lower, upper = fit.predict(data, interval=interval, level=0.9)
        half = scipy.stats.t.ppf(0.95, 37) * np.sqrt(variances)
        assert_allclose([value, upper - value, value - lower], [X @ x, half, half], rtol=1e-9)


def test_the_default_is_orthogonal_regression():
    data = table()
    points = np.column_stack([data[name] for name in "pqy"])
    normal = np.linalg.svd(points - points.mean(axis=0))[2][-1]
    expected = np.append(normal @ points.mean(axis=0), -normal[:2]) / normal[2]
    assert_allclose(values(regress(data, "y", ["p", "q"])), expected, rtol=1e-11)


@pytest.mark.parametrize("rho", [None, 0.6, "rho"])
def test_sizes_and_correlations_by_row(rho):
    data = table() | {"rho": np.linspace(-0.8, 0.8, 40)}
    correlation = None if rho is None else {("y", "p"): rho}
    fit = regress(data, "y", ["q", "p"], std={"y": "sy", "p": "sp"}, correlation=correlation)
    r, sp, sy = data.get(rho, rho or 0), data["sp"], data["sy"]

    def misfits(c):
        variance = sy**2 + (c[2] * sp) ** 2 - 2 * c[2] * r * sp * sy
        return (c[0] + c[1] * data["q"] + c[2] * data["p"] - data["y"]) / np.sqrt(variance)

    best = scipy.optimize.least_squares(misfits, [1, 0, 0], "cs", ftol=None, xtol=1e-15, gtol=None)
    assert_allclose(values(fit), best.x, rtol=1e-7)


def test_predictions_cover_new_measurements():
    rng, covered = np.random.default_rng(3), []

    def drawn(rows):
        true, (sx, sy) = rng.uniform(0, 10, rows), rng.uniform(0.1, 0.5, (2, rows))
        noise = rng.normal(size=(2, rows))
        return {"x": true + sx * noise[0], "y": 1 + 2 * true + sy * noise[1], "sx": sx, "sy": sy}

    for _ in range(30):
        fit, new = regress(drawn(30), "y", "x", std={"x": "sx", "y": "sy"}), drawn(200)
        _, lower, upper = fit.predict(new, interval="prediction")
        covered.append((lower < new["y"]) & (new["y"] < upper))
    assert 0.93 < np.mean(covered) < 0.97


@pytest.mark.parametrize("intercept", [True, False])
def test_a_factor_gives_the_group_means(intercept):
    data = table()
    fit = regress(data, "y", ["feed"], intercept=intercept)
    means = pd.DataFrame(data).groupby("feed")["y"].mean()
    expected = {f"feed[{level}]": mean - intercept * means.mean() for level, mean in means.items()}
    assert fit.coefficients == pytest.approx(
        expected | ({"intercept": means.mean()} if intercept else {})
    )


def test_a_factor_with_100_000_levels():
    rng, levels = np.random.default_rng(1), 100_000
    group, x = np.tile(np.arange(levels), 3), rng.normal(size=3 * levels)
    y = rng.normal(size=levels)[group] + 2 * x + rng.normal(size=3 * levels)
    fit = regress({"g": group, "x": x, "y": y}, "y", ["x"], factors=["g"], std={"y": 1})
    u, v = ((w.reshape(3, -1) - w.reshape(3, -1).mean(axis=0)).ravel() for w in (x, y))
    slope = u @ v / (u @ u)
    error = np.sqrt(np.sum((v - slope * u) ** 2) / (2 * levels - 1) / (u @ u))
    assert len(fit.coefficients) == levels + 2
    assert (fit.coefficients["x"], fit.standard_errors["x"]) == pytest.approx((slope, error))
    assert "… and 99,996 more" in fit.summary()


@pytest.mark.parametrize("kind", ["mapping", "pandas", "nullable", "polars", "csv"])
def test_incomplete_rows_are_dropped_together(kind, tmp_path):
    whole = table()
    data = {name: column.tolist() for name, column in whole.items()}
    data["y"][3] = data["p"][3] = data["sy"][8] = data["feed"][20] = data["q"][30] = None
    pd.DataFrame(data).to_csv(path := tmp_path / "t.csv", index=False)
    given = {
        "mapping": data,
        "pandas": pd.DataFrame(data),
        "nullable": pd.DataFrame(data).convert_dtypes(),
        "polars": pl.DataFrame(data),
        "csv": path,
    }[kind]
    fit = regress(given, "y", ["p", "feed"], std={"y": "sy"})
    kept = {name: np.delete(column, [3, 8, 20]) for name, column in whole.items()}
    expected = regress(kept, "y", ["p", "feed"], std={"y": "sy"})
    assert fit.dropped == 3
    assert fit.coefficients == pytest.approx(expected.coefficients, rel=1e-11)
    assert "37 rows, without 3 that are incomplete" in fit.summary()


def test_predict_keeps_the_rows_of_a_frame():
    fit = regress(table(), "y", ["p", "feed"])
    found = fit.predict({"p": [0, None, 0], "feed": ["soy", "soy", "casein"]})
    own = [fit.coefficients[name] for name in ("feed[soy]", "feed[casein]")]
    assert_allclose(found, np.insert(own, 1, np.nan) + fit.coefficients["intercept"])
    with pytest.raises(InputError, match="row 0 has the level 'oats'"):
        fit.predict({"p": [0], "feed": ["oats"]})


@pytest.mark.parametrize(
    "texts",
    [
        ["p + q = 1"],
        "q=1-p",
        ["2*(p + q)/4 == 0.5"],
        ["2p + 2q = 2"],
        ["1 <= `p` + q <= 1"],
        ["−p − q = −1"],
    ],
)
def test_ways_to_write_a_constraint(texts):
    data = table()
    slope, intercept = np.polyfit(data["p"] - data["q"], data["y"] - data["q"], 1)
    fit = regress(data, "y", ["p", "q"], std={"y": 1}, constraints=texts)
    assert_allclose(values(fit), [intercept, slope, 1 - slope], rtol=1e-10)


def test_bounds_match_bounded_least_squares():
    data = table()
    fit = regress(data, "y", ["p", "q"], std={"y": 1}, constraints=["p >= 0.5", "0 <= q <= 1"])
    X = np.column_stack([np.ones(40), data["p"], data["q"]])
    bounds = [-np.inf, 0.5, 0], [np.inf, np.inf, 1]
    assert_allclose(values(fit), scipy.optimize.lsq_linear(X, data["y"], bounds, "bvls").x)
    assert "active: 1 lower bound" in fit.summary()


NAMES = [
    "<script>alert(1)</script>",
    "=1+1",
    "a + b",
    "$\\frac$",
    "__import__('os')",
    "87Rb/86Sr",
    "\x1b[2Jx",
    "2",
]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text(name, tmp_path):
    data = table()
    data[name] = data.pop("p")
    fit = regress(data, "y", [name, "q"], constraints=[f"`{name}` + q = 1"])
    assert fit.coefficients[name] + fit.coefficients["q"] == pytest.approx(1, abs=1e-14)
    assert "\x1b" not in fit.summary()

    tags, texts, parser = set(), [], html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(fit._repr_html_())
    assert tags == {"div", "p", "b", "table", "thead", "tbody", "tr", "th", "td", "pre"}
    assert name in texts or "\x1b" in name

    label = plot(fit, tmp_path / "a.svg").axes[0].get_xticklabels()[1]
    assert not label.get_parse_math()
    assert label.get_text() == name or "\x1b" in name


def test_a_name_needs_backticks_only_if_it_is_ambiguous():
    data = table() | {"p-q": table(seed=1)["p"], "87Rb/86Sr": table(seed=2)["p"]}
    fit = regress(data, "y", ["q", "87Rb/86Sr"], constraints=["87Rb/86Sr = 0.25"])
    assert fit.coefficients["87Rb/86Sr"] == pytest.approx(0.25)
    with pytest.raises(InputError, match="several ways"):
        regress(data, "y", ["p", "q", "p-q"], constraints=["p-q = 0"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": ["r"]}, "no column 'r'; the columns are 'p'"),
        ({"x": ["p", "y"]}, "each once, and not y"),
        ({"y": "feed"}, "must hold real numbers, but row 0 has 'soy'"),
        ({"std": {"sp": 1}}, "neither y nor an x"),
        ({"std": {"y": -1}}, "0 or more"),
        ({"std": {"y": "q"}}, r"0 or more, but is -.* in row \d"),
        ({"std": {"y": 0}}, "every column exact"),
        ({"std": 0.1}, "must be a mapping"),
        ({"x": ["feed"], "std": {"feed": 1, "y": 1}}, "holds labels"),
        ({"std": {"y": 1}, "correlation": {("p", "y"): 0.5}}, "'p' is exact"),
        ({"correlation": {("p", "y"): 1.5}}, "from −1 to 1"),
        ({"correlation": {("p", "y"): 0.9, ("q", "y"): 0.9, ("p", "q"): -0.9}}, "contradict"),
        ({"constraints": ["p * q = 1"]}, "not linear"),
        ({"constraints": ["p > 0"]}, "write <= or >="),
        ({"constraints": ["r = 0"]}, "coefficients 'intercept', 'p', 'q'"),
        ({"constraints": ["__import__('os').getcwd() = 0"]}, "can't be used"),
        ({"formula": "jackknife"}, "formula"),
        (
            {"table": {"p": [1, 2, "n.d", 4], "q": [1, 0, 2, 5], "y": [1, 2, 3, 4]}},
            "row 2 has 'n.d'",
        ),
        ({"table": {"p": [1, 2], "q": [1], "y": [1, 2]}}, "one length"),
        ({"table": {"p": [np.inf], "q": [1], "y": [1]}}, "infinite in row 0"),
        ({"table": {"p": [1j], "q": [1], "y": [1]}}, "real numbers, but row 0 has '1j'"),
        ({"table": {"y": [date(2024, 1, 2)], "q": [1], "p": [1]}}, "has '2024-01-02'"),
        ({"table": np.eye(3)}, "not a ndarray"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        regress(**{"table": table(), "y": "y", "x": ["p", "q"]} | change)


def test_failures_name_coefficients_and_constraints():
    data = table() | {"twice": 2 * table()["p"]}
    with pytest.raises(NongenericError, match=r"do not determine .*'(p|twice)'"):
        regress(data, "y", ["p", "q", "twice"], std={"y": 1})
    with pytest.raises(InconsistentConstraintsError, match=r"hold: 'p = \d', 'p = \d'$"):
        regress(data, "y", ["p", "q"], constraints=["q = 0", "p = 1", "p = 2"])
    with pytest.raises(InconsistentConstraintsError, match="p >= 2, p <= 1"):
        regress(data, "y", ["p", "q"], constraints=["p >= 2", "p <= 1"])


def test_the_summary_leads_with_the_answer_and_names_a_blunder():
    frame = pd.DataFrame(table(), index=[f"S{i}" for i in range(40)])
    frame.loc["S7", "y"] += 3
    before, fit = frame.copy(), regress(frame, "y", ["p", "q"], std={"y": 0.1})
    text = fit.summary()
    order = [
        "95% interval",
        "Errors:",
        "Degrees of freedom: 37",
        "MSWD): ",
        "row 'S7'",
        "(suspect)",
        "digit",
    ]
    assert sorted(order, key=text.index) == order
    assert frame.equals(before)
    assert pickle.loads(pickle.dumps(fit)).coefficients == fit.coefficients


def test_an_exact_fit_has_no_standard_errors_unless_the_sizes_are_true():
    data = {"x": [0, 1], "y": [1, 3]}
    assert np.isnan(regress(data, "y", "x").standard_errors["x"])
    assert "no degrees of freedom" in regress(data, "y", "x").summary()
    fit = regress(data, "y", "x", std={"y": 0.1}, absolute=True)
    assert fit.standard_errors["x"] == pytest.approx(0.1 * np.sqrt(2))


def test_the_picture_of_a_line():
    data, std = table(), {"p": "sp", "y": "sy"}
    data["y"] = 1 + data["p"] + data["sy"] * data["q"] + 4 * (np.arange(40) == 5)

    def legend(figure):
        return [text.get_text() for text in figure.legends[0].get_texts()]

    assert "± 1 standard deviation" in legend(plot(regress(data, "y", "p", std=std)))
    figure = plot(regress(data, "y", "p", std=std, correlation={("p", "y"): 0.5}))
    assert {"95% ellipse", "95% band"} < set(legend(figure))
    drawn = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    assert_array_equal(drawn["suspect"], [[data["p"][5], data["y"][5]]])
    rim = (drawn["95% ellipse"] - [data["p"][0], data["y"][0]]) / [data["sp"][0], data["sy"][0]]
    distances = np.einsum("ij,jk,ik->i", rim, np.linalg.inv([[1, 0.5], [0.5, 1]]), rim)
    assert_allclose(distances, scipy.stats.chi2.ppf(0.95, 2), rtol=1e-4)
