"""What calamine leaves out of a sheet: formulas with no saved value, and merged cells.

It gives both as empty, and misses some forms of an error in .ods.
The XML of .xlsx and .ods files tells them apart.
"""

import posixpath
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from ..tables.numbers import is_error

UNSAVED, _FAILED = "#UNSAVED!", "#ERROR!"  # spelt as a spreadsheet spells its errors


@dataclass
class Hidden:
    """Rows and columns count from 1."""

    unsaved: set[tuple[int, int]] = field(default_factory=set)  # row, column
    failed: set[tuple[int, int]] = field(default_factory=set)  # what .ods marks as errors
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # first row, last row, column

    def restore(self, cells: list[list[Any]]) -> int | None:
        """Into a sheet's cells from A1. A merged cell stands for each row that it spans.

        Returns the first row whose number is repeated so, as that may be one measurement.
        """
        for row, column in self.unsaved | self.failed:
            cells += ([] for _ in range(row - len(cells)))
            own = cells[row - 1]
            own += [""] * (column - len(own))
            if (row, column) in self.failed and not is_error(str(own[column - 1])):
                own[column - 1] = _FAILED  # it may come as empty, or even as 0
            elif not str(own[column - 1]):
                own[column - 1] = UNSAVED
        repeated = []
        for first, last, column in self.merged:
            for own in cells[first:last]:
                if column <= min(len(own), len(cells[first - 1])) and any(c != "" for c in own):
                    own[column - 1] = cells[first - 1][column - 1]
                    repeated += [first] * isinstance(own[column - 1], float | int)
        return min(repeated, default=None)


def sheet_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """Of an .xlsx file, by the member that holds each. Their XML must have passed the guard."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    members = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        posixpath.normpath(members.get(link, "/"))[1:]: sheet.get("name", "")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id")
    }
