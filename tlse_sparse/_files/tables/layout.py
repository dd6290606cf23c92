"""Cut a table into rows of cells, and tell its title and header from its data."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple, TypeVar

from ..source import Source
from ..text import lines
from .dates import looks_dated
from .numbers import is_missing, is_number, is_unusable, looks_numeric

T = TypeVar("T")

_SAMPLE = 300
_MOST_COMMENTS = 10_000  # above the data
_MOST_EMPTY = 2_000_000  # a spreadsheet may export all of its million rows
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_COMMENT = re.compile(r"[#%](?![A-Z/0]+[!?]|N/A|N(/[A-Z]|V)\b)")  # but not a spreadsheet's #DIV/0!
BLANKS = " "


@dataclass(frozen=True)
class Dialect:
    """What the user has settled. None is worked out from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None
    dates: str | None = None
    missing: tuple[str, ...] = ()  # codes that stand for a blank
    skip: int = 0  # leading lines to pass over


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    size: int  # with them


class Table:
    """The rows above the data, the width of the data, and an iterator over it."""

    def __init__(self, source: Source, dialect: Dialect) -> None:
        self.source, self.dialect = source, dialect
        text = _numbered(source, lines(source, dialect.encoding))
        sample = _head(text, lambda pair: bool(_COMMENT.match(pair[1])))
        if sample and sample[0][1].startswith("# Created by Octave"):
            raise source.error("this is Octave's own text format; save it with -v7")
        declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0][1]) if sample else None
        self.delimiter = dialect.delimiter or (declared and declared[1]) or _sniff(sample, dialect)

        self.text = {number: line.strip() for number, line in sample}
        self._rest = self._split(chain(sample[bool(declared) :], text))
        self.head = head = _head(self._rest, _is_comment)
        body = [row for row in reversed(head) if not _is_comment(row)]
        if not body:
            raise source.error("the file holds no data")
        body = [row for row in body if any(map(looks_numeric, row.cells))] or body
        self.width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        self.size = Counter(row.size for row in body).most_common(1)[0][0]
        start, headed = 0, False
        while start < len(head) and self._is_preamble(head[start], headed):
            headed |= len(head[start].cells) == self.width and not _is_comment(head[start])
            start += 1
        start = self._below_header(start)
        if 0 < start < len(head) and self._names_rows(head[start - 1], head[start]):
            head[start - 1].cells.insert(0, "")
        self.short_header = self._short_header(start)
        if dialect.header and not any(len(row.cells) >= self.width for row in head[:start]):
            start += self._is_the_header(start)
        self.begin(start)

    def begin(self, start: int) -> None:
        """Let the data start at this row of the head."""
        self.above, self.sample = self.head[:start], self.head[start:]
        self.rows = (row for row in chain(self.sample, self._rest) if not self._is_remark(row))

    def require_data(self) -> None:
        if not self.sample:
            raise self.source.error(
                "no row of numbers was found; if the columns are not separated as "
                "usual, pass --delimiter"
            )

    def _below_header(self, start: int) -> int:
        """A title with a number in it looks like data, unless a row of names follows."""
        if self.dialect.header is False:
            return start
        for place, row in enumerate(self.head[start : start + 20], start):
            if _is_names(row) and len(row.cells) == self.width:
                # Below a header, such a row is a slip in the data.
                headed = any(
                    len(r.cells) == self.width > 1 for r in self.head[:start] if not _is_comment(r)
                )
                return start if headed else place + 1
            if not is_prose(row.cells) and row.cells != ['""']:
                break
        return start

    def _is_the_header(self, start: int) -> bool:
        """Whether --header means this row, which looks like data, and not a short line above it."""
        if not 0 < start < len(self.head):
            return True
        row = self.head[start]
        lone = all(is_number(self.text.get(r.line, "")) for r in self.head[start : start + 2])
        if lone and len(row.cells) > 1 and not self.dialect.delimiter:  # one name, above 1,5
            return False
        if all(map(is_number, row.cells)) and not all(map(str.isdecimal, row.cells)):
            raise self.source.error(
                "--header may mean this row or the line above; leave out the flag if this row is "
                "data, and otherwise delete what is above it",
                row.line,
            )
        return True

    def _short_header(self, start: int) -> Row | None:
        """A row of names above the data that has too few of them, and is not plainly a title."""
        above = [row for row in self.head[:start] if not _is_comment(row)]
        if self.delimiter == BLANKS or self.dialect.header is False or start == len(self.head):
            return None
        if not above or any(len(row.cells) >= self.width for row in above):
            return None
        top, below = (self.text.get(row.line, "") for row in (above[-1], self.head[start]))
        # "a, b" passes for a title, unless decimal commas may have split the row below it.
        split = "." not in below and (", " in below or self.width == 2 * above[-1].size)
        sentence = self.delimiter == "," and ", " in top and not split
        short = 1 < len(above[-1].cells) == above[-1].size and _is_names(above[-1])
        return above[-1] if short and not sentence else None

    def _names_rows(self, header: Row, row: Row) -> bool:
        """Whether R wrote this: it quotes a name for each row, and has no header cell for them."""
        return (
            len(header.cells) == len(row.cells) - 1
            and self.text.get(header.line, "").startswith('"')
            and bool(re.fullmatch(r'"[^"]*"\W[^"].*', self.text.get(row.line, "")))
        )

    def _split(self, text: Iterable[tuple[int, str]]) -> Iterator[Row]:
        place = 0

        def feed() -> Iterator[str]:
            nonlocal place
            for place, line in text:  # noqa: B007
                yield line

        records: Iterable[list[str]]
        if self.delimiter == BLANKS:
            records = (
                ["".join(w) for w in _WORD.findall(s)] if '"' in s else s.split() for s in feed()
            )
        else:
            records = csv.reader(
                feed(), delimiter=self.delimiter, skipinitialspace=True, strict=True
            )
        try:
            for record in records:
                cells = [cell.strip() for cell in record]
                if cells == [""] and self.delimiter == BLANKS:  # pandas' blank in a lone column
                    cells = ['""']
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(place, cells, len(record))
        except csv.Error as error:
            raise self.source.error(
                f"the quotes or fields are malformed ({error})", place
            ) from None

    def _is_preamble(self, row: Row, headed: bool) -> bool:
        """Whether this is a title or a header. A row of data with a slip in it must not pass."""
        filled = [cell for cell in row.cells if cell]
        if _is_comment(row):
            return True
        if all(map(is_unusable, filled)):
            return False
        if self.dialect.header is False and len(row.cells) == self.width:
            return False
        numbers = sum(map(looks_numeric, filled))
        if row is self.head[0] and self._is_sentence(filled):
            return True
        if len(row.cells) != self.width and not headed:
            worded = not (looks_numeric(filled[0]) or (numbers and is_missing(filled[0])))
            noted = len(row.cells) > self.width and all(map(is_number, row.cells[: self.width]))
            return worded or (self.width > 1 and is_prose(filled) and not noted)
        return not numbers

    def _is_sentence(self, cells: list[str]) -> bool:
        """Whether words prevail, as in a title that holds a number and is as wide as the data."""
        text = " ".join(cell for cell in cells if not is_missing(cell) and cell[0] != "#")
        words = len(set(re.findall(r"\b[^\W\d]{2,}\b", text.lower())) - {"inf", "infinity"})
        numbers = sum(map(is_number, cells))
        allowed = words - 1 if self.delimiter == BLANKS and not is_number(cells[0]) else 0
        return words > 1 and numbers <= allowed

    def _is_remark(self, row: Row) -> bool:
        return _is_comment(row) and (len(row.cells) != self.width or row.cells[0][1:2] in ("", " "))


