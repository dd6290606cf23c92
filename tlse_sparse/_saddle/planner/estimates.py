"""The stages in which each preconditioner predicts its price."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._base.arrays import FULL, Matrix, multiply, norm
from ..._rows.rows import Rows, column_squares, image_squares
from .. import costs
from ..costs import Cost
from ..normal import SAMPLE, NormalMatrix
from ..nullspace.iterative import Iterative
from ..nullspace.space import NullSpace
from ..preconditioners import factored
from ..preconditioners.aggregates import roughness
from ..preconditioners.banded import Band
from ..preconditioners.heavy import HeavyRows

Estimates = Iterator[Cost | None]

_SMOOTH = 0.1  # ‖J1‖² over the sum of the squares of J, below which J acts as differences do
_PACE_BY_DEPTH = (
    0.25  # the pace is half the root of the condition, which on a mesh is near its depth
)
_QR_GAIN = 2  # if Cholesky's factor is slow, σ may be near σ̄, and then every route is
_MESH_ENTRIES, _MESH_FLOPS = 30, 15  # in the factor of a square mesh, by powers of its side
_TANGLED = 8  # an ordering takes so much longer on a random graph, whose front is all of it
_LONG_SHOT = 4  # an analysis that a wide front speaks against must be this cheap beside its rival
_WORTH_ASKING = 0.25  # a fact is bought only if it costs less than this share of what it prices


def _forming(normal: NormalMatrix, entries: float) -> float:
    """What JᵀJ still costs."""
    if normal.formed:
        return 0.0
    sending = normal.rows.remote * (costs.REMOTE_PASS + costs.REMOTE_ENTRY * entries)
    (q, n), stored = normal.rows.shape, normal.rows.entries or 0
    product = costs.FLOP if stored > FULL * q * n else costs.GRAM_PRODUCT
    return (
        product * normal.products[0] + costs.ENTRY * stored + costs.GRAM_ENTRY * entries + sending
    )


def _gram_sizes(normal: NormalMatrix) -> Iterator[tuple[float, float]]:
    """Ever better figures for the entries of M, each with what is still to pay for them."""
    of_J, of_C = normal.products
    adding = costs.GRAM_PRODUCT * of_C
    of_C = min(of_C / max(normal.C.nnz / normal.n, 1), normal.n**2)  # as if its rows overlapped
    yield normal.n + of_C, adding + _forming(normal, normal.n)
    most, sampling = min(of_J, normal.n**2), costs.of_pass(normal.rows) + costs.SET_UP
    sampling += costs.GRAM_ENTRY * of_J * min(SAMPLE / normal.n, 1)
    if not normal.formed and sampling < _WORTH_ASKING * _forming(normal, most):
        yield normal.sampled_entries + of_C, adding + _forming(normal, normal.sampled_entries)
    yield normal.gram.nnz + of_C, adding


def _with_border(normal: NormalMatrix, cost: Cost) -> Cost:
    count, n = sum(normal.apart), normal.n
    set_up = cost.set_up + costs.SET_UP + costs.of_border(count, n, cost.step)
    return Cost(
        set_up,
        cost.step + costs.ENTRY * count * n,
        cost.pace,
        cost.memory + costs.DENSE_BYTES * count * n,
    )


def cholesky_estimates(normal: NormalMatrix, ratio: float = 1.0) -> Iterator[Cost]:
    """Of a factorization that costs `ratio` times Cholesky's."""

    def cost(before: float, entries: float, flops: float, memory: float) -> Cost:
        set_up = before + ratio * (costs.SET_UP + costs.of_factor(entries, flops))
        solve, memory = 2 * costs.ENTRY * entries, max(memory, costs.FACTOR_BYTES * entries)
        return _with_border(normal, Cost(set_up, solve, costs.FACTOR_PACE, memory))

    for entries, forming in _gram_sizes(normal):
        analysis, flops = costs.of_ordering(entries, normal.n), entries**2 / normal.n / 4
        yield cost(forming + analysis, entries / 2, flops, costs.GRAM_BYTES * entries)
    # A narrow front proves a factor cheap. A wide one is only a warning: a tree has one too.
    if analysis > costs.SET_UP / _WORTH_ASKING:
        width = normal.sweep.width
        feared = costs.of_factor(_MESH_ENTRIES * width**2, _MESH_FLOPS * width**3)
        feared = min(feared, _LONG_SHOT * analysis * (1 + _TANGLED * width / normal.n))
        yield cost(analysis + feared, entries / 2, flops, 0.0)
    entries = normal.assembled.nnz
    yield cost(costs.of_ordering(entries, normal.n), entries / 2, flops, 0.0)
    symbolic = normal.analyze(normal.assembled)
    saved = symbolic.in_place * (costs.FACTOR_ENTRY - costs.ENVELOPE_ENTRY) * symbolic.entries
    yield cost(-saved, symbolic.entries, symbolic.flops, 0.0)


