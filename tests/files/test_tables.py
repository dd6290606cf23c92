"""Tables as people save them."""

import datetime
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tlse_sparse as tlse
from tlse_sparse._files.reading import make_dialect, read_part, read_series
from tlse_sparse._files.tables import as_dates

M = [[1.5, -2], [1200, 0.25], [3, 4]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", ending="\n"):
        (path := tmp_path / "T.CSV").write_bytes(text.replace("\n", ending).encode(encoding))
        return str(path)

    return save


def series(path, columns=("t", "y"), **settings):
    return read_series(
        path,
        make_dialect(**dict.fromkeys(("delimiter", "decimal", "header")) | settings),
        list(columns),
    )


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n1200,.25\n3,4",
        "1.5\t-2\n1200\t0.25\n3\t4\n",
        "  1.5D+00  -2\n 1.2e3   0.25\n +3 4.\n",
        "1,5;-2\n1.200;0,25\n3;4\n",
        "1,5 −2\n1200 0,25\n3 4,0\n",
        '"1.5","-2"\n"1,200","0.25"\n"3","4"\n',
        '"1,5",-2\n1200,"0,25"\n3,4\n',
        "sep=|\n1.5|-2\n1 200|0.25\n3|4\n",
        "Survey of 2024, north\n\nx,y\nm,m\n1.5, -2\n,\n1200, 0.25\n\n3, 4\n\n",
        "Run 7 of 9\n1.5 -2\n1200 0.25\n3 4\n",
        "# x y\n1.5 -2\n% note\n1200 0.25\n3 4\n",
        ";;;\n;1.5;-2;\n;1200;0.25;\n;3;4;\n",
        ",0,1\n0,1.5,-2\n1,1200,0.25\n2,3,4\n",
        '"","V1","V2"\n"a",1.5,-2\n"b",1200,0.25\n"c",3,4\n',
        '"V1" "V2"\n"1" 1.5 -2\n"2" 1200 0.25\n"3" 3 4\n',
        "Exported 2024-01-02, 10:00\nx,y\n1.5,-2\n1200,.25\n3,4",
        "2024 survey, site 3\n1.5,-2\n1200,.25\n3,4",
        "\ufeff\ufeff1.5,-2\n\u200e1200,.25\u200b\n3,4",
        "ï»¿1.5,-2\n1200,.25\n3,4",
        "O2,I10\n1.5,-2\n1200,.25\n3,4",
        "Survey, north, 2024\n1.5,-2\n1200,.25\n3,4",
        pytest.param("# note\n" * 400 + "1.5,-2\n1200,.25\n3,4", id="long comment"),
    ],
)
def test_spellings_of_a_matrix(saved, text):
    assert tlse.read(saved(text)).tolist() == M


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(saved, encoding, ending):
    found = series(saved("t;Höhe\n1;2,5\n2;\n3;NA\n4;5\n", encoding, ending), ["T", "höhe"])
    assert (found.names, found.skipped) == (["t", "Höhe"], 2)
    assert [column.tolist() for column in found.columns] == [[1, 4], [2.5, 5]]


