"""The largest weighted absolute row sum of a rectangular operator M, from products alone.

This is the block estimator of Higham and Tisseur (2000), seeded and for any shape.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array, Indices

# The absolute sums of some rows, and a way to get |MS| for the signs S of some of those.
Follow = Callable[[Indices], Array]
RowSums = Callable[[Indices], tuple[Array, Follow]]

_ROUNDS = 8  # the most rounds. Empirical: two or three are usual
_NARROW = 2  # at this width, two columns of sizes give four rows a round, which one sweep takes
_MIN_GROWTH = 1.05  # a column is done once a round multiplies its bound by ≤ this (empirical)


def ratio(top: Array, bottom: Array) -> Array:
    """Division with 0/0 = 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(top == 0, 0.0, top / bottom)


def largest_row_sums(
    sums_of: RowSums, rows: Indices, sizes: Array, probed: Array, guess: Array, width: int
) -> tuple[Indices, Array]:
    """Seek the largest sum over size, for each column of `sizes`: the places tried, and their sums.

    `probed` ranks the rows by random products. The signs of the best rows so far then point to rows
    that are like them and larger. Each round tries `width` rows for each column that still grows,
    some from each ranking. The first also tries those that `guess`, a rough size for each sum,
    favours. Every row that is tried counts for all columns.
    """
    prior = ratio(probed[:, None], sizes)
    seen, best, found = np.zeros(len(rows), bool), np.zeros(sizes.shape[1]), np.zeros(len(rows))
    rankings = [(score, width if width > _NARROW else 1) for score in prior.T]
    rankings += [(score, width // 2) for score in ratio(guess[:, None], sizes).T]
    for round in range(_ROUNDS):
        if not len(picked := np.concatenate([_take(*ranking, seen) for ranking in rankings])):
            break
        found[picked], follow = sums_of(rows[picked])
        values = ratio(found[picked, None], sizes[picked])
        before, best = best, np.maximum(best, values.max(axis=0))
        growing = np.flatnonzero((best < np.inf) & ((best > _MIN_GROWTH * before) | (round == 0)))
        if not len(growing) or seen.all():
            break
        leaders = np.argsort(-values[:, growing], axis=0)[: max(1, width // 2)]
        followed, places = np.unique(leaders, return_inverse=True)
        responses, rankings = follow(followed)[rows], []
        for j, own in zip(growing, places.reshape(leaders.shape).T, strict=True):
            like = ratio(responses[:, own].max(axis=1), sizes[:, j])
            rankings += [(like, width // 2), (prior[:, j], width // 2)]
    return np.flatnonzero(seen), found[seen]


def _take(score: Array, count: int, seen: np.ndarray) -> Indices:
    """The best rows not yet seen, which are then marked."""
    unseen = np.flatnonzero(~seen)
    if len(unseen) > count:
        unseen = unseen[np.argpartition(-score[unseen], count)[:count]]
    seen[unseen] = True
    return unseen