def _head(items: Iterator[T], is_comment: Callable[[T], bool]) -> list[T]:
    """The first items: enough to judge by, however long a comment precedes them."""
    head, count = [], 0
    for item in islice(items, _MOST_COMMENTS):
        head.append(item)
        count += not is_comment(item)
        if count == _SAMPLE:
            break
    return head


def _is_comment(row: Row) -> bool:
    return bool(_COMMENT.match(row.cells[0]))


def _is_names(row: Row) -> bool:
    valued = any(looks_numeric(c) or looks_dated(c) or is_missing(c) for c in row.cells)
    return not (valued or all(map(is_unusable, row.cells)) or _is_comment(row))


def is_prose(cells: list[str]) -> bool:
    return bool(re.search(r"[^\W\d]{4}", " ".join(cells)))


def _numbered(source: Source, text: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines that are not empty."""
    empty = 0
    for number, line in enumerate(text, 1):
        empty = empty + 1 if line.isspace() else 0
        if not empty:
            yield number, line
        elif empty > _MOST_EMPTY:
            raise source.error(f"empty lines are past the limit of {_MOST_EMPTY:,}", number)


def _sniff(sample: list[tuple[int, str]], dialect: Dialect) -> str:
    """The delimiter, from the later lines, where no title misleads."""
    text = [_QUOTED.sub("", line).strip(" \n") for _, line in sample if not _COMMENT.match(line)]
    text = text[len(text) // 2 :]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in text) >= max(len(text), 1)

    for mark, pattern in (("\t", r"(?<![,;])\t"), (";", ";"), ("|", r"\|")):
        if usual(pattern):
            return mark
    # In "1,5 2,5" the commas are decimal marks. In "1, 2" and "5 May,3" they are delimiters.
    spaced = usual(r"^[-+0-9./:eE]++(,[0-9][-+0-9eE]*+)?( +[-+0-9.]++(,[0-9][-+0-9eE]*+)?)+$")
    quoted = usual("(^,|,$)")
    return "," if usual(",") and not spaced and (dialect.decimal != "," or quoted) else BLANKS
