"""One table has one meaning, whatever holds it."""

import datetime
import decimal
import sys

import astropy.table
import astropy.units
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose

import tlse_sparse as tlse
from tlse_sparse import InputError, regress
from tlse_sparse._cli.main import main

from ..files.test_workbooks import ods, xlsx

OLS = {"std": {"y": 1}}
Y = [1.0, 11, 31, 51]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(text, name="t.csv"):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text.replace("|", "\n"))
    return name


def workbook(table, name="t.xlsx", merged=()):
    book = openpyxl.Workbook()
    for row in [list(table), *zip(*table.values(), strict=True)]:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(name)
    return name


def forms(table, folder):
    frame, polars = pd.DataFrame(table), pl.DataFrame(table)
    frame.to_csv(folder / "pandas.csv", index=False)
    polars.write_csv(folder / "polars.csv")
    yield from (table, frame, frame.convert_dtypes(), polars, pyarrow.table(table))
    yield from (folder / "pandas.csv", folder / "polars.csv", workbook(table, folder / "t.xlsx"))
    yield pd.read_csv(folder / "pandas.csv")


def drawn(rng, q):
    labels = rng.choice([["K", "Na", "Ca"], ["a b", "é", "x,y"], ["-", "none", "#2"], list("zyx")])
    start, hours = datetime.datetime(2020, 1, 1), rng.choice([0, 1])
    times = (
        start + datetime.timedelta(days=int(d), hours=int(hours * d % 24))
        for d in rng.integers(0, 900, q)
    )
    table = {
        "x": (rng.normal(size=q) * 10.0 ** rng.integers(-3, 4)).round(6).tolist(),
        "label": np.resize(labels, q).tolist(),
        "flag": np.resize([True, False], q).tolist(),
        "day": [time if hours else time.date() for time in times],
        "code": rng.permutation(np.resize([3, 10, 25], q)).tolist(),
    }
    table["y"] = (table["x"] + rng.normal(size=q) * np.std(table["x"]) / 10).round(9).tolist()
    for row in rng.choice(q, 4, replace=False):
        table[rng.choice(list(table))][row] = None
    return table


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(strategies.integers(0, 10**6))
def test_every_form_gives_one_fit_and_one_prediction(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("forms")
    table, how = drawn(rng, 30), {"factors": ["code"], "std": {"y": 1, "x": 0.5}}
    every = list(forms(table, folder))
    expected, *others = (regress(own, "y", ["x", "label", "flag", "day"], **how) for own in every)
    assert expected.dropped == 4
    for fit in others:
        assert list(fit.coefficients) == list(expected.coefficients)
        assert_allclose(fit.solution.x, expected.solution.x, 1e-6, 1e-9)
        assert_allclose(fit.residuals, expected.residuals, 1e-6, 1e-9)
        assert_allclose(fit.predict(every[rng.integers(len(every))]), expected.predict(table), 1e-6)


@pytest.mark.parametrize(
    "cells", ["20210111 20210121 20210210 20210302", "11.01.2021 21.01.2021 10.02.2021 02.03.2021"]
)
def test_predict_reads_dates_as_the_fit_did(cells):
    path = save("|".join(["date,y", *map("{},{}".format, cells.split(), Y)]))
    iso = ["2021-01-11", "2021-01-21", "2021-02-10", "2021-03-02"]
    others = [iso, np.array(iso, "M8[D]"), pd.to_datetime(iso), [18638, 18648, 18668, 18688]]
    for table in (path, pd.read_csv(path)):
        fit = regress(table, "y", "date", **OLS)
        for new in (path, pd.read_csv(path), *({"date": own} for own in others)):
            assert_allclose(fit.predict(new), Y)


def test_what_the_fit_settled_settles_a_doubt_in_predict():
    fit = regress(
        save("d;x;y|31/01/2021;1,5;1|05/02/2021;2,25;2|07/03/2021;1;4|09/03/2021;0;3"),
        "y",
        ["d", "x"],
        **OLS,
    )
    expected = fit.predict({"d": [datetime.date(2021, 2, 1)], "x": [1234]})
    assert fit.predict(save("d;x|01/02/2021;1.234")) == pytest.approx(expected)
    numbers = regress({"n": [1, 2, 3, 20210111], "y": [1, 2, 3, 20210111]}, "y", "n", **OLS)
    assert numbers.predict(save("n|20210111|20210112")) == pytest.approx([20210111, 20210112])


def test_a_level_has_one_name():
    fit = regress(save("g,y|3,1|3.0,2|4.0,5|4,6|007,9"), "y", [], factors=["g"])
    assert list(fit.coefficients) == ["intercept", "g[3]", "g[4]", "g[007]"]
    assert fit.predict({"g": [3.0, 4, 7]}) == pytest.approx([1.5, 5.5, 9])
    flags = regress(save("g,y|TRUE,1|FALSE,2"), "y", [], factors=["g"])
    assert flags.predict({"g": [False]}) == pytest.approx(flags.coefficients["g[FALSE]"] + 1.5)


def test_sodium():
    fit = regress(save("g,y|Na,1|K,2|Ca,3|NA,4|Na,3"), "y", "g", intercept=False)
    assert (fit.coefficients, fit.dropped) == (
        pytest.approx({"g[Ca]": 3, "g[K]": 2, "g[Na]": 2}),
        1,
    )
    assert regress(save("Na,K|1,2|2,4|3,6"), "K", "Na").coefficients["Na"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        ("1,1 2,2 3,1 4,5", None),
        ("1.1±0.04 2.2±0.04 3.1±0.05 4.5±0.1", None),
        ("2021-01-11 2021-01-12 2021-01-15 2021-02-01", None),
        ("10:00 10:30 11:15 12:00", None),
        ("1.1% 2.2% 1.1% 2.2%", "no plain number"),
        ("north North south south", "different labels"),
    ],
)
def test_text_in_a_frame_gets_what_the_file_gets(cells, doubt, recwarn):
    frame = pd.DataFrame({"x": cells.split(), "y": [1, 2, 3, 5]})
    frame.to_csv("t.csv", sep=";", index=False)
    fit, expected = (regress(table, "y", "x", **OLS) for table in (frame, "t.csv"))
    assert fit.coefficients == pytest.approx(expected.coefficients)
    assert ("x" in fit.coefficients) == (doubt is None)
    assert not doubt or (
        doubt in fit.summary() and sum(doubt in str(w.message) for w in recwarn) == 2
    )


