"""How to project on null(C): through a factorization, or by an iteration if that is cheaper.

A C that is cheap to factor is factored. Otherwise conjugate gradients make one trial projection,
which is abandoned as soon as its rate of convergence predicts that the factor would cost less.
"""

import logging
from functools import partial
from math import inf

import scipy.sparse

from ..._base.arrays import Array, Matrix
from ..._base.failures import Stalled
from ..._base.machine import Task, thread_count
from ..._base.sparse import read_entries
from ..._rows.rows import READABLE
from .. import costs
from ..costs import Cost
from ..nullspace.dense import dense
from ..nullspace.factored import factored
from ..nullspace.iterative import Iterative, iterative
from ..nullspace.scaled import ScaledRows
from ..nullspace.space import NullSpace
from ..preconditioners.factored import FEW_ROWS
from .candidates import Candidate, cheapest, log, seconds
from .estimates import cholesky_estimates
from .pace import Pace

_THREAD_COST = 10 * costs.SET_UP  # an ordering that costs more than this gets a thread (empirical)
# The steps of all the projections in a solve, if they iterate on a well-conditioned C.
_LEAST_STEPS = costs.PROJECTIONS * costs.JACOBI_PACE * costs.ONE_SOLVE


def readable_constraints(C: Matrix) -> Matrix:
    """The entries of an operator, if reading them costs less than the shortest of iterations."""
    p, n = C.shape
    if p > FEW_ROWS and p * n > READABLE:  # its rows may prove to be full
        return C
    product = costs.STEP / 2 + costs.OPERATOR * (p + n)
    return read_entries(C) if p * (costs.UNKNOWN * n) <= 2 * _LEAST_STEPS * product else C


def is_small(n: int) -> bool:
    """Whether an SVD in so many unknowns costs less than the interpreter's share of a few steps."""
    return costs.FLOP * costs.SVD_FLOPS * n**3 < costs.STEP


def _step(C: Matrix) -> float:
    """The cost of a step of conjugate gradients on CCᵀ."""
    p, n = C.shape
    product = costs.ENTRY * (C.nnz + n) if scipy.sparse.issparse(C) else costs.OPERATOR * (p + n)
    return float(costs.STEP + costs.UNKNOWN * p + 2 * product)


def projection_cost(space: NullSpace, share: float = 1.0) -> float:
    """The cost of projecting one vector, which bears this share of the interpreter's overhead."""
    if isinstance(space, Iterative):
        return space.steps * (_step(space.C) - (1 - share) * costs.STEP)
    return space.binding * (share * costs.STEP / 2 + costs.ENTRY * space.entries)


def _total(cost: Cost) -> float:
    return cost.set_up + costs.PROJECTIONS * cost.step + costs.BYTE * cost.memory


def _trial(
    C: Matrix, factor: Candidate[NullSpace], pace: Pace, residual: float, taken: int
) -> None:
    """Stop the trial of an iteration as soon as a factor is predicted to cost less."""
    steps = max(pace.note(taken, residual), costs.JACOBI_PACE) * costs.ONE_SOLVE
    if cheapest([factor], _total, costs.PROJECTIONS * max(steps, taken) * _step(C)):
        raise Stalled("a factor is cheaper")


def _choose(C: Matrix, scale: Array, by_qr: bool) -> tuple[NullSpace, Candidate[NullSpace] | None]:
    """The null space, and if it iterates, the candidate that would factor C instead."""
    if not scipy.sparse.issparse(C):
        space = iterative(C, scale, lambda *_: None)
        return space or factored(ScaledRows(read_entries(C), scale)), None
    if is_small(C.shape[1]) and (small := dense(C, scale)):
        return small, None
    rows, p = ScaledRows(C, scale, by_qr=by_qr), C.shape[0]
    if_full = costs.of_factor(p**2 / 2, p**3 / 3) + costs.ORDERING * p**2
    if if_full < _LEAST_STEPS * _step(C) or rows.only_pins or rows.band or rows.normal.banded:
        return factored(rows), None
    prices = (costs.of_qr, costs.FACTOR_BYTES) if rows.needs_qr else ()
    estimates = cholesky_estimates(rows.normal, *prices)
    factor = Candidate("factoring C", estimates, partial(factored, rows))
    expensive = not cheapest([factor], _total, _LEAST_STEPS * _step(C))
    space = iterative(C, scale, partial(_trial, C, factor, Pace())) if expensive else None
    if space is None:
        try:
            return factor.build(), None
        except MemoryError as error:
            factor.withdraw(reason := str(error))
        # The iteration is slower, but may still work, now that the error has let its arrays go.
        if (space := iterative(C, scale, lambda *_: None)) is None:
            raise MemoryError(reason)
    # A factor that was ruled out keeps its last estimate, which may be 0.
    space.affordable = (_total(factor.cost) if factor.open else inf) / projection_cost(space)
    return space, factor


class Projection:
    """The null space, made on demand, and beside other work where that pays."""

    def __init__(
        self, C: Matrix, scale: Array, *, by_qr: bool = False, known: NullSpace | None = None
    ) -> None:
        self.C, self.scale, self._make = C, scale, partial(_choose, C, scale, by_qr)
        self.factor: Candidate[NullSpace] | None = None
        self._space = known
        self._task: Task[tuple[NullSpace, Candidate[NullSpace] | None]] | None = None

    @property
    def least_cost(self) -> float:
        """Of a projection: C and its transpose, and two triangles that are as full."""
        return 4 * costs.ENTRY * self.C.nnz if scipy.sparse.issparse(self.C) else _step(self.C)

    def start(self) -> None:
        large = scipy.sparse.issparse(self.C) and costs.ORDERING * self.C.nnz > _THREAD_COST
        if large and self._space is None and self._task is None and thread_count() > 1:
            self._task = Task(self._make)

    def __call__(self) -> NullSpace:
        if self._space is None:
            task, self._task = self._task, None
            space, self.factor = task.result() if task else self._make()
            self.adopt(space)
        assert self._space is not None
        return self._space

    def adopt(self, space: NullSpace) -> None:
        self._space = space
        if space.binding and log.isEnabledFor(logging.INFO):
            form, cost = type(space).__name__.lower(), seconds(projection_cost(space))
            message = "null(C): %s, condition %.2g, predicted %s a projection"
            log.info(message, form, space.condition, cost)
