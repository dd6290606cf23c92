"""Give each row a verdict: data, header, or something to leave out, with the reason."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, groupby

from ..text import quote
from .dates import looks_dated
from .numbers import is_missing, is_number, is_unusable, looks_numeric
from .records import BLANKS, Dialect, Grid, Ledger, Row
from .splitting import head, is_comment

SUMMARY = (
    r"(?i:(?:grand |sub-? ?)?totals?|sum|summe|gesamt|somme|suma|totale|totaal|mean|average|avg"
    r"|mittelwert|moyenne|median|std|stdev|std\.? dev|合计|合計|Σ)(?![\w-])"
)
_SUMMARY = re.compile(SUMMARY)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%µμ^²³].*|-*|1|[kMGmnc]?(?:[mgsNJWVAKLlht]|Pa|Hz|mol|eV|bar)"
    r"|pp[mbt]|min|sec|deg\w*|days?|years?|yr|units?"
)
_NAME_WITH_DIGITS = re.compile(r"\d+[^\W\d]*/\d*[^\W\d]|10\^.* ")  # 1/s, 87Rb/86Sr, 10^3 kg
_NUMBERED = re.compile(r"#[0-9]+")
_REMARK = re.compile(r"\s+#.*", re.DOTALL)
_TITLE_LINES = 3  # that may have the very shape of the data
_MOST_NOTES = 100  # lines of text below the data


class Table:
    """The rows above the data, the shape of the data, and an iterator over it."""

    def __init__(self, grid: Grid, dialect: Dialect) -> None:
        self.grid, self.source, self.delimiter = grid, grid.source, grid.delimiter
        self.dialect, self.ledger = dialect, Ledger(grid.source.label, grid.warnings)
        for doubt in grid.doubts:
            self.ledger.warn(doubt, doubt=True)
        self.holes: dict[int, bool] = {}  # lines where a row may be lacking; True if empty
        self.summaries: list[Row] = []  # rows of data that are labelled like totals
        self.pending: list[Row] = []  # text that is a note if no data follow
        # Codes that are numbers are compared by value, once the decimal mark is known.
        self.words = {code for code in dialect.missing if not is_number(code)}
        self._rest = map(self._blanked, grid.rows) if self.words else grid.rows
        self.head = head(self._rest, lambda row: row.comment)
        self._measure()
        self._numbered: list[Row] = []  # rows with a label such as #4
        if 0 not in self.valued and self.width > 1:
            self.head = [self._unless_label(row) for row in self.head]
            self._rest = map(self._unless_label, self._rest)
        if self._numbered:
            self._measure()
        start = self._first_data()
        if 0 < start < len(self.head) and _names_rows(self.head[start - 1], self.head[start]):
            self.head[start - 1].cells.insert(0, "")
        self.short_header = self._short_header(start)
        if dialect.header and not any(len(row.cells) >= self.width for row in self.head[:start]):
            start += self._is_the_header(start)
        self.begin(start)
        self.header = self._header()

    def begin(self, start: int) -> None:
        """Let the data start at this row of the head."""
        self.above = self.head[:start]
        self.sample = [row for row in self.head[start:] if not row.comment]

    def require_data(self) -> None:
        if not self.sample:
            hint = "if the columns are not separated as usual, pass --delimiter"
            if self.head[-1].comment and len(self.head[-1].cells) == self.width > 1:
                hint = "a line that starts with # or % is a comment, unless that cell is in quotes"
            raise self.source.error(f"no row of numbers was found; {hint}")

    def names(self, row: Row | None) -> list[str]:
        """The names that a row gives, were it the header."""
        if row is None:
            return []
        names = [row.cells[0].lstrip("#% ") if row.comment else row.cells[0], *row.cells[1:]]
        if self.delimiter != BLANKS:
            return names
        caption = names[0].endswith(":") and len(names) > self.width  # as in "Data: y x"
        names = names[row.cells[0] in ("#", "%") or caption :]
        return [name for name in names if not re.fullmatch(r"\(.*\)|\[.*\]", name)]  # units

    def rows(self) -> Iterator[Row]:
        """The rows of data. Every other line goes into the ledger."""
        self._record_above()
        previous = self.above[-1].line if self.above else None
        header = self.header.cells if self.header and _is_names(self.header) else None
        for row in chain(self.head[len(self.above) :], self._rest):
            if previous is not None and row.line > previous + 1:
                self.holes[previous + 1] = True
            previous = row.line
            if row.comment:
                self._record_comment(row)
            elif row.cells == header:
                self.ledger.leave(row.line, "the header again")
            elif row.cells[0][:1].isdigit() or not self._is_set_aside(row):
                if self.pending:
                    yield from self.pending
                    self.pending.clear()
                yield self._without_remark(row) if "#" in row.text else row
        if self._numbered:
            self.ledger.warn(
                f"rows with a label such as {quote(self._numbered[0].cells[0])} are used as data "
                f"({len(self._numbered):,} in all); to make one a comment, put a space after the #",
                self._numbered[0].line,
            )
        for row in self.pending:
            self.ledger.leave(row.line, "a note below the data")
            if len(row.cells) == self.width:
                self.ledger.warn(f"{quote(row.text)} is taken as a note, and left out", row.line)

    def _blanked(self, row: Row) -> Row:
        return row._replace(cells=["NA" if cell in self.words else cell for cell in row.cells])

    def _unless_label(self, row: Row) -> Row:
        """In a first column of labels, #4 is one more label, and does not open a comment."""
        full = row.comment and len(row.cells) == self.width and any(map(looks_numeric, row.cells))
        if full and _NUMBERED.fullmatch(row.cells[0]):
            self._numbered.append(row := row._replace(comment=False))
        return row

    def _measure(self) -> None:
        """Find the usual number of cells, and the columns that usually hold values."""
        rows = [row for row in self.head if not row.comment]
        if not rows:
            raise self.source.error("the file holds no data, or only comments")
        body = [row for row in rows if any(map(looks_numeric, row.cells))] or rows
        # An instrument's settings may outnumber its readings, but no such line is all numbers.
        first = next((i for i, row in enumerate(rows) if all(map(is_number, row.cells))), 0)
        if first and _is_names(rows[first - 1]) and rows[first - 1].size == rows[first].size > 1:
            body = [row for row in body if row.line >= rows[first].line]
        if 2 * sum(is_number(row.cells[0]) for row in body) > len(body):  # the rest are notes
            body = [row for row in body if not is_name(row.cells[0])]
        self.width = Counter(len(row.cells) for row in body[::-1]).most_common(1)[0][0]
        self.size = Counter(row.size for row in body[::-1]).most_common(1)[0][0]
        votes: Counter[int] = Counter()
        for row in body:
            for j, cell in enumerate(row.cells[: self.width]):
                votes[j] += 0 if is_missing(cell) else -1 if is_name(cell) else 1
        self.valued = {j for j in votes if votes[j] > 0}

    def _valued_cells(self, row: Row) -> list[str]:
        return [c for j, c in enumerate(row.cells) if j in self.valued and not is_missing(c)]

    def _is_like_data(self, row: Row) -> bool:
        """Whether a row has values, and nothing else, where its neighbours have them."""
        cells = self._valued_cells(row)
        return bool(cells) and len(row.cells) <= self.width and not any(map(is_name, cells))

    def _first_data(self) -> int:
        start, headed = 0, False
        while start < len(self.head) and self._is_preamble(row := self.head[start], headed):
            headed |= len(row.cells) == self.width and not row.comment
            start += 1
        if self.dialect.header is False:
            return start
        # A title with a number in it looks like data, unless a row of names follows.
        for place, row in enumerate(self.head[start:], start):
            titled = not headed and place < start + _TITLE_LINES and is_prose(row.cells)
            if self._is_like_data(row) and not titled:
                break
            if _is_names(row) and len(self.names(row)) == self.width and self._tops_data(place):
                passed = [r for r in self.head[:place] if not r.comment]
                slips = [r for r in passed if len(r.cells) == self.width and not _is_names(r)]
                slips = [r for r in slips if (headed or not is_prose(r.cells)) and r.text != '""']
                # Below a header and a damaged row, such a row is one more slip in the data.
                return start if slips and 2 * len(slips) >= len(passed) else place + 1
        return start

    def _tops_data(self, place: int) -> bool:
        below = [row for row in self.head[place + 1 :] if not row.comment]
        return bool(below) and self._is_like_data(below[0])

    def _is_preamble(self, row: Row, headed: bool) -> bool:
        """Whether this is a title or a header. A row of data with a slip in it must not pass."""
        filled = [cell for cell in row.cells if cell]
        if row.comment:
            return True
        if all(map(is_unusable, filled)):  # but dashes below a header are units, or a rule
            return headed and len(filled) > 1 and not "".join(filled).strip("-")
        if self.dialect.header is False and len(row.cells) == self.width:
            return False
        numbers = sum(map(looks_numeric, filled))
        if row is self.head[0] and _is_sentence(filled, self.delimiter):
            return True
        if len(row.cells) != self.width and not headed:
            worded = not (looks_numeric(filled[0]) or (numbers and is_missing(filled[0])))
            noted = len(row.cells) > self.width and all(map(is_number, row.cells[: self.width]))
            return worded or (self.width > 1 and is_prose(filled) and not noted)
        # Names and units may start with a digit, as 2theta and 1/s do.
        valued = any(is_number(cell) or looks_dated(cell) for cell in filled)
        named = any(map(is_name, self._valued_cells(row)))
        return not numbers or (named and (not valued or (headed and is_units(row))))

    def _is_the_header(self, start: int) -> bool:
        """Whether --header means this row, which looks like data, and not a short line above it."""
        if not 0 < start < len(self.head):
            return True
        row = self.head[start]
        lone = all(is_number(r.text) for r in self.head[start : start + 2])
        if lone and len(row.cells) > 1 and not self.dialect.delimiter:  # one name, above 1,5
            return False
        if all(map(is_number, row.cells)) and not all(map(str.isdecimal, row.cells)):
            raise self.source.error(
                "--header may mean this row or the line above; leave out the flag if this row is "
                f"data, and otherwise add --skip {row.line - 1}",
                row.line,
            )
        return True

    def _short_header(self, start: int) -> Row | None:
        """A row of names above the data that has too few of them, and is not plainly a title."""
        above = [row for row in self.head[:start] if not row.comment]
        if self.delimiter == BLANKS or self.dialect.header is False or start == len(self.head):
            return None
        if not above or any(len(row.cells) >= self.width for row in above):
            return None
        top, below = above[-1], self.head[start].text
        # "a, b" passes for a title, unless decimal commas may have split the row below it.
        split = "." not in below and (", " in below or self.width == 2 * top.size)
        sentence = self.delimiter == "," and ", " in top.text and not split
        return top if 1 < len(top.cells) == top.size and _is_names(top) and not sentence else None

    def _header(self) -> Row | None:
        """The last full row above the data, or the one above it if that one holds units."""

        def is_sentence(row: Row) -> bool:
            return self.delimiter == "," and len(row.cells) > self.size and ", " in row.text

        full = [row for row in self.above if len(row.cells) >= self.width and not is_sentence(row)]
        if len(full) > 1 and is_units(full[-1]) and len(full[-2].cells) == len(full[-1].cells):
            return full[-2] if self.width > 1 or len(full[-1].text) > 1 else full[-1]
        return full[-1] if full else None

    def _record_above(self) -> None:
        def reason(row: Row) -> str:
            if row is self.header and not (row.comment and len(self.names(row)) != self.width):
                return ""
            if row.comment:
                return "a comment"
            if self.header is None or self.header.comment:
                return "a title above the data"
            if row.line < self.header.line:
                return "a title above the header"
            return "a row of units" if is_units(row) else "text between the header and the data"

        if self.dialect.skip:
            self.ledger.leave(1, "passed over, as asked", self.dialect.skip)
        for why, group in groupby(self.above, reason):
            rows = list(group)
            if why:
                self.ledger.leave(rows[0].line, why, rows[-1].line)
            if why == "a comment" and self.header and rows[0].line > self.header.line:
                self.holes |= {row.line: False for row in rows if self._is_disabled(row)}

    def _record_comment(self, row: Row) -> None:
        self.ledger.leave(row.line, "a comment")
        if self._is_disabled(row):
            self.holes[row.line] = False

    def _is_disabled(self, row: Row) -> bool:
        """Whether a comment would be a row of data without its mark."""
        cells = self.names(row)
        return len(cells) == self.width and self._is_like_data(row._replace(cells=cells))

    def _is_set_aside(self, row: Row) -> bool:
        """Deal with a row that opens with a word: a total, or perhaps a note."""
        place, first = next((j, cell) for j, cell in enumerate(row.cells) if cell)
        if not first[0].isalpha() and (looks_numeric(first) or not is_prose([first])):
            return False
        if place in self.valued and looks_dated(first):
            return False
        if _SUMMARY.match(first) and place in self.valued and self.width > 1:
            self.ledger.leave(row.line, "a summary of other rows")
            self.ledger.warn(f"{quote(row.text)} is taken as a summary, and left out", row.line)
            return True
        if _SUMMARY.match(first):
            self.summaries.append(row)
            return False
        # A label with only blanks after it is a row of data.
        if place not in self.valued and (row.size == self.size or self._is_like_data(row)):
            return False
        values = any(map(looks_numeric, row.cells))
        doubtful = values or self.width == 1
        delimiter = self.delimiter if len(row.cells) == self.width else BLANKS
        worded = _is_sentence(row.cells, delimiter) if doubtful else is_name(first)
        if worded and len(self.pending) < _MOST_NOTES:
            self.pending.append(row)
            return True
        return False

    def _without_remark(self, row: Row) -> Row:
        """Cut off a comment that follows the last column."""
        cells = row.cells
        if len(cells) < self.width:
            return row
        last = _REMARK.sub("", cells[self.width - 1])
        if last != cells[self.width - 1] and is_number(last):
            cells = [*cells[: self.width - 1], last]
        elif self.size == self.width < len(cells) and is_comment(cells[self.width]):
            cells = cells[: self.width]
        return row._replace(cells=cells)

    def comma_hint(self, width: int) -> str:
        remedy = "pass --decimal ," if width == 1 else "save the table with semicolons"
        return f"; if it has decimal commas, {remedy}" if self.delimiter == "," else ""

    def misfit(self, row: Row, width: int) -> Exception:
        """The error for a row of another width."""
        hint = self.comma_hint(width)
        if self.sample and row.line == self.sample[0].line and not self.header:
            hint += f"; if it is a title, pass --skip {row.line}"
        return self.source.error(
            f"this row has {len(row.cells)} cells, not {width}{hint}", row.line
        )

    def require_full_header(self) -> None:
        if row := self.short_header:
            raise self.source.error(
                f"the header has {row.size} names, but the rows have {self.width} cells"
                f"{self.comma_hint(row.size)}; if this line is only a title, pass --no-header",
                row.line,
            )


