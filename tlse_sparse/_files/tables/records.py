"""What the readers of tables return."""

from typing import NamedTuple

from ..._base.arrays import Array


class Levels(NamedTuple):
    """A column of labels. Row i has the label `names[codes[i]]`."""

    codes: Array
    names: list[str]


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


class Columns(NamedTuple):
    names: list[str]
    columns: list[Array | Levels]
    lines: Array  # of the rows kept
    skipped: int  # rows with a blank in one of the columns
    notes: Notes


class Series(NamedTuple):
    names: list[str]
    columns: list[Array]
    dated: bool  # the first column holds days since 1970
    skipped: int
    lines: Array
    notes: Notes