def test_another_code_page_is_named_by_a_flag(saved):
    path = saved("t,výška_ř\n1,2.5\n", "cp1250")
    with pytest.raises(tlse.InputError, match="--encoding"):
        series(path, ["t", "výška_ř"])
    assert series(path, ["t", "výška_ř"], encoding="cp1250").columns[1] == [2.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.0,2\n3,\n5,6\n", "line 2: .* blank"),
        ("1.0,2,3\n4,,6\n", "line 2: .* blank"),
        (",2.0\n3,4\n5,6\n", "line 1: .* blank"),
        ("1.0,2\n3,4,5\n6,7\n", "line 2: this row has 3"),
        ("1.5abc,2\n3,4\n", "line 1: .*1.5abc"),
        ("x,2\n3.0,4\n", "line 1: .*'x'.*--header"),
        ("nan\n1\n", "line 1"),
        ("1kg,2mm\n3,4\n", "line 1"),
        ("1.5,2,first row\n3,4\n5,6\n", "line 1"),
        ("NA,2,\n1,2,3\n4,5,6\n", "line 1"),
        ("1.0,2\n#DIV/0!,4\n", "line 2"),
        ("1.5;2\n3,5;4\n", "one decimal mark"),
        ("a,b\n1,5,2,5\n", "line 1: the header has 2 names.* 4 cells.*semicolons"),
        ("a, b\n1,5, 2\n", "line 1: the header has 2 names"),
        ('b\n1.5\n""\n3\n', "line 3: .* blank"),
        ("a,b\n<1,<2\n3,4\n", "line 2: .*'<1'$"),
        ("1e999\n", "too large"),
        ("", "no data"),
        ("a,b\n", "no row of numbers"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(tlse.InputError, match=message):
        tlse.read(saved(text))


@pytest.mark.parametrize(
    ("text", "flag", "readings"),
    [
        (
            "1.234;5\n",
            "--decimal",
            [({"decimal": "."}, [[1.234, 5]]), ({"decimal": ","}, [[1234, 5]])],
        ),
        (
            "1,234\t5\n",
            "--decimal",
            [({"decimal": "."}, [[1234, 5]]), ({"decimal": ","}, [[1.234, 5]])],
        ),
        ("a;b\n1;2;3\n", "--no-header", [({"header": False}, [[1, 2, 3]])]),
        (
            "Title\n0,1\n2.5,3.0\n",
            "--header",
            [({"header": True}, [[2.5, 3]]), ({"header": False}, [[0, 1], [2.5, 3]])],
        ),
        (
            "y\n1,200.5\n",
            "--delimiter",
            [({"delimiter": ";"}, [[1200.5]]), ({"delimiter": ","}, [[1, 200.5]])],
        ),
        (
            "y\n1 200,5\n",
            "--delimiter",
            [({"delimiter": ";"}, [[1200.5]]), ({"delimiter": " "}, [[1, 200.5]])],
        ),
        ("y\n1,5\n", "--delimiter", [({"decimal": ","}, [[1.5]]), ({"delimiter": ","}, [[1, 5]])]),
        (
            "0,1,2\n3,4,5.5\n",
            "--header",
            [({"header": True}, [[3, 4, 5.5]]), ({"header": False}, [[0, 1, 2], [3, 4, 5.5]])],
        ),
    ],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(saved, text, flag, readings):
    with pytest.raises(tlse.InputError, match=flag):
        tlse.read(saved(text))
    for settled, expected in readings:
        assert tlse.read(saved(text), **settled).tolist() == expected


@pytest.mark.parametrize("cell", ["l.5", "O,5", "l00", "1.2.3", "<0.5", "$12", "#NV", "Err:502"])
def test_a_damaged_first_number_is_no_header(saved, cell):
    path = saved(f'"{cell}"\n2\n3\n')
    with pytest.raises(tlse.InputError, match=r"line 1: expected a number.*--header"):
        tlse.read(path)
    assert tlse.read(path, header=True).tolist() == [[2], [3]]


def test_a_quoted_blank_above_the_header_is_an_empty_row(saved):
    assert tlse.read(saved('Survey\n""\nb\n1.5\n2\n')).tolist() == [[1.5], [2]]


def test_a_dash_is_a_minus_in_the_first_row_too(saved):
    assert tlse.read(saved("–1.5\n2\n")).tolist() == [[-1.5], [2]]


def test_the_header_flag_drops_no_data(saved):
    assert tlse.read(saved("b\n1,05\n-0,5\n"), header=True).tolist() == [[1.05], [-0.5]]
    with pytest.raises(tlse.InputError, match="line 2: --header may mean"):
        tlse.read(saved("Survey\n1.5,2\n3,4\n"), header=True)


def test_a_vector_with_grouped_digits_is_not_taken_for_two_columns(saved):
    def vector(text, decimal=None):
        return read_part(saved(text), None, make_dialect(None, decimal, None), "b").tolist()

    for decimal in (None, ","):
        assert vector("1\u202f200,5\n300,25\n", decimal) == [[1200.5], [300.25]]
    assert vector("1\xa0200\n2\xa0300\n") == [[1200], [2300]]
    for text in ("1,200.5\n2,300.25\n", "1 200,5\n2 300,25\n", "1 200\n2 300\n"):
        with pytest.raises(tlse.InputError, match="one number or two"):
            vector(text)
        assert tlse.read(saved(text)).shape == (2, 2)
    assert vector("1 5\n2 25\n") == tlse.read(saved("1,5\n2,25\n")).tolist() == [[1, 5], [2, 25]]


@pytest.mark.parametrize("content", [b"PK\5\6" + bytes(18), b"\xd0\xcf\x11\xe0" + bytes(600)])
def test_a_spreadsheet_is_named(tmp_path, content):
    (path := tmp_path / "book.xls").write_bytes(content)
    for reader in (tlse.read, series):
        with pytest.raises(tlse.InputError, match="Export CSV"):
            reader(str(path))


DAYS = [datetime.datetime(1958, 3, 4, 18, 30), datetime.datetime(2001, 12, 29, 0, 5)]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y"),
        *("%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%a %b %d %H:%M:%S %Y", "%Y%m%d.0"),
        *("%d-%b-%y", "%d %B %Y", '"%b %d, %Y"', '"%A, %B %d, %Y"'),
        *(
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%Y-%m-%dT%H:%M:%S.000+00:00",
        ),
    ],
)
def test_dates(saved, spelling):
    found = series(saved("t,y\n" + "".join(f"{day:{spelling}},1.5\n" for day in DAYS)))
    days = [(day - datetime.datetime(1970, 1, 1)).total_seconds() / 86400 for day in DAYS]
    assert found.dated
    assert found.columns[0] == pytest.approx(
        [d if "%M" in spelling else d // 1 for d in days], abs=1e-9
    )


def test_doubtful_and_impossible_dates(saved):
    path = saved("t,y\n01/02/1970,1\n")
    with pytest.raises(tlse.InputError, match="--dates dmy or --dates mdy"):
        series(path)
    assert [series(path, dates=order).columns[0] for order in ("dmy", "mdy")] == [31, 1]
    with pytest.raises(tlse.InputError, match="line 3"):
        series(saved("t,y\n2001-02-28,1\n2001-02-30,1\n"))
    assert series(saved("t,y\n19580329,1\n"), dates="none").columns[0] == [19580329]


def test_columns_by_number_and_beside_text(saved):
    assert series(saved("1 2 3\n4 5 6\n"), "31").columns[0].tolist() == [3, 6]
    assert series(saved("# t y\n1 2\n4 5\n")).columns[1].tolist() == [2, 5]
    assert series(saved('site,t,y\n"Oslo, N",1,2\n#2,4,5\n')).columns[1].tolist() == [2, 5]
    assert series(saved("t,2020,y\n1,7,2\n4,8,5\n"), ["t", "2020"]).columns[1].tolist() == [7, 8]
    with pytest.raises(tlse.InputError, match="no column 'y'; the columns are 't', 'z'"):
        series(saved("t,z\n1,2.0\n"))
    with pytest.raises(tlse.InputError, match="line 2: this row has 3 cells"):
        series(saved("t,y\n1,2,5\n2,3,5\n"))
    with pytest.raises(tlse.InputError, match="line 1: the header has 2 names"):
        series(saved("t,y\n1,2,5\n2,3,5\n"), "12")


@pytest.mark.parametrize("spelling", ["%Y%m", "%m/%Y", "%b-%y"])
def test_months(saved, spelling):
    found = series(saved("t,y\n" + "".join(f"{day:{spelling}},1.5\n" for day in DAYS)))
    assert as_dates(found.columns[0]).astype(str).tolist() == ["1958-03-01", "2001-12-01"]


def test_a_date_does_not_turn_into_something_else(saved):
    with pytest.raises(tlse.InputError, match="a day or a year"):
        series(saved("t,y\nMar-01,1\nMar-02,2\n"))
    with pytest.raises(tlse.InputError, match="line 22"):
        series(saved("t,y\n" + "19580329,1\n" * 20 + "19580400,2\n"))
    found = series(saved("t,y\n2020-01-01 00:00:00.25,1\n"))
    assert str(as_dates(found.columns[0])[0]) == "2020-01-01T00:00:00.250"


@pytest.mark.parametrize("top", ["", "b\n", "mass, kg\n", "Survey, north\n\nb\n"])
def test_one_column_with_decimal_commas(saved, top):
    assert tlse.read(saved(top + "1,05\n-0,5\n3\n")).tolist() == [[1.05], [-0.5], [3]]
    with pytest.raises(tlse.InputError, match="one number or two"):
        read_part(saved(top + "1,5\n2,5\n"), None, make_dialect(None, None, None), "b")


@pytest.mark.parametrize("columns", ["ty", "23"])
@pytest.mark.parametrize("blanks", [0, 1, 400])
def test_no_row_of_data_passes_for_a_title(saved, columns, blanks):
    rows = "A,1,2.5,note\n" + "B,2,,\n" * blanks + "C,3,4,\nD,5,6,\n"
    found = series(saved("site,t,y,note\n" + rows), columns)
    assert (found.columns[1].tolist(), found.skipped) == ([2.5, 4, 6], blanks)
    found = series(saved("n,t,y\n" + "A,May 1 2020,\n" * blanks + "B,May 2 2020,1\n"), columns)
    assert (found.columns[1].tolist(), found.skipped) == ([1], blanks)


def test_a_slip_in_the_first_row_is_no_title(saved):
    with pytest.raises(tlse.InputError, match="line 2"):
        series(saved("site,t,y,note\nA,1,about 2,note\nB,3,4,\nC,5,6,\n"))


def test_names_between_blanks_must_match_the_cells(saved):
    assert series(saved("t (s) y z\n1 2 3\n")).columns[1] == [2]
    assert series(saved('"t" "y"\n"1" 5 6\n')).columns[1] == [6]
    with pytest.raises(tlse.InputError, match="give the columns by number"):
        series(saved("t of day y z w\n1 2 3 4\n"))


WORDS = ["t", "y", "1", "2.5", "03", "2020", "May", "e", "nan", "#", '"', *",,;;\t  \n\n\n-/.:"]


@settings(
    max_examples=500,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
@given(st.sampled_from(["", "t,y\n", "t y\n"]), st.lists(st.sampled_from(WORDS), max_size=25))
def test_any_text_ends_in_numbers_or_an_input_error(tmp_path_factory, header, words):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text(header + "".join(words))
    with suppress(tlse.InputError):
        assert tlse.read(path).ndim == 2
    with suppress(tlse.InputError):
        t, y = series(str(path)).columns
        assert len(t) == len(y) > 0