def test_a_flag_is_exact():
    table = {"x": [1, 2, 3, 4, 5.5], "on": [True, False, False, True, True], "y": [3, 3, 6, 10, 12]}
    pd.DataFrame(table).to_csv("t.csv", index=False)
    expected = regress(table, "y", ["x", "on"], std={"x": 1, "y": 1}).coefficients
    for own in (table, "t.csv"):
        assert regress(own, "y", ["x", "on"]).coefficients == pytest.approx(expected)


LEVELS = ["10", "20", "30", "10"]


@pytest.mark.parametrize(
    ("column", "names"),
    [
        (
            pd.Series(pd.arrays.ArrowExtensionArray(pyarrow.array(LEVELS).dictionary_encode())),
            LEVELS[:3],
        ),
        (pyarrow.array(LEVELS).dictionary_encode(), LEVELS[:3]),
        (pd.Series(pd.Categorical([10, 20, 30, 10], [30, 10, 20])), ["30", "10", "20"]),
        (
            pl.Series(["low", "high", "mid", "low"], dtype=pl.Enum(["low", "mid", "high"])),
            ["low", "mid", "high"],
        ),
        (pl.Series(LEVELS, dtype=pl.Categorical), LEVELS[:3]),
        (
            pd.Series(pd.arrays.IntervalArray.from_arrays([10, 2, 10, 2], [11, 3, 11, 3])),
            ["(2, 3]", "(10, 11]"],
        ),
        (pd.Series(pd.cut([1, 5, 20, 1], [0, 2, 10, 30])), ["(0, 2]", "(2, 10]", "(10, 30]"]),
    ],
)
def test_kinds_of_labels(column, names):
    fit = regress({"g": column, "y": Y}, "y", "g", intercept=False)
    assert list(fit.coefficients) == [f"g[{name}]" for name in names]


DAYS = np.array(Y).astype("m8[D]")


