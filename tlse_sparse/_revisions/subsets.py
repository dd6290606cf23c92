"""A start that far points can't hold: least trimmed squares (Rousseeuw and Van Driessen, 2006).

Fit many subsets of as few rows as there are unknowns. Refit each to the half of the rows that it
suits best, and keep the one that suits its half best. A is taken as exact, which is enough to tell
the outliers. Any penalty joins each of those fits.
"""

import numpy as np

from .._base.arrays import Array, Indices
from .._rows.rows import Block
from .._solver.minimum import Minimum

_SAMPLE = 1000  # rows, among which the share of outliers is known to 1.5%
# With 10% of outliers and 24 unknowns, or 40% and 7, so many hold a clean one but once in 10⁴.
_SUBSETS = 400
_BEST, _REFITS = 10, 5  # so many of them are refitted, so many times (empirical)


def _sampled(block: Block, rows: Indices, Z: Array) -> Array:
    """Those rows of [A b]Z that this block has."""
    own = rows[(block.span.start <= rows) & (rows < block.span.stop)] - block.start
    image = block.image(Z[:-1])[own] if block.entries is None else block.A[own] @ Z[:-1]
    M: Array = image + block.b[own] * Z[-1]
    return M if block.weights is None else M * block.weights[own, None]


def trimmed_fit(fit: Minimum, rng: np.random.Generator) -> Array | None:
    """On the constraints of a least squares fit. None if there are too few rows to trim."""
    space, (q, n) = fit.nullspace, fit.problem.model.rows.shape
    free = n - space.rank
    projected = space.project(np.asfortranarray(np.diag(1 / space.scale)))
    N = np.linalg.svd(space.scale[:, None] * projected)[0][:, :free] / space.scale[:, None]
    Z = np.block([[N, -fit.X], [np.zeros((1, free)), np.ones((1, 1))]])
    rows = np.sort(rng.choice(q, min(q, _SAMPLE), replace=False))
    M = np.vstack(fit.problem.model.rows.collect(_sampled, rows, Z))
    M = M[M.any(axis=1)]
    if not 0 < free < len(M) - 1:
        return None
    J, r, half = M[:, :-1], M[:, -1], (len(M) + free + 1) // 2
    below: Array = np.zeros((0, free + 1))
    if (penalty := fit.problem.penalty) is not None:
        below = _sampled(penalty.fixed, q + np.arange(len(penalty.side)), Z)
        below = np.asarray(np.linalg.qr(below, mode="r"))

    def fitted(subsets: Indices) -> tuple[Array, Indices, Array]:
        """The fits, the half of the rows that each suits best, and its sum of squares there."""
        own = np.concatenate([M[subsets], np.tile(below, (len(subsets), 1, 1))], axis=1)
        Y = (np.linalg.pinv(own[:, :, :-1]) @ own[:, :, -1:])[:, :, 0]
        errors = (Y @ J.T - r) ** 2
        best = np.argpartition(errors, half - 1)[:, :half]
        return Y, best, np.take_along_axis(errors, best, 1).sum(axis=1)

    _, halves, sums = fitted(np.argpartition(rng.random((_SUBSETS, len(M))), free)[:, :free])
    halves = halves[np.argsort(sums)[:_BEST]]
    for _ in range(_REFITS):
        Y, halves, sums = fitted(halves)
    return np.asarray(fit.X + N @ Y[np.argmin(sums), :, None])
