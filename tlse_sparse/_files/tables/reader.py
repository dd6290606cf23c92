"""A whole table as a matrix, or some of its columns as a series."""

import array
import re
from collections.abc import Collection, Iterator

import numpy as np

from ..._base.arrays import Array
from ..._base.memory import fits
from ..source import Source
from ..text import quote
from .dates import are_dates, looks_dated, read_dates
from .layout import BLANKS, Dialect, Row, Table, is_prose
from .numbers import Numbers, is_missing, is_number, looks_numeric
from .records import Columns, Levels, Notes, Series


def _header(table: Table) -> list[str]:
    """The cells of the last full row above the data."""
    for row in table.above[::-1]:
        sentence = len(row.cells) > table.size and ", " in table.text.get(row.line, "")
        if len(row.cells) >= table.width and not (sentence and table.delimiter == ","):
            return row.cells
    return []


def _comma_hint(table: Table, width: int) -> str:
    remedy = "pass --decimal ," if width == 1 else "save the table with semicolons"
    return f"; if it has decimal commas, {remedy}" if table.delimiter == "," else ""


def _too_wide(table: Table, row: Row, width: int) -> Exception:
    hint = _comma_hint(table, width)
    if table.sample and row is table.sample[0] and not table.above:
        hint += "; if it is a title, pass --header"
    return table.source.error(f"this row has {len(row.cells)} cells, not {width}{hint}", row.line)


def _require_full_header(table: Table) -> None:
    if row := table.short_header:
        raise table.source.error(
            f"the header has {row.size} names, but the rows have {table.width} cells"
            f"{_comma_hint(table, row.size)}; if this line is only a title, pass --no-header",
            row.line,
        )


def read_matrix(source: Source, dialect: Dialect, *, vector: bool = False) -> Array:
    """`vector` says that one column is expected, which makes "1,5" doubtful."""
    table = Table(source, dialect)
    table.require_data()
    _require_full_header(table)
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
    unsettled = table.delimiter == BLANKS or (table.delimiter == "," and not dialect.decimal)
    if unsettled and not dialect.delimiter and _is_one_column(table, vector):
        table.rows = (Row(row.line, [table.delimiter.join(row.cells)], 1) for row in table.rows)
        width, labelled = 1, False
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
        dialect.decimal, table.delimiter, np.array(lines), count, headed=bool(header)
    )
    return values.reshape(-1, count)


def _counts_columns(table: Table) -> bool:
    """Whether the first row is 0, 1, 2 and so on, above numbers that are not whole."""
    top = table.sample[0].cells
    numbered = top[not top[0] :] == [str(j) for j in range(len(top) - (not top[0]))]
    fractions = all(re.search("[.,]", row.cells[-1]) for row in table.sample[1:])
    if len(top) < 3:  # data often start with 0,1, so ask for more
        cells = (cell for row in table.sample[1:] for cell in row.cells)
        fractions = len(top) == 2 and all("." in cell for cell in cells)
    return numbered and len(table.sample) > 1 and (not top[0] or fractions)


def _is_one_column(table: Table, vector: bool) -> bool:
    """Whether rows like 1,5 or 1 200 are single numbers. Refuse them where that is in doubt."""
    sample = [row for row in table.sample if not row.cells[0].startswith("#")]
    rows = [text for row in sample if (text := table.text.get(row.line))]
    split = next((row for row in sample if len(row.cells) > 1), None)
    if not split or not all(is_number(row) and row == row.strip(",") for row in rows):
        return False

    def seen(pattern: str) -> bool:
        return any(re.search(pattern, row) for row in rows)

    def doubt(one: str, two: str) -> Exception:
        example = quote(table.text.get(split.line, ""))
        return table.source.error(
            f"{example} may be one number or two; pass {one} for one, or --delimiter {two} for two",
            split.line,
        )

    last = table.above[-1] if table.above else None
    paired = last is not None and len(last.cells) == max(table.width, 2)
    if table.delimiter == BLANKS and not seen(" "):  # no-break spaces group digits
        return True
    if table.delimiter == BLANKS or seen(",.*[.,]"):  # if anything, these marks group digits
        named = paired and table.delimiter == ","
        if (vector and not named) or (last and len(last.cells) == 1):
            raise doubt('--delimiter ";"', "," if table.delimiter == "," else "space")
        return False

    # Whole numbers are seldom written as -0 or 05. A header such as "mass, kg" may be one name.
    signs = seen("^[-−–]0,"), seen(",0[0-9]"), seen("^[^,]*$"), seen(r"[\s'’][0-9]{3},")
    if last and paired and ", " not in table.text.get(last.line, "") and not all(signs[:2]):
        return False
    if (sum(signs) > 1 or (vector and any(signs))) and (not paired or all(signs[:2])):
        return True
    if vector or any(signs) or seen(",[0-9]{5}|[eE]") or (last and not paired):
        raise doubt("--decimal ,", ",")
    return False


def _names(table: Table, row: Row) -> list[str]:
    names = [row.cells[0].lstrip("#% "), *row.cells[1:]]
    if table.delimiter != BLANKS:
        return names
    names = names[row.cells[0] in ("#", "%") :]
    return [name for name in names if not re.fullmatch(r"\(.*\)|\[.*\]", name)]  # units


