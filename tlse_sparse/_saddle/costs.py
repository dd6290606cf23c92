"""The cost model: what each kind of work takes, in nanoseconds.

Every constant here is empirical. Only the ratios matter, and only to within a factor of 2. They
are fixed, and no clock is read, so that the same call always takes the same route.
``python -m benchmarks.costs`` measures those of the arithmetic again, ``benchmarks.cluster`` times
a remote pass, and ``benchmarks.sweep`` checks the whole.
"""

import math
from typing import NamedTuple

from .._rows.rows import Rows

# An iteration
STEP = 1e5  # the interpreter's share of one step
BLOCK = 64  # vectors that share it, when there are many solves to do
UNKNOWN = 8.0  # the vector operations of one step, for each unknown
ENTRY = 0.8  # a stored entry in a product or a triangular solve
OPERATOR = 15.0  # a row or a column of an operator in a product: about an FFT's share
REMOTE_PASS = 5e7  # a round trip through Dask's scheduler
REMOTE_ENTRY = 200.0  # an entry that a worker sends to the client

# A factorization
SET_UP = 5e5  # the interpreter's share
WHOLE_SET_UP = 8 * SET_UP  # its share in a set-up of many parts: several levels, or a new route
GRAM_PRODUCT = 1.5  # a multiplication in forming JᵀJ
GRAM_ENTRY = 15.0  # an entry of the result
ORDERING = 30.0  # an entry of a matrix that is assembled, ordered and analysed, in the cache
ORDERING_DOUBLES = 2e4  # an entry costs ORDERING · (1 + √(n / this)) with n unknowns
ELIMINATION_ENTRY = 10.0  # an entry of an LDLᵀ, apart from its arithmetic
ENVELOPE_ENTRY = 5.0  # the same, for a narrow band
ELIMINATION_FLOP = 0.025  # that arithmetic, whose subtrees share the threads
FACTOR_ENTRY = 60.0  # an entry of a dense vector, a QR or a selected inverse, likewise
FLOP = 0.05  # in dense blocks
SVD_FLOPS = 40.0  # for each cubed dimension of an SVD or an eigendecomposition, which run slowly
QR_FLOPS = 8.0  # for each entry and column of a tall dense QR, whose thin panels run slowly
QR_RATIO = 8.0  # a sparse QR, over `of_factor` for its Gram matrix
INVERSION_RATIO = 4.0  # the time of a factor and its selected inverse, over `of_factor`
INVERSION_MEMORY = 1.3  # the same ratio for memory
MULTIGRID_ENTRY = 60.0  # an entry of the finest level, in building all levels
CYCLE_SWEEPS = 4.0  # a multigrid cycle over one product with the finest level
LEVERAGE_ENTRY = 30.0  # an entry of A, in looking for heavy rows

# Memory, in bytes at the peak for each entry of JᵀJ, of a factor, and of multigrid's finest level
GRAM_BYTES, FACTOR_BYTES, MULTIGRID_BYTES = 36.0, 48.0, 70.0
ELIMINATION_BYTES = 16.0  # an entry of an LDLᵀ, with its share of the fronts
DENSE_BYTES = 24.0  # a dense vector, its image, and a temporary copy
BYTE = 1.0  # the time that it is worth spending to save one, where C is factored

# The work of an iteration is counted in e-folds: factors of e by which a residual falls.
ONE_SOLVE = 30.0  # to rounding
WHOLE_SOLVE = 45.0  # `solve`: x to rounding, and the certificate
PROJECTIONS = 6.0  # whole ones on null(C), even where every solve takes one step

# The pace: steps for each e-fold (the reciprocal rate of convergence), until a run measures it
FACTOR_PACE = 0.1
MULTIGRID_PACE = 1.0
JACOBI_PACE = 0.7  # that of a well-conditioned problem


class Cost(NamedTuple):
    """What a preconditioner, or a way to project, is predicted to cost."""

    set_up: float
    step: float  # each use
    pace: float  # steps for each e-fold
    memory: float = 0.0
    max_speedup: float = float("inf")  # the most by which it can divide the pace of a weaker route
    perfect: bool = False  # it is (JᵀJ)⁻¹ on null(C) itself, so that no other would be faster

    def total(self, folds: float, shared: float) -> float:
        """For so many e-folds, if the rest of a step costs `shared`."""
        return self.set_up + folds * self.pace * (self.step + shared)


def of_pass(rows: Rows) -> float:
    """JᵀJv."""
    q, n = rows.shape
    local = 2 * OPERATOR * (q + n) if rows.entries is None else 2 * ENTRY * (rows.entries + q)
    return local + rows.remote * (REMOTE_PASS + REMOTE_ENTRY * n)


def of_step(rows: Rows) -> float:
    """A step of conjugate gradients, without its preconditioner and projections."""
    return STEP + UNKNOWN * rows.shape[1] + of_pass(rows)


def of_ordering(entries: float, n: int) -> float:
    return ORDERING * entries * (1 + math.sqrt(n / ORDERING_DOUBLES))


def of_factor(entries: float, flops: float) -> float:
    return FACTOR_ENTRY * entries + FLOP * flops


def of_elimination(entries: float, flops: float) -> float:
    return SET_UP + ELIMINATION_ENTRY * entries + ELIMINATION_FLOP * flops


def of_qr(entries: float, flops: float) -> float:
    return QR_RATIO * (SET_UP + of_factor(entries, flops))


def of_border(count: float, n: int, solve: float) -> float:
    """Setting up the Schur complement of so many dense vectors."""
    dense = FLOP * count**2 * (2 * n + SVD_FLOPS * count)
    return count and 2 * SET_UP + count * (solve + FACTOR_ENTRY * n) + dense
