"""Cut a text, or a row of a sheet, into cells."""

import csv
import datetime
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

from ..source import Source
from ..text import decoded
from .numbers import is_error, is_number
from .records import BLANKS, Dialect, Grid, Row

T = TypeVar("T")

_SAMPLE = 300
_MOST_COMMENTS = 10_000  # above the data
_MOST_EMPTY = 2_000_000  # a spreadsheet may export all of its million rows
_QUOTED_OR_REMARK = re.compile(r'"[^"]*"|(?<=[0-9] )# .*')
_REMARK = re.compile(r"(?<!\S)#(?!\S)")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PROSE = re.compile(r"\W?[^\W\d]+\W? [^\W\d]{2}(?:[^,;\t|]|, )*+")
_DURATION = re.compile(r"PT([0-9]{1,6})H([0-9]{1,2})M([0-9]{1,2}(?:\.[0-9]+)?)S")  # as .ods has it
_SPACED_PLUS_MINUS = re.compile(r"(?<=[0-9.])\s+(±|\+/-)\s+(?=[0-9.])")
_FIRST_WORD = re.compile(r"[^\s,;|]*")


def is_comment(text: str) -> bool:
    """Whether text starts with #, % or Markdown's fence, and is no spreadsheet's #DIV/0!."""
    word = _FIRST_WORD.match(text) if text.startswith(("#", "%", "```")) else None
    return word is not None and not is_error(word[0])


def head(items: Iterator[T], comment: Callable[[T], bool]) -> list[T]:
    """The first items: enough to judge by, however long a comment precedes them."""
    first, count = [], 0
    for item in islice(items, _MOST_COMMENTS):
        first.append(item)
        count += not comment(item)
        if count == _SAMPLE:
            break
    return first


class Text(Grid):
    def __init__(self, source: Source, dialect: Dialect, doubts: Sequence[str] = ()) -> None:
        self.source, self._in_quotes, self.empty = source, False, []
        lines = self._lines(dialect)
        sample = head(lines, lambda pair: is_comment(pair[1]))
        if sample and sample[0][1].startswith("# Created by Octave"):
            raise source.error("this is Octave's own text format; save it with -v7")
        declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0][1]) if sample else None
        delimiter = dialect.delimiter or (declared and declared[1]) or _sniff(sample, dialect)
        rows = self._rows(chain(sample[bool(declared) :], lines))
        super().__init__(source, delimiter, rows, doubts=doubts, empty=self.empty)

    def _lines(self, dialect: Dialect) -> Iterator[tuple[int, str]]:
        number = empty = 0
        for piece in decoded(self.source, dialect.encoding):
            shortcut = None if self._in_quotes else self.shortcut
            if shortcut and (taken := shortcut(piece, number + 1)):
                number, empty = number + taken, 0
                continue
            for line in io.StringIO(piece, newline="\n"):
                number, empty = number + 1, empty + 1 if line.isspace() else 0
                if empty > _MOST_EMPTY:
                    limit = f"empty lines are past the limit of {_MOST_EMPTY:,}"
                    raise self.source.error(limit, number)
                if not empty and number > dialect.skip:
                    yield number, line
                elif "\t" in line:
                    self.empty.append(number)

    def _rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        spaced = self.delimiter == BLANKS
        for number, line in lines:
            if spaced and ("±" in line or "+/-" in line):
                line = _SPACED_PLUS_MINUS.sub("±", line)
            if '"' not in line:
                record = line.split(None if spaced else self.delimiter)
            elif spaced:
                record = ["".join(word) for word in _WORD.findall(line)]
                record = ['""'] if record == [""] else record  # pandas' blank in a lone column
            else:
                record = self._quoted(number, line, lines)
            if "#" in line and not is_comment(line.lstrip()):
                record = _before_remark(record, spaced)
            if row := _row(number, [cell.strip() for cell in record], line.strip()):
                yield row
            else:
                self.empty.append(number)

    def _quoted(self, number: int, line: str, lines: Iterator[tuple[int, str]]) -> list[str]:
        """The cells of a line with quotes, which may run on through the next lines."""
        strict = not is_comment(line.lstrip())
        text = chain([line], (more for _, more in lines) if strict else ())
        self._in_quotes = True
        try:
            return next(
                csv.reader(text, delimiter=self.delimiter, skipinitialspace=True, strict=strict)
            )
        except csv.Error as error:
            fault = f"the quotes or fields are malformed ({error})"
            raise self.source.error(fault, number) from None
        finally:
            self._in_quotes = False


def _before_remark(record: list[str], spaced: bool) -> list[str]:
    """The cells up to a lone # that follows the numbers."""
    for j, cell in enumerate(record):
        before, *remark = _REMARK.split(cell, maxsplit=1)
        kept = [*record[:j], before] if before.strip() else record[:j]
        if remark and kept and is_number(kept[-1].strip()):
            return kept if spaced or not any(map(is_number, record[j + 1 :])) else record
    return record


def _row(number: int, cells: list[str], text: str) -> Row | None:
    size = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    if not cells:
        return None
    # Quotes make a label of "#4", but a spreadsheet also puts them around a comment with a comma.
    comment = is_comment(cells[0]) and not (text[0] == '"' and cells[0][1:2].strip() and cells[1:])
    return Row(number, cells, size, text, comment)


def sheet_row(number: int, values: Iterable[object], decimal: str) -> Row | None:
    """A row of a sheet, spelt as a text would have it."""
    cells = [spelt(value, decimal) for value in values]
    return _row(number, cells, " ".join(cells).strip())


def spelt(value: object, decimal: str) -> str:
    if isinstance(value, str) and (parts := _DURATION.fullmatch(value)):
        hours, minutes, seconds = map(float, parts.groups("0"))
        value = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # With three decimals, its point could pass for a thousands mark beside a typed 1,5.
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal)
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value).strip()


def _sniff(sample: list[tuple[int, str]], dialect: Dialect) -> str:
    """The delimiter, from the later lines above any notes, where no title misleads."""
    lines = [line for _, line in sample if not is_comment(line)]
    while len(lines) > 2 and _PROSE.fullmatch(lines[-1]):
        lines.pop()
    text = [_QUOTED_OR_REMARK.sub("", line).strip(" \n") for line in lines[len(lines) // 2 :]]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in text) >= max(len(text), 1)

    for mark, pattern in (("\t", r"(?<![,;])\t"), (";", ";"), ("|", r"\|")):
        if usual(pattern):
            return mark
    # In "1,5 2,5" the commas are decimal marks. In "1, 2" and "5 May,3" they are delimiters.
    spaced = usual(r"^[-+0-9./:eE]++(,[0-9][-+0-9eE]*+)?( +[-+0-9.]++(,[0-9][-+0-9eE]*+)?)+$")
    quoted = usual("(^,|,$)")
    return "," if usual(",") and not spaced and (dialect.decimal != "," or quoted) else BLANKS
