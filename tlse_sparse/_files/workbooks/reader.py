"""Open a workbook, pick a sheet, and hand its cells to the reader of tables."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from itertools import islice
from typing import TYPE_CHECKING, Any, BinaryIO

from ..._base.errors import InputError
from ..source import Source
from ..tables import Dialect, Grid, sheet_row
from ..tables.numbers import is_number
from ..tables.records import Row
from ..text import OLE, SPREADSHEET, ZIP, quote, without_controls
from . import guard
from .hidden import UNSAVED, Hidden

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_SAMPLE = 300  # rows
_MOST_LISTED = 30
_DELIMITER = "\t"  # like a sheet's cells, tabs leave no doubt where a number ends


def open_workbook(source: Source, file: BinaryIO | None = None) -> "Workbook | None":
    """None unless the source holds a workbook. `file` is its content, if that is open already."""
    old = file is None and source.start().startswith(OLE)
    if file is None and not old and not source.start().startswith(ZIP):
        return None
    file = file or source.seekable()
    with _failures(source):
        if old:
            source.require(file.seek(0, io.SEEK_END), "the workbook")
            file.seek(0)
            guard.check_xls(source, file.read())
            hidden = None
        else:
            archive = zipfile.ZipFile(file)
            if not {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
                raise source.error(SPREADSHEET)
            hidden = guard.check_archive(source, archive)
        file.seek(0)
        return Workbook(source, file, hidden)


class Workbook:
    """`hidden` is by the name of the sheet, or None for an .xls file, which holds no XML."""

    def __init__(self, source: Source, file: BinaryIO, hidden: dict[str, Hidden] | None) -> None:
        import python_calamine as calamine  # only workbooks pay for the import

        self.source, self._book = source, calamine.CalamineWorkbook.from_filelike(file)
        self._hidden = hidden
        sheets = [
            s for s in self._book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        self.names = [sheet.name for sheet in sheets]
        self._shown = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]

    def grid(self, choice: str | None, dialect: Dialect) -> Grid:
        """A sheet by its name or its number from 1. By default, the first that holds numbers."""
        warnings = []
        with _failures(self.source):
            if choice is None:
                filled = [n for n in self._shown if self._sheet(n).start]
                if not filled:
                    raise self.source.error("the file holds no data")
                # A sheet of notes often comes before the data.
                tables = [n for n in filled if self._has_numbers(n)] if filled[1:] else []
                name = (tables or filled)[0]
                others = [n for n in filled if n != name]
                if others:
                    warnings.append(
                        f"{self.source.label}: the sheet {quote(name)} is used, and not "
                        f"{_listed(others)}; pick one as in {self.source.label}:SHEET"
                    )
            else:
                name = self._named(choice)
            sheet = self._sheet(name)
            cells: list[list[Any]] = sheet.to_python(skip_empty_area=False, preserve_errors=True)
            if self._hidden is None:
                ranges = sheet.merged_cell_ranges
                hidden = Hidden(merged=[(i + 1, last + 1, j + 1) for (i, j), (last, _) in ranges])
            else:
                hidden = self._hidden.get(name, Hidden())
            repeated = hidden.restore(cells)
        source = copy(self.source)
        if len(self.names) > 1:
            source.label += f":{without_controls(name)}"
        if hidden.unsaved:
            warnings.append(
                f"{source.label}: some formulas have no saved value, and are shown as {UNSAVED}; "
                "open the workbook in a spreadsheet, and save it"
            )
        if repeated:
            warnings.append(
                f"{source.label}: a number in merged cells, as on line {repeated}, is used in each "
                "row that it spans; if it is one measurement, unmerge the cells"
            )
        # Lines and columns keep the numbers that the spreadsheet shows.
        empty: list[int] = []

        def rows() -> Iterator[Row]:
            for line, values in islice(enumerate(cells, 1), dialect.skip, None):
                if row := sheet_row(line, values, dialect.decimal or "."):
                    yield row
                else:
                    empty.append(line)

        return Grid(source, _DELIMITER, rows(), warnings, empty=empty)

    def _sheet(self, name: str) -> "CalamineSheet":
        return self._book.get_sheet_by_name(name, load_merged_cells=self._hidden is None)

    def _has_numbers(self, name: str) -> bool:
        rows = self._sheet(name).to_python(nrows=_SAMPLE)
        return any(is_number(str(cell)) for row in rows for cell in row)

    def _named(self, choice: str) -> str:
        for name in self.names:  # spreadsheets allow no two names that differ only in case
            if name.strip().casefold() == choice.strip().casefold():
                return name
        if choice.isdecimal() and 0 < int(choice) <= len(self.names):
            return self.names[int(choice) - 1]
        raise self.source.error(
            f"there is no sheet {quote(choice)}; the sheets are {_listed(self.names)}"
        )


def _listed(names: list[str]) -> str:
    return ", ".join(map(quote, names[:_MOST_LISTED]))


@contextmanager
def _failures(source: Source) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # Rust's
            raise
        raise source.error(
            f"it can't be read as a workbook ({without_controls(str(error)[:100])}). "
            "Export CSV from it, or save it again with no password"
        ) from None
