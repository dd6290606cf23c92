"""Some columns of a text or a sheet, without the rows in which one of them is blank."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import count

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.memory import fits
from ..text import quote
from . import oddities, quick
from .finding import find
from .layout import Table
from .meaning import ADVICE, FLAGS, PLUS_MINUS, Interpreter, are_dates, complete, is_blank, merged
from .numbers import Numbers, is_absent, is_error, is_missing, is_number, values_of
from .records import BLANKS, Column, Columns, Dialect, Grid, Levels, Meaning, Row, of_rows

_BATCH = 2**14  # rows
_CELL_BYTES, _GROWTH = 150.0, 1.25  # the memory is asked again once the table has grown so much


def read_columns(grid: Grid, dialect: Dialect, wanted: list[str], asked: list[Meaning]) -> Columns:
    return _Reader(Table(grid, dialect), wanted, asked).read()


class _Words:
    """A column of cells, with each distinct one stored once."""

    def __init__(self) -> None:
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)
        self._parts: list[Indices] = [np.zeros(0, np.intp)]

    def _coded(self, cells: Iterable[str]) -> Indices:
        return np.fromiter(map(self._codes.__getitem__, cells), np.intp)

    def add(self, cells: Iterable[str]) -> None:
        self._parts.append(self._coded(cells))

    def add_codes(self, codes: Indices, words: list[str]) -> None:
        used, own = quick.used(codes, words), np.zeros(len(words), np.intp)
        own[used] = self._coded(map(words.__getitem__, used.tolist()))
        self._parts.append(own[codes])

    def levels(self) -> Levels:
        return merged(Levels(np.concatenate(self._parts), list(self._codes)), str.strip)


class _Reader:
    """Columns that open with plain numbers are kept as such. The others wait as words."""

    def __init__(self, table: Table, wanted: list[str], asked: list[Meaning]) -> None:
        self.table, self.dialect, self.asked = table, table.dialect, asked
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
        self.numbers = Numbers(
            table.ledger, table.delimiter, self.dialect.decimal, len(self.numeric)
        )
        self.numbers.likely = next(filter(None, (own.decimal for own in asked)), None)
        self.words = {k: _Words() for k in range(len(wanted)) if k not in self.numeric}
        self.codes = values_of(self.dialect.missing)
        self.lines: list[Indices] = [np.zeros(0, np.intp)]
        self.gaps: list[tuple[int, np.ndarray]] = []  # each batch's first row, and its blanks
        self.errors: dict[int, dict[int, str]] = defaultdict(dict)  # of a sheet, by column and line
        self.batch: list[Row] = []
        self.granted = 0.0  # bytes that are known to fit

    def _opens_with_numbers(self, k: int) -> bool:
        j, asked = self.places[k], self.asked[k]
        cells = [row.cells[j] for row in self.table.sample if j < len(row.cells)]
        cells = [cell for cell in cells if not is_missing(cell)]
        if asked.kind == "labels" or not cells or any(map(PLUS_MINUS.search, cells)):
            return asked.kind == "numbers" and not cells
        if asked.kind == "numbers":
            return cells[0].lower() not in FLAGS
        return is_number(cells[0]) and not are_dates(cells, asked, self.dialect)

    def read(self) -> Columns:
        table = self.table
        table.grid.shortcut = self._take_piece
        for row in table.rows():
            self.batch.append(row)
            if len(self.batch) == _BATCH:
                self._take_batch()
        self._take_batch()
        lines = np.concatenate(self.lines)
        values = self.numbers.values(0 if table.header else table.sample[0].line, ADVICE)
        for first, gaps in self.gaps:
            values[first : first + len(gaps)][gaps] = np.nan
        found: dict[int, Array | Levels] = {k: values[:, i] for i, k in enumerate(self.numeric)}
        found |= {k: words.levels() for k, words in self.words.items()}
        columns = [found[k] for k in range(len(found))]

        blanks = list(map(self._blanks, count(), columns))
        kept = self._without_blanks(columns, blanks, lines)
        columns, every, lines = complete(columns, blanks, kept), lines, lines[kept]
        plain = {self.names[k]: np.asarray(columns[k]) for k in self.numeric}
        if len(totals := oddities.in_columns(table, plain, lines)):  # which are no rows of data
            places = np.flatnonzero(kept)[totals]
            kept, every = np.delete(kept, places), np.delete(every, places)
            rest = np.delete(np.arange(len(lines)), totals)
            columns, lines = [of_rows(column, rest) for column in columns], lines[rest]

        mark = self.numbers.found
        interpret = Interpreter(table.ledger, lines, self.dialect, table.delimiter)
        read = [
            interpret(column, asked._replace(decimal=mark), name)
            if isinstance(column, Levels)
            else Column(column, Meaning("numbers", mark))
            for column, asked, name in zip(columns, self.asked, self.names, strict=True)
        ]
        whole, dropped = self._with_empty_rows(kept, every), int((~kept).sum())
        return Columns(self.names, read, lines, whole, dropped, table.ledger.notes())

    def _with_empty_rows(self, kept: np.ndarray, lines: Indices) -> np.ndarray:
        """A frame has these too, and a prediction must stay beside its own row."""
        table, empty = self.table, np.array(self.table.grid.empty, np.intp)
        if table.delimiter == BLANKS or not len(lines):
            return kept
        top = table.above[-1].line if table.above else lines[0]
        among = empty[(top < empty) & (empty < lines[-1])]
        return np.insert(kept, np.searchsorted(lines, among), False) if len(among) else kept

    def _without_blanks(
        self, columns: list[Array | Levels], blanks: list[np.ndarray], lines: Indices
    ) -> np.ndarray:
        """The rows to keep. Each other one goes into the ledger, for its first blank."""
        kept, ledger = np.ones(len(lines), bool), self.table.ledger
        gapped: list[str] = []
        for k, (column, blank) in enumerate(zip(columns, blanks, strict=True)):
            rows, name, errors = np.flatnonzero(kept & blank), quote(self.names[k]), self.errors[k]
            if isinstance(column, Levels) and any(map(is_error, column.names)):
                cells = zip(lines[rows].tolist(), column.codes[rows], strict=True)
                errors = {line: column.names[i] for line, i in cells if is_error(column.names[i])}
            failed = np.isin(lines[rows], list(errors))
            for line in lines[rows[failed]].tolist():
                ledger.leave(line, f"the spreadsheet's error {quote(errors[line])} in {name}")
            ledger.leave_all(lines[rows[~failed]], f"a blank in {name}")
            kept[rows], gapped = False, gapped + [name] * bool(len(rows))
        if not (kept.any() or all(own.fitted for own in self.asked)):
            where = f"column {gapped[0]}: leave it out" if len(gapped) == 1 else "these columns"
            errors = next(filter(None, self.errors.values()), {})
            hint = "".join(f". Cells hold {quote(cell)}" for cell in list(errors.values())[:1])
            raise ledger.error(f"every row has a blank in {where}{hint}")
        return kept

    def _take_batch(self) -> None:
        """The careful way: row by row."""
        table, rows = self.table, self.batch
        for row in rows:
            # Between blanks, a missing cell can be placed only if it is the last of two.
            short = table.delimiter == BLANKS and 1 < len(row.cells) < self.width
            if short or (len(row.cells) > self.width and row.size != table.size):
                raise table.misfit(row, self.width)
        cells = [[row.cells[j] if j < len(row.cells) else "" for j in self.places] for row in rows]
        numbers = [own[k] for own in cells for k in self.numeric]
        gaps = np.array(list(map(is_missing, numbers)), bool).reshape(len(rows), len(self.numeric))
        for i, j in np.argwhere(gaps).tolist():
            if is_error(cell := cells[i][k := self.numeric[j]]):
                self.errors[k][rows[i].line] = cell
        # The rest of a row with a blank need not be numbers.
        for i in np.flatnonzero(gaps.any(axis=1)).tolist():
            numbers[i * len(self.numeric) : (i + 1) * len(self.numeric)] = ["0"] * len(self.numeric)
        if gaps.any():
            self.gaps.append((sum(map(len, self.lines)), gaps))
        self._add(np.array([row.line for row in rows], np.intp))
        self.numbers.add(numbers, self.lines[-1])
        for k, column in self.words.items():
            column.add(own[k] for own in cells)
        rows.clear()

    def _take_piece(self, text: str, line: int) -> int:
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
        if not (piece := quick.parse(text, table.delimiter, mark, table.size, numeric, textual)):
            return 0
        values = np.array([piece.values[j] for j in numeric]).T
        for k, column in self.words.items():
            column.add_codes(piece.codes[self.places[k]], piece.words)
        for k, j in zip(self.numeric, numeric, strict=True) if "#" in text else ():
            cells = (
                (i, piece.words[piece.codes[j][i]]) for i in np.flatnonzero(piece.codes[j] + 1)
            )
            self.errors[k] |= {int(line + i): cell for i, cell in cells if is_error(cell)}
        self._add(line + np.arange(len(values)))
        self.numbers.add_values(values, mark if mark in text else None)
        return len(values)

    def _add(self, lines: Indices) -> None:
        self.lines.append(lines)
        if (needed := _CELL_BYTES * len(self.places) * sum(map(len, self.lines))) > self.granted:
            self.granted = _GROWTH * needed
            if not fits(self.granted):
                raise self.table.source.error("the table needs more memory than can be spared")

    def _blanks(self, k: int, column: Array | Levels) -> np.ndarray:
        if not isinstance(column, Levels):
            blank = np.isnan(column)
            return blank | np.isin(column, list(self.codes)) if self.codes else blank
        blank = is_blank(column, self.asked[k], is_absent)
        if self.dialect.missing:
            blank |= [
                n in self.table.words or bool(self.codes & values_of([n])) for n in column.names
            ]
        return blank.take(column.codes)
