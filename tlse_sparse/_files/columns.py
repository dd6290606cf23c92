"""Some columns of any table: a text, a sheet, a file that another library reads, or a frame."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.errors import InputError, listed
from . import matrix_market, tables
from .foreign import open_foreign, unread_units
from .paths import reporting, split_label
from .source import open_source
from .tables import Columns, Dialect, Grid, Meaning, Series
from .tables.finding import find, other_tables
from .tables.layout import Table
from .text import opening
from .workbooks import open_workbook


@dataclass(frozen=True)
class File:
    """A path, with what the user has settled about its text."""

    label: str
    dialect: Dialect = Dialect()  # noqa: RUF009
    frames: list[Any] = field(default_factory=list, compare=False)  # what another library has read


def read_columns(table: Any, wanted: list[Any], asked: list[Meaning]) -> Columns:
    """The wanted columns, each read as it is asked, without the rows in which one is blank."""
    if not isinstance(file := as_table(table), File):
        return tables.frame_columns(table, wanted, asked, Dialect())
    names = list(map(str, wanted))
    with _opened(file) as opened:
        if not isinstance(opened, Grid):
            return _of_foreign(file, opened, names, asked)
        try:
            return tables.read_columns(opened, file.dialect, names, asked)
        except InputError:
            _require_one_table(file, opened)
            raise


def read_series(label: str, dialect: Dialect, columns: list[str]) -> Series:
    """Columns of numbers. The first may hold dates or times of day."""
    asked = [Meaning("values"), *[Meaning("numbers")] * (len(columns) - 1)]
    read = read_columns(File(label, dialect), columns, asked)
    arrays = [np.asarray(own.values) for own in read.columns]
    dated = read.columns[0].meaning.kind == "dates"
    return Series(read.names, arrays, dated, read.dropped, np.asarray(read.places), read.notes)


def has_column(table: Any, name: Any) -> bool:
    """For a text, it reads only the top."""
    if not isinstance(file := as_table(table), File):
        return name in tables.frame_names(table)
    with _opened(file) as opened:
        if not isinstance(opened, Grid):
            return name in tables.frame_names(opened)
        with suppress(InputError):
            return bool(find(Table(opened, file.dialect), [str(name)]))
    return False


def as_table(table: Any) -> Any:
    """A path becomes a `File`, which another library then reads only once."""
    return File(os.fsdecode(table)) if isinstance(table, str | os.PathLike) else table


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    """A `Grid`, or another library's table."""
    if file.frames:
        yield file.frames[0]
        return
    label, sheet = split_label(file.label)
    with reporting("read", label), open_source(label) as source:
        if book := open_workbook(source):
            yield book.grid(sheet, file.dialect)
        elif sheet is not None:
            raise source.error(f"it is no workbook, so it has no sheet {sheet!r}")
        elif matrix_market.BANNER.match(opening(source)):  # its sizes would pass for a point
            raise source.error("it is a Matrix Market file, not a table; save the columns as CSV")
        elif (frame := open_foreign(source, units=True)) is None:
            yield tables.Text(source, file.dialect, unread_units(source))
        else:
            file.frames.append(frame)
            yield frame


def _of_foreign(file: File, frame: Any, wanted: list[str], asked: list[Meaning]) -> Columns:
    every = tables.frame_names(frame)
    numbered = {str(j): name for j, name in enumerate(every, 1)}
    names = [name if name in every else numbered.get(name, name) for name in wanted]
    try:
        return tables.frame_columns(frame, names, asked, file.dialect)
    except InputError as error:
        raise InputError(f"{file.label}: {error}") from None


def _require_one_table(file: File, failed: Grid) -> None:
    """A second table is the better cause to name for any fault."""
    if not failed.source.rewindable:
        return
    lines: list[int] = []
    with suppress(InputError), _opened(file) as grid:
        lines = other_tables(grid)
    if len(lines) > 1:
        raise failed.source.error(
            f"it holds {len(lines)} tables, with their headers on lines {listed(lines)}. Save each "
            f"in a file of its own, or for the last pass --skip {lines[-1] - 1}"
        ) from None
