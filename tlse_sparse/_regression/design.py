"""The matrices of a regression, and its error model."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Matrix, Sparse
from .._base.errors import InputError
from .._files.tables import Levels
from .._files.text import quote
from .constraints import Constraint, parse
from .table import Table

INTERCEPT = "intercept"


@dataclass(frozen=True)
class Design:
    """The columns of A: the intercept, and then each input, with one for each level of a factor."""

    intercept: bool
    levels: dict[Any, list[str] | None]  # by input. None for a numeric one
    names: list[str]

    @staticmethod
    def of(table: Table, x: list[Any], intercept: bool) -> "Design":
        levels = {name: getattr(table.columns[name], "names", None) for name in x}
        names = [INTERCEPT] * intercept
        for name, own in levels.items():
            spelt = table.names[name]
            names += [spelt] if own is None else [f"{spelt}[{level}]" for level in own]
        if len(set(names)) < len(names):
            twice = next(name for name, count in Counter(names).items() if count > 1)
            raise InputError(f"two coefficients would be named {quote(twice)}: rename a column")
        return Design(intercept, levels, names)

    @property
    def firsts(self) -> dict[Any, int]:
        """The first column of each input."""
        widths = (1 if own is None else len(own) for own in self.levels.values())
        return dict(zip(self.levels, accumulate(widths, initial=int(self.intercept)), strict=False))

    @property
    def numeric(self) -> list[Any]:
        return [name for name, own in self.levels.items() if own is None]

    @property
    def names_without_factors(self) -> list[str]:
        firsts = self.firsts
        return self.names[: self.intercept] + [self.names[firsts[name]] for name in self.numeric]

    def matrix(self, table: Table) -> Matrix:
        """Dense if there is no factor."""
        q, count = len(table), self.intercept + len(self.levels)
        values, columns = (
            np.ones((count, q)),
            np.zeros((count, q if len(self.numeric) < len(self.levels) else 1), int),
        )
        for i, (name, first) in enumerate(self.firsts.items(), self.intercept):
            if isinstance(column := table.columns[name], Levels):
                columns[i] = first + self._recoded(table, name, column)
            else:
                values[i], columns[i] = column, first
        if len(self.numeric) == len(self.levels):
            return values.T
        parts = values.T.ravel(), columns.T.ravel(), count * np.arange(q + 1)
        return scipy.sparse.csr_array(parts, shape=(q, len(self.names)))

    def _recoded(self, table: Table, name: Any, column: Levels) -> np.ndarray:
        known = {level: i for i, level in enumerate(self.levels[name] or [])}
        codes: np.ndarray = np.array([known.get(level, -1) for level in column.names], int)[
            column.codes
        ]
        if (codes < 0).any():
            row = int(np.argmin(codes))
            raise InputError(
                f"{table.where(row)} has the level {quote(column.names[column.codes[row]])} of "
                f"{quote(table.names[name])}, which the fit has not seen"
            )
        return codes

    def constraints(self, texts: Iterable[str]) -> tuple[dict[str, Any], list[list[str]]]:
        """Arguments for `solve`, and what each row of C, each of G and each bound came from."""
        n, index = len(self.names), {name: j for j, name in enumerate(self.names)}
        factors = [(name, self.firsts[name], own) for name, own in self.levels.items() if own]
        rows = [
            (
                Constraint(dict.fromkeys(range(first, first + len(own)), 1.0), 0.0, True),
                f"the sum of 0 over {name}",
            )
            for name, first, own in factors[0 if self.intercept else 1 :]
        ]
        lengths = set(map(len, index))
        rows += [(one, text) for text in texts for one in parse(text, index, lengths)]
        equal = [pair for pair in rows if pair[0].equal]
        general = [pair for pair in rows if not pair[0].equal and len(pair[0].terms) > 1]
        arguments = dict(zip("Cd", _stacked(equal, n), strict=True))
        if general:
            arguments["inequalities"] = _stacked(general, n)
        # One coefficient alone has a bound, which then holds exactly.
        lower, upper, bounded = np.full(n, -np.inf), np.full(n, np.inf), [""] * n
        for (terms, side, is_equal), text in rows:
            if not is_equal and len(terms) == 1:
                ((j, factor),) = terms.items()
                ends, tighter = (upper, min) if factor > 0 else (lower, max)
                ends[j], arguments["bounds"] = tighter(ends[j], side / factor + 0.0), (lower, upper)
                bounded[j] = f"{bounded[j]}, {text}" if bounded[j] not in ("", text) else text
        return arguments, [[text for _, text in equal + general], bounded]


def _stacked(rows: list[tuple[Constraint, str]], n: int) -> tuple[Sparse, Array]:
    terms = [one.terms for one, _ in rows]
    values, columns = (
        [item for own in terms for item in part(own)] for part in (dict.values, dict.keys)
    )
    parts = np.array(values, float), np.array(columns, int), np.cumsum([0, *map(len, terms)])
    return scipy.sparse.csr_array(parts, shape=(len(rows), n)), np.array(
        [one.side for one, _ in rows]
    )
