"""Columns whose type, unit or spelling is easily lost, in a fit and in its predictions."""

import json
import sys

import astropy.table
import astropy.time
import astropy.units as u
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import tlse_sparse as tlse
from tlse_sparse._cli.main import main

X, Y = np.arange(6.0), np.array([1, 3.1, 4.9, 7.2, 9, 10.8])
SLOPE, INTERCEPT = np.polyfit(X, Y, 1)
FITTED = INTERCEPT + SLOPE * X


def fit(x, name="x", **options):
    return tlse.regress({name: x, "y": Y}, "y", name, std={"y": 1}, **options)


@pytest.mark.parametrize("kind", [pd.Categorical, pd.CategoricalIndex])
def test_a_bare_categorical_is_a_factor(kind):
    assert list(fit(kind([20, 20, 10, 10, 30, 30])).coefficients)[1:] == ["x[10]", "x[20]", "x[30]"]


@pytest.mark.parametrize("kind", [lambda v: pd.Series(v, dtype="Int64"), pl.Series, pa.array])
def test_large_labels_beside_a_blank_stay_apart(kind):
    labels = [2**60 + 1] * 3 + [2**60 + 2] * 2 + [None]
    table = {"g": kind(labels), "y": Y}
    assert len(tlse.regress(table, "y", "g", factors="g").coefficients) == 3
    assert list(tlse.regress(table, "y", [], by="g")) == labels[2:4]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_as_labels_keep_their_spelling(zone):
    days = pd.Series(pd.date_range("2020-01-01", periods=3, tz=zone).repeat(2))
    assert f"x[{days[0]}]" in fit(days, factors="x").coefficients
    assert days[0] in tlse.regress({"g": days, "y": Y}, "y", [], by="g")


def test_an_impossible_date_turns_no_other_into_a_number():
    line = fit(20210111 + np.arange(6), "date")
    with pytest.raises(tlse.InputError, match="20210230"):
        line.predict({"date": [20210111, 20210230]})
    table = {"date": [*range(20210101, 20210121), 20210230], "y": np.arange(21.0)}
    with pytest.warns(tlse.FitWarning, match="some don't"):
        tlse.regress(table, "y", "date", std={"y": 1})


def test_times_after_midnight_are_predicted_alone():
    times = ["22:00", "23:00", "00:00", "01:00", "02:00", "03:00"]
    assert fit(times).predict({"x": times[4:]}) == pytest.approx(FITTED[4:])


def test_durations_keep_their_digits_and_their_unit():
    short = fit(pd.Series(pd.to_timedelta(100 * X, unit="ns")))
    assert short.coefficients["x"] == pytest.approx(1e7 * SLOPE)
    long = fit(pd.Series(pd.to_timedelta(X, unit="D")))
    for days in (X * u.day, astropy.time.TimeDelta(X * u.day)):
        assert long.predict({"x": days}) == pytest.approx(FITTED)


def test_units_with_an_offset_and_those_of_a_reading():
    assert fit(X * u.dex(u.m)).predict({"x": [0] * u.dex(u.km)}) == pytest.approx(FITTED[3])
    line = tlse.regress({"x": X, "y": Y * u.min}, "y", "x", std={"y": 1})
    found, plain = line.invert([300] * u.s, 6 * u.s), line.invert([5], 0.1)
    assert np.array(found) == pytest.approx(np.array(plain))


def saved_with_units(path, votable=False):
    table = astropy.table.Table({"x": X * u.km, "s": np.full(6, 500) * u.m, "y": Y})
    units = {"x": {"unit": "km"}, "s": {"unit": "m"}, "y": {"unit": ""}}
    table.write(path, **{"format": "parquet.votable", "metadata": units} if votable else {})
    return path


@pytest.mark.parametrize(("name", "votable"), [("t.ecsv", 0), ("t.parquet", 0), ("t.parquet", 1)])
def test_the_units_of_a_file(tmp_path, name, votable):
    path = saved_with_units(tmp_path / name, votable)
    found = tlse.regress(path, "y", "x", std={"x": "s", "y": 1})
    expected = tlse.regress({"x": X, "y": Y}, "y", "x", std={"x": 0.5, "y": 1})
    assert found.coefficients == pytest.approx(expected.coefficients)


