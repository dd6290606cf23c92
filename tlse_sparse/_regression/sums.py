"""The sums of 0 that make the effects of factors unique.

The columns of a factor add up to the intercept's, and those of a slope for each level to the common
slope's. Those of a factor that is nested in another add up to each of that one's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Indices
from .._files.text import quote
from .constraints import Constraint
from .table import Table
from .terms import Term


class Nesting(NamedTuple):
    parent: Term
    groups: Indices  # the parent's level, for each of the child's


def nestings(terms: list[Term], table: Table, given: list[Constraint]) -> dict[int, Nesting]:
    """By the child's first column: the finest factor in whose levels each of its own lies whole.

    A caller who ties the levels of such a pair together has settled their effects in another way.
    """
    tied = {j for one in given if one.equal and len(one.terms) > 1 for j in one.terms}
    factors = [term for term in terms if term.levels is not None]
    factors.sort(key=lambda term: len(term.names))
    found = {}
    for place, child in enumerate(factors):
        for parent in (term for term in factors[:place] if term.input.number == child.input.number):
            inner, outer = (term.columns(table)[:, 0] - term.first for term in (child, parent))
            groups = np.zeros(len(child.names), int)
            groups[inner] = outer
            free = tied.isdisjoint(child.places) and tied.isdisjoint(parent.places)
            if free and len(parent.names) > 1 and (groups[inner] == outer).all():
                found[child.first] = Nesting(parent, groups)
    return found


def note(table: Table, child: Term, nesting: Nesting) -> str:
    inner, outer = (quote(table.names[term.input.factor]) for term in (child, nesting.parent))
    return (
        f"{inner} is nested in {outer}, so the data do not determine their effects apart. Those of "
        f"{inner} are measured within each level of {outer}. No other coefficient is affected"
    )


def sums_of_zero(
    terms: list[Term], intercept: bool, nested: dict[int, Nesting], given: list[Constraint]
) -> Iterator[tuple[Constraint, str]]:
    """An equality that fixes one level takes the place of the sum that has it."""
    fixed = {next(iter(one.terms)) for one in given if one.equal and len(one.terms) == 1}
    spanned = {term.input.number for term in terms if term.levels is None}
    spanned |= {None} if intercept else set()
    for term in (term for term in terms if term.levels is not None):
        if term.first in nested:
            order = np.argsort(groups := nested[term.first].groups, kind="stable")
            parts = np.split(term.first + order, np.cumsum(np.bincount(groups))[:-1])
            sums = [part.tolist() for part in parts]
        else:
            sums = [list(term.places)] * (term.input.number in spanned)
            spanned.add(term.input.number)
        name = f"the sum of 0 over {term.name}"
        yield from (
            (Constraint(dict.fromkeys(own, 1.0), 0.0, True), name)
            for own in sums
            if fixed.isdisjoint(own)
        )
