"""`regress(by=)` against one call for each group, `table`, and what is computed only when read."""

import csv
import json
import pickle
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from tlse_sparse import InputError, NongenericError, condition, regress
from tlse_sparse._cli.main import main
from tlse_sparse._regression import result

from .test_regress import table

COLUMNS = ["name", "value", "standard_error", "lower", "upper", "p_value"]


def frame(rows=120):
    labels = np.random.default_rng(0).choice(5, rows, p=[0.1, 0.11, 0.12, 0.27, 0.4])
    return pd.DataFrame(table(rows) | {"run": 10 * labels})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"std": {"y": "sy"}, "absolute": True},
        {"std": {"y": "sy", "p": "sp", "q": 0.1}, "formula": "classical"},
        {"std": {"p": 1}, "intercept": False, "constraints": "p + q = 1"},
        {"constraints": "p >= 0.3"},
        {"std": {"y": "sy", "p": "sp"}, "correlation": {("p", "y"): 0.5}},
        {"factors": "feed"},
    ],
)
def test_each_group_is_fitted_as_it_would_be_alone(options, loops):
    data = frame()
    fits = regress(data, "y", ["p", "q"], by="run", **options)
    whole = pd.DataFrame(fits.table(0.9))
    assert list(whole) == ["run", *COLUMNS]
    assert list(fits) == [0, 10, 20, 30, 40]
    for label, own in data.groupby("run"):
        alone = regress(own, "y", ["p", "q"], **options)
        expected = pd.DataFrame(alone.table(0.9))
        for found in (whole[whole.run == label], pd.DataFrame(fits[label].table(0.9))):
            assert list(found.name) == list(expected.name)
            assert_allclose(found[COLUMNS[1:]], expected[COLUMNS[1:]], rtol=1e-5, atol=1e-12)
    assert fits[40].summary().split("\n")[0] == alone.summary().split("\n")[0]
    assert condition(fits[40].solution).value == pytest.approx(condition(alone.solution).value)


def test_a_table_against_linregress():
    data = table()
    found = regress(data, "y", "p", std={"y": 1}).table(level=0.9)
    line = scipy.stats.linregress(data["p"], data["y"])
    half = scipy.stats.t(38).ppf(0.95) * line.stderr
    expected = ["p", line.slope, line.stderr, line.slope - half, line.slope + half, line.pvalue]
    assert [found[name][1] for name in COLUMNS] == pytest.approx(expected)
    assert pl.DataFrame(found).shape == (2, 6)

    found = regress(data, "y", "p", std={"y": 2}, absolute=True).table()
    z = found["value"] / found["standard_error"]
    assert_allclose(found["p_value"], 2 * scipy.stats.norm.sf(abs(z)))
    assert_allclose(found["upper"] - found["value"], 1.959964 * found["standard_error"], 1e-6)
    with pytest.raises(InputError, match="level"):
        regress(data, "y", "p").table(95)


@pytest.mark.parametrize("as_file", [False, True])
def test_a_bad_group_spoils_no_other(as_file, tmp_path):
    data = frame()
    data.loc[data.run == 0, "p"] = 1.0
    data.loc[data.run == 10, "y"] = np.nan
    data.loc[data.index[data.run == 20][0], "sy"] = -1.0
    data.loc[data.index[data.run == 30][:2], "p"] = np.nan
    data.to_csv(path := tmp_path / "t.csv", index=False)
    fits = regress(path if as_file else data, "y", "p", std={"y": "sy"}, by="run")
    assert sorted(fits) == [30, 40]
    assert (fits[30].dropped, fits[40].dropped) == (2, 0)
    assert "no row" in str(fits.errors[10])
    assert "is -1 in" in str(fits.errors[20])
    assert 0 not in fits
    with pytest.raises(NongenericError, match="do not determine"):
        fits[0]
    with pytest.raises(KeyError):
        fits[1]
    values = pd.DataFrame(fits.table()).groupby("run").value
    assert values.count().to_dict() == {0: 0, 10: 0, 20: 0, 30: 2, 40: 2}


@pytest.mark.parametrize(
    "labels",
    [
        ["b", "a"],
        [2.5, 1.0],
        [True, False],
        np.array([7, 3], np.uint8),
        [date(2020, 1, 2), date(2020, 1, 1)],
        np.array(["2020-01-02", "2020-01-01"], "datetime64[ns]"),
    ],
)
def test_labels_keep_their_type(labels):
    column = np.tile(labels, 20) if isinstance(labels, np.ndarray) else labels * 20
    fits = regress(table() | {"name": column}, "y", "p", by="name")
    assert list(fits) == list(labels[::-1])
    assert isinstance(next(iter(fits)), type(labels[0]) | int)
    assert fits.table()["name_"] == [labels[1]] * 2 + [labels[0]] * 2