@pytest.mark.parametrize(
    ("column", "slope"),
    [
        (pl.Series([1, 11, 31, 51], dtype=pl.Int128), 1),
        (pl.Series([decimal.Decimal(y) for y in Y]), 1),
        (pd.Series(np.datetime64("2020-01-01") + DAYS).dt.tz_localize("Asia/Tokyo"), 1),
        (pl.Series(np.datetime64("2020-01-01T00:00:00.000") + DAYS), 1),
        (pd.Series(pd.PeriodIndex(np.datetime64("2020-01-01") + DAYS, freq="D")), 1),
        (pd.Series(DAYS), 1 / 86400),
        (pd.Series(DAYS).map(str), 1 / 86400),
        (DAYS.tolist(), 1 / 86400),
        (DAYS, 1),
        ([datetime.time(0, 0, int(y)) for y in Y], 1),
        (np.ma.array(Y, mask=[0, 1, 0, 0]), 1),
    ],
)
def test_kinds_of_numbers(column, slope):
    fit = regress({"x": column, "y": Y}, "y", "x", **OLS)
    assert fit.coefficients["x"] == pytest.approx(slope)
    assert fit.predict({"x": column})[-1] == pytest.approx(51)


def test_units_are_converted_or_refused():
    km, m, s = astropy.units.km, astropy.units.m, astropy.units.s
    plain = {"x": [1, 2, 3, 4.5], "e": [0.1, 0.2, 0.1, 0.3], "y": [2, 4.1, 5.8, 9]}
    how = {"std": {"x": "e", "y": 0.1}}
    for kind in (astropy.table.Table, astropy.table.QTable, dict):
        table = kind({"x": plain["x"] * km, "e": (plain["e"] * km).to(m), "y": plain["y"] * s})
        fit = regress(table, "y", "x", **how)
        assert fit.coefficients == pytest.approx(regress(plain, "y", "x", **how).coefficients)
        assert fit.predict({"x": [2000] * m}) == pytest.approx(fit.predict({"x": [2]}))
        with pytest.raises(InputError, match="'e' is in m, which can't be converted to s"):
            regress(table, "y", "x", std={"y": "e"})


@pytest.mark.parametrize("between", [",", " "])
@pytest.mark.parametrize("size", ["±", "y"])
def test_the_part_after_a_plus_or_minus_is_a_size(size, between):
    text = "x,y|1,0.950 ± 0.018|2,2.1 ± 0.05|3,2.9+/-0.1|4,4.2 ± 0.02".replace(",", between)
    plain = {"x": [1, 2, 3, 4], "y": [0.95, 2.1, 2.9, 4.2], "s": [0.018, 0.05, 0.1, 0.02]}
    for std, same in (({"y": size}, {"y": "s"}), ({"y": 1}, {"y": 1})):
        fit, expected = regress(save(text), "y", "x", std=std), regress(plain, "y", "x", std=same)
        assert fit.standard_errors == pytest.approx(expected.standard_errors)
    with pytest.raises(InputError, match="no ± to give its size"):
        regress(plain, "y", "x", std={"y": "±"})


@pytest.mark.parametrize(
    "text", ["x y|1 1 2|2 2 4|3 4 8", "x,y|a,1,2|b,2,4|c,4,8", "x y|1 1.5 3|2 2 4|3 4 8"]
)
def test_a_header_that_is_one_name_short(text):
    fit = regress(save(text), "y", "x", **OLS)
    assert fit.coefficients["x"] == pytest.approx(2)
    assert "one name short" in fit.summary()


def test_two_tables_in_one_file(capsys):
    path = save(
        "Run 7|time,volts|0,1.0|1,1.5|2,2.1||Spectrum|nm,counts,dark|400,9,1|410,19,1|420,29,2"
    )
    with pytest.raises(InputError, match=r"2 tables.*lines 2, 8.*--skip 7"):
        regress(path, "volts", "time")
    assert main(["regress", path, "--y", "counts", "--x", "nm", "--skip", "7"]) == 0


