"""Find the wanted columns, and with their help the header and the first row of data."""

from itertools import islice, pairwise
from unicodedata import normalize

from ..text import quote
from .dates import looks_dated
from .layout import Table, is_name, is_prose, is_units
from .numbers import is_missing, is_number, looks_numeric
from .records import BLANKS, Grid, Row

_MOST_LISTED = 20
_MOST_SEARCHED = 100_000  # rows, for a second table: about a second's work


def find(table: Table, wanted: list[str]) -> tuple[list[int], list[str]]:
    """The places of the columns, by name or else by number from 1, and the names of all."""
    named = {_key(name) for name in wanted if not name.isdecimal()}
    # A number that is too large for a column's is a name, such as a year or a wavelength.
    named = named or {name for name in wanted if int(name) > table.size}
    start, top = len(table.above), -1
    for i in [*range(start)[::-1], *range(start, len(table.head))] if named else ():
        if named <= set(map(_key, table.names(table.head[i]))):
            table.header, top = table.head[i], i
            break
    if top >= 0:
        _name_the_rows(table, top)
    header = table.names(table.header)
    if not named and not table.dialect.header and any(map(is_number, header)):
        table.header, header = None, []  # it may be a long row of data
    places = [_place(table, header, name) for name in wanted]

    # A row with a label, a note or a blank may have passed for a title. These columns tell.
    if named:
        below = (i for i in range(top + 1, start) if _is_data(table.head[i], places, slips=True))
        start = next(below, max(start, top + 1))
    elif not table.dialect.header:
        while start and _is_data(table.head[start - 1], places):
            start -= 1
    table.begin(start)
    table.require_data()
    if table.header and table.header.line >= table.sample[0].line:
        table.header, header = None, []
    if not header:
        _require_no_header(table, places)

    if table.delimiter == BLANKS and header and len(header) != table.width:
        # A name of several words shifts those after it.
        if len(header) > table.width and max(places) < len(set(places)) and named:
            return places, header
        if named:
            raise table.source.error(
                f"the header has {len(header)} names, but the rows have {table.width} cells; "
                "give the columns by number"
            )
        header = []
    return places, header


def _name_the_rows(table: Table, top: int) -> None:
    """R writes a name or a number before each row, and no cell for those in the header."""
    header, rows = table.head[top], [row for row in table.head[top + 1 :] if not row.comment]
    if header.comment or len(rows) < 2 or {row.size for row in rows} != {header.size + 1}:
        return
    firsts = [row.cells[0] for row in rows]
    counted = firsts == [str(i + 1) for i in range(len(rows))]
    # With commas, 1,5 may be one number, unless some other has a point.
    counted &= table.delimiter != "," or any("." in row.text for row in rows)
    named = len(set(firsts)) == len(rows) and all(map(is_name, firsts))
    if (counted or named) and len(table.names(header)) + 1 == table.width:
        header.cells.insert(0, "")
        table.ledger.warn("the header is one name short, so the first cell of a row is its name")


def other_tables(grid: Grid) -> list[int]:
    """The lines of the different headers in a file, each above a row with numbers."""
    headers: dict[tuple[str, ...], int] = {}
    for above, row in pairwise(row for row in islice(grid.rows, _MOST_SEARCHED) if not row.comment):
        named = len(above.cells) == len(row.cells) > 1 and not any(map(looks_numeric, above.cells))
        if named and all(map(is_name, above.cells)) and any(map(is_number, row.cells)):
            headers.setdefault(tuple(above.cells), above.line)
    return list(headers.values())


def _key(name: str) -> str:
    """What two spellings of one name have in common."""
    return " ".join(normalize("NFKC", name).casefold().split())


def _place(table: Table, header: list[str], name: str) -> int:
    found = [j for j, cell in enumerate(header) if cell == name.strip()]
    found = found or [j for j, cell in enumerate(header) if _key(cell) == _key(name)]
    if len(found) > 1:
        raise table.source.error(f"{len(found)} columns are named {quote(name)}; give its number")
    if found or (name.isdecimal() and 0 < int(name) <= max(table.size, len(header))):
        return found[0] if found else int(name) - 1
    table.require_data()
    listed = ", ".join(map(quote, header[:_MOST_LISTED])) or f"numbered 1 to {table.width}"
    hint = "" if "".join([*header, name]).isascii() else "; if these look garbled, pass --encoding"
    hint += "".join(f". {warning}" for warning in table.grid.warnings)  # on the sheet
    raise table.source.error(f"there is no column {quote(name)}; the columns are {listed}{hint}")


def _is_data(row: Row, places: list[int], *, slips: bool = False) -> bool:
    """Whether the row has a number or a date in these columns, and unless `slips`, no text."""
    cells = [row.cells[j] for j in places if j < len(row.cells) and not is_missing(row.cells[j])]
    valued = [
        looks_dated(c) or (looks_numeric(c) and not (is_prose([c]) or is_name(c))) for c in cells
    ]
    return any(valued) and (all(valued) or (slips and not is_units(row))) and not row.comment


def _require_no_header(table: Table, places: list[int]) -> None:
    """Refuse a first row that has a word where the rows below it have values."""
    if table.delimiter == ",":
        table.require_full_header()
    top, *below = table.sample
    worded = {j for row in below for j, cell in enumerate(row.cells) if is_name(cell)}
    words = [c for j, c in enumerate(top.cells) if j in table.valued - worded and is_name(c)]
    if (
        words
        and table.dialect.header is None
        and _is_data(top, places)
        and len(top.cells) > max(places)
    ):
        raise table.source.error(
            f"this row has {quote(words[0])} above numbers; pass --header if it names the "
            "columns, or --no-header if it is data",
            top.line,
        )
