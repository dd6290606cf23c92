"""Some columns of a text or of a sheet, by name or by number."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from . import matrix_market, tables
from .paths import reporting, split_label
from .source import open_source
from .tables import Columns, Dialect, Grid, Series
from .text import opening
from .workbooks import open_workbook


def read_columns(
    label: str,
    dialect: Dialect,
    wanted: list[str],
    *,
    labels: Collection[str] = (),
    numbers: Collection[str] = (),
) -> Columns:
    """The wanted columns, without the rows in which one of them is blank.

    A column in `labels`, or one that is all text, comes back as `Levels`. One in `numbers` must
    hold numbers. In the others, dates become days since 1970, and times of day seconds.
    """
    with _grid(label, dialect) as grid:
        return tables.read_columns(grid, dialect, wanted, labels, numbers)


def read_series(label: str, dialect: Dialect, columns: list[str]) -> Series:
    with _grid(label, dialect) as grid:
        return tables.read_series(grid, dialect, columns)


@contextmanager
def _grid(label: str, dialect: Dialect) -> Iterator[Grid]:
    label, sheet = split_label(label)
    with reporting("read", label), open_source(label) as source:
        if book := open_workbook(source):
            yield book.grid(sheet, dialect)
        elif sheet is not None:
            raise source.error(f"it is no workbook, so it has no sheet {sheet!r}")
        elif matrix_market.BANNER.match(opening(source)):  # its sizes would pass for a point
            raise source.error("it is a Matrix Market file, not a table; save the columns as CSV")
        else:
            yield tables.Text(source, dialect)