@pytest.mark.parametrize("cell", ["#REF!", "=1/0"])
def test_a_workbooks_errors_do_not_vanish(cell):
    shown = cell if cell[0] == "#" else "#UNSAVED!"
    for table in ({"a": [1, 2], "b": [cell] * 2}, {"b": [1, cell, 3]}, {"b": [1, 2, cell]}):
        with pytest.raises(InputError, match=shown):
            tlse.read(workbook(table))
    fit = regress(workbook({"x": [1, 2, 3, 4], "y": [2, cell, 6, 8]}), "y", "x")
    assert (fit.dropped, shown in fit.summary()) == (1, True)


def test_errors_and_saved_formulas_as_spreadsheets_write_them():
    cells = '<c r="A2"><f>1+1</f><v>2</v></c><c r="B2" t="{}"><f>1/0</f><v>{}</v></c>'
    xlsx("good", {"S": [[1, 3]]}, f'<row r="2">{cells.format("n", 4)}</row>')
    assert tlse.read("good").tolist() == [[1, 3], [2, 4]]
    xlsx("a", {"S": [[1, 3]]}, f'<row r="2">{cells.format("e", "#DIV/0!")}</row>')
    failed = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    cell = f'<table:table-cell table:formula="of:=1/0" {failed}><text:p>#DIV/0!</text:p>'
    ods("b", {"S": [[1], [2]]}, f"<table:table-row>{cell}</table:table-cell></table:table-row>")
    for name in "ab":
        with pytest.raises(InputError, match="#DIV/0!"):
            tlse.read(name)


@pytest.mark.parametrize(
    ("stored", "text", "shown"),
    [
        ("", "#DIV/0!", "#ERROR!"),
        ('office:value-type="float" office:value="0"', "#DIV/0!", "#ERROR!"),
        ('office:value-type="string" office:string-value=""', "#ЗНАЧ!", "#ЗНАЧ!"),
        ('office:value-type="string" office:string-value=""', "#¡DIV/0!", "#¡DIV/0!"),
        ('office:value-type="string" office:string-value=""', "Fehler:502", "#ERROR!"),
    ],
)
def test_an_error_in_the_first_column_is_neither_a_comment_nor_0(stored, text, shown):
    cell = f'<table:table-cell table:formula="of:=1/0" {stored} calcext:value-type="error">'
    cell += f"<text:p>{text}</text:p></table:table-cell>"
    number = '<table:table-cell office:value-type="float" office:value="9"/>'
    rows = [["x", "y"], [1, 2], [2, 4], [3, 6]]
    ods("a.ods", {"S": rows}, f"<table:table-row>{cell}{number}</table:table-row>")
    fit = regress("a.ods", "y", "x")
    assert fit.coefficients["x"] == pytest.approx(2)
    assert (fit.dropped, shown in fit.summary()) == (1, True)


@pytest.mark.parametrize(("rows", "columns"), [(3, 1), (1, 2), (2, 2)])
def test_a_repeated_error_is_one_in_every_cell(rows, columns):
    stored = 'office:value-type="float" office:value="0" calcext:value-type="error"'
    cells = f'<table:table-cell {stored} table:number-columns-repeated="{columns}"/>'
    cells += '<table:table-cell office:value-type="float" office:value="9"/>' * (3 - columns)
    repeated = f'<table:table-row table:number-rows-repeated="{rows}">{cells}</table:table-row>'
    ods("a.ods", {"S": [["z", "x", "y"], [5, 1, 2], [3, 2, 4], [4, 3, 6], [1, 4, 8]]}, repeated)
    for name in "zx"[:columns]:
        assert regress("a.ods", "y", name, std={"y": 1}).dropped == rows


def test_an_error_that_is_repeated_over_a_whole_sheet_is_refused_for_its_size():
    cell = '<table:table-cell calcext:value-type="error" table:number-columns-repeated="16384"/>'
    row = f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    ods("a.ods", {"S": [[1], [2]]}, row)
    with pytest.raises(InputError, match="16,384 columns"):
        tlse.read("a.ods")


