"""A line that looks unlike its neighbours is never used or dropped in silence."""

import datetime
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tlse_sparse as tlse
from tlse_sparse._cli.main import main
from tlse_sparse._files.columns import read_series
from tlse_sparse._files.reading import make_dialect
from tlse_sparse._files.tables import Dialect, as_dates, quick

from .helpers import read_columns


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(text, name="t.csv"):
    """A | ends a line."""
    with open(name, "w", encoding="utf-8") as file:
        file.write(text.replace("|", "\n") + "\n")
    return name


def series(text, columns="xy", **settings):
    return read_series(save(text), make_dialect(None, None, None, **settings), list(columns))


def slope(found):
    return np.polyfit(*found.columns, 1)[0]


def warned(found):
    return "\n".join(found.notes.warnings)


@pytest.fixture
def solve(capsys):
    def run(*arguments, **files):
        """The JSON of `solve A.csv b.csv`, or its error."""
        for name, text in files.items():
            save(text, f"{name}.csv")
        status = main(["solve", "A.csv", "b.csv", *arguments, "--json"])
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


@pytest.mark.parametrize(
    ("text", "columns", "left_out"),
    [
        ("run,x,y|1,1,2|2,2,4|3,3,6|#4,4,80|5,5,10", "xy", [(5, 5, "a comment")]),
        ("id,x,y|A,1,2|#B,2,40|# 3,3,60|D,4,8", "xy", [(3, 4, "a comment")]),
        ('x,y|1,2|# a 5" pipe, "so-called|2,4', "xy", [(3, 3, "a comment")]),
        ('id,x,y|"#A",1,2|"#B",2,4', "xy", []),
        ("Year,T|2001,2|2002,4|2003,6|2004,***", "12", [(5, 5, "a blank in 'T'")]),
        ("1 2|2 4 # rechecked|3 6|4 8", "12", []),
        ("1 2 # a|2 4 # b, c|3 6 #d", "12", []),
        ("x,y|1,2|2,4 # rechecked, twice|3,6,# fine", "xy", []),
        ("rate,stress|1/s,Pa|1,2|2,4|3,6", ["rate", "stress"], [(2, 2, "a row of units")]),
        ("rate,stress|1/s,Pa|1,2|2,4|3,6", "12", [(2, 2, "a row of units")]),
        ("x,y|1,Pa|1,2|2,4", "xy", [(2, 2, "a row of units")]),
        ("x,y|#DIV/0!,1|1,2|2,4", "xy", [(2, 2, "the spreadsheet's error '#DIV/0!' in 'x'")]),
        ("Survey||North|x,y|1,2|2,4", "xy", [(1, 3, "a title above the header")]),
        ("a,1|b,2|c,3|d,4|n,x,y|1,1,2|2,2,4", "xy", [(1, 4, "a title above the header")]),
        ("x,y|1,2|2,4|x,y|3,6", "xy", [(4, 4, "the header again")]),
        ("x y|1 2|2 4|Source: the survey of 2020", "xy", [(4, 4, "a note below the data")]),
        ("x,y|1,2|2,4|Mean,3", "xy", [(4, 4, "a summary of other rows")]),
        ("conc,450,520|1,1,2|2,2,4|3,3,6", ["450", "520"], []),
    ],
)
def test_each_line_left_out_has_its_reason(text, columns, left_out):
    found = series(text, columns)
    assert slope(found) == pytest.approx(2)
    assert found.notes.left_out == left_out
    assert found.skipped == sum(" in " in reason for *_, reason in left_out)


def test_a_row_of_units_gives_no_names():
    assert series("rate,stress|1/s,Pa|1,2|2,4", "12").names == ["rate", "stress"]


@pytest.mark.parametrize("ids", ["#1 #2 S3 S4", "S1 S2 #3 #4", "#1 #2 #3 #4"])
def test_a_numbered_label_is_data_wherever_it_stands(ids):
    rows = (f"{label},{i},{2 * i}" for i, label in enumerate(ids.split()))
    found = series("id,x,y|" + "|".join(rows))
    assert (found.lines.tolist(), found.notes.left_out) == ([2, 3, 4, 5], [])
    assert "are used as data" in warned(found)


