"""A whole table as a matrix, or some of its columns as a series."""

import array
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.machine import fits
from ..source import Source
from ..text import quote
from .dates import are_dates, read_dates
from .layout import BLANKS, Dialect, Row, Table
from .numbers import Numbers, is_missing


class Series(NamedTuple):
    names: list[str]
    columns: list[Array]
    dated: bool  # the first column holds days since 1970
    skipped: int  # rows with a blank in one of the columns


def _header(table: Table) -> list[str]:
    """The cells of the last full row above the data."""
    return next((row.cells for row in table.above[::-1] if len(row.cells) >= table.width), [])


def _too_wide(table: Table, row: Row, width: int) -> Exception:
    hint = "; for decimal commas pass --decimal ," if table.delimiter == "," else ""
    return table.source.error(f"this row has {len(row.cells)} cells, not {width}{hint}", row.line)


def read_matrix(source: Source, dialect: Dialect, *, vector: bool = False) -> Array:
    """`vector` says that one column is expected, which makes "1,5" doubtful."""
    table = Table(source, dialect)
    header = _header(table)
    if dialect.header is None and not header and _counts_columns(table):
        if not table.sample[0].cells[0]:  # as pandas writes a frame with no names
            header = next(table.rows).cells
        else:
            raise source.error("the first row may number the columns; pass --header or --no-header")
    width = max(table.width, len(header) if table.delimiter != BLANKS else 0)
    # Leave out empty columns at the left, and a column of row labels, which has no name.
    first = min(next(i for i, cell in enumerate(row.cells) if cell) for row in table.sample)
    labelled = len(header) == width > first + 1 and not header[first] and all(header[first + 1 :])
    if (
        table.delimiter == ","
        and width == 2
        and not (dialect.delimiter or dialect.decimal or header)
    ):
        _require_two_columns(table, vector)
    lines = array.array("d")

    def cells() -> Iterator[str]:
        for row in table.rows:
            if len(row.cells) > width or any(row.cells[:first]):
                raise _too_wide(table, row, width)
            lines.append(row.line)
            if not len(lines) % 4096 and not fits(40.0 * width * len(lines)):
                raise source.error("the table needs more memory than can be spared", row.line)
            yield from row.cells[first + labelled :]
            yield from [""] * (width - max(len(row.cells), first + labelled))

    count = width - first - labelled
    values = Numbers(source, cells()).values(
        dialect.decimal, table.delimiter, np.array(lines), count
    )
    return values.reshape(-1, count)


def _counts_columns(table: Table) -> bool:
    """Whether the first row is 0, 1, 2 and so on, above numbers that are not whole."""
    top = table.sample[0].cells
    numbered = top[not top[0] :] == [str(j) for j in range(len(top) - (not top[0]))]
    fractions = all(re.search("[.,]", row.cells[-1]) for row in table.sample[1:])
    return numbered and len(table.sample) > 1 and (not top[0] or (len(top) > 2 and fractions))


def _require_two_columns(table: Table, vector: bool) -> None:
    """Refuse rows like 1,5 where anything suggests one column with decimal commas."""
    rows = [",".join(row.cells) for row in table.sample]
    if not all(re.fullmatch(r"[-+]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?", row) for row in rows):
        return
    telling = any(re.search(r"^-0,|,0[0-9]|,[0-9]{5}|[eE]|^[^,]*$", row) for row in rows)
    if vector or telling or table.above:
        raise table.source.error(
            f"{quote(next(row for row in rows if ',' in row))} may be one number or two; pass "
            "--decimal , for one, or --delimiter , for two",
            table.sample[0].line,
        )


def _find(table: Table, wanted: list[str]) -> tuple[list[int], list[str]]:
    """The places of the columns, by name or else by number from 1, and the header."""
    header = _header(table)
    for row in [*table.above[::-1], *table.sample[:20]]:
        names = [row.cells[0].lstrip("#% "), *row.cells[1:]]
        names = names[1:] if table.delimiter == BLANKS and row.cells[0] in ("#", "%") else names
        folded = [name.casefold() for name in names]
        if all(w.strip().casefold() in folded for w in wanted if not w.isdecimal()) and (
            not all(map(str.isdecimal, wanted)) or row.cells is header
        ):
            header = names
            while row in table.sample and next(table.rows) != row:  # it looked like data
                pass
            break

    def place(name: str) -> int:
        found = [j for j, cell in enumerate(header) if cell == name.strip()]
        found = found or [
            j for j, c in enumerate(header) if c.casefold() == name.strip().casefold()
        ]
        if len(found) > 1:
            raise table.source.error(
                f"{len(found)} columns are named {quote(name)}; give its number"
            )
        if found or (name.isdecimal() and 0 < int(name) <= max(table.width, len(header))):
            return found[0] if found else int(name) - 1
        listed = ", ".join(map(quote, header[:20])) or f"numbered 1 to {table.width}"
        hint = (
            "" if "".join([*header, name]).isascii() else "; if these look garbled, pass --encoding"
        )
        raise table.source.error(
            f"there is no column {quote(name)}; the columns are {listed}{hint}"
        )

    return [place(name) for name in wanted], header


def read_series(source: Source, dialect: Dialect, wanted: list[str]) -> Series:
    """The named columns, without the rows in which one is blank. The first may hold dates."""
    table = Table(source, dialect)
    places, header = _find(table, wanted)
    width = max(table.width, len(header) if table.delimiter != BLANKS else 0)
    if header and table.delimiter != BLANKS and len(header) < table.width and not dialect.header:
        raise _too_wide(
            table, next(r for r in table.sample if len(r.cells) > len(header)), len(header)
        )
    columns: list[list[str]] = [[] for _ in places]
    kept, skipped = array.array("d"), 0
    for row in table.rows:
        # Between blanks, a missing cell can be placed only if it is the last of two.
        if len(row.cells) > width or (table.delimiter == BLANKS and 1 < len(row.cells) < width):
            raise _too_wide(table, row, width)
        cells = [row.cells[j] if j < len(row.cells) else "" for j in places]
        if any(map(is_missing, cells)):
            skipped += 1
            continue
        kept.append(row.line)
        if not len(kept) % 4096 and not fits(400.0 * len(kept)):
            raise source.error("the table needs more memory than can be spared", row.line)
        for column, cell in zip(columns, cells, strict=True):
            column.append(cell)
    if not kept:
        raise source.error("every row has a blank in these columns")

    lines = np.array(kept)
    dated = dialect.dates != "none" and (bool(dialect.dates) or are_dates(columns[0]))
    values = [read_dates(source, columns[0], lines, dialect.dates)] if dated else []
    rest = columns[dated:]
    numbers = Numbers(source, (cell for cells in zip(*rest, strict=True) for cell in cells))
    table_values = numbers.values(dialect.decimal, table.delimiter, lines, len(rest))
    values += list(table_values.reshape(-1, len(rest)).T)
    names = [header[j] if j < len(header) and header[j] else f"column {j + 1}" for j in places]
    return Series(names, values, dated, skipped)
