"""Some columns of a frame, a mapping or a file, as numbers or labels, without incomplete rows."""

import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._base.values import is_number, is_polars_frame
from .._files.columns import read_columns
from .._files.tables import Dialect, Levels, Notes
from .._files.tables.numbers import is_missing
from .._files.text import quote
from .._problem import inputs
from .._problem.labels import NO_LABELS, Axis, is_series

_LISTED = 20  # names that fit in a message


@dataclass(frozen=True)
class File:
    """A path, with what the user has settled about its text."""

    label: str
    dialect: Dialect


@dataclass(frozen=True)
class Table:
    columns: dict[Any, Array | Levels]  # by the caller's own names
    names: dict[Any, str]  # as the table spells them
    places: Any  # of the rows kept: lines of a file, or the labels or positions in a frame
    kept: np.ndarray  # a mask of the rows of a frame
    dropped: int
    notes: Notes | None = None

    def __len__(self) -> int:
        return len(self.places)

    def of_rows(self, rows: Indices, dropped: int = 0) -> "Table":
        """Some of the rows, as a table of their own."""
        columns = {name: _restricted(column, rows) for name, column in self.columns.items()}
        notes = self.notes and self.notes._replace(left_out=[])
        return Table(
            columns, self.names, self.places[rows], np.ones(len(rows), bool), dropped, notes
        )

    def where(self, row: int) -> str:
        place = self.places[row]
        return (
            f"{'line' if self.notes else 'row'} {quote(place) if isinstance(place, str) else place}"
        )


def take(table: Any, wanted: list[Any], labels: Collection[Any], numbers: Collection[Any]) -> Table:
    """Columns in `labels` become `Levels`, as text does. Those in `numbers` must not."""
    wanted = list(dict.fromkeys(wanted))
    if isinstance(table, str | os.PathLike):
        table = File(os.fsdecode(table), Dialect())
    if isinstance(table, File):
        texts = [[str(name) for name in some] for some in (wanted, labels, numbers)]
        found = read_columns(
            table.label, table.dialect, texts[0], labels=texts[1], numbers=texts[2]
        )
        columns = dict(zip(wanted, found.columns, strict=True))
        names = dict(zip(wanted, found.names, strict=True))
        return Table(
            columns, names, found.lines, np.ones(len(found.lines), bool), found.skipped, found.notes
        )

    given = {name: _column(table, name) for name in wanted}
    if len(lengths := {len(column) for column in given.values()}) > 1:
        sizes = ", ".join(f"{quote(str(name))} has {len(c):,}" for name, c in given.items())
        raise InputError(f"the columns must have one length, but {sizes}")
    matched = NO_LABELS
    for name, column in given.items():
        matched = (
            matched.with_axis(Axis(str(name), "rows", column.index))
            if is_series(column)
            else matched
        )
    indexed = next((column.index for column in given.values() if is_series(column)), None)
    count = lengths.pop()
    whole = Table({}, {}, np.arange(count) if indexed is None else indexed, np.ones(count, bool), 0)
    read = {
        name: _values(whole, str(name), column, name in labels, name in numbers)
        for name, column in given.items()
    }
    present = {
        name: c.codes >= 0 if isinstance(c, Levels) else ~np.isnan(c) for name, c in read.items()
    }
    kept = np.logical_and.reduce(list(present.values()))
    if count and (blank := [name for name, there in present.items() if not there.any()]):
        raise InputError(f"column {quote(str(blank[0]))} has no value in any row: leave it out")
    columns = {name: _complete(column, kept) for name, column in read.items()}
    return Table(
        columns,
        {name: str(name) for name in wanted},
        whole.places[kept],
        kept,
        count - int(kept.sum()),
    )


def has_column(table: Any, name: str) -> bool:
    try:
        take(table, [name], [], [name])
    except InputError:
        return False
    return True


def _column(table: Any, name: Any) -> Any:
    if isinstance(table, Mapping):
        names = list(table)
    elif hasattr(type(table), "iloc") or is_polars_frame(table):
        names = list(getattr(table, "columns", []))
    elif not (names := list(getattr(getattr(table, "dtype", None), "names", None) or [])):
        raise InputError(
            "table must be a pandas or Polars frame, a mapping of columns or a path, not a "
            + type(table).__name__
        )
    if (count := names.count(name)) != 1:
        listed = ", ".join(quote(str(other)) for other in names[:_LISTED])
        fault = f"are {count} columns named" if count else "is no column"
        raise InputError(f"there {fault} {quote(str(name))}; the columns are {listed}")
    column = table[name]
    if (
        isinstance(column, str | bytes | Mapping | set)
        or not hasattr(column, "__len__")
        or len(getattr(column, "shape", [0])) != 1
    ):
        raise InputError(f"column {quote(str(name))} must be a list or a vector of values")
    return column