def test_totals():
    rows = "id,x,y|A,1,12|B,2,14|C,3,16|D,4,18|"
    for last in ("Total,10,60", "Mean,2.5,15"):
        found = series(rows + last)
        assert slope(found) == pytest.approx(2)
        assert found.notes.left_out == [(6, 6, "a summary of other rows")]
        assert last in warned(found)
    assert "'Total,5,20' looks like a summary" in warned(series(rows + "Total,5,20"))
    assert "line 6: the last row (10, 60)" in warned(series(rows + "Yhteensä,10,60"))
    assert "line 7: the rows from here" in warned(series(rows + "Mean,2.5,15|SD,1.3,2.6"))
    found = read_columns(save(rows + "Total,10,60"), ["id", "y"])
    assert found.columns[0].names == list("ABCD")


def test_a_code_for_a_blank():
    text = "1 302|2 304|3 306|4 -99.99|5 310|6 312|7 -99.990"
    assert "line 4: -99.99 " in warned(series(text, "12"))
    assert "--missing" in warned(series(text, "12"))
    found = series(text, "12", missing=["-99.99"])
    assert (slope(found), found.skipped, warned(found)) == (pytest.approx(2), 2, "")
    assert series("x;y|1;-9,9|2;n.d.|3;4,5", missing=[-9.9, "n.d."]).lines.tolist() == [4]
    assert warned(series("x,y|997,-1|998,-1|999,3")) == ""
    with pytest.raises(tlse.InputError, match=r"line 3: .*'n\.d\.'.*--missing"):
        series("x,y|1,2|2,n.d.|3,6")


def test_read_warns_of_a_code_and_refuses_a_named_one():
    path = save("1.5|-9999|2.5|3")
    with pytest.warns(UserWarning, match="line 2: -9999"):
        tlse.read(path)
    with pytest.raises(tlse.InputError, match="line 2: a value is missing"):
        tlse.read(path, missing=-9999.0)


def test_skip():
    assert tlse.read(save("2 2|1 2|3 4"), skip=1).tolist() == [[1, 2], [3, 4]]
    assert series("7;8||x,y|1,2", skip=2).notes.left_out == [(1, 2, "passed over, as asked")]
    with pytest.raises(tlse.InputError, match="skip"):
        tlse.read("t.csv", skip=-1)


def test_real_tables(data):
    def read(name, columns, **settings):
        return read_series(str(data / "tables" / name), Dialect(**settings), columns)

    assert "--missing=-99.99" in warned(read("co2_mm_mlo.txt", ["3", "4"]))
    found = read("co2_mm_mlo.txt", ["3", "4"], missing=("-99.99",))
    assert slope(found) == pytest.approx(1.544, abs=1e-3)
    found = read("gistemp.csv", ["Year", "J-D"])
    assert (len(found.lines), found.skipped, warned(found)) == (143, 1, "")
    for columns in (["x", "y"], ["2", "1"]):
        found = read("Misra1a.dat", columns)
        assert (found.names, found.lines.tolist()) == (["x", "y"], list(range(61, 75)))
        assert found.notes.left_out == [(1, 47, "a title above the header")]
    assert tlse.read(data / "tables" / "Misra1a.dat").shape == (14, 2)


def test_a_header_with_numbers_in_it():
    text = "conc,450,520|1,1,2|2,2,4|3,3,6|4,4,8"
    with pytest.raises(tlse.InputError, match=r"line 1: .*--header"):
        series(text, "23")
    assert slope(read_series(save(text), Dialect(header=True), ["2", "3"])) == pytest.approx(2)
    assert "--header" in warned(series("450,520|1,2|2,4|3,6", "12"))


def test_numbers_that_may_be_months():
    rows = "|200001,2|200002,4|200003,6|200004,8"
    with pytest.raises(tlse.InputError, match="--dates none"):
        series("chainage,h" + rows, "12")
    assert slope(series("chainage,h" + rows, "12", dates="none")) == pytest.approx(2)
    assert series("month,h" + rows, "12").dated
    assert "--dates none" in warned(series("id,h|20000101,2|20000102,4", "12"))


def test_days_around_next_new_year():
    eve = datetime.date(datetime.date.today().year, 12, 31)
    days = [eve + datetime.timedelta(k) for k in (-1, 0, 1, 2)]
    found = series("x,y|" + "|".join(f"{day:%d-%b-%y},1" for day in days))
    assert as_dates(found.columns[0]).tolist() == days


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        ("10:00:00 10:00:30", [36000, 36030]),
        ("11:59:59.5AM 12:00:00PM", [43199.5, 43200]),
        ("23:59:00 00:01:00", [86340, 86460]),
        ("9:30 10:00", [34200, 36000]),
    ],
)
def test_times_of_day(times, seconds):
    found = series("x,y|" + "|".join(f"{time},1" for time in times.split()))
    assert (found.columns[0].tolist(), found.dated) == (seconds, False)