def qr_estimates(normal: NormalMatrix) -> Estimates:
    """Every row of J is also carried through a front."""
    for cost in cholesky_estimates(normal, costs.QR_RATIO):
        front = cost.step / (2 * costs.ENTRY * normal.n)
        rows = normal.rows.shape[0] * (
            costs.ORDERING * front + costs.QR_FLOPS * costs.FLOP * front**2
        )
        yield cost._replace(set_up=cost.set_up + rows, max_speedup=_QR_GAIN)


def multigrid_estimates(normal: NormalMatrix, *, forced: bool) -> Estimates:
    for entries, forming in _gram_sizes(normal):
        set_up = forming + costs.MULTIGRID_ENTRY * entries + costs.WHOLE_SET_UP
        cycle = 2 * costs.STEP + costs.CYCLE_SWEEPS * costs.ENTRY * entries
        yield _with_border(
            normal, Cost(set_up, cycle, costs.MULTIGRID_PACE, costs.MULTIGRID_BYTES * entries)
        )
    # Its coarse levels hold piecewise constant vectors, which helps only if M hardly feels those.
    if not forced and roughness(normal.gram) > _SMOOTH:
        yield None


def jacobi_estimates(normal: NormalMatrix) -> Estimates:
    rows = normal.rows
    if rows.entries is not None and normal.census[0][2, -1] == rows.entries:  # JᵀJ is diagonal
        # The projections must be in the same scale too.
        alike = normal.constraint_norms is normal.column_norms or not normal.C.nnz
        observed = alike and rows.sum(column_squares).all()
        yield Cost(
            0.0, 0.0, costs.FACTOR_PACE if observed else costs.JACOBI_PACE, perfect=bool(observed)
        )
        return
    yield (hope := Cost(0.0, 0.0, costs.JACOBI_PACE))
    whole = hope.total(costs.WHOLE_SOLVE, costs.of_step(rows))
    if rows.entries is None or _forming(normal, normal.products[0] / 2) > whole:
        return
    ones = np.ones((normal.n, 1))
    stiffness = rows.sum(image_squares, ones)[0] + norm(multiply(normal.constraints[0], ones)) ** 2
    share = stiffness / norm(normal.column_norms) ** 2
    if share < _SMOOTH:  # a network: steps grow with its depth, unless something holds it down
        pace = min(_PACE_BY_DEPTH * normal.sweep.depth, 0.5 / np.sqrt(share))
        yield hope._replace(pace=max(hope.pace, pace))


def heavy_estimates(normal: NormalMatrix, heavy: Callable[[], HeavyRows]) -> Estimates:
    search = costs.LEVERAGE_ENTRY * (normal.rows.entries or 0) + 2 * costs.of_pass(normal.rows)
    yield Cost(search + 4 * costs.SET_UP, costs.STEP, costs.JACOBI_PACE)
    if not heavy().count:
        yield None
    border = costs.STEP + 4 * costs.ENTRY * heavy().U.nnz
    for cost in cholesky_estimates(heavy().schur):
        yield cost._replace(
            step=2 * cost.step + border, pace=costs.JACOBI_PACE, max_speedup=heavy().max_speedup
        )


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
    arithmetic = (
        costs.FLOP * dimension**2 * (costs.QR_FLOPS * (q + n) + costs.SVD_FLOPS * dimension)
    )
    memory = costs.DENSE_BYTES * dimension * (rows.longest + n)
    return Cost(
        2 * costs.STEP + vectors + arithmetic,
        costs.ENTRY * n * dimension,
        costs.FACTOR_PACE,
        memory,
    )


def reduced_estimates(rows: Rows, C: Matrix, space: Callable[[], NullSpace]) -> Estimates:
    yield reduced_cost(rows, max(rows.shape[1] - C.shape[0], 1), 0.0)
    if space().trivial or isinstance(space(), Iterative):
        yield None
    yield reduced_cost(rows, rows.shape[1] - space().rank, costs.ENTRY * space().entries)
