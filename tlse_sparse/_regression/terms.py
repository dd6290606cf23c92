"""The columns of A that one input of a regression gives."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._base.arrays import Array
from .._base.errors import InputError
from .._files.tables import Levels
from .._files.tables.meaning import key
from .._files.text import quote
from .table import Table


class Input(NamedTuple):
    """A numeric column, a column of labels, or both: a slope for each level."""

    number: Any = None
    factor: Any = None
    degree: int = 1


@dataclass(frozen=True)
class Term:
    """Each row fills `degree` columns from `first`, or with a factor one, at its level's place.

    Each entry is a polynomial in the number minus its `centre`. A centre near the data keeps the
    powers from being all but dependent.
    """

    input: Input
    name: str  # of the input, as the table spells it
    first: int
    names: list[str]
    levels: list[str] | None
    centre: float = 0.0
    through_origin: bool = False  # no other column is constant, so each keeps a factor of x

    @property
    def is_plain(self) -> bool:
        """Whether it is one numeric column, as that stands."""
        return self.levels is None and self.input.degree == 1

    @property
    def places(self) -> range:
        return range(self.first, self.first + len(self.names))

    @property
    def basis(self) -> Array:
        """The coefficients of those polynomials, a row for each, with the lowest power first."""
        degree = self.input.degree
        shifted = self.through_origin or self.levels is not None
        return np.eye(degree, degree + 1, 1) + shifted * self.centre * np.eye(degree, degree + 1)

    def values(self, numbers: Any, moves: Array | None = None, order: int = 0) -> Array:
        """The entries of each row, or their derivatives, once the numbers are moved so far."""
        if self.is_plain and not order and moves is None:
            return np.asarray(numbers)[:, None]
        basis, u = polynomial.polyder(self.basis, order, axis=1), numbers - self.centre
        powers = polynomial.polyvander(u if moves is None else u + moves, len(basis.T) - 1)
        return np.asarray(powers @ basis.T)

    def columns(self, table: Table) -> np.ndarray:
        """Their places, in one row if that serves for all."""
        if self.levels is None:
            return self.first + np.arange(self.input.degree)[None]
        column = table.columns[self.input.factor]
        assert isinstance(column, Levels)
        if column.names is self.levels:
            return self.first + column.codes[:, None]
        known: dict[Any, int] = {name: i for i, name in enumerate(self.levels)}
        if not known.keys() >= set(column.names):  # another kind of table may spell them otherwise
            counts = Counter(keys := list(map(key, self.levels)))
            alike = {own: i for i, own in enumerate(keys) if counts[own] == 1}
            known = {name: alike.get(key(name), -1) for name in column.names} | known
        codes = np.array([known[level] for level in column.names], int)[column.codes]
        if (codes < 0).any():
            row = int(np.argmin(codes))
            raise InputError(
                f"{table.where(row)} has the level {quote(column.names[column.codes[row]])} of "
                f"{quote(table.names[self.input.factor])}, which the fit has not seen"
            )
        return np.asarray(self.first + codes[:, None])

    def to_powers(self) -> Array:
        """The coefficient of each power of the number itself, from 0, in each of its columns."""
        size, shift = self.input.degree + 1, [-self.centre, 1.0]
        powers = [
            np.pad(polynomial.polypow(shift, k, size), (0, size - k - 1)) for k in range(size)
        ]
        return np.asarray(self.basis @ powers).T
