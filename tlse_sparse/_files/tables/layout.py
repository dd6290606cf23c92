"""Cut a table into rows of cells, and tell its title and header from its data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from ..source import Source
from ..text import lines
from .numbers import is_missing, looks_numeric

_SAMPLE = 300
_MOST_EMPTY = 2_000_000  # a spreadsheet may export all of its million rows
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_COMMENT = re.compile(r"[#%](?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0!
BLANKS = " "


@dataclass(frozen=True)
class Dialect:
    """What the user has settled. None is worked out from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None
    dates: str | None = None


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


class Table:
    """The rows above the data, the width of the data, and an iterator over it."""

    def __init__(self, source: Source, dialect: Dialect) -> None:
        self.source, self.dialect = source, dialect
        text = _numbered(source, lines(source, dialect.encoding))
        sample = list(islice(text, _SAMPLE))
        if sample and sample[0][1].startswith("# Created by Octave"):
            raise source.error("this is Octave's own text format; save it with -v7")
        declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0][1]) if sample else None
        self.delimiter = dialect.delimiter or (declared and declared[1]) or _sniff(sample, dialect)

        rows = self._split(chain(sample[bool(declared) :], text))
        head = list(islice(rows, _SAMPLE))
        widths = Counter(len(row.cells) for row in reversed(head) if not _is_comment(row))
        if not widths:
            raise source.error("the file holds no data")
        self.width = widths.most_common(1)[0][0]
        start, headed = 0, False
        while start < len(head) and self._is_preamble(head[start], headed):
            headed |= len(head[start].cells) == self.width and not _is_comment(head[start])
            start += 1
        if dialect.header and not any(len(row.cells) >= self.width for row in head[:start]):
            start += 1
        if start >= len(head):
            raise source.error(
                "no row of numbers was found; if the columns are not separated as "
                "usual, pass --delimiter"
            )
        self.above, self.sample = head[:start], head[start:]
        self.rows = (row for row in chain(self.sample, rows) if not self._is_remark(row))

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
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(place, cells)
        except csv.Error as error:
            raise self.source.error(
                f"the quotes or fields are malformed ({error})", place
            ) from None

    def _is_preamble(self, row: Row, headed: bool) -> bool:
        """Whether this is a title or a header. A row of data with a slip in it must not pass."""
        filled = [cell for cell in row.cells if cell]
        if _is_comment(row):
            return True
        if self.dialect.header is False or all(map(is_missing, filled)):
            return False
        numbers = sum(map(looks_numeric, filled))
        if len(row.cells) != self.width and not headed:
            return not looks_numeric(filled[0]) or (self.width > 1 and _is_prose(filled))
        return not numbers

    def _is_remark(self, row: Row) -> bool:
        return _is_comment(row) and (len(row.cells) != self.width or row.cells[0][1:2] in ("", " "))


def _is_comment(row: Row) -> bool:
    return bool(_COMMENT.match(row.cells[0]))


def _is_prose(cells: list[str]) -> bool:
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