def is_name(cell: str) -> bool:
    """Whether a cell is text, and no value, sound or damaged."""
    if looks_numeric(cell):
        return bool(_NAME_WITH_DIGITS.match(cell)) and not looks_dated(cell)
    return bool(_NUMBERED.fullmatch(cell)) or not (is_unusable(cell) or looks_dated(cell))


def is_prose(cells: list[str]) -> bool:
    return bool(re.search(r"[^\W\d]{4}", " ".join(cells)))


def _is_names(row: Row) -> bool:
    named = (
        is_name(c) or not (looks_numeric(c) or looks_dated(c) or is_missing(c)) for c in row.cells
    )
    return all(named) and any(map(is_name, row.cells)) and not row.comment


def is_units(row: Row) -> bool:
    return not row.comment and all(map(_UNIT.fullmatch, row.cells))


def _is_sentence(cells: list[str], delimiter: str) -> bool:
    """Whether words prevail, as in a title that holds a number and is as wide as the data."""
    text = " ".join(cell for cell in cells if not is_missing(cell) and cell[0] != "#")
    words = len(set(re.findall(r"\b[^\W\d]{2,}\b", text.lower())) - {"inf", "infinity"})
    numbers = sum(map(is_number, cells))
    allowed = words - 1 if delimiter == BLANKS and not is_number(cells[0]) else 0
    return words > 1 and numbers <= allowed


def _names_rows(header: Row, row: Row) -> bool:
    """Whether R wrote this: it quotes a name for each row, and has no header cell for them."""
    return (
        len(header.cells) == len(row.cells) - 1
        and header.text.startswith('"')
        and bool(re.fullmatch(r'"[^"]*"\W[^"].*', row.text))
    )
