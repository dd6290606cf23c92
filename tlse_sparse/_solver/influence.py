"""The effective number of unknowns under a penalty: the trace of the hat matrix J𝒦Jᵀ.

J is the rows of the data, and 𝒦 inverts JᵀJ + strength · LᵀL on null(C). Over the rows of both,
that trace is the dimension of null(C). So it takes a solve for each row of whichever has fewer; or
random signs z estimate it by zᵀJ𝒦Jᵀz (Hutchinson, 1990), with a variance below twice the trace.
"""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array, Indices, batches, dots
from .._rows.rows import Block, LocalRows, Rows
from .._rows.stacked import Stacked
from .._saddle.system import KKTSystem

MOST_PROBES = 32  # so many find a trace of 10 to 8%, and one of 1,000 to 0.8%
# Of the solves. The error of the trace is its square, and must be small beside q − trace too.
ROUGH_RTOL, _EXACT_RTOL = 3e-3, 1e-7


def probe_gradients(block: Block, probes: Indices) -> Array:
    """Jᵀz, for random signs z. Each probe is the same in any batch, and for any strength."""
    signs = [block.random(int(seed)).integers(0, 2, len(block.b), np.int8) for seed in probes]
    return block.backward(2.0 * np.array(signs).T - 1)


def _rows(block: Block, some: Indices) -> Array:
    return block.backward(np.equal.outer(block.start + np.arange(len(block.b)), some).astype(float))


def _forms(system: KKTSystem, sides: Iterator[Array], tolerance: float) -> float:
    """Σ gᵀ𝒦g."""
    return float(sum(dots(G, system.inverse(G, tolerance)).sum() for G in sides))


def effective_unknowns(system: KKTSystem, work: float, least: int) -> float:
    """Exact if that takes no more `Rows.work`, and else from `least` probes or as many as do."""
    rows = system.rows
    assert isinstance(rows, Stacked)
    (q, n), count, solves = rows.data.shape, len(rows.below.b), int(work / rows.work)
    probes = np.arange(np.clip(solves, least, MOST_PROBES))
    if min(q, count) > max(solves * (not rows.remote), len(probes)):
        sides = (rows.data.sum(probe_gradients, some) for some in batches(probes, rows.longest))
        return _forms(system, sides, ROUGH_RTOL) / len(probes)

    def trace(part: Rows, indices: Indices) -> float:
        sides = (part.sum(_rows, some) for some in batches(indices, rows.longest))
        return _forms(system, sides, _EXACT_RTOL)

    if q <= count:
        return trace(rows.data, np.arange(q))
    return n - system.nullspace.rank - trace(LocalRows([rows.below]), q + np.arange(count))
