"""The predicted cost of each preconditioner, as a generator of ever better estimates.

The code between two yields runs only if the candidate is still the cheapest (see `candidates`).
A generator that yields None is withdrawn, and is never resumed.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._base.arrays import EPS, Matrix, multiply, norm
from ..._base.sparse import FULL
from ..._linalg.cholesky import analyze
from ..._linalg.multifrontal import unknowns_alike
from ..._rows.rows import Rows, column_squares, image_squares
from .. import costs
from ..costs import Cost
from ..normal import SAMPLE, Apart, NormalMatrix
from ..nullspace.iterative import Iterative
from ..nullspace.space import NullSpace
from ..preconditioners import factored
from ..preconditioners.banded import Band
from ..preconditioners.heavy import HeavyRows
from ..preconditioners.multigrid.aggregates import in_equal_pairs, roughness
from ..preconditioners.multigrid.near_null import SMOOTH

Estimates = Iterator[Cost | None]

# All of these are empirical. They affect the choice of a route, and never the answer.
_PACE_BY_DEPTH = 0.25  # Jacobi's pace is √cond(JᵀJ) / 2, taken as this · the depth of a mesh
# QR divides the pace by at most this: if Cholesky is slow, σ may be near σ̄, and then all are slow.
_QR_SPEEDUP = 2
_MESH_ENTRIES = 30  # the factor of a square mesh of side w has this · w² entries
_MESH_FLOPS = 15  # and takes this · w³ flops
_RANDOM_GRAPH = 32  # an ordering is slower by at most 1 + this · (the widest front) / n
_MOST_ALIKE = 3  # unknowns that an ordering is hoped to take as one, as those of a point in space
_BALL = 32  # one unknown in so many is ordered, to see how a factor fills
_PROBE_SHARE = 0.25  # a sample or a search is made only if it costs < this · the work it predicts


def _forming(normal: NormalMatrix, entries: float) -> float:
    """What JᵀJ still costs."""
    if normal.formed:
        return 0.0
    sending = normal.rows.remote * (costs.REMOTE_PASS + costs.REMOTE_ENTRY * entries)
    (q, n), stored = normal.rows.shape, normal.rows.entries or 0
    product = costs.FLOP if stored > FULL * q * n else costs.GRAM_PRODUCT
    arithmetic = product * normal.products[0]
    return arithmetic + costs.ENTRY * stored + costs.GRAM_ENTRY * entries + sending


def _gram_sizes(normal: NormalMatrix) -> Iterator[tuple[float, float]]:
    """Ever better estimates of the entries of M, each with the remaining cost of forming it."""
    of_J, of_C = normal.products
    adding = costs.GRAM_PRODUCT * of_C
    of_C = min(of_C / max(normal.C.nnz / normal.n, 1), normal.n**2)  # as if its rows overlapped
    yield normal.n + of_C, adding + _forming(normal, normal.n)
    most, sampling = normal.most_entries, costs.of_pass(normal.rows) + costs.WHOLE_SET_UP
    sampling += costs.GRAM_ENTRY * of_J * min(SAMPLE / normal.n, 1)
    if not (normal.formed or normal.banded) and sampling < _PROBE_SHARE * costs.GRAM_ENTRY * most:
        yield normal.sampled_entries + of_C, adding + _forming(normal, normal.sampled_entries)
    yield normal.gram.nnz + of_C, adding


def _with_border(normal: NormalMatrix, cost: Cost) -> Cost:
    count, n = sum(normal.apart), normal.n
    set_up = cost.set_up + costs.SET_UP + costs.of_border(count, n, cost.step)
    memory = cost.memory + costs.DENSE_BYTES * count * n
    return Cost(set_up, cost.step + costs.ENTRY * count * n, cost.pace, memory)


def _sampled_fill(normal: NormalMatrix) -> float:
    """A low cost for the factor, as if all of the graph were like the unknowns nearest to one."""
    near = np.sort(normal.sweep.order[: max(normal.n // _BALL, 1)])
    symbolic = analyze(normal.gram[near][:, near])
    return costs.of_elimination(symbolic.entries, symbolic.flops) * normal.n / len(near)


def cholesky_estimates(
    normal: NormalMatrix,
    price: Callable[[float, float], float] = costs.of_elimination,
    each: float = costs.ELIMINATION_BYTES,
) -> Iterator[Cost]:
    """Of a factorization with this price for its entries and flops, and these bytes an entry."""
    augmented = normal.policy is Apart.UNKNOWNS
    n, beside = normal.n + augmented * sum(normal.apart), augmented * 2 * normal.entries_apart

    def cost(before: float, entries: float, flops: float, memory: float = 0.0) -> Cost:
        solve, memory = 2 * costs.ENTRY * entries, max(memory, each * entries)
        alone = Cost(before + price(entries, flops), solve, costs.FACTOR_PACE, memory)
        return alone if augmented else _with_border(normal, alone)

    for entries, forming in _gram_sizes(normal):
        entries += beside
        analysis = 0.0 if normal.banded else costs.of_ordering(entries, n)
        flops = entries**2 / n / 4
        yield cost(forming + analysis / _MOST_ALIKE, entries / 2, flops, costs.GRAM_BYTES * entries)
    if analysis > costs.SET_UP / _PROBE_SHARE:
        width = normal.sweep.width
        analysis /= (alike := unknowns_alike(normal.gram))
        analysis += min(
            _RANDOM_GRAPH * width / normal.n * analysis, costs.ENTRY * (width / alike) ** 2
        )
        yield cost(analysis, entries / 2, flops)
        # A narrow front proves a factor cheap. A wide one is only a warning: a tree has one too.
        fill = costs.of_elimination(_MESH_ENTRIES * width**2, _MESH_FLOPS * width**3)
        if fill > analysis > costs.WHOLE_SET_UP / _PROBE_SHARE:
            yield cost(analysis + min(fill, _sampled_fill(normal)), entries / 2, flops)
    M = normal.augmented if augmented else normal.assembled
    yield cost(analysis * M.nnz / max(entries, 1), M.nnz / 2, flops)
    symbolic = normal.analyze(M)
    saved = symbolic.in_place * (costs.ELIMINATION_ENTRY - costs.ENVELOPE_ENTRY) * symbolic.entries
    yield cost(-saved, symbolic.entries, symbolic.flops)


def qr_estimates(normal: NormalMatrix) -> Estimates:
    """Every row of J is also carried through a front."""
    for cost in cholesky_estimates(normal, costs.of_qr, costs.FACTOR_BYTES):
        front = cost.step / (2 * costs.ENTRY * normal.n)
        per_row = costs.ORDERING * front + costs.QR_FLOPS * costs.FLOP * front**2
        set_up = cost.set_up + normal.rows.shape[0] * per_row
        yield cost._replace(set_up=set_up, max_speedup=_QR_SPEEDUP)


def _roughness(normal: NormalMatrix) -> float:
    if normal.known.roughness is None or normal.known.roughness[0] is not normal.gram:
        normal.known.roughness = normal.gram, roughness(normal.gram)
    return normal.known.roughness[1]


def multigrid_estimates(normal: NormalMatrix, *, forced: bool) -> Estimates:
    for entries, forming in _gram_sizes(normal):
        set_up = forming + costs.MULTIGRID_ENTRY * entries + costs.WHOLE_SET_UP
        cycle = 2 * costs.STEP + costs.CYCLE_SWEEPS * costs.ENTRY * entries
        memory = costs.MULTIGRID_BYTES * entries
        yield _with_border(normal, Cost(set_up, cycle, costs.MULTIGRID_PACE, memory))
    # Its coarse levels hold piecewise constant vectors, which must be near the null space of M.
    if not forced and _roughness(normal) > SMOOTH:
        yield None


def jacobi_estimates(normal: NormalMatrix) -> Estimates:
    rows = normal.rows
    if rows.entries is not None and normal.census[0][2, -1] == rows.entries:  # JᵀJ is diagonal
        # The projections must be in the same scale too.
        alike = normal.constraint_norms is normal.column_norms or not normal.C.nnz
        exact = bool(alike and rows.sum(column_squares).all())
        yield Cost(0.0, 0.0, costs.FACTOR_PACE if exact else costs.JACOBI_PACE, perfect=exact)
        return
    yield (best_case := Cost(0.0, 0.0, costs.JACOBI_PACE))
    whole = best_case.total(costs.WHOLE_SOLVE, costs.of_step(rows))
    if rows.entries is None or _forming(normal, normal.products[0] / 2) > whole:
        return
    ones = np.ones((normal.n, 1))
    energy = rows.sum(image_squares, ones)[0] + norm(multiply(normal.constraints[0], ones)) ** 2
    quotient = energy / norm(normal.column_norms) ** 2  # Rayleigh's, of the constant vector
    if quotient >= SMOOTH and in_equal_pairs(normal.column_norms):  # phases may hide a network
        quotient = max(_roughness(normal), EPS)
    if quotient < SMOOTH:  # a network: steps grow with its depth, unless it is well grounded
        # With several unknowns at each point it also bends, which is slower again.
        depth = normal.sweep.depth * unknowns_alike(normal.gram)
        pace = min(_PACE_BY_DEPTH * depth, 0.5 / np.sqrt(quotient))
        yield best_case._replace(pace=max(best_case.pace, pace))


def heavy_estimates(normal: NormalMatrix, heavy: Callable[[], HeavyRows]) -> Estimates:
    search = costs.LEVERAGE_ENTRY * (normal.rows.entries or 0) + 2 * costs.of_pass(normal.rows)
    yield Cost(search + 4 * costs.SET_UP, costs.STEP, costs.JACOBI_PACE)
    if not heavy().count:
        yield None
    border = costs.STEP + 4 * costs.ENTRY * heavy().U.nnz
    for cost in cholesky_estimates(heavy().schur):
        step = 2 * cost.step + border
        yield cost._replace(step=step, pace=costs.JACOBI_PACE, max_speedup=heavy().max_speedup)


def banded_estimates(band: Band) -> Estimates:
    n, one_pass = band.n, costs.of_step(band.normal.rows)
    yield Cost(3 * one_pass, 0.0, costs.FACTOR_PACE)
    if band.width is None:
        yield None
        return
    entries = n * (band.width + 1.0)
    set_up = (2 * band.width + 2) * one_pass + costs.of_factor(entries, entries * band.width)
    covers_C = not band.normal.unread and band.far.shape[0] <= factored.FEW_ROWS
    pace = costs.FACTOR_PACE if covers_C else costs.JACOBI_PACE
    yield Cost(set_up, 2 * costs.ENTRY * entries, pace, costs.FACTOR_BYTES * entries)


def reduced_cost(rows: Rows, dimension: int, projection: float) -> Cost:
    """Of a dense basis of null(C), and of its image under J."""
    q, n = rows.shape
    vectors = dimension * (2 * projection + costs.of_pass(rows) / 2 + costs.FACTOR_ENTRY * (q + n))
    flops = dimension**2 * (costs.QR_FLOPS * (q + n) + costs.SVD_FLOPS * dimension)
    set_up = 2 * costs.STEP + vectors + costs.FLOP * flops
    memory = costs.DENSE_BYTES * dimension * (rows.longest + n)
    return Cost(set_up, costs.ENTRY * n * dimension, costs.FACTOR_PACE, memory)


def reduced_estimates(rows: Rows, C: Matrix, space: Callable[[], NullSpace]) -> Estimates:
    yield reduced_cost(rows, max(rows.shape[1] - C.shape[0], 1), 0.0)
    if space().trivial or isinstance(space(), Iterative):
        yield None
    yield reduced_cost(rows, rows.shape[1] - space().rank, costs.ENTRY * space().entries)
