"""The matrix of a regression, the names of its coefficients, and their constraints."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Matrix, Sparse
from .._base.caching import cached_property
from .._base.errors import InputError
from .._files.tables import Levels
from .._files.text import quote
from .constraints import Constraint, parse
from .sums import Nesting, nestings, sums_of_zero
from .table import Table
from .terms import Input, Term

INTERCEPT = "intercept"
# Powers are taken about the middle of the data where their offset would cost more than this factor
# in the condition number.
_OFFSET_COST = 1e3


def _centre(numbers: Array, degree: int) -> float:
    if degree == 1 or not len(numbers):
        return 0.0
    middle, half = (numbers.max() + numbers.min()) / 2, np.ptp(numbers) / 2
    return float(middle) if abs(middle) + half > half * _OFFSET_COST ** (1 / degree) else 0.0


def _names(spelt: str, given: Input, levels: list[str] | None) -> list[str]:
    if levels is not None:
        return [f"{spelt}[{level}]" for level in levels]
    return [spelt, *(f"{spelt}^{power}" for power in range(2, given.degree + 1))]


def _resolved(table: Table, given: Input) -> Input:
    """Only the table tells whether a column holds numbers or labels."""
    name = quote(table.names[given.number])
    if not isinstance(table.columns[given.number], Levels):
        if given.degree > max(len(table), 1):
            raise InputError(f"the degree of {name} is more than {len(table):,} rows determine")
        return given
    if given.degree > 1 or given.factor is not None:
        hint = ". Write the numeric column before the colon" * (given.factor is not None)
        raise InputError(f"{name} holds labels, and so has no slope{hint}")
    return Input(factor=given.number)


@dataclass(frozen=True)
class Design:
    """The columns of A: the intercept, and then those of each input."""

    intercept: bool
    terms: list[Term]
    names: list[str]
    flags: frozenset[Any]  # the numeric columns that hold only true and false
    given: list[tuple[Constraint, str]]  # the caller's constraints, each with its text
    nested: dict[int, Nesting]

    @staticmethod
    def of(table: Table, x: Iterable[Input], intercept: bool, texts: Iterable[str]) -> "Design":
        x, names, terms = [_resolved(table, given) for given in x], [INTERCEPT] * intercept, []
        centres = {
            given.number: _centre(np.asarray(table.columns[given.number]), given.degree)
            for given in x
            if given.factor is None
        }
        through_origin = not intercept and all(given.number is not None for given in x)
        for one in x:
            levels = getattr(table.columns.get(one.factor), "names", None)
            spelt = ":".join(table.names[key] for key in one[:2] if key is not None)
            own, centre = _names(spelt, one, levels), centres.get(one.number, 0.0)
            terms.append(Term(one, spelt, len(names), own, levels, centre, through_origin))
            names += own
        if len(set(names)) < len(names):
            twice = next(name for name, count in Counter(names).items() if count > 1)
            raise InputError(f"two coefficients would be named {quote(twice)}: rename a column")
        flags = frozenset(key for key in centres if table.meanings[key].kind == "flags")
        given = _parsed(texts, names)
        nested = nestings(terms, table, [one for one, _ in given])
        return Design(intercept, terms, names, flags, given, nested)

    def of_number(self, key: Any) -> list[Term]:
        return [term for term in self.terms if term.input.number == key]

    @property
    def numeric(self) -> list[Any]:
        """The keys of the numeric columns."""
        keys = dict.fromkeys(term.input.number for term in self.terms)
        return [key for key in keys if key is not None]

    @property
    def factors(self) -> list[Term]:
        return [term for term in self.terms if term.input.number is None]

    @property
    def names_without_factors(self) -> list[str]:
        own = (name for term in self.terms if term.levels is None for name in term.names)
        return [*self.names[: self.intercept], *own]

    @property
    def in_words(self) -> str:
        spelt = (quote(term.name) for term in self.terms)
        degrees = (f" (degree {t.input.degree})" * (t.input.degree > 1) for t in self.terms)
        return ", ".join(map(str.__add__, spelt, degrees)) or "a constant"

    @property
    def _free_factor(self) -> Term:
        """With no intercept, the one whose columns stand for it."""
        return next(term for term in self.factors if term.first not in self.nested)

    @cached_property
    def to_named(self) -> Sparse | None:
        """The map from the unknowns of A to the named coefficients, unless they are the same."""
        if not (centred := [term for term in self.terms if term.centre and term.levels is None]):
            return None
        T = scipy.sparse.eye_array(len(self.names), format="lil")
        for term in centred:
            powers, own = term.to_powers(), term.first + np.arange(term.input.degree)
            T[np.ix_(own, own)] = powers[1:]
            if not term.through_origin:  # the constant goes to the columns that sum to 1
                ones = np.array([0] if self.intercept else self._free_factor.places)
                T[np.ix_(ones, own)] = np.tile(powers[0], (len(ones), 1))
        return scipy.sparse.csr_array(T)

    def matrix(self, table: Table, moves: Mapping[Any, Array] = {}) -> Matrix:
        """With some numeric columns moved so far. It is dense if there is no factor."""
        ones = np.ones((len(table), 1))
        parts: list[tuple[Array, np.ndarray]] = [(ones, np.zeros((1, 1), int))] * self.intercept
        for term in self.terms:
            key = term.input.number
            values = ones if key is None else term.values(table.columns[key], moves.get(key))
            parts.append((values, term.columns(table)))
        if all(term.levels is None for term in self.terms):
            return np.vstack([values.T for values, _ in parts]).T
        return self._sparse(parts)

    def require_nested(self, table: Table) -> None:
        """A level of a nested factor has no known effect within another level of its parent."""
        for child in (term for term in self.terms if term.first in self.nested):
            parent, groups = self.nested[child.first]
            inner, outer = (term.columns(table)[:, 0] - term.first for term in (child, parent))
            if len(wrong := np.flatnonzero(groups[inner] != outer)):
                own, seen, given = inner[wrong[0]], groups[inner[wrong[0]]], outer[wrong[0]]
                raise InputError(
                    f"{table.where(int(wrong[0]))} has {quote(child.names[own])} with "
                    f"{quote(parent.names[given])}, but the fit saw it only with "
                    f"{quote(parent.names[seen])}, so the data don't determine that"
                )

    def slopes(self, table: Table, key: Any, moves: Array | None = None) -> Sparse:
        """The derivative of `matrix` by one numeric column."""
        terms, numbers = self.of_number(key), table.columns[key]
        return self._sparse(
            [(term.values(numbers, moves, 1), term.columns(table)) for term in terms]
        )

    def _sparse(self, parts: list[tuple[Array, np.ndarray]]) -> Sparse:
        values = np.hstack([own for own, _ in parts])
        columns = np.hstack([np.broadcast_to(places, own.shape) for own, places in parts])
        q, count = values.shape
        arrays = values.ravel(), columns.ravel(), count * np.arange(q + 1)
        return scipy.sparse.csr_array(arrays, shape=(q, len(self.names)))

    def relations(self, texts: Iterable[str]) -> tuple[Sparse, Array]:
        """R and r, for equalities Rx = r among the unknowns of A."""
        rows = [(self.in_unknowns(one), text) for one, text in _parsed(texts, self.names)]
        if unequal := [text for one, text in rows if not one.equal]:
            raise InputError(f"a hypothesis must be an equality, and {quote(unequal[0])} is none")
        return _stacked(rows, len(self.names))

    def in_unknowns(self, one: Constraint) -> Constraint:
        """From the named coefficients to the unknowns of A."""
        if self.to_named is None:
            return one
        row = _stacked([(one, "")], len(self.names))[0] @ self.to_named
        return one._replace(terms=dict(zip(row.indices.tolist(), row.data.tolist(), strict=True)))

    def constraints(self) -> tuple[dict[str, Any], list[list[str]]]:
        """Arguments for `solve`, and what each row of C, each of G and each bound came from."""
        n, given = len(self.names), [one for one, _ in self.given]
        sums = sums_of_zero(self.terms, self.intercept, self.nested, given)
        rows = [(self.in_unknowns(one), text) for one, text in (*sums, *self.given)]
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


def _parsed(texts: Iterable[str], names: list[str]) -> list[tuple[Constraint, str]]:
    if not (texts := list(texts)):
        return []
    index = {name: j for j, name in enumerate(names)}
    lengths = set(map(len, index))
    return [(one, text) for text in texts for one in parse(text, index, lengths)]


def _stacked(rows: list[tuple[Constraint, str]], n: int) -> tuple[Sparse, Array]:
    terms = [one.terms for one, _ in rows]
    values, columns = (
        [item for own in terms for item in part(own)] for part in (dict.values, dict.keys)
    )
    parts = np.array(values, float), np.array(columns, int), np.cumsum([0, *map(len, terms)])
    return scipy.sparse.csr_array(parts, shape=(len(rows), n)), np.array(
        [one.side for one, _ in rows]
    )