@pytest.mark.parametrize("comment", ["#DATA", "#I/O", "#Really?", "#注意!", "#CO2?", "#N.B.!"])
def test_a_comment_that_resembles_an_error_stays_one(comment):
    assert tlse.read(save(f"1|2|{comment}|3")).ravel().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "error", ["#ЗНАЧ!", "#¿NOMBRE?", "#Н/Д", "#VÆRDI!", "#DĚLENÍ_NULOU!", "#ΔΙΑΙΡ./0!", "#I/T"]
)
@pytest.mark.parametrize("rows", [4, 30_000])
def test_a_translated_error_in_a_text_is_a_blank(error, rows):
    lines = ["x,y", *(f"{i},{2 * i}" for i in range(rows)), f"{error},9", "-1,-2"]
    assert regress(save("|".join(lines)), "y", "x").dropped == 1


def test_merged_labels_and_long_durations():
    table = {"g": ["a", None, "b", None], "y": [1, 3, 6, 8]}
    fit = regress(workbook(table, merged=["A2:A3", "A4:A5"]), "y", "g", intercept=False)
    assert fit.coefficients == pytest.approx({"g[a]": 2, "g[b]": 7})
    number = "<table:table-cell office:value-type='float' office:value='{}'/>"
    row = f"<table:table-row>{{}}{number}</table:table-row>"
    label = "<table:table-cell office:value-type='string' table:number-rows-spanned='2'>"
    label += "<text:p>a</text:p></table:table-cell>"
    ods(
        "a.ods",
        {"S": [["g", "y"]]},
        row.format(label, 1) + row.format("<table:covered-table-cell/>", 3),
    )
    assert regress("a.ods", "y", "g", intercept=False).coefficients == pytest.approx({"g[a]": 2})
    time = "<table:table-cell office:value-type='time' office:time-value='PT{:02}H00M00S'/>"
    ods("b.ods", {"S": [["t", "y"]]}, "".join(row.format(time.format(h), h) for h in (6, 24, 48)))
    assert regress("b.ods", "y", "t", **OLS).coefficients["t"] == pytest.approx(1 / 3600)


@pytest.mark.parametrize(
    ("name", "write", "module"),
    [
        ("t.parquet", pd.DataFrame.to_parquet, "pyarrow.parquet"),
        ("t.feather", pd.DataFrame.to_feather, "pyarrow.feather"),
        ("t.dta", lambda frame, name: frame.to_stata(name, write_index=False), "pandas"),
        (
            "t.dta",
            lambda frame, name: frame.to_stata(name, write_index=False, version=118),
            "pandas",
        ),
        (
            "t.fits",
            lambda frame, name: astropy.table.Table.from_pandas(frame).write(name),
            "astropy.table",
        ),
    ],
)
def test_formats_of_other_libraries(name, write, module, monkeypatch):
    frame = pd.DataFrame({"x": [1, 2, np.nan, 4, 5], "g": list("ababa"), "y": [1, 3, 0, 8, 9.5]})
    write(frame, name)
    expected = regress(frame, "y", ["x", "g"], **OLS).coefficients
    assert regress(name, "y", ["x", "g"], **OLS).coefficients == pytest.approx(expected)
    assert main(["fit", name, "--x", "x", "--y", "y", "--pieces", "1", "--degree", "1"]) == 0
    with open(name, "rb") as file:
        start = file.read(200)
    with open("cut" + name, "wb") as file:
        file.write(start)
    with pytest.raises(InputError, match="can't be read as a"):
        regress("cut" + name, "y", "x")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"needs {module.partition('.')[0]}: pip install"):
        regress(name, "y", "x")


def test_a_matrix_from_parquet():
    pyarrow.parquet.write_table(pyarrow.table({"a": [1, 2], "b": [3.5, 4]}), "t.parquet")
    assert tlse.read("t.parquet").tolist() == [[1, 3.5], [2, 4]]


@pytest.mark.parametrize(
    ("name", "form", "y", "x"),
    [("apj_mrt.txt", "mrt", "RVel", "BJD"), ("dust.tbl", "ipac", "A_SFD", "A_SandF")],
)
def test_astronomical_tables(data, name, form, y, x):
    table = astropy.table.Table.read(path := data / "tables" / name, format=f"ascii.{form}")
    slope = np.polyfit(table[x] - table[x][0], table[y], 1)[0]
    assert regress(path, y, x, std={y: 1}).coefficients[x] == pytest.approx(slope)
