"""Sheets of .xlsx, .xls and .ods files, written here byte by byte."""

import json
import struct
import zipfile

import numpy as np
import pytest

import tlse_sparse as tlse
from tlse_sparse._cli.main import main
from tlse_sparse._files import source
from tlse_sparse._files.columns import read_series
from tlse_sparse._files.tables import Dialect

from .helpers import read_columns

TABLE = [["Survey"], [], ["", "x", "y"], ["", 1, 1.234], ["", 2, ""], ["", 3, 0.1 + 0.2]]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)


def xlsx(path, sheets, extra=""):
    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>' * bool(value)
        return f'<c r="{place}"><v>{value}</v></c>'

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    members, listed, links = {}, "", ""
    for k, (name, rows) in enumerate(sheets.items(), 1):
        text = "".join(
            f'<row r="{i}">{"".join(cell(f"{chr(65 + j)}{i}", v) for j, v in enumerate(row))}</row>'
            for i, row in enumerate(rows, 1)
        )
        members[f"xl/worksheets/{k}.xml"] = (
            f"<worksheet><sheetData>{text}{extra}</sheetData></worksheet>"
        )
        listed += f'<sheet name="{name}" sheetId="{k}" r:id="r{k}"/>'
        links += f'<Relationship Id="r{k}" Type="{kind}/worksheet" Target="worksheets/{k}.xml"/>'
    root = f'<Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    members["_rels/.rels"] = f"<Relationships>{root}</Relationships>"
    members["xl/workbook.xml"] = f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>'
    members["xl/_rels/workbook.xml.rels"] = f"<Relationships>{links}</Relationships>"
    zipped(path, members)


def ods(path, sheets, extra=""):
    def cell(value):
        if value == "":
            return "<table:table-cell/>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        shown = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{shown}</table:table-cell>"

    text = ""
    for name, rows in sheets.items():
        body = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in rows)
        text += f'<table:table table:name="{name}">{body}{extra}</table:table>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:spreadsheet>{text}</office:spreadsheet>",
    }
    zipped(path, members)


def xls(path, sheets, extent=(9, 9), merged=()):
    def record(kind, content=b""):
        return struct.pack("<HH", kind, len(content)) + content

    def cell(i, j, value):
        if value == "#REF!":
            return record(0x205, struct.pack("<3H2B", i, j, 0, 0x17, 1))
        if isinstance(value, str):
            label = struct.pack("<4HB", i, j, 0, len(value), 0) + value.encode()
            return record(0x204, label) * bool(value)
        return record(0x203, struct.pack("<3Hd", i, j, 0, value))

    def part(kind, content):
        return record(0x809, struct.pack("<HH12x", 0x600, kind)) + content + record(0xA)

    start, listed, bodies = 24 + sum(12 + len(name) for name in sheets), b"", b""
    for name, rows in sheets.items():
        entry = struct.pack("<IHBB", start + len(bodies), 0, len(name), 0) + name.encode()
        listed += record(0x85, entry)
        cells = (cell(i, j, v) for i, row in enumerate(rows) for j, v in enumerate(row))
        size = record(0x200, struct.pack("<IIHHH", 0, extent[0], 0, extent[1], 0))
        merges = (record(0xE5, struct.pack("<5H", 1, *ends)) for ends in merged)
        bodies += part(0x10, size + b"".join(cells) + b"".join(merges))
    # A compound file: the header, a sector of links, a directory, and 8 sectors of records.
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x8i", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0
    )
    links = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = b"".join(
        struct.pack("<64sHBB3i36xiQ", name.encode("utf-16-le"), 2 * len(name) + 2, *fields)
        for name, *fields in (
            ("Root Entry", 5, 1, -1, -1, 1, -2, 0),
            ("Workbook", 2, 1, -1, -1, -1, 2, 4096),
        )
    )
    sectors = (header + bytes(4)).ljust(512, b"\xff") + links.ljust(512, b"\xff")
    path.write_bytes(
        sectors + directory.ljust(512, b"\0") + (part(5, listed) + bodies).ljust(4096, b"\0")
    )


@pytest.fixture(params=[xlsx, ods, xls])
def book(request, tmp_path):
    def save(sheets):
        request.param(path := tmp_path / f"book.{request.param.__name__}", sheets)
        return str(path)

    return save


def test_a_sheet_is_read_as_a_table_with_its_own_row_numbers(book):
    found = read_series(book({"Empty": [], "Data": TABLE}), Dialect(), ["x", "3"])
    assert [column.tolist() for column in found.columns] == [[1, 3], [1.234, 0.1 + 0.2]]
    assert found.notes.left_out == [(1, 1, "a title above the header"), (5, 5, "a blank in 'y'")]
    assert (found.lines.tolist(), found.notes.warnings) == ([4, 6], [])


