"""The largest weighted absolute row sum of a rectangular operator M, from products alone.

This is the block estimator of Higham and Tisseur (2000), seeded and for any shape.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._base.arrays import Array, Indices

Follow = Callable[[Indices], Array]


class RowSums(Protocol):
    def probe(self, count: int) -> Array:
        """|MS|, for `count` columns S of random signs."""

    def sums(self, rows: Indices) -> tuple[Array, Follow]:
        """The absolute sums of these rows, and a way to get |MS| for the signs of some of them."""


def ratio(top: Array, bottom: Array) -> Array:
    """Division with 0/0 = 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(top == 0, 0.0, top / bottom)


def largest_row_sum(M: RowSums, rows: Indices, sizes: Array, guess: Array, width: int) -> float:
    """A lower bound, and usually the value, of the largest sum among `rows` over its size.

    Random signs rank the rows by their 2-norms. The signs of the best rows so far then point to
    rows that are like them and larger. Each round tries `width` rows, some from each ranking.
    The first also tries the rows that `guess`, a rough size for each sum, favours.
    """
    prior = ratio(np.hypot.reduce(M.probe(width)[rows], axis=1), sizes)
    rankings, seen, best = [prior], np.zeros(len(rows), bool), 0.0
    for round in range(8):
        picked = np.concatenate([_take(score, width // len(rankings), seen) for score in rankings])
        if not round:
            picked = np.append(picked, _take(ratio(guess, sizes), width // 2, seen))
        if not len(picked):
            break
        sums, follow = M.sums(rows[picked])
        values = ratio(sums, sizes[picked])
        before, best = best, max(best, float(values.max()))
        if best == np.inf or (round and best <= 1.05 * before):
            break
        leaders = np.argsort(-values)[: max(1, width // 2)]
        rankings = [ratio(follow(leaders)[rows].max(axis=1), sizes), prior]
    return best


def _take(score: Array, count: int, seen: np.ndarray) -> Indices:
    """The best rows not yet seen, which are then marked."""
    unseen = np.flatnonzero(~seen)
    if len(unseen) > count:
        unseen = unseen[np.argpartition(-score[unseen], count)[:count]]
    seen[unseen] = True
    return unseen