def _complete(column: Array | Levels, kept: np.ndarray) -> Array | Levels:
    if kept.all():
        return column
    if isinstance(column, Levels):
        dropped = Counter(column.names[i] for i in column.codes[~kept & (column.codes >= 0)])
        column = column._replace(dropped=dropped)
    return _restricted(column, kept)


def _restricted(column: Array | Levels, rows: np.ndarray) -> Array | Levels:
    if not isinstance(column, Levels):
        return np.asarray(column[rows])
    present, codes = np.unique(column.codes[rows], return_inverse=True)
    return column._replace(codes=codes, names=[column.names[i] for i in present])


def _values(table: Table, name: str, column: Any, label: bool, number: bool) -> Array | Levels:
    """A missing value is NaN, or the code −1."""
    kind = str(getattr(column, "dtype", "")).lower()
    label |= kind.startswith(("categor", "enum")) and not number
    if not label and kind.startswith(("int", "uint", "float", "bool", "date", "time", "dur")):
        if kind.startswith(("date", "time", "dur")):
            return inputs.array(column, f"column {name!r}", days=True, gaps=True)
        if hasattr(column, "iloc"):
            column = column.to_numpy(float, na_value=np.nan)
        elif isinstance(column, np.ma.MaskedArray):
            column = np.ma.filled(column.astype(float), np.nan)
        return _finite(table, name, inputs.array(column, f"column {name!r}", gaps=True))

    try:
        distinct, codes = _distinct(column)
    except TypeError:
        raise InputError(f"column {quote(name)} must hold numbers or text") from None
    absent = np.array([_is_absent(item) for item in distinct], bool)
    values = np.array(
        [np.nan if gap else _number(item) for item, gap in zip(distinct, absent, strict=True)]
    )
    numeric = ~np.isnan(values)
    # Only text is a factor unasked: dates or complex numbers would get a level for each row.
    words = all(
        gap or isinstance(item, str | bytes) for item, gap in zip(distinct, absent, strict=True)
    )
    if label or (words and not (number or numeric.any() or absent.all())):
        return _levels(
            distinct,
            codes,
            absent,
            values,
            getattr(getattr(column, "cat", None), "categories", None),
        )
    blank = absent | [isinstance(item, str) and is_missing(item.strip()) for item in distinct]
    if (text := ~(numeric | blank)).any():
        row, remedy = int(np.argmax(text[codes])), "" if number else ", or name it in factors"
        raise InputError(
            f"column {quote(name)} must hold real numbers, but {table.where(row)} has "
            f"{quote(str(distinct[codes[row]]))}. Correct that{remedy}"
        )
    return _finite(table, name, values[codes])


def _distinct(column: Any) -> tuple[list[Any], Indices]:
    """The values of a column, each once, and which of them each row has."""
    if type(column) is np.ndarray and column.dtype.kind in "iuMm":
        values, codes = np.unique(column, return_inverse=True)
        return values.tolist() if column.dtype.kind in "iu" else list(values), codes
    listing = getattr(column, "to_list", None) or getattr(column, "tolist", lambda: column)
    index: defaultdict[Any, int] = defaultdict(itertools.count().__next__)
    codes = np.fromiter(map(index.__getitem__, listing()), np.intp)
    return list(index), codes


def _is_absent(item: Any) -> bool:
    if isinstance(item, str):
        return not item.strip()
    return type(item).__name__ in ("NoneType", "NAType", "NaTType") or bool(item != item)


def _number(item: Any) -> float:
    """NaN for what is none."""
    if not (is_number(type(item)) or (isinstance(item, str) and "_" not in item)):
        return np.nan
    try:
        return float(item)
    except (ValueError, OverflowError):
        return np.nan


def _levels(
    distinct: list[Any], codes: Indices, absent: np.ndarray, values: Array, order: Any
) -> Levels:
    """Sorted by value and then as text, or as a categorical column orders them."""
    names = [level_name(item) for item in distinct]
    sizes = np.where(np.isnan(values), np.inf, values).tolist()
    ranks = {} if order is None else {level_name(item): rank for rank, item in enumerate(order)}
    keys = {names[i]: (ranks.get(names[i], 0), sizes[i], names[i]) for i in np.flatnonzero(~absent)}
    place = {name: i for i, name in enumerate(sorted(keys, key=keys.__getitem__))}
    recoded = np.array(
        [-1 if gap else place[name] for name, gap in zip(names, absent, strict=True)], int
    )
    return Levels(recoded[codes], list(place), {}, dict(zip(names, distinct, strict=True)))


def level_name(item: Any) -> str:
    """A whole number has one name, whether it is stored as an integer or not."""
    whole = isinstance(item, float | np.floating) and float(item).is_integer()
    return str(int(item) if whole else item)


def _finite(table: Table, name: str, values: Array) -> Array:
    if (infinite := np.isinf(values)).any():
        raise InputError(
            f"column {quote(name)} is infinite in {table.where(int(np.argmax(infinite)))}"
        )
    return values