def test_an_old_workbook_keeps_its_errors_and_merged_labels(tmp_path):
    rows = [["g", "y"], ["a", 1], ["", 3], ["b", 6], ["", "#REF!"], ["", 8]]
    xls(path := tmp_path / "old.xls", {"S": rows}, merged=[(1, 2, 0, 0), (3, 5, 0, 0)])
    fit = tlse.regress(path, "y", "g", intercept=False)
    assert fit.coefficients == pytest.approx({"g[a]": 2, "g[b]": 7})
    assert (fit.dropped, "#REF!" in fit.summary()) == (1, True)


def test_picking_a_sheet(book):
    path = book({"First": [[1, 2]], "Run 2": [["y"], [3], [4]]})
    with pytest.warns(UserWarning, match="'First' is used, and not 'Run 2'"):
        assert tlse.read(path).tolist() == [[1, 2]]
    for found in (tlse.read(path, "Run 2"), tlse.read(path, "2"), tlse.read(f"{path}:run 2")):
        assert found.tolist() == [[3], [4]]
    assert read_columns(f"{path}:Run 2", ["y"]).columns[0].tolist() == [3, 4]
    with pytest.raises(tlse.InputError, match="no sheet '3'; the sheets are 'First', 'Run 2'"):
        read_columns(f"{path}:3", ["y"])
    with pytest.raises(tlse.InputError, match=r"no column 'y'.*and not 'Run 2'"):
        read_columns(path, ["y"])


def test_a_sheet_of_notes_is_passed_over(book):
    with pytest.warns(UserWarning, match="'Data' is used, and not 'Read me'"):
        assert tlse.read(book({"Read me": [["Notes"]], "Data": [[1, 2]]})).tolist() == [[1, 2]]


def test_a_workbook_holds_a_problem(book, capsys):
    A = [["p", "q"], [1, 0], [0, 1], [1, 1]]
    path = book({"A": A, "b": [[1], [2], [3.1]], "C": [["q", "p"], [1, 0]], "d": [[2]]})
    assert main(["solve", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"][1] == pytest.approx(2)


def test_a_typed_comma_does_not_make_thousands_of_the_numbers_beside_it(book):
    with pytest.raises(tlse.InputError, match="one decimal mark"):
        tlse.read(path := book({"S": [[1.234], ["1,5"]]}))
    assert tlse.read(path, decimal=",").tolist() == [[1.234], [1.5]]


def test_a_vast_sheet_is_refused_before_it_is_loaded(tmp_path):
    xlsx(tmp_path / "a", {"S": [[1]]}, '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>')
    repeated = (
        '<table:table-row table:number-rows-repeated="1000000">'
        '<table:table-cell table:number-columns-repeated="16000" {}/></table:table-row>'
    )
    ods(tmp_path / "b", {"S": [[1]]}, repeated.format('office:value-type="float" office:value="1"'))
    xls(tmp_path / "c", {"S": [[1]]}, (4_000_000, 256))
    for name in "abc":
        with pytest.raises(tlse.InputError, match="columns is past the limit"):
            tlse.read(tmp_path / name)
    ods(tmp_path / "d", {"S": [[1]]}, repeated.format(""))  # as LibreOffice pads its sheets
    assert tlse.read(tmp_path / "d").tolist() == [[1]]


def test_what_a_workbook_unpacks_to_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "FREE_EXPANSION", 1000)
    xlsx(path := tmp_path / "a.xlsx", {"S": [[1]]}, " " * 5_000_000)
    with pytest.raises(tlse.InputError, match="expands past the limit"):
        tlse.read(path)


def test_a_workbook_that_is_cut_short(book):
    with open(path := book({"S": TABLE}), "r+b") as file:
        file.truncate(300)
    with pytest.raises(tlse.InputError, match="workbook"):
        tlse.read(path)


def test_a_text_has_no_sheets(tmp_path):
    (path := tmp_path / "t.csv").write_text("x\n1\n")
    with pytest.raises(tlse.InputError, match="no workbook"):
        read_columns(f"{path}:S", ["x"])


def test_a_workbook_from_excel(data):
    path = str(data / "tables" / "datasets.xlsx")
    assert tlse.read(path, "mtcars").shape == (32, 11)
    weight, feed = read_columns(f"{path}:chickwts", ["weight", "feed"]).columns
    assert (len(weight), len(feed.names), np.sum(weight)) == (71, 6, 18553)
