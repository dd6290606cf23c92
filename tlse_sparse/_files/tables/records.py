"""What the readers of tables take and return."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.caching import cached_property
from ..._base.errors import InputError
from ..source import Source

BLANKS = " "  # as a delimiter, any run of them
_MOST_WARNINGS = 20  # for one file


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


class Meaning(NamedTuple):
    """What a column is asked to be, or was found to be. A fit keeps it for later tables.

    "any" is any of the others, and "values" any but labels. Dates are in days since 1970, times in
    seconds, and flags are 0 or 1. "days" are durations in that unit.
    """

    kind: Literal["any", "values", "labels", "numbers", "flags", "dates", "times", "days"] = "any"
    decimal: str | None = None  # the mark, where the cells leave a doubt
    order: str | None = None  # of a date's parts, likewise
    unit: Any = None
    middle: float | None = None  # of times of day that passed midnight
    fitted: bool = False  # it comes from a fit, so the column need have no value to show it


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    size: int  # with them
    text: str
    comment: bool = False


@dataclass
class Grid:
    """The rows of a text or of a sheet that are not empty."""

    source: Source
    delimiter: str
    rows: Iterator[Row]
    warnings: list[str] = field(default_factory=list)
    doubts: Sequence[str] = ()
    empty: list[int] = field(default_factory=list)  # the lines so far that hold only empty cells
    # Is offered each piece of text with its first line. Returns its lines if it reads it, or 0.
    shortcut: Callable[[str, int], int] | None = None


class Levels(NamedTuple):
    """A column of labels. Row i has the label `names[codes[i]]`."""

    codes: Indices
    names: list[str]
    dropped: Mapping[str, int] = {}  # the incomplete rows of each label, which may have no others
    values: Mapping[str, Any] = {}  # what each name stands for, in a table that is not text


def of_rows(column: Array | Levels, rows: np.ndarray) -> Array | Levels:
    """With no label that these rows lack."""
    if not isinstance(column, Levels):
        return np.asarray(column[rows])
    codes = column.codes[rows]
    used = np.bincount(codes, minlength=len(column.names)) > 0
    codes = codes if used.all() else (np.cumsum(used) - 1)[codes]
    return column._replace(codes=codes, names=[*compress(column.names, used)])


class Column(NamedTuple):
    values: Array | Levels
    meaning: Meaning
    spread: Array | None = None  # what follows the ± in each cell


class LeftOut(NamedTuple):
    """A run of lines that were not used, counted from 1."""

    first: int
    last: int
    reason: str


@dataclass(frozen=True)
class Notes:
    """What a user should know of how a file was read."""

    file: str
    runs: Sequence[LeftOut]
    scattered: Sequence[tuple[Indices, str]]  # further lines for each reason, perhaps very many
    warnings: list[str]
    doubts: Sequence[str]  # those warnings that a caller in Python must not miss

    @cached_property
    def left_out(self) -> list[LeftOut]:
        single = (LeftOut(i, i, why) for lines, why in self.scattered for i in lines.tolist())
        runs: list[LeftOut] = []
        for run in sorted([*self.runs, *single]):
            if runs and runs[-1].last + 1 == run.first and runs[-1].reason == run.reason:
                runs[-1] = runs[-1]._replace(last=run.last)
            else:
                runs.append(run)
        return runs


class Ledger:
    """Gathers the verdicts on a file's lines."""

    def __init__(self, file: str, warnings: Sequence[str] = ()) -> None:
        self._file, self._warnings = file, list(warnings)
        self._doubts: list[str] = []
        self._runs: list[LeftOut] = []
        self._scattered: list[tuple[Indices, str]] = []

    def placed(self, message: str, line: int | None) -> str:
        return f"{self._file}{'' if line is None else f', line {line}'}: {message}"

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(self.placed(message, line))

    def no_number(self, what: str, hint: str, line: int) -> InputError:
        return self.error(f"expected a number, not {what}{hint}", line)

    def infinite(self, line: int) -> InputError:
        return self.error("a number is too large for double precision", line)

    def leave(self, first: int, reason: str, last: int | None = None) -> None:
        self._runs.append(LeftOut(first, last or first, reason))

    def leave_all(self, lines: Indices, reason: str) -> None:
        self._scattered.append((lines, reason))

    def warn(self, message: str, line: int | None = None, *, doubt: bool = False) -> None:
        self._doubts += [self.placed(message, line)] * doubt
        if len(self._warnings) < _MOST_WARNINGS:
            self._warnings.append(self.placed(message, line))
        elif len(self._warnings) == _MOST_WARNINGS:
            self._warnings.append(self.placed("further warnings are not shown", None))

    def notes(self) -> Notes:
        return Notes(self._file, self._runs, self._scattered, self._warnings, self._doubts)


class Columns(NamedTuple):
    """The wanted columns of any table, without the rows in which one of them is blank."""

    names: list[str]
    columns: list[Column]
    places: Any  # of the rows kept: lines of a file, or the labels or positions in a frame
    kept: np.ndarray  # a mask of all rows of data, and of the empty ones among them
    dropped: int  # rows of data that are not kept
    notes: Notes
    noun: str = "line"  # for a place


class Series(NamedTuple):
    names: list[str]
    columns: list[Array]
    dated: bool  # the first column holds days since 1970
    skipped: int
    lines: Indices
    notes: Notes


class Matrix(NamedTuple):
    values: Array
    names: list[str] | None  # of the columns
    labels: list[str] | None  # of the rows
    holes: dict[int, int]  # the line of each empty or disabled row, by the row that follows it
    notes: Notes