@pytest.mark.parametrize(
    ("texts", "labels"),
    [(["1", "2"], [1, 2]), (["1", "2.5"], [1.0, 2.5]), (["01", "2"],) * 2, (["1.1", "1.10"],) * 2],
)
def test_labels_in_a_file_are_numbers_if_that_loses_nothing(texts, labels, tmp_path):
    pd.DataFrame(table() | {"g": texts * 20}).to_csv(tmp_path / "t.csv", index=False)
    assert list(map(repr, regress(tmp_path / "t.csv", "y", "p", by="g"))) == list(map(repr, labels))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "absent"}, "no column"),
        ({"by": "p"}, "labels the groups"),
        ({"by": ["run", "feed"]}, "one column"),
        ({"by": "run", "std": {"y": -1}}, "0 or more"),
        ({"by": "run", "constraints": "r = 1"}, "'r"),
    ],
)
def test_a_fault_in_the_arguments_is_raised(options, words):
    with pytest.raises(InputError, match=words):
        regress(frame(), "y", "p", **options)


def test_the_result_owns_its_data_and_can_be_pickled():
    data, stages = table(), []
    expected = regress(data, "y", "p", by="feed")["soy"].solution.residual
    fits = regress(data, "y", "p", by="feed", callback=lambda step: stages.append(step.stage))
    data["p"][:] = data["y"][:] = 0
    assert_allclose(pickle.loads(pickle.dumps(fits))["soy"].solution.residual, expected)
    assert set(stages) == {"groups"}


def levels(count=400):
    rng = np.random.default_rng(0)
    return table(8 * count) | {"f": rng.integers(count, size=8 * count)}


def test_one_error_and_the_summary_do_not_compute_all(monkeypatch):
    real, counts = result.standard_errors, []

    def counted(solution, some, **options):
        counts.append(len(some))
        return real(solution, some, **options)

    monkeypatch.setattr(result, "standard_errors", counted)
    fit = regress(levels(), "y", "p", factors="f")
    one, summary = fit.standard_error("p"), fit.summary()
    assert counts == [1, 6]
    assert type(fit.standard_errors) is dict
    assert one == pytest.approx(fit.standard_errors["p"], rel=1e-4)
    assert f"{one:.4g}" in summary
    with pytest.raises(InputError, match="no coefficient 'q'"):
        fit.standard_error("q")


def test_long_statistics_report_and_can_be_stopped():
    stages, stop = [], []

    def callback(step):
        stages.append(step.stage)
        if stop and step.stage == "selected inversion":
            raise stop.pop()

    fit = regress(levels(4000), "y", "p", factors="f", callback=callback)
    stop.append(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.table()
    assert np.isfinite(fit.table()["standard_error"]).all()
    assert stages.count("selected inversion") > 1


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = frame().assign(run=lambda own: own.run.map("=r{}".format))
    data.loc[data.run == "=r0", "p"] = 1.0
    data.to_csv("t.csv", index=False)
    command = ["regress", "t.csv", "--y", "y", "--x", "p", "--std", "y=sy", "--by", "run"]
    expected = regress(data[data.run == "=r40"], "y", "p", std={"y": "sy"})

    assert main([*command, "-o", "out.csv"]) == 0
    text = capsys.readouterr().out
    assert "4 groups, and 1 with no fit" in text
    assert "No fit for '=r0': the data do not determine" in text
    assert f"{expected.standard_errors['p']:.4g}" in text
    with open("out.csv", encoding="utf-8") as file:
        rows = {(row["run"], row["name"]): row for row in csv.DictReader(file)}
    assert float(rows["'=r40", "p"]["lower_95"]) == pytest.approx(expected.table()["lower"][1])
    assert rows["'=r0", "p"]["value"] == "nan"

    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["groups"]["=r40"]["coefficients"] == pytest.approx(expected.coefficients)
    assert list(found["errors"]) == ["=r0"]

    assert main([*command, "--plot", "p.png"]) == 2
    data.assign(p=1.0).to_csv("t.csv", index=False)
    assert main(command) == 3
    assert "no group can be fitted" in capsys.readouterr().err
