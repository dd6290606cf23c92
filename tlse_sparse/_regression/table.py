"""The columns that a regression uses, by the caller's own names for them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._files.columns import read_columns
from .._files.tables import Levels, Meaning, Notes
from .._files.tables.records import of_rows
from .._files.text import quote

_OF_TIMES = {"times": "s", "days": "d"}  # the units of these meanings, as astropy spells them


class Spread(NamedTuple):
    """In place of a column's name: what follows the ± in its cells."""

    of: Any


@dataclass(frozen=True)
class Table:
    columns: dict[Any, Array | Levels]  # without the rows in which one of them is blank
    names: dict[Any, str]  # as the table spells them
    meanings: dict[Any, Meaning]
    places: Any  # of those rows: lines of a file, or the labels or positions in a frame
    kept: np.ndarray  # a mask of all rows
    dropped: int
    notes: Notes
    noun: str  # for a place

    def __len__(self) -> int:
        return len(self.places)

    def of_rows(self, rows: Indices, dropped: int = 0) -> "Table":
        """Some of the rows, as a table of their own."""
        columns = {name: of_rows(column, rows) for name, column in self.columns.items()}
        own = {"places": self.places[rows], "kept": np.ones(len(rows), bool), "dropped": dropped}
        return replace(
            self, columns=columns, notes=replace(self.notes, runs=(), scattered=()), **own
        )

    def where(self, row: int) -> str:
        place = self.places[row]
        return f"{self.noun} {quote(place) if isinstance(place, str) else place}"

    def in_unit(self, key: Any, unit: Any, whose: str, error: bool = True) -> Array:
        """A numeric column in this unit. With `error` it holds sizes, which take no offset."""
        values, own = np.asarray(self.columns[key]), self.meanings[key].unit
        return converted(values, own, unit, quote(self.names[key]), whose, error)


def converted(values: Array, own: Any, unit: Any, name: str, whose: str, error: bool) -> Array:
    """From one of astropy's units to another, if both are known. An error takes no offset."""
    if own is None or unit is None or own == unit:
        return values
    try:
        return np.asarray(own.to(unit, values) - error * own.to(unit, 0.0))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is in {own}, which can't be converted to {unit}, the unit of {whose}"
        ) from None


def take(table: Any, asked: Mapping[Any, Meaning]) -> Table:
    """Each column as it is asked, in the unit that is asked for."""
    real = {key: own for key, own in asked.items() if not isinstance(key, Spread)}
    real = {key.of: Meaning("numbers") for key in asked if isinstance(key, Spread)} | real
    found = read_columns(table, list(real), list(real.values()))
    spelt = dict(zip(real, found.names, strict=True))
    read = dict(zip(real, found.columns, strict=True))
    meanings = {key: column.meaning for key, column in read.items()}
    rows = Table({}, spelt, meanings, *found[2:])
    for key, column in read.items():
        rows.columns[key] = column.values
        unit = _OF_TIMES.get(real[key].kind) if real[key].unit is None else real[key].unit
        if unit is not None:
            rows.columns[key] = rows.in_unit(key, unit, "the fit", error=False)
            meanings[key] = column.meaning._replace(unit=unit)
        if Spread(key) in asked and column.spread is not None:
            rows.columns[Spread(key)], meanings[Spread(key)] = column.spread, Meaning("numbers")
            spelt[Spread(key)] = f"the ± in {spelt[key]}"
    return rows