def test_blanks_in_two_files_do_not_shift_the_rows(solve):
    error = solve(A="x|1||3|4|5|6", b="y|2|4|6|8||12")
    assert "blank" in error
    assert "line 3 of A.csv and line 6 of b.csv" in error
    assert "line 3 of A.csv" in solve(A="x|1||3|4", b="y|2|4|6|8")
    assert "line 3 of A.csv" in solve(A="x|1|#2|3|4", b="y|2|4|#6|8")
    assert_allclose(solve(A="x|1||3|4", b="y|2||6|8")["x"], [2])


A, B = "x1,x2|1,0|0,1|1,1|1,2", "1|2|3.1|4.9"


def test_columns_are_matched_by_name(solve):
    constraint = "-C", "C.csv", "-d", "d.csv"
    assert solve(*constraint, A=A, b=B, C="x2,x1|1,0", d="0.7")["x"][1] == pytest.approx(0.7)
    assert solve(*constraint, C="p,q|1,0")["x"][0] == pytest.approx(0.7)
    assert solve(*constraint, C="x1,z|1,0")["x"][0] == pytest.approx(0.7)
    assert "don't match" in solve(*constraint, C="x2,z|1,0")
    x = solve("--upper", "u.csv", u="name,limit|x2,1.5|x1,inf")["x"]
    assert x[1] == pytest.approx(1.5)


def test_labels_and_odd_names_in_a_matrix(solve):
    x = solve(A=A, b=B)["x"]
    assert solve(A="87Rb/86Sr,one|1,0|0,1|1,1|1,2")["x"] == x
    assert solve(A="id,x1,x2|S1,1,0|S2,0,1|S3,1,1|S4,1,2")["x"] == x
    assert solve(b="id,y|S4,4.9|S1,1|S2,2|S3,3.1")["x"] == x


def test_constraints_written_out(solve):
    assert sum(solve("-C", "1,1", "-d", "1", A=A, b=B)["x"]) == pytest.approx(1)
    assert sum(solve("-G", "1,1;1,0", "--h", "1,5")["x"]) == pytest.approx(1)
    assert "differ in length" in solve("-C", "1,1;1")


def test_only_a_bound_may_be_infinite(solve):
    assert solve("--lower", "l.csv", A=A, b=B, l="-inf|2.5")["x"][1] == pytest.approx(2.5)
    assert "line 2" in solve(b="1|inf|3|4")


@pytest.mark.parametrize(
    ("form", "line", "values"),
    [
        ("(2F8.3)", "    1500   2.500", [1.5, 2.5]),
        ("(2F8.3)", "           2.500", [0, 2.5]),
        ("(2F8.3)", "   2.500        ", [2.5, 0]),
        ("(2F8.3)", "1500 2", [1500, 2]),
        ("(2(1X,E11.4))", " -1.5000E+00 -2.5000E+00", [-1.5, -2.5]),
        ("(1X,2E11.4)", " -1.5000E+00-2.5000E+00", [-1.5, -2.5]),
    ],
)
def test_fortran_fields(form, line, values):
    text = f"Title|3 1 1 1|RRA 2 1 2 0|(2I2) (2I2) {form}| 1 3| 1 2|{line}"
    assert tlse.read(save(text, "m.rra")).toarray().ravel().tolist() == values


def test_labels_that_are_spelt_almost_alike():
    found = read_columns(save("g,y|Zoë,1|Zoe\u0308,2|zoë.,3"), ["g", "y"])
    assert found.columns[0].codes.tolist() == [0, 0, 1]
    assert "line 4: 'zoë.' and 'Zoë'" in warned(found)


def test_what_surrounds_a_matrix():
    for text in ("```|a,b|1,2|3,4|```", "a,b|-,-|1,2|３,４"):
        assert tlse.read(save(text)).tolist() == [[1, 2], [3, 4]]
    with pytest.warns(UserWarning, match="column 3 holds text, such as 'checked'"):
        assert tlse.read(save("a,b,note|1,2,|3,4,checked")).tolist() == [[1, 2], [3, 4]]
    with pytest.raises(tlse.InputError, match=r"line 2: .*'about 1\.5'"):
        tlse.read(save("a,b|about 1.5,0.25|3,4|5,6"))


