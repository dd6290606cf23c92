"""A whole table as a matrix."""

import re
from itertools import islice

import numpy as np

from ..._base.memory import fits
from ..text import quote
from . import oddities
from .layout import Table, is_name
from .numbers import Numbers, is_error, is_number, values_of
from .records import BLANKS, Dialect, Grid, Matrix

_BATCH = 2**16  # cells
_CELL_BYTES = 40.0


def read_matrix(
    grid: Grid, dialect: Dialect, *, vector: bool = False, infinite: bool = False
) -> Matrix:
    """`vector` says that one column is expected, which makes "1,5" doubtful."""
    table = Table(grid, dialect)
    table.require_data()
    table.require_full_header()
    if dialect.header is None and not table.header and _counts_columns(table):
        if table.sample[0].cells[0]:  # else pandas wrote it, from a frame with no names
            raise grid.source.error(
                "the first row may number the columns; pass --header or --no-header"
            )
        table.header = table.sample[0]
        table.begin(len(table.above) + 1)
    header = table.header.cells if table.header else []
    width = max(table.width, len(header) if table.delimiter != BLANKS else 0)
    # Leave out empty columns at the left, and columns of labels or remarks.
    sample = [row for row in table.sample if len(row.cells) >= table.width] or table.sample
    first = min(next(i for i, cell in enumerate(row.cells) if cell) for row in sample)
    unnamed = len(header) == width and not header[first] and all(header[first + 1 :])
    worded = len(sample) > (not header) and all(is_name(row.cells[first]) for row in sample)
    labelled = width > first + 1 and (unnamed or worded)
    names = table.names(table.header)
    rows = table.rows()
    unsettled = table.delimiter == BLANKS or (table.delimiter == "," and not dialect.decimal)
    if (
        unsettled
        and not (dialect.delimiter or (labelled and worded))
        and _is_one_column(table, vector)
    ):
        rows = (row._replace(cells=[table.delimiter.join(row.cells)]) for row in rows)
        width, labelled = 1, False

    notes = _text_columns(table, first + 1) if len(names) == width > 1 else {}
    used = [j for j in range(first + labelled, width) if j not in notes]
    if labelled and not unnamed:
        notes[first] = sample[0].cells[first]
    for j, cell in sorted(notes.items()):
        table.ledger.warn(f"column {j + 1} holds text, such as {quote(cell)}, and is not used")
    if not used:
        raise grid.source.error("no column of numbers was found")
    numbers = Numbers(table.ledger, grid.delimiter, dialect.decimal, len(used), infinite=infinite)
    lines: list[int] = []
    labels: list[str] = []
    while batch := list(islice(rows, _BATCH // width + 1)):
        cells: list[str] = []
        for row in batch:
            if len(row.cells) > width or any(row.cells[:first]):
                raise table.misfit(row, width)
            cells += [row.cells[j] if j < len(row.cells) else "" for j in used]
        lines += (row.line for row in batch)
        labels += (row.cells[first] for row in batch if labelled)
        numbers.add(cells, np.array(lines[-len(batch) :]))
        if not fits(_CELL_BYTES * width * len(lines)):
            raise grid.source.error("the table needs more memory than can be spared", lines[-1])
    if not lines:
        raise grid.source.error("no row of numbers was found")
    values = np.ascontiguousarray(numbers.values(0 if header else lines[0]))

    names = [names[j] for j in used] if len(names) == width else []
    if (coded := np.isin(values, list(values_of(dialect.missing))).any(axis=1)).any():
        raise grid.source.error(
            "a value is missing, and a matrix can't have a blank", lines[np.argmax(coded)]
        )
    holes = _holes(table, lines, lone=width == 1)
    oddities.in_matrix(table, values, np.array(lines), names)
    return Matrix(values, names or None, labels or None, holes, table.ledger.notes())


def _text_columns(table: Table, start: int) -> dict[int, str]:
    """The columns from `start` on that hold only remarks or labels, with a cell of each."""
    found: dict[int, str] = {}
    for j in set(range(start, table.size)) - table.valued if len(table.sample) > 1 else ():
        cells = [row.cells[j] for row in table.sample if j < len(row.cells) and row.cells[j]]
        if cells and all(map(is_name, cells)):
            found[j] = cells[0]
    return found


def _holes(table: Table, lines: list[int], *, lone: bool) -> dict[int, int]:
    """The holes among the rows. In a `lone` column, an empty line may be a blank."""
    places = np.searchsorted(lines, list(table.holes)).tolist()
    holes = {i: line for i, line in zip(places, table.holes, strict=True) if i < len(lines)}
    if len(holes) >= max(len(lines) - 1, 3):  # the file is double-spaced
        return {}
    for line in holes.values():
        if lone and table.holes[line]:
            table.ledger.leave(line, "an empty line")
    return holes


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
    sample = [row for row in table.sample if not is_name(row.cells[0])] or table.sample
    rows = [row.text for row in sample if not is_error(row.text)]
    split = next((row for row in sample if len(row.cells) > 1), None)
    if not split or not all(is_number(row) and row == row.strip(",") for row in rows):
        return False

    def seen(pattern: str) -> bool:
        return any(re.search(pattern, row) for row in rows)

    def doubt(one: str, two: str) -> Exception:
        example = quote(split.text)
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
    if last and paired and ", " not in last.text and not all(signs[:2]):
        return False
    if (sum(signs) > 1 or (vector and any(signs))) and (not paired or all(signs[:2])):
        return True
    if vector or any(signs) or seen(",[0-9]{5}|[eE]") or (last and not paired):
        raise doubt("--decimal ,", ",")
    return False