def _is_data(row: Row, places: list[int], *, slips: bool = False) -> bool:
    """Whether the row has a number or a date in these columns, and unless `slips`, no text."""
    cells = [row.cells[j] for j in places if j < len(row.cells) and not is_missing(row.cells[j])]
    valued = [looks_dated(c) or (looks_numeric(c) and not is_prose([c])) for c in cells]
    return any(valued) and (slips or all(valued)) and not row.cells[0].startswith(("#", "%"))


def _find(table: Table, wanted: list[str]) -> tuple[list[int], list[str]]:
    """The places of the columns, by name or else by number from 1, and the header."""
    named = {name.strip().casefold() for name in wanted if not name.isdecimal()}
    start, top = len(table.above), -1
    header = _header(table)
    for i in [*range(start)[::-1], *range(start, len(table.head))]:
        names = _names(table, table.head[i])
        if named <= set(map(str.casefold, names)) and (named or table.head[i].cells is header):
            header, top = names, i
            break
    if not named and header and any(map(looks_numeric, header)) and not table.dialect.header:
        header = []  # it may be a long row of data

    def place(name: str) -> int:
        found = [j for j, cell in enumerate(header) if cell == name.strip()]
        found = found or [
            j for j, c in enumerate(header) if c.casefold() == name.strip().casefold()
        ]
        if len(found) > 1:
            raise table.source.error(
                f"{len(found)} columns are named {quote(name)}; give its number"
            )
        if found or (name.isdecimal() and 0 < int(name) <= max(table.size, len(header))):
            return found[0] if found else int(name) - 1
        table.require_data()
        listed = ", ".join(map(quote, header[:20])) or f"numbered 1 to {table.width}"
        hint = (
            "" if "".join([*header, name]).isascii() else "; if these look garbled, pass --encoding"
        )
        raise table.source.error(
            f"there is no column {quote(name)}; the columns are {listed}{hint}"
        )

    places = [place(name) for name in wanted]
    # A row with a label, a note or a blank may have passed for a title. These columns tell.
    if named:
        below = (i for i in range(top + 1, start) if _is_data(table.head[i], places, slips=True))
        start = next(below, max(start, top + 1))
    elif not table.dialect.header:
        while start and _is_data(table.head[start - 1], places):
            start -= 1
    table.begin(start)
    table.require_data()

    if table.delimiter == BLANKS and header and len(header) != table.width:
        # A name of several words shifts those after it.
        if len(header) > table.width and max(places) < len(set(places)):
            return places, header
        if named:
            raise table.source.error(
                f"the header has {len(header)} names, but the rows have {table.width} cells; "
                "give the columns by number"
            )
        header = []
    return places, header


def read_series(source: Source, dialect: Dialect, wanted: list[str]) -> Series:
    """The named columns, without the rows in which one is blank. The first may hold dates."""
    table = Table(source, dialect)
    places, header = _find(table, wanted)
    if table.delimiter == "," and not header:
        _require_full_header(table)
    width = max(table.width, len(header) if table.delimiter != BLANKS else max(places) + 1)
    if header and table.delimiter != BLANKS and len(header) < table.width and not dialect.header:
        wide = (row for row in table.sample if len(row.cells) > len(header))
        raise _too_wide(table, next(wide, table.sample[0]), len(header))
    columns: list[list[str]] = [[] for _ in places]
    kept, skipped = array.array("d"), 0
    for row in table.rows:
        # Between blanks, a missing cell can be placed only if it is the last of two.
        short = table.delimiter == BLANKS and 1 < len(row.cells) < width
        if short or (len(row.cells) > width and row.size != table.size):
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
    table_values = numbers.values(
        dialect.decimal, table.delimiter, lines, len(rest), headed=bool(header)
    )
    values += list(table_values.reshape(-1, len(rest)).T)
    names = [header[j] if j < len(header) and header[j] else f"column {j + 1}" for j in places]
    return Series(names, values, dated, skipped, lines.astype(int), Notes(source.label, [], []))


def read_columns(
    source: Source,
    dialect: Dialect,
    wanted: list[str],
    labels: Collection[str],
    numbers: Collection[str],
) -> Columns:
    table = Table(source, dialect)
    places, header = _find(table, wanted)
    rows = [(r.line, [r.cells[j] if j < len(r.cells) else "" for j in places]) for r in table.rows]
    kept = [row for row in rows if not any(map(is_missing, row[1]))]
    lines = np.array([line for line, _ in kept])
    columns: list[Array | Levels] = []
    for k, name in enumerate(wanted):
        cells = [row[k] for _, row in kept]
        if name in labels or not (name in numbers or any(map(is_number, cells))):
            levels, codes = np.unique(cells, return_inverse=True)
            columns.append(Levels(codes, levels.tolist()))
        else:
            found = Numbers(source, cells)
            columns.append(found.values(dialect.decimal, table.delimiter, lines, 1, headed=True))
    names = [header[j] if j < len(header) and header[j] else f"column {j + 1}" for j in places]
    return Columns(names, columns, lines, len(rows) - len(kept), Notes(source.label, [], []))