def test_kinds_of_column():
    path = save("g,n,day,y|a,1,2020-01-02,1.5|none,2,2020-01-03,2|NA,1,2020-01-04,3|-,2,,4")
    found = read_columns(path, ["g", "n", "day", "4"], labels=["n"])
    g, n, day, y = found.columns
    assert (g.names, n.names, g.codes.tolist()) == (["a", "none"], ["1", "2"], [0, 1])
    assert (day.tolist(), y.tolist(), (~found.kept).sum()) == ([18263, 18264], [1.5, 2], 2)
    assert "days since 1970" in warned(found)
    with pytest.raises(tlse.InputError, match="line 2: expected a number, not 'a'"):
        read_columns(path, ["g"], numbers=["g"])
    for text, line in (("g,y|1,1|b,2|3,3", 3), ("g,y|a,1|2,2|3,3", 2)):
        with pytest.raises(tlse.InputError, match=f"line {line}: expected a number"):
            read_columns(save(text), ["g", "y"])


ODD_LINES = [
    *(
        "",
        ",,",
        "#g1,1,2",
        "% 1,2,3",
        "g1,,2",
        "g1,NA,2",
        "NA,1,2",
        " g1 ,1,2",
        "g1,nan,2",
        "g,x,y",
    ),
    *(
        '"g,1",1,2',
        '"g\n1",1,2',
        'g"1,1,2',
        "Total,1,2",
        "g1,1,2,3",
        "g1,1",
        "g1,inf,2",
        "g1,1_0,2",
    ),
    *(
        '"g 1","1",""',
        'g"1,1,2',
        '"g""1",1,2',
        "g1,#N/A,2",
        " g1 , 1 ,-",
        "Na,1,2",
        ",1,2",
        "%,1,2",
    ),
    *("g1,-999,2", 'g1,"1,500",2', "g1,1,2 # fine", "g1,0x1,2", "g1,1e999,2", "g1,１,2"),
]


@pytest.mark.parametrize("odd", ODD_LINES)
def test_the_quick_way_agrees_with_the_careful_one(monkeypatch, loops, odd):
    values = np.random.default_rng(0).normal(size=(600, 2)).round(4)
    rows = [f"g{i % 7},{x},{y}" for i, (x, y) in enumerate(values)]
    path = save("|".join(["g,x,y", *rows[:500], odd, *rows[500:]]))
    pieces = ["".join(lines) for lines in np.array_split(open_lines(path), 12)]
    monkeypatch.setattr("tlse_sparse._files.tables.splitting.decoded", lambda *_: pieces)
    parse, taken = quick.parse, []

    def outcome(parser):
        monkeypatch.setattr(quick, "parse", parser)
        try:
            found = read_columns(path, ["g", "x", "y"], missing=("-999",))
        except tlse.InputError as error:
            return str(error)
        g, x, y = found.columns
        return (
            [g.names[i] for i in g.codes],
            [*x],
            [*y],
            [*found.places],
            [*found.kept],
            found.notes.left_out,
        )

    def counted(*arguments):
        taken.append(records := parse(*arguments))
        return records

    assert outcome(counted) == outcome(lambda *_: None)
    assert taken[0] is not None


@pytest.mark.parametrize("odd", ["1", "1,2,3", "", ",", "1,2x", "1 2,3", "1,1e999", "#1,2", '"1,2'])
def test_the_quick_way_reads_only_full_rows_of_numbers_and_blanks(loops, odd):
    found = quick.parse("+1.5, -2e3\n.5,NA\n", ",", ".", 2, [0, 1], [])
    assert_array_equal(list(found.values.values()), [[1.5, 0.5], [-2e3, np.nan]])
    assert quick.parse(f"1,2\n{odd}\n3,4\n", ",", ".", 2, [0, 1], []) is None


def open_lines(path):
    with open(path, encoding="utf-8") as file:
        return file.readlines()


@pytest.mark.parametrize(("between", "mark"), [(",", "."), ("\t", "."), ("  ", "."), (";", ",")])
def test_a_long_table(between, mark):
    values = np.random.default_rng(1).normal(size=(5000, 3))
    rows = (between.join(map(repr, row)).replace(".", mark) for row in values.tolist())
    found = read_columns(save("|".join([between.join("abc"), *rows])), ["c", "a"])
    assert_array_equal(np.transpose(found.columns), values[:, [2, 0]])
    assert_array_equal(found.places, np.arange(2, 5002))
