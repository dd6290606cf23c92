"""What the readers of tables take and return."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._base.arrays import Array, Indices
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
    # Is offered each piece of text with its first line. Returns its lines if it reads it, or 0.
    shortcut: Callable[[str, int], int] | None = None


class Levels(NamedTuple):
    """A column of labels. Row i has the label `names[codes[i]]`."""

    codes: Indices
    names: list[str]
    dropped: Mapping[str, int] = {}  # the incomplete rows of each label, which may have no others
    values: Mapping[str, Any] = {}  # what each name stands for, in a table that is not text


class LeftOut(NamedTuple):
    """A run of lines that were not used, counted from 1."""

    first: int
    last: int
    reason: str


class Notes(NamedTuple):
    """What a user should know of how a file was read."""

    file: str
    left_out: list[LeftOut]
    warnings: list[str]


class Ledger:
    """Gathers the verdicts on a file's lines."""

    def __init__(self, grid: Grid) -> None:
        self._file, self._warnings = grid.source.label, list(grid.warnings)
        self._runs: list[LeftOut] = []

    def leave(self, first: int, reason: str, last: int | None = None) -> None:
        self._runs.append(LeftOut(first, last or first, reason))

    def warn(self, message: str, line: int | None = None) -> None:
        if len(self._warnings) < _MOST_WARNINGS:
            place = self._file if line is None else f"{self._file}, line {line}"
            self._warnings.append(f"{place}: {message}")
        elif len(self._warnings) == _MOST_WARNINGS:
            self._warnings.append(f"{self._file}: further warnings are not shown")

    def notes(self) -> Notes:
        runs: list[LeftOut] = []
        for run in sorted(self._runs):
            if runs and (runs[-1].last + 1, runs[-1].reason) == (run.first, run.reason):
                runs[-1] = runs[-1]._replace(last=run.last)
            else:
                runs.append(run)
        return Notes(self._file, runs, self._warnings)


class Columns(NamedTuple):
    names: list[str]
    columns: list[Array | Levels]
    lines: Indices  # of the rows kept
    skipped: int  # rows with a blank in one of the columns
    notes: Notes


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