def test_units_are_never_dropped_in_silence(tmp_path, monkeypatch):
    text, binary = (saved_with_units(tmp_path / name) for name in ("t.ecsv", "t.parquet"))
    for module in ("astropy.table", "astropy.io.ascii"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.warns(tlse.FitWarning, match="units of this ECSV file are not read"):
        tlse.regress(text, "y", "x")
    with pytest.raises(tlse.InputError, match=r"has units.*tlse-sparse\[astropy\]"):
        tlse.regress(binary, "y", "x")


def test_a_masked_value_in_a_parquet_file_is_a_blank(tmp_path):
    y = astropy.table.MaskedColumn([*Y, 1e6], mask=np.arange(7) == 6)
    astropy.table.Table({"x": [*X, 6], "y": y}).write(path := tmp_path / "t.parquet")
    assert tlse.regress(path, "y", "x", std={"y": 1}).coefficients["x"] == pytest.approx(SLOPE)


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.xlsx"])
def test_an_empty_row_keeps_its_place(tmp_path, name):
    frame = pd.DataFrame({"x": X, "y": Y}).reindex([-1, 0, 1, -1, -1, 2, 3, 4, 5])
    if (path := tmp_path / name).suffix == ".xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(path, index=False, sep="," if path.suffix == ".csv" else "\t")
    found, expected = (tlse.regress(table, "y", "x", std={"y": 1}) for table in (path, frame))
    assert found.residuals == pytest.approx(expected.residuals, nan_ok=True)
    assert found.predict(path) == pytest.approx(expected.predict(frame), nan_ok=True)


def test_a_missing_code_in_a_parquet_file(tmp_path, capsys):
    pd.DataFrame({"x": [*X, 6], "y": [*Y, -999]}).to_parquet(path := tmp_path / "t.parquet")
    flags = ["--y", "y", "--x", "x", "--std", "y=1", "--missing=-999", "--json"]
    assert main(["regress", str(path), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["coefficients"]["x"] == pytest.approx(SLOPE)


def test_a_merged_number_is_reported(tmp_path):
    book = openpyxl.Workbook()
    for row in [("x", "y"), *zip(X, Y, strict=True)]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(path := tmp_path / "t.xlsx")
    assert "merged cells" in " ".join(tlse.regress(path, "y", "x").summary().split())


@pytest.mark.parametrize("x", [X, list("aabbcc"), [f"2020-01-0{i}" for i in range(1, 7)]])
def test_a_row_with_no_value_is_predicted_as_missing(x):
    assert np.isnan(fit(x).predict(pd.DataFrame({"x": [np.nan]}))).tolist() == [True]


def test_a_site_in_another_region_has_no_prediction():
    table = {"region": list("NNNSSS"), "site": list("aabccd"), "y": Y}
    nested = tlse.regress(table, "y", ["region", "site"])
    assert nested.predict({"region": ["N"], "site": ["a"]}) == pytest.approx(2.05)
    with pytest.raises(tlse.InputError, match="saw it only with"):
        nested.predict({"region": ["S"], "site": ["a"]})


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_a_turn_is_found_beside_a_top_coefficient_of_0(degree):
    curve = tlse.regress({"x": X, "y": (X - 1) ** 2}, "y", "x", degree={"x": degree}, std={"y": 1})
    with pytest.raises(tlse.InputError, match="two roots"):
        curve.invert([0.5])
    found = curve.invert(np.ma.array([9, 1], mask=[0, 1]), [0.1, np.nan])
    assert found.value == pytest.approx([4, np.nan], nan_ok=True)


def test_an_outlier_does_not_widen_a_calibration():
    x = np.r_[np.linspace(0, 10, 30), 100]
    y = np.random.default_rng(0).normal(np.r_[1 + 2 * x[:-1], 5], 0.1)
    with pytest.raises(tlse.InputError, match="no root"):
        tlse.regress({"x": x, "y": y}, "y", "x", std={"y": 0.1}, loss="tukey").invert([150])


def test_a_degree_beyond_the_rows():
    with pytest.raises(tlse.InputError, match="6 rows"):
        fit(X, degree={"x": 100_000})
