"""What a column of text means: labels, flags, dates, times or numbers.

This is decided here for every kind of table, from the distinct cells of the whole column. The
`Meaning` that results reads a later table alike.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any
from unicodedata import normalize

import numpy as np

from ..._base.arrays import Array, Indices
from ..text import quote
from . import dates
from .numbers import Numbers, is_missing, is_number, looks_numeric
from .records import Column, Dialect, Ledger, Levels, Meaning, of_rows

FLAGS = {"false": 0.0, "true": 1.0}
PLUS_MINUS = re.compile(r"(?<=[0-9.]) *(?:±|\+/?-) *(?=[0-9.])")
_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0+")
_NOT_TIMES = "numbers", "flags", "labels"  # where these are asked for, nothing is a date or a time
ADVICE = "; if it stands for a blank, name it with --missing"
_SAMPLE = 2**14  # cells that tell dates of digits from numbers


def label(cell: str) -> str:
    """One spelling for each label. A whole number has no decimals."""
    cell = normalize("NFC", cell.strip())
    return whole[1] if cell.endswith("0") and (whole := _WHOLE.fullmatch(cell)) else cell


def key(name: str) -> str | float:
    """What a label has in common with its spellings in other kinds of table."""
    if name.lower() in FLAGS:
        return name.lower()
    return float(name) if _is_plain_number(name) else re.sub("[ T]00:00:00(.0+)?$", "", name)


def _is_plain_number(name: str) -> bool:
    return bool(re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", name))


def merged(words: Levels, spelt: Callable[[str], str]) -> Levels:
    """With one level for the words that are spelt alike."""
    names = list(map(spelt, words.names))
    if names == words.names and len(set(names)) == len(names):
        return words
    index: defaultdict[str, int] = defaultdict(count().__next__)
    codes, dropped = np.array([index[name] for name in names], np.intp), Counter[str]()
    for name, rows in words.dropped.items():
        dropped[spelt(name)] += rows
    values = {spelt(name): value for name, value in words.values.items()}
    return Levels(codes[words.codes], list(index), dropped, values)


def are_dates(cells: Sequence[str], asked: Meaning, dialect: Dialect) -> bool:
    if dialect.dates == "none" or asked.kind in _NOT_TIMES:
        return False
    if asked.kind == "dates" and any(map(dates.is_spelt, cells)):
        return True
    return bool(dialect.dates and asked.kind == "values") or dates.are_dates(cells)


def is_blank(words: Levels, asked: Meaning, among_labels: Callable[[str], bool]) -> np.ndarray:
    """For each distinct word. Among labels, "-" and "none" are labels too."""
    first = next((name for name in words.names if not is_missing(name)), "")
    valued = is_number(PLUS_MINUS.split(first)[0]) or dates.looks_dated(first)
    valued = valued or first.lower() in FLAGS if asked.kind == "any" else asked.kind != "labels"
    return np.array(list(map(is_missing if valued else among_labels, words.names)), bool)


class Interpreter:
    """For the columns of one table, whose rows lie on these `lines`."""

    def __init__(self, ledger: Ledger, lines: Indices, dialect: Dialect, delimiter: str) -> None:
        self.ledger, self.lines, self.dialect, self.delimiter = ledger, lines, dialect, delimiter

    def __call__(self, words: Levels, asked: Meaning, name: str, ranks: Any = None) -> Column:
        """`ranks` may give the order of the labels."""
        cells, kind = words.names, asked.kind
        if kind == "labels":
            return self._labels(words, name, ranks)
        if not cells:
            return Column(np.zeros(0), asked)
        if all(cell.lower() in FLAGS for cell in cells):
            values = np.array([FLAGS[cell.lower()] for cell in cells])
            return Column(values[words.codes], Meaning("flags"))
        if kind not in _NOT_TIMES and dates.is_clock(cells[0]):
            seconds = dates.read_clock(self.ledger, cells, self._first_lines(words))
            return self._clock(seconds[words.codes], asked, name)
        if are_dates([cells[i] for i in words.codes[:_SAMPLE].tolist()], asked, self.dialect):
            return self.of_dates(words, asked, name)
        numeric = (PLUS_MINUS.split(cell)[0] for cell in cells if looks_numeric(cell))
        if kind == "any" and not any(map(is_number, numeric)):
            if all(re.match(r"\W{0,2}[0-9]", cell) for cell in cells):
                message = f"holds no plain number, so cells such as {quote(cells[0])} are used"
                self.ledger.warn(f"{quote(name)} {message} as labels", doubt=True)
            return self._labels(words, name, ranks)
        return self._numbers(words, self._first_lines(words), asked)

    def _first_lines(self, words: Levels) -> Indices:
        firsts = np.empty(len(words.names), np.intp)
        firsts[words.codes[::-1]] = self.lines[::-1]
        return firsts

    def of_dates(self, words: Levels, asked: Meaning, name: str) -> Column:
        cells, given = words.names, self.dialect.dates
        if not given and asked.kind != "dates":
            dates.check_digits(self.ledger, cells, name)
        firsts = self._first_lines(words)
        days, order = dates.read_dates(self.ledger, cells, firsts, given, asked.order)
        return self.dates(days[words.codes], asked._replace(order=order), name)

    def dates(self, days: Array, asked: Meaning, name: str) -> Column:
        if asked.kind == "times":
            raise self.ledger.error(f"{quote(name)} holds dates, where the fit had times")
        if asked.kind == "any":
            self.ledger.warn(f"the dates in {quote(name)} are used as days since 1970")
        return Column(days, Meaning("dates", order=asked.order))

    def times(self, seconds: Array, asked: Meaning, name: str) -> Column:
        if asked.kind == "dates":
            raise self.ledger.error(f"{quote(name)} holds times, where the fit had dates")
        if asked.kind == "any":
            self.ledger.warn(f"the times in {quote(name)} are used as seconds")
        if asked.kind == "days":
            return Column(seconds / dates.DAY, asked)
        return Column(seconds, Meaning("times"))

    def _clock(self, seconds: Array, asked: Meaning, name: str) -> Column:
        """After a fit through one night, each time goes to the day nearest to that night."""
        if asked.middle is not None and seconds.max() <= dates.DAY:
            seconds += dates.DAY * np.round((asked.middle - seconds) / dates.DAY)
            return self.times(seconds, asked, name)
        rising = dates.through_midnight(self.ledger, seconds.copy(), self.lines)
        column = self.times(rising, asked, name)
        if np.ptp(rising) >= dates.DAY or np.array_equal(rising, seconds):
            return column
        return column._replace(meaning=column.meaning._replace(middle=(rising[0] + rising[-1]) / 2))

    def _numbers(self, words: Levels, firsts: Indices, asked: Meaning) -> Column:
        """Each may be followed by ± and its error."""
        parts = [PLUS_MINUS.split(cell, 1) for cell in words.names]
        width = max(map(len, parts))
        numbers = Numbers(self.ledger, self.delimiter, self.dialect.decimal, width)
        numbers.likely = asked.decimal
        numbers.add([own[min(j, len(own) - 1)] for own in parts for j in range(width)], firsts)
        values = numbers.values(advice=ADVICE)
        values[[len(own) < width for own in parts], -1] = np.nan
        spread = values[words.codes, 1] if width > 1 else None
        return Column(values[words.codes, 0], Meaning("numbers", numbers.found), spread)

    def _labels(self, words: Levels, name: str, ranks: Any) -> Column:
        """Sorted by rank, then by value, then as text."""
        words = merged(words, label)
        self._warn_of_twins(words, name)

        def place(i: int) -> tuple[int, float, str]:
            own = words.names[i]
            return (ranks or {}).get(own, 0), float(own) if _is_plain_number(own) else np.inf, own

        order = sorted(range(len(words.names)), key=place)
        codes, names = np.argsort(order)[words.codes], [words.names[i] for i in order]
        return Column(words._replace(codes=codes, names=names), Meaning("labels"))

    def _warn_of_twins(self, words: Levels, name: str) -> None:
        """Of the first label that may be another one, typed differently."""
        seen: dict[str, str] = {}
        for code, own in enumerate(words.names):
            folded = "".join(normalize("NFKC", own).casefold().split()).rstrip(".")
            if (twin := seen.setdefault(folded, own)) != own:
                self.ledger.warn(
                    f"{quote(own)} and {quote(twin)} in {quote(name)} are used as different "
                    "labels; if they mean the same, spell them alike",
                    int(self.lines[np.argmax(words.codes == code)]),
                    doubt=True,
                )
                return


def complete(
    columns: list[Array | Levels], blanks: list[np.ndarray], kept: np.ndarray
) -> list[Array | Levels]:
    """The rows that are `kept`. A label remembers how many of its own were dropped."""
    if kept.all():
        return columns
    found: list[Array | Levels] = []
    rows, others = np.flatnonzero(kept), np.flatnonzero(~kept)
    for column, blank in zip(columns, blanks, strict=True):
        if isinstance(column, Levels):
            counts = np.bincount(column.codes[others[~blank[others]]])
            dropped = {column.names[i]: int(counts[i]) for i in np.flatnonzero(counts)}
            column = column._replace(dropped=dropped)
        found.append(of_rows(column, rows))
    return found
