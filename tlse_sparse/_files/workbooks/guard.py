"""Refuse a workbook that is too large, before it is loaded, and note what calamine would hide.

Calamine fills in a sheet's whole rectangle, and running out of memory there ends the process.
"""

import re
import struct
import zipfile
from itertools import product
from typing import IO
from xml.parsers import expat

from ..._base.memory import fits
from ..source import Source
from .hidden import Hidden, sheet_names

_CELL_BYTES = 32  # in calamine
_PYTHON_CELL_BYTES = 100
_CELLS = re.compile(
    r"^content\.xml$|^xl/(?!drawings|charts|media|theme).*\.(xml|rels)$", re.IGNORECASE
)
_REFERENCE = re.compile(r"([A-Za-z]+)([0-9]+)")
# The DIMENSIONS record of .xls: its type and length, first and last rows and columns, and a zero.
_DIMENSIONS = re.compile(rb"\x00\x02\x0e\x00(.{12})\x00\x00", re.DOTALL)


def check_xls(source: Source, content: bytes) -> None:
    for record in _DIMENSIONS.finditer(content):
        top, bottom, left, right = struct.unpack("<IIHH", record[1])
        _require(source, abs(bottom - top), abs(right - left))


def check_archive(source: Source, archive: zipfile.ZipFile) -> dict[str, Hidden]:
    """Gives the hidden parts of each sheet, by its name."""
    source.require(sum(member.file_size for member in archive.infolist()), "the workbook")
    extent = _Extent(source)
    for member in archive.infolist():
        if _CELLS.search(member.filename):
            with archive.open(member) as stream:
                extent.scan(stream, member.filename)
    if not fits(2.0 * (extent.copies + 1) * extent.longest):
        raise source.error("the text in its cells needs more memory than can be spared")
    names = sheet_names(archive)
    return {names.get(key, key): hidden for key, hidden in extent.sheets.items()}


def _require(source: Source, rows: int, columns: int) -> None:
    what = f"a sheet of {rows:,} rows and {columns:,} columns"
    if _CELL_BYTES * rows * columns > source.expansion:
        raise source.error(
            f"{what} is past the limit for a file of this size; delete any stray cell far from "
            "the table, or export CSV"
        )
    if not fits(float(_PYTHON_CELL_BYTES) * rows * columns):
        raise source.error(f"{what} needs more memory than can be spared")


class _Extent:
    """Follows the XML of either format, to find how far the cells that hold something reach."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.row = self.column = self.rows = self.columns = 0
        self.repeats, self.top = 1, 0  # of the row; and the rows of the sheets before this one
        self.length = self.longest = 0  # of a text that is stored once
        self.copies = 0  # of such texts
        self.sheets: dict[str, Hidden] = {}  # by member, or in an .ods file by name
        self.hidden = Hidden()
        self.kind, self.tag = "", ""  # of the cell, and of the last element

    def scan(self, stream: IO[bytes], member: str) -> None:
        self.hidden = self.sheets[member] = Hidden()
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        parser.StartDoctypeDeclHandler = self._refuse
        parser.ParseFile(stream)
        _require(self.source, self.rows, self.columns)
        self.longest = max(self.longest, self.length)
        self.row = self.column = self.rows = self.columns = 0

    def _refuse(self, *_: object) -> None:
        raise ValueError("it declares a document type")

    def _text(self, text: str) -> None:
        self.length += len(text)
        if self.tag == "v":
            self.hidden.unsaved.discard((self.row, self.column))  # the formula has a value

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.tag = tag = tag.rpartition(":")[2]
        if tag in ("si", "c", "table-cell"):
            self.longest, self.length = max(self.longest, self.length), 0
        if tag == "c":  # .xlsx from here
            self.column += 1
            self.copies += attributes.get("t") == "s"
            if place := _REFERENCE.fullmatch(attributes.get("r", "")):
                self.row, self.column = int(place[2]), _column(place[1])
            self.kind = attributes.get("t", "")
        elif tag in ("v", "is"):
            self._fill()
        elif tag == "f" and self.kind not in ("str", "inlineStr"):
            self.hidden.unsaved.add((self.row, self.column))
            self._fill()
        elif tag == "mergeCell" and len(ends := _REFERENCE.findall(attributes.get("ref", ""))) == 2:
            self.hidden.merged.append((int(ends[0][1]), int(ends[1][1]), _column(ends[0][0])))
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "sst":
            self.source.require(_CELL_BYTES * int(attributes.get("uniqueCount", 0)), "its text")
        elif tag == "table-row":  # .ods from here, whose sheets are all loaded together
            self.repeats = abs(int(attributes.get("table:number-rows-repeated", 1)))
            self.row, self.column = self.row + self.repeats, 0
        elif tag in ("table-cell", "covered-table-cell"):
            repeats = abs(int(attributes.get("table:number-columns-repeated", 1)))
            self.column += repeats
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                self.copies += repeats * self.repeats - 1
                self._fill()
            self._ods_cell(attributes, repeats)
        elif tag == "table":
            self.row = self.top = self.rows
            self.hidden = self.sheets[attributes.get("table:name", "")] = Hidden()
        elif tag == "s":  # a run of spaces
            self.length += abs(int(attributes.get("text:c", 1)))

    def _ods_cell(self, attributes: dict[str, str], repeats: int) -> None:
        """One element stands for a rectangle of cells, which ends at the present place."""
        row, column = self.row - self.top, self.column - repeats + 1
        if (spanned := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            self.hidden.merged.append((row, row + spanned - 1, column))
        if attributes.get("calcext:value-type") == "error":
            marked = self.hidden.failed
        elif "table:formula" in attributes and "office:value-type" not in attributes:
            marked = self.hidden.unsaved
        else:
            return
        self._fill()
        if repeats * self.repeats > 1:  # before a mark is made for each cell
            _require(self.source, self.rows, self.columns)
        rows = range(row - self.repeats + 1, row + 1)
        marked.update(product(rows, range(column, column + repeats)))

    def _fill(self) -> None:
        self.rows, self.columns = max(self.rows, self.row), max(self.columns, self.column)


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1]))
