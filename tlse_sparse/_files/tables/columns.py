"""Some columns of a table, without the rows in which one of them is blank."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from itertools import compress, count
from unicodedata import normalize

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.memory import fits
from ..text import quote
from . import dates, oddities, quick
from .finding import find
from .layout import Table
from .numbers import Numbers, is_absent, is_error, is_missing, is_number, looks_numeric, values_of
from .records import BLANKS, Columns, Dialect, Grid, Levels, Row, Series

_BATCH = 2**14  # rows
_CELL_BYTES = 150.0
_ADVICE = "; if it stands for a blank, name it with --missing"
# What a wanted column may hold.
_NUMBERS, _TIMES, _LABELS, _ANY = "numbers", "numbers or times", "labels", "any"


def read_series(grid: Grid, dialect: Dialect, wanted: list[str]) -> Series:
    """Columns of numbers. The first may hold dates or times of day."""
    reader = _Reader(Table(grid, dialect), wanted, [_TIMES] + [_NUMBERS] * (len(wanted) - 1))
    names, columns, lines, skipped, notes = reader.read()
    arrays = [column for column in columns if not isinstance(column, Levels)]
    return Series(names, arrays, reader.dated, skipped, lines, notes)


def read_columns(
    grid: Grid,
    dialect: Dialect,
    wanted: list[str],
    labels: Collection[str],
    numbers: Collection[str],
) -> Columns:
    kinds = [
        _LABELS if name in labels else _NUMBERS if name in numbers else _ANY for name in wanted
    ]
    return _Reader(Table(grid, dialect), wanted, kinds).read()


def _label(cell: str) -> str:
    return normalize("NFC", cell.strip())


class _Words:
    """A column of cells, with each distinct one stored once."""

    def __init__(self) -> None:
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)
        self._parts = [np.zeros(0, np.intp)]

    def add(self, cells: Iterable[str]) -> None:
        self._parts.append(np.fromiter(map(self._codes.__getitem__, cells), np.intp))

    def levels(self) -> Levels:
        merged: defaultdict[str, int] = defaultdict(count().__next__)
        codes = np.array([merged[_label(cell)] for cell in self._codes], np.intp)
        return Levels(codes[np.concatenate(self._parts)], list(merged))


class _Reader:
    """Columns that open with plain numbers are kept as such. The others wait as words."""

    def __init__(self, table: Table, wanted: list[str], kinds: list[str]) -> None:
        self.table, self.dialect, self.kinds = table, table.dialect, kinds
        self.places, header = find(table, wanted)
        self.names = [
            header[j] if j < len(header) and header[j] else f"column {j + 1}" for j in self.places
        ]
        spaced = table.delimiter == BLANKS
        self.width = max(table.width, max(self.places) + 1 if spaced else len(header))
        if header and not spaced and len(header) < table.width and not self.dialect.header:
            wide = (row for row in table.sample if len(row.cells) > len(header))
            raise table.misfit(next(wide, table.sample[0]), len(header))
        self.numeric = [k for k in range(len(wanted)) if self._opens_with_numbers(k)]
        self.numbers = Numbers(table.grid, self.dialect.decimal, len(self.numeric))
        self.words = {k: _Words() for k in range(len(wanted)) if k not in self.numeric}
        self.codes = values_of(self.dialect.missing)
        self.lines: list[Indices] = [np.zeros(0, np.intp)]
        self.batch: list[Row] = []
        self.skipped, self.dated = 0, False
        self.gaps: set[int] = set()  # the columns for whose blanks rows were skipped
        self.dropped: dict[int, Counter[str]] = {k: Counter() for k in self.words}

    def _opens_with_numbers(self, k: int) -> bool:
        j, kind = self.places[k], self.kinds[k]
        cells = [row.cells[j] for row in self.table.sample if j < len(row.cells)]
        cells = [cell for cell in cells if not is_missing(cell)]
        if kind in (_NUMBERS, _LABELS) or not cells:
            return kind == _NUMBERS
        return is_number(cells[0]) and not self._are_dates(k, cells)

    def _are_dates(self, k: int, cells: list[str]) -> bool:
        order = self.dialect.dates
        forced = bool(order) and self.kinds[k] == _TIMES
        return order != "none" and (forced or dates.are_dates(cells))

    def read(self) -> Columns:
        table = self.table
        table.grid.shortcut = self._take_piece
        for row in table.rows():
            self.batch.append(row)
            if len(self.batch) == _BATCH:
                self._take_batch()
        self._take_batch()
        lines = np.concatenate(self.lines)
        values = self._values(self.numbers)
        found: dict[int, Array | Levels] = {k: values[:, i] for i, k in enumerate(self.numeric)}
        found |= {k: words.levels() for k, words in self.words.items()}
        columns = [found[k] for k in range(len(found))]

        kept, blanks = np.ones(len(lines), bool), list(map(self._blanks, count(), columns))
        for k, blank in enumerate(blanks):
            for line in lines[kept & blank].tolist():
                self._skip(line, k)
            kept &= ~blank
        for k, column in enumerate(columns):
            if isinstance(column, Levels):
                self.dropped[k].update(column.names[i] for i in column.codes[~kept & ~blanks[k]])
                columns[k] = column._replace(dropped=self.dropped[k])
        if not kept.any():
            where = "these columns"
            if len(self.gaps) == 1:
                where = f"column {quote(self.names[self.gaps.pop()])}: leave it out"
            raise table.source.error(f"every row has a blank in {where}")
        columns, lines = [_taken(column, kept) for column in columns], lines[kept]
        plain = {self.names[k]: c for k in self.numeric if not isinstance(c := columns[k], Levels)}
        if len(totals := oddities.in_columns(table, plain, lines)):
            kept = ~np.isin(np.arange(len(lines)), totals)
            columns, lines = [_taken(column, kept) for column in columns], lines[kept]
        columns = [
            self._meaning(k, column, lines) if isinstance(column, Levels) else column
            for k, column in enumerate(columns)
        ]
        return Columns(self.names, columns, lines, self.skipped, table.ledger.notes())

    def _skip(self, line: int, k: int, cell: str = "") -> None:
        self.skipped += 1
        self.gaps.add(k)
        what = f"the spreadsheet's error {quote(cell)}" if is_error(cell) else "a blank"
        self.table.ledger.leave(line, f"{what} in {quote(self.names[k])}")

    def _take_batch(self) -> None:
        """The careful way: row by row."""
        table, lines = self.table, []
        numbers: list[str] = []
        words: list[list[str]] = []
        for row in self.batch:
            # Between blanks, a missing cell can be placed only if it is the last of two.
            short = table.delimiter == BLANKS and 1 < len(row.cells) < self.width
            if short or (len(row.cells) > self.width and row.size != table.size):
                raise table.misfit(row, self.width)
            cells = [row.cells[j] if j < len(row.cells) else "" for j in self.places]
            for k, cell in enumerate(cells):
                if is_missing(cell) if k in self.numeric else is_absent(cell):
                    self._skip(row.line, k, cell)
                    for j, dropped in self.dropped.items():
                        dropped.update([] if is_absent(cells[j]) else [_label(cells[j])])
                    break
            else:
                lines.append(row.line)
                numbers += [cells[k] for k in self.numeric]
                words.append(cells)
        self.batch.clear()
        self._add_lines(np.array(lines, np.intp))
        self.numbers.add(numbers, self.lines[-1])
        for k, column in self.words.items():
            column.add(cells[k] for cells in words)

    def _take_piece(self, piece: str, line: int) -> int:
        """The quick way, for a piece in which every line is like the rows before it."""
        table = self.table
        self._take_batch()
        numeric, textual = ([self.places[k] for k in ks] for ks in (self.numeric, self.words))
        mark = self.numbers.mark()
        regular = max(self.places) < table.size and (
            table.delimiter != BLANKS or table.size == self.width
        )
        if not (mark and regular and numeric) or table.pending or set(numeric) & set(textual):
            return 0
        if mark == ",":
            if textual or table.delimiter == "," or "." in piece:
                return 0
            piece = piece.replace(",", ".")
        plain = not textual and len(table.valued) == table.size
        values = quick.parse_numbers(piece, table.delimiter, table.size) if plain else None
        if values is not None:
            values = values[:, numeric]
        elif (records := quick.parse(piece, table.delimiter, table.size, numeric, textual)) is None:
            return 0
        else:
            values = np.column_stack([records[str(j)] for j in numeric])
            for k, column in self.words.items():
                column.add(records[str(self.places[k])].tolist())
        self._add_lines(line + np.arange(len(values)))
        self.numbers.add_values(values, mark if "." in piece else None)
        return len(values)

    def _add_lines(self, lines: Indices) -> None:
        self.lines.append(lines)
        if not fits(_CELL_BYTES * len(self.places) * sum(map(len, self.lines))):
            raise self.table.source.error("the table needs more memory than can be spared")

    def _blanks(self, k: int, column: Array | Levels) -> np.ndarray:
        """The rows that only the whole column shows to be blank."""
        if not isinstance(column, Levels):
            return np.isin(column, list(self.codes)) | np.isnan(column)
        # Among labels, "-" and "none" are labels too.
        first = next((name for name in column.names if not is_missing(name)), "")
        valued = self.kinds[k] == _TIMES or is_number(first) or dates.looks_dated(first)
        is_blank = is_missing if valued and self.kinds[k] != _LABELS else is_absent
        blank = [
            is_blank(name)
            or name in self.table.words
            or bool(self.codes and self.codes & values_of([name]))
            for name in column.names
        ]
        return np.array(blank, bool)[column.codes]

    def _meaning(self, k: int, column: Levels, lines: Indices) -> Array | Levels:
        """Words as times, dates, numbers or labels."""
        table, kind, name, cells = self.table, self.kinds[k], self.names[k], column.names
        source, ledger = table.source, table.ledger
        if kind == _LABELS:
            oddities.in_labels(table, column, lines, name)
            return column
        if dates.is_clock(cells[0]):
            if kind == _ANY:
                ledger.warn(f"the times in {quote(name)} are used as seconds")
            return dates.read_clock(source, ledger, [cells[i] for i in column.codes], lines)
        firsts = lines[np.unique(column.codes, return_index=True)[1]]
        if self._are_dates(k, [cells[i] for i in column.codes[:_BATCH]]):
            if not self.dialect.dates:
                dates.check_digits(source, ledger, cells, name)
            if kind == _ANY:
                ledger.warn(f"the dates in {quote(name)} are used as days since 1970")
            self.dated = True
            days = dates.read_dates(source, ledger, cells, firsts, self.dialect.dates)
            return np.take(days, column.codes)
        if kind == _ANY and not any(is_number(cell) for cell in cells if looks_numeric(cell)):
            if all(re.match(r"\W{0,2}[0-9]", cell) for cell in cells):
                ledger.warn(
                    f"{quote(name)} holds no plain number, so cells such as {quote(cells[0])} are "
                    "used as labels"
                )
            oddities.in_labels(table, column, lines, name)
            return column
        settled = self.numbers.marks[0] if len(self.numbers.marks) == 1 else None
        numbers = Numbers(table.grid, settled, 1)
        numbers.add(cells, firsts)
        values: Array = np.take(self._values(numbers), column.codes)
        return values

    def _values(self, numbers: Numbers) -> Array:
        return numbers.values(0 if self.table.header else self.table.sample[0].line, _ADVICE)


def _taken(column: Array | Levels, kept: np.ndarray) -> Array | Levels:
    """These rows of a column, with no label that they lack."""
    if not isinstance(column, Levels):
        return column if kept.all() else column[kept]
    codes = column.codes[kept]
    used = np.bincount(codes, minlength=len(column.names)) > 0
    return column._replace(
        codes=(np.cumsum(used) - 1)[codes], names=[*compress(column.names, used)]
    )
