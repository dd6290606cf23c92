"""Linear constraints on named coefficients, such as "p + 2*q <= 1". They are parsed, never run.

A name may hold any character, so the text is cut into words in every way that the names allow. It
must make sense in exactly one.
"""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import islice, pairwise
from typing import NamedTuple

from .._base.errors import InputError
from .._files.text import quote

Linear = dict[int, float]  # by unknown; the constant is under _ONE
Word = str | int | float  # an operator, an unknown or a number

_ONE = -1
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_QUOTED = re.compile(r"`([^`]*)`|\"([^\"]*)\"|'([^']*)'")
_OPERATOR = re.compile(r"<=|>=|==|[-−+*/()=≤≥]")
_SPELLINGS = {"==": "=", "≤": "<=", "≥": ">=", "−": "-"}
_RELATIONS = ("=", "<=", ">=")
_READINGS = 256  # ways to cut the text that are tried
_DEPTH = 50  # of brackets


class Constraint(NamedTuple):
    """Σ terms[j] x[j] = side, or ≤ side."""

    terms: dict[int, float]
    side: float
    equal: bool


class _Senseless(Exception):
    pass


def parse(text: str, names: Mapping[str, int], lengths: set[int]) -> list[Constraint]:
    """One for each relation: "0 <= p <= 1" has two. `lengths` are those of the names."""
    if not isinstance(text, str):
        raise InputError(f"a constraint must be text such as 'p + q = 1', not {text!r}")
    found: list[list[Constraint]] = []
    stuck, fault = [0], "it has no =, <= or >="
    for words in islice(_readings(text, names, lengths, stuck), _READINGS):
        try:
            if (meaning := _constraints(words[::-1])) not in found:
                found.append(meaning)
        except _Senseless as error:
            fault = str(error)
    if len(found) == 1:
        return found[0]
    if found:
        fault = "its names can be read in several ways. Put each between backticks, as in `a+b`"
    elif rest := text[stuck[0] :].strip():
        fault = (
            f"{quote(rest)} does not start with a number, an operator or one of the coefficients "
        )
        fault += ", ".join(map(quote, islice(names, 20)))
        fault = "write <= or >=, as a limit can be reached" if rest[0] in "<>" else fault
    raise InputError(f"the constraint {quote(text)} can't be used: {fault}")


def _readings(
    text: str, names: Mapping[str, int], lengths: set[int], stuck: list[int]
) -> Iterator[list[Word]]:
    """`stuck` is set to the furthest place reached."""
    pending: list[tuple[int, list[Word]]] = [(0, [])]
    for _ in range(_READINGS * (len(text) + 1)):
        if not pending:
            return
        place, words = pending.pop()
        place = len(text) - len(text[place:].lstrip())
        stuck[0] = max(stuck[0], place)
        if place == len(text):
            yield words
        pending += [(end, [*words, word]) for end, word in _next_words(text, place, names, lengths)]


def _next_words(
    text: str, place: int, names: Mapping[str, int], lengths: set[int]
) -> Iterator[tuple[int, Word]]:
    for end in (place + length for length in lengths):
        whole = not re.fullmatch(r"\w\w", text[end - 1 : end + 1])
        if place < end <= len(text) and whole and text[place:end] in names:
            yield end, names[text[place:end]]
    if (match := _QUOTED.match(text, place)) and match[0][1:-1] in names:
        yield match.end(), names[match[0][1:-1]]
    if match := _NUMBER.match(text, place):
        yield match.end(), float(match[0])
    if match := _OPERATOR.match(text, place):
        yield match.end(), _SPELLINGS.get(match[0], match[0])


def _constraints(words: list[Word]) -> list[Constraint]:
    """The words are a stack, with the first on top."""
    sides, relations = [_sum(words, 0)], []
    while words and words[-1] in _RELATIONS:
        relations.append(words.pop())
        sides.append(_sum(words, 0))
    if words or not relations:
        raise _Senseless("it must be sums of multiples of coefficients, joined by =, <= or >=")
    found = []
    for relation, (left, right) in zip(relations, pairwise(sides), strict=True):
        terms = _plus(right, -1, left) if relation == ">=" else _plus(left, -1, right)
        if not all(map(math.isfinite, terms.values())):
            raise _Senseless("a number is too large")
        side = -terms.pop(_ONE, 0.0)
        if not (terms := {j: factor for j, factor in terms.items() if factor}):
            raise _Senseless("it leaves no coefficient")
        found.append(Constraint(terms, side, relation == "="))
    return found


def _plus(first: Linear, factor: float, second: Linear) -> Linear:
    return first | {j: first.get(j, 0.0) + factor * value for j, value in second.items()}


def _sum(words: list[Word], depth: int) -> Linear:
    total = _product(words, depth)
    while words and words[-1] in ("+", "-"):
        total = _plus(total, 1, _product(words, depth))
    return total


def _product(words: list[Word], depth: int) -> Linear:
    total = _factor(words, depth)
    while words and (words[-1] in ("*", "/") or _is_implied(total, words[-1])):
        dividing = words[-1] in ("*", "/") and words.pop() == "/"
        other = _factor(words, depth)
        if set(other) != {_ONE} and not dividing:
            total, other = other, total
        if set(other) != {_ONE} or (dividing and not other[_ONE]):
            raise _Senseless("it is not linear, or divides by 0")
        total = _plus({}, 1 / other[_ONE] if dividing else other[_ONE], total)
    return total


def _is_implied(total: Linear, word: Word) -> bool:
    """As in 2p."""
    return set(total) == {_ONE} and (type(word) is int or word == "(")


def _factor(words: list[Word], depth: int) -> Linear:
    word = words.pop() if words and depth < _DEPTH else ""
    if not isinstance(word, str):
        return {word: 1.0} if isinstance(word, int) else {_ONE: word}
    if word in ("+", "-"):
        return _plus({}, 1 if word == "+" else -1, _factor(words, depth + 1))
    if word == "(":
        inside = _sum(words, depth + 1)
        if words and words.pop() == ")":
            return inside
    raise _Senseless("a term is missing, or a bracket is not closed")
